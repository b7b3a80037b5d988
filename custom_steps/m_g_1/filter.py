"""The M/G/1 likelihood of departures with the arrival times integrated out, and exact draws of those times.

The number left behind at each departure is a Markov chain, so a forward filter over it replaces a particle
filter. From q > 0, the next gap y is a service, with Poisson(rate y) arrivals. From 0 it is an idle time and
a service S, and j arrivals during S have the weight rate exp(-rate y) E[(rate S)^j / j!; S < y].

A queue longer than the customers still to come never empties, so all such lengths count as one.
"""

import math

import numpy as np

from ..._compiling import allocating, compiled, vectorised
from ..core.random import categorical

Theta = tuple[float, float, float]

_NEGLIGIBLE = 1e-30
_LOG_ROOT_2_PI = 0.5 * math.log(2 * math.pi)


@compiled
def _log_normal_cdf(z: float) -> float:
    if z > -30:
        return math.log(0.5 * math.erfc(-z / math.sqrt(2)))
    return -0.5 * z * z - math.log(-z) - _LOG_ROOT_2_PI + math.log1p(-1 / z**2 + 3 / z**4 - 15 / z**6)


@compiled
def _busy_weights(out: np.ndarray, y: float, theta: Theta, lognormal: bool) -> tuple[int, float]:
    """Weigh each number of arrivals if ``y`` is a service. Return how many, and a log factor."""
    location, spread, rate = theta
    if lognormal:
        log_density = -0.5 * ((math.log(y) - location) / spread) ** 2 - math.log(y * spread) - _LOG_ROOT_2_PI
    elif location <= y <= location + spread:
        log_density = -math.log(spread)
    else:
        return 0, -np.inf
    mean = rate * y
    term = total = 1.0
    log_density -= mean
    for j in range(len(out)):
        out[j] = term
        term *= mean / (j + 1)
        total += term
        if term < 1e-15 * total:
            return j + 1, log_density
        if term > 1e100:
            for earlier in range(j + 1):
                out[earlier] *= 1e-100
            term, total, log_density = term * 1e-100, total * 1e-100, log_density + math.log(1e100)
    return len(out), log_density


@compiled
def _idle_weights(out: np.ndarray, y: float, theta: Theta, lognormal: bool) -> tuple[int, float]:
    """The same, if ``y`` is an idle time and then a service."""
    location, spread, rate = theta
    total = 0.0
    if lognormal:
        z = (math.log(y) - location) / spread
        first, log_term = _log_normal_cdf(z), 0.0
        for j in range(len(out)):
            out[j] = math.exp(log_term + _log_normal_cdf(z - j * spread) - first)
            total += out[j]
            if out[j] < 1e-15 * total:
                return j, math.log(rate) - rate * y + first
            log_term += math.log(rate / (j + 1)) + location + spread * spread * (j + 0.5)
        return len(out), math.log(rate) - rate * y + first
    high, low = rate * min(location + spread, y), rate * location
    if high <= low:
        return 0, -np.inf
    upper, lower = 1 / spread, 1 / spread
    for j in range(len(out)):
        step = 1 / (j + 1)
        upper, lower = upper * high * step, lower * low * step
        out[j] = upper - lower
        total += out[j]
        if upper < 1e-15 * total:
            return j, -rate * y
    return len(out), -rate * y


@vectorised
def _convolve(new: np.ndarray, old: np.ndarray, weights: np.ndarray, factor: float) -> None:
    for j in range(len(weights)):
        weight, target = factor * weights[j], new[j:]
        for q in range(len(old)):
            target[q] += weight * old[q]


@allocating
def scratch(y: np.ndarray, rate: float) -> np.ndarray:
    """Room for the busy and the idle weights."""
    mean = min(rate * y.max(), 1e6)
    return np.empty((2, int(mean + 10 * math.sqrt(mean)) + 30))


@compiled
def forward(
    table: np.ndarray,
    tops: np.ndarray,
    work: np.ndarray,
    y: np.ndarray,
    theta: Theta,
    lognormal: bool,
    limit: int,
) -> float:
    """Return the log-likelihood, or -inf if the queue may pass ``limit``.

    Row i of ``table`` gets the filter before gap i, up to ``tops[i]``. With too few rows it wraps round. Its
    width must be ``limit`` and that of ``work`` together.
    """
    n, result, product, must_idle = len(y), 0.0, 1.0, 0
    table[0, 0], tops[0] = 1.0, 0
    for i in range(n):
        old, new, top = table[i % len(table)], table[(i + 1) % len(table)], tops[i]
        busy, log_busy = _busy_weights(work[0], y[i], theta, lognormal) if top > 0 else (0, -np.inf)
        idle, log_idle = _idle_weights(work[1], y[i], theta, lognormal) if old[0] > 0 else (0, -np.inf)
        scale = max(log_busy, log_idle)
        size = max(top + busy - 1 if busy else 0, idle)
        for q in range(size):
            new[q] = 0.0
        if busy:
            _convolve(
                new,
                old[1 : top + 1],
                work[0, :busy],
                1.0 if scale == log_busy else math.exp(log_busy - scale),
            )
        if idle:
            factor = old[0] if scale == log_idle else old[0] * math.exp(log_idle - scale)
            for j in range(idle):
                new[j] += factor * work[1, j]
        # A gap longer than any service must begin with an empty queue, which rules out long ones before it.
        while must_idle < n and (must_idle <= i or lognormal or y[must_idle] <= theta[0] + theta[1]):
            must_idle += 1
        for q in range(n - i + 1, size if must_idle == n else 0):
            new[n - i] += new[q]
        size, total = min(size, n - i + 1 if must_idle == n else must_idle - i), 0.0
        for q in range(size):
            total += new[q]
        if not 0 < total < np.inf:
            return -np.inf
        result += scale
        if 1e-100 < product < 1e100 and 1e-100 < total < 1e100:
            product *= total
        else:
            result, product = result + math.log(product) + math.log(total), 1.0
        inverse = 1 / total
        for q in range(size):
            new[q] *= inverse
        while new[size - 1] < _NEGLIGIBLE:
            size -= 1
        tops[i + 1] = size - 1
        if size > limit:
            return -np.inf
    return result + math.log(product)


@allocating
def log_likelihood(y: np.ndarray, location: float, spread: float, rate: float, lognormal: bool) -> float:
    """Return the log-density of the interdeparture times ``y``, for a queue that starts empty."""
    work, limit = scratch(y, rate), len(y) + 2
    table, tops = np.empty((2, limit + work.shape[1])), np.empty(limit, np.int64)
    return forward(table, tops, work, y, (location, spread, rate), lognormal, limit)


@compiled
def _normal_below(rng: np.random.Generator, limit: float) -> float:
    """Draw a standard normal variate below ``limit``; far out, by Marsaglia's method for the tail."""
    while limit > -1:
        z = rng.standard_normal()
        if z < limit:
            return z
    while True:
        size = math.sqrt(limit * limit + 2 * rng.standard_exponential())
        if rng.random() * size < -limit:
            return -size


@compiled
def _idle_service(rng: np.random.Generator, y: float, arrivals: int, theta: Theta, lognormal: bool) -> float:
    """Draw a service that began on arrival: its density times its length to the power of ``arrivals``."""
    location, spread, _ = theta
    if lognormal:
        centre = location + arrivals * spread * spread
        return math.exp(centre + spread * _normal_below(rng, (math.log(y) - centre) / spread))
    high = min(location + spread, y)
    floor = (location / high) ** (arrivals + 1)
    return high * (floor + (1 - floor) * rng.random()) ** (1 / (arrivals + 1))


@allocating
def draw_arrivals(
    rng: np.random.Generator,
    v: np.ndarray,
    table: np.ndarray,
    tops: np.ndarray,
    work: np.ndarray,
    y: np.ndarray,
    x: np.ndarray,
    theta: Theta,
    lognormal: bool,
) -> None:
    """After ``forward``, draw the queue at each departure backwards, then the arrival times into ``v``."""
    n = len(y)
    arrivals, was_idle = np.empty(n, np.int64), np.empty(n, np.bool_)
    choices, tails = np.empty(table.shape[1]), np.empty(work.shape[1] + 1)
    left = categorical(rng, table[n], tops[n] + 1)
    for i in range(n - 1, -1, -1):
        busy, log_busy = _busy_weights(work[0], y[i], theta, lognormal) if tops[i] > 0 else (0, -np.inf)
        idle, log_idle = _idle_weights(work[1], y[i], theta, lognormal) if table[i, 0] > 0 else (0, -np.inf)
        scale, lumped = max(log_busy, log_idle), left == n - i
        busy_factor, tails[busy] = math.exp(log_busy - scale), 0.0
        for j in range(busy - 1, -1, -1):
            tails[j] = work[0, j] + (tails[j + 1] if lumped else 0.0)
        for q in range(1, tops[i] + 1):
            j = max(left - q + 1, 0) if lumped else left - q + 1
            choices[q] = table[i, q] * busy_factor * tails[j] if 0 <= j < busy else 0.0
        choices[0] = (
            table[i, 0] * math.exp(log_idle - scale) * work[1, left : idle if lumped else left + 1].sum()
            if left < idle
            else 0.0
        )
        before = categorical(rng, choices, tops[i] + 1)
        was_idle[i], arrivals[i] = before == 0, max(left - max(before - 1, 0), 0)
        if lumped:
            weights = work[1, arrivals[i] : idle] if before == 0 else work[0, arrivals[i] : busy]
            arrivals[i] += categorical(rng, weights, len(weights))
        left = before
    placed = 0
    for i in range(n):
        time = x[i] - (_idle_service(rng, y[i], arrivals[i], theta, lognormal) if was_idle[i] else y[i])
        if was_idle[i]:
            v[placed], placed = time, placed + 1
        for remaining in range(arrivals[i], max(arrivals[i] - (n - placed), 0), -1):
            time -= (x[i] - time) * math.expm1(
                -rng.standard_exponential() / remaining
            )  # the earliest of them
            v[placed], placed = time, placed + 1
