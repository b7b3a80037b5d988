"""Diagnostics of the GI/G/c queue."""

from .family import GIGC
from .plots import plot_patience, plot_service_density
from .predictions import GIGCPredictor

__all__ = ["GIGC", "GIGCPredictor", "plot_patience", "plot_service_density"]
