"""The continuous-time birth-death process over the number of components.

Section 3.2 of Ausín, Lillo and Wiper (2004), after Stephens (2000). The paper's death rate holds only for
phi = 1, a birth rate of gamma and births from the prior. This one is general, because half of our births
have the small weight that a new component usually can have, and half have a mean near the data's.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import compiled
from ..core.random import categorical, gamma
from .prior import draw_shape, inverse_gamma, log_mean_prior
from .state import Prior, Sample, Table
from .table import log_likelihood_ratio, move_slot, propose, retotal

BIRTH_RATE = 1.0


class Work(NamedTuple):
    """Scratch arrays, each (slots,)."""

    weights: np.ndarray  # of a proposed mixture
    rates: np.ndarray  # of each component's death, then of a birth
    rates_before_birth: np.ndarray


@compiled
def _birth(
    rng: np.random.Generator, table: Table, parts: np.ndarray, k: int, sample: Sample, prior: Prior
) -> None:
    """Add a component in slot k. Its weight is Beta(phi, k phi), or Beta(phi, k phi + n) if it is small."""
    new = gamma(rng, prior.concentration)
    rest = gamma(rng, k * prior.concentration + (sample.size if rng.random() < 0.5 else 0.0))
    for r in range(k):
        parts[r]["weight"] = max(parts[r]["weight"] * rest / (new + rest), 1e-300)
    parts[k]["weight"] = new / (new + rest)
    if rng.random() < 0.5:
        mean = inverse_gamma(rng, prior.mean_shape, prior.mean_scale)
    else:
        mean = math.exp(sample.log_mean + rng.standard_normal())
    propose(table, parts, k, mean, draw_shape(rng, prior), sample)


@compiled
def _without(weights: np.ndarray, parts: np.ndarray, k: int, dead: int) -> float:
    """Write the weights that remain when ``dead`` dies, and return their former sum."""
    rest = 0.0
    for r in range(k):
        weights[r] = 0.0 if r == dead else parts[r]["weight"]
        rest += weights[r]
    for r in range(k):
        weights[r] /= rest
    return rest


@compiled
def _fill_death_rates(
    work: Work, table: Table, parts: np.ndarray, k: int, sample: Sample, prior: Prior
) -> None:
    """Each rate balances the birth that would undo the death. For component r it is

    birth rate * P(k - 1) / (k P(k)) * L(without r) / L * (its density as a birth) / (its prior density).
    """
    if prior.log_prob_k[k - 1] == -np.inf:
        work.rates[:k] = 0.0
        return
    shared = math.log(BIRTH_RATE / k) + prior.log_prob_k[k - 1] - prior.log_prob_k[k]
    for r in range(k):
        rest = _without(work.weights, parts, k, r)
        log_rate = shared + log_likelihood_ratio(table, work.weights, k, sample.counts)
        if log_rate > -np.inf:
            log_mean = math.log(parts[r]["mean"])
            near_data = -0.5 * (log_mean - sample.log_mean) ** 2 - log_mean - 0.5 * math.log(2 * math.pi)
            near_over_prior = near_data - log_mean_prior(parts[r]["mean"], prior)
            small_over_prior = prior.log_small_birth[k - 1] + sample.size * math.log(rest)
            log_rate += np.logaddexp(0.0, small_over_prior) - math.log(2)
            log_rate += np.logaddexp(0.0, near_over_prior) - math.log(2)
        work.rates[r] = math.exp(min(log_rate, 600.0))  # the cap keeps their sum finite


@compiled
def birth_death(
    rng: np.random.Generator,
    table: Table,
    parts: np.ndarray,
    k: int,
    sample: Sample,
    prior: Prior,
    work: Work,
) -> int:
    """Run the process for one unit of time, and return the new k."""
    rates = work.rates
    _fill_death_rates(work, table, parts, k, sample, prior)
    time = 0.0
    newborn = -1  # its slot, if the last event was a birth
    while True:
        rates[k] = BIRTH_RATE if prior.log_prob_k[k + 1] > -np.inf else 0.0
        time += rng.standard_exponential() / rates[: k + 1].sum()
        if not time < 1:
            return k
        event = categorical(rng, rates, k + 1)
        born = event == k
        if born:
            for r in range(k):
                work.rates_before_birth[r] = rates[r]
            _birth(rng, table, parts, k, sample, prior)
            k += 1
        else:
            _without(work.weights, parts, k, event)
            for r in range(k):
                parts[r]["weight"] = work.weights[r]
            k -= 1
            move_slot(table, parts, k, event)
        retotal(table, parts, k)
        if event == newborn:  # most births are undone at once, which restores the rates
            for r in range(k):
                rates[r] = work.rates_before_birth[r]
            newborn = -1
        else:
            newborn = event if born else -1
            _fill_death_rates(work, table, parts, k, sample, prior)
