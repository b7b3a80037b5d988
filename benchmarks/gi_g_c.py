"""The accuracy of the GI/G/c model's metrics, and how they differ from GI/M/c's."""

from unittest import mock

import numpy as np
from common import DATA, bank, fit, show

from queuezoo import data, diagnostics, metrics, models
from queuezoo.data.simulator import run_queue

TWO_HOURS = ("1999-02-09 10:00", "1999-02-09 12:00")
MIXTURES = [prefix + name for prefix in ("", "service_") for name in ("weights", "means", "shapes")]


def _weekday_mornings():
    """10:00 to 12:00, from Sunday 7 to Thursday 11 February: the bank's working week."""
    return bank().between("1999-02-07", "1999-02-12").between("10:00", "12:00")


def _main_metrics(queue):
    found = {
        "prob_wait": queue.prob_wait,
        "service_level": queue.service_level(20),
        "mean_wait": queue.mean_wait,
    }
    return found | ({"prob_abandon": queue.prob_abandon} if queue.can_abandon else {})


def noise():
    """Intervals from shared runs, beside those from long runs of each draw, on a tenth of the draws."""
    rows = []
    for name, log in (("two hours", bank().between(*TWO_HOURS)), ("five mornings", _weekday_mornings())):
        fits = {
            choice: fit(models.gi_g_c(log, patience=choice), log_likelihood=False) for choice in (True, False)
        }
        for patience, servers in ((True, 6), (True, 11), (False, 8)):
            idata = fits[patience]
            few = idata.posterior.isel(draw=slice(None, None, 10))
            parameters = {key: few[key] for key in MIXTURES}
            if patience:
                edges = idata.constant_data["patience_edges"].values
                parameters |= {"patience_hazard": few["patience_hazard"], "patience_edges": edges}
            shared = _main_metrics(metrics.from_posterior(idata, servers))
            alone = _main_metrics(
                metrics.gi_g_c(**parameters, servers=servers, customers=200_000_000, random_seed=1)
            )
            row = {"log": name, "patience": patience, "servers": servers}
            for key, reference in alone.items():
                ends = (values.quantile([0.05, 0.95]).values for values in (shared[key][:, ::10], reference))
                row[key] = f"{np.divide(*map(np.ptp, ends)):.3f}"
            rows.append(row)
    show("The width of a 90% interval, over that from 500,000 customers a draw", rows)


def saturation():
    """The simulation near saturation, beside the exact solution, for Poisson arrivals."""
    services = {
        "exponential": ([1], [1], [1]),
        "Erlang, shape 2": ([1], [1], [2]),
        "long-tailed, sd / mean 2.3": ([0.9, 0.1], [0.5, 5.5], [1, 1]),
    }
    rows = []
    for name, law in services.items():
        for servers in (2, 15, 500) if name == "exponential" else (2, 15):
            waiting, waits = [], []
            for slack in (0.04, 0.02, 0.005, 0.001, 1e-5):
                parameters = dict(zip(MIXTURES, ([1], [1 / (servers * (1 - slack))], [1], *law)))
                exact = metrics.gi_g_c(**parameters, servers=servers)
                with mock.patch("queuezoo.metrics._gi_g_c.queue.exact_parts", lambda *_: []):
                    simulated = metrics.gi_g_c(**parameters, servers=servers)
                assert exact.exact
                waiting.append(float(simulated.prob_wait - exact.prob_wait))
                waits.append(float(simulated.mean_wait / exact.mean_wait - 1))
            rows.append(
                {
                    "service": name,
                    "servers": servers,
                    "error in prob_wait": f"{min(waiting):+.4f} to {max(waiting):+.4f}",
                    "error in mean_wait": f"{min(waits):+.1%} to {max(waits):+.1%}",
                }
            )
    show("Loads from 0.96 to 0.99999 a server", rows)


def against_the_logs_own_values():
    """Predictive waiting probabilities from 3,000 customers, less those of resampling their values."""
    rows = []
    for name, spread in (
        ("regular, sd / mean 0.1", 0.1),
        ("lognormal, sigma 1", 1),
        ("lognormal, sigma 1.5", 1.5),
    ):
        for servers, load in ((1, 0.7), (5, 4)):
            rng = np.random.default_rng(1)
            services = rng.lognormal(4, spread, 3000)
            gaps = rng.exponential(services.mean() / load, 3000)
            log = data.simulate(gaps, services, servers=servers, resolution=1)
            idata = fit(models.gi_g_c(log), chains=2, draws=500, log_likelihood=False)
            t = services.mean() * np.array([0, 0.2, 1, 3])
            predicted = metrics.from_posterior(idata, servers).wait_cdf(t).mean(["chain", "draw"]).values
            arrival = np.cumsum(rng.choice(gaps, 5_000_000))
            waits = run_queue(arrival, rng.choice(services, len(arrival)), servers).start - arrival
            largest = np.abs(predicted - (waits[:, None] <= t).mean(axis=0)).max()
            rows.append(
                {"service": name, "servers": servers, "load": load, "largest difference": float(largest)}
            )
    show("P(wait <= t), at 0, 0.2, 1 and 3 mean services", rows)


def against_exponential_service():
    """What the shape of services, and patience, change on real logs."""
    mornings = _weekday_mornings()
    canteen = data.read_log(DATA / "canteen.csv", arrival="wk", start="wmd", end="wsd")
    grill = [data.read_log(DATA / f"grill_{part}.csv") for part in ("arrivals", "services")]
    rows = []
    for name, arguments, servers, sizes in (
        ("bank", [mornings], 8, range(7, 12)),
        ("canteen", [canteen], 1, range(1, 4)),
        ("grill", [grill[0].interarrival_times, grill[1].service_times], 3, range(3, 8)),
    ):
        built = {"gi_m_c": models.gi_m_c(*arguments), "gi_g_c": models.gi_g_c(*arguments)}
        if name == "bank":
            built["gi_g_c, patience=False"] = models.gi_g_c(mornings, patience=False)
        for label, model in built.items():
            idata = fit(model, log_likelihood=False)
            queue = metrics.from_posterior(idata, servers)
            checks = diagnostics.predictive_check(idata, progressbar=False).table
            rows.append(
                {
                    "log": name,
                    "model": label,
                    "converged": diagnostics.check(idata).ok,
                    "p of the services' shape": checks["p_value"]["shape of services"],
                    "servers": servers,
                    "prob_wait": float(queue.prob_wait.mean()),
                    "median of mean_wait, s": float(queue.mean_wait.median()),
                    "served in 20 s": float(queue.service_level(20).mean()),
                    "servers for 80%": metrics.staffing(idata, sizes, service_level=0.8, within=20).attrs[
                        "best"
                    ],
                }
            )
    show("GI/G/c beside GI/M/c", rows)
