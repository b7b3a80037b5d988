import numpy as np
import pytest
from scipy import stats

from queuezoo.custom_steps.m_g_1 import kernel as moves
from queuezoo.custom_steps.m_g_1.filter import log_likelihood
from queuezoo.custom_steps.m_g_1.posterior import Data
from queuezoo.custom_steps.m_g_1.priors import log_prior, pack
from support.checks import Z_LIMIT, joint_test

SHARED = {
    "gibbs": [moves.GIBBS],
    "block": [moves.BLOCK],
    "metropolis": [0, 1, 2],
    "rate scale": [moves.RATE_SCALE],
    "stretch location": [moves.STRETCH],
    "stretch spread": [moves.STRETCH + 1],
    "jump": [moves.JUMP],
    "direct rate": [moves.DIRECT + 2],
}
CASES = [("lognormal", *case) for case in SHARED.items()]
CASES += [
    ("uniform", *case)
    for case in (
        SHARED
        | {
            "direct range": [moves.DIRECT, moves.DIRECT + 1],
            "shift": [moves.SHIFT],
            "range scale": [moves.RANGE_SCALE],
        }
    ).items()
]


def departures(v, services):
    x, now = np.empty(len(v)), 0.0
    for i in range(len(v)):
        x[i] = now = max(now, v[i]) + services[i]
    return np.diff(x, prepend=0), x


@pytest.mark.parametrize(("law", "name", "places"), CASES, ids=[f"{law} {name}" for law, name, _ in CASES])
def test_each_move_keeps_the_joint_distribution(law, name, places):
    lognormal, size = law == "lognormal", 4
    first = ("normal", (0.0, 0.5)) if lognormal else ("uniform", (0.0, 1.5))
    priors = np.array([pack(*first), pack("gamma", (4.0, 6.0)), pack("lognormal", (-0.5, 0.6))], float)
    on, scales = np.isin(range(moves.PROPOSALS), places) * 1.0, np.full(moves.PROPOSALS, 0.3)

    sites = np.array([[1, -0.2, 0.4, 0.5], [2, 0.3, 1.1, 0.6]])

    def summary(theta, v, y, x):
        services = np.minimum(y, x - v)
        return (
            theta[0],
            *np.log(theta[1:]),
            np.mean(services < y),
            np.log(services).mean(),
            theta[2] * v[-1],
            v[0] / v[-1],
            np.std(services) / theta[1],
        )

    def replicate(rng):
        theta = np.array(
            [
                rng.normal(0, 0.5) if lognormal else rng.uniform(0, 1.5),
                rng.gamma(4, 1 / 6),
                rng.lognormal(-0.5, 0.6),
            ]
        )
        v = rng.exponential(1 / theta[2], size).cumsum()
        y, x = departures(
            v, rng.lognormal(*theta[:2], size) if lognormal else theta[0] + theta[1] * rng.random(size)
        )
        after, _ = moves.kernel(
            rng,
            moves.State(theta, v),
            Data(y, x, priors, np.ones(3, bool), lognormal, sites),
            scales,
            on,
            25,
            1,
        )
        return summary(theta, v, y, x), summary(*after, y, x)

    assert joint_test(replicate, 4000) < Z_LIMIT


@pytest.mark.parametrize("lognormal", [False, True])
def test_exact_likelihood_matches_averaging_over_arrivals(lognormal):
    y, rng = np.array([2.5, 1.2, 1.7, 3.6, 1.1]), np.random.default_rng(1)
    law = stats.lognorm(0.5, scale=np.exp(0.3)) if lognormal else stats.uniform(0.6, 1.5)
    v = rng.exponential(1 / 0.55, (1_000_000, 5)).cumsum(axis=1)
    densities = law.pdf(np.minimum(y, y.cumsum() - v)).prod(axis=1)
    exact = np.exp(log_likelihood(y, *((0.3, 0.5) if lognormal else (0.6, 1.5)), 0.55, lognormal))
    assert abs(exact - densities.mean()) < Z_LIMIT * stats.sem(densities)


@pytest.mark.parametrize(
    ("family", "numbers", "law"),
    [
        ("gamma", (3.0, 2.0), stats.gamma(3, scale=0.5)),
        ("inverse_gamma", (3.0, 2.0), stats.invgamma(3, scale=2)),
        ("lognormal", (0.3, 0.7), stats.lognorm(0.7, scale=np.exp(0.3))),
        ("normal", (0.3, 0.7), stats.norm(0.3, 0.7)),
        ("halfnormal", (0.0, 0.7), stats.halfnorm(0, 0.7)),
        ("uniform", (0.2, 1.0), stats.uniform(0.2, 0.8)),
    ],
)
def test_scalar_priors(family, numbers, law):
    table, x = np.array([pack(family, numbers)], float), np.array([0.5, -0.4, 0.9, 2.0])
    found = np.array([log_prior(table, 0, value) for value in x])
    np.testing.assert_allclose(found - found[0], law.logpdf(x) - law.logpdf(0.5), atol=1e-12)
