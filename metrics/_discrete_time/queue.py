"""Metrics of the discrete-time queues: Geo/Geo/c, and the same with Poisson batches."""

from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from ..arguments import check_servers, flatten, points, require
from ..base import QueueMetrics
from ..fits import BUILDERS, draws_of
from . import solver


class SlottedMetrics(QueueMetrics):
    """The metrics of a slotted queue. Beyond ``QueueMetrics``, it has the total delay and the load.

    Times are in slots, multiplied by ``slot`` if a width was given. A customer who finds a free server
    starts in the next slot and has waited 0. An arrival finds those who stay past the slot, and those ahead
    of it in its own batch.
    """

    def __init__(
        self,
        template: xr.DataArray,
        servers: Any,
        arrival: np.ndarray,
        service: np.ndarray,
        poisson: bool,
        slot: Any,
    ) -> None:
        if not isinstance(slot, Real) or not 0 < float(slot) < np.inf:
            raise ValueError(f"slot={slot!r} must be a positive number.")
        require((service > 0) & (service <= 1), service, "service_prob", "above 0 and at most 1")
        self.slot, self._arrival, self._service, self._poisson = float(slot), arrival, service, poisson
        super().__init__(template, check_servers(servers), arrival / self.slot, arrival / service)

    @cached_property
    def _solution(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        reach = len(solver.batch_pmf(self._arrival[self._stable].max(initial=1.0), self._poisson)) + 2
        return solver.solve(self._arrival, self._service, self._stable, self._poisson, self.servers, reach)

    def _size_pmf(self, n: np.ndarray, at_arrival: bool) -> np.ndarray:
        heads, ladders, _ = self._solution
        return solver.size_pmf(
            heads, ladders, self._arrival, self._service, self._poisson, self.servers, n, bool(at_arrival)
        )

    def _slots(self, t: Any) -> Any:
        return np.floor(t / self.slot + 1e-9)

    def _cdf_in_slots(self, slots: np.ndarray) -> np.ndarray:
        heads, ladders, _ = self._solution
        return solver.wait_cdf(
            heads, ladders, self._arrival, self._service, self._poisson, self.servers, slots
        )

    def _wait_cdf(self, t: np.ndarray) -> np.ndarray:
        return self._cdf_in_slots(self._slots(t))

    def _mean_wait(self) -> np.ndarray:
        return self._solution[2] / self._arrival_rate

    def _tails(self, last: float) -> Any:
        """Yield (w, P(wait > w)) for whole slots up to ``last``, a block at a time, while any is positive."""
        for first in range(0, int(last) + 1, 256):
            slots = np.arange(first, min(first + 256, last + 1), dtype=float)
            tails = (1 - self._cdf_in_slots(slots)) * self._stable[:, None]
            yield slots, tails
            if tails[:, -1].max() < 1e-12:
                return

    def _mean_capped_wait(self, cap: float) -> np.ndarray:
        return np.sum(
            [
                tails @ np.clip(cap - slots * self.slot, 0, self.slot)
                for slots, tails in self._tails(self._slots(cap))
            ],
            axis=0,
        )

    def wait_quantile(self, q: float) -> float:
        return float(np.floor(super().wait_quantile(q) / self.slot + 1e-6) * self.slot)

    @property
    def load(self) -> xr.DataArray:
        """The offered load on each server, for every draw. It is 1 or more where a draw is unstable."""
        return self._wrap("load", self._load / self.servers, mask=False)

    @property
    def mean_delay(self) -> xr.DataArray:
        """The mean of wait plus service."""
        return self._wrap("mean_delay", self._mean_wait() + self.slot / self._service)

    def delay_cdf(self, t: Any) -> xr.DataArray:
        """The share of arrivals whose wait plus service is at most ``t``."""
        limits, going_on = self._slots(points(t, "t")), 1 - self._service[:, None]
        over = going_on**limits
        for slots, tails in self._tails(limits.max()):
            for at, limit in enumerate(limits):
                left = (
                    limit - 1 - slots[slots < limit]
                )  # a wait above w is too long if service takes limit - w
                over[:, at] += np.sum(tails[:, : len(left)] * (1 - going_on) * going_on**left, axis=1)
        return self._wrap("delay_cdf", np.clip(1 - over, 0, 1), t=t)


def geo_geo_c(*, arrival_prob: Any, service_prob: Any, servers: int, slot: float = 1) -> SlottedMetrics:
    """Return the metrics of a slotted queue with at most one arrival a slot. See ``SlottedMetrics``.

    Examples
    --------
    >>> round(float(geo_geo_c(arrival_prob=0.2, service_prob=0.3, servers=1).wait_cdf(0)), 4)
    0.4167
    """
    template, (arrival, service) = flatten(arrival_prob=(arrival_prob, 0), service_prob=(service_prob, 0))
    require((arrival > 0) & (arrival <= 1), arrival, "arrival_prob", "above 0 and at most 1")
    return SlottedMetrics(template, servers, arrival, service, False, slot)


def batch_geo_c(*, arrival_rate: Any, service_prob: Any, servers: int, slot: float = 1) -> SlottedMetrics:
    """Return the metrics of a slotted queue with a Poisson number of arrivals a slot. See ``SlottedMetrics``.

    Examples
    --------
    >>> round(float(batch_geo_c(arrival_rate=1.6895, service_prob=0.1898, servers=10).mean_size), 3)
    13.6
    """
    template, (arrival, service) = flatten(arrival_rate=(arrival_rate, 0), service_prob=(service_prob, 0))
    require(arrival > 0, arrival, "arrival_rate", "positive")
    return SlottedMetrics(template, servers, arrival, service, True, slot)


def _from_fit(idata: xr.DataTree, record: dict[str, Any], servers: Any) -> QueueMetrics:
    servers = 1 if servers is None and record["model"] == "bernoulli_queue" else servers
    shared = {
        "service_prob": draws_of(idata, "service_prob"),
        "servers": servers,
        "slot": record["slot"] or 1,
    }
    if record["model"] == "batch_geo_c":
        return batch_geo_c(arrival_rate=draws_of(idata, "arrival_rate"), **shared)
    return geo_geo_c(arrival_prob=draws_of(idata, "arrival_prob"), **shared)


BUILDERS.update(dict.fromkeys(("geo_geo_c", "bernoulli_queue", "batch_geo_c"), _from_fit))
