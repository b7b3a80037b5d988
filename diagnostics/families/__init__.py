"""What the diagnostics need to know of each model, a folder each. Defining a ``Family`` registers it."""

from . import discrete_time, gi_g_c, gi_m_c, m_g_1, modulated_erlang_a, time_of_day  # noqa: F401
from .base import Family, family_of
from .discrete_time import predictions as _discrete_time  # noqa: F401
from .gi_g_c import predictions as _gi_g_c  # noqa: F401
from .gi_m_c import predictions as _gi_m_c  # noqa: F401
from .m_g_1 import predictions as _m_g_1  # noqa: F401
from .modulated_erlang_a import predictions as _modulated  # noqa: F401
from .time_of_day import predictions as _time_of_day  # noqa: F401

__all__ = ["Family", "family_of"]
