"""Comparing fits: by how well they explain the same data, or by what they predict."""

import warnings
from collections.abc import Mapping
from typing import Any

import arviz_stats as azs
import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

from .. import metrics
from ..models.building import FINISHING
from .evidence import log_evidence
from .families import Family, family_of

_MOST_TERMS = 4e7
_INSTEAD = (
    "To set their metrics and staffing side by side, use diagnostics.compare_predictions (--predictions)."
)


def _families(fits: Any) -> dict[Any, Family]:
    if not isinstance(fits, Mapping) or not fits:
        raise TypeError("Give the fits by name, as in {'two regimes': idata2, 'three regimes': idata3}.")
    return {name: family_of(idata) for name, idata in fits.items()}


def compare(
    fits: Mapping[Any, xr.DataTree], *, random_seed: Any = 0, progressbar: bool = True
) -> pd.DataFrame:
    """Rank fits of one kind of model to the same data, best first.

    ``gi_m_c`` and the slotted models have exchangeable data, so they use ArviZ's leave-one-out (LOO), with
    stacking weights. The others use ``log_evidence``, and their weights are posterior probabilities, with
    the models equally likely beforehand.

    Returns
    -------
    DataFrame
        ``rank``, ``score`` (higher is better), ``error``, the ``difference`` from the best with its
        ``difference_error``, ``weight``, ``method`` and ``warning``. LOO's errors are from the sampling of
        the data; the evidence's are Monte Carlo errors.

    Examples
    --------
    >>> from queuezoo import models
    >>> model = models.gi_m_c(log.interarrival_times, log.service_times, components=1)
    >>> one = models.fit(model, progressbar=False)
    >>> set(compare({"k free": idata, "k = 1": one})["method"])
    {'LOO'}
    """
    families = _families(fits)
    (first_name, first), *others = families.items()
    for name, family in others:
        if reason := _obstacle(first, family):
            raise ValueError(f"{first_name!r} and {name!r} cannot be compared: {reason}. {_INSTEAD}")
    if first.compared_by == "loo":
        table = _by_loo(families)
    else:
        found = [
            log_evidence(family.idata, random_seed=random_seed, progressbar=progressbar)
            for family in families.values()
        ]
        score, error = np.array([(one.estimate, one.error) for one in found]).T
        apart = np.hypot(error, error[score.argmax()]) * (score < score.max())
        columns = {"score": score, "error": error, "difference_error": apart, "weight": softmax(score)}
        labels = {
            "method": [f"evidence ({one.method})" for one in found],
            "warning": [bool(one.warning) for one in found],
        }
        table = pd.DataFrame(columns | labels, index=pd.Index(list(families), tupleize_cols=False))
    table = table.sort_values("score", ascending=False, kind="stable")
    table.insert(0, "rank", np.arange(len(table)))
    table.insert(3, "difference", table["score"] - table["score"].max())
    return table


def _obstacle(one: Family, other: Family) -> str:
    if one.record["model"] != other.record["model"]:
        return f"{one.record['model']} and {other.record['model']} have likelihoods of different things"
    for name in (*one.idata["observed_data"].data_vars, *other.idata["observed_data"].data_vars, "stretches"):
        a, b = one.data(str(name)), other.data(str(name))
        if a.shape != b.shape or not np.allclose(a, b, rtol=1e-8, atol=0):
            return f"they were fitted to different data, or in different time units ({name} differs)"
    ticks = [family.record.get("resolution", 0) for family in (one, other)]
    if not np.isclose(*ticks, rtol=1e-6, atol=0):
        return f"their likelihoods are for clocks of different resolution, {ticks[0]:g} and {ticks[1]:g}"
    return ""


def _pointwise(family: Family) -> xr.DataTree:
    """All of a fit's observations in one array, on as many draws as memory allows."""
    idata, pointwise = family.idata, FINISHING[family.record["model"]].pointwise
    assert pointwise is not None
    chains, draws = (idata["posterior"].sizes[dim] for dim in ("chain", "draw"))
    count = sum(len(values) for values in idata["observed_data"].data_vars.values())
    step = int(np.clip(np.ceil(chains * draws * count / _MOST_TERMS), 1, max(chains * draws // 400, 1)))
    terms = np.concatenate(
        list(pointwise(idata.isel(draw=slice(None, None, step)), family.record).values()), axis=-1
    )
    # A known parameter gives terms that are the same in every draw, whose tail ArviZ cannot fit.
    terms += 1e-9 * np.random.default_rng(0).standard_normal((*terms.shape[:2], 1))
    return xr.DataTree.from_dict(
        {"log_likelihood": xr.Dataset({"all": (("chain", "draw", "observation"), terms)})}
    )


def _by_loo(families: dict[Any, Family]) -> pd.DataFrame:
    found: list[Any] = [azs.loo(_pointwise(family), pointwise=True, reff=1.0) for family in families.values()]
    terms = np.array([one.elpd_i.values for one in found])
    weights = np.ones(1)
    if len(found) > 1:
        with warnings.catch_warnings(action="ignore"):
            ranked: Any = azs.compare({str(i): one for i, one in enumerate(found)}, round_to="none")
        weights = ranked["weight"][[str(i) for i in range(len(found))]].to_numpy()
    columns = {
        "score": terms.sum(axis=1),
        "error": [float(one.se) for one in found],
        "difference_error": np.std(terms - terms[terms.sum(axis=1).argmax()], axis=1)
        * np.sqrt(terms.shape[1]),
        "weight": weights,
        "method": "LOO",
        "warning": [bool(one.warning) for one in found],
    }
    return pd.DataFrame(columns, index=pd.Index(list(families), tupleize_cols=False))


def compare_predictions(
    fits: Mapping[Any, xr.DataTree],
    servers: int,
    *,
    within: float | None = None,
    staff: Any = None,
    **targets: Any,
) -> pd.DataFrame:
    """Set any models' metrics and staffing side by side, a column each.

    Parameters
    ----------
    fits : mapping of DataTree
        In one time unit.
    servers : int
        The number of servers for the metrics.
    within : float, optional
        The time for the service level.
    staff : iterable of int, optional
        The numbers of servers to choose among.
    **targets
        For ``metrics.staffing``, such as ``service_level`` or ``costs``. They add the row ``best_servers``.

    Returns
    -------
    DataFrame
        Posterior medians, with 90% intervals for the wait and the service level.

    Examples
    --------
    >>> compare_predictions({"GI/M/c": idata}, servers=8, within=20, service_level=0.8).index[-1]
    'best_servers'
    """
    families = _families(fits)
    units = {name: family.unit for name, family in families.items()}
    if len(set(units.values())) > 1:
        raise ValueError(
            f"The fits have different time units, {units}. Fit them all from logs with one time_unit."
        )
    columns = {}
    for name, family in families.items():
        summary = metrics.summary(family.idata, servers, within=within)
        column = {"prob_stable": summary["mean"]["prob_stable"]}
        for metric in summary.index[1:]:
            label = f"mean_wait ({family.unit})" if metric == "mean_wait" else metric
            column[label] = summary["median"][metric]
            if metric in ("mean_wait", "service_level"):
                column |= {f"{label}, {end}": summary[end][metric] for end in ("lower", "upper")}
        if targets:
            column["best_servers"] = (
                metrics.staffing(family.idata, staff, within=within, **targets).attrs["best"] or np.nan
            )
        columns[name] = column
    return pd.DataFrame(columns)
