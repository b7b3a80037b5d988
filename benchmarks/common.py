"""What the benchmarks share."""

import contextlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd

from queuezoo import data, models
from queuezoo.diagnostics.convergence import label_free

DATA = Path(os.environ.get("QUEUEZOO_DATA", Path(__file__).parents[2] / "shared" / "data"))
BANK = DATA / "bank_calls_1999-02-01_to_14.txt"
SERVICES = np.random.default_rng(1).exponential(1, 200)
RUNS = 3
BASELINE = """
import pymc as pm
with pm.Model():
    pm.Normal("x")
    pm.sample(progressbar=False, nuts_sampler="pymc")
"""


class Unavailable(Exception):
    """A peer or a data file is missing, so a benchmark cannot run."""


def real(name):
    """The path of a file or folder of real data."""
    if not (DATA / name).exists():
        raise Unavailable(f"{name} is absent; set QUEUEZOO_DATA to its folder")
    return DATA / name


def bank(**options):
    return data.read_log(real(BANK.name), **options)


def bank_months():
    return data.read_log(sorted(real("bank_1999").glob("*.txt.gz")))


def bank_day(**options):
    """9 February, in minutes from 07:00 to the last event."""
    log = bank(time_unit="min", **options).between("1999-02-09 07:00", "1999-02-10 00:00")
    return log.between(None, np.nextafter(log.end.max(), np.inf))


def day_priors():
    import pymc as pm

    rates = {"arrival_rate": 1, "service_rate": 3, "abandon_rate": 3, "switch_rate": 100}
    return {name: pm.Exponential.dist(rate) for name, rate in rates.items()}


@contextlib.contextmanager
def one_core():
    """Pin this process, and those it starts, where the system allows."""
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    if allowed:
        os.sched_setaffinity(0, {min(allowed)})
    try:
        yield
    finally:
        if allowed:
            os.sched_setaffinity(0, allowed)


def timed(function, *args, **options):
    start = time.perf_counter()
    result = function(*args, **options)
    return result, time.perf_counter() - start


def cpu_timed(function, *args, **options):
    """The result, and the processor seconds that it took, those of finished child processes included."""
    start = time.process_time() + sum(os.times()[2:4])
    result = function(*args, **options)
    return result, time.process_time() + sum(os.times()[2:4]) - start


def baseline_seconds():
    return min(cpu_timed(in_new_process, BASELINE)[1] for _ in range(2))


def best_time(function, *args, **options):
    return min(timed(function, *args, **options)[1] for _ in range(RUNS))


def least_ess(arrays):
    return min(float(az.ess(np.asarray(values, float))) for values in arrays)


def fit(model, **options):
    return models.fit(model, **{"random_seed": 1, "progressbar": False, "cores": 1} | options)


def our_speed(model, names=None, draws=25_000, runs=RUNS, **options):
    """The median over runs of the smallest bulk ESS a second, for the whole of ``fit``, warm-up included."""
    fit(model, draws=2, tune=2, chains=1)
    speeds = []
    for seed in range(runs):
        idata, seconds = timed(fit, model, draws=draws, random_seed=seed, log_likelihood=False, **options)
        found = label_free(idata)
        speeds.append(least_ess(found[name] for name in names or found) / seconds)
    return float(np.median(speeds))


def in_new_process(code, **environment):
    """Run ``code``, which sets the dictionary ``out``. Add the wall time, and the peak memory on Linux."""
    ending = (
        "\nimport json, os, re\nif os.path.exists('/proc/self/status'):"
        "\n    out['peak MB'] = int(re.search(r'VmHWM:\\s+(\\d+)', "
        "open('/proc/self/status').read())[1]) / 1000"
        "\nprint(json.dumps(out))"
    )
    command, folder = (
        [sys.executable, "-W", "ignore", "-c", "out = {}\n" + code + ending],
        Path(__file__).parent,
    )
    done, seconds = timed(
        subprocess.run, command, cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return json.loads(done.stdout.splitlines()[-1]) | {"wall": seconds}


def show(title, rows):
    """Print rows, each a dictionary, as a Markdown table."""

    def cell(value):
        if isinstance(value, float):
            return (
                ""
                if np.isnan(value)
                else f"{float(f'{value:.3g}'):,.0f}"
                if abs(value) >= 100
                else f"{value:.3g}"
            )
        return str(value)

    table = pd.DataFrame(rows, dtype=object)
    print(f"\n{title}\n")
    for line in (table.columns, ["---"] * table.shape[1], *table.to_numpy()):
        print(f"| {' | '.join(map(cell, line))} |", flush=True)
