"""The M/G/1 likelihood of the departures, with the arrival times integrated out. It is not in the paper.

The number q left behind by each departure is a Markov chain, so a forward filter over it is exact. With the
weights of the next gap y from ``weights``, the filter p moves on by

    p'(q') is proportional to p(0) idle[q'] + sum over q >= 1 of p(q) busy[q' - q + 1],

and exp(-rate y) times the sum of the right side over q' is that gap's density, given the gaps before it.

Three things keep it short. A queue longer than the customers still to come never empties, so all such lengths
count as one. A gap longer than any service begins with an empty queue, which rules out long ones before it.
And where two such gaps meet, the first has just the density rate exp(-rate y).
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import compiled, vectorised
from ..._interrupts import check_interrupt
from .weights import Queue, Weights, busy_weights, idle_weights, most_arrivals

_NEGLIGIBLE = 1e-30  # longer queues than the last with this probability are dropped
_SAFE_PRODUCT = 1e100  # a running product stays within this factor of 1, so that it cannot overflow
_LARGEST_TABLE = 2**22  # numbers, unless the log is so long that each customer would have few


class Filter(NamedTuple):
    """The arrays in which the filter works. Row i is p before gap i, and the rows lie end to end."""

    table: np.ndarray  # (room,)
    starts: np.ndarray  # (n + 1,) where each row begins in the table
    lengths: np.ndarray  # (n + 1,)
    busy: np.ndarray  # (arrivals,) the weights of one gap
    idle: np.ndarray  # (arrivals,)
    terms: (
        np.ndarray
    )  # (n,) for each gap's log-density given those before, or (0,) if only their sum is wanted
    longest_queue: int
    keeps_rows: bool  # otherwise later rows overwrite earlier ones


def keeping_filter(customers: int, longest_queue: int) -> Filter:
    """Make room for a filter that keeps every row, and fails if the queue is ever too long."""
    room = min((customers + 2) * 2 * longest_queue, max(_LARGEST_TABLE, 32 * customers))
    starts, lengths = np.empty((2, customers + 1), np.int64)
    busy, idle = np.empty((2, longest_queue))
    return Filter(np.empty(room), starts, lengths, busy, idle, np.empty(0), longest_queue, True)


def _passing_filter(y: np.ndarray, rate: float, terms: np.ndarray) -> Filter:
    """Make room for a filter that follows any queue, and keeps only its latest rows."""
    busy, idle = np.empty((2, most_arrivals(y.max(), rate)))
    starts, lengths = np.empty((2, len(y) + 1), np.int64)
    longest_queue = len(y) + 2
    return Filter(
        np.empty(4 * (longest_queue + len(busy))), starts, lengths, busy, idle, terms, longest_queue, False
    )


@compiled
def longest_service(queue: Queue) -> float:
    """The longest gap that can be a service."""
    return np.inf if queue.lognormal else queue.location + queue.spread


@vectorised
def _convolve(new: np.ndarray, old: np.ndarray, weights: np.ndarray, factor: float) -> None:
    """Add ``factor`` times the convolution of ``old`` and ``weights`` to ``new``, as far as it reaches."""
    for j in range(len(weights)):
        weight = factor * weights[j]
        target = new[j:]
        for q in range(min(len(old), len(target))):
            target[q] += weight * old[q]


@compiled
def _predict(new: np.ndarray, old: np.ndarray, gap: float, queue: Queue, work: Filter) -> Weights:
    """Write the right side of the recursion in ``new``, as far as it reaches, from the filter ``old``."""
    impossible = Weights(0, -np.inf)
    busy = busy_weights(work.busy[: len(new)], gap, queue) if len(old) > 1 else impossible
    idle = idle_weights(work.idle[: len(new)], gap, queue) if old[0] > 0 else impossible
    if max(busy.length, idle.length) == len(work.busy):  # the series was cut short
        return impossible
    log_factor = max(busy.log_factor, idle.log_factor)
    length = min(max(len(old) + busy.length - 2 if busy.length else 0, idle.length), len(new))
    factor = old[0] if idle.log_factor == log_factor else old[0] * math.exp(idle.log_factor - log_factor)
    for q in range(length):
        new[q] = factor * work.idle[q] if q < idle.length else 0.0
    if busy.length:
        factor = 1.0 if busy.log_factor == log_factor else math.exp(busy.log_factor - log_factor)
        _convolve(new[:length], old[1:], work.busy[: busy.length], factor)
    return Weights(length, log_factor)


@compiled
def forward(work: Filter, y: np.ndarray, queue: Queue) -> float:
    """Return the log-likelihood of the gaps ``y`` (n,), or -inf if the queue outgrows the filter."""
    n = len(y)
    wants_terms = len(work.terms) > 0
    long_gap = np.inf if wants_terms else longest_service(queue)  # a term must not look at later gaps
    widest = work.longest_queue + len(work.busy)
    log_rate = math.log(queue.rate)
    result = 0.0
    product = 1.0  # the densities not yet in the result: a logarithm for each would cost more than the rest
    next_long = 0  # the next long gap after this one
    start = 0
    length = 1
    work.table[start] = 1.0
    for i in range(n):
        result -= queue.rate * y[i]
        if y[i] > long_gap and i + 1 < n and y[i + 1] > long_gap:
            result += log_rate
            continue
        old = work.table[start : start + length]
        work.starts[i] = start
        work.lengths[i] = length
        start += length
        if start + widest > len(work.table):
            if work.keeps_rows:
                return -np.inf
            start = 0

        while next_long < n and (next_long <= i or y[next_long] <= long_gap):
            next_long += 1
        new = work.table[start : start + (min(next_long - i, widest) if next_long < n else widest)]
        length, log_factor = _predict(new, old, y[i], queue, work)
        for q in range(n - i + 1, length):  # those that never empty
            new[n - i] += new[q]
        length = min(length, n - i + 1)

        total = 0.0
        for q in range(length):
            total += new[q]
        is_possible = 0 < total < np.inf
        if wants_terms:
            work.terms[i] = log_factor - queue.rate * y[i] + math.log(total) if is_possible else -np.inf
            if (
                not is_possible
            ):  # start again from an empty queue, so that the later terms still mean something
                new[0] = total = 1.0
                length = 1
                log_factor = -np.inf
        elif not is_possible:
            return -np.inf
        result += log_factor
        if 1 / _SAFE_PRODUCT < product < _SAFE_PRODUCT and 1 / _SAFE_PRODUCT < total < _SAFE_PRODUCT:
            product *= total
        else:
            result += math.log(product) + math.log(total)
            product = 1.0
            check_interrupt()

        inverse = 1 / total
        for q in range(length):
            new[q] *= inverse
        while new[length - 1] < _NEGLIGIBLE:
            length -= 1
        if length > work.longest_queue:
            return -np.inf
    work.starts[n] = start
    work.lengths[n] = length
    return result + math.log(product)


def log_likelihood(y: np.ndarray, location: float, spread: float, rate: float, lognormal: bool) -> float:
    """Return the log-density of the gaps ``y`` (n,), for a queue that starts empty."""
    queue = Queue(float(location), float(spread), float(rate), lognormal)
    return forward(_passing_filter(y, rate, np.empty(0)), y, queue)


def one_step_terms(
    y: np.ndarray, location: np.ndarray, spread: np.ndarray, rate: np.ndarray, lognormal: bool
) -> np.ndarray:
    """Return the log-density of each gap of ``y`` (n,) given those before it, for a queue that starts empty.

    The parameters broadcast together, and the result has their shape and then n. The terms sum to
    ``log_likelihood``. After a gap that is impossible, whose term is -inf, the queue starts empty again.
    """
    y = np.array(y, float)
    location, spread, rate = np.broadcast_arrays(location, spread, rate)
    terms = np.empty((rate.size, len(y)))
    work = _passing_filter(y, rate.max(), np.empty(len(y)))
    for draw in range(rate.size):
        queue = Queue(float(location.flat[draw]), float(spread.flat[draw]), float(rate.flat[draw]), lognormal)
        forward(work, y, queue)
        terms[draw] = work.terms
    return terms.reshape(*rate.shape, len(y))
