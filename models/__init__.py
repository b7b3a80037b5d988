"""One factory a model, each returning a plain ``pm.Model``; and fitting, saving and loading."""

from ._discrete_time import batch_geo_c, bernoulli_queue, geo_geo_c
from ._gi_g_c import gi_g_c
from ._gi_m_c import gi_m_c
from ._m_g_1 import m_g_1
from ._modulated_erlang_a import modulated_erlang_a
from ._time_of_day.factory import time_of_day
from .fitting import fit
from .many import fit_many
from .storage import load, save, submodel

__all__ = [
    "batch_geo_c",
    "bernoulli_queue",
    "fit",
    "fit_many",
    "geo_geo_c",
    "gi_g_c",
    "gi_m_c",
    "load",
    "m_g_1",
    "modulated_erlang_a",
    "save",
    "submodel",
    "time_of_day",
]
