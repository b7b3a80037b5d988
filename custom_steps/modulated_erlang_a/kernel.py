"""The kernel of the modulated Erlang-A model: the path, then the parameters (the paper's Stage 3)."""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import allocating, compiled
from ..core.random import TINY, accept, gamma, index
from .filter import SWITCH, Path
from .grid import LENGTH, Totals, draw_grid, draw_regimes, filter_grid, tally, thin
from .leap import log_proposal, propose, rank

_LEAP_EVERY = 2


class Priors(NamedTuple):
    """Gamma priors for the four rows of rates, and Dirichlet priors for the rows of the transitions.

    ``free`` says which of those five the kernel samples. It leaves the others as they are.
    """

    shape: np.ndarray
    rate: np.ndarray
    concentration: np.ndarray
    free: np.ndarray


class Data(NamedTuple):
    """The log, the priors, and the guides for leaps, of which there may be none."""

    totals: Totals
    priors: Priors
    guides: np.ndarray


class State(NamedTuple):
    """Arrival, service, abandonment and switch rates by regime, the transition matrix, and the path."""

    rates: np.ndarray
    transition: np.ndarray
    path: Path


class Info(NamedTuple):
    """The parameters at each draw, the switches in its path, and the leaps accepted since the last."""

    rates: np.ndarray
    transition: np.ndarray
    switches: np.ndarray
    leaps: np.ndarray


@compiled
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@compiled
def draw_parameters(
    rng: np.random.Generator,
    rates: np.ndarray,
    transition: np.ndarray,
    sums: np.ndarray,
    switches: np.ndarray,
    priors: Priors,
) -> None:
    """Draw the free parameters from their gamma and Dirichlet conditionals, given a path's tally."""
    size = len(transition)
    for i in range(size):
        for kind in range(4):
            if priors.free[kind]:
                count = sums[kind, i] if kind < SWITCH else switches[i].sum()
                exposure = sums[3 + kind, i] if kind < SWITCH else sums[LENGTH, i]
                rates[kind, i] = max(
                    gamma(rng, priors.shape[kind, i] + count) / (priors.rate[kind, i] + exposure), TINY
                )
        if priors.free[4]:
            for j in range(size):
                transition[i, j] = 0.0 if i == j else gamma(rng, priors.concentration[i, j] + switches[i, j])
            total = transition[i].sum()
            for j in range(size):
                transition[i, j] /= total


@compiled
def _log_prior(rates: np.ndarray, transition: np.ndarray, priors: Priors, a: int, b: int) -> float:
    """The log prior, up to a constant, of the parameters with regimes ``a`` and ``b`` swapped."""
    result = 0.0
    for i in range(len(transition)):
        source = b if i == a else a if i == b else i
        for kind in range(4):
            result += (priors.shape[kind, i] - 1) * math.log(rates[kind, source]) - priors.rate[
                kind, i
            ] * rates[kind, source]
        for j in range(len(transition)):
            if j != i and priors.free[4]:
                result += (priors.concentration[i, j] - 1) * math.log(
                    transition[source, b if j == a else a if j == b else j]
                )
    return result


@compiled
def _swap_labels(
    rng: np.random.Generator, rates: np.ndarray, transition: np.ndarray, regimes: np.ndarray, priors: Priors
) -> None:
    """Let two regimes trade priors, which the other moves would do only by a long way round."""
    a, b = index(rng, len(transition)), index(rng, len(transition))
    if accept(rng, _log_prior(rates, transition, priors, a, b) - _log_prior(rates, transition, priors, a, a)):
        for kind in range(4):
            rates[kind, a], rates[kind, b] = rates[kind, b], rates[kind, a]
        for i in range(len(transition)):
            transition[i, a], transition[i, b] = transition[i, b], transition[i, a]
        for j in range(len(transition)):
            transition[a, j], transition[b, j] = transition[b, j], transition[a, j]
        for cell in range(len(regimes)):
            regimes[cell] = b if regimes[cell] == a else a if regimes[cell] == b else regimes[cell]


@allocating
def _leap(
    rng: np.random.Generator,
    rates: np.ndarray,
    transition: np.ndarray,
    filtered: np.ndarray,
    work: np.ndarray,
    likelihood: float,
    grid: np.ndarray,
    data: Data,
) -> bool:
    """Propose all parameters afresh, with the grid's regimes summed out. Keep the filter up to date."""
    new_rates, new_transition = np.empty(rates.shape), np.empty(transition.shape)
    order, terms = np.empty(len(transition), np.int64), np.empty(len(data.guides))
    rank(order, rates)
    if not propose(rng, new_rates, new_transition, data.guides, order):
        return False
    new_filtered, new_work = np.empty(filtered.shape), np.empty(work.shape)
    if not accept(
        rng,
        filter_grid(new_filtered, new_work, grid, new_rates, new_transition, data.totals.virtual_rate)
        + _log_prior(new_rates, new_transition, data.priors, 0, 0)
        - log_proposal(terms, new_rates, new_transition, data.guides, order)
        - likelihood
        - _log_prior(rates, transition, data.priors, 0, 0)
        + log_proposal(terms, rates, transition, data.guides, order),
    ):
        return False
    _copy(new_rates, rates)
    _copy(new_transition, transition)
    _copy(new_filtered, filtered)
    _copy(new_work, work)
    return True


@allocating
def kernel(
    rng: np.random.Generator, state: State, data: Data, sweeps: int, draws: int, swap: bool
) -> tuple[State, Info]:
    """Redraw the path on a fresh grid, then the parameters. ``swap`` is for priors that differ by regime."""
    rates, transition, path = state.rates.copy(), state.transition.copy(), state.path
    size, rate = len(transition), data.totals.virtual_rate
    counts = np.zeros((2, draws), np.int64)
    info = Info(np.empty((draws, 4, size)), np.empty((draws, size, size)), counts[0], counts[1])
    sums, switches, work = np.empty((6, size)), np.empty((size, size)), np.empty((size + 4, size))
    for draw in range(draws):
        for sweep in range(sweeps):
            grid = draw_grid(rng, path, data.totals, rate if size > 1 else 0.0)
            filtered, regimes = np.empty((len(grid), size)), np.empty(len(grid), np.int64)
            likelihood = filter_grid(filtered, work, grid, rates, transition, rate)
            if len(data.guides) and sweep % _LEAP_EVERY == 0:
                info.leaps[draw] += _leap(rng, rates, transition, filtered, work, likelihood, grid, data)
            draw_regimes(rng, regimes, filtered, work, grid)
            tally(sums, switches, grid, regimes)
            draw_parameters(rng, rates, transition, sums, switches, data.priors)
            if swap:
                _swap_labels(rng, rates, transition, regimes, data.priors)
            path = thin(grid, regimes)
        _copy(rates, info.rates[draw])
        _copy(transition, info.transition[draw])
        info.switches[draw] = len(path.times) - len(data.totals.period_rows) + 1
    return State(rates, transition, path), info
