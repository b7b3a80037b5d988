import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

from queuezoo import data, diagnostics, metrics, models
from queuezoo.custom_steps import ErlangMixtureStep
from queuezoo.custom_steps.gi_m_c.kernel import Move
from queuezoo.custom_steps.gi_m_c.step import Switches
from queuezoo.models.records import records_of
from support import zoo
from support.checks import REFERENCE, assert_mean, assert_same_mean

SERVICES = [0.6, 1.9, 0.3, 1.2]
PAPERS_SAMPLER = {"birth_rate": 2} | dict.fromkeys(Switches._fields, False)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, PAPERS_SAMPLER], ids=["default", "the papers' sampler"])
def test_k_matches_the_exact_posterior(options):
    case = REFERENCE["mixture_size_posterior"]
    model = models.gi_m_c(
        case["interarrival_times"], SERVICES, priors=case["priors"], resolution=case["resolution"]
    )
    k = zoo.fit(model, draws=5000, erlang_mixture=options).posterior["k"].values
    for value, probability in enumerate(case["expected"]["prob_k_from_1"][:8], 1):
        assert_mean(k == value, probability)


@pytest.mark.parametrize(
    ("name", "true_sizes"),
    [
        ("exponential", [0.666, 0.222, 0.074]),
        ("three_component", [0.909, 0.083, 0.007]),
        ("uniform", [0.791, 0.165, 0.034]),
    ],
)
def test_examples_of_the_2001_paper(name, true_sizes):
    priors = {"means": pm.InverseGamma.dist(1, 1), "service_rate": 1.0}
    idata = zoo.fit(models.gi_m_c(data.example(name), SERVICES, priors=priors))
    shares = np.bincount(idata.posterior["k"].values.ravel(), minlength=11) / 4000
    if name == "uniform":
        assert shares[1] == 0 and shares.max() < 0.6 and np.sum(shares > 0.05) >= 3
    else:
        assert shares[1 if name == "exponential" else 3] > 0.8
    assert (metrics.arrival_family(idata)["exponential"] > 0.8) == (name == "exponential")
    sizes = metrics.from_posterior(idata, 1).size_pmf(range(3), at_arrival=True)
    assert np.all(
        np.abs(sizes.mean(["chain", "draw"]) - true_sizes) < 3 * sizes.std(["chain", "draw"]) + 0.001
    )
    assert diagnostics.check(idata).ok


@pytest.mark.slow
def test_seconds_and_hours_give_the_same_answer():
    log = zoo.calls()
    seconds, hours = (
        zoo.fit(models.gi_m_c(log.interarrival_times / unit, log.service_times / unit)).posterior
        for unit in (1, 3600)
    )
    assert_same_mean(seconds["k"], hours["k"])
    assert_same_mean(seconds["offered_load"], hours["offered_load"])
    assert_same_mean(seconds["mean_interarrival"], 3600 * hours["mean_interarrival"])


@pytest.mark.slow
def test_rounding_barely_moves_k():
    gaps = np.random.default_rng(1).exponential(25, 280)
    assert (np.round(gaps) == 0).any()
    exact, rounded = (
        zoo.fit(models.gi_m_c(x, SERVICES), erlang_mixture={"sweeps": 5}).posterior["k"].values
        for x in (gaps, np.round(gaps))
    )
    assert abs(np.mean(exact == 1) - np.mean(rounded == 1)) < 0.05
    assert az.ess(rounded) > 0.6 * az.ess(exact)


def test_a_clock_coarser_than_the_gaps_still_gives_their_mean():
    arrivals = np.floor(np.random.default_rng(1).exponential(0.4, 50_000).cumsum())
    idata = zoo.fit(models.gi_m_c(np.diff(arrivals), SERVICES, components=1))
    assert_mean(idata.posterior["mean_interarrival"], np.diff(arrivals).mean(), slack=0.004)
    assert diagnostics.check(idata).ok


def test_fixed_k_finds_all_three_components_in_order():
    idata = zoo.fit(models.gi_m_c(data.example("three_component"), SERVICES, components=3))
    assert np.abs(idata.posterior["means"].mean("draw") - [1.5, 2.5, 3.5]).max() < 0.1
    assert diagnostics.check(idata).ok


@pytest.mark.slow
def test_leaps_from_a_learnt_library_change_the_mixing_and_not_the_posterior():
    rng = np.random.default_rng(1)
    model = models.gi_m_c(
        np.round(data.erlang_mixture(200, [0.6, 0.4], [12, 55], [1, 6], random_seed=rng)), SERVICES
    )
    leaping, plain = (
        zoo.fit(model, chains=2, erlang_mixture={"leap": leap, "sweeps": 15}).posterior["k"].values
        for leap in (True, False)
    )
    assert_same_mean(leaping, plain)
    assert az.ess(leaping) > 2 * az.ess(plain)


@pytest.mark.slow
def test_a_large_sample_is_pooled_and_keeps_its_exact_posterior():
    gaps = np.random.default_rng(1).gamma(3, 2, 20_000)
    model = models.gi_m_c(gaps, SERVICES, components=1)
    assert len(ErlangMixtureStep(model=model).sampler.working.lengths) < 1000
    posterior = zoo.fit(model, draws=400, tune=50, chains=2).posterior
    exact = stats.invgamma(1.1 + 3 * len(gaps), scale=0.1 * gaps.mean() + 3 * gaps.sum())
    assert np.all(posterior["shapes"] == 3)
    assert stats.kstest(posterior["means"].values.ravel(), exact.cdf).pvalue > 0.001


@pytest.mark.slow
def test_every_chain_finds_the_best_components_when_there_is_no_room_for_them_all():
    weights, means = [0.55, 0.2, 0.1, 0.06, 0.05, 0.04], [30, 1, 9, 3, 20, 50]
    gaps = data.erlang_mixture(3000, weights, means, [1, 300, 300, 300, 300, 300], random_seed=1)
    model = models.gi_m_c(gaps, SERVICES, max_components=4)
    found = zoo.fit(model, draws=20, tune=20, chains=6).posterior["means"].mean("draw")
    np.testing.assert_allclose(found[:, :3], [[1, 3, 9]] * 6, rtol=0.03)


def test_a_large_long_tailed_sample_gets_sweeps_in_proportion():
    gaps = np.round(np.random.default_rng(1).lognormal(4, 1.2, 6000))
    idata = zoo.fit(models.gi_m_c(gaps, SERVICES), draws=5, tune=5, chains=1)
    assert idata.sample_stats["mixture_sweeps"].min() >= 15


def test_the_papers_sampler_has_only_their_moves():
    sampler = ErlangMixtureStep(model=models.gi_m_c([1.5, 2.25], SERVICES), **PAPERS_SAMPLER).sampler
    assert sampler.moves.tolist() == [Move.BIRTH_DEATH, Move.GIBBS]
    assert (sampler.births.rate, sampler.births.informed_share) == (2, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"leaps": False}, "leaps= is not an option"),
        ({"swap": "no"}, "True or False"),
        ({"birth_rate": 0}, "birth_rate=0"),
    ],
)
def test_bad_options_of_the_step(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ErlangMixtureStep(model=models.gi_m_c([1.5, 2.25], SERVICES), **options)


def test_resolution_may_be_a_timedelta():
    gaps, services = pd.to_timedelta([60, 0, 180], "s"), pd.to_timedelta([30, 45], "s")
    model = models.gi_m_c(gaps, services, resolution=np.timedelta64(30, "s"))
    assert records_of(model)[""]["resolution"] == 30
    with pytest.raises(ValueError, match="unit of the times is not known"):
        models.gi_m_c([60, 0, 180], SERVICES, resolution=np.timedelta64(30, "s"))


@pytest.mark.slow
def test_service_rate_is_conjugate():
    rate = zoo.fit(
        models.gi_m_c([1.5, 2.25], SERVICES, priors={"service_rate": pm.Gamma.dist(2, 3)})
    ).posterior["service_rate"]
    assert stats.kstest(rate.values.ravel(), stats.gamma(6, scale=1 / 7).cdf).pvalue > 0.001


@pytest.mark.slow
def test_another_prior_on_the_service_rate_goes_to_nuts():
    idata = zoo.fit(
        models.gi_m_c([1.5, 2.25], SERVICES, priors={"service_rate": pm.LogNormal.dist(1, 0.4)}), chains=2
    )
    assert {"diverging", "k_jump_rate"} <= set(idata.sample_stats.data_vars)
    grid = np.linspace(0.01, 12, 4000)
    density = stats.lognorm(0.4, scale=np.e).pdf(grid) * grid**4 * np.exp(-4 * grid)
    assert_mean(idata.posterior["service_rate"], np.average(grid, weights=density))


def test_a_prior_that_the_step_cannot_use_is_refused_by_name():
    with pytest.raises(ValueError, match="'means'.*inverse gamma"):
        zoo.fit(models.gi_m_c([1.5, 2.25], SERVICES, priors={"means": pm.LogNormal.dist(0, 1)}))


def test_priors_on_k_and_weights():
    priors = {"k": pm.DiscreteUniform.dist(2, 3), "weights": pm.Dirichlet.dist([400, 400])}
    posterior = zoo.fit(models.gi_m_c([1.5, 2.25], SERVICES, priors=priors), draws=200).posterior
    assert set(np.unique(posterior["k"])) == {2, 3}
    assert np.abs(posterior["weights"][..., 0] - 1 / posterior["k"]).max() < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("resolution", [0, 0.5])
def test_log_likelihood_is_the_models_own_and_loo_works(resolution):
    model = models.gi_m_c([0.5, 3, 1.5, 1.5, 7, 2, 0.5, 4], SERVICES, resolution=resolution)
    idata = zoo.fit(model, draws=200)
    own = pm.compute_log_likelihood(idata, model=model, extend_inferencedata=False, progressbar=False)
    for name in ("interarrival_times", "service_times"):
        np.testing.assert_allclose(idata.log_likelihood[name], own[name], atol=1e-9)
    assert np.isfinite(az.loo(idata, var_name="interarrival_times").elpd)


@pytest.mark.slow
def test_predictive_gaps_with_the_default_backend_have_the_predictive_density():
    model = zoo.BUILDERS["gi_m_c"]()
    idata = zoo.fit(model, draws=100)
    gaps = pm.sample_posterior_predictive(
        idata, model=model, random_seed=1, progressbar=False
    ).posterior_predictive["interarrival_times"]
    density = metrics.gap_density(idata, np.linspace(0, 20.5, 400)).integrate("t")
    assert_mean((gaps <= 20).mean("gap") - density, 0)


def test_lists_series_and_timedeltas():
    gaps, services = (
        pd.Series(pd.to_timedelta([1, 2.5, 4], "min")),
        list(pd.to_timedelta([30, 45], "s").to_pytimedelta()),
    )
    idata = zoo.fit(models.gi_m_c(gaps, services), draws=10, tune=10)
    assert idata.observed_data["interarrival_times"].values.tolist() == [60, 150, 240]
    assert metrics.summary(idata, 2)["unit"]["mean_wait"] == "s"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"interarrival_times": []}, "interarrival_times is empty"),
        ({"interarrival_times": [3.5]}, r"interarrival_times has a single observation \(\[3.5\]"),
        ({"interarrival_times": [1, -2]}, r"interarrival_times\[1\] is -2"),
        ({"service_times": [1, 2, np.nan]}, r"service_times\[2\] is nan"),
        ({"service_times": [np.inf, 2]}, r"service_times\[0\] is inf"),
        ({"service_times": [0, 0]}, "service_times is 0 throughout"),
        ({"service_times": ["a", "b"]}, "service_times must hold numbers"),
        ({"interarrival_times": [0, 2], "resolution": 0}, r"interarrival_times\[0\] is 0.*resolution"),
        ({"resolution": 5}, "not a multiple of resolution=5"),
        ({"components": 0}, "components=0"),
        ({"components": 31}, "from 1 to 30"),
        ({"priors": "flat"}, "priors='flat'"),
        ({"priors": {"rate": 1}}, "priors names 'rate'"),
        ({"priors": {"service_rate": "fast"}}, "Give a distribution"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        models.gi_m_c(**{"interarrival_times": [1, 2], "service_times": [1, 2]} | arguments)
