"""The likelihood of one Erlang component, for lengths that may be rounded or censored.

A clock with tick h floors both ends of a length T. With the first end uniform within its tick, it records
the multiple g of h with probability max(0, 1 - |T - g| / h). So P(g) is the density under a triangle. With
A(t) = E(T - t)+,

    P(recorded as g) = (A(g - h) - 2 A(g) + A(g + h)) / h,
    P(recorded as g or more) = (A(g - h) - A(g)) / h.

Below, z and ``step`` are g and h in units of the mean of one phase, so that T is Gamma(shape, 1).
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import compiled, vectorised
from .simd import LANES, simd_log_ratio
from .state import Sample

_PAIRS = 10  # of terms in the series for a rounded length
_INVERSE_FACTORIAL = np.array([1 / math.factorial(n) for n in range(2 * _PAIRS + 3)])
_NEGLIGIBLE = -32.0  # the logarithm of a component's likelihood of a length, over the mixture's
_UNKNOWN = 1e300  # marks a length that needs the slow formula
_SMOOTH = 5e-3  # a change in the log-density over a tick, whose fourth power is negligible
_FINE_STEP = 1e-4  # below it a difference of A loses more digits than the midpoint rule does


class _Tail(NamedTuple):
    """The part of A(z) that is not straight, as exp(log_poisson) * area, since it may underflow."""

    log_poisson: float
    area: float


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
def _tail_at(z: float, step: float, shape: float, log_factorial: float) -> _Tail:
    if z <= 1e-9 * step:
        return _Tail(-np.inf, 0.0)
    return _Tail(shape * math.log(z) - z - log_factorial, _poisson_tail(z, shape)[1])


@compiled
def _round_by_tails(out: np.ndarray, sample: Sample, shape: float, rate: float, log_factorial: float) -> None:
    """Replace each ``_UNKNOWN`` in ``out`` by log P(recorded as g).

    Below the mean, A(z) is shape - z plus a small tail. The straight part's second difference is ``peak``,
    and the tails' keeps its digits. Lengths that are one tick apart share two of their three tails.
    """
    step = rate * sample.tick
    last = -np.inf
    here = above = _Tail(-np.inf, 0.0)
    for j in range(sample.censored, len(out)):
        if out[j] != _UNKNOWN:
            continue
        z = rate * sample.lengths[j]
        if abs(z - last - step) > 1e-9 * step:
            here = _tail_at(z - step, step, shape, log_factorial)
            above = _tail_at(z, step, shape, log_factorial)
        below = here
        here = above
        above = _tail_at(z + step, step, shape, log_factorial)
        last = z
        top = max(below.log_poisson, above.log_poisson, here.log_poisson)
        tails = (
            math.exp(below.log_poisson - top) * below.area + math.exp(above.log_poisson - top) * above.area
        )
        tails = (tails - 2 * math.exp(here.log_poisson - top) * here.area) / step
        peak = 1 - abs(shape - z) / step
        out[j] = math.log(peak + math.exp(top) * tails) if peak > 0 else top + math.log(max(tails, 1e-300))
        if sample.is_pooled:  # a pool's mean logarithm is below the logarithm of its mean
            out[j] += (shape - 1) * (
                sample.log_lengths[j] - math.log(max(sample.lengths[j], sample.tick / 4))
            )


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

    Over the density at g, that at g + xh is (1 + ux)^(shape - 1) exp(-rate h x), with u = h / g. Its
    derivatives at 0 obey d(n + 1) = (slope - n u) d(n) - n bend d(n - 1), and its mean under the triangle is
    the sum over even n of 2 d(n) / (n + 2)!.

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
            n = 2 * pair
            odd = (slope - n * u) * even - n * bend * odd
            even = (slope - (n + 1) * u) * odd - (n + 1) * bend * even
            total += even * (2 * _INVERSE_FACTORIAL[n + 4])
            size += abs(even) * _INVERSE_FACTORIAL[n + 2]
        last = abs(odd) * _INVERSE_FACTORIAL[2 * _PAIRS - 1] + abs(even) * _INVERSE_FACTORIAL[2 * _PAIRS]
        converged = (last < 1e-8 * total) & (size < 1e3 * total) & (u < 1 + 1e-9)
        by_series = out[j] + log_tick + simd_log_ratio(max(total, 1e-300), 1.0)
        otherwise = bound if bound < scale[j] + _NEGLIGIBLE else _UNKNOWN
        out[j] = by_series if converged else otherwise


@compiled
def _first_smooth(sample: Sample, shape: float, step: float) -> int:
    """The index from which the density of every length hardly changes over a tick."""
    if step > _SMOOTH:
        return len(sample.lengths)
    shortest = (shape - 1) * sample.tick / _SMOOTH
    for j in range(0, len(sample.lengths), LANES):
        if j >= sample.censored and sample.lengths[j] >= shortest:
            return j
    return len(sample.lengths)


@vectorised
def _round_where_smooth(out: np.ndarray, lengths: np.ndarray, tick: float, shape: float, step: float) -> None:
    """As ``_round_by_series``, where its term in d(2) is the last that matters, as on a fine clock."""
    log_tick = math.log(tick)
    for j in range(len(out)):
        u = tick / lengths[j]
        out[j] += log_tick + (((shape - 1) * u - step) ** 2 - (shape - 1) * u * u) / 12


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
            smooth = _first_smooth(sample, shape, step)
            _round_by_series(out[:smooth], lengths, scale, tick, shape, rate)
            _round_where_smooth(out[smooth:], lengths[smooth:], tick, shape, step)
    if tick > 0 or sample.censored:
        log_factorial = log_gamma + math.log(shape)
        for j in range(sample.censored):
            out[j] = _log_survival(rate * lengths[j], step, shape, log_factorial)
        _round_by_tails(out, sample, shape, rate, log_factorial)
