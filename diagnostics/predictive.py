"""Posterior predictive checks of a model's assumptions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import rankdata
from tqdm.auto import tqdm

from ..metrics.arguments import check_servers
from .families import family_of
from .results import Verdict, number

REPLICATES, LEVEL = 399, 0.005
_FEWEST = 10
_NOUNS = {"gaps": "gaps", "counts": "counts", "departures": "gaps between departures", "services": "services"}


class _Test(NamedTuple):
    """``statistic`` gives a number to show, then any further ones to judge by."""

    series: str
    shown: str
    statistic: Callable[[np.ndarray], np.ndarray]
    p_value: Callable[[np.ndarray], float]
    complaint: str


def _shape(values: np.ndarray) -> np.ndarray:
    """The coefficient of variation, then the Lorenz curve, which is free of scale and calm about ties."""
    scaled = np.sort(values) / max(values.mean(), 1e-300)
    curve = np.interp(
        np.linspace(0.05, 0.95, 10), np.linspace(0, 1, len(scaled) + 1), np.append(0, np.cumsum(scaled))
    )
    return np.append(scaled.std(), curve / len(scaled))


def _standard_ranks(values: np.ndarray) -> np.ndarray:
    ranks = rankdata(values)
    return (ranks - ranks.mean()) / (ranks.std() or 1)


def _correlation(values: np.ndarray) -> np.ndarray:
    ranks = _standard_ranks(values)
    return np.array([ranks[1:] @ ranks[:-1] / len(ranks)])


def _drift(values: np.ndarray) -> np.ndarray:
    """The share of the variance in rank that lies between up to eight successive blocks."""
    blocks = np.array_split(_standard_ranks(values), int(np.clip(len(values) // 20, 2, 8)))
    return np.array([sum(len(block) * block.mean() ** 2 for block in blocks) / len(values)])


# Each takes the statistics of the data, in row 0, and of the replicates.


def _upper(rows: np.ndarray) -> float:
    return float(np.mean(rows[:, 0] >= rows[0, 0]))


def _either_side(rows: np.ndarray) -> float:
    return min(1.0, 2 * min(_upper(rows), _upper(-rows)))


def _furthest(rows: np.ndarray) -> float:
    curves = rows[:, 1:]
    return _upper(
        np.max(np.abs(curves - curves.mean(axis=0)) / (curves.std(axis=0) + 1e-9), axis=1, keepdims=True)
    )


def _tests(observed: dict[str, np.ndarray], unit: str) -> dict[str, _Test]:
    tests = {}
    for series, noun in _NOUNS.items():
        if len(observed.get(series, ())) >= _FEWEST:
            complaint = f"The {noun} do not have the shape that the model gives them"
            tests[f"shape of {noun}"] = _Test(series, "sd / mean", _shape, _furthest, complaint)
            if series != "services":
                complaint = f"Successive {noun} are related in a way that the model is not"
                tests["correlation"] = _Test(
                    series, "rank correlation", _correlation, _either_side, complaint
                )
                complaint = "The arrival rate drifts more than the model allows"
                tests["drift"] = _Test(series, "share of variance between blocks", _drift, _upper, complaint)
    if len(observed["waits"]) >= _FEWEST:
        complaint = "The model does not predict the waits in the log"
        tests["waits"] = _Test(
            "waits", f"mean wait in {unit}", lambda waits: np.array([waits.mean()]), _either_side, complaint
        )
    return tests


def predictive_check(
    idata: xr.DataTree, servers: int | None = None, *, random_seed: Any = 0, progressbar: bool = True
) -> Verdict:
    """Test a model's assumptions, by setting its data beside 399 logs simulated from its posterior.

    The tests are the shapes of gaps and services, correlation between gaps, drift in the arrival rate and,
    if the log has waits and ``servers`` is given, the mean wait. One fails at a p-value of 0.005 or less.

    Returns
    -------
    Verdict
        With ``ok``, the ``verdict`` in words, what to do in ``notes``, and the ``table``.

    Examples
    --------
    >>> list(predictive_check(idata).table.index)
    ['shape of gaps', 'correlation', 'drift', 'shape of services']
    """
    family, rng = family_of(idata), np.random.default_rng(random_seed)
    if servers is not None or family.record.get("single_server"):
        servers = check_servers(1 if servers is None else servers)
    if family.record.get("single_server") and servers != 1:
        raise ValueError(
            f"servers={servers}, but {family.record['model']} has exactly one server. Leave servers out."
        )
    observed = family.observed()
    tests = _tests(observed, family.unit)
    skipped = []
    if family.record["abandoned"] and not family.has_abandonment:
        skipped.append(
            f"{family.record['abandoned']:,} customers abandoned. This model serves everyone; "
            "modulated_erlang_a does not."
        )
    if servers is None and tests.pop("waits", None):
        skipped.append("Waits were not checked: give servers=, the number on duty during the log.")
    if not tests:
        return Verdict(
            True,
            f"Nothing could be checked: that takes at least {_FEWEST} observations.",
            pd.DataFrame(),
            skipped,
        )
    rows = {name: [test.statistic(np.asarray(observed[test.series], float))] for name, test in tests.items()}
    size = idata["posterior"].sizes["chain"] * idata["posterior"].sizes["draw"]
    for draw in tqdm(
        rng.integers(size, size=10 * REPLICATES), "Replicates", REPLICATES, disable=not progressbar, delay=2
    ):
        if all(len(found) > REPLICATES for found in rows.values()):
            break
        copy = family.replicate(int(draw), observed, servers if "waits" in tests else None, rng)
        for name, test in tests.items():
            if len(copy.get(test.series, ())) >= _FEWEST and len(rows[name]) <= REPLICATES:
                rows[name].append(test.statistic(np.asarray(copy[test.series], float)))
    table, notes = [], []
    for name, test in tests.items():
        values = np.array(rows[name])
        lower, upper = np.quantile(values[1:, 0], [0.05, 0.95]) if len(values) > 1 else (np.nan, np.nan)
        p = test.p_value(values)
        table.append(
            {
                "statistic": test.shown,
                "observed": values[0, 0],
                "lower": lower,
                "upper": upper,
                "p_value": p,
                "ok": p > LEVEL,
            }
        )
        if p <= LEVEL:
            figures = f"{test.shown}: {number(values[0, 0])}, against {number(lower)} to {number(upper)}"
            advice = family.advice.get(name, "Waits depend on this shape, so treat them as approximate.")
            notes.append(f"{test.complaint} ({figures}). {advice}")
    frame = pd.DataFrame(table, index=pd.Index(tests))
    failed = ", ".join(name for name, row in zip(tests, table) if not row["ok"])
    verdict = (
        f"The model misses part of the data: {failed}."
        if notes
        else f"The data look like the model's own, in all {len(tests)} checks."
    )
    return Verdict(not notes, verdict, frame, notes + skipped)
