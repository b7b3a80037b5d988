"""The waits for an Erlang mixture, and what each of its sampler's moves gains.

Times are processor seconds, so that they mean something on a busy machine.
"""

import numpy as np
from common import RUNS, SERVICES, baseline_seconds, cpu_timed, fit, least_ess, real, show

from queuezoo import data, diagnostics, models
from queuezoo.custom_steps.gi_m_c.step import Switches

PAPER = {"birth_rate": 2} | dict.fromkeys(Switches._fields, False)


def _overlapping(seed):
    rng = np.random.default_rng(seed)
    return np.round(data.erlang_mixture(200, [0.6, 0.4], [12, 55], [1, 6], random_seed=rng))


def default_fits(runs=RUNS):
    """Default fits on awkward data, each against a baseline taken just before it."""
    cases = {f"200 rounded gaps, sample {seed}": _overlapping(seed) for seed in (1, 2, 3)}
    cases["llm_requests.csv"] = np.asarray(data.read_log(real("llm_requests.csv")).interarrival_times)
    rows = []
    for name, gaps in cases.items():
        model = models.gi_m_c(gaps, SERVICES)
        fit(model, draws=2, tune=2, chains=1)
        baseline = baseline_seconds()
        seconds = []
        passed = 0
        for seed in range(1, 1 + runs):
            idata, spent = cpu_timed(fit, model, random_seed=seed)
            seconds.append(spent)
            passed += diagnostics.check(idata).ok
        rows.append(
            {
                "data": name,
                "median seconds": np.median(seconds),
                "baseline": baseline,
                "median ratio": np.median(seconds) / baseline,
                "largest": max(seconds) / baseline,
                "passed check": f"{passed} of {runs}",
            }
        )
    show("A default fit on one core", rows)


def moves(draws=5000):
    """The effective draws of k a second, for the papers' sampler with each of our moves added to it."""
    samplers = {"the papers'": PAPER}
    for name in ("informed_births", "split_merge", "redraw_empty", "leap"):
        samplers[f"with {name}"] = PAPER | {name: True}
    samplers["default"] = {}
    cases = {name: data.example(name) for name in ("three_component", "uniform")}
    cases["200 rounded gaps"] = _overlapping(1)
    rows = [{"sampler": name} for name in samplers]
    for label, gaps in cases.items():
        model = models.gi_m_c(gaps, SERVICES)
        fit(model, draws=2, tune=2, chains=1)
        for row, options in zip(rows, samplers.values()):
            idata, seconds = cpu_timed(
                fit,
                model,
                draws=draws,
                chains=2,
                log_likelihood=False,
                erlang_mixture=options | {"sweeps": 8},
            )
            row[label] = least_ess([idata.posterior["k"]]) / seconds
    show("Effective draws of k a second, with 8 sweeps a draw", rows)
