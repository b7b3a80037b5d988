"""Comparing fits: by how well they explain the same data, or by what they predict."""

import warnings
from collections.abc import Iterable
from typing import Any

import arviz_stats as azs
import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

from .. import metrics
from ..data import IntervalCounts, QueueLog
from ..metrics.arguments import Time
from ..metrics.averaging import Fits, is_several
from ..models.finishing import pointwise_terms
from .evidence import log_evidence
from .families import Family, family_of
from .results import Evidence
from .scoring.ranking import rank, score_all
from .scoring.unseen import Unseen
from .waits.roster import Servers

_MOST_TERMS = 4e7
_FEWEST_DRAWS = 400
_INSTEAD = (
    "To rank any models, give on=, data that they did not see (--on). To set their metrics and staffing side "
    "by side, use diagnostics.compare_predictions (--predictions)."
)


def _families(fits: Fits) -> dict[Any, Family]:
    if not is_several(fits) or not fits:
        raise TypeError("Give the fits by name, as in {'two regimes': idata2, 'three regimes': idata3}.")
    return {name: family_of(idata) for name, idata in fits.items()}


def compare(
    fits: Fits,
    on: QueueLog | IntervalCounts | None = None,
    *,
    servers: Servers | None = None,
    random_seed: int | np.random.Generator | None = 0,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Rank fits, best first: any models by their predictions of unseen data, or one kind by its own data.

    With ``on``, each fit gets a log score for the ``gaps`` to the next arrival, the ``counts`` of arrivals
    an hour or so at a time, the ``services`` and, if the servers are known, the ``waits`` and
    ``abandonment``. The total is over the parts that every fit predicts, and the weights are by stacking.

    Without ``on``, the fits must be of one kind of model, to the same data. Models of independent gaps and
    services use ArviZ's leave-one-out (LOO), with stacking weights. The others use ``log_evidence``, and
    their weights are posterior probabilities, with the models equally likely beforehand.

    Parameters
    ----------
    fits : mapping of DataTree
        The fits by name.
    on : QueueLog or IntervalCounts, optional
        Data that no fit saw, usually the days that followed. A warning says if one did.
    servers : int or Series, optional
        The number on duty during ``on``, or the number from each time onwards. The default works it out if
        the log says who served.
    random_seed : int or Generator, optional
    progressbar : bool

    Returns
    -------
    DataFrame
        ``rank``, ``score`` (higher is better), ``error``, the ``difference`` from the best with its
        ``difference_error``, ``weight``, ``method`` and ``warning``. The evidence's errors are Monte Carlo
        errors, and the others are from the sampling of the data. With ``on`` there are also ``within_noise``;
        each part's score, NaN if it is ``not_predicted``, and the error of its difference from the part's
        best; the parts that a fit is clearly ``worse_at``; and ``attrs["verdict"]``, in words.

    Examples
    --------
    >>> from queuezoo import models
    >>> one = models.fit(models.gi_m_c(log, components=1), progressbar=False)
    >>> set(compare({"k free": idata, "k = 1": one})["method"])
    {'LOO'}
    >>> early = models.fit(models.gi_m_c(log.between(None, 3000)), progressbar=False)
    >>> compare({"early": early}, on=log.between(3000, None), servers=3).attrs["parts"]
    ['gaps', 'counts', 'services', 'waits']
    """
    families = _families(fits)
    if on is not None:
        unseen = Unseen(on, servers)
        return rank(score_all(families, unseen, random_seed), unseen)
    if servers is not None:
        raise ValueError("servers= is for scoring the waits of unseen data. Give on= too, or leave it out.")
    (first_name, first), *others = families.items()
    for name, family in others:
        if reason := _obstacle(first, family):
            raise ValueError(f"{first_name!r} and {name!r} cannot be compared: {reason}. {_INSTEAD}")
    if first.compared_by == "loo":
        columns = _by_loo(list(families.values()))
    else:
        columns = _by_evidence(
            [
                log_evidence(one.idata, random_seed=random_seed, progressbar=progressbar)
                for one in families.values()
            ]
        )
    table = pd.DataFrame(columns, index=pd.Index(list(families), tupleize_cols=False))
    table = table.sort_values("score", ascending=False, kind="stable")
    table.insert(0, "rank", np.arange(len(table)))
    table.insert(3, "difference", table["score"] - table["score"].max())
    return table


def _obstacle(one: Family, other: Family) -> str:
    if one.record["model"] != other.record["model"]:
        return f"{one.record['model']} and {other.record['model']} have likelihoods of different things"
    if one.shared_terms is not None:
        return ""
    for name in (*one.idata["observed_data"].data_vars, *other.idata["observed_data"].data_vars, "stretches"):
        a, b = one.data(str(name)), other.data(str(name))
        if a.shape != b.shape or not np.allclose(a, b, rtol=1e-8, atol=0):
            return f"they were fitted to different data, or in different time units ({name} differs)"
    ticks = [family.record.get("resolution", 0) for family in (one, other)]
    if not np.isclose(*ticks, rtol=1e-6, atol=0):
        return f"their likelihoods are for clocks of different resolution, {ticks[0]:g} and {ticks[1]:g}"
    return ""


def _pointwise(family: Family) -> np.ndarray:
    """The log-likelihood by chain, draw and observation, on as many draws as memory allows."""
    count = sum(len(values) for values in family.idata["observed_data"].data_vars.values())
    step = int(np.clip(np.ceil(family.size * count / _MOST_TERMS), 1, max(family.size // _FEWEST_DRAWS, 1)))
    terms = pointwise_terms(family.idata.isel(draw=slice(None, None, step)), family.record)
    return np.concatenate(list(terms.values()), axis=-1)


def _loo(terms: np.ndarray) -> Any:
    # A known parameter gives terms that are the same in every draw, whose tail ArviZ cannot fit.
    terms += 1e-9 * np.random.default_rng(0).standard_normal((*terms.shape[:2], 1))
    group = xr.Dataset({"all": (("chain", "draw", "observation"), terms)})
    return azs.loo(xr.DataTree.from_dict({"log_likelihood": group}), pointwise=True, reff=1.0)


def _by_loo(families: list[Family]) -> dict[str, Any]:
    shared_terms = families[0].shared_terms
    found = [_loo(terms) for terms in (shared_terms(families) if shared_terms else map(_pointwise, families))]
    terms = np.array([one.elpd_i.values for one in found])
    weights = np.ones(1)
    if len(found) > 1:
        with warnings.catch_warnings(action="ignore"):
            ranked: Any = azs.compare({str(i): one for i, one in enumerate(found)}, round_to="none")
        weights = ranked["weight"][[str(i) for i in range(len(found))]].to_numpy()
    behind = terms - terms[terms.sum(axis=1).argmax()]
    return {
        "score": terms.sum(axis=1),
        "error": [float(one.se) for one in found],
        "difference_error": behind.std(axis=1) * np.sqrt(terms.shape[1]),
        "weight": weights,
        "method": "LOO",
        "warning": [bool(one.warning) for one in found],
    }


def _by_evidence(found: list[Evidence]) -> dict[str, Any]:
    score = np.array([one.estimate for one in found])
    error = np.array([one.error for one in found])
    return {
        "score": score,
        "error": error,
        "difference_error": np.hypot(error, error[score.argmax()]) * (score < score.max()),
        "weight": softmax(score),
        "method": [f"evidence ({one.method})" for one in found],
        "warning": [bool(one.warning) for one in found],
    }


def compare_predictions(
    fits: Fits,
    servers: int,
    *,
    within: Time | None = None,
    staff: Iterable[int] | None = None,
    **targets: Any,
) -> pd.DataFrame:
    """Set any models' metrics and staffing side by side, a column each.

    Parameters
    ----------
    fits : mapping of DataTree
        In one time unit.
    servers : int
        The number of servers for the metrics.
    within : float or timedelta, optional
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
    room = {"capacity": targets["capacity"]} if np.isscalar(targets.get("capacity")) else {}
    columns = {}
    for name, family in families.items():
        summary = metrics.summary(family.idata, servers, within=within, **room)
        column = {"prob_stable": summary["mean"]["prob_stable"]}
        for metric in summary.index[1:]:
            label = f"mean_wait ({family.unit})" if metric == "mean_wait" else metric
            column[label] = summary["median"][metric]
            if metric in ("mean_wait", "service_level"):
                column |= {f"{label}, {end}": summary[end][metric] for end in ("lower", "upper")}
        if targets.keys() - room.keys():
            column["best_servers"] = (
                metrics.staffing(family.idata, staff, within=within, **targets).attrs["best"] or np.nan
            )
        columns[name] = column
    return pd.DataFrame(columns)
