"""Diagnostics of the GI/M/c queue with Erlang-mixture arrivals."""

from .family import GIMC
from .plots import plot_components, plot_gap_density

__all__ = ["GIMC", "plot_components", "plot_gap_density"]
