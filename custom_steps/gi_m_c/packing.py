"""Packing lengths of time, priors and mixtures for the Erlang mixture's kernel."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaln, gammaln

from .simd import LANES
from .state import Births, Mixtures, Prior, Sample


def pack_mixtures(k: ArrayLike, weights: ArrayLike, means: ArrayLike, shapes: ArrayLike) -> Mixtures:
    """Pack one draw, or several along the first axis."""
    arrays = (np.array(values, float, ndmin=2, order="C") for values in (weights, means, shapes))
    return Mixtures(np.array(k, np.int64, ndmin=1), *arrays)


def select(mixtures: Mixtures, draws: slice | list[int]) -> Mixtures:
    """Copy some of the draws."""
    return Mixtures(*(values[draws].copy() for values in mixtures))


def joined(runs: list[Mixtures]) -> Mixtures:
    """Put runs of draws end to end."""
    return Mixtures(*map(np.concatenate, zip(*runs)))


def pack_sample(lengths: np.ndarray, limits: ArrayLike, tick: float) -> tuple[Sample, np.ndarray]:
    """Count the distinct lengths. Return them, and where among them each of ``lengths`` is.

    A length that has reached its limit is censored.
    """
    lengths = np.asarray(lengths, float)
    is_censored = lengths >= np.asarray(limits)
    places = np.empty(len(lengths), np.int64)
    censored, places[is_censored] = np.unique(lengths[is_censored], return_inverse=True)
    finished, places[~is_censored] = np.unique(lengths[~is_censored], return_inverse=True)
    places[~is_censored] += len(censored)
    distinct = np.concatenate([censored, finished])
    log_lengths = np.log(np.maximum(distinct, tick / 4 or 1e-300))
    return padded_sample(distinct, log_lengths, np.bincount(places), len(censored), tick, False), places


def padded_sample(
    lengths: np.ndarray,
    log_lengths: np.ndarray,
    counts: np.ndarray,
    censored: int,
    tick: float,
    is_pooled: bool,
) -> Sample:
    """Make a ``Sample``, filling its last SIMD register with copies of the last length that count for 0.

    A loop's remainder would otherwise cost as much as the rest of it.
    """
    padding = -len(lengths) % LANES
    return Sample(
        np.append(lengths, np.full(padding, lengths[-1])),
        np.append(log_lengths, np.full(padding, log_lengths[-1])),
        np.append(counts, np.zeros(padding)),
        censored,
        float(tick),
        float(counts.sum()),
        is_pooled,
    )


def pack_prior(
    prob_k: np.ndarray,
    size: float,
    concentration: float,
    mean_shape: float,
    mean_scale: float,
    shape_prob: float,
) -> Prior:
    """Pack the priors for ``size`` observations. ``prob_k`` starts at k = 1.

    Given that u components have data, P(k) is multiplied by k! / (k - u)!, the ways to label them, and by
    Gamma(k phi) / Gamma(k phi + n), from the Dirichlet weights.
    """
    with np.errstate(divide="ignore"):
        log_prob_k = np.log(np.pad(prob_k, 1))
        log_shape_decay = max(float(np.log1p(-shape_prob)), -1e6)  # finite, since shape 1 multiplies it by 0
    k = np.maximum(np.arange(len(prob_k) + 1), 1)  # P(0) is 0, so any finite stand-in serves there
    used = np.arange(len(k))[:, None]
    labellings = np.where(k >= used, gammaln(k + 1) - gammaln(np.maximum(k - used, 0) + 1), -np.inf)
    total = k * concentration
    given_used = log_prob_k[:-1] + labellings + gammaln(total) - gammaln(total + size)
    return Prior(
        log_prob_k=log_prob_k,
        prob_k_given_used=np.exp(given_used - np.maximum(given_used.max(axis=1, keepdims=True), -1e300)),
        log_beta=betaln(concentration, total),
        concentration=float(concentration),
        mean_shape=float(mean_shape),
        mean_scale=float(mean_scale),
        log_mean_constant=float(mean_shape * np.log(mean_scale) - gammaln(mean_shape)),
        shape_prob=float(shape_prob),
        log_shape_decay=log_shape_decay,
    )


def pack_births(sample: Sample, prior: Prior, rate: float, informed: bool) -> Births:
    """Say how components are born. Informed means follow a histogram of the lengths, with equal shares."""
    bins = int(np.clip(np.sqrt(sample.size), 2, 64))
    shares = np.linspace(0, 1, bins + 1)
    edges = np.quantile(sample.log_lengths, shares, weights=sample.counts, method="inverted_cdf")
    edges[0] -= 0.5
    edges[-1] += 0.5
    return Births(
        rate=float(rate),
        informed_share=0.9 if informed else 0.0,
        log_edges=np.unique(edges),
        log_least_weight=float(-np.log(1 + sample.size)),
        log_shape_limit=float(np.log(np.ceil(3 / prior.shape_prob))),
    )
