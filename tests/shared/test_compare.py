import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

from queuezoo import data, diagnostics, metrics, models
from queuezoo.custom_steps.m_g_1.filter import log_likelihood
from queuezoo.custom_steps.modulated_erlang_a.filter import one_step_ahead
from queuezoo.diagnostics.families.modulated_erlang_a.regimes import events_in
from support import zoo


def assert_evidence(idata, log_likelihoods):
    """The estimate agrees with the plain average of the likelihood over draws from the prior."""
    evidence, top = diagnostics.log_evidence(idata), np.max(log_likelihoods)
    ratios = np.exp(log_likelihoods - top)
    error = np.hypot(evidence.error, stats.sem(ratios) / ratios.mean())
    assert error < 0.05 and abs(evidence.estimate - top - np.log(ratios.mean())) < 4 * error


@pytest.mark.slow
@pytest.mark.parametrize(("size", "uneven"), [(1, 0), (2, 0), (2, 1), (3, 0), (3, 1)])
def test_modulated_evidence_against_averaging_over_the_prior(size, uneven):
    shape = 3 + uneven * np.arange(size)
    scales = {"arrival_rate": 1.0, "service_rate": 3.0, "abandon_rate": 5.0, "switch_rate": 6.0}
    priors = {name: pm.Gamma.dist(shape, rate) for name, rate in scales.items()} | {
        "transition": pm.Dirichlet.dist([2.0, 2.0 + uneven])
    }
    idata = zoo.fit(
        models.modulated_erlang_a(
            zoo.switching((0.5, 6), duration=7, stay=3, seed=2), regimes=size, priors=priors
        )
    )
    rng, events, count = np.random.default_rng(1), events_in(idata), 40_000
    rates = rng.gamma(shape, 1 / np.array(list(scales.values()))[:, None], (count, 4, size))
    transitions = np.tile(1 - np.eye(size), (count, 1, 1))
    if size == 3:
        transitions[transitions > 0] = rng.dirichlet([2, 2 + uneven], 3 * count).ravel()
    assert_evidence(
        idata,
        np.array([one_step_ahead(events, r, r[3][:, None] * p).sum() for r, p in zip(rates, transitions)]),
    )
    assert (diagnostics.log_evidence(idata).error == 0) == (size == 1)


@pytest.mark.slow
def test_m_g_1_evidence_against_averaging_over_the_prior():
    y, rng = data.example("intermediate")[:8], np.random.default_rng(1)
    thetas = rng.random((60_000, 3)) * [10, 10, 1 / 3]
    assert_evidence(
        zoo.fit(models.m_g_1(y, priors="paper")),
        np.array([log_likelihood(y, *theta, False) for theta in thetas]),
    )


@pytest.mark.slow
@pytest.mark.parametrize("rates", [(3.0,), (1.0, 4.0), (0.5, 2.5, 8.0)])
def test_the_true_number_of_regimes_ranks_first(rates):
    log = zoo.switching(rates, duration=400)
    table = diagnostics.compare(
        {
            k: zoo.fit(models.modulated_erlang_a(log, regimes=k), draws=250, log_likelihood=False)
            for k in (1, 2, 3, 4)
        }
    )
    assert table.index[0] == len(rates) and table["weight"].sum() == pytest.approx(1)
    assert table["method"].str.startswith("evidence").all() and table["score"].is_monotonic_decreasing


def test_a_vague_prior_is_warned_of():
    with pytest.warns(UserWarning, match="arbitrary"):
        diagnostics.log_evidence(
            zoo.fit(zoo.BUILDERS["modulated_erlang_a"](regimes=1, priors="paper"), draws=10)
        )


@pytest.mark.slow
def test_loo_prefers_the_mixture_that_made_the_data():
    fits = {
        k: zoo.fit(
            models.gi_m_c(data.example("three_component"), np.linspace(0.1, 2, 40), components=k), draws=400
        )
        for k in (1, 3)
    }
    table = diagnostics.compare(fits)
    assert table.index.tolist() == [3, 1] and set(table["method"]) == {"LOO"} and table["weight"][3] > 0.9
    assert -table["difference"][1] > 4 * table["difference_error"][1]
    by_parts = sum(az.loo(fits[3], var_name=name).elpd for name in ("interarrival_times", "service_times"))
    assert table["score"][3] == pytest.approx(by_parts, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("law", ["uniform", "lognormal"])
def test_the_true_service_law_ranks_first(law):
    rng = np.random.default_rng(1)
    log = data.simulate(
        rng.exponential(7, 200), rng.uniform(3, 8, 200) if law == "uniform" else rng.lognormal(1.6, 0.4, 200)
    )
    fits = {
        name: zoo.fit(models.m_g_1(log.interdeparture_times, service=name), draws=300)
        for name in ("uniform", "lognormal")
    }
    assert diagnostics.compare(fits).index[0] == law


def test_fits_that_cannot_be_compared_are_refused():
    def gaps(values, **options):
        return zoo.fit(models.gi_m_c(values, [1, 2], **options), draws=10, tune=10)

    for one, other, reason in (
        (zoo.fitted("gi_m_c"), zoo.fitted("batch_geo_c"), "likelihoods of different things"),
        (gaps([1, 2, 4]), gaps([1, 2, 5]), "different data"),
        (gaps([1, 2, 4]), gaps([1, 2, 4], resolution=0), "different resolution"),
    ):
        with pytest.raises(ValueError, match=reason):
            diagnostics.compare({"a": one, "b": other})


def test_predictions_of_different_models_stand_side_by_side():
    fits = {name: zoo.fitted(name) for name in ("gi_m_c", "batch_geo_c")}
    table = diagnostics.compare_predictions(fits, 3, within=20, service_level=0.8)
    assert list(table) == list(fits) and table.loc["utilization"].std() < 0.02
    for name, idata in fits.items():
        assert (
            table[name]["best_servers"] == metrics.staffing(idata, within=20, service_level=0.8).attrs["best"]
        )
    with pytest.raises(ValueError, match="different time units"):
        diagnostics.compare_predictions(fits | {"other": zoo.fitted("modulated_erlang_a")}, 3)
