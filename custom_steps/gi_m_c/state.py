"""The Erlang mixture's data, state and likelihood, with the allocations summed out.

Moves work on ``parts``, whose rows are the weights, means and shapes of the components, and on a table
``density`` with one row for each. Both have spare slots after the k components, to hold proposals.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import compiled, vectorised
from ..core.random import gamma
from .erlang import fill_log_density

WEIGHT, MEAN, SHAPE = range(3)
SCALE, TOTAL, PROPOSED = -1, -2, -3  # the last rows of the density table


class Data(NamedTuple):
    """Distinct gaps in order of their counts, and the priors of Ausín, Lillo and Wiper (2004)."""

    gaps: np.ndarray
    log_gaps: np.ndarray
    counts: np.ndarray
    log_prior_k: np.ndarray  # for k = 0 to k_max + 1
    prob_k_given_used: np.ndarray  # [components with data, k], up to a factor
    log_small_birth: (
        np.ndarray
    )  # for each k, the log-density at 0 of a small newborn's weight over the prior's
    tick: float
    size: float
    log_mean_gap: float
    concentration: float  # phi
    mean_shape: float  # alpha
    mean_scale: float  # beta
    shape_prob: float  # theta


class State(NamedTuple):
    """The first ``k`` columns of ``parts`` are the mixture; weights need not sum to 1."""

    k: int
    parts: np.ndarray


class Info(NamedTuple):
    """The state at each draw, and how many of the draw's sweeps changed k."""

    k: np.ndarray
    parts: np.ndarray
    jumps: np.ndarray


@vectorised
def _exponentiate(values: np.ndarray, scale: np.ndarray) -> None:
    """Replace ``values`` by exp(values - scale), to 1e-11, in a form that compiles to SIMD."""
    for j in range(len(values)):
        x = min(max(values[j] - scale[j], -300.0), 300.0) / 2048
        y = 1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x / 362880)))
        y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * y))))
        for _ in range(11):
            y *= y
        values[j] = y


@vectorised
def _mix(density: np.ndarray, weights: np.ndarray, slots: int, row: int) -> None:
    out = density[row]
    out[:] = 0.0
    for r in range(slots):
        if weights[r] > 0:
            weight, column = weights[r], density[r]
            for j in range(len(out)):
                out[j] += weight * column[j]


@compiled
def tabulate(density: np.ndarray, parts: np.ndarray, k: int, data: Data) -> None:
    """Fill the table afresh, scaling each gap by its largest term so that none underflows."""
    scale = density[SCALE]
    scale[:] = -1e300
    for r in range(k):
        column, log_weight = density[r], math.log(parts[WEIGHT, r])
        fill_log_density(column, data.gaps, data.log_gaps, data.tick, parts[SHAPE, r], parts[MEAN, r])
        for j in range(len(scale)):
            scale[j] = max(scale[j], column[j] + log_weight)
    for r in range(k):
        _exponentiate(density[r], scale)
    retotal(density, parts, k)


@compiled
def retotal(density: np.ndarray, parts: np.ndarray, k: int) -> None:
    """Bring the mixture's density up to date after its components changed."""
    _mix(density, parts[WEIGHT], k, TOTAL)


@compiled
def propose(density: np.ndarray, parts: np.ndarray, slot: int, mean: float, shape: float, data: Data) -> None:
    """Put a component in a spare slot."""
    parts[MEAN, slot], parts[SHAPE, slot] = mean, shape
    fill_log_density(density[slot], data.gaps, data.log_gaps, data.tick, shape, mean)
    _exponentiate(density[slot], density[SCALE])


@compiled
def move_slot(density: np.ndarray, parts: np.ndarray, source: int, target: int) -> None:
    """Overwrite one component with another."""
    for row in range(3):
        parts[row, target] = parts[row, source]
    for j in range(density.shape[1]):
        density[target, j] = density[source, j]


@vectorised
def _gain_and_loss(proposed: np.ndarray, total: np.ndarray) -> tuple[float, float]:
    """Multiply the ratios above 1 and those below it apart, so that an overflow cannot hide."""
    gain = loss = 1.0
    for j in range(len(proposed)):
        ratio = proposed[j] / total[j]
        gain *= ratio if ratio > 1 else 1.0
        loss *= ratio if ratio < 1 else 1.0
    return gain, loss


@compiled
def log_likelihood_ratio(density: np.ndarray, weights: np.ndarray, slots: int, counts: np.ndarray) -> float:
    """The log-likelihood with ``weights`` on the slots, less that of the current mixture.

    ``counts`` is in increasing order. A ratio that is surely below exp(-500) may come back as -inf.
    """
    _mix(density, weights, slots, PROPOSED)
    proposed, total = density[PROPOSED], density[TOTAL]
    result, size = 0.0, len(counts)
    for first in range(0, size, 256):
        last = min(first + 256, size)
        if counts[last - 1] == 1:
            gain, loss = _gain_and_loss(proposed[first:last], total[first:last])
            if gain < 1e300 and loss > 1e-300:
                result += math.log(gain * loss)
                continue
            if gain < 1e80 and size <= 256:
                return -np.inf
        product = 1.0
        for j in range(first, last):
            if counts[j] > 1:
                result += counts[j] * math.log(proposed[j] / total[j])
            elif not 1e-100 < (product := product * (proposed[j] / total[j])) < 1e100:
                result, product = result + math.log(product), 1.0
        result += math.log(product)
    return result


@compiled
def log_mean_prior(mean: float, shape: float, scale: float) -> float:
    """The inverse-gamma log-density of a component's mean."""
    return shape * math.log(scale / mean) - scale / mean - math.log(mean) - math.lgamma(shape)


@compiled
def log_component_prior(mean: float, shape: float, data: Data) -> float:
    """The prior log-density of a component's mean and whole-number shape."""
    geometric = math.log(data.shape_prob) + (shape - 1) * math.log1p(-data.shape_prob)
    return geometric + log_mean_prior(mean, data.mean_shape, data.mean_scale)


@compiled
def draw_shape(rng: np.random.Generator, shape_prob: float) -> float:
    """Draw a shape from its geometric prior."""
    return 1.0 + math.floor(rng.standard_exponential() / -math.log1p(-shape_prob))


@compiled
def draw_from_prior(rng: np.random.Generator, parts: np.ndarray, slot: int, data: Data) -> None:
    """Fill a slot from the prior, with a weight that is not yet normalised."""
    parts[WEIGHT, slot] = gamma(rng, data.concentration)
    parts[MEAN, slot] = data.mean_scale / max(gamma(rng, data.mean_shape), 1e-100)
    parts[SHAPE, slot] = draw_shape(rng, data.shape_prob)


@compiled
def step_shape(rng: np.random.Generator, shape: float, scale: float) -> tuple[float, float]:
    """Propose a shape by a step of 1, or a step in its logarithm. Return it and the log Hastings ratio."""
    if scale * shape < 1 or rng.random() < 0.1:
        # Which kind of step is likely depends on the shape, so unit steps correct for it.
        new = shape + (1 if rng.random() < 0.5 else -1)
        return new, math.log((1.0 if scale * new < 1 else 0.1) / (1.0 if scale * shape < 1 else 0.1))
    log_factor = scale * rng.standard_normal()
    new = math.floor((shape + rng.random() - 0.5) * math.exp(log_factor) + 0.5)
    return float(new), log_factor if scale * new >= 1 else -np.inf
