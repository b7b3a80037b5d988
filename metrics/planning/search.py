"""The fewest servers with which each interval meets its target.

Intervals are not separate problems: a queue left by one burdens the next, and the next one's servers take the
last callers of this one. So the search goes through the day in order, on the queue left by earlier choices.

A search over many rosters would find one that suits the noise of its scenarios. So ``draft`` searches on one
set, and ``settle`` only moves each number to its threshold on a fresh set. That flatters the stated chance by
a term of order 1 / scenarios, far below its Monte Carlo error.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .goal import Goal, occupancy
from .simulation import Roster, Simulation

_ROUNDING = 1e-9


class Bracket:
    """A search for the least whole number that passes a test: strides that double, and then bisection.

    Test ``trial`` and ``record`` the result, until ``done``. ``trial`` is then the answer, or else ``most``
    if nothing passed.
    """

    def __init__(self, start: int, least: int, most: int, stride: int = 1) -> None:
        self.trial = min(max(start, least), most)
        self.done = False
        self._least = least
        self._most = most
        self._passed: int | None = None
        self._failed: int | None = None
        self._stride = stride

    def record(self, passed: bool) -> None:
        """Note whether ``trial`` passed, and choose the next."""
        if passed:
            self._passed = self.trial
        else:
            self._failed = self.trial
        if self._passed is None:
            self.done = self.trial == self._most
            self.trial = min(self.trial + self._stride, self._most)
        elif self._failed is None:
            self.done = self.trial == self._least
            self.trial = max(self.trial - self._stride, self._least)
        else:
            self.done = self._passed - self._failed == 1
            self.trial = (self._passed + self._failed + 1) // 2
        self._stride *= 2


@dataclass
class Search:
    """A goal, the bounds on each interval's servers, and the rows that even the ``most`` do not satisfy."""

    goal: Goal
    least: int
    most: int
    on_pass: Callable[[], object] = lambda: None
    unmet: set[int] = field(default_factory=set)

    def draft(self, simulation: Simulation) -> Roster:
        """Give each row in turn the fewest that it needs."""
        load = _smoothed_load(simulation, self.goal.probability)
        spread = np.sqrt(load + 1)
        roster = Roster(simulation, self._clip(load + spread))
        for row in range(simulation.rows):
            roster = self._fewest(roster, row, self.least, self.most, self._meets)
            # The square-root rule, with the safety margin that this row needed, guesses the next two.
            margin = (roster.servers[row] - load[row]) / spread[row]
            ahead = slice(row + 1, row + 3)
            roster = roster.changed(row + 1, self._clip(load[ahead] + margin * spread[ahead]))
        self.on_pass()
        return roster

    def trade(self, roster: Roster) -> Roster:
        """Add servers to a row wherever that lets its two neighbours shed more."""
        rows = roster.simulation.rows
        lengths = roster.simulation.closes - roster.simulation.opens
        for row in range(rows):
            roster = self._raised(roster, row)
            while roster.servers[row] < self.most:
                extra = max(round(np.sqrt(roster.servers[row]) / 4), 1)
                trial = roster.changed(row, min(roster.servers[row] + extra, self.most))
                for neighbour in (row - 1, row + 1):
                    if 0 <= neighbour < rows:
                        trial = self._lowered(trial, neighbour)
                if trial.servers @ lengths >= roster.servers @ lengths:
                    break
                roster = trial
        self.on_pass()
        return roster

    def settle(self, roster: Roster) -> Roster:
        """Make every row meet the goal, with no server to spare."""
        roster = self._sweep(roster, self._raised)
        return self.raise_short_rows(self._sweep(roster, self._lowered))

    def raise_short_rows(self, roster: Roster) -> Roster:
        """Add servers until a whole pass finds no row short."""
        while (raised := self._sweep(roster, self._raised)) is not roster:
            roster = raised
        return roster

    def _sweep(self, roster: Roster, improve: Callable[[Roster, int], Roster]) -> Roster:
        for row in range(roster.simulation.rows):
            roster = improve(roster, row)
        self.on_pass()
        return roster

    def _raised(self, roster: Roster, row: int) -> Roster:
        roster = self._fewest(roster, row, int(roster.servers[row]), self.most, self._meets)
        if self._meets(roster, row):
            self.unmet.discard(row)
        else:
            self.unmet.add(row)
        return roster

    def _lowered(self, roster: Roster, row: int) -> Roster:
        present = int(roster.servers[row])

        def harmless(trial: Roster, row: int) -> bool:
            neighbours = {row - 1, row + 1} - self.unmet - {-1, roster.simulation.rows}
            return trial is roster or all(self._meets(trial, at) for at in (row, *sorted(neighbours)))

        return self._fewest(roster, row, self.least, present, harmless)

    def _fewest(
        self, roster: Roster, row: int, least: int, most: int, passes: Callable[[Roster, int], bool]
    ) -> Roster:
        bracket = Bracket(int(roster.servers[row]), least, most)
        best = None
        while not bracket.done:
            trial = roster.changed(row, bracket.trial)
            passed = passes(trial, row)
            if passed:
                best = trial
            bracket.record(passed)
        return best or roster.changed(row, most)

    def _meets(self, roster: Roster, row: int) -> bool:
        arrivals, in_time, lost, busy = roster.tally(row)
        length = roster.simulation.closes[row] - roster.simulation.opens[row]
        # Servers finish their calls after going off duty. Where services are long, the cheapest roster would
        # live on that, with many on duty in one interval and one in the next. So their work must fit.
        available = roster.servers[row] * length
        if busy.mean() > available * (1 + _ROUNDING):
            return False
        if occupancy(busy, available) > (self.goal.max_occupancy or np.inf):
            return False
        return self.goal.holds(arrivals, in_time, lost)

    def _clip(self, servers: np.ndarray) -> np.ndarray:
        return np.clip(np.round(servers), self.least, self.most)


def _smoothed_load(simulation: Simulation, probability: float | None) -> np.ndarray:
    """Each row's offered load, at the quantile that the goal cares about. Long services make it lag."""
    loads = np.empty(simulation.rows)
    carried = 0.0
    for row in range(simulation.rows):
        decay = np.exp(
            (simulation.opens[row] - simulation.closes[row]) / max(simulation.mean_service(row), 1)
        )
        carried = decay * carried + (1 - decay) * simulation.offered_load(row)
        loads[row] = np.quantile(carried, probability or 0.5)
    return loads
