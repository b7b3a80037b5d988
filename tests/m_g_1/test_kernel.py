import functools
from typing import NamedTuple

import numpy as np
import pytest
from scipy import integrate, special, stats

from queuezoo.custom_steps.m_g_1.ellipse import Ellipse
from queuezoo.custom_steps.m_g_1.filter import log_likelihood, one_step_terms
from queuezoo.custom_steps.m_g_1.jump import Sites
from queuezoo.custom_steps.m_g_1.kernel import ELLIPSE, State, Targets, run
from queuezoo.custom_steps.m_g_1.posterior import LOCATION, RATE, SPREAD, Data
from queuezoo.custom_steps.m_g_1.priors import log_prior, pack
from queuezoo.custom_steps.m_g_1.schedule import LOGNORMAL_UPDATES, UNIFORM_UPDATES, schedule_of
from queuezoo.custom_steps.m_g_1.weights import Queue, idle_weights
from queuezoo.data import simulate
from support.checks import Z_LIMIT, joint_test

CUSTOMERS, REPLICATES, WATCHED = 4, 4000, 0.8
NAMES = {LOCATION: "location", SPREAD: "spread", RATE: "rate"}
SITES = Sites(
    chance=np.array([1.0, 2.0]),
    location=np.array([-0.2, 0.3]),
    spread=np.array([0.6, 1.1]),
    scale=np.array([0.5, 0.6]),
)
ROOT = np.array([[0.8, 0, 0], [0.2, 0.5, 0], [-0.1, 0.1, 0.5]])
TARGETS = Targets(
    SITES, Ellipse(np.array([0.1, 0.0, -0.4]), ROOT, np.linalg.inv(ROOT), lowest=0.0, highest=1.5)
)
CASES = {
    f"{law} {'ellipse' if update.move == ELLIPSE else update.switch} {NAMES.get(update.parameter, 'all')}": (
        law == "lognormal",
        update,
    )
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
    """Parameters from the prior, and arrivals and departures from the model, given one unfinished service."""
    rng = np.random.default_rng(1)
    first = ("normal", (0.0, 0.5)) if lognormal else ("uniform", (0.0, 1.5))
    priors = np.array([pack(*first), pack("gamma", (4.0, 6.0)), pack("lognormal", (-0.5, 0.6))])
    found = []
    while len(found) < REPLICATES:
        location = rng.normal(0, 0.5) if lognormal else rng.uniform(0, 1.5)
        spread = rng.gamma(4, 1 / 6)
        theta = np.array([location, spread, rng.lognormal(-0.5, 0.6)])
        v = rng.exponential(1 / theta[RATE], CUSTOMERS).cumsum()
        size = CUSTOMERS + 1
        *services, unfinished = (
            rng.lognormal(location, spread, size) if lognormal else location + spread * rng.random(size)
        )
        if unfinished < WATCHED:
            continue
        x = [0.0]
        for arrival, service in zip(v, services):
            x.append(max(x[-1], arrival) + service)
        data = Data(np.diff(x), np.array(x[1:]), np.array([WATCHED]), priors, np.ones(3, bool), lognormal)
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
        after = run(rng, world.state, schedule, world.data, TARGETS, sweeps=25, draws=1)
        moved[after.theta[0] != world.state.theta] = True
        return world.statistics, statistics(after.theta[0], after.v[0], world.data)

    assert joint_test(replicate, REPLICATES) < Z_LIMIT
    assert schedule["tried"] == 25 * REPLICATES
    assert update.parameter not in NAMES or moved[update.parameter]


@pytest.mark.parametrize("known", NAMES, ids=NAMES.values())
@pytest.mark.parametrize("lognormal", [False, True])
def test_the_collapsed_moves_hold_a_known_parameter(lognormal, known):
    free = np.arange(3) != known
    root, inverse_root = np.zeros((2, 3, 3))
    root[np.ix_(free, free)] = ROOT[np.ix_(free, free)]
    inverse_root[np.ix_(free, free)] = np.linalg.inv(ROOT[np.ix_(free, free)])
    targets = Targets(SITES, TARGETS.ellipse._replace(root=root, inverse_root=inverse_root))
    schedule = schedule_of([update for update in UNIFORM_UPDATES if update.switch == "jump"])
    remaining = iter(worlds(lognormal))

    def replicate(rng):
        world = next(remaining)
        after = run(rng, world.state, schedule, world.data._replace(free=free), targets, sweeps=8, draws=1)
        assert after.theta[0, known] == world.state.theta[known]
        return world.statistics, statistics(after.theta[0], after.v[0], world.data)

    assert joint_test(replicate, REPLICATES) < Z_LIMIT


@pytest.mark.parametrize("lognormal", [False, True])
def test_all_updates_together_keep_the_joint_distribution(lognormal):
    """They hand on a summary of the services, a likelihood and a debt of arrival times, at uneven turns."""
    schedule = schedule_of(LOGNORMAL_UPDATES if lognormal else UNIFORM_UPDATES, scale=0.3)
    remaining = iter(worlds(lognormal))

    def replicate(rng):
        world = next(remaining)
        schedule["share"] = rng.random(len(schedule)) ** 2
        after = run(rng, world.state, schedule, world.data, TARGETS, sweeps=4, draws=3)
        return world.statistics, statistics(after.theta[-1], after.v[-1], world.data)

    assert joint_test(replicate, REPLICATES) < Z_LIMIT


@pytest.mark.parametrize("lognormal", [False, True])
@pytest.mark.parametrize("gaps", [[2.5, 1.2, 1.7, 3.6, 1.1], [2.5, 2.3, 2.2, 1.4, 2.4]], ids=["busy", "idle"])
def test_exact_likelihood_matches_averaging_over_arrivals(lognormal, gaps):
    y, rng = np.array(gaps), np.random.default_rng(1)
    law = stats.lognorm(0.5, scale=np.exp(0.3)) if lognormal else stats.uniform(0.6, 1.5)
    v = rng.exponential(1 / 0.55, (1_000_000, 5)).cumsum(axis=1)
    densities = law.pdf(np.minimum(y, y.cumsum() - v)).prod(axis=1)
    exact = np.exp(log_likelihood(y, *((0.3, 0.5) if lognormal else (0.6, 1.5)), 0.55, lognormal))
    assert abs(exact - densities.mean()) < Z_LIMIT * stats.sem(densities)


@pytest.mark.parametrize("rate", [0.02, 0.15, 0.5])
@pytest.mark.parametrize("lognormal", [False, True])
def test_one_step_terms_are_the_likelihoods_of_ever_longer_logs(lognormal, rate):
    rng = np.random.default_rng(1)
    y = np.diff(simulate(rng.exponential(1 / rate, 60), rng.uniform(4, 7, 60)).end, prepend=0)
    law = (1.7, 0.3) if lognormal else (3.9, 3.2)
    so_far = [log_likelihood(y[:n], *law, rate, lognormal) for n in range(1, 61)]
    np.testing.assert_allclose(one_step_terms(y, *law, rate, lognormal).cumsum(), so_far, rtol=1e-11)


def test_an_impossible_gap_spoils_only_its_own_term():
    terms = one_step_terms(np.array([9, 0.5, 9, 5]), 4, 3, 0.1, False)
    assert terms[1] == -np.inf
    np.testing.assert_allclose(terms[2:], one_step_terms(np.array([9, 5]), 4, 3, 0.1, False))


@pytest.mark.parametrize(("gap", "spread"), [(2.0, 0.5), (300.0, 0.3), (40.0, 4.0), (0.7, 0.01)])
def test_lognormal_idle_weights_match_quadrature_in_every_tail(gap, spread):
    out = np.zeros(400)
    length, log_factor = idle_weights(out, gap, Queue(0.0, spread, 0.3, True))
    top = np.log(gap) / spread
    for j in range(min(length, 12)):
        peak = min(j * spread, top)
        height = j * spread * peak - peak**2 / 2
        area, _ = integrate.quad(
            lambda z, j=j, h=height: np.exp(j * spread * z - z * z / 2 - h), peak - 12, min(peak + 12, top)
        )
        exact = (j + 1) * np.log(0.3) - special.gammaln(j + 1) + height + np.log(area / np.sqrt(2 * np.pi))
        assert np.log(out[j]) + log_factor == pytest.approx(exact, abs=1e-8)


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
