"""The compiled loops that feed the simulator, and that count what came of a run.

Random numbers come from SplitMix64, a hash of a counter, so that a run's customers depend on its key alone.
Setting NumPy's generator to each of 4,000 runs' own streams, from Python, took longer than the runs.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import allocating, compiled
from ..._interrupts import check_interrupt
from ...data.simulator import Customers, Station, serve

SLICES = 1024  # equally likely values of each Erlang law
BINS = 256  # of the wait

# A tally of waits. Every column is per arrival, and a tail is the share who wait beyond each of the edges.
BLOCKED, TOTAL_WAIT, SERVED, ABANDONED = 0, 1, 2, 2 + BINS
SERVED_TAIL, ABANDONED_TAIL = slice(SERVED, SERVED + BINS), slice(ABANDONED, ABANDONED + BINS)
WAIT_EDGES = (np.arange(BINS) / (BINS - np.arange(BINS))) ** 2

# The quantiles of a unit exponential at the edges of the slices. The endless last slice keeps its mean.
_LEVELS = np.append(-np.log1p(-np.arange(SLICES) / SLICES), np.log(SLICES) + 2)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Components(NamedTuple):
    """Mixtures: the number ``in_use`` (draws,), which come first in the other arrays (draws, slots).

    ``up_to`` holds cumulative weights, and ``row`` says which row of the slices has the component's shape.
    """

    in_use: np.ndarray
    up_to: np.ndarray
    mean: np.ndarray
    row: np.ndarray


class Queues(NamedTuple):
    """All that the runs need to know of the draws.

    Attributes
    ----------
    gaps, services : Components
    slices : ndarray, shape (Erlang shapes, SLICES)
        Each row has the mean 1.
    edges : ndarray, shape (pieces,)
        Of patience. There are none if nobody abandons.
    hazard, reached : ndarray, shape (draws, pieces)
        The hazard in each piece, and its integral up to each edge.
    mean_gap, mean_service, backlog : ndarray, shape (draws,)
        The backlog is how many customers come together at the start.
    """

    gaps: Components
    services: Components
    slices: np.ndarray
    edges: np.ndarray
    hazard: np.ndarray
    reached: np.ndarray
    mean_gap: np.ndarray
    mean_service: np.ndarray
    backlog: np.ndarray


class Runs(NamedTuple):
    """Each run's ``draw``, the ``key`` of its random numbers, and its customers: a warm-up and two halves."""

    draw: np.ndarray
    key: np.ndarray
    warm_up: np.ndarray
    half: np.ndarray


@compiled
def _random_bits(key: np.uint64, counter: int) -> np.uint64:
    bits = key + np.uint64(counter) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@compiled
def _split(bits: np.uint64) -> tuple[float, np.uint64]:
    """A uniform number from the top 53 bits, and a slice from the bottom 10."""
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53, bits & np.uint64(SLICES - 1)


@compiled
def _fill_mixture(out: np.ndarray, key: np.uint64, laws: Components, draw: int, slices: np.ndarray) -> None:
    """Draw a duration a customer: a component by its weight, then one of its slices."""
    up_to, means, rows = laws.up_to[draw, : laws.in_use[draw] - 1], laws.mean[draw], laws.row[draw]
    for i in range(len(out)):
        uniform, which = _split(_random_bits(key, i))
        component = np.uint64(0)
        for bound in up_to:  # counting has no branch to mispredict
            component += np.uint64(uniform >= bound)
        out[i] = means[component] * slices[rows[component], which]


@compiled
def _fill_patience(out: np.ndarray, key: np.uint64, queues: Queues, draw: int) -> None:
    """Draw the time at which the cumulative hazard reaches a unit exponential variate."""
    reached, hazard = queues.reached[draw], queues.hazard[draw]
    for i in range(len(out)):
        uniform, which = _split(_random_bits(key, i))
        level = _LEVELS[which] + uniform * (_LEVELS[which + np.uint64(1)] - _LEVELS[which])
        passed = np.uint64(0)
        for j in range(len(reached)):
            passed += np.uint64(reached[j] <= level)
        piece = passed - np.uint64(1)
        out[i] = queues.edges[piece] + (level - reached[piece]) / hazard[piece]


@allocating
def simulate(
    queues: Queues, runs: Runs, run: int, empty: Station, space: np.ndarray
) -> tuple[Customers, np.ndarray]:
    """Return a run's customers, and when each was offered a server, as views of ``space`` (4, customers)."""
    draw, key, size = runs.draw[run], runs.key[run], runs.warm_up[run] + 2 * runs.half[run]
    arrival, service, patience, offered = space[0, :size], space[1, :size], space[2, :size], space[3, :size]
    _fill_mixture(arrival, _random_bits(key, 1), queues.gaps, draw, queues.slices)
    _fill_mixture(service, _random_bits(key, 2), queues.services, draw, queues.slices)
    if len(queues.edges):
        _fill_patience(patience, _random_bits(key, 3), queues, draw)
    else:
        patience[:] = np.inf
    # Starting from a typical queue, not an empty one, keeps even too short a run from flattering.
    arrival[: min(queues.backlog[draw], runs.warm_up[run] - 1)] = 0
    now = 0.0
    for i in range(size):
        now += arrival[i]
        arrival[i] = now
    places = empty.places[:0] if len(empty.places) > 2 * size else empty.places  # such a room cannot fill
    station = Station(empty.ends.copy(), places.copy(), empty.workspace)
    customers = Customers(arrival, service, patience)
    serve(customers, 0, size, station, len(empty.ends) - 1, -np.inf, np.inf, offered)
    return customers, offered


@compiled
def _count_waits(
    tally: np.ndarray, customers: Customers, offered: np.ndarray, first: int, stop: int, unit: float
) -> None:
    """Add up the waits of some customers. One of x units is in bin floor(BINS sqrt(x) / (1 + sqrt(x)))."""
    total = 0.0
    for i in range(np.uint64(first), np.uint64(stop)):
        wait = offered[i] - customers.arrival[i]
        if wait > 0:
            gave_up = wait > customers.patience[i]
            wait = customers.patience[i] if gave_up else wait
            total += wait
            root = math.sqrt(wait * (1 / unit))
            tally[
                np.uint64((ABANDONED if gave_up else SERVED) + min(BINS * root / (1 + root), BINS - 1.0))
            ] += 1
        elif math.isnan(wait):
            tally[BLOCKED] += 1
    tally[TOTAL_WAIT] = total
    for edge in range(BINS - 2, -1, -1):
        tally[SERVED + edge] += tally[SERVED + edge + 1]
        tally[ABANDONED + edge] += tally[ABANDONED + edge + 1]


@allocating
def tally_waits(
    tallies: np.ndarray,
    luck: np.ndarray,
    queues: Queues,
    runs: Runs,
    empty: Station,
    space: np.ndarray,
    unit: float,
) -> None:
    """Make the runs, and write the totals of each half into ``tallies`` (runs, 2, columns) and ``luck``.

    Luck (runs, 2) is the sum of the services drawn less that of the gaps, each over its law's mean.
    """
    for run in range(len(runs.draw)):
        check_interrupt()
        customers, offered = simulate(queues, runs, run, empty, space)
        for half in range(2):
            first = runs.warm_up[run] + half * runs.half[run]
            stop = first + runs.half[run]
            _count_waits(tallies[run, half], customers, offered, first, stop, unit)
            work = customers.service[first:stop].sum() / queues.mean_service[runs.draw[run]]
            span = customers.arrival[stop - 1] - customers.arrival[first - 1]
            luck[run, half] = work - span / queues.mean_gap[runs.draw[run]]


@compiled
def count_sizes(sizes: np.ndarray, arrival: np.ndarray, exits: np.ndarray, warm_up: int) -> int:
    """Count the sizes in each half of a run, and return a bound on the largest.

    ``sizes`` is (2, 2, customers + 1). In each half, row 0 gains the time spent at each size, and row 1 the
    arrivals who find it. ``exits`` (customers,) is sorted; the blocked leave as they come.
    """
    now, gone, largest = arrival[warm_up - 1], 0, 0
    while gone < warm_up and exits[gone] <= now:
        gone += 1
    for i in range(warm_up, len(arrival)):
        half = int(2 * i >= warm_up + len(arrival))
        largest = max(largest, i - gone)
        while gone < i and exits[gone] < arrival[i]:
            sizes[half, 0, i - gone] += exits[gone] - now
            now = exits[gone]
            gone += 1
        sizes[half, 0, i - gone] += arrival[i] - now
        sizes[half, 1, i - gone] += 1
        now = arrival[i]
    return largest
