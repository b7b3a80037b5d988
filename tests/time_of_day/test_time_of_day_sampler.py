"""The density and the sampler, against dense Gaussian algebra and simulation from the prior."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymc.sampling.mcmc import assign_step_methods
from scipy import stats

from queuezoo import custom_steps, data, diagnostics, models
from queuezoo.custom_steps.time_of_day.envelope import factorise, solve_transposed
from queuezoo.custom_steps.time_of_day.scales import prior_coefficients, propose_scales
from queuezoo.custom_steps.time_of_day.step import target_of
from queuezoo.custom_steps.time_of_day.tuning import first_guide
from queuezoo.models._time_of_day import factory
from queuezoo.models._time_of_day.terms import SCALES
from support import zoo
from support.checks import Z_LIMIT, assert_mean, joint_test
from support.time_of_day import arrivals, rates


@pytest.fixture
def small(monkeypatch):
    """Nine days of six slots, with a short Friday, a gap, handle times, and every kind of term."""
    monkeypatch.setattr(factory, "_DAYS_FOR_MONTH", 0)
    counts = arrivals(rates(11, "2h", mean=4, hours=(8, 20), weekdays=range(5)), seed=2)
    times = counts.index
    kept = (
        (times.hour >= 8) & (times.hour < np.where(times.day_of_week == 4, 16, 20)) & (times.day_of_week < 5)
    )
    frame = pd.DataFrame({"arrivals": counts, "handle_time": 100.0 + times.hour}).loc[kept]
    rain = pd.Series(np.arange(11) % 3, pd.date_range(times[0], periods=11), name="rain")
    return models.time_of_day(data.IntervalCounts(frame.drop(frame.index[8])), covariates=rain)


def layout_of(model, observed):
    return model[observed].tag.queuezoo_layout


def covariances(term, scales):
    """The dense covariance matrix of each row of a term."""
    sd, time, power = (scales[name] if name else 1.0 for name in (term.sd, term.time, term.power))
    place = np.cumsum(np.where(np.isfinite(term.gap), term.gap, 1e9))
    correlation = np.exp(-np.abs(place[:, None] - place) / time)
    return [np.outer(sds, sds) * correlation for sds in np.atleast_2d(sd * term.spread**power)]


def from_prior(layout, rng):
    """Draw the scales, the terms and the data, with no code of the model's but its sum."""
    values = {}
    for name in layout.scale_names:
        prior = SCALES[name]
        values[name] = rng.lognormal(np.log(prior[0]), prior[1]) if isinstance(prior, tuple) else prior
    for term in (*layout.terms, layout.noise):
        rows = [np.linalg.cholesky(one) @ rng.standard_normal(len(one)) for one in covariances(term, values)]
        values[term.name] = np.reshape(rows, term.spread.shape)
    mean = layout.offset * np.exp(layout.total(values)[layout.seen])
    return values, rng.poisson(mean) if layout.shape is None else rng.gamma(layout.shape, mean / layout.shape)


def free_scales(layout):
    return [name for name in layout.scale_names if isinstance(SCALES[name], tuple)]


def point_of(layout, values):
    terms = {term.name: values[term.name] for term in (*layout.terms, layout.noise)}
    return terms | {f"{name}_log__": np.array(np.log(values[name])) for name in free_scales(layout)}


@pytest.mark.slow
def test_logp_is_the_joint_density(small):
    rng, point, expected = np.random.default_rng(1), {}, 0.0
    for observed in ("arrivals", "mean_services"):
        layout = layout_of(small, observed)
        values, _ = from_prior(layout, rng)
        point |= point_of(layout, values)
        for name in free_scales(layout):
            expected += stats.norm(np.log(SCALES[name][0]), SCALES[name][1]).logpdf(np.log(values[name]))
        for term in (*layout.terms, layout.noise):
            for row, covariance in zip(np.atleast_2d(values[term.name]), covariances(term, values)):
                expected += stats.multivariate_normal(cov=covariance).logpdf(row)
        mean = layout.offset * np.exp(layout.total(values)[layout.seen])
        seen = small.rvs_to_values[small[observed]].data
        if layout.shape is None:
            expected += stats.poisson(mean).logpmf(seen).sum()
        else:
            expected += stats.gamma(layout.shape, scale=mean / layout.shape).logpdf(seen).sum()
    assert not small.potentials
    terms = small.compile_logp(sum=False, mode="FAST_COMPILE")(point)
    assert sum(np.sum(term) for term in terms) == pytest.approx(expected, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("observed", ["arrivals", "mean_services"])
def test_a_step_keeps_the_joint_distribution(small, observed):
    layout = layout_of(small, observed)
    step = custom_steps.TimeOfDayStep(
        [small[name] for name in (*free_scales(layout), *point_terms(layout))], model=small, sweeps=3
    )
    priors = {
        name: prior_coefficients("lognormal", [np.log(SCALES[name][0]), SCALES[name][1]])
        for name in step.free
    }

    medians = np.array([*(np.ravel(SCALES[name])[0] for name in layout.scale_names), 1])

    def statistics(point, seen):
        logs = [point[f"{name}_log__"] - np.log(SCALES[name][0]) for name in step.free]
        total = layout.total(point)[layout.seen]
        residual = np.tanh(np.log(seen + 0.5) - np.log(layout.offset * np.exp(total) + 0.5))
        sizes = [np.log(np.mean(point[name] ** 2)) for name in point_terms(layout)]
        rough = np.log(np.mean(np.diff(point[layout.noise.name]) ** 2))
        tied = (sizes[-1] - 2 * logs[step.free.index(layout.noise.sd)]) ** 2
        return [
            *logs,
            *np.square(logs),
            *sizes,
            rough,
            tied,
            total.mean(),
            residual.mean(),
            np.mean(residual**2),
        ]

    def replicate(rng):
        values, seen = from_prior(layout, rng)
        point = point_of(layout, values)
        step.setup_chain(rng, 0, 1)
        step.target, step.sweeps_a_call = target_of(layout, seen, priors), 0
        # The guide may depend on the data, but not on where the chain is.
        step.tuning = first_guide(step.target, medians), None
        return statistics(point, seen), statistics(step.step(point)[0], seen)

    assert joint_test(replicate, 1000) < Z_LIMIT


def point_terms(layout):
    return [term.name for term in (*layout.terms, layout.noise)]


@pytest.mark.slow
def test_sparse_daily_counts_give_the_posterior_of_importance_sampling():
    """Counts this small are far from Gaussian, so the guide alone would miss."""
    counts = pd.Series([2, 0, 7, 3, 1, 5, 4], pd.date_range("2024-03-04", periods=7))
    model = models.time_of_day(data.IntervalCounts(counts), priors={"level_sd": pm.HalfNormal.dist(0.7)})
    layout = layout_of(model, "arrivals")
    rng, size = np.random.default_rng(1), 400_000
    scales = {
        name: rng.lognormal(np.log(SCALES[name][0]), SCALES[name][1], (size, 1))
        for name in free_scales(layout)
    }
    scales |= {"level_sd": np.abs(rng.normal(0, 0.7, (size, 1))), "trend_days": SCALES["trend_days"]}
    total = rng.standard_normal((size, 1))
    for term in layout.terms:
        if term.name in ("weekday", "trend", "level"):
            values = rng.standard_normal((size, term.spread.size))
            carried = np.atleast_2d(np.exp(-term.gap / scales.get(term.time, 1)))
            for i in range(1, values.shape[1]):
                values[:, i] = (
                    carried[:, i] * values[:, i - 1] + np.sqrt(1 - carried[:, i] ** 2) * values[:, i]
                )
            total = total + (scales[term.sd] * term.spread * values)[:, term.loads["day"].index[:, 0]]
    seen = model.rvs_to_values[model["arrivals"]].data
    weights = np.exp(stats.poisson(layout.offset * np.exp(total)).logpmf(seen).sum(axis=1))
    weights /= weights.sum()
    posterior = zoo.fit(model, draws=2500).posterior
    fitted = (posterior["baseline"].values + posterior["trend"].values + posterior["level"].values)[..., 1]
    fitted = fitted + posterior["weekday"].values[..., layout.terms[1].loads["day"].index[1, 0]]
    for draws, values in ((posterior["level_sd"], scales["level_sd"][:, 0]), (fitted, total[:, 1])):
        mean = weights @ values
        assert_mean(draws, mean, slack=Z_LIMIT * np.sqrt(weights**2 @ (values - mean) ** 2))


@pytest.mark.slow
def test_it_is_calibrated():
    counts = arrivals(rates(8, "2h", mean=20, hours=(8, 20)))
    model = models.time_of_day(data.IntervalCounts(counts))
    options = {"draws": 200, "tune": 90, "time_of_day": {"sweeps": 1}}
    result = diagnostics.calibrate(model, 25, executor=zoo.in_this_process(), progressbar=False, **options)
    assert result.ok and "latest_misfit" in result.ranks, result


@given(st.lists(st.integers(0, 6), min_size=1, max_size=12), st.integers(0, 100))
def test_envelope_solves_as_dense_algebra_does(reaches, seed):
    size, rng = len(reaches), np.random.default_rng(seed)
    first = np.maximum(np.arange(size) - reaches, 0)
    inside = (np.arange(size) >= first[:, None]) & np.tri(size, dtype=bool)
    lower = inside * rng.uniform(-1, 1, (size, size))
    dense = lower + lower.T + 3 * size * np.eye(size)
    origin = np.cumsum(inside.sum(axis=1)) - inside.sum(axis=1) - first
    matrix, vector = dense[inside], rng.normal(size=size)
    expected = np.linalg.solve(dense, vector)
    assert factorise.py_func(matrix, first, origin, vector)
    solve_transposed.py_func(matrix, first, origin, vector)
    assert np.allclose(vector, expected)


@pytest.mark.parametrize(
    ("family", "parameters", "law"),
    [
        ("lognormal", [-1.0, 0.7], stats.lognorm(0.7, scale=np.exp(-1))),
        ("gamma", [2.0, 3.0], stats.gamma(2, scale=1 / 3)),
        ("halfnormal", [0.0, 0.4], stats.halfnorm(scale=0.4)),
        ("inverse_gamma", [3.0, 0.5], stats.invgamma(3, scale=0.5)),
        ("uniform", [0.1, 2.0], stats.uniform(0.1, 1.9)),
    ],
)
def test_the_kernel_knows_these_priors(family, parameters, law):
    x = np.array([0.2, 0.5, 1.7])
    ours = prior_coefficients(family, parameters)[:5] @ np.array([np.log(x), np.log(x) ** 2, x, x**2, 1 / x])
    assert np.ptp(ours - law.logpdf(x) - np.log(x)) < 1e-12


def hourly(**options):
    return models.time_of_day(data.IntervalCounts(arrivals(rates(14))), **options)


@pytest.mark.slow
def test_an_unknown_prior_goes_to_nuts_and_the_step_follows_its_value():
    model = hourly(priors={"noise_sd": pm.Weibull.dist(2, 0.1), "level_days": 3.0})
    chosen = {step: [var.name for var in taken] for step, taken in assign_step_methods(model)[1].items()}
    assert chosen[pm.NUTS] == ["noise_sd_log__"]
    step, point = custom_steps.TimeOfDayStep(model=model, rng=1), model.initial_point()
    for sd in (1e-3, 0.3):
        point["noise_sd_log__"] = np.array(np.log(sd))
        for _ in range(20):
            point, _ = step.step(point)
        assert 0.2 * sd < point["noise"].std() < 2 * sd


@pytest.mark.parametrize("name", ["level", "noise"])
def test_a_term_added_to_a_gaussian_term_is_refused_by_name(name):
    with hourly() as model:
        pm.Potential("extra", -(model[name] ** 2).sum())
    with pytest.raises(ValueError, match=f"'{name}'.*'extra'"):
        zoo.fit(model, draws=5, tune=5)


def test_a_replaced_term_is_refused_by_name():
    model = hourly()
    with pytest.raises(ValueError, match="trend"):
        zoo.fit(pm.do(model, {"trend": np.zeros(14)}), draws=5, tune=5)


def test_a_proposal_far_enough_to_be_lost_in_rounding_is_refused():
    priors = np.array([prior_coefficients("lognormal", [0.0, 100.0])], float)
    rng, wide = np.random.default_rng(1), np.full((1, 1), 5.0)
    proposals = [
        propose_scales.py_func(rng, np.ones(1), np.arange(1), np.zeros(1), wide, priors) for _ in range(300)
    ]
    allowed = np.log([scales[0] for scales, log_ratio in proposals if np.isfinite(log_ratio)])
    assert 3 < np.abs(allowed).max() <= 4
