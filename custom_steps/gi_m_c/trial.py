"""Proposals that add, remove or nudge one component of the trial mixture.

Each is given k, the trial mixture's size, and returns the log of its Metropolis-Hastings ratio, leaving out
the likelihood and the prior on k. So proposals can be chained, and judged together.
"""

import math

import numpy as np

from ..._compiling import compiled
from ..core.random import TINY, gamma, index
from .prior import draw_component, log_component_prior
from .state import Births, Prior

_UNIT_STEP_SHARE = 0.1  # of the proposals for a shape that is large enough to step in its logarithm


@compiled
def drop_trial(parts: np.ndarray) -> None:
    """Go back to the current mixture."""
    for r in range(len(parts)):
        parts[r]["trial"] = parts[r]["weight"]


@compiled
def choose(rng: np.random.Generator, parts: np.ndarray, k: int) -> int:
    """Return the slot of a component of the trial mixture, chosen uniformly."""
    ahead = index(rng, k)
    for r in range(len(parts)):
        ahead -= parts[r]["trial"] > 0
        if ahead < 0:
            return r
    return 0


@compiled
def next_above(parts: np.ndarray, mean: float) -> int:
    """The slot of the trial component with the smallest mean above ``mean``; -1 if there is none."""
    found = -1
    least = np.inf
    for r in range(len(parts)):
        if parts[r]["trial"] > 0 and mean < parts[r]["mean"] < least:
            found = r
            least = parts[r]["mean"]
    return found


@compiled
def put(parts: np.ndarray, weight: float, mean: float, shape: float) -> None:
    """Put a component in a free spare slot."""
    slot = len(parts) // 2
    while parts[slot]["trial"] > 0:
        slot += 1
    parts[slot]["trial"] = max(weight, TINY)
    parts[slot]["mean"] = mean
    parts[slot]["shape"] = shape


@compiled
def _log_birth_over_prior(
    weight: float, rest: float, mean: float, shape: float, others: int, prior: Prior, births: Births
) -> float:
    """The log of a newborn's density over its prior density, in which its weight is Beta(phi, others phi).

    ``rest`` is 1 - weight.
    """
    edges = births.log_edges
    log_weight = math.log(weight)
    log_mean = math.log(mean)
    from_prior = 1 - births.informed_share
    in_reach = log_weight > births.log_least_weight and math.log(shape + 0.5) < births.log_shape_limit
    if not (in_reach and edges[0] < log_mean < edges[-1]):
        return math.log(from_prior)
    above = 1
    while edges[above] < log_mean:
        above += 1
    of_weight = 1 / (weight * -births.log_least_weight)
    of_mean = 1 / (mean * (len(edges) - 1) * (edges[above] - edges[above - 1]))
    of_shape = math.log1p(1 / shape) / births.log_shape_limit
    phi = prior.concentration
    log_prior = (phi - 1) * log_weight + (others * phi - 1) * math.log(rest) - prior.log_beta[others]
    log_prior += log_component_prior(mean, shape, prior)
    informed = births.informed_share * of_weight * of_mean * of_shape
    if log_prior < -600 and informed > 0:  # where the sum below would overflow
        return math.log(informed) - log_prior
    return math.log(from_prior + informed * math.exp(min(-log_prior, 600.0)))


@compiled
def add(rng: np.random.Generator, parts: np.ndarray, k: int, prior: Prior, births: Births) -> float:
    """Add a component. The others' weights shrink in proportion."""
    if rng.random() < births.informed_share:
        log_weight = births.log_least_weight * (1 - rng.random())
        weight = math.exp(log_weight)
        rest = -math.expm1(log_weight)
        edges = births.log_edges
        below = index(rng, len(edges) - 1)
        mean = math.exp(edges[below] + rng.random() * (edges[below + 1] - edges[below]))
        shape = np.floor(math.exp(births.log_shape_limit * rng.random()))
    else:
        new = gamma(rng, prior.concentration)
        old = gamma(rng, k * prior.concentration)
        weight = new / (new + old)
        rest = old / (new + old)
        mean, shape = draw_component(rng, prior)
    for r in range(len(parts)):
        if parts[r]["trial"] > 0:
            parts[r]["trial"] = max(parts[r]["trial"] * rest, TINY)
    put(parts, weight, mean, shape)
    return -_log_birth_over_prior(weight, rest, mean, shape, k, prior, births)


@compiled
def remove(parts: np.ndarray, slot: int, k: int, prior: Prior, births: Births) -> float:
    """Remove the component in ``slot``. The others' weights grow in proportion."""
    part = parts[slot]
    weight = part["trial"]
    part["trial"] = 0.0
    rest = 0.0
    for r in range(len(parts)):
        rest += parts[r]["trial"]
    for r in range(len(parts)):
        parts[r]["trial"] /= rest
    return _log_birth_over_prior(weight, rest, part["mean"], part["shape"], k - 1, prior, births)


@compiled
def step_shape(rng: np.random.Generator, shape: float, scale: float) -> tuple[float, float]:
    """Propose a shape by a step of 1, or of about ``scale`` in its log. Return it and the log Hastings ratio.

    For the second kind the shape is spread uniformly over the unit around it, and rounded afterwards.
    """
    is_small = scale * shape < 1
    if is_small or rng.random() < _UNIT_STEP_SHARE:
        new = shape + (1 if rng.random() < 0.5 else -1)
        forward = 1.0 if is_small else _UNIT_STEP_SHARE
        backward = 1.0 if scale * new < 1 else _UNIT_STEP_SHARE
        return new, math.log(backward / forward)
    log_factor = scale * rng.standard_normal()
    new = np.floor((shape + rng.random() - 0.5) * math.exp(log_factor) + 0.5)
    can_return = scale * new >= 1
    return new, log_factor if can_return else -np.inf


@compiled
def walk(rng: np.random.Generator, parts: np.ndarray, k: int, prior: Prior, size: float) -> float:
    """Nudge one component's mean, and perhaps its shape, by about as much as ``size`` observations allow."""
    part = parts[choose(rng, parts, k)]
    weight = part["trial"]
    mean = part["mean"]
    shape = part["shape"]
    count = 1 + size * weight * math.exp(-3 * rng.random())  # rounding and censoring may hide most of it
    new_shape = shape
    ratio = 0.0
    if rng.random() < 0.5:
        new_shape, ratio = step_shape(rng, shape, 3 / math.sqrt(1 + count))
    if new_shape < 1:
        return -np.inf
    spread = math.sqrt(2 / (shape + new_shape) / count)  # the standard deviation of log(lambda)
    log_factor = 2 * spread * rng.standard_normal()
    new_mean = mean * math.exp(log_factor)
    part["trial"] = 0.0
    put(parts, weight, new_mean, new_shape)
    ratio += log_component_prior(new_mean, new_shape, prior) - log_component_prior(mean, shape, prior)
    return ratio + log_factor
