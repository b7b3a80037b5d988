"""Diagnostics of the M/G/1 queue seen through its departures."""

from .family import MG1
from .plots import plot_queue

__all__ = ["MG1", "plot_queue"]
