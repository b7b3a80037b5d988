"""Metrics of the GI/M/c queue with Erlang-mixture arrivals."""

from .queue import arrival_family, gap_density, gi_m_c

__all__ = ["arrival_family", "gap_density", "gi_m_c"]
