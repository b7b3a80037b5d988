"""One table of a queue's metrics, with intervals."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from .arguments import check_share, points
from .base import QueueMetrics
from .fits import from_posterior


def interval(values: Any, ci_prob: float) -> list[float]:
    """The median and the equal-tailed interval of the values that are not NaN."""
    known = np.asarray(values, float).ravel()
    known = known[~np.isnan(known)]
    return (
        np.quantile(known, [0.5, (1 - ci_prob) / 2, (1 + ci_prob) / 2]).tolist()
        if len(known)
        else [np.nan] * 3
    )


def stable_mean(values: Any) -> float:
    """The mean of the values that are not NaN; NaN if there are none."""
    known = np.asarray(values, float)
    return float(known[~np.isnan(known)].mean()) if not np.isnan(known).all() else np.nan


def summary(
    idata: Any, servers: Any = None, *, within: float | None = None, ci_prob: float = 0.9, **options: Any
) -> pd.DataFrame:
    """Summarise a queue's metrics over the posterior.

    Below ``prob_stable`` and ``offered_load``, every row is given stability. The three mean metrics have no
    ``mean``: it is infinite whenever the queue may be on the edge of stability, however unlikely that is.

    Parameters
    ----------
    idata : DataTree or QueueMetrics
    servers : int
    within : float, optional
        Adds the share of arrivals who start service within this time.
    ci_prob : float
        The probability between ``lower`` and ``upper``.
    **options
        For ``from_posterior``.

    Examples
    --------
    >>> list(summary(idata, servers=8, within=20).columns)
    ['mean', 'median', 'lower', 'upper', 'unit']
    """
    check_share(ci_prob, "ci_prob")
    queue = idata if isinstance(idata, QueueMetrics) else from_posterior(idata, servers, **options)
    unit = queue.time_unit or "time units"
    rows: dict[str, list[Any]] = {
        "prob_stable": [float(queue.stable.mean()), np.nan, np.nan, np.nan, "probability"]
    }
    rows["offered_load"] = [np.nan, *interval(queue.offered_load, ci_prob), "servers"]
    shares = {"utilization": (queue.utilization, "share of time")}
    shares |= {name: (getattr(queue, name), "share of arrivals") for name in ("prob_wait", "prob_abandon")}
    if within is not None:
        level = queue.service_level(points(within, "within").item())
        shares["service_level"] = (level, f"share within {within:.4g} {unit}")
    rows |= {
        name: [stable_mean(values), *interval(values, ci_prob), label]
        for name, (values, label) in shares.items()
    }
    for name, label in (("mean_size", "customers"), ("mean_queue", "customers"), ("mean_wait", unit)):
        rows[name] = [np.nan, *interval(getattr(queue, name), ci_prob), label]
    table = pd.DataFrame(
        list(rows.values()),
        index=pd.Index(rows),
        columns=pd.Index(["mean", "median", "lower", "upper", "unit"]),
    )
    table.attrs = {
        "servers": queue.servers,
        "ci_prob": ci_prob,
        "time_unit": queue.time_unit,
        "notes": list(queue.notes),
    }
    for note in queue.notes:
        warnings.warn(note, stacklevel=2)
    return table
