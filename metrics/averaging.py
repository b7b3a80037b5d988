"""Metrics averaged over models: each fit gives a share of the draws in proportion to its weight."""

import math
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..data.units import SECONDS
from .base import QueueMetrics
from .fits import from_posterior, record_of

type Fits = Mapping[Any, xr.DataTree]
type Weights = Mapping[Any, float] | pd.Series | pd.DataFrame

_FEWEST_DRAWS = 4000
_NEGLIGIBLE = 0.5 / _FEWEST_DRAWS  # a weight too small to earn one draw


class _Part(NamedTuple):
    queue: QueueMetrics
    draws: np.ndarray  # which of its draws are in the pool
    unit: float  # its time unit, measured in the pool's


class AveragedMetrics(QueueMetrics):
    """The metrics of several models of one queue, along one ``draw`` dimension, in the first one's unit."""

    def __init__(self, queues: list[QueueMetrics], weights: np.ndarray) -> None:
        first = queues[0]
        largest = max(queue.stable.size for queue in queues)
        size = largest * math.ceil(_FEWEST_DRAWS / largest)
        counts = np.diff(np.round(np.cumsum(weights) * size).astype(int), prepend=0)
        self._parts = [
            _Part(queue, np.arange(count) * queue.stable.size // count, _unit_in(queue, first))
            for queue, count in zip(queues, counts)
            if count
        ]
        load = self._pool(lambda queue, _: queue.offered_load)
        service = self._pool(lambda queue, unit: queue.mean_service * unit)
        template = xr.DataArray(np.zeros(size), {"draw": np.arange(size)}, "draw")
        super().__init__(template, first.servers, load / service, load, first.capacity)
        self.time_unit = first.time_unit
        self.can_abandon = all(part.queue.can_abandon for part in self._parts)
        self.notes = tuple(note for part in self._parts for note in part.queue.notes)

    def _pool(self, metric: Callable[[QueueMetrics, float], xr.DataArray]) -> np.ndarray:
        pooled = []
        for queue, draws, unit in self._parts:
            values = metric(queue, unit).values
            pooled.append(values.reshape(-1, *values.shape[queue.stable.ndim :])[draws])
        return np.concatenate(pooled)

    @cached_property
    def _stable(self) -> np.ndarray:
        return self._pool(lambda queue, _: queue.stable)

    def _size_pmf(self, n: np.ndarray, at_arrival: bool) -> np.ndarray:
        return self._pool(lambda queue, _: queue.size_pmf(n, at_arrival))

    def _wait_cdf(self, t: np.ndarray) -> np.ndarray:
        return self._pool(lambda queue, unit: queue.wait_cdf(t / unit))

    def _service_level(self, t: np.ndarray) -> np.ndarray:
        return self._pool(lambda queue, unit: queue.service_level(t / unit))

    def _mean_wait(self) -> np.ndarray:
        return self._pool(lambda queue, unit: queue.mean_wait * unit)

    def _mean_capped_wait(self, cap: float) -> np.ndarray:
        return self._pool(lambda queue, unit: queue.mean_capped_wait(cap / unit) * unit)

    def _prob_wait(self) -> np.ndarray:
        return self._pool(lambda queue, _: queue.prob_wait)

    def _prob_abandon(self) -> np.ndarray:
        return self._pool(lambda queue, _: queue.prob_abandon)

    def _prob_blocked(self) -> np.ndarray:
        return self._pool(lambda queue, _: queue.prob_blocked)

    def _busy(self) -> np.ndarray:
        return self._pool(lambda queue, _: queue.utilization * queue.servers)

    def _admitted(self) -> np.ndarray:
        return self._pool(lambda queue, unit: queue.effective_arrival_rate / unit)

    def _mean_queue(self) -> np.ndarray:
        return self._pool(lambda queue, _: queue.mean_queue)

    def _peak_load(self) -> np.ndarray:
        return self._pool(lambda queue, _: queue.peak_load)

    def _monte_carlo_error(self, name: str, within: float | None) -> float:
        # The simulations may share random numbers, so their errors are added as if they moved together.
        total = 0.0
        for queue, draws, unit in self._parts:
            total += len(draws) * queue.monte_carlo_error(name, None if within is None else within / unit)
        return total / self._load.size


def _unit_in(queue: QueueMetrics, other: QueueMetrics) -> float:
    if queue.time_unit == other.time_unit:
        return 1.0
    if queue.time_unit not in SECONDS or other.time_unit not in SECONDS:
        raise ValueError(
            f"Fits whose time units are {other.time_unit!r} and {queue.time_unit!r} cannot be averaged. Fit "
            "each from a log that has a time_unit."
        )
    return SECONDS[queue.time_unit] / SECONDS[other.time_unit]


def is_several(idata: object) -> bool:
    """Say whether ``idata`` holds fits by name. One fit, or one group of it, is a mapping too."""
    return isinstance(idata, Mapping) and not isinstance(idata, xr.DataTree | xr.Dataset)


def metrics_of(idata: Any, weights: Weights | None, servers: float | None, **options: Any) -> QueueMetrics:
    """The metrics of one fit, or of fits by name averaged with ``weights``."""
    if not is_several(idata):
        if weights is not None:
            raise TypeError("weights= needs the fits by name, as in {'steady': idata1, 'regimes': idata2}.")
        return from_posterior(idata, servers, **options)
    shares = _shares(idata, weights)
    timetables = [name for name in shares if not record_of(idata[name]).get("steady", True)]
    lost = sum(shares.pop(name) for name in timetables)
    if lost >= 0.5:
        raise ValueError(
            f"{timetables[0]!r} follows the clock and has {lost:.0%} of the weight, so no one number of "
            "servers suits this queue. Give that fit to metrics.plan."
        )
    queues = [from_posterior(idata[name], servers, **options) for name in shares]
    averaged = AveragedMetrics(queues, np.array(list(shares.values())) / (1 - lost))
    if timetables:
        averaged.notes += (
            f"{timetables[0]!r} has {lost:.1%} of the weight but no steady state, and is left out of the "
            "average. Give that fit to metrics.plan.",
        )
    return averaged


def _shares(fits: Fits, weights: Weights | None) -> dict[Hashable, float]:
    """The weights that are not negligible, in the order of the fits, summing to 1."""
    if weights is None or (isinstance(weights, pd.DataFrame) and "weight" not in weights):
        raise TypeError(
            "Averaging over fits needs weights=: the table from diagnostics.compare, or a number by name."
        )
    given = dict((weights["weight"] if isinstance(weights, pd.DataFrame) else weights).items())
    if given.keys() != fits.keys():
        raise ValueError(f"weights names {list(given)}, but the fits are {list(fits)}. Give one for each.")
    values = np.array([given[name] for name in fits], float)
    if not (np.isfinite(values).all() and values.min() >= 0 and values.sum() > 0):
        raise ValueError(f"weights={given} must be numbers, 0 or more, and not all 0.")
    kept = values > _NEGLIGIBLE * values.sum()
    return {name: value / values[kept].sum() for name, value, keep in zip(fits, values, kept) if keep}
