"""Posterior predictive checks of a model's assumptions."""

import numpy as np
import pandas as pd
import xarray as xr
from tqdm import tqdm

from ..data import QueueLog
from ..metrics.arguments import check_servers
from .families import Family, family_of
from .results import Verdict, number
from .statistics import FEWEST, Test
from .waits.check import replayed_waits
from .waits.replay import has_waits
from .waits.roster import Servers, says_who_served

REPLICATES = 399
LEVEL = 0.005


def predictive_check(
    idata: xr.DataTree,
    servers: Servers | None = None,
    *,
    log: QueueLog | None = None,
    random_seed: int | np.random.Generator | None = 0,
    progressbar: bool = True,
) -> Verdict:
    """Test a model's assumptions, by setting its data beside 399 logs simulated from its posterior.

    For a steady model the tests are the means and shapes of gaps and services, correlation between gaps,
    drift in the arrival rate and, if the servers are known, the waits. One fails at a p-value of 0.005 or
    less.

    Parameters
    ----------
    idata : DataTree
    servers : int or Series, optional
        The number on duty during the log. With ``log``, it may be the number from each time onwards.
    log : QueueLog, optional
        The fitted log. Its real arrivals are then replayed to check the waits, against ``servers`` or, if it
        says who served, against those who were on duty.
    random_seed : int or Generator, optional
    progressbar : bool

    Returns
    -------
    Verdict
        With ``ok``, the ``verdict`` in words, what to do in ``notes``, and the ``table``.

    Examples
    --------
    >>> list(predictive_check(idata).table.index)
    ['mean of gaps', 'shape of gaps', 'correlation', 'drift', 'mean of services', 'shape of services']
    """
    family = family_of(idata)
    rng = np.random.default_rng(random_seed)
    if log is not None and not isinstance(log, QueueLog):
        raise TypeError(f"log must be the fitted QueueLog, not {type(log).__name__}.")
    if family.record.get("single_server"):
        if servers is not None and check_servers(servers) != 1:
            raise ValueError(
                f"servers={servers}, but {family.record['model']} has exactly one server. Leave servers out."
            )
        servers = 1
    replayable = log is not None and has_waits(log) and (servers is not None or says_who_served(log))
    if isinstance(servers, pd.Series) and not replayable:
        raise ValueError("servers that change over time need log=, the fitted log with its waits.")
    steady_servers = None if servers is None or replayable else check_servers(servers)

    observed = family.observed()
    tests = family.tests(observed)
    remarks = []
    if family.record["abandoned"] and not family.has_abandonment:
        remarks.append(
            f"{family.record['abandoned']:,} customers abandoned. This model serves everyone; gi_g_c, "
            "time_of_day and modulated_erlang_a do not."
        )
    if steady_servers is None and tests.pop("waits", None) and not replayable:
        remarks.append(
            "Waits were not checked: give servers=, the number on duty, or log=, a log that says who served."
        )
    statistics = _replicate(family, observed, tests, steady_servers, rng, progressbar)
    if log is not None and replayable:
        tests["waits"], statistics["waits"], remark = replayed_waits(family, log, servers, REPLICATES, rng)
        remarks += remark
    if not tests:
        verdict = f"Nothing could be checked: that takes at least {FEWEST} observations."
        return Verdict(True, verdict, pd.DataFrame(), remarks)
    return _judge(family, tests, statistics, remarks)


def _replicate(
    family: Family,
    observed: dict[str, np.ndarray],
    tests: dict[str, Test],
    servers: int | None,
    rng: np.random.Generator,
    progressbar: bool,
) -> dict[str, np.ndarray]:
    """Each test's statistics: the data's in row 0, then those of the replicates that are long enough."""
    rows = {name: [test.statistic(np.asarray(observed[test.series], float))] for name, test in tests.items()}
    draws = rng.integers(family.size, size=10 * REPLICATES)
    for draw in tqdm(draws, "Replicates", REPLICATES, disable=not progressbar, delay=2):
        if all(len(found) > REPLICATES for found in rows.values()):
            break
        copy = family.replicate(int(draw), observed, servers if "waits" in tests else None, rng)
        for name, test in tests.items():
            if len(copy.get(test.series, ())) >= FEWEST and len(rows[name]) <= REPLICATES:
                rows[name].append(test.statistic(np.asarray(copy[test.series], float)))
    return {name: np.array(found) for name, found in rows.items()}


def _judge(
    family: Family, tests: dict[str, Test], statistics: dict[str, np.ndarray], remarks: list[str]
) -> Verdict:
    rows, complaints = {}, {}
    for name, test in tests.items():
        real, *simulated = statistics[name][:, 0]
        lower, upper = np.quantile(simulated, [0.05, 0.95]) if simulated else (np.nan, np.nan)
        p = test.p_value(statistics[name])
        rows[name] = {
            "statistic": test.shown,
            "observed": real,
            "lower": lower,
            "upper": upper,
            "p_value": p,
            "ok": p > LEVEL,
        }
        if p <= LEVEL:
            figures = f"{test.shown}: {number(real)}, against {number(lower)} to {number(upper)}"
            complaints[name] = f"{test.complaint} ({figures}). {family.advice.get(name, test.advice)}"
    if complaints:
        verdict = f"The model misses part of the data: {', '.join(complaints)}."
    else:
        verdict = f"The data look like the model's own, in all {len(tests)} checks."
    table = pd.DataFrame(list(rows.values()), index=pd.Index(rows))
    return Verdict(not complaints, verdict, table, [*complaints.values(), *remarks])
