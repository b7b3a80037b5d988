"""The likelihood of one Erlang component, for lengths that may be rounded or censored.

A clock with tick h floors both ends of a length T. With the first end uniform within its tick, it records
the multiple g of h with probability max(0, 1 - |T - g| / h). So P(g) is the density under a triangle. With
A(t) = E(T - t)+,

    P(recorded as g) = (A(g - h) - 2 A(g) + A(g + h)) / h,
    P(recorded as g or more) = (A(g - h) - A(g)) / h.

Below, z and ``step`` are g and h in units of the mean of one phase, so that T is Gamma(shape, 1).
"""

import math

import numpy as np

from ..._compiling import compiled, vectorised
from .simd import simd_log
from .state import Sample

_PAIRS = 10  # of terms in the series for a rounded length
_TOO_SMALL_TO_ADD = -26.0  # the logarithm of a term, over the largest
_NEGLIGIBLE = -40.0  # the logarithm of a component's likelihood of a length, over the mixture's
_UNKNOWN = 1e300  # marks a length that needs the slow formula
_FINE_STEP = 1e-4  # below it a difference of A loses more digits than the midpoint rule does


@compiled
def _poisson_tail(z: float, shape: float) -> tuple[float, float]:
    """For N ~ Poisson(z), the tail beyond ``shape`` on the side away from z, over P(N = shape).

    Return its probability and its sum of |N - shape|. The second is E(z - T)+ below the mean, else E(T - z)+.
    """
    probability = 0.0
    area = 0.0
    term = 1.0
    distance = 1.0
    inverse = 1 / z
    while True:
        term *= z / (shape + distance) if z < shape else (shape - distance + 1) * inverse
        probability += term
        area += distance * term
        if not distance * term > 1e-13 * area:
            return probability, area
        distance += 1


@compiled
def _log_rounded(z: float, step: float, shape: float, log_factorial: float) -> float:
    """log P(recorded as g), where ``log_factorial`` is log(shape!).

    Below the mean, A(z) is shape - z plus a small tail. The straight part's second difference is ``peak``,
    and the tails' keeps its digits.
    """
    peak = max(0.0, 1 - abs(shape - z) / step)
    nearest = min(max(shape, z - step), z + step)
    log_poisson = shape * math.log(nearest) - nearest - log_factorial
    tails = 0.0
    for side in range(-1, 2):
        at = z + side * step
        if at > 1e-9 * step:
            relative = 0.0 if at == nearest else shape * math.log(at / nearest) - (at - nearest)
            if relative > _TOO_SMALL_TO_ADD:
                tails += (1 if side else -2) * math.exp(relative) * _poisson_tail(at, shape)[1] / step
    if peak > 0:
        return math.log(peak + math.exp(log_poisson) * tails)
    return log_poisson + math.log(max(tails, 1e-300))


@compiled
def _log_survival(z: float, step: float, shape: float, log_factorial: float) -> float:
    """log P(recorded as g or more). For exact times that is P(T > z) = P(Poisson(z) < shape)."""
    if z <= step / 2:
        return 0.0
    if step < _FINE_STEP:
        z -= step / 2
        log_poisson = shape * math.log(z) - z - log_factorial
        tail = _poisson_tail(z, shape)[0]
        return math.log1p(-math.exp(log_poisson) * (1 + tail)) if z < shape else log_poisson + math.log(tail)
    straight = min(max((shape - z) / step + 1, 0.0), 1.0)
    nearest = min(max(shape, z - step), z)
    log_poisson = shape * math.log(nearest) - nearest - log_factorial
    tails = 0.0
    for side in range(2):
        at = z - side * step
        if at > 1e-9 * step:
            relative = shape * math.log(at / nearest) - (at - nearest)
            tails += (1 if side else -1) * math.exp(relative) * _poisson_tail(at, shape)[1] / step
    if straight > 0:
        return math.log(straight + math.exp(log_poisson) * tails)
    return log_poisson + math.log(max(tails, 1e-300))


@vectorised
def _round_by_series(
    out: np.ndarray, lengths: np.ndarray, scale: np.ndarray, tick: float, shape: float, rate: float
) -> None:
    """Turn each log-density in ``out`` into log P(recorded as g), or into ``_UNKNOWN`` if this series fails.

    Over the density at g, that at g + xh is (1 + ux)^(shape - 1) exp(-rate h x), with u = h / g. Its Taylor
    coefficients obey a recurrence, and x^n has the mean 2 / ((n + 1)(n + 2)) under the triangle for even n.
    The log-density is concave, so its tangent gives a bound, which serves where it is negligible.
    """
    step = rate * tick
    log_tick = math.log(tick)
    for j in range(len(out)):
        u = tick / max(lengths[j], tick / 4)
        bound = out[j] + log_tick + abs((shape - 1) * u - step)
        slope = min(max((shape - 1) * u - step, -1e6), 1e6)  # the series fails long before these limits
        bend = min(step, 1e6) * u
        odd = 0.0
        even = 1.0
        total = 1.0
        size = 1.0
        for pair in range(_PAIRS):
            n = 2.0 * pair
            odd = ((slope - n * u) * even - bend * odd) * (1 / (n + 1))
            even = ((slope - (n + 1) * u) * odd - bend * even) * (1 / (n + 2))
            total += even * (2 / ((n + 3) * (n + 4)))
            size += abs(even)
        converged = (abs(odd) + abs(even) < 1e-8 * total) & (size < 1e3 * total) & (u < 1 + 1e-9)
        by_series = out[j] + log_tick + simd_log(max(total, 1e-300))
        otherwise = bound if bound < scale[j] + _NEGLIGIBLE else _UNKNOWN
        out[j] = by_series if converged else otherwise


@compiled
def fill_log_likelihood(
    out: np.ndarray, sample: Sample, scale: np.ndarray, mean: float, shape: float
) -> None:
    """Write one component's log-likelihood of each length: for an exact one, the log of equation 2,

    Er(t | nu, lambda) = (nu / lambda)^nu t^(nu - 1) exp(-nu t / lambda) / Gamma(nu).

    ``scale`` is roughly the mixture's log-likelihood of each length. Values far below it may be only bounds.
    """
    lengths = sample.lengths
    log_lengths = sample.log_lengths
    tick = sample.tick
    rate = shape / mean
    step = rate * tick
    log_gamma = math.lgamma(shape)
    if tick > 0 and shape == 1:  # the triangle multiplies an exponential density by a constant
        constant = step + math.log(math.expm1(-step) ** 2 / step)
        for j in range(len(out)):
            out[j] = constant - rate * lengths[j] if lengths[j] >= tick * (1 - 1e-9) else _UNKNOWN
    else:
        constant = shape * math.log(rate) - log_gamma
        for j in range(len(out)):
            out[j] = constant + (shape - 1) * log_lengths[j] - rate * max(lengths[j], tick / 4)
        if tick > 0:
            _round_by_series(out, lengths, scale, tick, shape, rate)
    if tick > 0 or sample.censored:
        log_factorial = log_gamma + math.log(shape)
        for j in range(sample.censored):
            out[j] = _log_survival(rate * lengths[j], step, shape, log_factorial)
        for j in range(sample.censored, len(out)):
            if out[j] == _UNKNOWN:
                out[j] = _log_rounded(rate * lengths[j], step, shape, log_factorial)
