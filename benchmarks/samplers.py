"""Effective draws a second: against the peers, where mixing is hard, and move by move."""

import arviz as az
import numpy as np
import peers
from common import SERVICES, bank_day, day_priors, fit, one_core, our_speed, show, timed

from queuezoo import data, models

SCENARIOS = ("frequent", "intermediate", "rare")
THETA = ["service_min", "service_range", "arrival_rate"]


def _row(work, ours, peer, theirs, floor, aim):
    return {
        "work": work,
        "ours": ours,
        "peer": peer,
        "theirs": theirs,
        "ratio": ours / theirs,
        "floor": floor,
        "aim": aim,
    }


@one_core()
def against_peers():
    rows = []
    for name, floor, aim in zip(SCENARIOS, (50, 50, 1000), (500, 150, 10_000)):
        y = data.example(name)
        model = models.m_g_1(y, priors="paper")
        idata = fit(model)
        speeds = {"JAGS": peers.jags_m_g_1(y, idata), "PyMC Metropolis": peers.metropolis_m_g_1(y, idata)}
        best = max(speeds, key=speeds.get)
        rows.append(_row(f"M/G/1, {name}", our_speed(model, THETA), best, speeds[best], floor, aim))
    gaps = data.example("three_component")
    ours = our_speed(models.gi_m_c(gaps, SERVICES, priors="paper"), ["k", "mean_interarrival"])
    rows.append(_row("Mixture, k unknown", ours, "JAGS, told k", peers.jags_mixture(gaps), 5, 50))
    show("Smallest bulk ESS a second, one core", rows)


@one_core()
def against_nutpie():
    log, rows = bank_day(), []
    ours = our_speed(models.modulated_erlang_a(log, priors=day_priors()))
    for pairwise, label, floor, aim in (
        (False, "nutpie, forward filter", 100, 500),
        (True, "nutpie, pairwise products", "", 100),
    ):
        theirs, compiling = peers.nutpie_modulated(log, day_priors(), pairwise)
        rows.append(
            _row("Modulated, K = 2, bank day", ours, label, theirs, floor, aim)
            | {"their compile, s": compiling}
        )
    show("Smallest bulk ESS a second, one core", rows)


@one_core()
def hard_mixing():
    uniform = models.gi_m_c(data.example("uniform"), SERVICES, priors="paper")
    stocks = models.modulated_erlang_a(bank_day(where={"type": "NE"}), priors=day_priors())
    rows = [
        {"work": "k, on the uniform example", "ESS a second": our_speed(uniform, ["k"], 3000), "aim": 2800},
        {
            "work": "K = 2, on the bank's NE calls of 9 February",
            "ESS a second": our_speed(stocks, draws=3000),
            "aim": "1,000 to 2,000",
        },
    ]
    for name, rate, low, high in (
        ("frequent", 0.15, 8, 16),
        ("intermediate", 0.15, 4, 7),
        ("rare", 0.01, 1, 2),
    ):
        for size in (500, 5000):
            rng = np.random.default_rng(1)
            y = np.diff(
                data.simulate(rng.exponential(1 / rate, size), rng.uniform(low, high, size)).end, prepend=0
            )
            model = models.m_g_1(y, priors="paper")
            sweep = timed(fit, model, draws=100, tune=100, chains=1, m_g_1={"sweeps": 20})[1] / 4000
            speed = our_speed(model, THETA, 1000, runs=1, chains=2)
            rows.append(
                {
                    "work": f"M/G/1, {name}, {size:,} customers",
                    "ESS a second": speed,
                    "aim": "",
                    "µs a sweep": 1e6 * sweep,
                }
            )
    show("Where mixing is hard, one core", rows)


@one_core()
def five_schemes():
    """Table 5 of Shestopaloff and Neal: each scheme's ESS a second, over that of the basic scheme."""
    moves = ("shift", "range_scale", "rate_scale", "block", "stretch", "direct", "jump")
    schemes = {
        "basic": (),
        "+ shift": moves[:1],
        "+ range": moves[1:2],
        "+ rate": moves[2:3],
        "+ all three": moves[:3],
        "+ ours too": moves,
    }
    speeds = {}
    for name in SCENARIOS:
        model = models.m_g_1(data.example(name), priors="paper")
        for scheme, chosen in schemes.items():
            slow = (name == "frequent" and "rate_scale" not in chosen) or (name == "rare" and len(chosen) < 3)
            options = {move: move in chosen for move in moves} | {"sweeps": 500 if slow else 2}
            posterior = fit(model, draws=20_000, m_g_1=options).posterior
            seconds = (
                timed(fit, model, draws=100, tune=0, chains=1, m_g_1=options | {"sweeps": 2000})[1] / 200_000
            )
            for parameter in THETA:
                sweeps = posterior[parameter].size * options["sweeps"]
                speeds[name, parameter, scheme] = (
                    float(az.ess(posterior[parameter].values)) / sweeps / seconds
                )
    paper = {("frequent", "arrival_rate"): 179, ("rare", "service_min"): 58, ("rare", "service_range"): 61}
    rows = [
        {"data": name, "parameter": parameter}
        | {
            scheme: speeds[name, parameter, scheme] / speeds[name, parameter, "basic"]
            for scheme in list(schemes)[1:]
        }
        | {"paper, all three": paper.get((name, parameter), "")}
        for name in SCENARIOS
        for parameter in THETA
    ]
    show("Gain over the basic M/G/1 scheme, for equal time", rows)
