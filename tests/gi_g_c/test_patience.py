"""The censored duration of any shape, which several models share."""

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, stats

from queuezoo.custom_steps.patience.step import HazardStep
from queuezoo.metrics.patience import Hazard
from queuezoo.models.building import Builder
from queuezoo.models.patience import add_hazard, hazard_pointwise

LAW = Hazard(np.array([0.0, 5.0, 30.0]), np.array([0.05, 0.0, 0.02]))


def built(durations, ended, priors=None, **options):
    build = Builder("patience", priors, ["patience_hazard"])
    add_hazard(build, durations, ended, **options)
    return build.model


def posterior(model, draws=2000):
    step = HazardStep(model=model, rng=1)
    (values,) = step.advance(draws).values.values()
    return Hazard(model["patience_edges"].get_value(), values)


def censored(patience, seed=0, tick=0.0):
    """Waits and abandonments, when a third of the customers are served at once."""
    rng = np.random.default_rng(seed)
    offered = rng.exponential(60, len(patience)) * (rng.random(len(patience)) > 1 / 3)
    waits = np.minimum(patience, offered)
    if tick:
        waits = np.floor(waits / tick + rng.random(len(waits))) * tick
    return waits, patience < offered


def test_the_functions_of_a_law_agree():
    assert LAW.survival([0, 5, 30, 80]) == pytest.approx(np.exp([0, -0.25, -0.25, -1.25]))
    shares = np.array([0, 0.1, 0.5, 0.999])
    assert LAW.survival(LAW.quantile(shares)) == pytest.approx(1 - shares)
    assert LAW.mean() == pytest.approx(integrate.quad(LAW.survival, 0, 2000, points=[5, 30])[0])
    draws = LAW.draw(np.random.default_rng(0), 5000)
    assert stats.kstest(draws, lambda t: 1 - LAW.survival(t)).pvalue > 0.001
    endless = Hazard(LAW.edges, np.array([[0.05, 0.0, 0.0]]))
    assert endless.quantile([0.9])[0, 0] == endless.mean()[0] == np.inf
    assert endless.survival(np.inf) == pytest.approx(np.exp(-0.25))


@pytest.mark.parametrize("tick", [0.0, 1.0, 10.0])
@pytest.mark.parametrize("law", [stats.lognorm(1.5, scale=60), stats.weibull_min(3, scale=80)])
def test_any_shape_is_recovered_under_censoring_and_rounding(law, tick):
    waits, abandoned = censored(law.rvs(30_000, random_state=1), tick=tick)
    times = np.array([15, 30, 60, 100])
    fitted = posterior(built(waits, abandoned)).survival(times).mean(axis=0)
    assert fitted == pytest.approx(law.sf(times), abs=0.02)


def test_a_time_out_is_found():
    fitted = posterior(built(*censored(np.full(2000, 60.0), tick=1.0))).survival([55, 65]).mean(axis=0)
    assert fitted == pytest.approx([1, 0], abs=0.03)


def test_without_abandonments_patience_outlasts_the_waits():
    waits, abandoned = censored(np.full(300, np.inf))
    assert np.quantile(posterior(built(waits, abandoned)).survival(waits.max()), 0.05) > 0.95
    nobody_waited = posterior(built(np.zeros(9), np.zeros(9, bool), typical=100.0))
    assert nobody_waited.rates.mean() == pytest.approx(0.01, rel=0.15)


@pytest.mark.slow
def test_the_density_the_simulation_and_the_step_describe_one_model():
    waits, abandoned = censored(np.random.default_rng(2).exponential(50, 150), tick=5.0)
    model = built(waits, abandoned)
    step = HazardStep(model=model)
    assert len(step.rates) > 2

    # The joint density, as a function of the hazard, is the step's gamma density times a constant.
    logp = model.compile_fn(model.logp(jacobian=False), mode="FAST_COMPILE")
    hazards = posterior(model, 4).rates
    joint = [logp({"patience_hazard_log__": np.log(hazard)}) for hazard in hazards]
    claimed = stats.gamma.logpdf(hazards, step.shapes, scale=1 / step.rates).sum(axis=1)
    assert np.ptp(joint - claimed) < 1e-8

    idata = pm.sample(5, chains=1, step=step, model=model, quiet=True, compute_convergence_checks=False)
    law = Hazard.from_fit(idata)
    kept = abandoned | (waits > 0)
    expected = law.log_likelihood(waits[kept], abandoned[kept])
    assert hazard_pointwise(idata)["patience_times"] == pytest.approx(expected)

    known = built(waits, abandoned, {"patience_hazard": hazards[0]})
    simulated = pm.draw(known["patience_times"], 200, random_seed=1, mode="FAST_COMPILE")
    law, limits = Hazard(law.edges, hazards[0]), known["patience_limits"].get_value()
    assert stats.kstest(simulated[:, np.isinf(limits)].ravel(), lambda t: 1 - law.survival(t)).pvalue > 0.001
    assert (simulated == limits).mean() == pytest.approx(law.survival(limits).mean(), abs=0.015)


def test_the_step_declines_a_prior_that_is_not_conjugate():
    model = built(*censored(np.full(50, 40.0)), {"patience_hazard": pm.LogNormal.dist(-4, 1)})
    with pytest.raises(ValueError, match="not a gamma"):
        HazardStep([model["patience_hazard"]], model=model)


def test_bad_durations_are_refused():
    with pytest.raises(ValueError, match=r"patience_times\[1\] is nan"):
        built([1, np.nan], [True, False])
    with pytest.raises(ValueError, match="one flag a duration"):
        built([1, 2], [True])
