import numpy as np
import pymc as pm
import pytest
from scipy import stats

from queuezoo import data, diagnostics, metrics, models
from queuezoo.diagnostics.convergence import label_free
from support import zoo
from support.checks import assert_mean, assert_same_mean

NAN = np.nan


def test_one_regime_has_the_exact_posterior_on_an_awkward_log():
    """Someone there at the opening, ties, a zero service, and two still there at the close."""
    log = data.QueueLog(
        arrival=[0, 3, 3, 4, 6, 7], start=[1, 3, NAN, 6, 8, NAN], end=[4, 3, 5, 7, NAN, NAN], window=(2, 10)
    )
    priors = dict.fromkeys(("arrival_rate", "service_rate", "abandon_rate"), pm.Gamma.dist(2, 1))
    posterior = zoo.fit(models.modulated_erlang_a(log, regimes=1, priors=priors)).posterior
    for name, count, exposure in (("arrival_rate", 5, 8), ("service_rate", 3, 5), ("abandon_rate", 1, 9)):
        assert (
            stats.kstest(
                posterior[name].values.ravel(), stats.gamma(2 + count, scale=1 / (1 + exposure)).cdf
            ).pvalue
            > 0.001
        )


def test_closed_hours_are_no_exposure():
    log = data.QueueLog(
        arrival=[1, 2, 101, 103], start=[1, 2, 101, 103], end=[2, 3, 102, 104], window=[(0, 5), (100, 105)]
    )
    model = models.modulated_erlang_a(log, regimes=1, priors={"arrival_rate": pm.Gamma.dist(1, 1)})
    assert_mean(zoo.fit(model).posterior["arrival_rate"][..., 0], 5 / 11)


@pytest.mark.slow
def test_agrees_with_nuts_on_the_same_density():
    priors = {
        name: pm.Gamma.dist(4, rate)
        for name, rate in (("service_rate", 4), ("abandon_rate", 8), ("switch_rate", 20))
    }
    priors["arrival_rate"] = pm.Gamma.dist([6, 12], [6, 3])
    model = models.modulated_erlang_a(zoo.switching(duration=8, stay=4), priors=priors)
    ours = zoo.fit(model).posterior
    nuts = zoo.fit(model, step=pm.NUTS(model=model), chains=2, tune=400, draws=700).posterior
    for name in priors:
        for regime in range(2):
            assert_same_mean(ours[name][..., regime], nuts[name][..., regime])


@pytest.mark.slow
def test_a_rate_with_another_prior_goes_to_nuts_beside_the_step():
    log = zoo.switching(duration=8, stay=4)
    gamma, weibull = pm.Gamma.dist(1, 2), pm.Weibull.dist(1, 0.5)  # one distribution under two names
    ours = label_free(zoo.fit(models.modulated_erlang_a(log, priors={"service_rate": gamma})))
    mixed = zoo.fit(
        models.modulated_erlang_a(log, priors={"service_rate": weibull}), chains=2, tune=400, draws=700
    )
    assert {"diverging", "switches"} <= set(mixed.sample_stats.data_vars)
    for name, draws in label_free(mixed).items():
        assert_same_mean(np.log(draws), np.log(ours[name]))
    with pytest.raises(ValueError, match="The evidence.*'service_rate'"):
        diagnostics.log_evidence(mixed)


@pytest.mark.slow
@pytest.mark.parametrize("regimes", [3, 6])
def test_regimes_come_back_in_order_with_the_same_likelihood(regimes):
    model = models.modulated_erlang_a(zoo.switching(duration=30), regimes=regimes)
    idata = zoo.fit(model, draws=30, tune=30)
    assert (idata.posterior["arrival_rate"].diff("regime") >= 0).all()
    np.testing.assert_allclose(idata.posterior["transition"].sum("next_regime"), 1)
    plain = pm.sample(
        30,
        tune=30,
        chains=4,
        cores=1,
        model=model,
        random_seed=1,
        quiet=True,
        compute_convergence_checks=False,
    )
    options = {
        "model": model,
        "extend_inferencedata": False,
        "progressbar": False,
        "compile_kwargs": {"mode": "FAST_COMPILE"},
    }
    for draws in (plain, idata):
        np.testing.assert_allclose(
            pm.compute_log_likelihood(draws, **options)["events"], idata.log_likelihood["events"], atol=1e-9
        )


def test_the_unit_does_not_matter():
    log = zoo.switching()
    seconds = data.QueueLog(60 * log.arrival, 60 * log.start, 60 * log.end, window=60 * log.periods)
    in_seconds = label_free(zoo.fit(models.modulated_erlang_a(seconds)))
    for name, draws in label_free(zoo.fitted("modulated_erlang_a")).items():
        assert_same_mean(draws, 60 * in_seconds[name])


@pytest.mark.slow
@pytest.mark.parametrize("priors", [None, "paper"])
@pytest.mark.filterwarnings("ignore:.*count as unstable")
def test_a_log_with_no_abandonment(priors):
    idata = zoo.fit(
        models.modulated_erlang_a(zoo.calls(), priors=priors), draws=100, tune=100, modulated={"sweeps": 8}
    )
    assert all(np.isfinite(values).all() for values in idata.posterior.data_vars.values())
    assert metrics.summary(idata, 4)["median"]["prob_abandon"] < 0.02


def test_bad_input():
    with pytest.raises(ValueError, match="regimes=0"):
        models.modulated_erlang_a(zoo.calls(), regimes=0)
    with pytest.raises(ValueError, match="from 1 to 8"):
        models.modulated_erlang_a(zoo.calls(), regimes=50)
    with pytest.raises(ValueError, match="needs the start times"):
        models.modulated_erlang_a(data.QueueLog(arrival=[1, 2]))
    with pytest.raises(TypeError, match="QueueLog"):
        models.modulated_erlang_a([1, 2])
    with pytest.raises(ValueError, match="shape"):
        models.modulated_erlang_a(zoo.calls(), priors={"arrival_rate": pm.Gamma.dist([1, 2, 3], 1)})


@pytest.mark.slow
@pytest.mark.parametrize("regimes", [2, 3])
def test_the_model_s_gradient_matches_finite_differences(regimes):
    model = models.modulated_erlang_a(zoo.switching(duration=6, stay=3), regimes=regimes)
    logp = model.compile_logp(mode="FAST_COMPILE")
    rng = np.random.default_rng(1)
    point = {name: value + rng.normal(0, 0.5, value.shape) for name, value in model.initial_point().items()}
    direction = {name: rng.normal(size=value.shape) for name, value in point.items()}
    ahead, behind = (
        logp({name: point[name] + step * direction[name] for name in point}) for step in (1e-6, -1e-6)
    )
    gradient = model.compile_dlogp(mode="FAST_COMPILE")(point)
    along = np.concatenate([direction[var.name].ravel() for var in model.value_vars])
    assert gradient @ along == pytest.approx((ahead - behind) / 2e-6, rel=1e-6)
