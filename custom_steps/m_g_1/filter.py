"""The M/G/1 likelihood of the departures, with the arrival times integrated out. It is not in the paper.

The number q left behind by each departure is a Markov chain, so a forward filter over it is exact. With the
weights of the next gap from ``weights``, the filter p moves on by

    p'(q') is proportional to p(0) idle[q'] + sum over q >= 1 of p(q) busy[q' - q + 1],

and the sum of the right side over q' is that gap's density, given the gaps before it. A queue longer than the
customers still to come never empties, so all such lengths count as one.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import compiled, vectorised
from .weights import Queue, Weights, busy_weights, idle_weights, most_arrivals

_NEGLIGIBLE = 1e-30  # longer queues than the last with this probability are dropped
_SAFE_PRODUCT = 1e100  # a running product stays within this factor of 1, so that it cannot overflow


class Filter(NamedTuple):
    """The arrays in which the filter works."""

    table: np.ndarray  # (rows, width) row i is p before gap i; with fewer than n + 1 rows, it wraps round
    tops: np.ndarray  # (n + 1,) the longest queue in each row
    busy: np.ndarray  # (arrivals,) the weights of one gap
    idle: np.ndarray  # (arrivals,)


def new_filter(customers: int, rows: int, longest_queue: int, arrivals: int) -> Filter:
    """Make room for queues up to a length, and for up to ``arrivals`` during one service."""
    return Filter(
        table=np.empty((rows, longest_queue + arrivals)),
        tops=np.empty(customers + 1, np.int64),
        busy=np.empty(arrivals),
        idle=np.empty(arrivals),
    )


@vectorised
def _convolve(new: np.ndarray, old: np.ndarray, weights: np.ndarray, factor: float) -> None:
    """Add ``factor`` times the convolution of ``old`` and ``weights`` to ``new``."""
    for j in range(len(weights)):
        weight = factor * weights[j]
        target = new[j:]
        for q in range(len(old)):
            target[q] += weight * old[q]


@compiled
def _predict(new: np.ndarray, old: np.ndarray, gap: float, queue: Queue, work: Filter) -> Weights:
    """Write the right side of the recursion in ``new``, from the filter ``old``."""
    impossible = Weights(0, -np.inf)
    busy = busy_weights(work.busy, gap, queue) if len(old) > 1 else impossible
    idle = idle_weights(work.idle, gap, queue) if old[0] > 0 else impossible
    if max(busy.length, idle.length) == len(work.busy):  # the series was cut short
        return impossible
    log_factor = max(busy.log_factor, idle.log_factor)
    length = max(len(old) + busy.length - 2 if busy.length else 0, idle.length)
    for q in range(length):
        new[q] = 0.0
    if busy.length:
        _convolve(new, old[1:], work.busy[: busy.length], math.exp(busy.log_factor - log_factor))
    factor = old[0] * math.exp(idle.log_factor - log_factor)
    for j in range(idle.length):
        new[j] += factor * work.idle[j]
    return Weights(length, log_factor)


@compiled
def forward(work: Filter, y: np.ndarray, queue: Queue) -> float:
    """Return the log-likelihood of the gaps ``y`` (n,), or -inf if the queue outgrows the table."""
    n = len(y)
    rows = len(work.table)
    longest_queue = work.table.shape[1] - len(work.busy)
    longest_service = np.inf if queue.lognormal else queue.location + queue.spread
    result = 0.0
    product = 1.0  # the densities not yet in the result: a logarithm for each would cost more than the rest
    next_idle = 0  # the next gap that is longer than any service, and so must begin with an empty queue
    work.table[0, 0] = 1.0
    work.tops[0] = 0
    for i in range(n):
        new = work.table[(i + 1) % rows]
        length, log_factor = _predict(new, work.table[i % rows, : work.tops[i] + 1], y[i], queue, work)

        # Drop the queues that could not empty in time, or gather those that never will.
        while next_idle < n and (next_idle <= i or y[next_idle] <= longest_service):
            next_idle += 1
        if next_idle < n:
            length = min(length, next_idle - i)
        else:
            for q in range(n - i + 1, length):
                new[n - i] += new[q]
            length = min(length, n - i + 1)

        total = 0.0
        for q in range(length):
            total += new[q]
        if not 0 < total < np.inf:
            return -np.inf
        result += log_factor
        if 1 / _SAFE_PRODUCT < product < _SAFE_PRODUCT and 1 / _SAFE_PRODUCT < total < _SAFE_PRODUCT:
            product *= total
        else:
            result += math.log(product) + math.log(total)
            product = 1.0

        for q in range(length):
            new[q] /= total
        while new[length - 1] < _NEGLIGIBLE:
            length -= 1
        if length > longest_queue:
            return -np.inf
        work.tops[i + 1] = length - 1
    return result + math.log(product)


def log_likelihood(y: np.ndarray, location: float, spread: float, rate: float, lognormal: bool) -> float:
    """Return the log-density of the gaps ``y`` (n,), for a queue that starts empty."""
    work = new_filter(len(y), 2, len(y) + 2, most_arrivals(y.max(), rate))
    return forward(work, y, Queue(float(location), float(spread), float(rate), lognormal))
