"""Diagnostics of the M/G/1 queue seen through its departures."""

from .family import MG1
from .plots import plot_queue
from .predictions import MG1Predictor

__all__ = ["MG1", "MG1Predictor", "plot_queue"]
