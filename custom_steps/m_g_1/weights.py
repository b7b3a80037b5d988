"""The joint density of one gap between departures and the number of arrivals during its service.

If the departure before left somebody behind, the gap y is a service, with the density f:

    busy[j] = f(y) exp(-rate y) (rate y)^j / j!

If it left nobody, the gap is an idle time and then a service S:

    idle[j] = rate exp(-rate y) E[(rate S)^j / j!; S < y]
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import compiled

_TAIL = 1e-15  # a series stops at a term that is this share of its sum
_RESCALE_ABOVE = 1e100
_LOG_ROOT_2_PI = 0.5 * math.log(2 * math.pi)


class Queue(NamedTuple):
    """The parameters of an M/G/1 queue, as in ``posterior``."""

    location: float
    spread: float
    rate: float
    lognormal: bool


class Weights(NamedTuple):
    """How many weights were written, and the logarithm of the factor that was left out of them."""

    length: int
    log_factor: float


def most_arrivals(longest_gap: float, rate: float) -> int:
    """A length that holds the weights of any gap: ten standard deviations above the Poisson mean."""
    mean = min(rate * longest_gap, 1e6)
    return int(mean + 10 * math.sqrt(mean)) + 30


@compiled
def _log_normal_cdf(z: float) -> float:
    """log Phi(z). Below -30, where erfc nears underflow, it is the asymptotic series."""
    if z > -30:
        return math.log(0.5 * math.erfc(-z / math.sqrt(2)))
    return -0.5 * z * z - math.log(-z) - _LOG_ROOT_2_PI + math.log1p(-1 / z**2 + 3 / z**4 - 15 / z**6)


@compiled
def busy_weights(out: np.ndarray, gap: float, queue: Queue) -> Weights:
    """Write busy[j] at the start of ``out``."""
    if queue.lognormal:
        score = (math.log(gap) - queue.location) / queue.spread
        log_factor = -0.5 * score**2 - math.log(gap * queue.spread) - _LOG_ROOT_2_PI
    elif queue.location <= gap <= queue.location + queue.spread:
        log_factor = -math.log(queue.spread)
    else:
        return Weights(0, -np.inf)
    mean = queue.rate * gap
    log_factor -= mean
    term = 1.0
    total = 1.0
    for j in range(len(out)):
        out[j] = term
        term *= mean / (j + 1)
        total += term
        if term < _TAIL * total:
            return Weights(j + 1, log_factor)
        if term > _RESCALE_ABOVE:
            for earlier in range(j + 1):
                out[earlier] /= _RESCALE_ABOVE
            term /= _RESCALE_ABOVE
            total /= _RESCALE_ABOVE
            log_factor += math.log(_RESCALE_ABOVE)
    return Weights(len(out), log_factor)


@compiled
def idle_weights(out: np.ndarray, gap: float, queue: Queue) -> Weights:
    """Write idle[j] at the start of ``out``.

    For lognormal service, with z = (log y - location) / spread,

        E[S^j; S < y] = exp(j location + (j spread)^2 / 2) Phi(z - j spread).

    For uniform service, with high = min(maximum, y),

        E[S^j; S < y] = (high^(j+1) - minimum^(j+1)) / ((j + 1) range).
    """
    location = queue.location
    spread = queue.spread
    rate = queue.rate
    total = 0.0
    if queue.lognormal:
        z = (math.log(gap) - location) / spread
        log_first = _log_normal_cdf(z)
        log_factor = math.log(rate) - rate * gap + log_first
        log_moment = 0.0  # of E[(rate S)^j / j!]
        for j in range(len(out)):
            out[j] = math.exp(log_moment + _log_normal_cdf(z - j * spread) - log_first)
            total += out[j]
            if out[j] < _TAIL * total:
                return Weights(j, log_factor)
            log_moment += math.log(rate / (j + 1)) + location + spread * spread * (j + 0.5)
        return Weights(len(out), log_factor)
    high = rate * min(location + spread, gap)
    low = rate * location
    if high <= low:
        return Weights(0, -np.inf)
    high_term = 1 / spread
    low_term = 1 / spread
    for j in range(len(out)):
        high_term *= high / (j + 1)
        low_term *= low / (j + 1)
        out[j] = high_term - low_term
        total += out[j]
        if high_term < _TAIL * total:
            return Weights(j, -rate * gap)
    return Weights(len(out), -rate * gap)
