"""Metrics of the M/G/1 queue seen through its departures."""

from .queue import m_g_1
from .rebuilding import reconstruct

__all__ = ["m_g_1", "reconstruct"]
