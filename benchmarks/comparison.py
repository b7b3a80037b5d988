"""Ranking the zoo: how often the true kind of model comes first, and how it ranks on real logs."""

import numpy as np
from common import fit, real, show

from queuezoo import data, diagnostics, models

SEEDS = 20
KINDS = ("gi_m_c", "gi_g_c", "2_regimes", "time_of_day")


def _log_from(kind, seed):
    """About 2,000 customers over ten days or more, in hours."""
    rng = np.random.default_rng(seed)
    if kind == "time_of_day":
        return data.simulate_weeks(2, calls_a_day=150, random_seed=rng)
    if kind == "2_regimes":
        rates = {"arrival_rate": [4, 16], "service_rate": [8, 8], "abandon_rate": [4, 4]}
        generator = [[-0.2, 0.2], [0.2, -0.2]]
        log = data.simulate_modulated(240, **rates, generator=generator, servers=3, random_seed=rng)
    else:
        gaps = data.erlang_mixture(2000, [0.6, 0.4], [0.05, 0.225], [1, 6], random_seed=rng)
        services = rng.exponential(0.2, 2000) if kind == "gi_m_c" else rng.gamma(4, 0.05, 2000)
        log = data.simulate(gaps, services, servers=3)
    return data.QueueLog(log.arrival, log.start, log.end, log.periods, time_unit="h", origin="2025-03-03")


def true_kind():
    rows = []
    for kind in KINDS:
        results = [
            diagnostics.compare_zoo(
                _log_from(kind, seed),
                only=list(KINDS),
                random_seed=seed,
                progressbar=False,
                draws=200,
                tune=200,
                chains=2,
            )
            for seed in range(100, 100 + SEEDS)
        ]
        row = {
            "simulated from": kind,
            "first": sum(one.table.index[0] == kind for one in results),
            "first or tied": sum(one.table["within_noise"][kind] for one in results),
        }
        rows.append(row | {f"{name} recommended": sum(one.best == name for one in results) for name in KINDS})
    show(f"Of {SEEDS} logs each", rows)


def real_rankings():
    logs = {
        "The bank's February": (data.read_log(real("bank_1999") / "02.txt.gz"), None),
        "The canteen": (data.read_log(real("canteen.csv"), arrival="wk", start="wmd", end="wsd"), 1),
    }
    for title, (log, servers) in logs.items():
        result = diagnostics.compare_zoo(log, servers=servers, progressbar=False)
        table, rows = result.table, []
        for name, idata in result.fits.items():
            hours = diagnostics.hourly_service_level(idata, result.held_out, servers)
            row = {"model": name} | table.loc[name, ["difference", "difference_error", "weight"]].to_dict()
            row |= {part: table[part][name] - table[part].max() for part in table.attrs["parts"]}
            rows.append(row | {"mean error of an hour": hours.attrs["mean_error"]})
        show(f"{title}. {result.recommendation}", rows)
        print(*result.notes, sep="\n")
        best = diagnostics.hourly_service_level(result.fits[result.best], result.held_out, servers)
        print(best.attrs["verdict"])


def hourly_levels():
    """The bank's February, replayed against the agents who were on duty, under a fit to that same month."""
    log = data.read_log(real("bank_1999") / "02.txt.gz")
    print("\n" + diagnostics.hourly_service_level(fit(models.time_of_day(log)), log).attrs["verdict"])
