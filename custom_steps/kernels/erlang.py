"""The Erlang density, and the probability of an Erlang gap as a ticking clock records it.

A clock with tick h floors both ends of a gap t. With the first end uniform within its tick, it records
the multiple g of h with probability max(0, 1 - |t - g| / h). So P(g) is the density under a triangle.
"""

import math

import numpy as np

from . import allocating, compiled

_SMOOTH = 0.05  # below this change of the log-density a tick, the series is good to about 1e-9


@compiled
def _tail_area(z: float, shape: float) -> float:
    """E(z - T)+ below the mean, E(T - z)+ above it, for a unit-rate Erlang T, over Poisson(shape; z)."""
    total, term, i = 0.0, 1.0, 1.0
    while True:
        term *= z / (shape + i) if z < shape else (shape - i + 1) / z
        total += i * term
        if i * term <= 1e-16 * total:
            return total
        i += 1


@compiled
def rounded_log_prob(gap: float, tick: float, shape: float, rate: float, log_factorial: float) -> float:
    """The log-probability that the clock records ``gap``. ``log_factorial`` is log(shape!)."""
    z, step = rate * gap, rate * tick
    if gap >= tick * (1 - 1e-9):
        if shape == 1:
            return step - z + math.log(math.expm1(-step) ** 2 / step)
        u = tick / gap
        d1, d2 = (shape - 1) * u - step, -(shape - 1) * u * u
        if abs(d1) < _SMOOTH and -d2 < _SMOOTH**2 and u < _SMOOTH:
            fourth = d1**4 + 6 * d1 * d1 * d2 + 3 * d2 * d2 - 8 * d1 * d2 * u + 6 * d2 * u * u
            series = 1 + (d1 * d1 + d2) / 12 + fourth / 360
            return shape * math.log(z) - z - log_factorial + math.log(shape * u * series)
    # A second difference of the tail area, which is small on both sides of the mean and so keeps its digits.
    peak = max(0.0, 1 - abs(shape - z) / step)
    nearest = min(max(shape, z - step), z + step)
    top = shape * math.log(nearest) - nearest - log_factorial
    total = 0.0
    for side in range(-1, 2):
        at = z + side * step
        if at > 1e-9 * step:
            relative = shape * math.log(at / nearest) - (at - nearest)
            total += (1 if side else -2) * math.exp(relative) * _tail_area(at, shape) / step
    return math.log(peak + math.exp(top) * total) if peak > 0 else top + math.log(max(total, 1e-300))


@compiled
def fill_log_density(
    out: np.ndarray, gaps: np.ndarray, log_gaps: np.ndarray, tick: float, shape: float, mean: float
) -> None:
    """Write each gap's log-density, or its log-probability if ``tick`` is positive, into ``out``."""
    rate = shape / mean
    if tick > 0:
        log_factorial = math.lgamma(shape + 1)
        for j in range(len(gaps)):
            out[j] = rounded_log_prob(gaps[j], tick, shape, rate, log_factorial)
    else:
        constant = shape * math.log(rate) - math.lgamma(shape)
        for j in range(len(gaps)):
            out[j] = constant + (shape - 1) * log_gaps[j] - rate * gaps[j]


@allocating
def mixture_log_density(
    gaps: np.ndarray, tick: float, weights: np.ndarray, means: np.ndarray, shapes: np.ndarray
) -> np.ndarray:
    """Return the mixture's log-density at each gap, for each row of parameters."""
    out = np.full((len(weights), len(gaps)), -np.inf)
    column, log_gaps = np.empty(len(gaps)), np.log(np.maximum(gaps, 1e-300))
    for draw in range(len(weights)):
        for r in range(weights.shape[1]):
            if weights[draw, r] > 0 and shapes[draw, r] >= 1 and 0 < means[draw, r] < np.inf:
                fill_log_density(column, gaps, log_gaps, tick, shapes[draw, r], means[draw, r])
                log_weight = math.log(weights[draw, r])
                for j in range(len(gaps)):
                    out[draw, j] = np.logaddexp(out[draw, j], log_weight + column[j])
    return out
