"""Updates of the M/G/1 arrival times ``v`` (n,), in place, for given parameters ``theta`` (3,).

Each returns the share of its proposals that were accepted. See ``posterior`` for the letters.
"""

import math

import numpy as np

from ..._compiling import compiled
from ..core.random import accept, index
from .posterior import LOCATION, RATE, SPREAD, Data, log_service_density


@compiled
def _between(rng: np.random.Generator, low: float, high: float, rate: float) -> float:
    """Draw from the density exp(-rate v) on (low, high).

    The inverse of equation 12 takes exp(-rate low), which underflows on a long log. This is the same
    inverse, measured from the lower end.
    """
    if rate == 0:
        return low + (high - low) * rng.random()
    return low - math.log1p(rng.random() * math.expm1(-rate * (high - low))) / rate


@compiled
def gibbs(rng: np.random.Generator, theta: np.ndarray, v: np.ndarray, data: Data) -> float:
    """Draw each arrival time given the others, for uniform service (section 2.1, equations 8 to 11).

    v[i] is uniform from v[i-1] to min(v[i+1], x[i] - shortest). If y[i] is longer than any service, the
    server was idle, and v[i] is also above x[i] - longest. The last has the density exp(-rate v) instead.
    """
    n = len(v)
    shortest = theta[LOCATION]
    longest = theta[LOCATION] + theta[SPREAD]
    low = 0.0
    for i in range(n):
        if data.y[i] > longest:
            low = max(low, data.x[i] - longest)
        high = data.x[i] - shortest
        rate = theta[RATE]
        if i + 1 < n:
            high = min(high, v[i + 1])
            rate = 0.0
        v[i] = _between(rng, low, max(low, high), rate)
        low = v[i]
    return 1.0


@compiled
def gibbs_lognormal(rng: np.random.Generator, theta: np.ndarray, v: np.ndarray, data: Data) -> float:
    """Update each arrival time by Metropolis, since for lognormal service its conditional is not simple.

    1. Propose from the arrival process between the neighbours, and accept by the ratio of f(u).
    2. If the customer found the server idle, propose a service from f, and accept by the arrival process.
    """
    n = len(v)
    y = data.y
    x = data.x
    location = theta[LOCATION]
    spread = theta[SPREAD]
    moved = 0
    for i in range(n):
        low = v[i - 1] if i > 0 else 0.0
        high = min(x[i], v[i + 1]) if i + 1 < n else x[i]
        rate = theta[RATE] if i + 1 == n else 0.0

        proposed = _between(rng, low, high, rate)
        old_service = min(y[i], x[i] - v[i])
        new_service = min(y[i], x[i] - proposed)
        log_ratio = 0.0
        if new_service != old_service:
            log_ratio = log_service_density(new_service, location, spread, data.lognormal)
            log_ratio -= log_service_density(old_service, location, spread, data.lognormal)
        if accept(rng, log_ratio):
            v[i] = proposed
            moved += 1

        if x[i] - v[i] < y[i]:
            proposed = x[i] - math.exp(location + spread * rng.standard_normal())
            if x[i] - y[i] < proposed < high and accept(rng, rate * (v[i] - proposed)):
                v[i] = proposed
    return moved / n


@compiled
def block(rng: np.random.Generator, theta: np.ndarray, v: np.ndarray, trial: np.ndarray, data: Data) -> float:
    """Redraw runs of arrival times from the Poisson process, and accept each by the ratio of its f(u).

    Not in the paper. One at a time, the arrivals of a long busy period only diffuse, in about n^2 sweeps.
    The runs have one length, log-uniform from 2 to 2n, and a random offset. ``trial`` (n,) is scratch.
    """
    n = len(v)
    length = int(2 * n ** rng.random())
    accepted = 0
    tried = 0
    start = -index(rng, length)
    while start < n:
        first = max(start, 0)
        last = min(start + length, n)
        start += length

        # Sums of exponentials are a Poisson process. Scaled to the next arrival, they are sorted uniforms.
        low = v[first - 1] if first > 0 else 0.0
        total = 0.0
        for i in range(first, last):
            total += rng.standard_exponential()
            trial[i] = total
        scale = (v[last] - low) / (total + rng.standard_exponential()) if last < n else 1 / theta[RATE]

        log_ratio = 0.0
        for i in range(first, last):
            trial[i] = low + trial[i] * scale
            old_service = min(data.y[i], data.x[i] - v[i])
            new_service = min(data.y[i], data.x[i] - trial[i])
            if old_service != new_service:
                log_ratio += log_service_density(new_service, theta[LOCATION], theta[SPREAD], data.lognormal)
                log_ratio -= log_service_density(old_service, theta[LOCATION], theta[SPREAD], data.lognormal)
                if log_ratio == -np.inf:
                    break

        tried += 1
        if log_ratio > -np.inf and accept(rng, log_ratio):
            accepted += 1
            for i in range(first, last):
                v[i] = trial[i]
    return accepted / tried
