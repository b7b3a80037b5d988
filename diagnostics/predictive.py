"""Posterior predictive checks of a model's assumptions."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from tqdm.auto import tqdm

from ..metrics.arguments import check_servers
from .families import family_of
from .results import Verdict, number
from .statistics import FEWEST

REPLICATES, LEVEL = 399, 0.005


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
    ['mean of gaps', 'shape of gaps', 'correlation', 'drift', 'mean of services', 'shape of services']
    """
    family, rng = family_of(idata), np.random.default_rng(random_seed)
    if servers is not None or family.record.get("single_server"):
        servers = check_servers(1 if servers is None else servers)
    if family.record.get("single_server") and servers != 1:
        raise ValueError(
            f"servers={servers}, but {family.record['model']} has exactly one server. Leave servers out."
        )
    observed = family.observed()
    tests = family.tests(observed)
    skipped = []
    if family.record["abandoned"] and not family.has_abandonment:
        skipped.append(
            f"{family.record['abandoned']:,} customers abandoned. This model serves everyone; "
            "gi_g_c, time_of_day and modulated_erlang_a do not."
        )
    if servers is None and tests.pop("waits", None):
        skipped.append("Waits were not checked: give servers=, the number on duty during the log.")
    if not tests:
        return Verdict(
            True,
            f"Nothing could be checked: that takes at least {FEWEST} observations.",
            pd.DataFrame(),
            skipped,
        )
    rows = {name: [test.statistic(np.asarray(observed[test.series], float))] for name, test in tests.items()}
    size = family.size
    for draw in tqdm(
        rng.integers(size, size=10 * REPLICATES), "Replicates", REPLICATES, disable=not progressbar, delay=2
    ):
        if all(len(found) > REPLICATES for found in rows.values()):
            break
        copy = family.replicate(int(draw), observed, servers if "waits" in tests else None, rng)
        for name, test in tests.items():
            if len(copy.get(test.series, ())) >= FEWEST and len(rows[name]) <= REPLICATES:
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
            advice = family.advice.get(name, test.advice)
            notes.append(f"{test.complaint} ({figures}). {advice}")
    frame = pd.DataFrame(table, index=pd.Index(tests))
    failed = ", ".join(name for name, row in zip(tests, table) if not row["ok"])
    verdict = (
        f"The model misses part of the data: {failed}."
        if notes
        else f"The data look like the model's own, in all {len(tests)} checks."
    )
    return Verdict(not notes, verdict, frame, notes + skipped)
