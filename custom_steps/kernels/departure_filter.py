"""The M/G/1 likelihood of departures with the arrival times integrated out, exactly.

The number left behind at each departure is a Markov chain, so a forward filter over it replaces a particle
filter. From q > 0, the next gap y is a service, with Poisson(rate y) arrivals. From 0 it is an idle time and
a service S, and j arrivals during S have the weight rate * Poisson(j; rate y) * E[(S / y)^j; S < y].
"""

import math

import numpy as np

from . import allocating, compiled

_NEGLIGIBLE = 1e-40
_LOG_ROOT_2_PI = 0.5 * math.log(2 * math.pi)


@compiled
def _log_normal_cdf(z: float) -> float:
    if z > -30:
        return math.log(0.5 * math.erfc(-z / math.sqrt(2)))
    return -0.5 * z * z - math.log(-z) - _LOG_ROOT_2_PI + math.log1p(-1 / z**2 + 3 / z**4 - 15 / z**6)


@compiled
def _log_partial_moment(j: int, y: float, location: float, spread: float, lognormal: bool) -> float:
    if lognormal:
        z = (math.log(y) - location) / spread
        return j * spread * (0.5 * j * spread - z) + _log_normal_cdf(z - j * spread)
    top = min(location + spread, y)
    if top <= location:
        return -np.inf
    return (j + 1) * math.log(top / y) + math.log(
        -math.expm1((j + 1) * math.log(location / top)) * y / ((j + 1) * spread)
    )


@compiled
def _log_density(y: float, location: float, spread: float, lognormal: bool) -> float:
    if lognormal:
        return -0.5 * ((math.log(y) - location) / spread) ** 2 - math.log(y * spread) - _LOG_ROOT_2_PI
    return -math.log(spread) if location <= y <= location + spread else -np.inf


@allocating
def log_likelihood(y: np.ndarray, location: float, spread: float, rate: float, lognormal: bool) -> float:
    """Return the log-density of the interdeparture times ``y``, for a queue that starts empty."""
    n = len(y)
    # A queue longer than the customers still to come never empties, so all such lengths count as one.
    old, new = np.zeros(n + 1), np.zeros(n + 1)
    old[0], top, result = 1.0, 0, 0.0
    for i in range(n):
        mean, cap = rate * y[i], n - i
        reach = int(mean + 14 * math.sqrt(mean) + 25)
        new_top = min(top + reach, cap)
        new[: new_top + 1] = 0.0
        log_busy = _log_density(y[i], location, spread, lognormal) if top > 0 else -np.inf
        log_idle = math.log(rate * old[0])
        idle_scale = (
            log_idle - mean + rate * min(y[i], math.exp(location) if lognormal else location + spread)
        )
        scale = max(log_busy, idle_scale + _log_partial_moment(0, y[i], location, spread, lognormal))
        if scale == -np.inf:
            return scale
        log_poisson = -mean
        for j in range(reach):
            new[min(j, cap)] += math.exp(
                log_idle + log_poisson + _log_partial_moment(j, y[i], location, spread, lognormal) - scale
            )
            weight = math.exp(log_busy + log_poisson - scale)
            if weight > 0:
                below = min(top, max(cap - j, 0))
                for q in range(below):
                    new[q + j] += weight * old[q + 1]
                for q in range(below, top):
                    new[cap] += weight * old[q + 1]
            log_poisson += math.log(mean / (j + 1))
        total = new[: new_top + 1].sum()
        if not 0 < total < np.inf:
            return -np.inf
        result += scale + math.log(total)
        for q in range(new_top + 1):
            old[q] = new[q] / total
            if old[q] > _NEGLIGIBLE:
                top = q
    return result
