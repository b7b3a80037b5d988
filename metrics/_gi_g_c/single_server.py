r"""The exact solution for one server, with endless room and patience.

A service passes through exponential phases: it starts by the row vector a, moves by the matrix T, and ends
at the rates t = -T 1. The wait is then of the same kind, starting by a vector b and moving by Q = T + t b.
With M the mean of exp(Q gap),

    b = a M,    P(wait > x) = b exp(Q x) 1,    P(an arrival finds at least n) = a M^n 1.

The last holds because the arrival finds n if the stay of the n-th customer before outlasts n gaps. At a
random time the first of those gaps is the time since the last arrival.
"""

from functools import cached_property

import numpy as np
import xarray as xr

from ..base import QueueMetrics
from .laws import Laws, Mixture
from .phases import after, over, phases_of, times, times_power


class SingleServerMetrics(QueueMetrics):
    """The metrics of stable draws, whose services all have the same number of phases."""

    def __init__(self, laws: Laws) -> None:
        super().__init__(xr.DataArray(np.zeros(len(laws))), 1, laws.arrival_rate, laws.load)
        self._laws = laws
        self._service = phases_of(laws.services)

    @cached_property
    def _wait_start(self) -> np.ndarray:
        """Solve b = a M by iteration.

        From 0 that takes ever longer near saturation. But the wait's tail decays at a rate g that is known
        beforehand, and an iteration that starts with that decay keeps it, and converges quickly.
        """
        rates, to_go = self._service.rates, self._service.to_go
        decay = _decay(self._laws, rates.min(axis=1))[:, None]
        growth = np.exp(np.minimum(-to_go * np.log1p(-decay / rates), 600))  # E exp(g rest)
        start = self._service.weights / rates
        start /= (start * growth).sum(axis=1, keepdims=True)
        active = np.arange(len(start))
        for _ in range(10_000):
            over_a_gap = _over_a_gap(self._laws.gaps.select(active), self._generator(start[active], active))
            better = times(self._service.start[active], over_a_gap)
            change = np.abs(better - start[active]).sum(axis=1)
            start[active] = better
            active = active[change > 1e-12 * better.sum(axis=1)]
            if len(active) == 0:
                break
        return start

    def _generator(self, start: np.ndarray, draws: np.ndarray | slice) -> np.ndarray:
        return self._service.moves[draws] + self._service.ending[draws, :, None] * start[:, None, :]

    @cached_property
    def _wait_moves(self) -> np.ndarray:
        return self._generator(self._wait_start, slice(None))

    def _prob_wait(self) -> np.ndarray:
        return self._wait_start.sum(axis=1)

    def _mean_wait(self) -> np.ndarray:
        return self._time_in_phases(self._wait_start).sum(axis=1)

    def _time_in_phases(self, start: np.ndarray) -> np.ndarray:
        return over(start, -self._wait_moves)

    def _wait_cdf(self, t: np.ndarray) -> np.ndarray:
        return 1 - after(self._wait_start, self._wait_moves, t).sum(axis=2)

    def _size_pmf(self, n: np.ndarray, at_arrival: bool) -> np.ndarray:
        over_a_gap = _over_a_gap(self._laws.gaps, self._wait_moves)
        if at_arrival:
            one_or_more = self._wait_start
        else:
            one_or_more = self._arrival_rate[:, None] * self._time_in_phases(
                self._service.start - self._wait_start
            )
        starts = np.repeat(one_or_more[:, None, :], len(n), axis=1)
        at_least = times_power(starts, over_a_gap, np.maximum(n - 1, 0)[None, :])
        exactly = (at_least - at_least @ over_a_gap).sum(axis=2)
        return np.maximum(np.where(n == 0, 1 - one_or_more.sum(axis=1, keepdims=True), exactly), 0)


def _decay(laws: Laws, slowest: np.ndarray) -> np.ndarray:
    """The positive root g of E exp(g (service - gap)) = 1, which is below the ``slowest`` phase's rate."""
    low, high = np.zeros(len(laws)), slowest * (1 - 1e-12)
    for _ in range(60):
        middle = (low + high) / 2
        with np.errstate(invalid="ignore"):
            below = laws.services.log_transform(-middle) + laws.gaps.log_transform(middle) < 0
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return high


def _over_a_gap(gaps: Mixture, generator: np.ndarray) -> np.ndarray:
    """The mean of exp(generator gap): for an Erlang gap, (I - generator mean / shape)^-shape."""
    total, identity = np.zeros_like(generator), np.eye(generator.shape[-1])
    for weights, means, shapes in zip(gaps.weights.T, gaps.means.T, gaps.shapes.T):
        used = weights > 0
        one_phase = np.linalg.inv(identity - generator[used] * (means / shapes)[used, None, None])
        whole = times_power(one_phase, one_phase, shapes[used, None].astype(np.int64) - 1)
        total[used] += weights[used, None, None] * whole
    return total
