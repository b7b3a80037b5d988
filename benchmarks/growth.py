"""Time and memory as the data, or the number of servers, grow. Each cell is a new process."""

import numpy as np
from common import bank, best_time, fit, in_new_process, show, timed

from queuezoo import data, metrics, models


def _model(name, scale):
    rng = np.random.default_rng(1)
    if name.startswith("gi_m_c"):
        gaps = data.erlang_mixture(200 * scale, [0.6, 0.4], [12, 55], [1, 6], random_seed=rng)
        return models.gi_m_c(np.round(gaps) if "rounded" in name else gaps, rng.exponential(100, 200 * scale))
    if name == "modulated_erlang_a":
        rates = {"arrival_rate": [0.9, 2.1], "service_rate": [0.33, 0.36], "abandon_rate": [0.1, 0.25]}
        return models.modulated_erlang_a(
            data.simulate_modulated(
                1000 * scale, **rates, generator=[[-0.01, 0.01], [0.01, -0.01]], servers=6, random_seed=1
            )
        )
    if name == "m_g_1":
        return models.m_g_1(
            data.simulate(rng.exponential(7, 50 * scale), rng.uniform(4, 7, 50 * scale)).interdeparture_times
        )
    if name == "batch_geo_c":
        return models.batch_geo_c(rng.poisson(1.7, 336 * scale), rng.geometric(0.19, 565 * scale))
    gaps, services = rng.geometric(0.2, 500 * scale), rng.geometric(0.3, 500 * scale)
    if name == "geo_geo_c, ordered":
        return models.geo_geo_c(gaps, services, stable_with=1)
    cut = data.simulate(gaps, services).slots(1)
    return models.bernoulli_queue(cut.arrivals, cut.completions)


def fit_seconds(name, scale):
    fit(_model(name, 1), draws=2, tune=2)
    return timed(fit, _model(name, scale), log_likelihood=False)[1]


def metric_seconds(name, servers):
    load = servers * np.random.default_rng(1).normal(0.85, 0.03, 4000)

    def run(load):
        if name == "gi_m_c":
            queue = metrics.gi_m_c(
                weights=[0.6, 0.4],
                means=np.outer(1 / load, [0.5, 1.75]),
                shapes=[1, 60],
                service_rate=1,
                servers=servers,
            )
        elif name == "modulated_erlang_a":
            rates = {
                "arrival_rate": np.outer(load, [0.8, 1.2]),
                "service_rate": [1, 1],
                "abandon_rate": [0.5, 0.5],
            }
            queue = metrics.modulated_erlang_a(**rates, generator=[[-0.1, 0.1], [0.1, -0.1]], servers=servers)
        elif name == "geo_geo_c":
            queue = metrics.geo_geo_c(
                arrival_prob=load / servers / 2,
                service_prob=0.5 / servers,
                servers=servers,
                slot=0.5 / servers,
            )
        else:
            queue = metrics.batch_geo_c(arrival_rate=load / 20, service_prob=0.05, servers=servers, slot=0.05)
        metrics.summary(queue, within=0.1)

    run(load[:2])
    return best_time(run, load)


def _cells(function, name, sizes, label):
    runs = [
        in_new_process(f"import growth; out['s'] = growth.{function}({name!r}, {size})") for size in sizes
    ]
    return {
        label % size: f"{run['s']:.3g} s, {run.get('peak MB', np.nan):.0f} MB"
        for size, run in zip(sizes, runs)
    }


def with_data():
    usual = {
        "gi_m_c, exact": "200 gaps",
        "gi_m_c, rounded": "200 gaps",
        "modulated_erlang_a": "1,500 calls",
        "m_g_1": "50 customers",
    }
    usual |= {
        "geo_geo_c, ordered": "500 customers",
        "bernoulli_queue": "2,500 slots",
        "batch_geo_c": "336 slots",
    }
    show(
        "A default fit on one core",
        [
            {"model": name, "usual size": size} | _cells("fit_seconds", name, (1, 10, 100), "%d times")
            for name, size in usual.items()
        ],
    )


def with_servers():
    names = ("gi_m_c", "modulated_erlang_a", "geo_geo_c", "batch_geo_c")
    show(
        "A summary of 4,000 draws at 85% load",
        [{"model": name} | _cells("metric_seconds", name, (10, 100, 500), "%d servers") for name in names],
    )


def fortnight():
    bank()
    code = """from common import *
log = bank().between(None, %r)
model = models.modulated_erlang_a(log)
fit(model, draws=2, tune=2)
out |= {"calls": len(log), "default fit, s": timed(fit, model)[1]}
out["µs a sweep"] = timed(fit, model, draws=200, tune=0, chains=1, modulated={"sweeps": 100})[1] * 50"""
    runs = [{"days": days} | in_new_process(code % f"1999-02-{days + 1:02} 03:00") for days in (1, 14)]
    show(
        "The bank's days, K = 2, one core",
        [{name: value for name, value in run.items() if name != "wall"} for run in runs],
    )
