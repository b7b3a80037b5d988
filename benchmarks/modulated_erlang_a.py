"""The waits of the modulated Erlang-A model. Times are CPU seconds, so other work disturbs them less."""

import numpy as np
import pymc as pm
from common import bank, bank_day, cpu_timed, day_priors, fit, show

from queuezoo import data, diagnostics, metrics, models

HOURS = ("1999-02-09 10:00", "1999-02-09 12:00")


def _least_cpu(function, *args, **options):
    return min(cpu_timed(function, *args, **options)[1] for _ in range(3))


def growth():
    rates = {"arrival_rate": [0.9, 2.1], "service_rate": [0.33, 0.36], "abandon_rate": [0.1, 0.25]}
    generator = [[-0.01, 0.01], [0.01, -0.01]]
    rows = []
    for days in (1, 10, 100):
        log = data.simulate_modulated(1000 * days, **rates, generator=generator, servers=6, random_seed=1)
        model = models.modulated_erlang_a(log)
        fit(model, draws=2, tune=2, chains=1)
        idata, seconds = cpu_timed(fit, model, log_likelihood=False)
        verdict = diagnostics.check(idata)
        rows.append(
            {
                "calls": f"{len(log):,}",
                "s": seconds,
                "over the row above": seconds / rows[-1]["s"] if rows else np.nan,
                "sweeps a draw": float(idata.sample_stats["modulated_sweeps"].mean()),
                "least ESS": verdict.table["ess_bulk"].min(),
                "converged": verdict.ok,
            }
        )
    show("A default fit of two regimes", rows)


def cost_of_metrics():
    rows = []
    for name, log in (("two bank hours", bank().between(*HOURS)), ("a bank day", bank_day())):
        minute = 60 if log.time_unit == "s" else 1
        model = models.modulated_erlang_a(log)
        idata = fit(model)
        fitting = _least_cpu(fit, model)
        staffing = _least_cpu(metrics.staffing, idata, range(5, 15), service_level=0.8, within=minute / 3)
        times = np.linspace(0, 120 * minute, 25)
        transient = _least_cpu(metrics.from_posterior(idata, 7).transient_mean, times)
        rows.append(
            {
                "log": name,
                "fit, s": fitting,
                "staffing 10 sizes, s": staffing,
                "over the fit": staffing / fitting,
                "transient mean at 25 times in 2 hours, s": transient,
            }
        )
    show("Metrics for 4,000 draws", rows)


def under_nuts():
    priors = day_priors() | {"service_rate": pm.LogNormal.dist(-1, 1)}
    model = models.modulated_erlang_a(bank_day(), priors=priors)
    fit(model, draws=2, tune=2, chains=1)
    idata, seconds = cpu_timed(fit, model)
    verdict = diagnostics.check(idata)
    show(
        "A default fit of a bank day, with the service rates under NUTS",
        [{"s": seconds, "least ESS": verdict.table["ess_bulk"].min(), "converged": verdict.ok}],
    )
