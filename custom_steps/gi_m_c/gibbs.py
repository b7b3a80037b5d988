"""Updates of the components for a given k: steps 3 to 5 of Ausín, Lillo and Wiper (2004, section 3.2)."""

import math

import numpy as np

from ..._compiling import compiled, vectorised
from ..core.random import accept, categorical, gamma, index
from .erlang import fill_smoothing, rounded_log_prob
from .state import (
    MEAN,
    PROPOSED,
    SHAPE,
    TOTAL,
    WEIGHT,
    Data,
    draw_from_prior,
    log_component_prior,
    log_likelihood_ratio,
    move_slot,
    propose,
    retotal,
    step_shape,
)

Sums = tuple[float, float, float]  # the number of gaps, their sum, and the sum of their logarithms


@compiled
def _allocate(
    rng: np.random.Generator, density: np.ndarray, parts: np.ndarray, k: int, counts: np.ndarray
) -> None:
    """Replace each component's density by the number of gaps of that length allocated to it."""
    for j in range(len(counts)):
        left, mass = int(counts[j]), density[TOTAL, j]
        pick = rng.random() * mass
        for r in range(k - 1):
            own = parts[WEIGHT, r] * density[r, j]
            if counts[j] == 1:
                pick -= own
                taken = left if pick < 0 else 0
            else:
                taken = 0 if left == 0 else left if own >= mass else rng.binomial(left, own / mass)
                mass -= own
            density[r, j] = taken
            left -= taken
        density[k - 1, j] = left


@compiled
def _log_shape_posterior(shape: float, sums: Sums, data: Data) -> float:
    """Equation 6 with the mean integrated out, which lets the shape move further."""
    count, total, log_total = sums
    posterior_shape = data.mean_shape + count * shape
    result = count * (shape * math.log(shape) - math.lgamma(shape)) + shape * (
        log_total + math.log1p(-data.shape_prob)
    )
    return result + math.lgamma(posterior_shape) - posterior_shape * math.log(data.mean_scale + shape * total)


@compiled
def _draw_component(rng: np.random.Generator, shape: float, sums: Sums, data: Data) -> tuple[float, float]:
    """Update the shape by Metropolis, then draw the mean from its inverse-gamma conditional."""
    current = _log_shape_posterior(shape, sums, data)
    for _ in range(2):
        new, hastings = step_shape(rng, shape, 3.4 / math.sqrt(2 + sums[0]))
        if new >= 1:
            proposed = _log_shape_posterior(new, sums, data)
            if accept(rng, proposed - current + hastings):
                shape, current = new, proposed
    return (data.mean_scale + shape * sums[1]) / max(
        gamma(rng, data.mean_shape + sums[0] * shape), 1e-100
    ), shape


@compiled
def _log_rounding_effect(
    allocated: np.ndarray, smoothing: np.ndarray, mean: float, shape: float, data: Data
) -> float:
    """The log-likelihood of rounded gaps, less the one that treats them as exact."""
    rate, log_gamma, effect = shape / mean, math.lgamma(shape), 0.0
    constant, log_factorial = shape * math.log(rate) - log_gamma, log_gamma + math.log(shape)
    fill_smoothing(smoothing, data.gaps, data.tick, shape, rate)
    for j in range(len(allocated)):
        if allocated[j] > 0 and smoothing[j] > 0:
            effect += allocated[j] * math.log(smoothing[j])
        elif allocated[j] > 0:
            gap = data.gaps[j]
            exact = constant + (shape - 1) * data.log_gaps[j] - rate * max(gap, data.tick / 4)
            effect += allocated[j] * (rounded_log_prob(gap, data.tick, shape, rate, log_factorial) - exact)
    return effect


@vectorised
def _sums(allocated: np.ndarray, gaps: np.ndarray, log_gaps: np.ndarray, least: float) -> Sums:
    count = total = log_total = 0.0
    for j in range(len(allocated)):
        count += allocated[j]
        total += allocated[j] * max(gaps[j], least)
        log_total += allocated[j] * log_gaps[j]
    return count, total, log_total


@compiled
def gibbs(rng: np.random.Generator, density: np.ndarray, parts: np.ndarray, k: int, data: Data) -> int:
    """Draw allocations, then weights, shapes and means, and return the new k. This uses up the table.

    With a ticking clock the draw for exact times is a proposal, which a Metropolis test corrects. Beyond
    the paper, the number of components left without data is drawn afresh from its exact conditional.
    """
    _allocate(rng, density, parts, k, data.counts)
    used = 0
    for r in range(k):
        sums = _sums(density[r], data.gaps, data.log_gaps, data.tick / 4)
        if sums[0] == 0:
            continue
        old = parts[MEAN, r], parts[SHAPE, r]
        new = _draw_component(rng, old[1], sums, data)
        ratio = 0.0
        if data.tick > 0:
            ratio = _log_rounding_effect(density[r], density[PROPOSED], new[0], new[1], data)
            ratio -= _log_rounding_effect(density[r], density[PROPOSED], old[0], old[1], data)
        parts[MEAN, used], parts[SHAPE, used] = new if accept(rng, ratio) else old
        parts[WEIGHT, used] = gamma(rng, data.concentration + sums[0])
        used += 1
    k = categorical(rng, data.prob_k_given_used[used], len(data.log_prior_k) - 1)
    for r in range(used, k):
        draw_from_prior(rng, parts, r, data)
    total = parts[WEIGHT, :k].sum()
    for r in range(k):
        parts[WEIGHT, r] /= total
    return k


@compiled
def walk(
    rng: np.random.Generator, density: np.ndarray, parts: np.ndarray, k: int, data: Data, weights: np.ndarray
) -> None:
    """Nudge one component's mean, and perhaps its shape, with the allocations summed out."""
    r = index(rng, k)
    mean, shape, count = parts[MEAN, r], parts[SHAPE, r], 1 + data.size * parts[WEIGHT, r]
    new_shape, ratio = shape, 0.0
    if rng.random() < 0.5:
        new_shape, ratio = step_shape(rng, shape, 3 / math.sqrt(1 + count))
    if new_shape < 1:
        return
    spread = math.sqrt(2 / (shape + new_shape) / count)
    log_factor = 2 * math.exp(rng.random() - 0.5) * spread * rng.standard_normal()
    new_mean = mean * math.exp(log_factor)
    for other in range(k):
        weights[other] = parts[WEIGHT, other]
    weights[k] = parts[WEIGHT, k] = weights[r]
    weights[r] = 0.0
    propose(density, parts, k, new_mean, new_shape, data)
    ratio += (
        log_factor + log_component_prior(new_mean, new_shape, data) - log_component_prior(mean, shape, data)
    )
    if accept(rng, ratio + log_likelihood_ratio(density, weights, k + 1, data.counts)):
        move_slot(density, parts, k, r)
        retotal(density, parts, k)
