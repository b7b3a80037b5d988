"""Small random draws that the kernels share."""

import math

import numpy as np

from ..._compiling import compiled

TINY = 1e-300


@compiled
def accept(rng: np.random.Generator, log_ratio: float) -> bool:
    """Make a Metropolis decision. A NaN ratio is a rejection."""
    return log_ratio >= 0 or -rng.standard_exponential() < log_ratio


@compiled
def gamma(rng: np.random.Generator, shape: float) -> float:
    """Draw a standard gamma variate that never underflows to 0."""
    return max(rng.standard_gamma(shape), TINY)


@compiled
def index(rng: np.random.Generator, size: int) -> int:
    """Draw uniformly from ``range(size)``."""
    return int(rng.random() * size)


@compiled
def categorical(rng: np.random.Generator, weights: np.ndarray, size: int) -> int:
    """Draw an index in proportion to the first ``size`` of ``weights``."""
    total = 0.0
    for i in range(size):
        total += weights[i]
    rest = rng.random() * total
    for i in range(size - 1):
        rest -= weights[i]
        if rest < 0:
            return i
    return size - 1


@compiled
def log_beta(a: float, b: float) -> float:
    """The logarithm of the beta function."""
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
