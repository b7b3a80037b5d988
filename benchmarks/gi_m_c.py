"""The waits for an Erlang mixture, and what each of its sampler's moves gains.

Times are processor seconds, so that they mean something on a busy machine.
"""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
from common import BANK, DATA, RUNS, SERVICES, Unavailable, bank, fit, least_ess, show
from waiting import BASELINE

from queuezoo import data, diagnostics, models
from queuezoo.custom_steps.gi_m_c.step import Switches

PAPER = {"birth_rate": 2} | dict.fromkeys(Switches._fields, False)


def _processor_time(function, *args, **options):
    start = time.process_time()
    result = function(*args, **options)
    return result, time.process_time() - start


def _child_time(arguments, **environment):
    before = os.times()
    subprocess.run(
        [sys.executable, *arguments], env=os.environ | environment, capture_output=True, check=True
    )
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def _baseline():
    return _child_time(["-c", BASELINE])


def _overlapping(seed):
    rng = np.random.default_rng(seed)
    return np.round(data.erlang_mixture(200, [0.6, 0.4], [12, 55], [1, 6], random_seed=rng))


def _requests():
    if not (DATA / "llm_requests.csv").exists():
        raise Unavailable("llm_requests.csv is absent; set QUEUEZOO_DATA to its folder")
    return np.asarray(data.read_log(DATA / "llm_requests.csv").interarrival_times)


def cold_start():
    """``queuezoo fit`` with staffing, on two bank hours, with an empty cache and then a warm one."""
    bank()
    window = ["--from", "1999-02-09 10:00", "--to", "1999-02-09 12:00"]
    target = ["--staff", "5-14", "--cores", "1", "--service-level", "0.8", "--within", "20"]
    command = [
        "-c",
        "from queuezoo.cli import main; raise SystemExit(main())",
        "fit",
        str(BANK),
        "--model",
        "gi-m-c",
    ]
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        for label in ("cold", "warm"):
            seconds = _child_time([*command, *window, *target], NUMBA_CACHE_DIR=cache)
            baseline = _baseline()
            rows.append(
                {"cache": label, "seconds": seconds, "baseline": baseline, "ratio": seconds / baseline}
            )
    show("From a file to a staffing table, in a new process", rows)


def default_fits(runs=RUNS):
    """Default fits on awkward data, each against a baseline taken just before it."""
    cases = {f"200 rounded gaps, sample {seed}": _overlapping(seed) for seed in (1, 2, 3)}
    cases["llm_requests.csv"] = _requests()
    rows = []
    for name, gaps in cases.items():
        model = models.gi_m_c(gaps, SERVICES)
        fit(model, draws=2, tune=2, chains=1)
        baseline = _baseline()
        seconds = []
        passed = 0
        for seed in range(1, 1 + runs):
            idata, spent = _processor_time(fit, model, random_seed=seed)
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
            idata, seconds = _processor_time(
                fit,
                model,
                draws=draws,
                chains=2,
                log_likelihood=False,
                erlang_mixture=options | {"sweeps": 8},
            )
            row[label] = least_ess([idata.posterior["k"]]) / seconds
    show("Effective draws of k a second, with 8 sweeps a draw", rows)
