"""Updates of the components for a given k: steps 3 to 5 of Ausín, Lillo and Wiper (2004, section 3.2)."""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import compiled, vectorised
from ..core.random import accept, categorical, gamma, index
from .erlang import fill_smoothing, rounded_log_prob
from .prior import draw_from_prior, inverse_gamma, log_component_prior, step_shape
from .state import Prior, Sample, Table
from .table import log_likelihood_ratio, move_slot, propose, retotal


class Sums(NamedTuple):
    """Of the lengths allocated to a component: n_r, S_r and log P_r in equation 6."""

    size: float
    total: float
    log_total: float


@compiled
def _allocate(rng: np.random.Generator, table: Table, parts: np.ndarray, k: int, counts: np.ndarray) -> None:
    """Replace each density by the number allocated to it, with P(Z = r) in proportion to w_r Er(t | r)."""
    for j in range(len(counts)):
        left = int(counts[j])
        mass = table.total[j]
        pick = rng.random() * mass
        for r in range(k - 1):
            own = parts[r]["weight"] * table.density[r, j]
            if counts[j] == 1:
                pick -= own
                taken = left if pick < 0 else 0
            else:
                taken = 0 if left == 0 else left if own >= mass else rng.binomial(left, own / mass)
                mass -= own
            table.density[r, j] = taken
            left -= taken
        table.density[k - 1, j] = left


@compiled
def _log_shape_posterior(shape: float, sums: Sums, prior: Prior) -> float:
    """Equation 6 with the mean integrated out, which lets the shape move further. It is the log of

    (nu^nu / Gamma(nu))^n P^nu (1 - theta)^nu Gamma(alpha + n nu) / (beta + nu S)^(alpha + n nu).
    """
    posterior_shape = prior.mean_shape + sums.size * shape
    result = sums.size * (shape * math.log(shape) - math.lgamma(shape))
    result += shape * (sums.log_total + math.log1p(-prior.shape_prob))
    result += math.lgamma(posterior_shape)
    return result - posterior_shape * math.log(prior.mean_scale + shape * sums.total)


@compiled
def _draw_component(rng: np.random.Generator, shape: float, sums: Sums, prior: Prior) -> tuple[float, float]:
    """Update nu by Metropolis, then draw lambda ~ InverseGamma(alpha + n nu, beta + S nu). Return both."""
    current = _log_shape_posterior(shape, sums, prior)
    scale = 3.4 / math.sqrt(2 + sums.size)  # 2.4 standard deviations of log(nu), which has the variance 2 / n
    for _ in range(2):
        new, hastings = step_shape(rng, shape, scale)
        if new >= 1:
            proposed = _log_shape_posterior(new, sums, prior)
            if accept(rng, proposed - current + hastings):
                shape = new
                current = proposed
    mean = inverse_gamma(rng, prior.mean_shape + sums.size * shape, prior.mean_scale + shape * sums.total)
    return mean, shape


@compiled
def _log_rounding_effect(
    allocated: np.ndarray, smoothing: np.ndarray, mean: float, shape: float, sample: Sample
) -> float:
    """The log-likelihood of rounded lengths, less the one that treats them as exact."""
    rate = shape / mean
    log_gamma = math.lgamma(shape)
    constant = shape * math.log(rate) - log_gamma
    log_factorial = log_gamma + math.log(shape)
    fill_smoothing(smoothing, sample.lengths, sample.tick, shape, rate)
    effect = 0.0
    for j in range(len(allocated)):
        if allocated[j] > 0 and smoothing[j] > 0:
            effect += allocated[j] * math.log(smoothing[j])
        elif allocated[j] > 0:
            length = sample.lengths[j]
            exact = constant + (shape - 1) * sample.log_lengths[j] - rate * max(length, sample.tick / 4)
            rounded = rounded_log_prob(length, sample.tick, shape, rate, log_factorial)
            effect += allocated[j] * (rounded - exact)
    return effect


@vectorised
def _sums(allocated: np.ndarray, lengths: np.ndarray, log_lengths: np.ndarray, least: float) -> Sums:
    size = 0.0
    total = 0.0
    log_total = 0.0
    for j in range(len(allocated)):
        size += allocated[j]
        total += allocated[j] * max(lengths[j], least)
        log_total += allocated[j] * log_lengths[j]
    return Sums(size, total, log_total)


@compiled
def gibbs(
    rng: np.random.Generator, table: Table, parts: np.ndarray, k: int, sample: Sample, prior: Prior
) -> int:
    """Draw allocations, then weights, shapes and means, and return the new k. This uses up the table.

    With a ticking clock the draw for exact times is a proposal, which a Metropolis test corrects. Beyond
    the paper, the number of components left without data is drawn afresh from its exact conditional.
    """
    _allocate(rng, table, parts, k, sample.counts)
    used = 0
    for r in range(k):
        allocated = table.density[r]
        sums = _sums(allocated, sample.lengths, sample.log_lengths, sample.tick / 4)
        if sums.size == 0:
            continue
        mean = parts[r]["mean"]
        shape = parts[r]["shape"]
        new_mean, new_shape = _draw_component(rng, shape, sums, prior)
        ratio = 0.0
        if sample.tick > 0:
            ratio = _log_rounding_effect(allocated, table.proposed, new_mean, new_shape, sample)
            ratio -= _log_rounding_effect(allocated, table.proposed, mean, shape, sample)
        accepted = accept(rng, ratio)
        parts[used]["mean"] = new_mean if accepted else mean
        parts[used]["shape"] = new_shape if accepted else shape
        parts[used]["weight"] = gamma(rng, prior.concentration + sums.size)
        used += 1
    k = categorical(rng, prior.prob_k_given_used[used], len(prior.log_prob_k) - 1)
    for r in range(used, k):
        draw_from_prior(rng, parts, r, prior)
    total = parts["weight"][:k].sum()
    for r in range(k):
        parts[r]["weight"] /= total
    return k


@compiled
def walk(
    rng: np.random.Generator,
    table: Table,
    parts: np.ndarray,
    k: int,
    sample: Sample,
    prior: Prior,
    weights: np.ndarray,
) -> None:
    """Nudge one component's mean, and perhaps its shape, with the allocations summed out."""
    r = index(rng, k)
    mean = parts[r]["mean"]
    shape = parts[r]["shape"]
    count = 1 + sample.size * parts[r]["weight"]
    new_shape = shape
    ratio = 0.0
    if rng.random() < 0.5:
        new_shape, ratio = step_shape(rng, shape, 3 / math.sqrt(1 + count))
    if new_shape < 1:
        return
    spread = math.sqrt(2 / (shape + new_shape) / count)  # the standard deviation of log(lambda)
    log_factor = 2 * math.exp(rng.random() - 0.5) * spread * rng.standard_normal()
    new_mean = mean * math.exp(log_factor)
    for other in range(k):
        weights[other] = parts[other]["weight"]
    parts[k]["weight"] = weights[r]
    weights[k] = weights[r]
    weights[r] = 0.0
    propose(table, parts, k, new_mean, new_shape, sample)
    ratio += (
        log_factor + log_component_prior(new_mean, new_shape, prior) - log_component_prior(mean, shape, prior)
    )
    if accept(rng, ratio + log_likelihood_ratio(table, weights, k + 1, sample.counts)):
        move_slot(table, parts, k, r)
        retotal(table, parts, k)
