"""Diagnostics of the Markov-modulated Erlang-A queue."""

from .family import ModulatedErlangA
from .plots import plot_regimes
from .predictions import ModulatedPredictor
from .regimes import regime_paths, regime_probabilities

__all__ = ["ModulatedErlangA", "ModulatedPredictor", "plot_regimes", "regime_paths", "regime_probabilities"]
