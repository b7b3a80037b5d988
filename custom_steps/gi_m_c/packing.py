"""Packing lengths of time and priors for the Erlang mixture's kernel."""

import numpy as np
from scipy.special import betaln, gammaln

from .state import COMPONENT, Prior, Sample


def pack_parts(weights: np.ndarray, means: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """Return an array of ``COMPONENT``."""
    parts = np.empty(len(weights), COMPONENT)
    parts["weight"] = weights
    parts["mean"] = means
    parts["shape"] = shapes
    return parts


def pack_sample(lengths: np.ndarray, tick: float) -> Sample:
    """Count the distinct lengths."""
    distinct, counts = np.unique(lengths.astype(float), return_counts=True)
    order = np.argsort(counts, kind="stable")
    distinct = distinct[order]
    counts = counts[order].astype(float)
    log_lengths = np.log(np.maximum(distinct, tick / 4))
    size = float(len(lengths))
    log_mean = float(np.log(np.exp(log_lengths) @ counts / size))
    return Sample(distinct, log_lengths, counts, tick, size, log_mean)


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
    k = np.maximum(np.arange(len(prob_k) + 1), 1)  # P(0) is 0, so any finite stand-in serves there
    used = np.arange(len(k))[:, None]
    labellings = np.where(k >= used, gammaln(k + 1) - gammaln(np.maximum(k - used, 0) + 1), -np.inf)
    total = k * concentration
    given_used = log_prob_k[:-1] + labellings + gammaln(total) - gammaln(total + size)
    given_used = np.exp(given_used - np.maximum(given_used.max(axis=1, keepdims=True), -1e300))
    small_birth = betaln(concentration, total) - betaln(concentration, total + size)
    return Prior(log_prob_k, given_used, small_birth, concentration, mean_shape, mean_scale, shape_prob)
