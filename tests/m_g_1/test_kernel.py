import functools
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

from queuezoo.custom_steps.m_g_1.filter import log_likelihood
from queuezoo.custom_steps.m_g_1.jump import Sites
from queuezoo.custom_steps.m_g_1.kernel import State, run
from queuezoo.custom_steps.m_g_1.posterior import LOCATION, RATE, SPREAD, Data
from queuezoo.custom_steps.m_g_1.priors import log_prior, pack
from queuezoo.custom_steps.m_g_1.schedule import LOGNORMAL_UPDATES, UNIFORM_UPDATES, schedule_of
from support.checks import Z_LIMIT, joint_test

CUSTOMERS, REPLICATES = 4, 4000
NAMES = {LOCATION: "location", SPREAD: "spread", RATE: "rate"}
SITES = Sites(
    chance=np.array([1.0, 2.0]),
    location=np.array([-0.2, 0.3]),
    spread=np.array([0.6, 1.1]),
    scale=np.array([0.5, 0.6]),
)
CASES = {
    f"{law} {update.switch} {NAMES.get(update.parameter, '')}".strip(): (law == "lognormal", update)
    for law, updates in (("uniform", UNIFORM_UPDATES), ("lognormal", LOGNORMAL_UPDATES))
    for update in updates
}


class World(NamedTuple):
    state: State
    data: Data
    statistics: list


def statistics(theta, v, data):
    services = np.minimum(data.y, data.x - v)
    return [
        theta[LOCATION],
        np.log(theta[SPREAD]),
        np.log(theta[RATE]),
        (services < data.y).sum(),
        np.log(services).sum(),
        theta[RATE] * v[-1],
        v[0] / v[-1],
        (services.max() - services.min()) / theta[SPREAD],
    ]


@functools.cache
def worlds(lognormal):
    """Parameters from the prior, and arrivals and departures from the model."""
    rng = np.random.default_rng(1)
    first = ("normal", (0.0, 0.5)) if lognormal else ("uniform", (0.0, 1.5))
    priors = np.array([pack(*first), pack("gamma", (4.0, 6.0)), pack("lognormal", (-0.5, 0.6))])
    found = []
    for _ in range(REPLICATES):
        location = rng.normal(0, 0.5) if lognormal else rng.uniform(0, 1.5)
        spread = rng.gamma(4, 1 / 6)
        theta = np.array([location, spread, rng.lognormal(-0.5, 0.6)])
        v = rng.exponential(1 / theta[RATE], CUSTOMERS).cumsum()
        x = [0.0]
        for arrival in v:
            service = rng.lognormal(location, spread) if lognormal else location + spread * rng.random()
            x.append(max(x[-1], arrival) + service)
        data = Data(np.diff(x), np.array(x[1:]), priors, np.ones(3, bool), lognormal)
        found.append(World(State(theta, v), data, statistics(theta, v, data)))
    return found


@pytest.mark.parametrize("case", CASES)
def test_each_update_alone_keeps_the_joint_distribution(case):
    lognormal, update = CASES[case]
    schedule = schedule_of([update], scale=0.3)
    remaining = iter(worlds(lognormal))
    moved = np.zeros(3, bool)

    def replicate(rng):
        world = next(remaining)
        after = run(rng, world.state, schedule, world.data, SITES, sweeps=25, draws=1)
        moved[after.theta[0] != world.state.theta] = True
        return world.statistics, statistics(after.theta[0], after.v[0], world.data)

    assert joint_test(replicate, REPLICATES) < Z_LIMIT
    assert schedule["tried"] == 25 * REPLICATES
    assert update.parameter not in NAMES or moved[update.parameter]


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
    table, x = np.array([pack(family, numbers)]), np.array([0.5, -0.4, 0.9, 2.0])
    found = np.array([log_prior(table, 0, value) for value in x])
    np.testing.assert_allclose(found - found[0], law.logpdf(x) - law.logpdf(0.5), atol=1e-12)
