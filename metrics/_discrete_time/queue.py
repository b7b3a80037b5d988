"""Metrics of the discrete-time queues: Geo/Geo/c, and the same with Poisson batches."""

from collections.abc import Iterator
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from ..arguments import (
    Parameter,
    Time,
    Times,
    check_capacity,
    check_servers,
    flatten,
    in_unit,
    is_duration,
    require,
    times,
)
from ..base import QueueMetrics
from ..fits import BUILDERS, draws_of
from . import distributions
from .laws import largest_batch
from .solver import Queues, Solution, solve

_BLOCK = 256  # slots of the wait's tail that are worked out at once
_DECAYS = 40  # after this many decays by e, the sizes' tail is negligible
_MOST_NUMBERS = 2e8  # draws times levels


class SlottedMetrics(QueueMetrics):
    """The metrics of a slotted queue. Beyond ``QueueMetrics``, it has the total delay and the load.

    Times are in slots, multiplied by ``slot`` if a width was given. A customer who finds a free server
    starts in the next slot and has waited 0. An arrival finds those who stay past the slot, and those ahead
    of it in its own batch. If they fill the ``capacity`` it is blocked, so a batch may be admitted in part.
    """

    def __init__(
        self,
        template: xr.DataArray,
        servers: object,
        arrival: np.ndarray,
        service: np.ndarray,
        poisson: bool,
        slot: Time,
        capacity: int | None = None,
    ) -> None:
        width = in_unit(slot, "slot", "s")
        if not isinstance(width, Real) or not 0 < float(width) < np.inf:
            raise ValueError(f"slot={slot!r} must be a positive number, or a timedelta.")
        require((service > 0) & (service <= 1), service, "service_prob", "above 0 and at most 1")
        count = check_servers(servers)
        self.slot = float(width)
        self.time_unit = "s" if is_duration(slot) else None
        super().__init__(
            template, count, arrival / self.slot, arrival / service, check_capacity(capacity, count)
        )
        self._queues = Queues(arrival, service, self._stable, poisson, count, self.capacity or 0)

    @cached_property
    def _solution(self) -> Solution:
        queues = self._queues
        draws = len(queues.arrival)
        reach = largest_batch(float(queues.arrival[self._stable].max(initial=0.0)), queues.poisson) + 1
        tops = self._highest_levels(reach)
        levels = int(tops.max()) + 1 + reach
        if draws * levels > _MOST_NUMBERS:
            raise ValueError(
                f"servers={self.servers} and capacity={self.capacity} need {levels:,} sizes for each of "
                f"{draws:,} draws. Thin the draws, or use capacity=None for a room that never fills."
            )
        solution = Solution(np.zeros((draws, levels)), np.zeros((draws, reach)), np.zeros(draws))
        solve(queues, tops, solution)
        return solution

    def _highest_levels(self, reach: int) -> np.ndarray:
        """The size up to which each draw's chain is solved level by level."""
        if self.capacity is None:
            return np.full(len(self._load), self.servers - 1)
        # Above the servers, the probabilities fall at least as fast as (load / servers)^size.
        decay = np.maximum(np.log(self.servers / self._load), 1e-12)
        return np.minimum(self.servers + reach + _DECAYS / decay, self.capacity).astype(np.int64)

    def _size_pmf(self, n: np.ndarray, at_arrival: bool) -> np.ndarray:
        out = np.zeros((len(self._load), len(n)))
        if at_arrival:
            distributions.found_pmf(self._queues, self._solution, n, int(n.min()), int(n.max()), out)
        else:
            distributions.size_pmf(self._queues, self._solution, n, int(n.max()), out)
        return out

    @cached_property
    def _blocked(self) -> np.ndarray:
        return super()._prob_blocked()

    def _prob_blocked(self) -> np.ndarray:
        return self._blocked

    def _slots(self, t: np.ndarray) -> np.ndarray:
        """The whole slots in a time. The nudge keeps 0.3 / 0.1 from being 2."""
        return np.floor(t / self.slot + 1e-9)

    def _cdf_in_slots(self, slots: np.ndarray) -> np.ndarray:
        out = np.zeros((len(self._load), len(slots)))
        distributions.served_within(self._queues, self._solution, slots, float(slots.max()), out)
        return out / (1 - self._blocked[:, None])

    def _wait_cdf(self, t: np.ndarray) -> np.ndarray:
        return self._cdf_in_slots(self._slots(t))

    def _mean_wait(self) -> np.ndarray:
        return self._solution.mean_queue / self._admitted()

    def _tails(self, last: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield whole slots w up to ``last`` with P(wait > w), a block at a time, while any is positive."""
        for first in range(0, int(last) + 1, _BLOCK):
            slots = np.arange(first, min(first + _BLOCK, last + 1), dtype=float)
            tails = (1 - self._cdf_in_slots(slots)) * self._stable[:, None]
            yield slots, tails
            if tails[:, -1].max() < 1e-12 / (1 - self._blocked.max()):
                return

    def _mean_capped_wait(self, cap: float) -> np.ndarray:
        mean = np.zeros(len(self._load))
        for slots, tails in self._tails(float(self._slots(np.array(cap)))):
            mean += tails @ np.clip(cap - slots * self.slot, 0, self.slot)
        return mean

    def wait_quantile(self, q: float) -> float:
        # Waits are whole slots, and the search ends just above one.
        return float(np.floor(super().wait_quantile(q) / self.slot + 1e-6) * self.slot)

    @property
    def load(self) -> xr.DataArray:
        """The offered load on each server, for every draw. With no capacity, 1 or more is unstable."""
        return self._wrap("load", self._load / self.servers, mask=False)

    @property
    def mean_delay(self) -> xr.DataArray:
        """The mean of wait plus service."""
        return self._wrap("mean_delay", self._mean_wait() + self.slot / self._queues.service)

    def delay_cdf(self, t: Times) -> xr.DataArray:
        """Return the share of those who enter whose wait plus service is at most ``t``.

        Parameters
        ----------
        t : float, timedelta, or a list of them

        Returns
        -------
        DataArray
            By draw, and by ``t`` if that is a list.
        """
        limits = self._slots(times(t, "t", self.time_unit))
        service = self._queues.service[:, None]
        # P(W + S > limit) = P(S > limit) + sum over w < limit of P(W > w) P(S = limit - w)
        longer = (1 - service) ** limits
        for slots, tails in self._tails(limits.max()):
            for at, limit in enumerate(limits):
                lengths = limit - slots[slots < limit]
                chances = service * (1 - service) ** (lengths - 1)
                longer[:, at] += np.sum(tails[:, : len(lengths)] * chances, axis=1)
        return self._wrap("delay_cdf", np.clip(1 - longer, 0, 1), t=in_unit(t, "t", self.time_unit))


def geo_geo_c(
    *,
    arrival_prob: Parameter,
    service_prob: Parameter,
    servers: int,
    slot: Time = 1,
    capacity: int | None = None,
) -> SlottedMetrics:
    """Return the metrics of a slotted queue with at most one arrival a slot.

    Parameters
    ----------
    arrival_prob, service_prob : float or array-like
        The probabilities, in one slot, that somebody arrives and that a busy server finishes.
    servers : int
    slot : float or timedelta
        The width of a slot, in the unit that the metrics will take and give. A timedelta makes that seconds.
    capacity : int, optional
        The most customers in the system, in service and waiting.

    Returns
    -------
    SlottedMetrics
        A ``QueueMetrics`` that also has ``load``, ``mean_delay`` and ``delay_cdf``.

    Examples
    --------
    >>> round(float(geo_geo_c(arrival_prob=0.2, service_prob=0.3, servers=1).wait_cdf(0)), 4)
    0.4167
    """
    template, (arrival, service) = flatten(arrival_prob=(arrival_prob, 0), service_prob=(service_prob, 0))
    require((arrival > 0) & (arrival <= 1), arrival, "arrival_prob", "above 0 and at most 1")
    return SlottedMetrics(template, servers, arrival, service, poisson=False, slot=slot, capacity=capacity)


def batch_geo_c(
    *,
    arrival_rate: Parameter,
    service_prob: Parameter,
    servers: int,
    slot: Time = 1,
    capacity: int | None = None,
) -> SlottedMetrics:
    """Return the metrics of a slotted queue with a Poisson number of arrivals a slot.

    Parameters
    ----------
    arrival_rate : float or array-like
        The mean number of arrivals in one slot.
    service_prob : float or array-like
        The probability that a busy server finishes in one slot.
    servers : int
    slot : float or timedelta
        The width of a slot, in the unit that the metrics will take and give. A timedelta makes that seconds.
    capacity : int, optional
        The most customers in the system, in service and waiting.

    Returns
    -------
    SlottedMetrics
        A ``QueueMetrics`` that also has ``load``, ``mean_delay`` and ``delay_cdf``.

    Examples
    --------
    >>> round(float(batch_geo_c(arrival_rate=1.6895, service_prob=0.1898, servers=10).mean_size), 3)
    13.6
    """
    template, (arrival, service) = flatten(arrival_rate=(arrival_rate, 0), service_prob=(service_prob, 0))
    require(arrival > 0, arrival, "arrival_rate", "positive")
    return SlottedMetrics(template, servers, arrival, service, poisson=True, slot=slot, capacity=capacity)


def _from_fit(
    idata: xr.DataTree, record: dict[str, Any], servers: Any, capacity: int | None = None
) -> QueueMetrics:
    if servers is None and record["model"] == "bernoulli_queue":
        servers = 1
    shared = {
        "service_prob": draws_of(idata, "service_prob"),
        "servers": servers,
        "slot": record["slot"] or 1,
        "capacity": capacity,
    }
    if record["model"] == "batch_geo_c":
        return batch_geo_c(arrival_rate=draws_of(idata, "arrival_rate"), **shared)
    return geo_geo_c(arrival_prob=draws_of(idata, "arrival_prob"), **shared)


BUILDERS.update(dict.fromkeys(("geo_geo_c", "bernoulli_queue", "batch_geo_c"), _from_fit))
