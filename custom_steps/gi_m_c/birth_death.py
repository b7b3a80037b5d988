"""The continuous-time birth-death process over the number of components.

Section 3.2 of Ausín, Lillo and Wiper (2004), after Stephens (2000). The paper's death rate holds only for
phi = 1, a birth rate of gamma and births from the prior. This one is general, because half of our births
have the small weight that a new component usually can have, and half have a mean near the data's.
"""

import math

import numpy as np

from ..._compiling import compiled
from ..core.random import categorical, gamma
from .state import (
    MEAN,
    WEIGHT,
    Data,
    draw_shape,
    log_likelihood_ratio,
    log_mean_prior,
    move_slot,
    propose,
    retotal,
)

BIRTH_RATE = 1.0


@compiled
def _birth(rng: np.random.Generator, density: np.ndarray, parts: np.ndarray, k: int, data: Data) -> None:
    new = gamma(rng, data.concentration)
    rest = gamma(rng, k * data.concentration + (data.size if rng.random() < 0.5 else 0.0))
    for r in range(k):
        parts[WEIGHT, r] = max(parts[WEIGHT, r] * rest / (new + rest), 1e-300)
    parts[WEIGHT, k] = new / (new + rest)
    if rng.random() < 0.5:
        mean = data.mean_scale / max(gamma(rng, data.mean_shape), 1e-100)
    else:
        mean = math.exp(data.log_mean_gap + rng.standard_normal())
    propose(density, parts, k, mean, draw_shape(rng, data.shape_prob), data)


@compiled
def _without(weights: np.ndarray, parts: np.ndarray, k: int, dead: int) -> float:
    """Write the weights that remain when ``dead`` dies, and return their former sum."""
    rest = 0.0
    for r in range(k):
        weights[r] = 0.0 if r == dead else parts[WEIGHT, r]
        rest += weights[r]
    for r in range(k):
        weights[r] /= rest
    return rest


@compiled
def _fill_death_rates(
    rates: np.ndarray, weights: np.ndarray, density: np.ndarray, parts: np.ndarray, k: int, data: Data
) -> None:
    """Each rate balances the birth that would undo the death."""
    if data.log_prior_k[k - 1] == -np.inf:
        rates[:k] = 0.0
        return
    shared = math.log(BIRTH_RATE / k) + data.log_prior_k[k - 1] - data.log_prior_k[k]
    for r in range(k):
        rest = _without(weights, parts, k, r)
        log_rate = shared + log_likelihood_ratio(density, weights, k, data.counts)
        if log_rate > -np.inf:
            log_mean = math.log(parts[MEAN, r])
            near_data = -0.5 * (log_mean - data.log_mean_gap) ** 2 - log_mean - 0.5 * math.log(2 * math.pi)
            near_over_prior = near_data - log_mean_prior(parts[MEAN, r], data.mean_shape, data.mean_scale)
            log_rate += np.logaddexp(
                0.0, data.log_small_birth[k - 1] + data.size * math.log(rest)
            ) - math.log(2)
            log_rate += np.logaddexp(0.0, near_over_prior) - math.log(2)
        rates[r] = math.exp(min(log_rate, 600.0))


@compiled
def birth_death(
    rng: np.random.Generator, density: np.ndarray, parts: np.ndarray, k: int, data: Data, work: np.ndarray
) -> int:
    """Run the process for one unit of time and return the new k. ``work`` is three scratch rows."""
    weights, rates, before_birth = work[0], work[1], work[2]
    _fill_death_rates(rates, weights, density, parts, k, data)
    time, newborn = 0.0, -1
    while True:
        rates[k] = BIRTH_RATE if data.log_prior_k[k + 1] > -np.inf else 0.0
        time += rng.standard_exponential() / rates[: k + 1].sum()
        if not time < 1:
            return k
        event = categorical(rng, rates, k + 1)
        born = event == k
        if born:
            for r in range(k):
                before_birth[r] = rates[r]
            _birth(rng, density, parts, k, data)
            k += 1
        else:
            _without(weights, parts, k, event)
            for r in range(k):
                parts[WEIGHT, r] = weights[r]
            k -= 1
            move_slot(density, parts, k, event)
        retotal(density, parts, k)
        if event == newborn:  # most births are undone at once, which restores the rates
            for r in range(k):
                rates[r] = before_birth[r]
            newborn = -1
        else:
            newborn = event if born else -1
            _fill_death_rates(rates, weights, density, parts, k, data)
