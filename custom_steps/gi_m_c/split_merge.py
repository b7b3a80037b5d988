"""Moves on neighbouring components that keep their joint weight, mean and variance.

These are not in the Erlang papers. The split and merge are those of Richardson and Green (1997) with the
allocations summed out. A whole-number shape is spread uniformly over the unit around it for the move, and
rounded afterwards. Like those in ``trial``, they change the trial mixture and return a log ratio.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import compiled
from ..core.random import index
from .prior import log_component_prior
from .state import Prior
from .trial import choose, next_above, put


class Moments(NamedTuple):
    """A component, with its variance lambda^2 / nu in place of its shape."""

    weight: float
    mean: float
    variance: float


class Cut(NamedTuple):
    """How a component divides into a low one and a high one. Each field is between 0 and 1."""

    weight_share: float  # the low one's
    separation: float  # its square is the share of the variance that lies between the two
    variance_share: float  # the low one's share of the rest


@compiled
def _take(rng: np.random.Generator, parts: np.ndarray, slot: int) -> Moments:
    """Take a component out of the trial mixture."""
    part = parts[slot]
    taken = Moments(part["trial"], part["mean"], part["mean"] ** 2 / (part["shape"] + rng.random() - 0.5))
    part["trial"] = 0.0
    return taken


@compiled
def _shape(one: Moments) -> float:
    return np.floor(one.mean**2 / one.variance + 0.5)


@compiled
def _log_prior(one: Moments, prior: Prior) -> float:
    """The prior density of one component, in weight, mean and variance: |d nu / d variance| is included."""
    if not (one.mean > 0 and one.weight > 0 and 1 <= _shape(one) < 1e9):
        return -np.inf
    density = log_component_prior(one.mean, _shape(one), prior) + 2 * math.log(one.mean / one.variance)
    return density + (prior.concentration - 1) * math.log(one.weight)


@compiled
def _divide(whole: Moments, cut: Cut) -> tuple[Moments, Moments]:
    share = cut.weight_share
    reach = cut.separation * math.sqrt(whole.variance)
    within = (1 - cut.separation**2) * whole.variance
    odds = math.sqrt(share / (1 - share))
    low = Moments(whole.weight * share, whole.mean - reach / odds, within * cut.variance_share / share)
    high = Moments(
        whole.weight * (1 - share), whole.mean + reach * odds, within * (1 - cut.variance_share) / (1 - share)
    )
    return low, high


@compiled
def _combine(low: Moments, high: Moments) -> tuple[Moments, Cut]:
    """The inverse of ``_divide``."""
    weight = low.weight + high.weight
    share = low.weight / weight
    within = share * low.variance + (1 - share) * high.variance
    between = share * (1 - share) * (high.mean - low.mean) ** 2
    whole = Moments(weight, share * low.mean + (1 - share) * high.mean, within + between)
    return whole, Cut(share, math.sqrt(between / whole.variance), share * low.variance / within)


@compiled
def _log_split_ratio(whole: Moments, cut: Cut, k: int, prior: Prior) -> float:
    """The ratio for splitting one of ``k`` components, but for the likelihood and the prior on k."""
    low, high = _divide(whole, cut)
    share = cut.weight_share
    stretch = whole.variance / (share * (1 - share))
    jacobian = whole.weight * (1 - cut.separation**2) * stretch * math.sqrt(stretch)
    pair = _log_prior(low, prior) + _log_prior(high, prior) + math.log(jacobian)
    proposal = 36 * share * (1 - share) * cut.separation * (1 - cut.separation)  # two Beta(2, 2) densities
    labels = math.log((k + 1) / proposal) - prior.log_beta[k]
    return labels + pair - _log_prior(whole, prior)


@compiled
def _beta_2_2(rng: np.random.Generator) -> float:
    """The median of three uniforms."""
    first = rng.random()
    second = rng.random()
    return max(min(first, second), min(max(first, second), rng.random()))


@compiled
def split(rng: np.random.Generator, parts: np.ndarray, k: int, prior: Prior) -> float:
    """Split a component, chosen uniformly."""
    whole = _take(rng, parts, choose(rng, parts, k))
    cut = Cut(_beta_2_2(rng), _beta_2_2(rng), rng.random())
    low, high = _divide(whole, cut)
    between = next_above(parts, low.mean)
    if between >= 0 and parts[between]["mean"] < high.mean:  # no merge could undo this split
        return -np.inf
    put(parts, low.weight, low.mean, _shape(low))
    put(parts, high.weight, high.mean, _shape(high))
    return _log_split_ratio(whole, cut, k, prior)


@compiled
def merge(rng: np.random.Generator, parts: np.ndarray, k: int, prior: Prior) -> float:
    """Merge a pair, chosen uniformly among the k - 1 that are next to each other by mean."""
    low = next_above(parts, 0.0)
    high = next_above(parts, parts[low]["mean"])
    for _ in range(index(rng, k - 1)):
        low = high
        high = next_above(parts, parts[low]["mean"])
    if high < 0:  # two means are equal, as they can be where a chain starts
        return -np.inf
    whole, cut = _combine(_take(rng, parts, low), _take(rng, parts, high))
    if _log_prior(whole, prior) == -np.inf:
        return -np.inf
    put(parts, whole.weight, whole.mean, _shape(whole))
    return -_log_split_ratio(whole, cut, k - 1, prior)
