"""The waiting times of those admitted to an M/G/1 queue with finite room.

An arrival who finds n waits for the rest of a service, and then for n - 1 whole ones. If a share s[j] of
services begin with j in the system, the joint density of that n and that rest r is

    g(n, r) = rate * sum over j of s[j] * integral of Poisson(n - j; rate u) f(u + r) du.

The service law f is put on a lattice that keeps its mean and variance. The rest is then exact.
"""

import math

import numpy as np

from ..._compiling import reordering, vectorised
from .service import FAR, Service, add_poisson, excess, to_tail, typical

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


@vectorised
def _convolve(out: np.ndarray, values: np.ndarray, kernel: np.ndarray) -> None:
    """Write the start of the convolution in ``out``, which is as long as ``values``."""
    for i in range(len(out)):
        out[i] = 0.0
    for j in range(min(len(kernel), len(out))):
        weight = kernel[j]
        target = out[j:]
        if weight != 0:
            for i in range(len(target)):
                target[i] += weight * values[i]


@reordering
def _arrivals_beyond(out: np.ndarray, rate: float, service: Service, end: float) -> float:
    """Add P(S > end, and j arrive during S - end) to each ``out[j]``, and return P(S > end)."""
    location, spread, lognormal = service
    if lognormal:  # in standard scores
        low = max((math.log(end) - location) / spread, -FAR)
        high = FAR
    else:  # in shares of the range
        low = 0.0 if location > end else (end - location) / spread if spread > 0 else 1.0
        high = 1.0
    beyond = 0.0
    for node in range(len(_NODES) if low < high else 0):
        z = low + (high - low) * (_NODES[node] + 1) / 2
        weight = (high - low) * _WEIGHTS[node] / 2
        length = location + spread * z
        if lognormal:
            weight *= math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
            length = math.exp(length)
        add_poisson(out, rate * max(length - end, 0.0), weight)
        beyond += weight
    return beyond


@reordering
def _lattice(service: Service, step: float, steps: int, beyond: float) -> np.ndarray:
    """Weights at 0, ``step``, ... that stand for the services up to ``steps`` steps, with one spare point.

    Each service is split between the two points around it, which keeps the mean. The variance that this adds
    is taken back by second differences.
    """
    weights = np.zeros(steps + 2)
    weights[0] = 1.0
    weights[steps] = -beyond
    here = excess(0.0, service)
    for k in range(steps):
        if here.first < 1e-12 * step:
            break
        there = excess((k + 1) * step, service)
        passing = (here.first - there.first) / step  # the mean of P(S > u) over the cell
        weights[k] -= passing
        weights[k + 1] += passing
        added = (here.first + there.first) / step - 2 * (here.second - there.second) / step**2
        for centre in (max(k, 1), k + 1):
            weights[centre - 1] -= added / 4
            weights[centre] += added / 2
            weights[centre + 1] -= added / 4
        here = there
    return weights


@reordering
def finite_wait_on_grid(
    rate: float, service: Service, left: np.ndarray, step: float, steps: int
) -> np.ndarray:
    """The distribution of the wait at 0, ``step``, ..., ``steps`` times that.

    ``left`` (capacity,) is the distribution of those left by a departure, and so of those found on entering.
    """
    # Half of all services are above the median, so those who find more than this wait longer than the grid.
    medians = steps * step / typical(service)
    levels = min(len(left) - 1, int(2 * medians + 10 * math.sqrt(medians)) + 30)
    starting = np.zeros(levels)  # s[j], at j - 1. So are the sizes below
    for j in range(levels):
        starting[j] = left[j + 1] + (left[0] if j == 0 else 0.0)
    in_step = np.zeros(levels)
    add_poisson(in_step, rate * step, 1.0)
    more_in_step = in_step.copy()
    used = to_tail(more_in_step) + 1

    # 1. Run each service from its start to its end. `running` is by size, with k steps of it to go.
    scratch = np.zeros(levels)
    entering = np.zeros(levels)
    lattice = _lattice(service, step, steps, _arrivals_beyond(scratch, rate, service, steps * step))
    _convolve(entering, starting, scratch)
    running = np.zeros(levels)
    found = np.zeros((levels, steps + 1))  # P(the size, and a rest between k and k + 1 steps)
    for k in range(steps + 1, 0, -1):
        for n in range(levels):
            running[n] += lattice[k] * starting[n] + (entering[n] if k == steps else 0.0)
        _convolve(scratch, running, more_in_step[:used])
        for n in range(levels):
            found[n, k - 1] = scratch[n]
        _convolve(scratch, running, in_step[:used])
        running, scratch = scratch, running

    # 2. Add the whole services, by Horner's rule.
    waits = np.zeros(steps)
    longer = np.zeros(steps)
    for n in range(levels - 1, -1, -1):
        _convolve(longer, waits, lattice)
        for k in range(steps):
            waits[k] = longer[k] + found[n, k]
    cdf = np.zeros(steps + 1)
    cdf[0] = left[0]
    for k in range(steps):
        cdf[k + 1] = cdf[k] + waits[k]
    return cdf
