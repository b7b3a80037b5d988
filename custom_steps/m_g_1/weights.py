"""The joint density of one gap between departures and the number of arrivals during its service.

If the departure before left somebody behind, the gap y is a service, with the density f. If it left nobody,
the gap is an idle time and then a service S. For j arrivals, the two densities are exp(-rate y) times

    busy[j] = f(y) (rate y)^j / j!
    idle[j] = rate E[(rate S)^j / j!; S < y]

Each function writes as many as matter, or as fit, at the start of ``out``.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import compiled

_TAIL = 1e-15  # a series stops at a term that is this share of its sum
_RESCALE_ABOVE = 1e100
_ROOT_2_PI = math.sqrt(2 * math.pi)
_PHI_IS_ONE = 8.3  # above this, the normal distribution function is 1 to the last bit
_FAR_TAIL = 25.0  # below minus this, it nears underflow, and its asymptotic series is good to 1e-11


class Queue(NamedTuple):
    """The parameters of an M/G/1 queue, as in ``posterior``."""

    location: float
    spread: float
    rate: float
    lognormal: bool


class Weights(NamedTuple):
    """How many weights were written, and the logarithm of a factor that was left out of them."""

    length: int
    log_factor: float


def most_arrivals(longest_gap: float, rate: float) -> int:
    """A length that holds the weights of any gap: ten standard deviations above the Poisson mean."""
    mean = min(rate * longest_gap, 1e6)
    return int(mean + 10 * math.sqrt(mean)) + 30


@compiled
def _mills_ratio(t: float) -> float:
    """Phi(-t) / phi(t), by its asymptotic series."""
    inverse = 1 / (t * t)
    return (1 - inverse * (1 - 3 * inverse * (1 - 5 * inverse * (1 - 7 * inverse)))) / t


@compiled
def log_normal_cdf(z: float) -> float:
    """log Phi(z), also far into the lower tail."""
    if z > -_FAR_TAIL:
        return math.log(0.5 * math.erfc(-z / math.sqrt(2)))
    return -0.5 * z * z + math.log(_mills_ratio(-z) / _ROOT_2_PI)


@compiled
def busy_weights(out: np.ndarray, gap: float, queue: Queue) -> Weights:
    """Write busy[j]."""
    if queue.lognormal:
        log_factor = -0.5 * ((math.log(gap) - queue.location) / queue.spread) ** 2
        term = 1 / (gap * queue.spread * _ROOT_2_PI)
    elif queue.location <= gap <= queue.location + queue.spread:
        log_factor = 0.0
        term = 1 / queue.spread
    else:
        return Weights(0, -np.inf)
    mean = queue.rate * gap
    total = 0.0
    for j in range(len(out)):
        out[j] = term
        total += term
        term *= mean / (j + 1)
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
    """Write idle[j].

    For uniform service, with high = min(maximum, y),

        E[S^j; S < y] = (high^(j+1) - minimum^(j+1)) / ((j + 1) range).

    For lognormal service, with z = (log y - location) / spread, it is

        exp(j location + (j spread)^2 / 2) Phi(z - j spread) = y^j phi(z) Phi(-t) / phi(t),

    at t = j spread - z. The second form takes over where the first would be an overflow times an underflow.
    """
    rate = queue.rate
    spread = queue.spread
    total = 0.0
    if not queue.lognormal:
        high = rate * min(queue.location + spread, gap)
        low = rate * queue.location
        if high <= low:
            return Weights(0, -np.inf)
        high_term = 1 / spread
        low_term = 1 / spread
        for j in range(len(out)):
            inverse = 1 / (j + 1)
            high_term *= high * inverse
            low_term *= low * inverse
            out[j] = high_term - low_term
            total += out[j]
            if high_term < _TAIL * total:
                return Weights(j, 0.0)
        return Weights(len(out), 0.0)

    z = (math.log(gap) - queue.location) / spread
    log_factor = -0.5 * z * z if z < -_FAR_TAIL else 0.0
    moment = rate  # rate E[(rate S)^j / j!]
    growth = rate * math.exp(queue.location + spread * spread / 2)  # of rate^j E[S^j], from j to j + 1
    acceleration = math.exp(spread * spread)
    power = rate  # rate (rate y)^j / j!
    for j in range(len(out)):
        score = z - j * spread
        if score > _PHI_IS_ONE:
            out[j] = moment
        elif score >= -_FAR_TAIL:
            out[j] = moment * 0.5 * math.erfc(-score / math.sqrt(2))
        else:
            out[j] = power * math.exp(-0.5 * z * z - log_factor) / _ROOT_2_PI * _mills_ratio(-score)
        total += out[j]
        if out[j] < _TAIL * total:
            return Weights(j, log_factor)
        inverse = 1 / (j + 1)
        moment *= growth * inverse
        growth *= acceleration
        power *= rate * gap * inverse
    return Weights(len(out), log_factor)
