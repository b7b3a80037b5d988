import numpy as np
import pytest

from queuezoo import data, diagnostics, models
from support import zoo


def failures(gaps, services, servers=None, true_servers=3):
    log = data.simulate(gaps, services, servers=true_servers, resolution=1)
    result = diagnostics.predictive_check(
        zoo.fit(models.gi_m_c(log.interarrival_times, log.service_times), draws=100, tune=200), servers
    )
    return set(result.table.index[~result.table["ok"]]), result


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize("name", zoo.BUILDERS)
def test_a_models_own_data_pass(name):
    result = diagnostics.predictive_check(zoo.fitted(name), zoo.SERVERS[name])
    assert result.ok and {"drift", "correlation"} <= set(result.table.index)


def test_drift_points_to_a_shorter_window_or_the_time_of_day_model(rng):
    failed, result = failures(rng.exponential(np.linspace(15, 80, 500)), rng.exponential(30, 500))
    assert "drift" in failed and all(
        word in str(result) for word in ("drifts", "shorter window", "time_of_day")
    )


def test_correlated_gaps(rng):
    assert failures(rng.exponential(np.tile([10, 60], 250)), rng.exponential(30, 500))[0] == {"correlation"}


def test_services_that_are_not_exponential(rng):
    assert failures(rng.exponential(30, 300), rng.gamma(3, 15, 300))[0] == {"shape of services"}


@pytest.mark.slow
def test_waits_with_the_wrong_number_of_servers(rng):
    gaps, services = rng.exponential(30, 500), rng.exponential(70, 500)
    assert failures(gaps, services, servers=6)[0] == {"waits"}
    assert "give servers=" in failures(gaps, services)[1].notes[-1]


@pytest.mark.slow
def test_gaps_and_counts_of_the_wrong_shape(rng):
    for model, check in (
        (models.geo_geo_c(rng.integers(4, 9, 200), rng.geometric(0.3, 200)), "shape of gaps"),
        (models.batch_geo_c(rng.negative_binomial(1, 0.2, 200), rng.geometric(0.3, 200)), "shape of counts"),
        (models.m_g_1(rng.choice([2, 9], 200) + rng.random(200)), "shape of gaps between departures"),
    ):
        assert not diagnostics.predictive_check(zoo.fit(model, draws=100)).table["ok"][check]


def test_too_few_regimes():
    result = diagnostics.predictive_check(zoo.fit(zoo.BUILDERS["modulated_erlang_a"](regimes=1), draws=100))
    assert not result.ok and "more regimes" in result.notes[0]


@pytest.mark.parametrize(
    ("known", "check"),
    [({"service_prob": 0.9}, "mean of services"), ({"arrival_rate": 30}, "mean of counts")],
)
def test_the_level_of_services_and_arrivals(known, check):
    result = diagnostics.predictive_check(zoo.fit(zoo.BUILDERS["batch_geo_c"](priors=known), draws=100))
    assert not result.table["ok"][check] and "no mean was given as a rate" in str(result)


def test_a_mean_typed_as_a_rate():
    idata = zoo.fit(zoo.BUILDERS["gi_m_c"](priors={"service_rate": 60}), draws=100, tune=100)
    assert not diagnostics.predictive_check(idata).table["ok"]["mean of services"]
