"""The GI/G/c model: its family and its plots."""

from .family import GIGC
from .plots import plot_patience, plot_service_density

__all__ = ["GIGC", "plot_patience", "plot_service_density"]
