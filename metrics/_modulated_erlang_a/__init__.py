"""Metrics of the Markov-modulated Erlang-A queue."""

from .building import modulated_erlang_a

__all__ = ["modulated_erlang_a"]
