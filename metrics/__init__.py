"""Queue metrics and staffing, from parameters or a posterior. Deterministic, and free of PyMC."""

from .base import QueueMetrics
from .departures import m_g_1, reconstruct
from .fits import from_posterior
from .mixture import arrival_family, gap_density, gi_m_c
from .modulated import modulated_erlang_a
from .slotted import batch_geo_c, geo_geo_c
from .slotted_predictive import predictive_pmf
from .staff import Costs, staffing
from .summarise import summary

__all__ = [
    "Costs",
    "QueueMetrics",
    "arrival_family",
    "batch_geo_c",
    "from_posterior",
    "gap_density",
    "geo_geo_c",
    "gi_m_c",
    "m_g_1",
    "modulated_erlang_a",
    "predictive_pmf",
    "reconstruct",
    "staffing",
    "summary",
]
