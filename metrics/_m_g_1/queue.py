"""Metrics of the M/G/1 queue, with uniform or lognormal service and any room."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from ..arguments import Parameter, check_capacity, flatten, require
from ..base import QueueMetrics
from ..fits import BUILDERS, draws_of
from .finite import finite_wait_on_grid
from .service import FAR, Service
from .solver import left_behind, wait_on_grid

ALWAYS_BUSY = (
    "The server was nearly always busy, so the data bound the arrival rate only from below. "
    "Its upper range, and the waits, come from the prior."
)
_MOST_LEVELS = 5000
_NEVER = 1e-16  # a size this unlikely is taken to be the end of the distribution


class MG1Metrics(QueueMetrics):
    """The metrics of an M/G/1 queue with no limit on its room. Means are Pollaczek and Khinchine's."""

    # The wait's distribution is worked out on a grid. Longer times use coarser ones, where it is smoother.
    _steps_a_service = 128
    _most_steps = 1024

    def __init__(
        self,
        template: xr.DataArray,
        rate: np.ndarray,
        location: np.ndarray,
        spread: np.ndarray,
        lognormal: bool,
        capacity: int | None = None,
    ) -> None:
        self._location = location
        self._spread = spread
        self._lognormal = lognormal
        self._median = np.exp(location) if lognormal else location + spread / 2
        mean = np.exp(location + spread**2 / 2) if lognormal else self._median
        self._second_moment = mean**2 * np.exp(spread**2) if lognormal else mean**2 + spread**2 / 12
        super().__init__(template, 1, rate, rate * mean, capacity)

    def _prob_wait(self) -> np.ndarray:
        return self._load

    def _mean_wait(self) -> np.ndarray:
        return self._arrival_rate * self._second_moment / (2 * np.where(self._stable, 1 - self._load, 1))

    def _left_behind(self, count: int, tail: float) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each stable draw, with ``solver.left_behind`` for it."""
        if self._lognormal:  # the trapezoid rule, in steps finer than any Poisson term
            z = np.arange(-FAR, FAR, min(0.5, 0.5 / (self._spread.max() * np.sqrt(count + 2))))
            weights = np.exp(-z * z / 2)
        else:
            widest = (self._arrival_rate * self._spread)[self._stable].max(initial=0)  # in arrivals
            nodes, weights = np.polynomial.legendre.leggauss(min(24 + int(widest / 2), 500))
            z = (nodes + 1) / 2
        weights /= weights.sum()
        for draw in np.flatnonzero(self._stable).tolist():
            services = self._location[draw] + self._spread[draw] * z
            services = np.exp(services) if self._lognormal else services
            yield draw, left_behind(self._arrival_rate[draw], services, weights, count, tail)

    def _size_pmf(self, n: np.ndarray, at_arrival: bool) -> np.ndarray:
        out = np.zeros((len(self._load), len(n)))
        for draw, left in self._left_behind(int(n.max()) + 1, tail=0.0):
            out[draw] = (1 - self._load[draw]) * left[
                n
            ]  # arrivals, departures and the clock all see the same
        return out

    def _service(self, draw: int) -> Service:
        return Service(float(self._location[draw]), float(self._spread[draw]), self._lognormal)

    def _wait_on_grid(self, draw: int) -> Callable[[float, int], np.ndarray]:
        """The solver of one draw's waits, which takes a step and a number of steps."""
        return partial(wait_on_grid, self._arrival_rate[draw], self._service(draw))

    def _wait_cdf(self, t: np.ndarray) -> np.ndarray:
        out = np.zeros((len(self._load), len(t)))
        finest = self._median / self._steps_a_service
        # (draws, times): how often the step must be doubled for the grid to reach each time
        doublings = np.ceil(np.log2(np.maximum(t / (finest[:, None] * self._most_steps), 1)))
        steps = finest[:, None] * 2**doublings
        for draw in np.flatnonzero(self._stable).tolist():
            solver = self._wait_on_grid(draw)
            for step in set(steps[draw].tolist()):
                chosen = steps[draw] == step
                places = t[chosen] / step
                cdf = solver(step, int(places.max()) + 1)
                out[draw, chosen] = np.interp(places, np.arange(len(cdf)), cdf)
        return out


class FiniteMG1Metrics(MG1Metrics):
    """The metrics of an M/G/1 queue with a ``capacity``, at any load."""

    _steps_a_service = 32  # each size has a grid of its own, so they cost more
    _most_steps = 512
    capacity: int  # pyright: ignore[reportIncompatibleVariableOverride]

    @cached_property
    def _found(self) -> list[np.ndarray]:
        """For each draw, the sizes that those admitted find, which are those that departures leave."""
        found = [left / left.sum() for _, left in self._left_behind(min(self.capacity, _MOST_LEVELS), _NEVER)]
        if max(map(len, found)) == _MOST_LEVELS < self.capacity:
            raise ValueError(
                f"capacity={self.capacity} is above the {_MOST_LEVELS:,} that can be solved for a queue that "
                "may fill it. Use less, or capacity=None for a room that never fills."
            )
        return found

    @cached_property
    def _empty(self) -> np.ndarray:
        return np.array([found[0] for found in self._found])

    def _prob_blocked(self) -> np.ndarray:
        """From one departure to the next, load + P(it left nobody) arrive on average, and one is admitted."""
        fills = np.array([len(found) == self.capacity for found in self._found])
        return np.maximum(1 - 1 / (self._load + self._empty), 0) * fills

    def _prob_wait(self) -> np.ndarray:
        return 1 - self._empty

    def _size_pmf(self, n: np.ndarray, at_arrival: bool) -> np.ndarray:
        blocked = self._prob_blocked()
        out = np.outer(blocked, n == self.capacity)
        for draw, found in enumerate(self._found):
            inside = n < len(found)
            out[draw, inside] = (1 - blocked[draw]) * found[n[inside]]
        return out

    def _mean_wait(self) -> np.ndarray:
        """By Little's law, from the mean number waiting."""
        blocked = self._prob_blocked()
        with_room = np.array([found[1:] @ np.arange(len(found) - 1) for found in self._found])
        return ((1 - blocked) * with_room + blocked * (self.capacity - 1)) / self._admitted()

    def _wait_on_grid(self, draw: int) -> Callable[[float, int], np.ndarray]:
        return partial(finite_wait_on_grid, self._arrival_rate[draw], self._service(draw), self._found[draw])


def m_g_1(
    *,
    arrival_rate: Parameter,
    service_min: Parameter | None = None,
    service_range: Parameter | None = None,
    service_log_mean: Parameter | None = None,
    service_log_sd: Parameter | None = None,
    servers: int = 1,
    capacity: int | None = None,
) -> MG1Metrics:
    """Return the metrics of one server with Poisson arrivals.

    The waiting-time distribution is numerical: good to about 1e-4, or 1e-3 with a capacity.

    Parameters
    ----------
    arrival_rate : float or array-like
    service_min, service_range : float or array-like, optional
        For uniform service. A range of 0 makes it constant.
    service_log_mean, service_log_sd : float or array-like, optional
        For lognormal service instead.
    servers : int
        It must be 1.
    capacity : int, optional
        The most customers in the system, in service and waiting. Arrivals who find it full are lost.

    Returns
    -------
    QueueMetrics

    Examples
    --------
    >>> round(float(m_g_1(arrival_rate=0.15, service_min=4, service_range=3).mean_wait), 2)
    13.29
    >>> round(float(m_g_1(arrival_rate=0.15, service_min=4, service_range=3, capacity=1).prob_blocked), 3)
    0.452
    """
    if np.ndim(servers) or servers != 1:
        raise ValueError(
            f"servers={servers}, but M/G/1 has exactly one server: its departures say nothing of several. "
            "Use servers=1, or fit gi_g_c, gi_m_c or modulated_erlang_a to a log with arrivals."
        )
    given = [value is not None for value in (service_min, service_range, service_log_mean, service_log_sd)]
    lognormal = given == [False, False, True, True]
    if not lognormal and given != [True, True, False, False]:
        raise ValueError("Give either service_min and service_range, or service_log_mean and service_log_sd.")
    if lognormal:
        template, (rate, location, spread) = flatten(
            arrival_rate=(arrival_rate, 0),
            service_log_mean=(service_log_mean, 0),
            service_log_sd=(service_log_sd, 0),
        )
        require(True, location, "service_log_mean", "finite")
        require(spread > 0, spread, "service_log_sd", "positive")
    else:
        template, (rate, location, spread) = flatten(
            arrival_rate=(arrival_rate, 0), service_min=(service_min, 0), service_range=(service_range, 0)
        )
        require(location >= 0, location, "service_min", "0 or more")
        takes_time = (spread >= 0) & (location + spread > 0)
        require(takes_time, spread, "service_range", "0 or more, and positive if service_min is 0")
    require(rate > 0, rate, "arrival_rate", "positive")
    kind = MG1Metrics if capacity is None else FiniteMG1Metrics
    return kind(template, rate, location, spread, lognormal, check_capacity(capacity))


def service_parameters(record: dict[str, Any]) -> tuple[str, str]:
    """The names of a fit's two service parameters."""
    if record["service"] == "uniform":
        return "service_min", "service_range"
    return "service_log_mean", "service_log_sd"


def _from_fit(
    idata: xr.DataTree, record: dict[str, Any], servers: Any, capacity: int | None = None
) -> QueueMetrics:
    parameters = {name: draws_of(idata, name) for name in ("arrival_rate", *service_parameters(record))}
    queue = m_g_1(**parameters, servers=1 if servers is None else servers, capacity=capacity)
    if np.mean(queue.offered_load.values > 1) > 0.5:
        queue.notes = (ALWAYS_BUSY,)
    return queue


BUILDERS["m_g_1"] = _from_fit
