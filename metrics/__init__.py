"""Queue metrics and staffing, from parameters or a posterior. Deterministic, and free of PyMC."""

from ._discrete_time import batch_geo_c, geo_geo_c, predictive_pmf
from ._gi_g_c import gi_g_c, service_density, service_family
from ._gi_m_c import arrival_family, gap_density, gi_m_c
from ._m_g_1 import m_g_1, reconstruct
from ._modulated_erlang_a import modulated_erlang_a
from ._time_of_day.forecasting import forecast
from .base import QueueMetrics
from .costs import Costs
from .fits import from_posterior
from .planning.answers import evaluate, plan
from .staff import staffing
from .summarise import summary

__all__ = [
    "Costs",
    "QueueMetrics",
    "arrival_family",
    "batch_geo_c",
    "evaluate",
    "forecast",
    "from_posterior",
    "gap_density",
    "geo_geo_c",
    "gi_g_c",
    "gi_m_c",
    "m_g_1",
    "modulated_erlang_a",
    "plan",
    "predictive_pmf",
    "reconstruct",
    "service_density",
    "service_family",
    "staffing",
    "summary",
]
