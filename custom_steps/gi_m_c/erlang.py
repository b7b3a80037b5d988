"""The Erlang density, and the probability of an Erlang gap as a ticking clock records it.

A clock with tick h floors both ends of a gap t. With the first end uniform within its tick, it records
the multiple g of h with probability max(0, 1 - |t - g| / h). So P(g) is the density under a triangle.
"""

import math

import numpy as np

from ..._compiling import allocating, compiled, vectorised

_TERMS = 10  # pairs of terms in the series
_NEGLIGIBLE = -26.0  # the logarithm of a term too small to add


@compiled
def _tail_area(z: float, shape: float) -> float:
    """E(z - T)+ below the mean, E(T - z)+ above it, for a unit-rate Erlang T, over Poisson(shape; z)."""
    total, term, i, inverse = 0.0, 1.0, 1.0, 1 / z
    while True:
        term *= z / (shape + i) if z < shape else (shape - i + 1) * inverse
        total += i * term
        if i * term <= 1e-13 * total:
            return total
        i += 1


@compiled
def rounded_log_prob(gap: float, tick: float, shape: float, rate: float, log_factorial: float) -> float:
    """The log-probability of ``gap`` where the series does not serve. ``log_factorial`` is log(shape!)."""
    z, step = rate * gap, rate * tick
    # A second difference of the tail area, which is small on both sides of the mean and so keeps its digits.
    peak = max(0.0, 1 - abs(shape - z) / step)
    nearest = min(max(shape, z - step), z + step)
    top = shape * math.log(nearest) - nearest - log_factorial
    total = 0.0
    for side in range(-1, 2):
        at = z + side * step
        if at == nearest:
            total += (1 if side else -2) * _tail_area(at, shape) / step
        elif at > 1e-9 * step and shape * (at / nearest - 1) - (at - nearest) > _NEGLIGIBLE:  # log x < x - 1
            relative = shape * math.log(at / nearest) - (at - nearest)
            if relative > _NEGLIGIBLE:
                total += (1 if side else -2) * math.exp(relative) * _tail_area(at, shape) / step
    return math.log(peak + math.exp(top) * total) if peak > 0 else top + math.log(max(total, 1e-300))


@vectorised
def fill_smoothing(out: np.ndarray, gaps: np.ndarray, tick: float, shape: float, rate: float) -> None:
    """Write each gap's probability over its density, or 0 where that changes too fast for this series.

    Over the density at g, that at g + xh is (1 + ux)^(shape - 1) exp(-rate h x), with u = h / g. Its Taylor
    coefficients obey a recurrence, and x^n has the mean 2 / ((n + 1)(n + 2)) under the triangle for even n.
    """
    step = min(rate * tick, 1e6)
    for j in range(len(gaps)):
        u = tick / max(gaps[j], tick / 2)
        slope, bend = min((shape - 1) * u, 1e7) - step, step * u
        odd, even, total, size = 0.0, 1.0, 1.0, 1.0
        for half in range(_TERMS):
            n = 2.0 * half
            odd = ((slope - n * u) * even - bend * odd) * (1 / (n + 1))
            even = ((slope - (n + 1) * u) * odd - bend * even) * (1 / (n + 2))
            total += even * (2 / ((n + 3) * (n + 4)))
            size += abs(even)
        converged = (abs(odd) + abs(even) < 1e-8 * total) & (size < 1e3 * total) & (u < 1 + 1e-9)
        out[j] = total * tick if converged else 0.0


@compiled
def fill_log_density(
    out: np.ndarray, gaps: np.ndarray, log_gaps: np.ndarray, tick: float, shape: float, mean: float
) -> None:
    """Write each gap's log-density, or its log-probability if ``tick`` is positive, into ``out``."""
    rate, log_gamma = shape / mean, math.lgamma(shape)
    constant = shape * math.log(rate) - log_gamma
    if tick == 0:
        for j in range(len(gaps)):
            out[j] = constant + (shape - 1) * log_gaps[j] - rate * gaps[j]
    elif shape == 1:
        step = rate * tick
        constant = step + math.log(math.expm1(-step) ** 2 / step)
        for j in range(len(gaps)):
            whole = gaps[j] >= tick * (1 - 1e-9)
            out[j] = constant - rate * gaps[j] if whole else rounded_log_prob(gaps[j], tick, 1.0, rate, 0.0)
    else:
        fill_smoothing(out, gaps, tick, shape, rate)
        log_factorial = log_gamma + math.log(shape)
        for j in range(len(gaps)):
            if out[j] > 0:
                out[j] = constant + (shape - 1) * log_gaps[j] - rate * gaps[j] + math.log(out[j])
            else:
                out[j] = rounded_log_prob(gaps[j], tick, shape, rate, log_factorial)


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
