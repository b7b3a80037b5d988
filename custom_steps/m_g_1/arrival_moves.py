"""Updates of the M/G/1 arrival times for given parameters."""

import math

import numpy as np

from ..._compiling import compiled
from ..core.random import accept, index
from .posterior import LOCATION, RATE, SPREAD, Data, log_service_density


@compiled
def _between(rng: np.random.Generator, low: float, high: float, rate: float) -> float:
    """Draw from an exponential cut to (low, high). Equation 12 underflows; this works from the lower end."""
    if rate == 0:
        return low + (high - low) * rng.random()
    return low - math.log1p(rng.random() * math.expm1(-rate * (high - low))) / rate


@compiled
def gibbs(rng: np.random.Generator, theta: np.ndarray, v: np.ndarray, data: Data) -> float:
    """Draw each arrival time given the others (section 2.1). Return the share that changed."""
    n, y, x = len(v), data.y, data.x
    shortest, longest = theta[LOCATION], theta[LOCATION] + theta[SPREAD]
    low = 0.0
    for i in range(n):
        low = max(low, x[i] - longest) if y[i] > longest else low
        high = min(x[i] - shortest, v[i + 1]) if i + 1 < n else x[i] - shortest
        low = v[i] = _between(rng, low, max(low, high), theta[RATE] if i + 1 == n else 0.0)
    return 1.0


@compiled
def gibbs_lognormal(rng: np.random.Generator, theta: np.ndarray, v: np.ndarray, data: Data) -> float:
    """Update each arrival time by Metropolis, as its conditional has no simple form. Return the share moved.

    A proposal is uniform between the neighbours or, for a customer who found the server idle, a new service.
    """
    n, y, x, moved = len(v), data.y, data.x, 0
    location, spread = theta[LOCATION], theta[SPREAD]
    for i in range(n):
        low, high = v[i - 1] if i else 0.0, min(x[i], v[i + 1]) if i + 1 < n else x[i]
        rate = theta[RATE] if i + 1 == n else 0.0
        new = _between(rng, low, high, rate)
        old_service, new_service = min(y[i], x[i] - v[i]), min(y[i], x[i] - new)
        if old_service == new_service or accept(
            rng,
            log_service_density(new_service, location, spread, True)
            - log_service_density(old_service, location, spread, True),
        ):
            v[i] = new
            moved += 1
        if x[i] - v[i] < y[i]:
            new = x[i] - math.exp(location + spread * rng.standard_normal())
            if x[i] - y[i] < new < high and accept(rng, rate * (v[i] - new)):
                v[i] = new
    return moved / n


@compiled
def block(rng: np.random.Generator, theta: np.ndarray, v: np.ndarray, trial: np.ndarray, data: Data) -> float:
    """Redraw runs of arrival times from the Poisson process, and return the share accepted.

    Not in the paper. One at a time, the arrivals of a long busy period only diffuse, in about n^2 sweeps.
    """
    n, y, x = len(v), data.y, data.x
    length = int(2 * n ** rng.random())
    accepted = tried = 0
    for start in range(-index(rng, length), n, length):
        first, last = max(start, 0), min(start + length, n)
        low, total = v[first - 1] if first else 0.0, 0.0
        for i in range(first, last):
            total += rng.standard_exponential()
            trial[i] = total
        scale = (v[last] - low) / (total + rng.standard_exponential()) if last < n else 1 / theta[RATE]
        ratio = 0.0
        for i in range(first, last):
            trial[i] = low + trial[i] * scale
            old, new = min(y[i], x[i] - v[i]), min(y[i], x[i] - trial[i])
            if old != new:
                ratio += log_service_density(new, theta[LOCATION], theta[SPREAD], data.lognormal)
                ratio -= log_service_density(old, theta[LOCATION], theta[SPREAD], data.lognormal)
                if ratio == -np.inf:
                    break
        tried += 1
        if ratio > -np.inf and accept(rng, ratio):
            accepted += 1
            for i in range(first, last):
                v[i] = trial[i]
    return accepted / tried
