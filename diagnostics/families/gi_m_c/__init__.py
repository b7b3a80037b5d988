"""Diagnostics of the GI/M/c queue with Erlang-mixture arrivals."""

from .family import GIMC
from .plots import plot_components, plot_gap_density
from .predictions import GIMCPredictor

__all__ = ["GIMC", "GIMCPredictor", "plot_components", "plot_gap_density"]
