"""Ranking any models by how well they predict data that they never saw."""
