"""Diagnostics of the Markov-modulated Erlang-A queue."""

from .family import ModulatedErlangA
from .plots import plot_regimes
from .regimes import regime_paths, regime_probabilities

__all__ = ["ModulatedErlangA", "plot_regimes", "regime_paths", "regime_probabilities"]
