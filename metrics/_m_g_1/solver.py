"""The size and waiting-time distributions of the M/G/1 queue, with uniform or lognormal service."""

import math

import numpy as np

from ..._compiling import reordering

_STEPS_A_SERVICE = 128
_MAX_STEPS = 1024


@reordering
def size_pmf(rate: float, load: float, services: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """The first ``count`` probabilities, from the flow across each level of the chain seen by departures.

    ``services`` and ``weights`` are a quadrature rule for the service law.
    """
    more = np.zeros(count + 1)  # first P(j arrivals in a service), then P(more than j)
    for node in range(len(services)):
        mean = rate * services[node]
        first = int(min(max(mean - 9 * math.sqrt(mean), 0), count))
        term = math.exp(first * math.log(mean) - mean - math.lgamma(first + 1)) if first else math.exp(-mean)
        for j in range(first, min(int(mean + 9 * math.sqrt(mean) + 25), count)):
            more[j] += weights[node] * term
            term *= mean / (j + 1)
    none, left, used = more[0], 1.0, count
    for j in range(count):
        more[j] = left = max(left - more[j], 0.0)
        if left < 1e-15:
            more[j:], used = 0.0, j
            break
    pmf = np.zeros(count)
    pmf[0] = 1 - load
    for n in range(1, count):
        flow = pmf[0] * more[n - 1]
        for i in range(max(n - used, 1), n):
            flow += pmf[i] * more[n - i]
        pmf[n] = flow / none
    return pmf


@reordering
def _excess(x: float, location: float, spread: float, lognormal: bool) -> tuple[float, float]:
    """E(S - x)+ and half of E(S - x)+ squared."""
    if not lognormal:
        high, low = max(location + spread - x, 0.0), max(location - x, 0.0)
        share = 1.0 if low > 0 or spread == 0 else high / spread
        return share * (high + low) / 2, share * (high * high + high * low + low * low) / 6
    z = (math.log(x) - location) / spread if x > 0 else -40.0
    m0 = 0.5 * math.erfc(z / math.sqrt(2))
    m1 = 0.5 * math.erfc((z - spread) / math.sqrt(2)) * math.exp(location + spread**2 / 2)
    m2 = 0.5 * math.erfc((z - 2 * spread) / math.sqrt(2)) * math.exp(2 * location + 2 * spread**2)
    return m1 - x * m0, (m2 - 2 * x * m1 + x * x * m0) / 2


@reordering
def _wait_on_grid(
    rate: float, location: float, spread: float, lognormal: bool, step: float, steps: int
) -> np.ndarray:
    """Solve F(t) = 1 - load + rate * integral of F(t - u) P(S > u) du, exactly for a piecewise linear F."""
    near, far, used = np.zeros(steps + 1), np.zeros(steps + 1), steps
    first, second = _excess(0.0, location, spread, lognormal)
    idle = 1 - rate * first
    for j in range(steps):
        next_first, next_second = _excess((j + 1) * step, location, spread, lognormal)
        far[j + 1] = rate * ((second - next_second) / step - next_first)
        near[j] = rate * (first - next_first) - far[j + 1]
        first, second = next_first, next_second
        if rate * first < 1e-13:
            used = j + 1
            break
    backwards, cdf = (near + far)[::-1].copy(), np.full(steps + 1, idle)
    for i in range(1, steps + 1):
        low = max(i - used, 1)
        earlier, weights, total = cdf[low:i], backwards[steps - i + low :], idle + far[i] * idle
        for j in range(len(earlier)):
            total += earlier[j] * weights[j]
        cdf[i] = total / (1 - near[0])
    return cdf


@reordering
def wait_cdf(rate: float, location: float, spread: float, lognormal: bool, times: np.ndarray) -> np.ndarray:
    """The Pollaczek-Khinchine distribution. Longer times use coarser grids, on which it is smoother."""
    out, done = np.empty(len(times)), -1.0
    step = (math.exp(location) if lognormal else location + spread / 2) / _STEPS_A_SERVICE
    while done < times.max():
        reach, needed = step * _MAX_STEPS, -1.0
        for t in times:
            needed = t if done < t <= reach and t > needed else needed
        if needed >= 0:
            cdf = _wait_on_grid(rate, location, spread, lognormal, step, int(needed / step) + 1)
            for at in range(len(times)):
                if done < times[at] <= reach:
                    i = int(times[at] / step)
                    out[at] = cdf[i] + (times[at] / step - i) * (cdf[i + 1] - cdf[i])
        done, step = reach, 2 * step
    return out
