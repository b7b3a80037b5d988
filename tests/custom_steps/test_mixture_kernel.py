import numpy as np
import pytest
from scipy import integrate, special, stats

from queuezoo.custom_steps.kernels.erlang import rounded_log_prob
from queuezoo.custom_steps.kernels.mixture import kernel
from queuezoo.custom_steps.kernels.mixture_state import State
from queuezoo.custom_steps.mixture import mixture_data
from support.checks import Z_LIMIT, joint_test

ALPHA, BETA = 3.0, 4.0


def mixture_replicate(prob_k, tick=0.0, size=8, phi=1.0, theta=0.15, told_beta=BETA):
    prob_k = np.array(prob_k)

    def summary(state, gaps):
        weights, means, shapes = state.parts[:, : state.k]
        weights = weights / weights.sum()
        nearest = np.abs(np.log(means[:, None] / (gaps + 0.1))).min(axis=0).mean()
        spare = state.parts[1, -1], state.parts[0].sum()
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
        data = mixture_data(gaps, tick, prob_k, phi, ALPHA, told_beta, theta)
        return summary(State(k, parts), gaps), summary(kernel(rng, State(k, parts), data, 12, 1)[0], gaps)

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


@pytest.mark.parametrize("shape", [1, 2, 7, 300])
@pytest.mark.parametrize("mean", [0.05, 0.8, 6.0, 90.0, 3000.0])
def test_rounded_probability_is_the_density_under_a_triangle(shape, mean):
    law = stats.gamma(shape, scale=mean / shape)
    for gap in np.unique(np.round([0, 1, *law.ppf([0.001, 0.3, 0.5, 0.999])])):
        edges = np.unique(
            np.clip([gap - 1, gap, gap + 1, *law.ppf([1e-9, 0.5, 1 - 1e-9])], max(gap - 1, 0), gap + 1)
        )
        exact = sum(
            integrate.quad(lambda t, gap=gap: law.pdf(t) * (1 - abs(t - gap)), a, b, epsabs=0, epsrel=1e-11)[
                0
            ]
            for a, b in zip(edges, edges[1:])
        )
        if exact > 1e-200:
            found = rounded_log_prob(gap, 1.0, float(shape), shape / mean, special.gammaln(shape + 1))
            assert found == pytest.approx(np.log(exact), abs=1e-7)
