"""The size distribution of the M/G/1 queue, and its waiting times when the room has no limit."""

import numpy as np

from ..._compiling import reordering
from .service import Service, add_poisson, excess, to_tail

_RESCALE_ABOVE = 1e10
_LEAST_FLOW = 1e-280  # down from a level, so that one which is never left can be divided by


@reordering
def left_behind(
    rate: float, services: np.ndarray, weights: np.ndarray, count: int, tail: float
) -> np.ndarray:
    """The probabilities that a departure leaves 0, 1, ... behind, up to a factor.

    There are ``count``, unless one falls below ``tail`` times their sum first. The first is 1 if the load is
    below 1. ``services`` and ``weights`` (nodes,) are a quadrature rule for the service law. With a[j] the
    probability of j arrivals in a service and A[j] that of more, the flows down and up past each level give

        p[n] a[0] = p[0] A[n - 1] + sum over 1 <= i < n of p[i] A[n - i].

    A limit on the room changes none of these, so they hold at any load.
    """
    more = np.zeros(count)
    for node in range(len(services)):
        add_poisson(more, rate * services[node], weights[node])
    none = max(more[0], _LEAST_FLOW)
    used = to_tail(more)

    p = np.zeros(count)
    p[0] = total = 1.0
    for n in range(1, count):
        flow = p[0] * more[n - 1]
        for i in range(max(n - used, 1), n):
            flow += p[i] * more[n - i]
        p[n] = flow / none
        total += p[n]
        if p[n] < tail * total:
            return p[:n]
        if p[n] > _RESCALE_ABOVE:
            for i in range(n + 1):
                p[i] /= total
            total = 1.0
    return p


@reordering
def wait_on_grid(rate: float, service: Service, step: float, steps: int) -> np.ndarray:
    """The Pollaczek-Khinchine distribution F at 0, ``step``, ..., ``steps`` times that.

    It solves F(t) = 1 - load + rate * integral of F(t - u) P(S > u) du, exactly for a piecewise linear F.
    """
    # The integral over each cell of u puts a weight on F at its near end and at its far end.
    near = np.zeros(steps + 1)
    far = np.zeros(steps + 1)
    used = steps
    here = excess(0.0, service)
    idle = 1 - rate * here.first
    for j in range(steps):
        there = excess((j + 1) * step, service)
        far[j + 1] = rate * ((here.second - there.second) / step - there.first)
        near[j] = rate * (here.first - there.first) - far[j + 1]
        here = there
        if rate * here.first < 1e-13:
            used = j + 1
            break

    backwards = np.zeros(steps + 1)  # so that the sum below runs forwards through both arrays, as SIMD needs
    for j in range(steps + 1):
        backwards[steps - j] = near[j] + far[j]
    cdf = np.zeros(steps + 1)
    cdf[0] = idle
    for i in range(1, steps + 1):
        low = max(i - used, 1)
        earlier = cdf[low:i]
        weights = backwards[steps - i + low :]
        total = idle + far[i] * idle
        for j in range(len(earlier)):
            total += earlier[j] * weights[j]
        cdf[i] = total / (1 - near[0])
    return cdf
