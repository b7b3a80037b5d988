"""The GI/M/c queue with Erlang-mixture arrivals (section 4 of Ausín, Lillo and Wiper, 2004)."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import gammainc, gammaln, xlogy

from ..arguments import Parameter, Times, check_capacity, check_servers, flatten, require
from ..base import QueueMetrics
from ..fits import BUILDERS, draws_of, record_of
from .mixture import Mixture, checked_mixture, mixture_density, mixture_draws, mixture_family
from .solver import log_found_by_arrivals

MAX_CAPACITY = 5000  # the solution holds a probability for each draw and each size
MIXTURE_ARRIVALS = ("gi_m_c", "gi_g_c")  # the models whose gaps are an Erlang mixture


class _Solution(NamedTuple):
    """What arrivals find, below the top: the capacity, or else the number of servers."""

    found: np.ndarray  # (draws, top): the probability of finding 0 to top - 1
    escape: np.ndarray  # (draws,): the last of those, over the probability of finding that many or more

    @property
    def at_top(self) -> np.ndarray:
        """The probability of finding the top or more."""
        return self.found[:, -1] * (1 - self.escape) / self.escape


class _MixtureQueue(QueueMetrics):
    """What the queues with and without a capacity share."""

    def __init__(
        self,
        template: xr.DataArray,
        servers: int,
        gaps: Mixture[np.ndarray],
        service_rate: np.ndarray,
        capacity: int | None = None,
    ) -> None:
        self._gaps = gaps
        self._service_rate = service_rate
        arrival_rate = 1 / (gaps.weights * gaps.means).sum(axis=1)
        super().__init__(template, servers, arrival_rate, arrival_rate / service_rate, capacity)

    @cached_property
    def _solution(self) -> _Solution:
        stable = self._stable
        weights, means, shapes = (values[stable] for values in self._gaps)
        top = self.capacity or self.servers
        logs = np.empty((len(weights), top))
        escape = np.empty(len(weights))
        visits = np.zeros(int(shapes.sum(axis=1).max(initial=0)))
        log_found_by_arrivals(
            logs,
            escape,
            weights,
            shapes / means,
            shapes,
            self._service_rate[stable],
            self.servers,
            self.capacity is not None,
            visits,
        )
        found = np.exp(logs - logs.max(axis=1, keepdims=True))
        found /= (found[:, :-1].sum(axis=1) + found[:, -1] / escape)[:, None]
        solution = _Solution(np.zeros((len(stable), top)), np.ones(len(stable)))
        solution.found[stable] = found
        solution.escape[stable] = escape
        return solution

    def _found(self, n: np.ndarray) -> np.ndarray:
        """The probability that an arrival finds ``n``."""
        raise NotImplementedError

    def _size_pmf(self, n: np.ndarray, at_arrival: bool) -> np.ndarray:
        """Equation 15: P(N = n) = load * P(an arrival finds n - 1 and enters) / min(n, c)."""
        if at_arrival:
            return self._found(n)
        pmf = self._load[:, None] * self._found(np.maximum(n - 1, 0)) / np.clip(n, 1, self.servers)
        pmf[:, n > (self.capacity or np.inf)] = 0
        found = self._solution.found
        each_start = 1 / np.minimum(np.arange(1, found.shape[1] + 1), self.servers)
        beyond = 0 if self.capacity else self._solution.at_top / self.servers
        occupied = self._load * (found @ each_start + beyond)
        return np.where(n == 0, np.maximum(1 - occupied, 0)[:, None], pmf)


class GIMCMetrics(_MixtureQueue):
    """The metrics of a GI/M/c queue. Beyond ``QueueMetrics``, it has ``sigma``."""

    @property
    def sigma(self) -> xr.DataArray:
        """The ratio by which the probabilities of long queues fall (equation 13)."""
        return self._wrap("sigma", 1 - self._solution.escape)

    def _found(self, n: np.ndarray) -> np.ndarray:
        last = self.servers - 1
        sigma = 1 - self._solution.escape[:, None]
        return self._solution.found[:, np.minimum(n, last)] * sigma ** np.maximum(n - last, 0)

    def _prob_wait(self) -> np.ndarray:
        return self._solution.at_top

    def _decay(self) -> np.ndarray:
        """The rate of the exponential wait of those who wait: c mu (1 - sigma), in equation 19."""
        return self.servers * self._service_rate * self._solution.escape

    def _wait_cdf(self, t: np.ndarray) -> np.ndarray:
        return 1 - self._prob_wait()[:, None] * np.exp(-np.outer(self._decay(), t))

    def _mean_wait(self) -> np.ndarray:
        return self._prob_wait() / self._decay()

    def _mean_capped_wait(self, cap: float) -> np.ndarray:
        return -self._mean_wait() * np.expm1(-self._decay() * cap)


class GIMCKMetrics(_MixtureQueue):
    """The metrics of a GI/M/c/K queue. Waits are over those admitted.

    One who finds c + j present waits for j + 1 services to end, which they do at the rate c mu.
    """

    def _found(self, n: np.ndarray) -> np.ndarray:
        found = self._solution.found
        top = found.shape[1]
        blocked = np.outer(self._solution.at_top, n == top)
        return np.where(n < top, found[:, np.minimum(n, top - 1)], blocked)

    @cached_property
    def _prob_behind(self) -> np.ndarray:
        """For j from 0 to K - c - 1, the share of those admitted who must see more than j services end."""
        found = self._solution.found
        queued = found[:, self.servers :] / found.sum(axis=1, keepdims=True)
        return np.cumsum(queued[:, ::-1], axis=1)[:, ::-1]

    @property
    def _full_rate(self) -> np.ndarray:
        return self.servers * self._service_rate[:, None]

    def _prob_wait(self) -> np.ndarray:
        return self._prob_behind[:, :1].sum(axis=1)  # the slice is empty if there is no room to wait

    def _wait_cdf(self, t: np.ndarray) -> np.ndarray:
        ended = np.arange(self._prob_behind.shape[1])
        cdf = np.empty((len(self._load), len(t)))
        for column, time in enumerate(t):
            expected = self._full_rate * time
            poisson = np.exp(xlogy(ended, expected) - expected - gammaln(ended + 1))
            cdf[:, column] = 1 - (poisson * self._prob_behind).sum(axis=1)
        return cdf

    def _mean_wait(self) -> np.ndarray:
        return (self._prob_behind / self._full_rate).sum(axis=1)

    def _mean_capped_wait(self, cap: float) -> np.ndarray:
        ended = np.arange(self._prob_behind.shape[1])
        return (self._prob_behind * gammainc(ended + 1, self._full_rate * cap) / self._full_rate).sum(axis=1)


def gi_m_c(
    *,
    weights: Parameter,
    means: Parameter,
    shapes: Parameter,
    service_rate: Parameter,
    servers: int,
    capacity: int | None = None,
) -> GIMCMetrics | GIMCKMetrics:
    """Return the exact metrics of a queue with Erlang-mixture gaps and exponential service.

    Parameters
    ----------
    weights, means, shapes : array-like or DataArray
        The mixture, with components on the last axis. Any axes before it are draws.
    service_rate : array-like or DataArray
        The services that one busy server ends in a unit of time.
    servers : int
    capacity : int, optional
        The most customers that the system holds, in service and waiting, up to 5,000. Arrivals who find it
        full are lost. Waits are then over those admitted, and the lost count against the service level.

    Returns
    -------
    QueueMetrics
        With no capacity it also has ``sigma``, the ratio by which the probabilities of long queues fall.

    Examples
    --------
    >>> gaps = {"weights": [0.4, 0.6], "means": [0.2, 0.55], "shapes": [2, 9]}
    >>> round(float(gi_m_c(**gaps, service_rate=1, servers=3).prob_wait), 4)
    0.5722
    >>> round(float(gi_m_c(**gaps, service_rate=1, servers=3, capacity=5).prob_blocked), 4)
    0.0812
    """
    servers = check_servers(servers)
    capacity = check_capacity(capacity, servers)
    if capacity is not None and capacity > MAX_CAPACITY:
        raise ValueError(f"capacity={capacity} is above {MAX_CAPACITY:,}. Leave it out for no limit.")
    template, (*mixture, rate) = flatten(
        weights=(weights, 1), means=(means, 1), shapes=(shapes, 1), service_rate=(service_rate, 0)
    )
    gaps = checked_mixture(mixture[0], mixture[1], mixture[2])
    require(rate > 0, rate, "service_rate", "positive")
    kind = GIMCMetrics if capacity is None else GIMCKMetrics
    return kind(template, servers, gaps, rate, capacity)


def gap_density(idata: xr.DataTree, t: Times) -> xr.DataArray:
    """Return each draw's density of the gaps between arrivals.

    Parameters
    ----------
    idata : DataTree
        A fit of ``models.gi_m_c`` or ``models.gi_g_c``.
    t : float, timedelta or list of them
        The lengths of gap at which to evaluate it.

    Returns
    -------
    DataArray
        By ``chain``, ``draw`` and ``t``. Its mean over draws is the predictive density.

    Examples
    --------
    >>> gap_density(idata, [10, 30]).mean(["chain", "draw"]).shape
    (2,)
    """
    record_of(idata, *MIXTURE_ARRIVALS)
    return mixture_density(idata, t).rename("gap_density")


def arrival_family(idata: xr.DataTree) -> pd.Series:
    """Return the posterior probability of each simple law for the gaps between arrivals.

    Parameters
    ----------
    idata : DataTree
        A fit of ``models.gi_m_c`` or ``models.gi_g_c``.

    Returns
    -------
    Series
        Four probabilities that sum to 1. ``exponential`` is one component of shape 1; ``erlang`` is one of
        a higher shape; ``hyperexponential`` is several of shape 1; and ``mixture`` is the rest.

    Examples
    --------
    >>> list(arrival_family(idata).index)
    ['exponential', 'erlang', 'hyperexponential', 'mixture']
    """
    record_of(idata, *MIXTURE_ARRIVALS)
    return mixture_family(idata)


def _from_fit(
    idata: xr.DataTree, record: dict[str, Any], servers: int, capacity: int | None = None
) -> QueueMetrics:
    gaps = mixture_draws(idata)._asdict()
    return gi_m_c(**gaps, service_rate=draws_of(idata, "service_rate"), servers=servers, capacity=capacity)


BUILDERS["gi_m_c"] = _from_fit
