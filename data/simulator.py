r"""The one queue simulator: first come, first served, with a roster, abandonment and finite room.

A service may start at time t only if fewer than c(t) are in service, where c(t) is the number on duty. So a
server who goes off duty finishes the call, and nobody is interrupted. Customer i is therefore offered

    v_i = min {t >= max(a_i, v_{i-1}) : the c(t)-th latest end of the services so far is at most t},

and abandons if v_i - a_i exceeds their patience. With c fixed, this is the recursion of Kiefer and Wolfowitz.
Later arrivals never change an earlier one's fate, so customers are settled one at a time, with no event list.

Importing this module imports Numba, which ``import queuezoo.data`` must not do.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._compiling import compiled

# Shifting a sorted array uses SIMD, and beats a heap up to about this many servers.
_MOST_SORTED = 160


class Customers(NamedTuple):
    """One value a customer in each array, in order of arrival. A patience may be infinite."""

    arrival: np.ndarray
    service: np.ndarray
    patience: np.ndarray


class Station(NamedTuple):
    """All that a queue remembers of the customers whom it has settled.

    Attributes
    ----------
    ends : ndarray, shape (most servers + 1,)
        The latest ends of service in rising order, then infinity.
    places : ndarray
        A heap of the times at which each place in the system falls free. Empty if the room is unlimited.
    workspace : ndarray
        Room for a heap of ``ends``.
    """

    ends: np.ndarray
    places: np.ndarray
    workspace: np.ndarray


@dataclass(frozen=True)
class Outcome:
    """What became of each customer.

    Attributes
    ----------
    customers : Customers
    offered : ndarray
        When a server was free for them, whether or not they waited that long. NaN if there was no room, and
        infinite if no server ever came.
    """

    customers: Customers
    offered: np.ndarray

    @cached_property
    def blocked(self) -> np.ndarray:
        """Whether they found no room."""
        return np.isnan(self.offered)

    @cached_property
    def served(self) -> np.ndarray:
        """Whether they started service."""
        patient = self.offered - self.customers.arrival <= self.customers.patience
        return patient & np.isfinite(self.offered)

    @cached_property
    def abandoned(self) -> np.ndarray:
        """Whether they joined the queue and gave up."""
        return self.offered - self.customers.arrival > self.customers.patience

    @cached_property
    def start(self) -> np.ndarray:
        """When they started service; NaN if they did not."""
        return np.where(self.served, self.offered, np.nan)

    @cached_property
    def end(self) -> np.ndarray:
        """When they left: on arrival if blocked, and at infinity if they wait for ever."""
        arrival, service, patience = self.customers
        unserved = np.where(self.blocked, arrival, arrival + patience)
        return np.where(self.served, self.offered + service, unserved)


def run_queue(
    arrival: ArrayLike,
    service: ArrayLike,
    servers: ArrayLike,
    *,
    changes: ArrayLike = (),
    patience: ArrayLike = np.inf,
    capacity: int | None = None,
) -> Outcome:
    """Run customers through a queue that starts empty.

    Parameters
    ----------
    arrival, service : array-like, shape (customers,)
        The times of arrival, in order, and the lengths of service.
    servers : int, or array-like of shape (stretches,)
        The number on duty, which may be 0. The first holds from the beginning, and the last for ever.
    changes : array-like, shape (stretches - 1,)
        The time at which each number but the first takes over.
    patience : float, or array-like of shape (customers,)
    capacity : int, optional
        The most who can be in the system, waiting or in service.

    Returns
    -------
    Outcome

    Examples
    --------
    >>> run_queue([0, 1, 2], [9, 9, 9], [1, 2], changes=[4], patience=5).start
    array([ 0.,  4., nan])
    """
    arrival = as_kernel_array(arrival)
    if np.ndim(patience) == 0:
        patience = np.full(arrival.shape, patience)
    customers = Customers(arrival, as_kernel_array(service), as_kernel_array(patience))
    roster = np.atleast_1d(servers)
    edges = np.concatenate([[-np.inf], np.asarray(changes, float), [np.inf]])
    _check(customers, roster, edges, capacity)
    # More servers or places than customers change nothing, and would only take memory.
    roster = np.minimum(roster, len(arrival)).astype(np.int64)
    station = empty_station(int(roster.max()), 0 if capacity is None else min(int(capacity), len(arrival)))
    offered = np.empty(len(arrival))
    _serve_all(customers, station, roster, edges, offered)
    return Outcome(customers, offered)


def as_kernel_array(values: ArrayLike) -> np.ndarray:
    """Return contiguous, writable floats. Numba would compile afresh for any other kind of array."""
    return np.require(np.asarray(values, float), requirements=["C", "W"])


def _check(customers: Customers, roster: np.ndarray, edges: np.ndarray, capacity: int | None) -> None:
    """The kernels check no bounds, so nothing malformed may reach them."""
    shapes = [values.shape for values in customers]
    if customers.arrival.ndim != 1 or len(set(shapes)) > 1:
        raise ValueError(
            f"arrival, service and patience need one value a customer, but have shapes {shapes}."
        )
    if not (np.isfinite(customers.arrival).all() and (customers.arrival[1:] >= customers.arrival[:-1]).all()):
        raise ValueError("The times of arrival must be finite and in order.")
    if not ((customers.service >= 0).all() and (customers.patience >= 0).all()):
        raise ValueError("Every service and patience must be 0 or more.")
    if roster.ndim != 1 or not ((roster >= 0) & (roster == np.floor(roster))).all():
        raise ValueError(f"servers={roster} must be whole numbers, 0 or more.")
    if len(edges) != len(roster) + 1 or not (np.diff(edges) >= 0).all():
        raise ValueError(
            f"{len(roster)} numbers of servers need {len(roster) - 1} changes, in order of time."
        )
    if capacity is not None and not (capacity >= 1 and capacity == int(capacity)):
        raise ValueError(f"capacity={capacity!r} must be a whole number, 1 or more.")


def empty_station(most_servers: int, capacity: int = 0) -> Station:
    """Return a station that has seen nobody. A capacity of 0 is unlimited."""
    ends = np.append(np.full(most_servers, -np.inf), np.inf)
    places = np.full(_heap_length(capacity) if capacity else 0, np.inf)
    places[1 : capacity + 1] = -np.inf
    return Station(ends, places, np.empty(_heap_length(most_servers)))


def _heap_length(size: int) -> int:
    """A heap here is a full binary tree, padded with infinity. Its root is entry 1, and entry 0 is unused."""
    return 1 << size.bit_length()


@compiled
def _serve_all(
    customers: Customers, station: Station, servers: np.ndarray, edges: np.ndarray, offered: np.ndarray
) -> None:
    """Settle everyone. ``servers`` is (stretches,), and ``edges`` (stretches + 1,) ends at infinity."""
    settled = 0
    for k in range(len(servers)):
        settled = serve(
            customers, settled, len(offered), station, servers[k], edges[k], edges[k + 1], offered
        )


@compiled
def serve(
    customers: Customers,
    first: int,
    stop: int,
    station: Station,
    servers: int,
    opens: float,
    closes: float,
    offered: np.ndarray,
) -> int:
    """Settle customers ``first`` to ``stop`` while a fixed number of servers is on duty.

    It fills their entries of ``offered`` (customers,), updates the station, and returns the first customer
    for whom no server is free before ``closes``. If that is infinite, everyone is settled.
    """
    if first == stop:
        return stop
    arrival, service, patience = customers
    places = station.places
    on_duty = station.ends[len(station.ends) - 1 - servers :]  # (servers + 1,), ending in infinity
    heap = station.workspace
    many = servers > _MOST_SORTED
    if many:
        _fill_heap(heap, on_duty)
    earliest = heap[1:] if many else on_duty

    unsettled = stop
    # Unsigned indices spare each access Numba's test for a negative one.
    for i in range(np.uint64(first), np.uint64(stop)):
        free = _later(earliest[0], _later(arrival[i], opens))
        if free >= closes and closes < np.inf:
            unsettled = np.int64(i)
            break
        if len(places) > 0 and places[1] > arrival[i]:
            offered[i] = np.nan
            continue
        offered[i] = free
        if free - arrival[i] > patience[i]:
            leaves = arrival[i] + patience[i]
        else:
            leaves = free + service[i]
            if many:
                _replace_root(heap, leaves)
            else:
                _replace_first(on_duty, leaves)
        if len(places) > 0:
            _replace_root(places, leaves)

    if many:
        _empty_heap(heap, on_duty)
    return int(unsettled)


# These two become single instructions. The built-in min and max do not, because of their care for NaN.
@compiled
def _later(one: float, other: float) -> float:
    return one if one > other else other


@compiled
def _earlier(one: float, other: float) -> float:
    return one if one < other else other


@compiled
def _replace_first(times: np.ndarray, time: float) -> None:
    """Drop the first of the sorted ``times``, which end in infinity, and put a later ``time`` in order."""
    for j in range(len(times) - 1):
        times[j] = _earlier(_later(times[j], time), times[j + 1])


@compiled
def _replace_root(heap: np.ndarray, time: float) -> None:
    """Drop a heap's earliest time, and add another.

    The path of earlier children is sorted, so this is ``_replace_first`` along it. Always going down to a
    leaf leaves no branch to mispredict, which makes it 2 to 4 times as quick as ``heapq.heapreplace``.
    """
    node = np.uint64(1)
    while node < np.uint64(len(heap) // 2):
        left = node + node
        right = left + np.uint64(1)
        child_time = _earlier(heap[left], heap[right])
        child = left + np.uint64(heap[right] < heap[left])
        heap[node] = _earlier(child_time, time)
        time = _later(child_time, time)
        node = child
    heap[node] = time


@compiled
def _fill_heap(heap: np.ndarray, times: np.ndarray) -> None:
    """Copy sorted ``times``, which end in infinity, into a heap: a sorted array is one already."""
    for node in range(1, len(heap)):
        heap[node] = times[min(node, len(times)) - 1]


@compiled
def _empty_heap(heap: np.ndarray, times: np.ndarray) -> None:
    """Copy a heap back into ``times``, in order."""
    for j in range(len(times) - 1):
        times[j] = heap[1]
        _replace_root(heap, np.inf)
