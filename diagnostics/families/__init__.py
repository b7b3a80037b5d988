"""What the diagnostics need to know of each model, a folder each. Its classes register themselves."""

from . import discrete_time, gi_g_c, gi_m_c, m_g_1, modulated_erlang_a, time_of_day  # noqa: F401
from .base import Family, family_of

__all__ = ["Family", "family_of"]
