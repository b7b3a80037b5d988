import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

from queuezoo import data
from queuezoo.custom_steps.modulated_erlang_a import arrays
from queuezoo.custom_steps.modulated_erlang_a import filter as regime_filter
from queuezoo.custom_steps.modulated_erlang_a import grid as grids
from queuezoo.custom_steps.modulated_erlang_a.arrays import ARRIVAL, LAMBDA, RHO, Events, Path, jumps_of
from queuezoo.custom_steps.modulated_erlang_a.conjugate import Priors
from queuezoo.custom_steps.modulated_erlang_a.filter import draw_path
from queuezoo.custom_steps.modulated_erlang_a.grid import totals_of
from queuezoo.custom_steps.modulated_erlang_a.kernel import Data, State, kernel
from queuezoo.custom_steps.modulated_erlang_a.leap import guides_for, leap, leaps_for, no_guides
from queuezoo.data import events as log_events
from support import zoo
from support.checks import Z_LIMIT, joint_test


def events_from(length, kind, serving, waiting, opens):
    at_risk = np.column_stack([np.ones(len(length)), serving, waiting])
    return Events(np.array(length, float), np.array(kind), at_risk, np.array(opens))


def packed(log):
    events = log_events.events_of(log)
    return events_from(events.length, events.kind, events.serving, events.waiting, events.opens)


def gradient(events, rates, jumps):
    return regime_filter.gradient(events, rates, jumps, regime_filter.forward(events, rates, jumps).filtered)


def test_the_kernels_and_the_log_give_each_kind_of_event_one_code():
    for name in ("NOTHING", "ARRIVAL", "COMPLETION", "ABANDONMENT"):
        assert getattr(arrays, name) == getattr(log_events, name)


def simulate_periods(rng, rates, jumps, lengths, servers=1):
    """An independent simulation of the queue, which also returns its hidden path."""
    rows, times, regimes, clock = [], [], [], 0.0
    for length in lengths:
        regime, present, last, close, opens = rng.integers(len(jumps)), 2, clock, clock + length, True
        times.append(clock)
        regimes.append(regime)
        while True:
            counts = [1, min(present, servers), max(present - servers, 0)]
            hazards = np.append(rates[:3, regime] * counts, jumps[regime]).cumsum()
            clock += rng.exponential(1 / hazards[-1])
            event = np.searchsorted(hazards, rng.random() * hazards[-1])
            if clock >= close:
                rows.append((close - last, 0, *counts[1:], opens))
                clock = close
                break
            if event < 3:
                rows.append((clock - last, event + 1, *counts[1:], opens))
                present, last, opens = present + (1 if event == 0 else -1), clock, False
            else:
                regime = event - 3
                times.append(clock)
                regimes.append(regime)
    return events_from(*zip(*rows)), Path(np.array(times), np.array(regimes))


def priors_of(size, uneven):
    shape = np.full((4, size), 2.0) + uneven * np.arange(size)
    concentration = 1 + uneven * np.arange(size * size).reshape(size, size) / 3
    rate = np.array([1.0, 2, 3, 4])[:, None] * np.ones(size)
    return Priors(shape, rate, concentration, free_rates=np.ones(4, bool), free_transition=size > 2)


def draw_prior(rng, priors):
    rates = rng.gamma(priors.shape, 1 / priors.rate)
    transition = rng.gamma(priors.concentration) * (1 - np.eye(len(priors.concentration)))
    return rates, transition / transition.sum(axis=1, keepdims=True)


def guides_of(priors):
    """Guides that differ from each other and from the prior, so that a wrong ratio shows."""
    rng = np.random.default_rng(5)
    runs = [[draw_prior(rng, priors) for _ in range(30)] for _ in range(3)]
    rates = np.array([[rates * factor for rates, _ in run] for factor, run in zip((0.7, 1, 1.6), runs)])
    return guides_for(rates, np.array([[transition for _, transition in run] for run in runs]))


@pytest.mark.slow
@pytest.mark.parametrize("uneven", [False, True])
def test_leaps_keep_the_joint_distribution(uneven):
    priors, leapt = priors_of(3, uneven), []
    guides = guides_of(priors)

    def replicate(rng):
        rates, transition = draw_prior(rng, priors)
        events, path = simulate_periods(rng, rates, jumps_of(rates, transition), [1.0, 0.5])
        totals = totals_of(events)
        omega = totals.virtual_rate
        virtual = rng.poisson(omega * totals.edges[-1])
        cells = len(path.times) + virtual
        grid = grids.empty_grid(cells + 1)
        grids.lay_out(rng, grid, path.times, len(path.times), virtual, totals)
        grids.measure(grid, cells, totals)
        forward = grids.empty_filter(cells, 3)
        leaps = leaps_for(guides, cells)
        seen = []
        for _ in range(8):
            likelihood = grids.filter_grid(forward, grid, cells, rates, transition, omega)
            seen.append([*np.log(rates).ravel(), *transition.ravel(), likelihood])
            leapt.append(leap(rng, rates, transition, forward, likelihood, grid, cells, omega, priors, leaps))
        return seen[0], seen[-1]

    assert joint_test(replicate, 4000) < Z_LIMIT and np.mean(leapt) > 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "exact_path", "uneven"), [(2, True, False), (2, False, True), (3, True, False), (3, False, True)]
)
def test_kernel_keeps_the_joint_distribution(size, exact_path, uneven):
    priors = priors_of(size, uneven)
    guides = guides_of(priors) if size > 2 else no_guides(size)

    def summary(state, events):
        stays = np.diff(state.path.times, append=events.length.sum())
        busy = stays @ state.rates[LAMBDA, state.path.regimes]
        return (
            *np.log(state.rates).ravel(),
            state.transition[0, 1],
            len(stays),
            stays @ (state.path.regimes == 0),
            abs(busy - np.sum(events.kind == ARRIVAL)),
        )

    def replicate(rng):
        rates, transition = draw_prior(rng, priors)
        jumps = jumps_of(rates, transition)
        events, path = simulate_periods(rng, rates, jumps, [3.0, 2.0])
        truth = State(rates, transition, path, guides)
        start = truth._replace(path=draw_path(rng, events, rates, jumps)) if exact_path else truth
        after, _ = kernel(rng, start, Data(totals_of(events), priors, uneven), 1 if exact_path else 15, 1)
        return summary(truth, events), summary(after, events)

    assert joint_test(replicate, 4000) < Z_LIMIT


@pytest.mark.slow
def test_a_gap_without_events_favours_the_quiet_regime():
    """The paper's bridge would give 0.518."""
    events = events_from([2.0], [arrays.NOTHING], [0], [0], [True])
    rates, rng = np.array([[0.5, 5.0], [1, 1], [1, 1], [1, 1]]), np.random.default_rng(1)
    paths = [draw_path(rng, events, rates, 1 - np.eye(2)) for _ in range(12_000)]
    times = [
        np.diff(path.times, append=2) @ path.regimes
        for path in paths
        if path.regimes[0] == path.regimes[-1] == 0
    ]
    assert abs(np.mean(times) - 0.069) < Z_LIMIT * np.std(times) / np.sqrt(len(times)) + 0.0005


@pytest.mark.parametrize("size", [2, 3])
def test_paths_spend_the_time_in_each_regime_that_the_gradient_expects(size):
    """With no arrivals, the derivative in an arrival rate is minus the expected time in its regime."""
    events = events_from(
        [1.5, 0.7, 2.0],
        [arrays.COMPLETION, arrays.NOTHING, arrays.ABANDONMENT],
        [2, 1, 2],
        [0, 2, 1],
        [True, False, False],
    )
    rng = np.random.default_rng(2)
    rates = rng.gamma(2, 0.4, (4, size))
    jumps = rng.gamma(3, 0.4, (size, size)) * (1 - np.eye(size))
    paths = [draw_path(rng, events, rates, jumps) for _ in range(4000)]
    times = np.array([np.bincount(path.regimes, np.diff(path.times, append=4.2), size) for path in paths])
    d_rates, _ = gradient(events, rates, jumps)
    assert np.all(np.abs(times.mean(axis=0) + d_rates[LAMBDA]) < Z_LIMIT * stats.sem(times))


def test_a_path_that_outgrows_its_room_is_the_same_draw(monkeypatch):
    events = packed(zoo.switching(duration=20))
    arguments = (events, np.ones((4, 2)), 1 - np.eye(2))
    roomy = draw_path(np.random.default_rng(1), *arguments)
    monkeypatch.setattr(regime_filter, "_USUAL_ENTRIES", 3)
    assert len(roomy.times) > 3
    np.testing.assert_array_equal(draw_path(np.random.default_rng(1), *arguments), roomy)


def test_the_kernel_makes_room_for_a_path_that_grows():
    """A prior that insists on 100 switches in each unit of time, from a path that has none."""
    totals = totals_of(packed(zoo.switching(duration=5)))
    priors = priors_of(2, uneven=False)
    priors.shape[RHO], priors.rate[RHO] = 1e6, 1e4
    start = State(
        priors.shape / priors.rate, 1 - np.eye(2), Path(np.zeros(1), np.zeros(1, int)), no_guides(2)
    )
    _, made = kernel(np.random.default_rng(1), start, Data(totals, priors, False), sweeps=1, draws=600)
    assert made.switches[0] < 40 and abs(made.switches[200:].mean() - 500) < 40


@pytest.fixture(
    params=[(3, 1.0), (3, 60.0), (2, 1.0), (2, 60.0), (2, None)],
    ids=["three", "three, stiff", "two", "two, stiff", "two, alike"],
)
def parameters(request):
    size, stiffness = request.param
    rng = np.random.default_rng(3)
    rates = rng.gamma(2, 1, (4, size))
    jumps = rng.gamma(2, 0.1, (size, size)) * (1 - np.eye(size))
    if stiffness is None:  # the eigenvalues all but coincide
        return rates[:, [0, 0]].copy(), jumps / 100
    rates[:, -1] *= stiffness
    return rates, jumps


def test_filter_matches_matrix_exponentials(parameters):
    (rates, jumps), events = parameters, packed(zoo.switching(duration=20).between(2, 18))
    alpha, expected = np.ones(len(jumps)) / len(jumps), []
    for length, kind, at_risk, _ in zip(*events):
        hazards = rates[:3] * at_risk[:, None]
        alpha = alpha @ expm((jumps - np.diag(jumps.sum(axis=1) + hazards.sum(axis=0))) * length)
        alpha = alpha * hazards[kind - ARRIVAL] if kind else alpha
        expected.append(np.log(alpha.sum()))
        alpha /= alpha.sum()
    np.testing.assert_allclose(regime_filter.one_step_ahead(events, rates, jumps), expected, atol=1e-9)


def test_gradient_matches_finite_differences(parameters):
    log = zoo.switching(duration=20)
    events = packed(data.QueueLog(log.arrival, log.start, log.end, window=[(0, 8), (8, 20)]))
    for which, found in enumerate(gradient(events, *parameters)):
        for index in np.ndindex(found.shape):
            sums = []
            for step in (1e-6, -1e-6):
                moved = [values.copy() for values in parameters]
                moved[which][index] += step * (which == 0 or index[0] != index[1])
                sums.append(regime_filter.one_step_ahead(events, *moved).sum())
            assert found[index] == pytest.approx((sums[0] - sums[1]) / 2e-6, rel=1e-4, abs=1e-5)
