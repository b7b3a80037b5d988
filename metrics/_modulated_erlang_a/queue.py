"""Metrics of the Markov-modulated Erlang-A queue (section 2 of its paper, and waiting times)."""

import copy
import warnings
from collections.abc import Iterable, Iterator
from functools import cached_property
from numbers import Integral
from typing import NamedTuple, Self, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..arguments import Times, in_unit, points
from ..base import QueueMetrics
from .rates import Rates
from .solver import Block, stationary, steady_states
from .transient import transient_sizes
from .truncation import truncation
from .waits import Leaving, leaving_the_queue, prospects

_ENDLESS = 2**40  # servers, or places
_MAX_CELLS = 4_000_000  # levels times regimes squared, in one draw
_KEPT_CELLS = 1_000_000  # levels times regimes, over all draws
_COMMON = 0.05  # the share of time above which a regime counts towards the peak load


class _Means(NamedTuple):
    """Steady-state means of something times being in each regime. Each has the shape (K, draws)."""

    time: np.ndarray
    busy: np.ndarray
    queue: np.ndarray
    admitted: np.ndarray  # this and the rest are rates of arrival
    delayed: np.ndarray
    blocked: np.ndarray


class ModulatedMetrics(QueueMetrics):
    """The metrics of a modulated Erlang-A queue.

    Beyond ``QueueMetrics``, it has the joint distribution with the regime, metrics by regime, and the
    transient size. With a finite capacity, waits and abandonment are over those admitted, while the service
    level counts the blocked as not served.
    """

    can_abandon = True

    def __init__(self, template: xr.DataArray, servers: float, capacity: int | None, rates: Rates) -> None:
        self._rates = rates
        self._servers = int(min(servers, _ENDLESS))
        self._places = capacity or _ENDLESS
        self._shares = stationary(rates.jumps)
        self._picked = np.ones(len(rates.jumps))  # 1 for each regime that the metrics cover
        arrival = np.sum(self._shares * rates.arrival, axis=0)
        service = np.sum(self._shares * rates.service, axis=0)
        # Only this model may have endless servers.
        super().__init__(template, cast(int, servers), arrival, arrival / service, capacity)

    @cached_property
    def _tops(self) -> np.ndarray:
        """The truncation of each draw; -1 where there is none."""
        limit = _MAX_CELLS // len(self._picked) ** 2
        tops = np.minimum(truncation(self._rates, self._shares, self._servers, limit), self._places)
        has_steady_state = (self._load < self.servers) | self._rates.abandon.any(axis=0)
        if beyond := np.sum((tops > limit) & has_steady_state):
            warnings.warn(
                f"{beyond} draw(s) have queues that can pass {limit:,} customers, and count as unstable.",
                stacklevel=4,
            )
        return np.where(tops > limit, -1, tops)

    @cached_property
    def _stable(self) -> np.ndarray:
        return self._tops >= 0

    def _solve(self) -> Iterator[Block]:
        draws = np.flatnonzero(self._stable)
        return steady_states(self._rates, self._servers, draws, self._tops[draws])

    @cached_property
    def _kept(self) -> list[Block] | None:
        """The solved draws, unless long tails would make them take too much memory."""
        return list(self._solve()) if np.sum(self._tops + 1) * len(self._picked) <= _KEPT_CELLS else None

    def _blocks(self) -> Iterable[Block]:
        return self._solve() if self._kept is None else self._kept

    @cached_property
    def _means(self) -> _Means:
        sums = np.ones((len(_Means._fields), *self._shares.shape))
        for block in self._blocks():
            n = np.arange(len(block.joint))
            by_level = _Means(
                time=np.ones(len(n)),
                busy=np.minimum(n, self._servers),
                queue=np.maximum(n - self._servers, 0),
                admitted=n < self._places,
                delayed=(n >= self._servers) & (n < self._places),
                blocked=n == self._places,
            )
            sums[..., block.draws] = np.tensordot(by_level, block.joint, axes=1)
        means = _Means._make(sums)
        for arriving in (means.admitted, means.delayed, means.blocked):
            arriving *= self._rates.arrival
        return means

    def _ratio(self, above: np.ndarray, below: np.ndarray) -> np.ndarray:
        return (self._picked @ above) / (self._picked @ below)

    def _busy(self) -> np.ndarray:
        return self._ratio(self._means.busy, self._means.time)

    def _mean_queue(self) -> np.ndarray:
        return self._ratio(self._means.queue, self._means.time)

    def _admitted(self) -> np.ndarray:
        return self._ratio(self._means.admitted, self._means.time)

    def _prob_wait(self) -> np.ndarray:
        return self._ratio(self._means.delayed, self._means.admitted)

    def _prob_blocked(self) -> np.ndarray:
        return self._ratio(self._means.blocked, self._means.admitted + self._means.blocked)

    # Over all regimes, the next two follow from the mean queue, as in Little's law. But those who arrive in
    # one regime may wait on into others, so they must be followed down the queue.

    def _mean_wait(self) -> np.ndarray:
        if self._picked.all():
            return self._ratio(self._means.queue, self._means.admitted)
        waited, _ = self._by_regime_of_arrival
        return self._ratio(waited, self._means.admitted)

    def _prob_abandon(self) -> np.ndarray:
        if self._picked.all():
            return self._ratio(self._means.queue * self._rates.abandon, self._means.admitted)
        _, gave_up = self._by_regime_of_arrival
        return self._ratio(gave_up, self._means.admitted)

    @cached_property
    def _by_regime_of_arrival(self) -> tuple[np.ndarray, np.ndarray]:
        """The time waited, and the number who give up, of those who arrive in a unit of time: (K, draws)."""
        waited = np.zeros(self._shares.shape)
        gave_up = np.zeros(self._shares.shape)
        for block in self._blocks():
            joining = (block.joint * block.births)[self._servers :]
            wait, giving_up = prospects(block, self._servers)
            waited[:, block.draws] = np.sum(joining * wait, axis=0)
            gave_up[:, block.draws] = np.sum(joining * giving_up, axis=0)
        return waited, gave_up

    def _peak_load(self) -> np.ndarray:
        is_common = self._shares > _COMMON
        return np.max(self._rates.arrival * is_common / np.where(is_common, self._rates.service, 1), axis=0)

    def _size_pmf(self, n: np.ndarray, at_arrival: bool) -> np.ndarray:
        out = np.zeros((len(self._load), len(n)))
        for block in self._blocks():
            pmf = self._picked @ (block.joint * block.rates.arrival if at_arrival else block.joint)
            is_solved = n < len(pmf)
            out[np.ix_(block.draws, is_solved)] = (pmf[n[is_solved]] / pmf.sum(axis=0)).T
        return out

    def _leaving(self, t: np.ndarray) -> Leaving:
        """The shares of those admitted who have started, and who have given up, by each time."""
        out = Leaving(np.zeros((len(self._load), len(t))), np.zeros((len(self._load), len(t))))
        admitted = self._picked @ self._means.admitted
        for block in self._blocks():
            weights = block.rates.arrival * self._picked[:, None] / admitted[block.draws]
            joining = block.joint[self._servers : self._places] * weights
            if len(joining):
                later = leaving_the_queue(joining, block.rates, self._servers, t)
                out.started[block.draws] = later.started
                out.gave_up[block.draws] = later.gave_up
        return Leaving(out.started + (1 - self._prob_wait())[:, None], out.gave_up)

    def _wait_cdf(self, t: np.ndarray) -> np.ndarray:
        started, gave_up = self._leaving(t)
        return started + gave_up

    def _service_level(self, t: np.ndarray) -> np.ndarray:
        return self._leaving(t).started * (1 - self._prob_blocked())[:, None]

    @property
    def mean_sojourn(self) -> xr.DataArray:
        """The paper's W: the mean size over the effective arrival rate."""
        return (self.mean_size / self.effective_arrival_rate).rename("mean_sojourn")

    @property
    def regime_prob(self) -> xr.DataArray:
        """The long-run share of time in each regime."""
        return self._wrap("regime_prob", self._shares.T, mask=False, regime=range(len(self._picked)))

    @property
    def truncation(self) -> xr.DataArray:
        """The largest size solved for. The probability of any larger is below 1e-13."""
        return self._wrap("truncation", self._tops)

    def in_regime(self, regime: int) -> Self:
        """Return the metrics over the time spent in one regime, and over the customers who arrive in it.

        Parameters
        ----------
        regime : int
            Counted from 0.

        Returns
        -------
        ModulatedMetrics
            Its ``offered_load``, ``joint_pmf`` and transient metrics are still those of the whole queue.
        """
        picked = self._only(regime)
        self._means  # noqa: B018  (solved once, and shared with the copy)
        one = copy.copy(self)
        one._picked = picked
        return one

    def _only(self, regime: object) -> np.ndarray:
        size = len(self._picked)
        if not isinstance(regime, Integral) or not 0 <= int(regime) < size:
            raise ValueError(f"regime={regime!r} must be a whole number from 0 to {size - 1}.")
        return np.eye(size)[int(regime)]

    def joint_pmf(self, n: ArrayLike) -> xr.DataArray:
        """Return the probability of ``n`` in the system together with each regime (equation 11).

        Parameters
        ----------
        n : int or array-like

        Returns
        -------
        DataArray
            By the dimensions of the draws, then ``n`` if it is a list, and ``regime``.
        """
        sizes = points(n, "n", whole=True)
        out = np.zeros((len(self._load), len(sizes), len(self._picked)))
        for block in self._blocks():
            is_solved = sizes < len(block.joint)
            out[np.ix_(block.draws, is_solved)] = np.moveaxis(block.joint[sizes[is_solved]], -1, 0)
        return self._wrap("joint_pmf", out, n=n, regime=range(len(self._picked)))

    def _transients(self, t: np.ndarray, start: int, regime: int | None) -> Iterator[tuple[int, np.ndarray]]:
        start = points(start, "start", whole=True).item()
        if start > self._places:
            raise ValueError(f"start={start} is above capacity={self._places}.")
        shares = self._shares
        if regime is not None:
            shares = np.broadcast_to(self._only(regime)[:, None], shares.shape)
        return transient_sizes(self._rates, self._servers, self._places, self._tops, start, shares, t)

    def transient_pmf(
        self, n: ArrayLike, t: Times, start: int = 0, regime: int | None = None
    ) -> xr.DataArray:
        """Return the probability of ``n`` in the system a time ``t`` after there were ``start`` (equation 8).

        Parameters
        ----------
        n : int or array-like
        t : float, timedelta or array-like
        start : int
        regime : int, optional
            The first regime. The default draws it from the long-run shares.

        Returns
        -------
        DataArray
            By the dimensions of the draws, then whichever of ``t`` and ``n`` are lists. Unstable draws have
            values too.
        """
        t = in_unit(t, "t", self.time_unit)
        times = points(t, "t")
        sizes = points(n, "n", whole=True)
        out = np.zeros((len(self._load), len(times), len(sizes)))
        for draw, pmf in self._transients(times, start, regime):
            is_solved = sizes < pmf.shape[-1]
            out[draw][:, is_solved] = pmf[:, sizes[is_solved]]
        return self._wrap("transient_pmf", out, mask=False, t=t, n=n)

    def transient_mean(self, t: Times, start: int = 0, regime: int | None = None) -> xr.DataArray:
        """Return the mean number in the system a time ``t`` after there were ``start`` (equation 9).

        Parameters
        ----------
        t : float, timedelta or array-like
        start : int
        regime : int, optional
            The first regime. The default draws it from the long-run shares.

        Returns
        -------
        DataArray
            By the dimensions of the draws, then ``t`` if it is a list. Unstable draws have values too.
        """
        t = in_unit(t, "t", self.time_unit)
        times = points(t, "t")
        out = np.zeros((len(self._load), len(times)))
        for draw, pmf in self._transients(times, start, regime):
            out[draw] = pmf @ np.arange(pmf.shape[-1])
        return self._wrap("transient_mean", out, mask=False, t=t)
