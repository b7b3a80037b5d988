"""Drawing the customers of one interval, and running them through the simulator, in every scenario."""

from typing import NamedTuple

import numpy as np

from ..._compiling import compiled
from ..._interrupts import check_interrupt
from ...data.simulator import Customers, Station, serve

_HALF = np.uint64(32)  # each random word picks a service with one half, and a patience with the other
_LOW_HALF = np.uint64(2**32 - 1)


class Batch(NamedTuple):
    """Customers of all scenarios. Those of scenario ``s`` run from ``bounds[s]`` to ``bounds[s + 1]``."""

    bounds: np.ndarray
    customers: Customers


class Stations(NamedTuple):
    """The ``ends`` and ``places`` of a ``Station``, with one row a scenario."""

    ends: np.ndarray
    places: np.ndarray


class Tally(NamedTuple):
    """What an interval brought, in arrays of shape (scenarios,).

    Attributes
    ----------
    arrivals, in_time, lost : ndarray
        How many arrived in it; and how many of those started service in time, and gave up or found no room.
    busy : ndarray
        The server-seconds of work done in it, for whichever customers.
    """

    arrivals: np.ndarray
    in_time: np.ndarray
    lost: np.ndarray
    busy: np.ndarray


class Progress(NamedTuple):
    """A batch on its way: the time ``offered`` to each customer, and each scenario's first ``unsettled``."""

    batch: Batch
    offered: np.ndarray
    unsettled: np.ndarray


@compiled
def spread_arrivals(
    counts: np.ndarray, opens: np.ndarray, closes: np.ndarray, spacings: np.ndarray, arrival: np.ndarray
) -> None:
    """Place ``counts`` (scenarios, pieces) arrivals uniformly in each piece of time, in order.

    The j-th of n sorted uniforms is (E_1 + ... + E_j) / (E_1 + ... + E_{n+1}) for exponential E, so nothing
    needs sorting. ``spacings`` holds one E for each customer, and one more for each scenario and piece.
    """
    first = 0
    spare = len(arrival)
    for scenario in range(len(counts)):
        for piece in range(len(opens)):
            stop = first + counts[scenario, piece]
            times = arrival[first:stop]
            gaps = spacings[first:stop]
            total = 0.0
            for i in range(len(times)):
                total += gaps[i]
                times[i] = total
            stretch = (closes[piece] - opens[piece]) / (total + spacings[spare])
            for i in range(len(times)):
                times[i] = opens[piece] + stretch * times[i]
            first = stop
            spare += 1


@compiled
def pick_durations(
    counts: np.ndarray, tables: np.ndarray, scale: np.ndarray, words: np.ndarray, high: bool, out: np.ndarray
) -> None:
    """Draw from a ``Law``, by the ``high`` or low half of each customer's random 64-bit word.

    ``counts`` and ``scale`` are (scenarios, pieces), and ``tables`` is (tables, entries).
    """
    entries = np.uint64(tables.shape[1])
    shift = _HALF if high else np.uint64(0)
    first = 0
    for scenario in range(len(counts)):
        table = tables[scenario % len(tables)]
        for piece in range(counts.shape[1]):
            stop = first + counts[scenario, piece]
            factor = scale[scenario, piece]
            for i in range(np.uint64(first), np.uint64(stop)):
                fraction = (words[i] >> shift) & _LOW_HALF  # a uniform, times 2^32
                out[i] = factor * table[(fraction * entries) >> _HALF]
            first = stop


@compiled
def advance(
    waiting: Progress,
    new: Progress,
    stations: Stations,
    spare: Station,
    servers: np.ndarray,
    edges: np.ndarray,
) -> None:
    """Run those ``waiting``, then the ``new``, from ``edges[0]`` until every new customer is settled.

    ``servers`` is (stretches,), and ``edges`` (stretches + 1,) ends at infinity. ``stations`` and each
    ``unsettled`` are left as they stand at ``edges[1]``, where the next interval takes over. What comes
    after is played out on the ``spare`` station: later arrivals cannot change it.
    """
    for s in range(len(stations.ends)):
        check_interrupt()
        station = Station(stations.ends[s], stations.places[s], spare.workspace)
        next_waiting = waiting.batch.bounds[s]
        next_new = new.batch.bounds[s]
        for k in range(len(servers)):
            next_waiting = _serve(waiting, s, next_waiting, station, servers[k], edges[k], edges[k + 1])
            if next_waiting == waiting.batch.bounds[s + 1]:
                next_new = _serve(new, s, next_new, station, servers[k], edges[k], edges[k + 1])
            if k == 0:
                waiting.unsettled[s] = next_waiting
                new.unsettled[s] = next_new
            if next_new == new.batch.bounds[s + 1]:
                break
            if k == 0:
                _copy(station.ends, spare.ends)
                _copy(station.places, spare.places)
                station = spare


@compiled
def _serve(
    progress: Progress, scenario: int, first: int, station: Station, servers: int, opens: float, closes: float
) -> int:
    bounds, customers = progress.batch
    return serve(customers, first, bounds[scenario + 1], station, servers, opens, closes, progress.offered)


@compiled
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """Slice assignment would allocate, in case the two overlap."""
    for i in range(len(source)):
        target[i] = source[i]


@compiled
def count_outcomes(new: Progress, within: float, tally: Tally) -> None:
    """Count, in each scenario, the new customers who started in time and those who were lost."""
    bounds, (arrival, _, patience) = new.batch
    for s in range(len(bounds) - 1):
        in_time = 0
        stayed = 0
        for i in range(np.uint64(bounds[s]), np.uint64(bounds[s + 1])):
            wait = new.offered[i] - arrival[i]  # NaN if there was no room, which fails both tests
            stayed += wait <= patience[i]
            in_time += (wait <= patience[i]) & (wait <= within)
        tally.arrivals[s] = bounds[s + 1] - bounds[s]
        tally.in_time[s] = in_time
        tally.lost[s] = tally.arrivals[s] - stayed


@compiled
def add_work(progress: Progress, closes: float, busy: np.ndarray) -> None:
    """Add to ``busy`` (scenarios,) the work done before ``closes`` for the customers settled so far."""
    bounds, (arrival, service, patience) = progress.batch
    for s in range(len(busy)):
        work = 0.0
        for i in range(np.uint64(bounds[s]), np.uint64(progress.unsettled[s])):
            start = progress.offered[i]
            done = service[i] if service[i] < closes - start else closes - start
            counts = (start - arrival[i] <= patience[i]) & (done > 0)
            work += done if counts else 0.0
        busy[s] += work


@compiled
def gather_unsettled(waiting: Progress, new: Progress, queue: Customers) -> None:
    """Copy those still waiting into ``queue``, by scenario and in order of arrival."""
    place = 0
    for s in range(len(new.unsettled)):
        for progress in (waiting, new):
            bounds, customers = progress.batch
            for i in range(progress.unsettled[s], bounds[s + 1]):
                queue.arrival[place] = customers.arrival[i]
                queue.service[place] = customers.service[i]
                queue.patience[place] = customers.patience[i]
                place += 1
