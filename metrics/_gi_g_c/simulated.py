"""Metrics by simulation, with their Monte Carlo errors.

No run is long enough for a draw on the edge of stability. Such a draw is simulated with longer gaps, and the
law of its wait times its slack is interpolated, linearly in the slack, between that run and the exact
heavy-traffic limit at a slack of 0. If the draw has the share a of the run's slack,

    P(wait > t) = a P_run(wait > a t) + (1 - a) exp(-t / limit_wait).

The same holds for the queue's length. This keeps the mean number of idle servers exact, and gives the
Pollaczek-Khinchine mean for one server and Poisson arrivals.
"""

from functools import cached_property

import numpy as np
import xarray as xr

from ..base import QueueMetrics
from .experiment import FEWEST_TO_POOL, Experiment
from .kernels import ABANDONED_TAIL, BLOCKED, SERVED_TAIL, TOTAL_WAIT, WAIT_EDGES
from .laws import Laws
from .runs import Runner
from .traffic import LONGEST_MEMORY, Traffic, traffic_of

CUSTOMERS = 6_000_000

_AIM, _TOO_NOISY = 0.036, 0.07  # typical shares by which noise changes the width of an interval
_NARROW = 0.005  # a narrower interval, of a probability or of a wait in mean services, counts as this wide
_MOST_EFFORT = 32  # times the customers first asked for
_EXACT_SIZES, _SIZE_GROWTH = 100, 1.03


class _Tallied(QueueMetrics):
    """The metrics that follow from ``tallies`` (rows, columns) of waits, which are of the given ``draws``."""

    def __init__(
        self, source: "SimulatedMetrics", draws: np.ndarray, tallies: np.ndarray, unit: np.ndarray
    ) -> None:
        laws, traffic = source.laws, source.traffic
        template = xr.DataArray(np.zeros(len(draws)))
        super().__init__(
            template, source.servers, laws.arrival_rate[draws], laws.load[draws], source.capacity
        )
        self._stable = np.ones(len(draws), bool)
        self._tallies, self._unit = tallies, unit[draws]
        self._typical_wait = traffic.wait[draws]
        self._nearness, self._limit_wait = traffic.nearness[draws, None], traffic.limit_wait[draws, None]
        self._entering = np.maximum(1 - tallies[:, BLOCKED], 1e-300)

    def _beyond(self, columns: slice, t: np.ndarray) -> np.ndarray:
        """The share of arrivals in a tail at each time."""
        scaled = self._nearness * t / self._unit[:, None]
        tail = self._nearness * _interpolate(WAIT_EDGES, self._tallies[:, columns], scaled)
        if columns == SERVED_TAIL:
            tail += (1 - self._nearness) * np.exp(-t / self._limit_wait)
        return tail

    def _wait_cdf(self, t: np.ndarray) -> np.ndarray:
        waiting = self._beyond(SERVED_TAIL, t) + self._beyond(ABANDONED_TAIL, t)
        return np.maximum(1 - waiting / self._entering[:, None], 0)

    def _service_level(self, t: np.ndarray) -> np.ndarray:
        served = self._entering * (1 - self._prob_abandon())
        return served[:, None] - self._beyond(SERVED_TAIL, t)

    def _prob_blocked(self) -> np.ndarray:
        return self._tallies[:, BLOCKED]

    def _prob_abandon(self) -> np.ndarray:
        return self._tallies[:, ABANDONED_TAIL.start] / self._entering

    def _mean_wait(self) -> np.ndarray:
        simulated = self._tallies[:, TOTAL_WAIT] * self._typical_wait / self._entering
        return simulated + ((1 - self._nearness) * self._limit_wait)[:, 0]

    def _busy(self) -> np.ndarray:
        return np.minimum(self._load * self._entering * (1 - self._prob_abandon()), self.servers)


class SimulatedMetrics(QueueMetrics):
    """The metrics of stable draws. Nothing is simulated until it is asked for.

    Parameters
    ----------
    laws : Laws
    servers : int
    capacity : int or None
    keys : ndarray of uint64, shape (draws,)
        Random bits, which fix each draw's customers.
    customers : int
    pooled : bool
        Whether the draws are of one posterior. They then share runs, which are lengthened until their noise
        is small beside the posterior's spread.
    """

    def __init__(
        self,
        laws: Laws,
        servers: int,
        capacity: int | None,
        keys: np.ndarray,
        customers: int = CUSTOMERS,
        pooled: bool = False,
    ) -> None:
        super().__init__(xr.DataArray(np.zeros(len(laws))), servers, laws.arrival_rate, laws.load, capacity)
        self.laws = laws
        self._stable = np.ones(len(laws), bool)
        self._keys, self._customers = keys, customers
        self._pooled = pooled and len(laws) >= FEWEST_TO_POOL

    @cached_property
    def traffic(self) -> Traffic:
        """What is simulated for each draw."""
        return traffic_of(self.laws, self.servers, self.capacity)

    @cached_property
    def _result(self) -> "_Result":
        runner = Runner(self.traffic, self.servers, self.capacity)
        customers, most = self._customers, _MOST_EFFORT * self._customers
        while True:
            experiment = Experiment(self.traffic, runner, self._keys, self.servers, customers, self._pooled)
            result = _Result(self, experiment)
            spent = max(customers, experiment.customers)
            if not self._pooled or result.noise <= _AIM or 2 * spent > most:
                return result
            customers = min(spent * np.clip(1.3 * (result.noise / _AIM) ** 2, 2, 6), most)

    def errors(self, name: str, within: float | None) -> np.ndarray:
        """Plausible errors of a metric, (draws, resamples)."""
        return self._result.errors(name, within)

    def cautions(self) -> list[str]:
        """Say where the simulation fell short."""
        found = []
        if self._pooled and self._result.noise > _TOO_NOISY:
            found.append(
                f"With {self.servers} server(s), Monte Carlo noise may change intervals by over a tenth. "
                f"Simulate more, as with customers={4 * self._customers:_}."
            )
        slow = int(np.sum(self.traffic.memory > 2 * LONGEST_MEMORY))
        if slow > 0.01 * len(self.laws):
            found.append(
                f"With {self.servers} server(s), the queue of {slow:,} draw(s) takes over "
                f"{2 * LONGEST_MEMORY:,} customers to settle, so its simulated waits are rough."
            )
        return found

    def _wait_cdf(self, t: np.ndarray) -> np.ndarray:
        return self._result.estimate._wait_cdf(t)

    def _service_level(self, t: np.ndarray) -> np.ndarray:
        return self._result.estimate._service_level(t)

    def _prob_blocked(self) -> np.ndarray:
        return self._result.estimate._prob_blocked()

    def _prob_abandon(self) -> np.ndarray:
        return self._result.estimate._prob_abandon()

    def _mean_wait(self) -> np.ndarray:
        return self._result.estimate._mean_wait()

    def _busy(self) -> np.ndarray:
        return self._result.estimate._busy()

    @cached_property
    def _sizes(self) -> tuple[np.ndarray, np.ndarray]:
        """A grid of sizes, and the shares of time and of arrivals with at least each, (draws, 2, sizes)."""
        steps = np.append(np.arange(_EXACT_SIZES), _EXACT_SIZES * _SIZE_GROWTH ** np.arange(400))
        grid = np.append(np.arange(self.servers), self.servers + steps.round())
        if self.capacity is not None:  # an overloaded queue stays close to full
            grid = np.append(grid, self.capacity + 1 - steps.round())
        grid = np.unique(grid[grid >= 0]).astype(np.int64)
        tails = _as_tails(self._result.experiment.sizes(grid), 1.0)
        tails[..., 0] = 1
        return grid[: tails.shape[-1] + 1], np.pad(tails, [(0, 0), (0, 0), (0, 1)])

    def _size_pmf(self, n: np.ndarray, at_arrival: bool) -> np.ndarray:
        grid, tails = self._sizes
        nearness = self.traffic.nearness[:, None]
        limit_queue = (self.traffic.limit_wait * self._arrival_rate)[:, None]

        def at_least(sizes: np.ndarray) -> np.ndarray:
            waiting = np.maximum(sizes - self.servers, 0)
            simulated = _interpolate(grid, tails[:, int(at_arrival)], sizes - (1 - nearness) * waiting)
            return nearness * simulated + (1 - nearness) * np.exp(-waiting / limit_queue)

        return np.maximum(at_least(n) - at_least(n + 1), 0)


class _Result:
    """An experiment, with the ``estimate`` that it gives."""

    def __init__(self, source: SimulatedMetrics, experiment: Experiment) -> None:
        self.experiment = experiment
        best, fitted = experiment.waits()
        # A regression may stray a little outside what shares can be.
        tallies = np.maximum(best, 0)
        tallies[:, BLOCKED] = np.minimum(tallies[:, BLOCKED], 1)
        left = 1 - tallies[:, BLOCKED, None]
        tallies[:, ABANDONED_TAIL] = _as_tails(tallies[:, ABANDONED_TAIL], left)
        left = left - tallies[:, ABANDONED_TAIL.start, None]
        tallies[:, SERVED_TAIL] = _as_tails(tallies[:, SERVED_TAIL], left)
        self.estimate = _Tallied(source, np.arange(len(tallies)), tallies, experiment.unit)
        self._fitted = _Tallied(source, np.arange(len(tallies)), fitted, experiment.unit)
        self._halves = _Tallied(source, *experiment.halves, experiment.unit)

    def errors(self, name: str, within: float | None) -> np.ndarray:
        """Plausible errors of a metric, (draws, resamples).

        A metric depends on the draw in known ways, besides its tally. Those must not pass for misfit, so each
        run is judged by how far it moves the metric from its value at the fitted tally.
        """
        draws, _ = self.experiment.halves
        moved = _metric(self._halves, name, within) - _metric(self._fitted, name, within)[draws]
        return self.experiment.errors(moved)

    @cached_property
    def noise(self) -> float:
        """The typical share by which noise changes the width of a 90% interval, for the worst metric."""
        service = float(self.estimate.mean_service.median())
        wait = float(np.median(self.experiment.unit))
        checks = [(name, None, 1.0) for name in ("prob_wait", "prob_abandon", "prob_blocked")]
        checks += [("service_level", wait / 2, 1.0), ("mean_wait", None, service)]
        worst = 0.0
        for name, within, unit in checks:
            values = _metric(self.estimate, name, within)
            if not values.any():
                continue
            lower, upper = np.quantile(values, [0.05, 0.95])
            shaken = np.quantile(values[:, None] + self.errors(name, within), [0.05, 0.95], axis=0)
            change = np.sqrt(np.mean((shaken[1] - shaken[0] - (upper - lower)) ** 2))
            worst = max(worst, change / max(upper - lower, _NARROW * unit))
        return worst


def _metric(queue: QueueMetrics, name: str, within: float | None) -> np.ndarray:
    found = getattr(queue, name)
    return np.asarray(found(within) if callable(found) else found, float)


def _as_tails(values: np.ndarray, most: np.ndarray | float) -> np.ndarray:
    """Make estimates fall along their last axis. Sorting them, unlike a running minimum, adds no bias."""
    return -np.sort(-np.clip(values, 0, most), axis=-1)


def _interpolate(grid: np.ndarray, table: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Interpolate each row of ``table`` at its own row of ``points``. Beyond the grid it is 0."""
    position = np.interp(points, grid, np.arange(len(grid)))
    below = np.minimum(position.astype(np.intp), len(grid) - 2)
    low, high = np.take_along_axis(table, below, 1), np.take_along_axis(table, below + 1, 1)
    return np.where(points > grid[-1], 0, low + (position - below) * (high - low))
