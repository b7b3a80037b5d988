"""Services that had not ended when the log closed, and the mixture as a part of other models."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from queuezoo import data, diagnostics, metrics, models
from queuezoo.models import erlang_mixture
from queuezoo.models.building import FINISHING, Builder, Finishing
from support import zoo
from support.checks import assert_mean


def stays(hours=8.0, seed=1):
    """25 arrivals an hour who stay for 2 hours on average, exported after ``hours``; and the whole log."""
    rng = np.random.default_rng(seed)
    arrival = np.sort(rng.uniform(0, hours, int(25 * hours)))
    end = arrival + rng.exponential(2, len(arrival))
    options = {"arrival": arrival, "start": arrival, "time_unit": "h"}
    cut = data.QueueLog(**options, end=np.where(end < hours, end, np.nan), window=(0, hours))
    return cut, data.QueueLog(**options, end=end)


@pytest.fixture(scope="module")
def cut_fit():
    return zoo.fit(models.gi_m_c(stays()[0]))


def test_stays_of_2_hours_exported_after_8(cut_fit):
    cut, whole = stays()
    assert cut.service_times.mean() < 1.6
    exposure = cut.service_times.sum() + cut.censored_service_times.sum()
    ended = len(cut.service_times)
    exact = stats.gamma(1 + ended, scale=1 / (exposure / ended + exposure))
    assert stats.kstest(cut_fit.posterior["service_rate"].values.ravel(), exact.cdf).pvalue > 0.001
    assert cut_fit.sample_stats["exact_service_rate"].all()
    assert exact.ppf(0.01) < 0.5 < exact.ppf(0.99)
    loads = [metrics.from_posterior(fit, 80).offered_load for fit in (cut_fit, zoo.fit(models.gi_m_c(whole)))]
    assert abs(loads[0].mean() - loads[1].mean()) < loads[0].std()


def test_the_log_and_its_arrays_make_the_same_model(cut_fit):
    cut, _ = stays()
    arrays = zoo.fit(
        models.gi_m_c(interarrival_times=cut.interarrival_times, service_times=cut.service_times)
    )
    assert arrays.posterior.to_dataset().equals(cut_fit.posterior.to_dataset())
    with pytest.raises(ValueError, match="a log and service_times too"):
        models.gi_m_c(cut, cut.service_times)
    with pytest.raises(TypeError, match="needs a QueueLog, or both"):
        models.gi_m_c(cut.interarrival_times)


def test_censored_terms_are_survival_probabilities_in_the_logp_too(cut_fit):
    cut, _ = stays()
    few = cut_fit.isel(draw=slice(3))
    law = stats.expon(scale=1 / few.posterior["service_rate"].values[..., None])
    exact = np.concatenate([law.logpdf(cut.service_times), law.logsf(cut.censored_service_times)], axis=-1)
    own = pm.compute_log_likelihood(
        few,
        model=models.gi_m_c(cut),
        var_names=["service_times"],
        extend_inferencedata=False,
        progressbar=False,
    )
    np.testing.assert_allclose(few.log_likelihood["service_times"], exact)
    np.testing.assert_allclose(own["service_times"], exact)


def test_simulated_services_are_cut_off_as_the_logs_were():
    cut, _ = stays()
    model = models.gi_m_c(cut, priors={"service_rate": 0.5})
    drawn = pm.draw(model["service_times"], 400, random_seed=1, mode="FAST_COMPILE")
    limits = model["service_times_limit"].get_value()
    np.testing.assert_allclose(np.sort(limits), np.sort(8 - cut.arrival))
    assert np.all(drawn <= limits)
    assert_mean((drawn == limits).mean(axis=1)[None], np.exp(-0.5 * limits).mean())


def test_predictive_checks_allow_for_the_censoring(cut_fit):
    table = diagnostics.predictive_check(cut_fit).table
    assert table["ok"].all() and table["upper"]["mean of services"] < 1.8


def two_mixtures(gaps, services, censored):
    names = [*erlang_mixture.prior_names(), *erlang_mixture.prior_names("service_")]
    build = Builder("two_mixtures", None, names)
    with build.model:
        erlang_mixture.add_erlang_mixture(build, "gaps", gaps, dim="gap")
        service = erlang_mixture.add_erlang_mixture(
            build, "services", services, dim="service", prefix="service_", censored=censored
        )
        pm.Deterministic("mean_service", service.mean)
        return build.finish(gaps, tick=service.tick)


@pytest.mark.slow
def test_two_mixtures_in_one_model_with_half_of_one_censored(monkeypatch):
    def pointwise(idata, record):
        return {"services": erlang_mixture.log_likelihood(idata, "services", record["tick"], "service_")}

    monkeypatch.setitem(FINISHING, "two_mixtures", Finishing(pointwise=pointwise))
    rng = np.random.default_rng(1)
    lengths = np.floor(
        data.erlang_mixture(600, [0.2, 0.8], [1, 50], [1, 4], random_seed=rng) + rng.random(600)
    )
    limits = rng.integers(1, 80, 600)
    ended = lengths < limits
    assert 0.4 < ended.mean() < 0.6 and (lengths == 0).any()
    model = two_mixtures(rng.exponential(3, 50), lengths[ended], limits[~ended].astype(float))
    idata = zoo.fit(model, draws=200, tune=200, chains=2)
    assert {"k_jump_rate", "service_k_jump_rate"} <= set(idata.sample_stats.data_vars)
    mean = idata.posterior["mean_service"]
    assert abs(mean.median() - 40.2) < 4 and lengths[ended].mean() < 28
    few = idata.isel(draw=slice(3))
    own = pm.compute_log_likelihood(
        few, model=model, var_names=["services"], extend_inferencedata=False, progressbar=False
    )
    np.testing.assert_allclose(few.log_likelihood["services"], own["services"], atol=1e-9)
