"""Two moves between the modes of the modulated model. Neither is in the paper.

Three or more regimes can often share out a log in two quite different ways, and sweeps cross between them
rarely. So a leap proposes all the parameters afresh, from an even mixture of guides. A guide is a product of
gamma and Dirichlet distributions, fitted to a short run in warm-up. It lists the regimes in order of arrival
rate, and a leap keeps whichever order the chain has.

When the priors differ by regime, each labelling is a mode too, and a swap moves between those.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import compiled
from ..core.random import TINY, accept, gamma, index
from .arrays import ALL_RATES, LAMBDA, off_diagonal
from .conjugate import Mixture, Priors, log_prior, mixture_of
from .grid import Grid, GridFilter, empty_filter, filter_grid

_WIDENING = 1.3  # a guide's variance over its run's
_LEAST_SHAPE = 0.5  # below this, a guide would put much of its weight next to 0
_LEAST_VARIANCE = 1e-9


class Leaps(NamedTuple):
    """The guides, of which there may be none, and room for a proposal.

    Attributes
    ----------
    guides : Mixture
    rates : (4, K)
    transition : (K, K)
    forward : GridFilter
        The proposed parameters, and the filter under them.
    order : (K,) int
        The chain's regimes, in order of arrival rate.
    log_densities : (guides,)
    """

    guides: Mixture
    rates: np.ndarray
    transition: np.ndarray
    forward: GridFilter
    order: np.ndarray
    log_densities: np.ndarray


def leaps_for(guides: Mixture, room: int) -> Leaps:
    """Make room for leaps on a grid."""
    count, _, regimes = guides.shape.shape
    return Leaps(
        guides=guides,
        rates=np.empty((ALL_RATES, regimes)),
        transition=np.zeros((regimes, regimes)),
        forward=empty_filter(room, regimes),
        order=np.empty(regimes, np.int64),
        log_densities=np.empty(count),
    )


def no_guides(regimes: int) -> Mixture:
    """A mixture with no parts, for a chain that does not leap."""
    rates = np.empty((0, ALL_RATES, regimes))
    return Mixture(rates, rates, np.empty((0, regimes, regimes)), np.empty(0))


def guides_for(rates: np.ndarray, transition: np.ndarray) -> Mixture:
    """Fit a guide to each run by its moments, from draws of shape (runs, draws, 4, K) and (..., K, K)."""
    order = np.argsort(rates[:, :, LAMBDA])
    rates = np.take_along_axis(rates, order[:, :, None, :], axis=-1)
    transition = np.take_along_axis(transition, order[:, :, :, None], axis=-2)
    transition = np.take_along_axis(transition, order[:, :, None, :], axis=-1)

    # A gamma has variance / mean^2 = 1 / shape.
    mean = rates.mean(axis=1)
    spread = _WIDENING * (rates / mean[:, None]).var(axis=1) + _LEAST_VARIANCE
    shape = np.maximum(1 / spread, _LEAST_SHAPE)

    # A Dirichlet's shares have variance = mean (1 - mean) / (1 + the sum of its concentrations).
    share = transition.mean(axis=1)
    spread = _WIDENING * transition.var(axis=1).sum(axis=-1) + _LEAST_VARIANCE
    total = (share * (1 - share)).sum(axis=-1) / spread - 1
    concentration = np.maximum(share * total[..., None], _LEAST_SHAPE) * off_diagonal(order.shape[-1])
    return mixture_of(shape, shape / mean, concentration)


@compiled
def _copy_rows(source: np.ndarray, target: np.ndarray, rows: int) -> None:
    """Copy a matrix's first rows. Numba takes seconds to compile ``target[:rows] = source[:rows]``."""
    for i in range(rows):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@compiled
def _rank(order: np.ndarray, rates: np.ndarray) -> None:
    """Write the regimes in order of arrival rate, by insertion."""
    for i in range(len(order)):
        place = i
        while place > 0 and rates[LAMBDA, order[place - 1]] > rates[LAMBDA, i]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = i


@compiled
def _propose(
    rng: np.random.Generator, rates: np.ndarray, transition: np.ndarray, guides: Mixture, order: np.ndarray
) -> bool:
    """Write a draw from a guide. Return whether it keeps ``order``, without which there is no way back."""
    guide = index(rng, len(guides.shape))
    size = len(order)
    for i in range(size):
        regime = order[i]
        for row in range(ALL_RATES):
            standard = gamma(rng, guides.shape[guide, row, i])
            rates[row, regime] = max(standard / guides.rate[guide, row, i], TINY)
        if i > 0 and rates[LAMBDA, regime] <= rates[LAMBDA, order[i - 1]]:
            return False
        total = 0.0
        for j in range(size):
            if j != i:
                transition[regime, order[j]] = gamma(rng, guides.concentration[guide, i, j])
                total += transition[regime, order[j]]
        for j in range(size):
            transition[regime, j] /= total
    return True


@compiled
def _log_proposal(
    log_densities: np.ndarray, rates: np.ndarray, transition: np.ndarray, guides: Mixture, order: np.ndarray
) -> float:
    """The logarithm of the sum of the guides' densities, each of which goes in ``log_densities``."""
    count = len(log_densities)
    for guide in range(count):
        log_densities[guide] = guides.log_constant[guide]
    for i in range(len(order)):
        for row in range(ALL_RATES):
            value = rates[row, order[i]]
            logged = math.log(value)
            for guide in range(count):
                power = guides.shape[guide, row, i] - 1
                log_densities[guide] += power * logged - guides.rate[guide, row, i] * value
        for j in range(len(order)):
            if j != i:
                logged = math.log(transition[order[i], order[j]])
                for guide in range(count):
                    log_densities[guide] += (guides.concentration[guide, i, j] - 1) * logged
    largest = -np.inf
    for guide in range(count):
        largest = max(largest, log_densities[guide])
    total = 0.0
    for guide in range(count):
        total += math.exp(log_densities[guide] - largest)
    return largest + math.log(total)


@compiled
def leap(
    rng: np.random.Generator,
    rates: np.ndarray,
    transition: np.ndarray,
    forward: GridFilter,
    log_likelihood: float,
    grid: Grid,
    cells: int,
    virtual_rate: float,
    priors: Priors,
    new: Leaps,
) -> bool:
    """Make an independence Metropolis move, with the grid's regimes summed out. Return whether it moved.

    ``forward`` and ``log_likelihood`` are from ``filter_grid``, and the filter is kept up to date. With
    w = likelihood x prior / proposal, the move is accepted with probability min(1, w(new) / w(old)).
    """
    _rank(new.order, rates)
    if not _propose(rng, new.rates, new.transition, new.guides, new.order):
        return False
    proposed = (
        filter_grid(new.forward, grid, cells, new.rates, new.transition, virtual_rate)
        + log_prior(new.rates, new.transition, priors)
        - _log_proposal(new.log_densities, new.rates, new.transition, new.guides, new.order)
    )
    current = (
        log_likelihood
        + log_prior(rates, transition, priors)
        - _log_proposal(new.log_densities, rates, transition, new.guides, new.order)
    )
    if not accept(rng, proposed - current):
        return False
    _copy_rows(new.rates, rates, len(rates))
    _copy_rows(new.transition, transition, len(transition))
    _copy_rows(new.forward.moves, forward.moves, len(transition))
    _copy_rows(new.forward.filtered, forward.filtered, cells)
    return True


@compiled
def _exchange(rates: np.ndarray, transition: np.ndarray, a: int, b: int) -> None:
    for row in range(ALL_RATES):
        rates[row, a], rates[row, b] = rates[row, b], rates[row, a]
    for i in range(len(transition)):
        transition[i, a], transition[i, b] = transition[i, b], transition[i, a]
    for j in range(len(transition)):
        transition[a, j], transition[b, j] = transition[b, j], transition[a, j]


@compiled
def swap_labels(
    rng: np.random.Generator,
    rates: np.ndarray,
    transition: np.ndarray,
    regimes: np.ndarray,
    cells: int,
    priors: Priors,
) -> None:
    """Let two regimes trade labels. The likelihood is the same either way, so the prior alone decides."""
    a = index(rng, len(transition))
    b = index(rng, len(transition))
    before = log_prior(rates, transition, priors)
    _exchange(rates, transition, a, b)
    if not accept(rng, log_prior(rates, transition, priors) - before):
        _exchange(rates, transition, a, b)
        return
    for cell in range(cells):
        if regimes[cell] == a:
            regimes[cell] = b
        elif regimes[cell] == b:
            regimes[cell] = a
