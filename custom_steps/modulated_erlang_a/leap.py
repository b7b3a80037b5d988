"""A proposal that leaps between modes of the modulated model. It is not in the paper.

Three or more regimes can often share out a log in two quite different ways, and sweeps cross between them
rarely. A guide is a product of gamma and Dirichlet distributions, fitted to a short run in warm-up, and the
proposal is an even mixture of the guides. Guides list the regimes in order of arrival rate.

A guide's rows are four of gamma shapes, four of gamma rates, the log of its normalising constant (in the
first column), and then a row of Dirichlet concentrations for each regime.
"""

import math

import numpy as np
from scipy.special import gammaln

from ..._compiling import compiled
from ..core.random import TINY, gamma, index

_RATES, _CONSTANT, _CONCENTRATIONS = 4, 8, 9
_WIDENING = 1.3  # a guide's variance over its run's


def guide_for(rates: np.ndarray, transition: np.ndarray) -> np.ndarray:
    """Match the moments of a run's draws, which lie along the first axis."""
    draws, size = transition.shape[:2]
    order, others = np.argsort(rates[:, 0]), ~np.eye(size, dtype=bool)
    rates = np.take_along_axis(rates, order[:, None], axis=2)
    transition = transition[np.arange(draws)[:, None, None], order[:, :, None], order[:, None]]
    mean, share = rates.mean(axis=0), transition.mean(axis=0)
    shape = np.clip(1 / (_WIDENING * (rates / mean).var(axis=0) + 1e-9), 0.5, None)
    precision = (share * (1 - share)).sum(axis=1) / (_WIDENING * transition.var(axis=0).sum(axis=1) + 1e-9)
    concentration = np.where(others, np.clip(share * (precision[:, None] - 1), 0.5, None), 0.0)
    constant = (
        np.sum(shape * np.log(shape / mean) - gammaln(shape))
        + gammaln(concentration.sum(axis=1)).sum()
        - gammaln(concentration[others]).sum()
    )
    return np.vstack([shape, shape / mean, np.full(size, constant), concentration])


@compiled
def rank(order: np.ndarray, rates: np.ndarray) -> None:
    """Write the regimes in order of arrival rate."""
    for i in range(len(order)):
        place = i
        while place > 0 and rates[0, order[place - 1]] > rates[0, i]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = i


@compiled
def propose(
    rng: np.random.Generator, rates: np.ndarray, transition: np.ndarray, guides: np.ndarray, order: np.ndarray
) -> bool:
    """Write a draw from a guide. Return whether it keeps ``order``, without which there is no way back."""
    g, size = index(rng, len(guides)), len(order)
    for i in range(size):
        for kind in range(4):
            rates[kind, order[i]] = max(gamma(rng, guides[g, kind, i]) / guides[g, _RATES + kind, i], TINY)
        if i > 0 and rates[0, order[i]] <= rates[0, order[i - 1]]:
            return False
        total = 0.0
        for j in range(size):
            transition[order[i], order[j]] = 0.0 if i == j else gamma(rng, guides[g, _CONCENTRATIONS + i, j])
            total += transition[order[i], order[j]]
        for j in range(size):
            transition[order[i], j] /= total
    return True


@compiled
def log_proposal(
    terms: np.ndarray, rates: np.ndarray, transition: np.ndarray, guides: np.ndarray, order: np.ndarray
) -> float:
    """The proposal's log-density, up to a constant. ``terms`` is scratch, with an entry for each guide."""
    for g in range(len(guides)):
        terms[g] = guides[g, _CONSTANT, 0]
    for i in range(len(order)):
        for kind in range(4):
            value = rates[kind, order[i]]
            logged = math.log(value)
            for g in range(len(guides)):
                terms[g] += (guides[g, kind, i] - 1) * logged - guides[g, _RATES + kind, i] * value
        for j in range(len(order)):
            if j != i:
                logged = math.log(transition[order[i], order[j]])
                for g in range(len(guides)):
                    terms[g] += (guides[g, _CONCENTRATIONS + i, j] - 1) * logged
    top, total = -np.inf, 0.0
    for term in terms:
        top = max(top, term)
    for term in terms:
        total += math.exp(term - top)
    return top + math.log(total)
