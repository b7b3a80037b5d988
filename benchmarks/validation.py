"""Checks that are too slow for the tests: calibration, error rates, and every day of the bank file."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pymc as pm
from common import DATA, bank, bank_day, day_priors, fit, show

from queuezoo import data, diagnostics, metrics, models
from queuezoo.custom_steps.gi_m_c import step as mixture

REPLICATES = 200
WEEKDAYS = (1, 2, 3, 4, 5, 7, 8, 9, 10, 11, 12, 14)  # the bank's week runs from Sunday to Friday


def _switching(rates, duration, seed=1):
    generator = (1 - len(rates) * np.eye(len(rates))) / 20
    shared = {
        "service_rate": [1.0] * len(rates),
        "abandon_rate": [0.5] * len(rates),
        "servers": 3,
        "resolution": 1 / 60,
    }
    return data.simulate_modulated(
        duration, arrival_rate=rates, generator=generator, random_seed=seed, **shared
    )


def _templates():
    rng = np.random.default_rng(1)
    gaps, services, slots = rng.exponential(25, 50), rng.exponential(60, 50), rng.geometric(0.3, 50)
    cut = data.simulate(slots + 1, slots[::-1]).slots(1)
    impatient = data.simulate(gaps, services, servers=2, patience=rng.exponential(60, 50), resolution=1)
    return {
        "time_of_day": models.time_of_day(data.simulate_weeks(1, calls_a_day=100), interval="2h"),
        "gi_g_c, rounded, with patience": models.gi_g_c(impatient),
        "gi_m_c, exact": models.gi_m_c(gaps, services),
        "gi_m_c, rounded": models.gi_m_c(np.round(gaps), services),
        "gi_m_c, k = 3": models.gi_m_c(gaps, services, components=3),
        "modulated_erlang_a, K = 2": models.modulated_erlang_a(_switching([1, 4], 40)),
        "modulated_erlang_a, K = 3": models.modulated_erlang_a(_switching([1, 4], 40), regimes=3),
        "m_g_1, uniform": models.m_g_1(data.example("intermediate"), priors="paper"),
        "m_g_1, lognormal": models.m_g_1(data.example("intermediate"), service="lognormal"),
        "geo_geo_c": models.geo_geo_c(slots, slots),
        "geo_geo_c, ordered": models.geo_geo_c(
            slots, slots, stable_with=3, priors={"ordered": pm.Dirichlet.dist([1, 0.5, 2])}
        ),
        "bernoulli_queue": models.bernoulli_queue(cut.arrivals, cut.completions),
        "batch_geo_c": models.batch_geo_c(slots - 1, slots),
    }


def _calibration_row(name, result):
    table = result.table
    return {
        "model": name,
        "quantities": len(table),
        "90% intervals cover": f"{table['coverage_90'].min():.3f} to {table['coverage_90'].max():.3f}",
        "least p": table[["p_location", "p_spread"]].min().min(),
        "limit": 0.005 / len(table),
        "calibrated": "yes" if result.ok else f"no: {', '.join(table.index[~table['ok']]) or result.verdict}",
    }


def calibration():
    rows = [
        _calibration_row(name, diagnostics.calibrate(model, REPLICATES, progressbar=False))
        for name, model in _templates().items()
    ]
    show(f"Simulation-based calibration, {REPLICATES} replicates", rows)


def broken_samplers():
    """Calibrate the mixture's sampler with a gross fault, and with a slight one."""
    honest, rows = mixture.pack_prior, []

    def ignores_the_prior_on_k(prob_k, *others):
        return honest(np.ones(len(prob_k)) / len(prob_k), *others)

    def draws_too_few_empty_components(prob_k, size, *others):
        prior = honest(prob_k, size, *others)
        weights = np.exp(prior.log_prob_k[:-1]) / (size + 1) ** np.arange(len(prob_k) + 1)
        return prior._replace(prob_k_given_used=weights * (prior.prob_k_given_used > 0))

    for fault in (ignores_the_prior_on_k, draws_too_few_empty_components):
        model = _templates()["gi_m_c, exact"]
        with mock.patch.object(mixture, "pack_prior", fault), ThreadPoolExecutor(1) as here:
            result = diagnostics.calibrate(model, REPLICATES, executor=here, progressbar=False)
        rows.append(_calibration_row(fault.__name__.replace("_", " "), result))
    show(f"Samplers broken on purpose, {REPLICATES} replicates", rows)


def _own_data(name, rng):
    """A model of data simulated from that kind of model, and its number of servers."""
    if name == "modulated_erlang_a":
        return models.modulated_erlang_a(_switching([1, 4], 120, rng)), 3
    if name == "m_g_1":
        return models.m_g_1(
            data.simulate(rng.exponential(7.5, 80), rng.uniform(4, 7, 80)).interdeparture_times
        ), 1
    if name == "geo_geo_c":
        cut = data.simulate(rng.geometric(0.2, 200), rng.geometric(0.3, 200)).slots(1)
        return models.geo_geo_c(cut.interarrival_slots, cut.service_slots), 1
    gaps = (
        rng.exponential(30, 250)
        if name == "batch_geo_c"
        else data.erlang_mixture(250, [0.6, 0.4], [12, 55], [1, 6], random_seed=rng)
    )
    log = data.simulate(gaps, rng.exponential(150, 250), servers=7, resolution=1)
    if name == "batch_geo_c":
        return models.batch_geo_c(log, slot=10), 7
    return models.gi_m_c(log), 7


def predictive_rates():
    rng, rows, count = np.random.default_rng(1), [], 100
    for name in ("gi_m_c", "modulated_erlang_a", "m_g_1", "geo_geo_c", "batch_geo_c"):
        built = [_own_data(name, rng) for _ in range(count)]
        fits = models.fit_many(
            {i: model for i, (model, _) in enumerate(built)},
            random_seed=1,
            progressbar=False,
            draws=200,
            chains=2,
            log_likelihood=False,
        )
        complaints = sum(
            not diagnostics.predictive_check(fits[i], built[i][1], random_seed=i, progressbar=False).ok
            for i in range(count)
        )
        rows.append(
            {"data": f"simulated from {name}", "counted": "any complaint", "logs": f"{complaints} of {count}"}
        )
    whole = bank()
    for label, hours in (("whole", ("06:00", "24:00")), ("10:00 to 12:00 of", ("10:00", "12:00"))):
        logs = [whole.between(*(f"1999-02-{day:02} {time}" for time in hours)) for day in WEEKDAYS]
        checks = [
            diagnostics.predictive_check(fit(models.gi_m_c(log), draws=200), progressbar=False)
            for log in logs
        ]
        rows.append(
            {
                "data": f"{label} bank weekdays, gi_m_c",
                "counted": "drift",
                "logs": f"{sum(not check.table['ok']['drift'] for check in checks)} of {len(logs)}",
            }
        )
    show("How often predictive_check complains", rows)


def bank_weekdays():
    whole, named = bank(), {}
    for day in WEEKDAYS:
        log, hours = (
            whole.between(*(f"1999-02-{day:02} {time}" for time in times))
            for times in (("06:00", "24:00"), ("10:00", "12:00"))
        )
        named["gi_m_c, 10:00 to 12:00", day] = models.gi_m_c(hours)
        named["gi_g_c, 10:00 to 12:00", day] = models.gi_g_c(hours)
        named["batch_geo_c, 10:00 to 12:00", day] = models.batch_geo_c(hours, slot=10)
        named |= {
            (f"modulated_erlang_a, K = {k}", day): models.modulated_erlang_a(log, regimes=k)
            for k in (1, 2, 3)
        }
    checks = {
        key: diagnostics.check(idata)
        for key, idata in models.fit_many(
            named, random_seed=1, progressbar=False, log_likelihood=False
        ).items()
    }
    rows = []
    for name in dict.fromkeys(name for name, _ in named):
        own = {day: checks[name, day] for day in WEEKDAYS}
        failed = "; ".join(f"{day} February: {check.verdict}" for day, check in own.items() if not check.ok)
        ess, r_hat = (
            min(check.table["ess_bulk"].min() for check in own.values()),
            max(check.table["r_hat"].max() for check in own.values()),
        )
        rows.append(
            {
                "model": name,
                "pass": f"{sum(map(bool, own.values()))} of {len(own)}",
                "least ESS": float(ess),
                "largest R-hat": f"{r_hat:.3f}",
                "failures": failed or "none",
            }
        )
    show("diagnostics.check on each bank weekday, with default settings", rows)


def known_answers():
    rows = []
    for label, where in (("all", None), ("NE", {"type": "NE"})):
        fits = {
            k: fit(
                models.modulated_erlang_a(bank_day(where=where), regimes=k, priors=day_priors()),
                draws=4000,
                cores=2,
                log_likelihood=False,
            )
            for k in (1, 2, 3, 4)
        }
        table = diagnostics.compare(fits, progressbar=False)
        means = {
            name: ", ".join(f"{mean:.3g}" for mean in fits[2].posterior[name].mean(["chain", "draw"]).values)
            for name in day_priors()
        }
        factors = {
            f"log Z({k}) - log Z(1)": f"{table['score'][k] - table['score'][1]:.2f} ± {table['error'][k]:.2f}"
            for k in (2, 3, 4)
        }
        rows.append({"calls": label} | means | factors)
    show("The bank's 9 February: posterior means a minute for K = 2, and log Bayes factors", rows)
    log = data.read_log(DATA / "canteen.csv", arrival="wk", start="wmd", end="wsd")
    truth = (1 / log.interarrival_times.mean() * 60, log.service_times.mean(), log.waiting_times[1:].mean())
    names = ("arrivals a minute", "mean service, s", "mean wait, s")
    rows = [{"source": "the hidden columns"} | {name: float(value) for name, value in zip(names, truth)}]
    for law in ("uniform", "lognormal"):
        idata = fit(models.m_g_1(log.interdeparture_times, service=law))
        draws = (
            60 * idata.posterior["arrival_rate"],
            idata.posterior["mean_service"],
            metrics.reconstruct(idata)["wait"].mean("customer"),
        )
        with warnings.catch_warnings(action="ignore"):
            evidence = diagnostics.log_evidence(idata, progressbar=False)
        cells = {
            name: "{:.3g} ({:.3g} to {:.3g})".format(*np.quantile(values, [0.5, 0.05, 0.95]))
            for name, values in zip(names, draws)
        }
        rows.append(
            {"source": f"end times, {law} service"}
            | cells
            | {
                "log evidence": f"{evidence.estimate:.2f} ± {evidence.error:.2f}",
                "check": diagnostics.check(idata).ok,
            }
        )
    show("The canteen: medians and 90% intervals", rows)
