"""A censored duration of any shape, such as patience: a hazard that is constant between edges."""
