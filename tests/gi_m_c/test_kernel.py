import mpmath
import numpy as np
import pytest
from scipy import stats

from queuezoo.custom_steps.gi_m_c.erlang import mixture_log_density
from queuezoo.custom_steps.gi_m_c.kernel import kernel
from queuezoo.custom_steps.gi_m_c.packing import pack_parts, pack_prior, pack_sample
from queuezoo.custom_steps.gi_m_c.state import State
from support.checks import Z_LIMIT, joint_test

ALPHA, BETA = 3.0, 4.0


def mixture_replicate(prob_k, tick=0.0, size=8, phi=1.0, theta=0.15, told_beta=BETA):
    prob_k = np.array(prob_k)

    def summary(state, gaps):
        weights, means, shapes = (state.parts[name][: state.k] for name in ("weight", "mean", "shape"))
        weights = weights / weights.sum()
        nearest = np.abs(np.log(means[:, None] / (gaps + 0.1))).min(axis=0).mean()
        spare = state.parts["mean"][-1], state.parts["weight"].sum()
        return (
            state.k,
            state.k == 1,
            weights @ np.log(means),
            weights @ np.log(shapes),
            weights @ weights,
            np.log(shapes).mean(),
            nearest,
            *np.log(spare),
        )

    def replicate(rng):
        k, slots = 1 + rng.choice(len(prob_k), p=prob_k), len(prob_k)
        parts = np.array(
            [rng.gamma(phi, 1, slots), BETA / rng.gamma(ALPHA, 1, slots), rng.geometric(theta, slots)]
        )
        _, means, shapes = parts[:, rng.choice(k, size, p=parts[0, :k] / parts[0, :k].sum())]
        gaps = rng.gamma(shapes, means / shapes)
        gaps = np.floor(gaps / tick + rng.random(size)) * tick if tick else gaps
        start = State(k, pack_parts(*parts))
        prior = pack_prior(prob_k, size, phi, ALPHA, told_beta, theta)
        end, _ = kernel(rng, start, pack_sample(gaps, tick), prior, 12, 1)
        return summary(start, gaps), summary(end, gaps)

    return replicate


@pytest.mark.parametrize(
    "options",
    [
        {"prob_k": [0.3, 0.3, 0.2, 0.2]},
        {"prob_k": [0.0, 0.5, 0.1, 0.4], "phi": 2.5},
        {"prob_k": [0.4, 0.3, 0.3], "phi": 0.5, "tick": 1.0},
        {"prob_k": [0.4, 0.3, 0.3], "tick": 0.7, "size": 300, "theta": 0.4},
        {"prob_k": [0.0, 0.0, 1.0], "theta": 0.05},
    ],
    ids=["exact", "other priors", "rounded", "many ties", "fixed k"],
)
def test_kernel_keeps_the_joint_distribution(options):
    assert joint_test(mixture_replicate(**options), 6000) < Z_LIMIT


def test_joint_test_sees_a_kernel_with_the_wrong_prior():
    assert joint_test(mixture_replicate([0.3, 0.3, 0.2, 0.2], told_beta=1.2 * BETA), 2000) > Z_LIMIT


@pytest.mark.parametrize("shape", [1, 2, 7, 40, 300])
@pytest.mark.parametrize("mean", [0.05, 0.8, 6.0, 25.0, 90.0, 3000.0, 1e7])
def test_rounded_probability_is_the_density_under_a_triangle(shape, mean):
    """Against the second difference of E(t - T)+, with enough digits to survive its cancellation."""

    def area(t):
        rate, t = mpmath.mpf(shape) / mean, max(mpmath.mpf(t), 0)
        below = [mpmath.gammainc(a, 0, rate * t, regularized=True) for a in (shape, shape + 1)]
        return t * below[0] - mean * below[1]

    quantiles = stats.gamma(shape, scale=mean / shape).ppf([1e-30, 1e-9, 0.001, 0.3, 0.5, 0.999, 1 - 1e-12])
    gaps = np.unique(np.round([0, 1, 2, 3, 5, 9, 20, *quantiles]))
    found = mixture_log_density(gaps, 1.0, *np.array([1.0, mean, shape]).reshape(3, 1, 1))[0]
    with mpmath.workdps(150):
        exact = np.array([float(area(gap + 1) - 2 * area(gap) + area(gap - 1)) for gap in gaps])
    np.testing.assert_allclose(found[exact > 1e-100], np.log(exact[exact > 1e-100]), rtol=0, atol=1e-9)
