"""Metrics of the discrete-time queues."""

from .predictive import predictive_pmf
from .queue import batch_geo_c, geo_geo_c

__all__ = ["batch_geo_c", "geo_geo_c", "predictive_pmf"]
