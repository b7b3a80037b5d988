import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from queuezoo.custom_steps.gi_m_c import sampler
from queuezoo.custom_steps.gi_m_c.distributions import mixture_log_likelihood
from queuezoo.custom_steps.gi_m_c.gibbs import binomial
from queuezoo.custom_steps.gi_m_c.kernel import Move
from queuezoo.custom_steps.gi_m_c.library import build_library
from queuezoo.custom_steps.gi_m_c.packing import pack_births, pack_mixtures, pack_prior, pack_sample
from queuezoo.custom_steps.gi_m_c.simd import simd_exp, simd_log_ratio
from queuezoo.custom_steps.gi_m_c.step import Switches, sweep_of
from support.checks import Z_LIMIT, joint_test

ALPHA, BETA = 3.0, 4.0
FREE = [0.3, 0.3, 0.2, 0.2]


def summary(mixtures, lengths):
    k, *arrays = (values[-1] for values in mixtures)
    weights, means, shapes = (values[:k] for values in arrays)
    weights = weights / weights.sum()
    nearest = np.abs(np.log(means[:, None] / (lengths[:8] + 0.1))).min(axis=0).mean()
    return (
        k,
        k == 1,
        weights @ np.log(means),
        weights @ np.log(shapes),
        weights @ weights,
        np.log(shapes).mean(),
        np.log(means).mean(),
        nearest,
        np.log(mixtures.means[-1, -1]),
        np.log(mixtures.weights[-1].sum()),
    )


def mixture_replicate(
    prob_k=FREE,
    tick=0.0,
    size=8,
    phi=1.0,
    theta=0.15,
    moves=None,
    informed=True,
    censoring=False,
    pooled=False,
    told_beta=BETA,
    told_of_censoring=True,
    leap_error=0.0,
):
    prob_k = np.array(prob_k)
    prior = pack_prior(prob_k, size, phi, ALPHA, told_beta, theta)
    moves = sweep_of(Switches(), None, np.count_nonzero(prob_k) > 1) if moves is None else np.array(moves)

    def from_prior(rng, draws):
        size = draws, len(prob_k)
        k = 1 + rng.choice(len(prob_k), draws, p=prob_k)
        return pack_mixtures(
            k, rng.gamma(phi, 1, size), BETA / rng.gamma(ALPHA, 1, size), rng.geometric(theta, size)
        )

    # Any proposals are valid, so make them once, for other data.
    other, _ = pack_sample(np.array([0.5, 1, 2, 2.5, 6]), np.inf, 0.0)
    births = pack_births(other, prior, 2.0, informed)
    library = build_library(from_prior(np.random.default_rng(1), 200), other, prior)
    library.log_constant[: library.first[2]] += leap_error

    def replicate(rng):
        start = from_prior(rng, 1)
        k, weights, means, shapes = (values[0] for values in start)
        component = rng.choice(k, size, p=weights[:k] / weights[:k].sum())
        lengths = rng.gamma(shapes[component], (means / shapes)[component])
        limits = rng.uniform(0, 4, size) if censoring else np.inf
        if tick:
            lengths = np.floor(lengths / tick + rng.random(size)) * tick
            limits = np.ceil(limits / tick) * tick
        lengths = np.minimum(lengths, limits)
        sample, _ = pack_sample(lengths, limits if told_of_censoring else np.inf, tick)
        working = sampler.pooled(sample) if pooled else sample
        chain = sampler.Sampler(sample, working, prior, births, library, moves)
        end, _ = chain.run(rng, start, *((4, 3) if pooled else (12, 1)))
        return summary(start, lengths), summary(end, lengths)

    return replicate


CASES = {
    "exact": {},
    "other priors": {"prob_k": [0.0, 0.5, 0.1, 0.4], "phi": 2.5},
    "rounded": {"prob_k": [0.4, 0.3, 0.3], "phi": 0.5, "tick": 1.0},
    "many ties": {"prob_k": [0.4, 0.3, 0.3], "tick": 0.7, "size": 300, "theta": 0.4},
    "fixed k": {"prob_k": [0.0, 0.0, 1.0], "theta": 0.05},
    "censored": {"censoring": True, "size": 12},
    "censored and rounded": {"censoring": True, "tick": 0.8, "size": 30},
    "the papers' sampler": {"moves": [Move.BIRTH_DEATH, Move.GIBBS], "informed": False},
    # In a full sweep the Gibbs update would hide much of another move's error.
    "birth and death": {"moves": [Move.BIRTH_DEATH], "size": 4, "phi": 2.0},
    "add or remove": {"moves": [Move.ADD_OR_REMOVE] * 3, "size": 4, "phi": 0.7},
    "split or merge": {"moves": [Move.SPLIT_OR_MERGE] * 5, "size": 4, "phi": 2.0},
    "swap": {"moves": [Move.SWAP] * 5, "size": 4, "prob_k": [0.1, 0.1, 0.8]},
    "leap": {"moves": [Move.LEAP] * 8, "size": 4, "phi": 1.5},
    "walk": {"moves": [Move.WALK] * 3, "size": 4},
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_kernel_keeps_the_joint_distribution(case):
    assert joint_test(mixture_replicate(**CASES[case]), 3000) < Z_LIMIT


@pytest.mark.slow
def test_pooling_keeps_the_joint_distribution_even_when_it_is_crude(monkeypatch):
    monkeypatch.setattr(sampler, "_WIDTH", 8.0)
    monkeypatch.setattr(sampler, "_SHARES", 1)
    options = {"pooled": True, "censoring": True, "size": 40, "theta": 0.05}
    assert joint_test(mixture_replicate(**options), 2000) < Z_LIMIT
    monkeypatch.setattr(sampler.Sampler, "log_error", lambda *_: [0.0])
    assert joint_test(mixture_replicate(**options), 1000) > Z_LIMIT


@pytest.mark.parametrize(
    "fault",
    [
        {"told_beta": 1.2 * BETA},
        {"censoring": True, "told_of_censoring": False},
        CASES["leap"] | {"leap_error": 0.7},
    ],
    ids=["prior", "censoring", "leap"],
)
def test_joint_test_sees_a_kernel_that_is_misinformed(fault):
    assert joint_test(mixture_replicate(**fault), 1000) > Z_LIMIT


@pytest.mark.parametrize(("trials", "prob"), [(7, 0.01), (30, 0.6), (90, 0.3), (5000, 0.002), (5000, 0.7)])
def test_binomial(trials, prob):
    rng = np.random.default_rng(1)
    draws = np.array([binomial(rng, float(trials), prob) for _ in range(8000)])
    law = stats.binom(trials, prob)
    uniforms = law.cdf(draws) - rng.random(len(draws)) * law.pmf(draws)
    assert stats.kstest(uniforms, "uniform").pvalue > 0.001


@given(st.floats(-300, 300), st.floats(-300, 300))
def test_simd_exp_and_log(x, y):
    assert simd_exp(x) == pytest.approx(np.exp(x), rel=1e-13, abs=0)
    assert simd_log_ratio(np.exp(x), np.exp(y)) == pytest.approx(x - y, rel=1e-13, abs=1e-13)


def one_component(lengths, limits, tick, mean, shape):
    return mixture_log_likelihood(lengths, limits, tick, *np.array([[1.0], [mean], [shape]]))


@pytest.mark.parametrize("shape", [1, 2, 7, 40, 300])
@pytest.mark.parametrize("mean", [0.05, 0.8, 6.0, 25.0, 90.0, 3000.0, 1e7])
def test_rounded_probabilities_are_differences_of_the_area_under_the_tail(shape, mean):
    """Against E(t - T)+, with enough digits to survive its cancellation."""

    def area(t):
        rate, t = mpmath.mpf(shape) / mean, max(mpmath.mpf(t), 0)
        below = [mpmath.gammainc(a, 0, rate * t, regularized=True) for a in (shape, shape + 1)]
        return t * below[0] - mean * below[1]

    quantiles = stats.gamma(shape, scale=mean / shape).ppf([1e-30, 1e-9, 0.001, 0.3, 0.5, 0.999, 1 - 1e-12])
    lengths = np.unique(np.round([0, 1, 2, 3, 5, 9, 20, *quantiles]))
    with mpmath.workdps(150):
        areas = [[area(length + side) for side in (-1, 0, 1)] for length in lengths]
        equal = np.array([float(below - 2 * at + above) for below, at, above in areas])
        at_least = np.array([float(1 - (at - below)) for below, at, _ in areas])
    for limits, exact in ((np.inf, equal), (lengths, at_least)):
        found = one_component(lengths, limits, 1.0, mean, shape)
        np.testing.assert_allclose(found[exact > 1e-100], np.log(exact[exact > 1e-100]), rtol=0, atol=1e-9)


@pytest.mark.parametrize("shape", [1, 3, 200])
def test_exact_likelihoods_far_into_the_tails(shape):
    law = stats.gamma(shape, scale=5 / shape)
    lengths = np.append(law.ppf([1e-12, 0.1, 0.5]), [5, *law.isf([0.1, 1e-12, 1e-250])])
    np.testing.assert_allclose(one_component(lengths, np.inf, 0.0, 5, shape), law.logpdf(lengths), atol=1e-10)
    np.testing.assert_allclose(one_component(lengths, lengths, 0.0, 5, shape), law.logsf(lengths), atol=1e-10)
