"""Fixed simulated customers, on which any roster can be tried.

Every roster meets the same customers (common random numbers), so two rosters differ by far less noise than
either has. An interval's customers come from a seed of their own, and are drawn again whenever they are
needed, so memory does not grow with the number of days.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.simulator import Customers, as_kernel_array, empty_station
from . import kernels
from .futures import Futures, Law
from .inputs import seconds_between
from .kernels import Batch, Progress, Stations, Tally

_MOST_HELD = 8_000_000  # customers in memory at once, at 24 bytes each
_ROWS_REMEMBERED = 10  # a search looks no further back or ahead than this
_WARM_UP = 6  # mean services
_MOST_WARM_UP_STEPS = 500
_DAY = 86_400


class State(NamedTuple):
    """Every scenario's queue at the start of an interval."""

    stations: Stations
    waiting: Batch


class Simulation:
    """The customers of some futures, by interval of a roster.

    Only staffed intervals are rows here. Each row's servers stay on until the next row starts, so those on
    duty at closing time clear the queue.

    Parameters
    ----------
    futures : Futures
        With both laws.
    starts, ends : DatetimeIndex, shape (rows,)
        Whoever would arrive outside the rows is left out.
    within : float
        The seconds in which a service must start to be in time.
    capacity : int or None
    seed : int
    """

    def __init__(
        self,
        futures: Futures,
        starts: pd.DatetimeIndex,
        ends: pd.DatetimeIndex,
        within: float,
        capacity: int | None,
        seed: int,
    ) -> None:
        assert futures.service is not None and futures.patience is not None
        self.scenarios = len(futures.arrivals)
        self.rows = len(starts)
        self.day = pd.factorize(starts.date)[0]
        self.opens = _seconds(starts, futures)
        self.closes = _seconds(ends, futures)
        self._edges = np.append(self.opens, np.inf)
        self._within = within
        self._capacity = capacity or 0
        self._seed = seed
        self._service = futures.service
        self._patience = futures.patience
        self._shape = futures.arrivals.shape

        # A piece is the overlap of a row with an interval of the futures.
        intervals = _seconds(futures.edges, futures)
        self._cuts = np.unique(np.concatenate([intervals, self.opens, self.closes]))
        self._interval = np.searchsorted(intervals, self._cuts[:-1], side="right") - 1  # (pieces,)
        self._counts = self._split(futures.arrivals, intervals)
        first = np.searchsorted(self._cuts, self.opens)
        stop = np.searchsorted(self._cuts, self.closes)
        self._pieces = [slice(*pair) for pair in zip(first, stop)]
        self._drawn: dict[int, Batch] = {}
        was_open = np.append(futures.open_before, futures.is_open[self._interval])
        self.first_state = self._warmed_up() if self.rows and was_open[first[0]] else self._empty()

    def mean_service(self, row: int) -> float:
        """The mean length of the services of a row's arrivals, in seconds."""
        return float(self._service.values.mean() * self._scale(self._service, self._pieces[row]).mean())

    def offered_load(self, row: int) -> np.ndarray:
        """The servers that a row's arrivals would keep busy, in each scenario."""
        arrivals = self._counts[:, self._pieces[row]].sum(axis=1)
        return arrivals * self.mean_service(row) / (self.closes[row] - self.opens[row])

    def step(self, state: State, row: int, servers: np.ndarray) -> tuple[Tally, State]:
        """Return what a row brings under the roster ``servers`` (rows,), and the state after it."""
        return self._run(state, self._customers(row), servers[row:], self._edges[row:], self.closes[row])

    def _run(
        self, state: State, batch: Batch, servers: np.ndarray, edges: np.ndarray, closes: float
    ) -> tuple[Tally, State]:
        known = state.stations.ends.shape[1] - 1
        most = max(known, int(servers.max()))
        # The ends that a narrower station forgot are all in the past.
        ends = np.full((self.scenarios, most + 1), -np.inf)
        ends[:, most - known :] = state.stations.ends
        stations = Stations(ends, state.stations.places.copy())
        under_way = np.clip(state.stations.ends[:, :-1] - edges[0], 0, closes - edges[0]).sum(axis=1)

        waiting = self._begin(state.waiting)
        new = self._begin(batch)
        kernels.advance(waiting, new, stations, empty_station(most, self._capacity), servers, edges)
        tally = Tally(*np.empty((3, self.scenarios)), busy=under_way)
        kernels.count_outcomes(new, self._within, tally)
        kernels.add_work(waiting, closes, tally.busy)
        kernels.add_work(new, closes, tally.busy)

        left = (waiting.batch.bounds[1:] - waiting.unsettled) + (batch.bounds[1:] - new.unsettled)
        if left.sum() > _MOST_HELD:
            raise ValueError(
                f"With so few servers the queue grows to {left.mean():,.0f} customers, which is too many to "
                "simulate. Allow more servers, give patience= so that some leave, or use fewer scenarios=."
            )
        queue = _new_batch(left)
        kernels.gather_unsettled(waiting, new, queue.customers)
        return tally, State(stations, queue)

    def _begin(self, batch: Batch) -> Progress:
        return Progress(batch, np.empty(batch.bounds[-1]), np.empty(self.scenarios, np.int64))

    def _customers(self, row: int) -> Batch:
        if row not in self._drawn:
            pieces = self._pieces[row]
            counts = self._counts[:, pieces]
            held = counts.sum() + sum(batch.bounds[-1] for batch in self._drawn.values())
            while self._drawn and (held > _MOST_HELD or len(self._drawn) > _ROWS_REMEMBERED):
                held -= self._drawn.pop(next(iter(self._drawn))).bounds[-1]
            rng = self._generator("row", int(self.opens[row]))
            self._drawn[row] = self._draw(rng, counts, self._cuts[pieces], self._cuts[1:][pieces], pieces)
        return self._drawn[row]

    def _draw(
        self,
        rng: np.random.Generator,
        counts: np.ndarray,
        opens: np.ndarray,
        closes: np.ndarray,
        pieces: slice | np.ndarray,
    ) -> Batch:
        counts = np.ascontiguousarray(counts, np.int64)
        batch = _new_batch(counts.sum(axis=1))
        arrival, service, patience = batch.customers
        spacings = rng.standard_exponential(len(arrival) + counts.size)
        kernels.spread_arrivals(counts, opens, closes, spacings, arrival)
        words = rng.bit_generator.random_raw(len(arrival))
        for law, high, out in ((self._service, True, service), (self._patience, False, patience)):
            tables = as_kernel_array(law.values)
            kernels.pick_durations(counts, tables, self._scale(law, pieces), words, high, out)
        return batch

    def _scale(self, law: Law, pieces: slice | np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(np.broadcast_to(law.scale, self._shape)[:, self._interval[pieces]], float)

    def _generator(self, purpose: str, number: int = 0) -> np.random.Generator:
        """A stream of its own for each purpose. SFC64 is NumPy's quickest generator."""
        return np.random.Generator(np.random.SFC64([self._seed, number, *purpose.encode()]))

    def _split(self, arrivals: np.ndarray, intervals: np.ndarray) -> np.ndarray:
        """Share each interval's arrivals among its pieces, by one binomial draw after another."""
        rng = self._generator("split")
        counts = arrivals[:, self._interval]
        ends = intervals[self._interval + 1]
        for piece in np.flatnonzero(self._cuts[1:] < ends):
            share = (self._cuts[piece + 1] - self._cuts[piece]) / (ends[piece] - self._cuts[piece])
            here = rng.binomial(counts[:, piece], share)
            counts[:, piece + 1] = counts[:, piece] - here
            counts[:, piece] = here
        return counts

    def _empty(self) -> State:
        station = empty_station(0, self._capacity)
        stations = Stations(*(np.tile(times, (self.scenarios, 1)) for times in station[:2]))
        return State(stations, _new_batch(np.zeros(self.scenarios, np.int64)))

    def _warmed_up(self) -> State:
        """The services under way after the arrivals of a while before the first row, if none of them waited.

        Where the futures do not reach so far back, the same time on their first day stands in or, if they
        lack that too, the first row does.
        """
        first = self._pieces[0].start
        lengths = np.diff(self._cuts)
        lead = max(_WARM_UP * self.mean_service(0), 1.0)
        steps = min(int(np.ceil(lead / lengths[first])), _MOST_WARM_UP_STEPS)
        edges = np.linspace(self.opens[0] - lead, self.opens[0], steps + 1)
        middles = (edges[:-1] + edges[1:]) / 2
        pieces = np.searchsorted(self._cuts, np.where(middles < 0, middles % _DAY, middles), side="right") - 1
        pieces[pieces == len(lengths)] = first
        rng = self._generator("warm up")
        expected = self._counts[:, pieces] * (lead / steps) / lengths[pieces]
        batch = self._draw(
            rng, np.floor(expected + rng.random(expected.shape)), edges[:-1], edges[1:], pieces
        )
        load = np.diff(batch.bounds).max() / _WARM_UP
        plenty = np.full(2, int(2 * load + 6 * np.sqrt(load)) + 6)
        return self._run(self._empty(), batch, plenty, np.append(edges[[0, -1]], np.inf), self.opens[0])[1]


def _seconds(times: pd.DatetimeIndex, futures: Futures) -> np.ndarray:
    return seconds_between(futures.edges[:1].repeat(len(times)), times)


def _new_batch(sizes: np.ndarray) -> Batch:
    bounds = np.append(0, np.cumsum(sizes))
    return Batch(bounds, Customers(*np.empty((3, bounds[-1]))))


class Roster:
    """The servers of each row, and what they deliver in a simulation.

    It remembers the states of the last few rows asked about, so a pass through the rows in order simulates
    each once, and a change nearby simulates only what follows it.
    """

    def __init__(self, simulation: Simulation, servers: np.ndarray) -> None:
        self.simulation = simulation
        self.servers = np.array(servers, np.int64)
        self._states = {0: simulation.first_state}
        self._tallies: dict[int, Tally] = {}

    def changed(self, row: int, servers: int | np.ndarray) -> "Roster":
        """Return the roster with other servers in a row or, given several, in the rows from there on."""
        numbers = self.servers.copy()
        numbers[row : row + np.size(servers)] = servers
        if np.array_equal(numbers, self.servers):
            return self
        other = Roster(self.simulation, numbers)
        self._reach(row)  # once, for all the changes that are tried here
        other._states = {at: state for at, state in self._states.items() if at <= row}
        return other

    def tally(self, row: int) -> Tally:
        """What a row delivers."""
        if row not in self._tallies:
            self._reach(row)
            self._step(row)
        return self._tallies[row]

    def tallies(self) -> Tally:
        """What every row delivers, in arrays of shape (rows, scenarios)."""
        rows = [self.tally(row) for row in range(len(self.servers))]
        shape = (len(rows), len(Tally._fields), self.simulation.scenarios)
        return Tally(*np.reshape(rows, shape).swapaxes(0, 1))

    def _reach(self, row: int) -> None:
        for earlier in range(max(at for at in self._states if at <= row), row):
            self._step(earlier)

    def _step(self, row: int) -> None:
        self._tallies[row], after = self.simulation.step(self._states[row], row, self.servers)
        self._states[row + 1] = after
        held = 0
        for at in sorted(self._states, key=lambda at: abs(at - row - 1)):
            held += self._states[at].waiting.bounds[-1]
            distance = abs(at - row)
            if at > 0 and (distance > _ROWS_REMEMBERED or (distance > 1 and held > _MOST_HELD)):
                del self._states[at]
