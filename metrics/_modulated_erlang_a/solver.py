"""The steady state of the modulated Erlang-A queue, one level (number present) at a time.

``rates`` has a row each for arrival, service and abandonment. ``jumps`` is the generator off its diagonal.
Eliminations add only positive numbers (Grassmann, Taksar and Heyman), so nothing cancels.
"""

import math

import numpy as np

from ..._compiling import reordering

TAIL = 1e-13
BUSY, QUEUE, ADMITTED, OFFERED, WAITS, MEAN_WAIT, ABANDONS, SHARE = range(8)


@reordering
def death_rate(rates: np.ndarray, i: int, n: int, servers: int) -> float:
    """The rate at which one of ``n`` leaves, in regime ``i``."""
    return min(n, servers) * rates[1, i] + max(n - servers, 0) * rates[2, i]


@reordering
def _invert(out: np.ndarray, links: np.ndarray, leaks: np.ndarray) -> bool:
    """Write the expected times in a chain with the given rates between states and out of them.

    Both inputs are used up. Return False if a time is not finite and positive, as negative leaks can cause.
    """
    size = len(leaks)
    for i in range(size):
        for j in range(size):
            out[i, j] = 1.0 if i == j else 0.0
    for k in range(size):
        pivot = leaks[k]
        for j in range(k + 1, size):
            pivot += links[k, j]
        if not pivot > 0:
            return False
        links[k, k] = pivot
        for i in range(k + 1, size):
            factor = links[i, k] / pivot
            leaks[i] += factor * leaks[k]
            for j in range(size):
                out[i, j] += factor * out[k, j]
                if j > k:
                    links[i, j] += factor * links[k, j]
    for k in range(size - 1, -1, -1):
        for j in range(size):
            for i in range(k + 1, size):
                out[k, j] += links[k, i] * out[i, j]
            out[k, j] /= links[k, k]
    return True


@reordering
def stationary(jumps: np.ndarray) -> np.ndarray:
    """The stationary distribution of a chain with these rates between its states."""
    links, size = jumps.copy(), len(jumps)
    for k in range(size - 1, 0, -1):
        links[k, k] = max(links[k, :k].sum(), 1e-300)
        for j in range(k):
            for i in range(k):
                links[i, j] += links[i, k] * (links[k, j] / links[k, k])
    result = np.zeros(size)
    result[0] = 1.0
    for k in range(1, size):
        inflow = 0.0
        for i in range(k):
            inflow += result[i] * links[i, k]
        for i in range(k):
            result[i] *= links[k, k] / (inflow + links[k, k])
        result[k] = inflow / (inflow + links[k, k])
    return result


@reordering
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        for j in range(len(source)):
            target[i, j] = source[i, j]


@reordering
def truncation(rates: np.ndarray, jumps: np.ndarray, servers: int, limit: int) -> int:
    """Return a level with at most ``TAIL`` of the probability above it, or ``limit`` + 1 if none is found.

    Above any level n0, the queue is shorter than one whose death rates d stay as they are at n0. If some
    h > 0 and z > 1 have (G + diag(arrival (z - 1) + d (1/z - 1))) h < 0, then h z^n is a supermartingale for
    that queue, so P(size >= n0 + m) <= z^-m max(h) / min(h). This searches n0 and z for the best bound.
    """
    size, best, base = len(jumps), limit + 1, 1
    shares, links, inverse, leaks = (
        stationary(jumps),
        np.empty(jumps.shape),
        np.empty(jumps.shape),
        np.empty(len(jumps)),
    )
    while base < best:
        arrive = leave = 0.0
        for i in range(size):
            arrive, leave = (
                arrive + shares[i] * rates[0, i],
                leave + shares[i] * death_rate(rates, i, base, servers),
            )
        log_z = 0.999 * math.log(leave / arrive) if leave > arrive else 0.0
        while log_z * (best - base) > -math.log(TAIL):
            _copy(jumps, links)
            for i in range(size):
                leaks[i] = (
                    -math.expm1(-log_z) * death_rate(rates, i, base, servers)
                    - math.expm1(log_z) * rates[0, i]
                )
            if _invert(inverse, links, leaks):
                for i in range(size):
                    leaks[i] = inverse[i].sum()
                best = int(min(best, base + 1 + math.log(leaks.max() / leaks.min() / TAIL) / log_z))
                break
            log_z *= 0.7
        following = int(1.15 * base) + 1
        base = servers if base < servers < following else following
    return best


@reordering
def steady_state(rates: np.ndarray, jumps: np.ndarray, servers: int, top: int) -> np.ndarray:
    """The probability of each level up to ``top`` and each regime, in time linear in ``top``."""
    size = len(jumps)
    times, links, leaks = np.empty((top + 1, size, size)), jumps.copy(), np.empty(size)
    for n in range(top, 0, -1):
        for i in range(size):
            leaks[i] = death_rate(rates, i, n, servers) + 1e-250
        _invert(times[n], links, leaks)
        for j in range(size):
            death = death_rate(rates, j, n, servers) + 1e-250
            for i in range(size):
                links[i, j] = jumps[i, j] + rates[0, i] * (times[n, i, j] * death)
    joint, log_scale, first = np.zeros((top + 1, size)), np.zeros(top + 1), stationary(links)
    for j in range(size):
        joint[0, j] = first[j]
    for n in range(1, top + 1):
        total = 1e-300
        for j in range(size):
            for i in range(size):
                joint[n, j] += joint[n - 1, i] * rates[0, i] * times[n, i, j]
            total += joint[n, j]
        log_scale[n] = log_scale[n - 1] + math.log(total)
        for j in range(size):
            joint[n, j] /= total
    highest, total = log_scale.max(), 0.0
    for n in range(top + 1):
        log_scale[n] = math.exp(log_scale[n] - highest)
        total += log_scale[n]
    for n in range(top + 1):
        for j in range(size):
            joint[n, j] *= log_scale[n] / total
    return joint


@reordering
def totals_by_regime(
    rates: np.ndarray, jumps: np.ndarray, servers: int, top: int, capacity: int
) -> np.ndarray:
    """For each regime, the sums over levels from which the mean metrics follow.

    Waits and abandonments are by the regime of arrival, so they follow a customer down the queue.
    """
    size, joint = len(jumps), steady_state(rates, jumps, servers, top)
    out, ahead, onward = np.zeros((8, size)), np.zeros((2, size)), np.empty((2, size))
    links, inverse, leaks = np.empty(jumps.shape), np.empty(jumps.shape), np.empty(size)
    for n in range(top + 1):
        if n >= servers:
            _copy(jumps, links)
            for i in range(size):
                advance = death_rate(rates, i, n, servers)
                leaks[i] = advance + rates[2, i] + 1e-250
                onward[0, i], onward[1, i] = 1 + advance * ahead[0, i], rates[2, i] + advance * ahead[1, i]
            _invert(inverse, links, leaks)
            for i in range(size):
                ahead[0, i] = ahead[1, i] = 0.0
                for j in range(size):
                    ahead[0, i] += inverse[i, j] * onward[0, j]
                    ahead[1, i] += inverse[i, j] * onward[1, j]
        for i in range(size):
            enter = joint[n, i] * rates[0, i] * (n < capacity)
            out[SHARE, i] += joint[n, i]
            out[BUSY, i] += joint[n, i] * min(n, servers)
            out[QUEUE, i] += joint[n, i] * max(n - servers, 0)
            out[OFFERED, i] += joint[n, i] * rates[0, i]
            out[ADMITTED, i] += enter
            out[WAITS, i] += enter * (n >= servers)
            out[MEAN_WAIT, i] += enter * ahead[0, i]
            out[ABANDONS, i] += enter * ahead[1, i]
    return out
