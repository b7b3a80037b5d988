"""What users ordinarily do to a PyMC model, and the facts that a log carries."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from pymc.distributions.transforms import Interval
from pymc.model.transform.conditioning import change_value_transforms, remove_value_transforms
from scipy import stats

from queuezoo import data, diagnostics, metrics, models
from queuezoo.custom_steps.m_g_1.filter import log_likelihood
from support import zoo
from support.checks import assert_mean

GAPS = data.example("intermediate")[:20]
SHORT = {"draws": 1000, "tune": 200, "chains": 2, "log_likelihood": False}
PLAIN = {
    "draws": 50,
    "tune": 50,
    "chains": 1,
    "quiet": True,
    "compute_convergence_checks": False,
    "random_seed": 1,
}


def grid_means(y, axes, log_extra=lambda *theta: 0, lognormal=False):
    """Posterior means and the mean likelihood, on a grid. An axis is a value, or (low, high, cells)."""
    middles = [
        axis[0] + (axis[1] - axis[0]) * (np.arange(axis[2]) + 0.5) / axis[2] if np.ndim(axis) else [axis]
        for axis in axes
    ]
    grid = np.stack(np.meshgrid(*middles), axis=-1).reshape(-1, 3)
    density = np.exp(np.add([log_likelihood(y, *theta, lognormal) for theta in grid], log_extra(*grid.T)))
    return np.average(grid, axis=0, weights=density), density.mean()


def unfinished_log(so_far):
    """One server, whose last customer has been in service for a while."""
    end = np.cumsum(np.append(5, GAPS))
    start = np.append(end - np.minimum(np.diff(end, prepend=0), 4.2), end[-1])
    return data.QueueLog(
        start=start, end=np.append(end, np.nan), window=(0, end[-1] + so_far), time_unit="min"
    )


def test_a_log_and_its_gaps_give_the_same_fit():
    log = unfinished_log(9)
    from_log, from_gaps = (
        zoo.fit(models.m_g_1(source), draws=20, tune=20, chains=1)
        for source in (log, log.interdeparture_times)
    )
    assert from_log.posterior.equals(from_gaps.posterior)
    assert from_log.observed_data["censored_service_times"].values.tolist() == [pytest.approx(9)]
    assert metrics.from_posterior(from_log).time_unit == "min"
    assert (from_log.posterior["service_min"] + from_log.posterior["service_range"] > 9).all()


@pytest.mark.slow
def test_an_unfinished_service_counts_in_the_posterior_the_evidence_and_the_terms():
    priors = {
        "service_log_mean": pm.Uniform.dist(1, 2.5),
        "service_log_sd": pm.Uniform.dist(0.1, 1.1),
        "arrival_rate": pm.Uniform.dist(0, 0.6),
    }
    model = models.m_g_1(unfinished_log(25), service="lognormal", priors=priors)
    idata = zoo.fit(model, chains=2)

    def survival(location, spread, rate):
        return stats.lognorm.logsf(25, spread, scale=np.exp(location))

    means, evidence = grid_means(GAPS, [(1, 2.5, 24), (0.1, 1.1, 24), (0, 0.6, 24)], survival, True)
    for name, mean in zip(priors, means):
        assert_mean(idata.posterior[name], mean, slack=0.001)
    found = diagnostics.log_evidence(idata)
    assert abs(found.estimate - np.log(evidence)) < 4 * found.error + 0.005
    expected = survival(*(idata.posterior[name] for name in priors))
    np.testing.assert_allclose(idata.log_likelihood["censored_service_times"][..., 0], expected)
    again = pm.compute_log_likelihood(
        idata.isel(draw=[0]), model=model, progressbar=False, backend="FAST_COMPILE"
    )
    np.testing.assert_allclose(again.log_likelihood["censored_service_times"][:, 0, 0], expected[:, 0])


def test_what_a_log_rules_out_is_said():
    with pytest.raises(ValueError, match="had lasted 30 at the close.*Widen"):
        models.m_g_1(unfinished_log(30), priors="paper")
    with pytest.warns(UserWarning, match="services overlap"):
        models.m_g_1(data.QueueLog(start=[0, 1, 2], end=[3, 5, 8]))
    model = models.m_g_1(unfinished_log(14), priors="paper")
    assert np.isfinite(model.compile_logp(mode="FAST_COMPILE")(model.initial_point()))


@pytest.mark.parametrize("fix", [pm.do, pm.observe])
@pytest.mark.parametrize(
    ("name", "value"), [("service_min", 3.5), ("service_range", 3.2), ("arrival_rate", 0.15)]
)
def test_a_parameter_can_be_fixed(fix, name, value):
    model = fix(models.m_g_1(GAPS, priors="paper"), {name: value})
    axes = {"service_min": (2, GAPS.min(), 50), "service_range": (1, 10, 150), "arrival_rate": (0, 1 / 3, 16)}
    idata = zoo.fit(model, **SHORT)
    for other, mean in zip(axes, grid_means(GAPS, (axes | {name: value}).values())[0]):
        if other != name:
            assert_mean(idata.posterior[other], mean, slack=0.01 * mean)
    np.testing.assert_allclose(metrics.from_posterior(idata).offered_load, idata.posterior["offered_load"])
    with pytest.raises(ValueError, match=name):
        diagnostics.log_evidence(idata)


@pytest.mark.parametrize("fix", [pm.do, pm.observe])
@pytest.mark.parametrize("name", ["frequent", "rare"])
def test_plain_sample_starts_with_the_minimum_fixed(fix, name):
    model = fix(
        models.m_g_1(data.example(name), priors="paper"), {"service_min": 6.0 if name == "frequent" else 1.0}
    )
    assert np.isfinite(pm.sample(model=model, **PLAIN).posterior["service_range"]).all()


def test_transforms_can_be_changed():
    model = models.m_g_1(GAPS, priors={"service_range": 3.2, "service_min": pm.Uniform.dist(2.5, 4.5)})
    narrowed = change_value_transforms(model, {"service_min": Interval(3, 3.9)})
    for changed, ends in ((remove_value_transforms(model), (2.5, GAPS.min())), (narrowed, (3, 3.9))):
        draws = zoo.fit(changed, **SHORT).posterior["service_min"]
        means, _ = grid_means(GAPS, [(*ends, 200), 3.2, (0, 4 / GAPS.mean(), 30)])
        assert_mean(draws, means[0], slack=0.004)


@pytest.mark.slow
def test_chains_start_at_initvals():
    """With only short steps, and one sweep, the first draw is still near its start."""
    timid = dict.fromkeys(["direct", "jump", "shift", "range_scale", "rate_scale", "stretch"], False) | {
        "sweeps": 1
    }
    model = models.m_g_1(data.example("intermediate"))
    for start in ({"service_min": 1.0, "service_range": 18.0, "arrival_rate": 0.03}, {"service_range": 18.0}):
        first = zoo.fit(model, draws=1, tune=0, initvals=start, m_g_1=timid).posterior
        for name, value in start.items():
            np.testing.assert_allclose(first[name], value, rtol=0.6)
    assert (zoo.fit(model, draws=1, tune=0, m_g_1=timid).posterior["service_range"] < 7).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_loo_ranks_the_true_law_first_by_either_route():
    rng = np.random.default_rng(1)
    log = data.simulate(rng.exponential(9, 200), rng.lognormal(1.5, 0.4, 200))
    ours, pymcs = {}, {}
    for service in ("uniform", "lognormal"):
        model = models.m_g_1(log, service=service)
        ours[service] = idata = zoo.fit(model, draws=200, tune=200, chains=2)
        terms = idata.log_likelihood["interdeparture_times"]
        theta = [idata.posterior[rv.name].values[1, 7] for rv in model.free_RVs[:3]]
        assert terms[1, 7].sum() == pytest.approx(
            log_likelihood(np.diff(log.end), *theta, service == "lognormal")
        )
        pymcs[service] = pm.compute_log_likelihood(idata.copy(), model=model, progressbar=False)
        np.testing.assert_allclose(pymcs[service].log_likelihood["interdeparture_times"], terms)
    assert az.compare(ours).index[0] == az.compare(pymcs).index[0] == "lognormal"


def test_the_joint_density_is_the_papers():
    model = remove_value_transforms(models.m_g_1([5, 4.5], priors="paper"))
    point = {
        "service_min": 4.0,
        "service_range": 2.0,
        "arrival_rate": 0.2,
        "arrival_times": np.array([0.5, 2]),
    }
    expected = np.log(3 / 100) + 2 * np.log(0.2) - 0.2 * 2 - 2 * np.log(2)  # equation 14
    assert model.compile_logp(mode="FAST_COMPILE")(point) == pytest.approx(expected)
