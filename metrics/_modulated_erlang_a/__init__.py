"""Metrics of the Markov-modulated Erlang-A queue."""

from .queue import modulated_erlang_a

__all__ = ["modulated_erlang_a"]
