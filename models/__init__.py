"""One factory a model, each returning a plain ``pm.Model``; and fitting, saving and loading."""

from .departures import m_g_1
from .fitting import fit
from .many import fit_many
from .mixture import gi_m_c
from .modulated import modulated_erlang_a
from .slotted import batch_geo_c, bernoulli_queue, geo_geo_c
from .storage import load, save, submodel

__all__ = [
    "batch_geo_c",
    "bernoulli_queue",
    "fit",
    "fit_many",
    "geo_geo_c",
    "gi_m_c",
    "load",
    "m_g_1",
    "modulated_erlang_a",
    "save",
    "submodel",
]
