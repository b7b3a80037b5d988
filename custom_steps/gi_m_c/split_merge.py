"""Moves on neighbouring components that keep their joint weight, mean and variance.

These are not in the Erlang papers. The split and merge are those of Richardson and Green (1997) with the
allocations summed out. A whole-number shape is spread uniformly over the unit around it for the move, and
rounded afterwards. Components are passed as (weight, mean, variance).
"""

import math

import numpy as np

from ..._compiling import allocating, compiled
from ..core.random import accept, index, log_beta
from .state import (
    MEAN,
    SHAPE,
    WEIGHT,
    Data,
    log_component_prior,
    log_likelihood_ratio,
    move_slot,
    propose,
    retotal,
)

Triple = tuple[float, float, float]


@compiled
def _moments(rng: np.random.Generator, parts: np.ndarray, r: int) -> Triple:
    return parts[WEIGHT, r], parts[MEAN, r], parts[MEAN, r] ** 2 / (parts[SHAPE, r] + rng.random() - 0.5)


@compiled
def _shape(one: Triple) -> float:
    return np.floor(one[1] ** 2 / one[2] + 0.5)


@compiled
def _log_prior(one: Triple, data: Data) -> float:
    """The prior density of one component, in weight, mean and variance."""
    weight, mean, variance = one
    if not (mean > 0 and weight > 0 and 1 <= _shape(one) < 1e9):
        return -np.inf
    density = log_component_prior(mean, _shape(one), data) + 2 * math.log(mean / variance)
    return density + (data.concentration - 1) * math.log(weight)


@compiled
def _divide(whole: Triple, u: Triple) -> tuple[Triple, Triple]:
    weight, mean, variance = whole
    reach, within = u[1] * math.sqrt(variance), (1 - u[1] ** 2) * variance
    odds = math.sqrt(u[0] / (1 - u[0]))
    low = weight * u[0], mean - reach / odds, within * u[2] / u[0]
    return low, (weight * (1 - u[0]), mean + reach * odds, within * (1 - u[2]) / (1 - u[0]))


@compiled
def _combine(low: Triple, high: Triple) -> tuple[Triple, Triple]:
    weight = low[0] + high[0]
    share = low[0] / weight
    within = share * low[2] + (1 - share) * high[2]
    between = share * (1 - share) * (high[1] - low[1]) ** 2
    whole = weight, share * low[1] + (1 - share) * high[1], within + between
    return whole, (share, math.sqrt(between / whole[2]), share * low[2] / within)


@compiled
def _log_pair(whole: Triple, u: Triple, data: Data) -> float:
    """The prior density of the pair that ``u`` makes of ``whole``, as a density of ``whole`` and ``u``."""
    low, high = _divide(whole, u)
    jacobian = whole[0] * (1 - u[1] ** 2) * (whole[2] / (u[0] * (1 - u[0]))) ** 1.5
    return _log_prior(low, data) + _log_prior(high, data) + math.log(jacobian)


@compiled
def _log_split_ratio(whole: Triple, u: Triple, k: int, data: Data) -> float:
    """The ratio for splitting one of ``k`` components, but for the likelihood and the prior on k."""
    proposal = 36 * u[0] * (1 - u[0]) * u[1] * (1 - u[1])
    labels = math.log((k + 1) / proposal) - log_beta(data.concentration, k * data.concentration)
    return labels + _log_pair(whole, u, data) - _log_prior(whole, data)


@compiled
def _neighbours(rng: np.random.Generator, parts: np.ndarray, k: int) -> tuple[int, int]:
    """Choose uniformly among the pairs of components that are next to each other by mean."""
    while True:
        low, high = index(rng, k), -1
        for r in range(k):
            above = parts[MEAN, r] > parts[MEAN, low] or (parts[MEAN, r] == parts[MEAN, low] and r > low)
            if above and (high < 0 or parts[MEAN, r] < parts[MEAN, high]):
                high = r
        if high >= 0:
            return low, high


@compiled
def _try_pair(
    density: np.ndarray,
    parts: np.ndarray,
    k: int,
    data: Data,
    weights: np.ndarray,
    old: tuple[int, int],
    pair: tuple[Triple, Triple],
) -> float:
    """Put ``pair`` in the spare slots and return its likelihood ratio against the ``old`` components."""
    for r in range(k):
        weights[r] = 0.0 if r == old[0] or r == old[1] else parts[WEIGHT, r]
        if weights[r] > 0 and pair[0][1] < parts[MEAN, r] < pair[1][1]:
            return -np.inf
    for side in range(2):
        weights[k + side] = parts[WEIGHT, k + side] = pair[side][0]
        propose(density, parts, k + side, pair[side][1], _shape(pair[side]), data)
    return log_likelihood_ratio(density, weights, k + 2, data.counts)


@compiled
def _beta_2_2(rng: np.random.Generator) -> float:
    a, b, c = rng.random(), rng.random(), rng.random()
    return max(min(a, b), min(max(a, b), c))


@compiled
def split(
    rng: np.random.Generator,
    density: np.ndarray,
    parts: np.ndarray,
    k: int,
    data: Data,
    weights: np.ndarray,
    bonus: float,
) -> int:
    """Try to split a component, with ``bonus`` added to the log ratio. Return the new k."""
    r = index(rng, k)
    whole, u = _moments(rng, parts, r), (_beta_2_2(rng), _beta_2_2(rng), rng.random())
    ratio = bonus + _log_split_ratio(whole, u, k, data)
    if not (
        ratio > -np.inf
        and accept(rng, ratio + _try_pair(density, parts, k, data, weights, (r, r), _divide(whole, u)))
    ):
        return k
    move_slot(density, parts, k + 1, r)
    retotal(density, parts, k + 1)
    return k + 1


@compiled
def _propose_merge(
    rng: np.random.Generator, density: np.ndarray, parts: np.ndarray, k: int, data: Data, weights: np.ndarray
) -> tuple[int, int, float]:
    low, high = _neighbours(rng, parts, k)
    whole, u = _combine(_moments(rng, parts, low), _moments(rng, parts, high))
    if _log_prior(whole, data) == -np.inf:
        return low, high, -np.inf
    for r in range(k):
        weights[r] = 0.0 if r in (low, high) else parts[WEIGHT, r]
    weights[k] = parts[WEIGHT, k] = whole[0]
    propose(density, parts, k, whole[1], _shape(whole), data)
    return (
        low,
        high,
        log_likelihood_ratio(density, weights, k + 1, data.counts) - _log_split_ratio(whole, u, k - 1, data),
    )


@compiled
def _finish_merge(density: np.ndarray, parts: np.ndarray, k: int, low: int, high: int) -> None:
    move_slot(density, parts, k, low)
    move_slot(density, parts, k - 1, high)
    retotal(density, parts, k - 1)


@compiled
def split_or_merge(
    rng: np.random.Generator, density: np.ndarray, parts: np.ndarray, k: int, data: Data, weights: np.ndarray
) -> int:
    """Try one of the two, and return the new k."""
    if rng.random() < 0.5:
        return split(rng, density, parts, k, data, weights, data.log_prior_k[k + 1] - data.log_prior_k[k])
    if data.log_prior_k[k - 1] == -np.inf:
        return k
    low, high, ratio = _propose_merge(rng, density, parts, k, data, weights)
    if not accept(rng, ratio + data.log_prior_k[k - 1] - data.log_prior_k[k]):
        return k
    _finish_merge(density, parts, k, low, high)
    return k - 1


@allocating
def merge_then_split(
    rng: np.random.Generator, density: np.ndarray, parts: np.ndarray, k: int, data: Data, weights: np.ndarray
) -> None:
    """Move a component from where it is spare to where it is needed, for mixtures with k fixed."""
    low, high, ratio = _propose_merge(rng, density, parts, k, data, weights)
    if ratio > -np.inf:
        trial_density, trial_parts = density.copy(), parts.copy()
        _finish_merge(trial_density, trial_parts, k, low, high)
        if split(rng, trial_density, trial_parts, k - 1, data, weights, ratio) == k:
            for r in range(k):
                for row in range(3):
                    parts[row, r] = trial_parts[row, r]
                for j in range(density.shape[1]):
                    density[r, j] = trial_density[r, j]
            retotal(density, parts, k)
