"""Bayesian inference for queues: PyMC models, queue metrics and staffing."""

__version__ = "0.1.0"
