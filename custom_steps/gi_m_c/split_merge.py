"""Moves on neighbouring components that keep their joint weight, mean and variance.

These are not in the Erlang papers. The split and merge are those of Richardson and Green (1997) with the
allocations summed out. A whole-number shape is spread uniformly over the unit around it for the move, and
rounded afterwards.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import allocating, compiled
from ..core.random import accept, index, log_beta
from .prior import log_component_prior
from .state import Prior, Sample, Table
from .table import log_likelihood_ratio, move_slot, propose, retotal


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
def _moments(rng: np.random.Generator, parts: np.ndarray, r: int) -> Moments:
    part = parts[r]
    return Moments(part["weight"], part["mean"], part["mean"] ** 2 / (part["shape"] + rng.random() - 0.5))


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
    jacobian = whole.weight * (1 - cut.separation**2) * (whole.variance / (share * (1 - share))) ** 1.5
    pair = _log_prior(low, prior) + _log_prior(high, prior) + math.log(jacobian)
    proposal = 36 * share * (1 - share) * cut.separation * (1 - cut.separation)  # two Beta(2, 2) densities
    labels = math.log((k + 1) / proposal) - log_beta(prior.concentration, k * prior.concentration)
    return labels + pair - _log_prior(whole, prior)


@compiled
def _neighbours(rng: np.random.Generator, parts: np.ndarray, k: int) -> tuple[int, int]:
    """Choose uniformly among the pairs of components that are next to each other by mean."""
    means = parts["mean"]
    while True:
        low = index(rng, k)
        high = -1
        for r in range(k):
            above = means[r] > means[low] or (means[r] == means[low] and r > low)
            if above and (high < 0 or means[r] < means[high]):
                high = r
        if high >= 0:
            return low, high


@compiled
def _try_pair(
    table: Table,
    parts: np.ndarray,
    k: int,
    sample: Sample,
    weights: np.ndarray,
    old: int,
    pair: tuple[Moments, Moments],
) -> float:
    """Put ``pair`` in the spare slots and return its likelihood ratio against component ``old``."""
    low, high = pair
    for r in range(k):
        weights[r] = 0.0 if r == old else parts[r]["weight"]
        if weights[r] > 0 and low.mean < parts[r]["mean"] < high.mean:  # no merge could undo this split
            return -np.inf
    for side in range(2):
        parts[k + side]["weight"] = pair[side].weight
        weights[k + side] = pair[side].weight
        propose(table, parts, k + side, pair[side].mean, _shape(pair[side]), sample)
    return log_likelihood_ratio(table, weights, k + 2, sample.counts)


@compiled
def _beta_2_2(rng: np.random.Generator) -> float:
    """The median of three uniforms."""
    first = rng.random()
    second = rng.random()
    return max(min(first, second), min(max(first, second), rng.random()))


@compiled
def split(
    rng: np.random.Generator,
    table: Table,
    parts: np.ndarray,
    k: int,
    sample: Sample,
    prior: Prior,
    weights: np.ndarray,
    bonus: float,
) -> int:
    """Try to split a component, with ``bonus`` added to the log ratio. Return the new k."""
    r = index(rng, k)
    whole = _moments(rng, parts, r)
    cut = Cut(_beta_2_2(rng), _beta_2_2(rng), rng.random())
    ratio = bonus + _log_split_ratio(whole, cut, k, prior)
    if not ratio > -np.inf:
        return k
    if not accept(rng, ratio + _try_pair(table, parts, k, sample, weights, r, _divide(whole, cut))):
        return k
    move_slot(table, parts, k + 1, r)
    retotal(table, parts, k + 1)
    return k + 1


@compiled
def _propose_merge(
    rng: np.random.Generator,
    table: Table,
    parts: np.ndarray,
    k: int,
    sample: Sample,
    prior: Prior,
    weights: np.ndarray,
) -> tuple[int, int, float]:
    """Put the merger of two neighbours in slot k. Return their slots and the log ratio, but for P(k)."""
    low, high = _neighbours(rng, parts, k)
    whole, cut = _combine(_moments(rng, parts, low), _moments(rng, parts, high))
    if _log_prior(whole, prior) == -np.inf:
        return low, high, -np.inf
    for r in range(k):
        weights[r] = 0.0 if r in (low, high) else parts[r]["weight"]
    parts[k]["weight"] = whole.weight
    weights[k] = whole.weight
    propose(table, parts, k, whole.mean, _shape(whole), sample)
    likelihood = log_likelihood_ratio(table, weights, k + 1, sample.counts)
    return low, high, likelihood - _log_split_ratio(whole, cut, k - 1, prior)


@compiled
def _finish_merge(table: Table, parts: np.ndarray, k: int, low: int, high: int) -> None:
    move_slot(table, parts, k, low)
    move_slot(table, parts, k - 1, high)
    retotal(table, parts, k - 1)


@compiled
def split_or_merge(
    rng: np.random.Generator,
    table: Table,
    parts: np.ndarray,
    k: int,
    sample: Sample,
    prior: Prior,
    weights: np.ndarray,
) -> int:
    """Try one of the two, and return the new k."""
    log_prob_k = prior.log_prob_k
    if rng.random() < 0.5:
        return split(rng, table, parts, k, sample, prior, weights, log_prob_k[k + 1] - log_prob_k[k])
    if log_prob_k[k - 1] == -np.inf:
        return k
    low, high, ratio = _propose_merge(rng, table, parts, k, sample, prior, weights)
    if not accept(rng, ratio + log_prob_k[k - 1] - log_prob_k[k]):
        return k
    _finish_merge(table, parts, k, low, high)
    return k - 1


@allocating
def merge_then_split(
    rng: np.random.Generator,
    table: Table,
    parts: np.ndarray,
    k: int,
    sample: Sample,
    prior: Prior,
    weights: np.ndarray,
) -> None:
    """Move a component from where it is spare to where it is needed, for mixtures with k fixed."""
    low, high, ratio = _propose_merge(rng, table, parts, k, sample, prior, weights)
    if ratio > -np.inf:
        trial = Table(table.density.copy(), table.scale, table.total.copy(), table.proposed)
        trial_parts = parts.copy()
        _finish_merge(trial, trial_parts, k, low, high)
        if split(rng, trial, trial_parts, k - 1, sample, prior, weights, ratio) == k:
            for r in range(k):
                parts[r] = trial_parts[r]
                for j in range(len(table.total)):
                    table.density[r, j] = trial.density[r, j]
            retotal(table, parts, k)
