"""One table of a queue's metrics, with intervals."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .arguments import Time, check_share, one_time
from .averaging import Fits, Weights, metrics_of
from .base import QueueMetrics


def interval(values: ArrayLike, ci_prob: float) -> list[float]:
    """The median and the equal-tailed interval of the values that are not NaN."""
    known = np.asarray(values, float).ravel()
    known = known[~np.isnan(known)]
    return (
        np.quantile(known, [0.5, (1 - ci_prob) / 2, (1 + ci_prob) / 2]).tolist()
        if len(known)
        else [np.nan] * 3
    )


def stable_mean(values: ArrayLike) -> float:
    """The mean of the values that are not NaN; NaN if there are none."""
    known = np.asarray(values, float)
    return float(known[~np.isnan(known)].mean()) if not np.isnan(known).all() else np.nan


def summary(
    idata: xr.DataTree | Fits | QueueMetrics,
    servers: float | None = None,
    *,
    within: Time | None = None,
    ci_prob: float = 0.9,
    weights: Weights | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Summarise a queue's metrics over the posterior.

    Below ``prob_stable`` and ``offered_load``, every row is given stability. The three mean metrics have no
    ``mean``: it is infinite whenever the queue may be on the edge of stability, however unlikely that is.

    Parameters
    ----------
    idata : DataTree, mapping of DataTree, or QueueMetrics
        A fit; fits by name, to average over with ``weights``; or metrics already made.
    servers : int
    within : float or timedelta, optional
        Adds the share of arrivals who start service within this time.
    ci_prob : float
        The probability between ``lower`` and ``upper``.
    weights : mapping, Series or DataFrame, optional
        Each fit's weight, or the table of ``diagnostics.compare``.
    **options
        For ``from_posterior``, such as ``capacity``.

    Returns
    -------
    DataFrame
        A row for each metric, with its ``mean``, ``median``, ``lower``, ``upper`` and ``unit``. Simulated
        metrics also have ``mc_error``, the standard error that simulation adds to the mean.

    Examples
    --------
    >>> list(summary(idata, servers=8, within=20).columns)
    ['mean', 'median', 'lower', 'upper', 'unit']
    """
    check_share(ci_prob, "ci_prob")
    if isinstance(idata, QueueMetrics):
        queue = idata
        other_size = {} if servers in (None, queue.servers) else {"servers": servers}
        if unused := [*options, *other_size, *(["weights"] if weights is not None else [])]:
            raise TypeError(
                f"{unused[0]}= cannot change metrics that are already made. Give the fit instead."
            )
    else:
        queue = metrics_of(idata, weights, servers, **options)
    unit = queue.time_unit or "time units"
    rows: dict[str, list[Any]] = {
        "prob_stable": [float(queue.stable.mean()), np.nan, np.nan, np.nan, "probability"]
    }
    rows["offered_load"] = [np.nan, *interval(queue.offered_load, ci_prob), "servers"]
    shares = {"utilization": (queue.utilization, "share of time")}
    shares |= {name: (getattr(queue, name), "share of arrivals") for name in ("prob_wait", "prob_abandon")}
    if queue.capacity is not None:
        shares["prob_blocked"] = (queue.prob_blocked, "share of arrivals")
    if within is not None:
        within = one_time(within, "within", queue.time_unit)
        shares["service_level"] = (queue.service_level(within), f"share within {within:.4g} {unit}")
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
    errors = pd.Series({name: queue.monte_carlo_error(name, within) for name in shares})
    if errors.any():
        table.insert(4, "mc_error", errors)
    table.attrs = {
        "servers": queue.servers,
        "ci_prob": ci_prob,
        "time_unit": queue.time_unit,
        "notes": list(queue.notes),
    }
    for note in queue.notes:
        warnings.warn(note, stacklevel=2)
    return table
