"""The fewest server-hours with which each whole day meets its target.

At the best roster, a server brings about as much in every interval. So each round measures what a step up or
down in each interval does to the day, and keeps the steps that bring most for their cost. As in ``search``,
those rounds run on one set of scenarios, and a fresh set decides only how far to go along one fixed order.

The cheapest roster would often give up on some intervals altogether. None here gets fewer servers than its
callers would keep busy on average.
"""

from dataclasses import dataclass, replace

import numpy as np

from .goal import Goal
from .kernels import Tally
from .search import Bracket, Search
from .simulation import Roster, Simulation

_MOST_ROUNDS = 8
_WORTHWHILE = 0.001  # the share of a day's cost that a round must save, for another to follow
_SLIGHT = 0.02  # a share of a row's arrivals too small to steer the search
_LINGERING = 3  # mean services for which a change of servers is felt afterwards
_MOST_ROWS_AHEAD = 6


@dataclass(frozen=True)
class Ladder:
    """A day's rosters in order of size. Every array is (the day's rows,).

    Attributes
    ----------
    servers, floor : ndarray
        The roster at rung 0, and the fewest allowed.
    joins, leaves : ndarray
        Each row's turn, from 0, to gain a server on the way up and to lose one on the way down.
    cost : float
        The server-seconds that rung 0 would take if it just met the target.
    """

    servers: np.ndarray
    floor: np.ndarray
    joins: np.ndarray
    leaves: np.ndarray
    cost: float

    def at(self, rung: int, most: int) -> np.ndarray:
        """The roster ``rung`` servers up or down."""
        turn = self.joins if rung >= 0 else self.leaves
        turns_taken = (abs(rung) - turn + len(turn) - 1) // len(turn)
        return np.clip(self.servers + np.sign(rung) * turns_taken, self.floor, most)

    def bracket(self, most: int) -> Bracket:
        """A search over all the rungs, whose first stride is a quarter of a percent of the servers."""
        rows = len(self.servers)
        lowest = -rows * int((self.servers - self.floor).max())
        return Bracket(0, lowest, rows * most, stride=max(int(self.servers.sum()) // 400, 1))


def draft_days(search: Search, simulation: Simulation) -> list[Ladder]:
    """Return the best roster found for each day, with the order in which to add or shed servers."""
    roster = search.draft(simulation)
    lengths = simulation.closes - simulation.opens
    busy = roster.tallies().busy.mean(axis=1) / lengths
    floor = np.clip(np.ceil(busy / (search.goal.max_occupancy or 1)), search.least, roster.servers).astype(
        int
    )
    days = _rows_by_day(simulation)
    ladders: list[list[Ladder]] = [[] for _ in days]
    for round_number in range(_MOST_ROUNDS):
        stride = np.maximum(np.sqrt(roster.servers) / 3 / 2**round_number, 1).astype(int)
        fewer = np.maximum(roster.servers - stride, floor)
        more = np.minimum(roster.servers + stride, search.most)
        steps = [
            _Step.measure(search.goal, roster, row, fewer[row], more[row]) for row in range(simulation.rows)
        ]
        servers = roster.servers.copy()
        for rows, found in zip(days, ladders):
            day = _Day(search.goal, roster, rows, [steps[row] for row in rows], fewer[rows], more[rows])
            found.append(day.ladder(floor[rows]))
            servers[rows] = day.rebalanced()
        search.on_pass()
        stalled = round_number > 1 and not any(map(_improved, ladders))
        if stalled or (stride.max() == 1 and np.array_equal(servers, roster.servers)):
            break
        roster = Roster(simulation, servers)
    return [min(found, key=lambda ladder: ladder.cost) for found in ladders]


def settle_days(search: Search, simulation: Simulation, ladders: list[Ladder]) -> Roster:
    """Return the roster with each day on the lowest rung that meets the goal."""
    days = _rows_by_day(simulation)
    brackets = [ladder.bracket(search.most) for ladder in ladders]

    def climb(rungs: list[int]) -> np.ndarray:
        return np.concatenate([ladder.at(rung, search.most) for ladder, rung in zip(ladders, rungs)])

    def passed(roster: Roster) -> list[bool]:
        arrivals, in_time, lost, _ = day_totals(roster)
        search.on_pass()
        return [search.goal.holds(*day) for day in zip(arrivals, in_time, lost)]

    while not all(bracket.done for bracket in brackets):
        results = passed(Roster(simulation, climb([bracket.trial for bracket in brackets])))
        for bracket, result in zip(brackets, results):
            if not bracket.done:
                bracket.record(result)

    # The limits on work are for each interval. Meeting them, or a late change in a day, can upset a day.
    rungs = [bracket.trial for bracket in brackets]
    capping = replace(search, goal=Goal(max_occupancy=search.goal.max_occupancy), unmet=set())
    while True:
        roster = capping.raise_short_rows(Roster(simulation, climb(rungs)))
        short = [day for day, result in enumerate(passed(roster)) if not result]
        can_rise = [day for day in short if roster.servers[days[day]].min() < search.most]
        if not can_rise:
            search.unmet = capping.unmet | {int(row) for day in short for row in days[day]}
            return roster
        for day in can_rise:
            rungs[day] += 1


def day_totals(roster: Roster) -> Tally:
    """What each day delivers, in arrays of shape (days, scenarios)."""
    firsts = [rows[0] for rows in _rows_by_day(roster.simulation)]
    return Tally(*(np.add.reduceat(values, firsts) for values in roster.tallies()))


def _improved(ladders: list[Ladder]) -> bool:
    *earlier, latest = (ladder.cost for ladder in ladders)
    return latest < (1 - _WORTHWHILE) * min(earlier)


def _rows_by_day(simulation: Simulation) -> list[np.ndarray]:
    return [np.flatnonzero(simulation.day == day) for day in np.unique(simulation.day)]


@dataclass(frozen=True)
class _Step:
    """What fewer and more servers in one row add to the day's ``Tally``, as arrays (fields, scenarios)."""

    down: np.ndarray
    up: np.ndarray

    @classmethod
    def measure(cls, goal: Goal, roster: Roster, row: int, fewer: int, more: int) -> "_Step":
        simulation = roster.simulation
        felt_until = simulation.closes[row] + _LINGERING * simulation.mean_service(row)
        stop = min(int(np.searchsorted(simulation.opens, felt_until)), row + 1 + _MOST_ROWS_AHEAD)
        # The row before feels it only through those of its callers who are still waiting.
        slight = _SLIGHT * (simulation.closes[row] - simulation.opens[row])
        looks_back = row > 0 and (goal.max_abandon is not None or (goal.within or 0) > slight)
        felt = range(row - 1 if looks_back else row, max(stop, row + 1))
        present = np.sum([roster.tally(at) for at in felt], axis=0)
        trials = (roster.changed(row, fewer), roster.changed(row, more))
        return cls(*(np.sum([trial.tally(at) for at in felt], axis=0) - present for trial in trials))


class _Day:
    """One day's measured steps, taken as if their effects added up."""

    def __init__(
        self,
        goal: Goal,
        roster: Roster,
        rows: np.ndarray,
        steps: list[_Step],
        fewer: np.ndarray,
        more: np.ndarray,
    ) -> None:
        self._goal = goal
        self._steps = steps
        self._fewer = fewer
        self._servers = roster.servers[rows]
        self._more = more
        self._lengths = (roster.simulation.closes - roster.simulation.opens)[rows]
        self._total = np.sum([roster.tally(row) for row in rows], axis=0)
        self._slack = self._slack_of(self._total)
        # What a server-second is worth to the day. A step that cannot be taken is the last to be chosen.
        losses = self._slack - np.array([self._slack_of(self._total + step.down) for step in steps])
        gains = np.array([self._slack_of(self._total + step.up) for step in steps]) - self._slack
        self._loss = _ratio(losses, (self._servers - fewer) * self._lengths, np.inf)
        self._gain = _ratio(gains, (more - self._servers) * self._lengths, -np.inf)

    def ladder(self, floor: np.ndarray) -> Ladder:
        """The present roster, and the way up and down from it."""
        worth = self._loss.min() if self._slack >= 0 else self._gain.max()
        surplus = self._slack / worth if 0 < worth < np.inf else 0 if self._slack >= 0 else -np.inf
        cost = float(self._servers @ self._lengths - min(surplus, self._lengths.sum() / 2))
        return Ladder(self._servers, floor, _ranks(-self._gain), _ranks(self._loss), cost)

    def rebalanced(self) -> np.ndarray:
        """From a step down everywhere, take the steps up that are worth most, until the target holds."""
        servers = self._fewer.copy()
        total = self._total + sum(step.down for step in self._steps)
        # A row's second step cannot come before its first.
        worth = np.concatenate([self._loss, np.minimum(self._gain, self._loss)])
        for move in np.argsort(-worth, kind="stable"):
            if self._slack_of(total) >= 0:
                break
            is_second, row = divmod(int(move), len(servers))
            total = total + self._steps[row].up if is_second else total - self._steps[row].down
            servers[row] = self._more[row] if is_second else self._servers[row]
        return servers

    def _slack_of(self, total: np.ndarray) -> float:
        arrivals, in_time, lost, _ = total
        return self._goal.slack(arrivals, in_time, lost)


def _ratio(change: np.ndarray, cost: np.ndarray, default: float) -> np.ndarray:
    return np.divide(change, cost, out=np.full(len(cost), default), where=cost > 0)


def _ranks(values: np.ndarray) -> np.ndarray:
    return np.argsort(np.argsort(values, kind="stable"))
