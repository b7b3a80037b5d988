"""An exact draw of every M/G/1 arrival time given the parameters, after the forward pass of ``filter``."""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import compiled
from ..core.random import categorical
from .filter import Filter, longest_service
from .posterior import Data
from .weights import Queue, Weights, busy_weights, idle_weights


class Path(NamedTuple):
    """The arrays in which the backward pass works."""

    arrivals: np.ndarray  # (n,) how many arrived during each service
    was_idle: np.ndarray  # (n,) whether each customer found the server idle
    choices: np.ndarray  # (longest queue,) the weight of each queue before one gap


def new_path(work: Filter) -> Path:
    """Make room for the backward pass of a filter."""
    customers = len(work.starts) - 1
    return Path(np.empty(customers, np.int64), np.empty(customers, np.bool_), np.empty(work.longest_queue))


@compiled
def _draw_path(rng: np.random.Generator, path: Path, work: Filter, y: np.ndarray, queue: Queue) -> None:
    """Draw the queue q before each gap given the queue q' after it, from the last to the first.

    Its weight is p(0) idle[q'] for 0, and p(q) busy[q' - q + 1] otherwise. Where q' stands for all the
    queues that never empty, the weights are summed from there up.
    """
    n = len(y)
    impossible = Weights(0, -np.inf)
    long_gap = longest_service(queue)
    after = categorical(rng, work.table[work.starts[n] :], work.lengths[n])
    for i in range(n - 1, -1, -1):
        never_empties = after == n - i
        if y[i] > long_gap and not never_empties:  # the queue before it was empty, and may have no row
            path.arrivals[i] = after
            path.was_idle[i] = True
            after = 0
            continue
        filtered = work.table[work.starts[i] : work.starts[i] + work.lengths[i]]
        most = len(work.busy) if never_empties else after + 1  # arrivals
        busy = busy_weights(work.busy[:most], y[i], queue) if len(filtered) > 1 else impossible
        idle = idle_weights(work.idle[:most], y[i], queue) if filtered[0] > 0 else impossible
        log_factor = max(busy.log_factor, idle.log_factor)
        busy_factor = 1.0 if busy.log_factor == log_factor else math.exp(busy.log_factor - log_factor)
        idle_factor = 1.0 if idle.log_factor == log_factor else math.exp(idle.log_factor - log_factor)

        choices = len(filtered) if never_empties else min(len(filtered), after + 2)
        for q in range(choices):
            needed = after - max(q - 1, 0)
            weights = work.idle[: idle.length] if q == 0 else work.busy[: busy.length]
            weight = 0.0
            for j in range(max(needed, 0), len(weights) if never_empties else min(needed + 1, len(weights))):
                weight += weights[j]
            path.choices[q] = filtered[q] * weight * (idle_factor if q == 0 else busy_factor)
        before = categorical(rng, path.choices, choices)

        arrivals = max(after - max(before - 1, 0), 0)
        if never_empties:
            rest = work.idle[arrivals : idle.length] if before == 0 else work.busy[arrivals : busy.length]
            arrivals += categorical(rng, rest, len(rest))
        path.arrivals[i] = arrivals
        path.was_idle[i] = before == 0
        after = before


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
def _idle_service(rng: np.random.Generator, gap: float, arrivals: int, queue: Queue) -> float:
    """Draw a service that began on arrival, from the density f(u) u^arrivals on (0, gap)."""
    if queue.lognormal:
        centre = queue.location + arrivals * queue.spread * queue.spread
        return math.exp(centre + queue.spread * _normal_below(rng, (math.log(gap) - centre) / queue.spread))
    high = min(queue.location + queue.spread, gap)
    if arrivals == 0:
        return queue.location + (high - queue.location) * rng.random()
    floor = (queue.location / high) ** (arrivals + 1)
    return high * (floor + (1 - floor) * rng.random()) ** (1 / (arrivals + 1))


@compiled
def draw_arrivals(
    rng: np.random.Generator, v: np.ndarray, path: Path, work: Filter, data: Data, queue: Queue
) -> None:
    """Write the arrival times in ``v`` (n,). The filter must hold every row, for these parameters."""
    n = len(v)
    _draw_path(rng, path, work, data.y, queue)
    placed = 0
    for i in range(n):
        if path.was_idle[i]:
            time = data.x[i] - _idle_service(rng, data.y[i], path.arrivals[i], queue)
            v[placed] = time
            placed += 1
        else:
            time = data.x[i] - data.y[i]
        # Arrivals during a service are sorted uniforms. Those beyond the last customer are not kept.
        remaining = path.arrivals[i]
        while remaining > 0 and placed < n:
            time -= (data.x[i] - time) * math.expm1(-rng.standard_exponential() / remaining)  # the earliest
            v[placed] = time
            placed += 1
            remaining -= 1
