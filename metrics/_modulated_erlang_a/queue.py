"""Metrics of the Markov-modulated Erlang-A queue (section 2 of its paper, and waiting times)."""

import copy
import warnings
from collections.abc import Iterator
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse.csgraph import connected_components

from ..arguments import check_servers, flatten, points, require
from ..base import QueueMetrics
from ..fits import BUILDERS, draws_of
from . import solver
from .transient import evolve, leaving_the_queue

_ENDLESS = 2**40
_MAX_CELLS = 4_000_000  # levels times regimes squared


class ModulatedMetrics(QueueMetrics):
    """The metrics of a modulated Erlang-A queue.

    Beyond ``QueueMetrics``, it has the joint distribution with the regime, metrics by regime, blocking, and
    the transient size. With a finite capacity, waits and abandonment are over those admitted, while the
    service level counts the blocked as not served.
    """

    def __init__(
        self, template: xr.DataArray, servers: Any, capacity: int | None, rates: np.ndarray, jumps: np.ndarray
    ) -> None:
        self._rates, self._jumps, self._capacity = rates, jumps, capacity or _ENDLESS
        self._count = int(min(servers, _ENDLESS))
        self._regimes = np.ones(jumps.shape[-1])  # weights, so that one regime can be picked out
        self._shares = np.array([solver.stationary(one) for one in jumps])
        arrival, service = (np.sum(self._shares * rates[:, kind], axis=1) for kind in range(2))
        super().__init__(template, servers, arrival, arrival / service)

    @cached_property
    def _tops(self) -> np.ndarray:
        """The truncation of each draw; -1 where there is none."""
        limit = _MAX_CELLS // len(self._regimes) ** 2
        tops = np.array(
            [solver.truncation(*draw, self._count, limit) for draw in zip(self._rates, self._jumps)]
        )
        tops = np.minimum(tops, self._capacity)
        has_steady_state = (self._load < self.servers) | (self._rates[:, 2].max(axis=1) > 0)
        if beyond := np.sum((tops > limit) & has_steady_state):
            warnings.warn(
                f"{beyond} draw(s) have queues that can pass {limit:,} customers, and count as unstable.",
                stacklevel=4,
            )
        return np.where(tops > limit, -1, tops)

    @cached_property
    def _stable(self) -> np.ndarray:
        return self._tops >= 0

    def _joints(self) -> Iterator[tuple[int, np.ndarray]]:
        """Solve each stable draw in turn. Keeping them all would cost too much when one has a long tail."""
        for draw in np.flatnonzero(self._stable).tolist():
            yield (
                draw,
                solver.steady_state(self._rates[draw], self._jumps[draw], self._count, self._tops[draw]),
            )

    @cached_property
    def _totals(self) -> np.ndarray:
        totals = np.ones((len(self._rates), 8, len(self._regimes)))
        for draw in np.flatnonzero(self._stable).tolist():
            totals[draw] = solver.totals_by_regime(
                self._rates[draw], self._jumps[draw], self._count, self._tops[draw], self._capacity
            )
        return totals

    def _ratio(self, above: int, below: int) -> np.ndarray:
        return self._totals[:, above] @ self._regimes / (self._totals[:, below] @ self._regimes)

    def _busy(self) -> np.ndarray:
        return self._ratio(solver.BUSY, solver.SHARE)

    def _mean_queue(self) -> np.ndarray:
        return self._ratio(solver.QUEUE, solver.SHARE)

    def _admitted(self) -> np.ndarray:
        return self._ratio(solver.ADMITTED, solver.SHARE)

    def _prob_wait(self) -> np.ndarray:
        return self._ratio(solver.WAITS, solver.ADMITTED)

    def _mean_wait(self) -> np.ndarray:
        return self._ratio(solver.MEAN_WAIT, solver.ADMITTED)

    def _prob_abandon(self) -> np.ndarray:
        return self._ratio(solver.ABANDONS, solver.ADMITTED)

    def _peak_load(self) -> np.ndarray:
        common = self._shares > 0.05
        return np.max(self._rates[:, 0] * common / np.where(common, self._rates[:, 1], 1), axis=1)

    def _size_pmf(self, n: np.ndarray, at_arrival: bool) -> np.ndarray:
        out = np.zeros((len(self._rates), len(n)))
        for draw, joint in self._joints():
            pmf = joint @ (self._regimes * self._rates[draw, 0] if at_arrival else self._regimes)
            out[draw] = np.append(pmf, 0).take(n, mode="clip") / pmf.sum()
        return out

    def _leaving(self, t: np.ndarray) -> np.ndarray:
        """The shares of those admitted who have started, and who have left the queue, by each time."""
        out = np.zeros((2, len(self._rates), len(t)))
        for draw, joint in self._joints():
            entering = joint[: self._capacity] * (self._regimes * self._rates[draw, 0])
            entering /= entering.sum()
            later = leaving_the_queue(
                entering[self._count :], self._rates[draw], self._jumps[draw], self._count, t
            )
            out[:, draw] = entering[: self._count].sum() + later
        return out

    def _wait_cdf(self, t: np.ndarray) -> np.ndarray:
        return self._leaving(t)[1]

    def _service_level(self, t: np.ndarray) -> np.ndarray:
        return self._leaving(t)[0] * self._ratio(solver.ADMITTED, solver.OFFERED)[:, None]

    @property
    def mean_sojourn(self) -> xr.DataArray:
        """The paper's W: the mean size over the effective arrival rate."""
        return (self.mean_size / self.effective_arrival_rate).rename("mean_sojourn")

    @property
    def prob_blocked(self) -> xr.DataArray:
        """The share of arrivals who find the system at its capacity."""
        return self._wrap("prob_blocked", 1 - self._ratio(solver.ADMITTED, solver.OFFERED))

    @property
    def regime_prob(self) -> xr.DataArray:
        """The long-run share of time in each regime."""
        return self._wrap("regime_prob", self._shares, mask=False, regime=range(len(self._regimes)))

    @property
    def truncation(self) -> xr.DataArray:
        """The largest size solved for. The probability of any larger is below 1e-13."""
        return self._wrap("truncation", self._tops)

    def in_regime(self, regime: int) -> "ModulatedMetrics":
        """The metrics over the time spent in one regime, and over the customers who arrive in it."""
        self._totals  # noqa: B018  (solved once, and shared with the copy)
        one = copy.copy(self)
        one._regimes = self._only(regime)
        return one

    def _only(self, regime: Any) -> np.ndarray:
        if not isinstance(regime, Integral) or not 0 <= int(regime) < len(self._regimes):
            raise ValueError(f"regime={regime!r} must be a whole number from 0 to {len(self._regimes) - 1}.")
        return np.eye(len(self._regimes))[int(regime)]

    def joint_pmf(self, n: Any) -> xr.DataArray:
        """The probability of ``n`` in the system together with each regime (the paper's equation 11)."""
        sizes = points(n, "n", whole=True)
        out = np.zeros((len(self._rates), len(sizes), len(self._regimes)))
        for draw, joint in self._joints():
            out[draw, sizes < len(joint)] = joint[sizes[sizes < len(joint)]]
        return self._wrap("joint_pmf", out, n=n, regime=range(len(self._regimes)))

    def _transients(
        self, t: np.ndarray, start: int, regime: int | None
    ) -> Iterator[tuple[int, int, np.ndarray]]:
        start = points(start, "start", whole=True).item()
        if start > self._capacity:
            raise ValueError(f"start={start} is above capacity={self._capacity}.")
        for draw, (rates, jumps) in enumerate(zip(self._rates, self._jumps)):
            # The size exceeds its start by no more than all the arrivals, nor than a steady-state queue.
            arrivals = rates[0].max() * t.max()
            rise = int(arrivals + 8 * np.sqrt(arrivals) + 20)
            rise = min(rise, 2 * self._tops[draw]) if self._stable[draw] else rise
            state, now = np.zeros((min(start + rise, self._capacity) + 1, len(jumps))), 0.0
            state[start] = self._shares[draw] if regime is None else self._only(regime)
            for at in np.argsort(t).tolist():
                state, now = evolve(state, rates, jumps, self._count, float(t[at] - now)), t[at]
                yield draw, at, state.sum(axis=1)

    def transient_pmf(self, n: Any, t: Any, start: int = 0, regime: int | None = None) -> xr.DataArray:
        """The probability of ``n`` in the system a time ``t`` after there were ``start`` (equation 8).

        The first regime is the one given, or else drawn from the long-run shares.
        """
        sizes, times = points(n, "n", whole=True), points(t, "t")
        out = np.zeros((len(self._rates), len(times), len(sizes)))
        for draw, at, pmf in self._transients(times, start, regime):
            out[draw, at] = np.append(pmf, 0).take(sizes, mode="clip")
        return self._wrap("transient_pmf", out, mask=False, t=t, n=n)

    def transient_mean(self, t: Any, start: int = 0, regime: int | None = None) -> xr.DataArray:
        """The mean of ``transient_pmf`` (equation 9)."""
        times = points(t, "t")
        out = np.zeros((len(self._rates), len(times)))
        for draw, at, pmf in self._transients(times, start, regime):
            out[draw, at] = pmf @ np.arange(len(pmf))
        return self._wrap("transient_mean", out, mask=False, t=t)


def modulated_erlang_a(
    *,
    arrival_rate: Any,
    service_rate: Any,
    abandon_rate: Any,
    generator: Any,
    servers: float,
    capacity: int | None = None,
) -> ModulatedMetrics:
    """Return the metrics of an Erlang-A queue whose rates follow a Markov process.

    The rates have regimes on their last axis. ``servers`` may be ``np.inf``, and ``capacity`` is the most
    that the system holds. See ``QueueMetrics`` and ``ModulatedMetrics``.

    Examples
    --------
    >>> queue = modulated_erlang_a(arrival_rate=[0.9, 2.1], service_rate=[0.33, 0.36], servers=5,
    ...                            abandon_rate=[0.1, 0.25], generator=[[-0.02, 0.02], [0.05, -0.05]])
    >>> round(float(queue.prob_abandon), 4), round(float(queue.in_regime(1).prob_abandon), 4)
    (0.1041, 0.1915)
    """
    servers = np.inf if isinstance(servers, float) and servers == np.inf else check_servers(servers)
    if capacity is not None and (not isinstance(capacity, Integral) or capacity < 1):
        raise ValueError(f"capacity={capacity!r} must be a whole number, 1 or more, or None for no limit.")
    given = {
        "arrival_rate": (arrival_rate, 1),
        "service_rate": (service_rate, 1),
        "abandon_rate": (abandon_rate, 1),
    }
    template, (*rates, matrix) = flatten(**given, generator=(generator, 2))
    size = matrix.shape[-1]
    for name, values in zip(given, rates):
        if values.shape[1] not in (1, size) or matrix.shape[1] != size:
            raise ValueError(
                f"{name} has {values.shape[1]} regimes, but generator has shape {matrix.shape[1:]}."
            )
        require(values >= 0, values, name, "0 or more")
        require(
            (values.max(axis=1) > 0) | (name == "abandon_rate"),
            values.max(axis=1),
            name,
            "positive in some regime",
        )
    jumps = matrix * (1 - np.eye(size))
    require(jumps >= 0, jumps, "generator", "0 or more off its diagonal")
    sums = matrix.sum(axis=2)
    require(np.abs(sums) <= 1e-6 * jumps.sum(axis=2), sums, "The sum of a row of generator", "0")
    if any(connected_components(links, connection="strong")[0] > 1 for links in np.unique(jumps > 0, axis=0)):
        raise ValueError(
            "generator must let every regime reach every other, or there is no single steady state."
        )
    table = np.stack([np.broadcast_to(values, (len(matrix), size)) for values in rates], axis=1)
    return ModulatedMetrics(template, servers, capacity, table, jumps)


def _from_fit(
    idata: xr.DataTree, record: dict[str, Any], servers: Any, capacity: int | None = None
) -> QueueMetrics:
    names = ("arrival_rate", "service_rate", "abandon_rate")
    rates = {name: draws_of(idata, name) for name in names}
    transition = draws_of(idata, "transition")
    others = 1 - np.eye(transition.shape[-1])
    generator = (
        np.maximum(draws_of(idata, "switch_rate").values[..., None] * transition.values, 1e-250) * others
    )
    generator -= generator.sum(axis=-1, keepdims=True) * (1 - others)
    if record["exchangeable"]:  # plain pm.sample leaves the regimes in any order
        order = np.argsort(rates["arrival_rate"].values, axis=-1)
        rates = {
            name: one.copy(data=np.take_along_axis(one.values, order, -1)) for name, one in rates.items()
        }
        generator = np.take_along_axis(
            np.take_along_axis(generator, order[..., None], -2), order[..., None, :], -1
        )
    return modulated_erlang_a(
        **rates, generator=transition.copy(data=generator), servers=servers, capacity=capacity
    )


BUILDERS["modulated_erlang_a"] = _from_fit
