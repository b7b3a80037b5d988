"""The wait that a user feels, and the cost of metrics and of reading."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import (
    BANK,
    BASELINE,
    RUNS,
    SERVICES,
    bank,
    bank_day,
    baseline_seconds,
    best_time,
    cpu_timed,
    fit,
    in_new_process,
    one_core,
    show,
    timed,
)
from scipy import linalg, stats

from queuezoo import data, metrics, models

STAGES = """
import time
def lap(name, last=[time.perf_counter()]):
    out[name], last[0] = time.perf_counter() - last[0], time.perf_counter()
from queuezoo import data, metrics, models; lap("import")
log = data.read_log(%r).between("1999-02-09 10:00", "1999-02-09 12:00"); lap("read")
model = %s; lap("build")
models.fit(model, draws=2, tune=2, chains=1, progressbar=False); lap("compile or load")
idata = models.fit(model, random_seed=1, progressbar=False); lap("sample")
metrics.staffing(idata, %s, service_level=0.8, within=20); lap("staffing")
"""
WORK = {
    "gi_m_c": ("models.gi_m_c(log)", "range(5, 15)"),
    "gi_g_c": ("models.gi_g_c(log)", "range(5, 15)"),
    "modulated_erlang_a": ("models.modulated_erlang_a(log)", "range(5, 15)"),
    "m_g_1": ("models.m_g_1(data.example('intermediate'))", "[1]"),
    "batch_geo_c": ("models.batch_geo_c(log, slot=10)", "range(5, 15)"),
}


def file_to_staffing():
    bank()
    baseline, rows = min(in_new_process(BASELINE)["wall"] for _ in range(RUNS)), []
    for name, (model, servers) in WORK.items():
        with tempfile.TemporaryDirectory() as cache:
            runs = [
                in_new_process(STAGES % (str(BANK), model, servers), NUMBA_CACHE_DIR=cache)
                for _ in range(1 + RUNS)
            ]
        for label, run in (("cold", runs[0]), ("warm", min(runs[1:], key=lambda run: run["wall"]))):
            run.pop("peak MB", None)
            rows.append({"model": name, "cache": label} | run | {"over baseline": run["wall"] / baseline})
    show(f"Seconds from file to staffing table in a new process; the baseline takes {baseline:.1f}", rows)


def first_command():
    """``queuezoo fit`` with staffing, on two bank hours, with an empty cache and then a warm one."""
    bank()
    hours = ["--from", "1999-02-09 10:00", "--to", "1999-02-09 12:00"]
    target = ["--staff", "5-14", "--service-level", "0.8", "--within", "20", "--seed", "1", "--cores", "1"]
    rows = []
    for name in ("gi-m-c", "modulated-erlang-a"):
        words = ["fit", str(BANK), "--model", name, *hours, *target]
        code = f"from queuezoo.cli import main; assert main({words}) == 0"
        baseline = baseline_seconds()
        row = {"model": name, "baseline, s": baseline}
        with tempfile.TemporaryDirectory() as cache:
            for label in ("cold", "warm"):
                seconds = cpu_timed(in_new_process, code, NUMBA_CACHE_DIR=cache)[1]
                row |= {f"{label}, s": seconds, f"{label}, over baseline": seconds / baseline}
        rows.append(row)
    show("queuezoo fit with staffing, in processor seconds", rows)


def two_cores():
    hours, rows = bank().between("1999-02-09 10:00", "1999-02-09 12:00"), []
    for name, model in (
        ("gi_m_c, two bank hours", models.gi_m_c(hours)),
        ("modulated_erlang_a, K = 3, bank day", models.modulated_erlang_a(bank_day(), regimes=3)),
        ("m_g_1, rare", models.m_g_1(data.example("rare"))),
    ):
        for draws in (1000, 10_000):
            one, two = (
                best_time(fit, model, chains=2, draws=draws, cores=cores, log_likelihood=False)
                for cores in (1, 2)
            )
            rows.append(
                {
                    "work": name,
                    "draws": f"{draws:,}",
                    "one core, s": one,
                    "two cores, s": two,
                    "speed-up": one / two,
                }
            )
    show("Two chains", rows)


def _dense(rate, mu, servers):
    """Solve the truncated chain, cut where its geometric tail leaves an error of 1e-9 in the mean size."""
    z = 1 + np.geomspace(1e-4, 1, 400)
    ratio = z[np.argmax(rate * (z - 1) + servers * np.log(mu / z + 1 - mu) > 0) - 1]
    n = np.arange(servers + int(np.log(1e9 * 30 / np.log(ratio)) / np.log(ratio)) + 1)
    steps = [
        np.convolve(
            stats.binom.pmf(np.arange(busy + 1), busy, 1 - mu), stats.poisson.pmf(np.arange(20), rate)
        )
        for busy in range(servers + 1)
    ]
    system = np.zeros((len(n) + 20, len(n)))
    for size in n:
        system[max(size - servers, 0) : size + 20, size] = steps[min(size, servers)]
    system = system[: len(n)]
    system[n, n] -= system.sum(axis=0)  # a step past the cut stays where it is
    system[0] = 1
    return linalg.solve(system, n == 0, check_finite=False) @ n


@one_core()
def cost_of_metrics():
    model = models.gi_m_c(data.example("three_component"), SERVICES, priors="paper")
    idata, fitting = fit(model), best_time(fit, model)
    staffing = best_time(metrics.staffing, idata, range(1, 11), service_level=0.8, within=0.1)
    rows = [
        {
            "work": "Staffing 10 sizes on the three-component example",
            "s": staffing,
            "against": "its fit",
            "their s": fitting,
            "ratio": fitting / staffing,
            "floor": 1,
        }
    ]
    rng = np.random.default_rng(1)
    rate, mu = rng.gamma(568, 1 / 336, 4000), rng.beta(566, 2413, 4000)
    ours = best_time(lambda: metrics.batch_geo_c(arrival_rate=rate, service_prob=mu, servers=10).mean_size)
    sizes = metrics.batch_geo_c(arrival_rate=rate, service_prob=mu, servers=10).mean_size.values
    easy = np.flatnonzero(rate / mu < 9.9)  # the dense solve is spared the rest, which need gigabytes
    dense, seconds = timed(lambda: [_dense(rate[i], mu[i], 10) for i in easy])
    np.testing.assert_allclose(dense, sizes[easy], rtol=0, atol=1e-7)
    rows.append(
        {
            "work": "Batch queue, 10 servers",
            "s": ours,
            "against": f"dense solves of {len(easy):,} draws",
            "their s": seconds,
            "ratio": seconds / ours,
            "floor": 20,
        }
    )
    show("Metrics for 4,000 draws, one core", rows)


@one_core()
def reading():
    rows, rng = [], np.random.default_rng(1)
    forms = {
        "ISO": ("%Y-%m-%d %H:%M:%S", 1e6),
        "day first": ("%d/%m/%Y %H:%M:%S", 1e6),
        "numbers": (None, 1e6),
        "ISO, a tenth": ("%Y-%m-%d %H:%M:%S", 1e5),
    }
    for name, (pattern, size) in forms.items():
        log = data.simulate(
            rng.exponential(3, int(size)),
            rng.exponential(20, int(size)),
            servers=9,
            resolution=1 if pattern else 0.001,
        )
        frame = log.to_frame()[["arrival", "start", "end"]]
        frame = (
            frame.apply(lambda column: pd.Timestamp("2024-05-01") + pd.to_timedelta(column, "s"))
            if pattern
            else frame.round(3)
        )
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "log.csv"
            frame.to_csv(path, index=False, date_format=pattern)
            theirs = best_time(
                pd.read_csv, path, parse_dates=list(frame) if pattern else False, date_format=pattern
            )
            ours = best_time(data.read_log, path)
            memory = in_new_process(
                f"from queuezoo import data; assert len(data.read_log({str(path)!r})) == {size}"
            )
        rows.append(
            {
                "times": name,
                "rows": f"{size:,.0f}",
                "read_log, s": ours,
                "pandas, s": theirs,
                "ratio": ours / theirs,
                "peak MB": memory.get("peak MB", np.nan),
            }
        )
    show("Reading three columns of times, one core", rows)
