"""The metrics object that every model returns."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .arguments import Time, Times, check_share, in_unit, one_time, points


class QueueMetrics:
    """Steady-state metrics of a queue, for each draw of its parameters.

    Each is an ``xarray.DataArray`` with the parameters' dimensions, such as ``chain`` and ``draw``. Values
    are NaN where a draw is unstable, so a mean over draws is the predictive value given stability. Sizes
    count everyone in the system. Waits are times in the queue, over all who enter, served or not. With a
    ``capacity``, arrivals who find it full are lost, and count against the service level. Times may be
    timedeltas when ``time_unit`` is known.

    Do not average ``mean_size``, ``mean_queue`` or ``mean_wait`` over draws: if the queue may be on the edge
    of stability, those averages do not exist. Use their quantiles, as ``metrics.summary`` does.

    Attributes
    ----------
    servers : int
    capacity : int or None
        The most customers that the system holds, in service and waiting.
    time_unit : str or None
    can_abandon : bool
        Whether the model lets customers give up.
    notes : tuple of str
        What a reader of these metrics should also know.

    Examples
    --------
    >>> from queuezoo import metrics
    >>> queue = metrics.gi_m_c(weights=[1], means=[2], shapes=[1], service_rate=1, servers=1)
    >>> queue.size_pmf([0, 1]).values.round(3), round(float(queue.mean_wait), 3)
    (array([0.5 , 0.25]), 1.0)
    """

    time_unit: str | None = None
    notes: tuple[str, ...] = ()
    capacity: int | None = None
    can_abandon: bool = False

    def __init__(
        self,
        template: xr.DataArray,
        servers: int,
        arrival_rate: np.ndarray,
        load: np.ndarray,
        capacity: int | None = None,
    ) -> None:
        self.servers = servers
        self.capacity = capacity
        self._template = template
        self._arrival_rate = arrival_rate
        self._load = load

    # A model supplies these, on flat arrays of draws. The defaults hold when nobody abandons.

    @cached_property
    def _stable(self) -> np.ndarray:
        return (self._load < self.servers) | (self.capacity is not None)

    def _size_pmf(self, n: np.ndarray, at_arrival: bool) -> np.ndarray:
        raise NotImplementedError

    def _wait_cdf(self, t: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _mean_wait(self) -> np.ndarray:
        raise NotImplementedError

    def _prob_wait(self) -> np.ndarray:
        return 1 - self._wait_cdf(np.zeros(1))[:, 0]

    def _service_level(self, t: np.ndarray) -> np.ndarray:
        return self._wait_cdf(t) * (1 - self._prob_blocked())[:, None]

    def _prob_abandon(self) -> np.ndarray:
        return np.zeros_like(self._load)

    def _prob_blocked(self) -> np.ndarray:
        if self.capacity is None:
            return np.zeros_like(self._load)
        return self._size_pmf(np.array([self.capacity]), at_arrival=True)[:, 0]

    def _busy(self) -> np.ndarray:
        return self._load * (1 - self._prob_blocked())

    def _admitted(self) -> np.ndarray:
        return self._arrival_rate * (1 - self._prob_blocked())

    def _mean_queue(self) -> np.ndarray:
        return self._admitted() * self._mean_wait()

    def _peak_load(self) -> np.ndarray:
        return self._load

    def _mean_capped_wait(self, cap: float) -> np.ndarray:
        """Integrate the tail by Gauss-Legendre, on panels that narrow towards 0 where it may fall fast."""
        edges = cap * np.append(0, 2.0 ** np.arange(-12, 1))
        nodes, weights = np.polynomial.legendre.leggauss(8)
        half = np.diff(edges)[:, None] / 2
        t = edges[:-1, None] + half * (1 + nodes)
        return (1 - self._wait_cdf(t.ravel())) @ (half * weights).ravel()

    def _monte_carlo_error(self, name: str, within: float | None) -> float:
        return 0.0

    def _wrap(self, name: str, values: np.ndarray, mask: bool = True, **axes: Any) -> xr.DataArray:
        """Give flat values the draws' dimensions, then one for each of ``axes`` that is a list."""
        if mask:
            values = np.where(self._stable.reshape(-1, *[1] * (values.ndim - 1)), values, np.nan)
        axes = {dim: np.asarray(labels) for dim, labels in axes.items()}
        dims = [dim for dim, labels in axes.items() if labels.ndim]
        shape = (*self._template.shape, *(len(axes[dim]) for dim in dims))
        coords = {**self._template.coords, **axes} if axes else self._template.coords  # which is far quicker
        return xr.DataArray(values.reshape(shape), coords, (*self._template.dims, *dims), name)

    @property
    def stable(self) -> xr.DataArray:
        """Whether the queue has a steady state. Its mean is the probability of stability."""
        return self._wrap("stable", self._stable, mask=False)

    @property
    def offered_load(self) -> xr.DataArray:
        """The work that arrives in a unit of time, in servers. Unstable draws have it too."""
        return self._wrap("offered_load", self._load, mask=False)

    @property
    def peak_load(self) -> xr.DataArray:
        """The offered load in the busiest state that is not rare; ``offered_load`` if rates are fixed."""
        return self._wrap("peak_load", self._peak_load(), mask=False)

    @property
    def mean_service(self) -> xr.DataArray:
        """The mean length of a service."""
        return self._wrap("mean_service", self._load / self._arrival_rate, mask=False)

    @property
    def utilization(self) -> xr.DataArray:
        """The share of time that a server is busy."""
        return self._wrap("utilization", self._busy() / self.servers)

    @property
    def prob_wait(self) -> xr.DataArray:
        """The share of arrivals who find every server busy."""
        return self._wrap("prob_wait", self._prob_wait())

    @property
    def prob_abandon(self) -> xr.DataArray:
        """The share of arrivals who give up."""
        return self._wrap("prob_abandon", self._prob_abandon())

    @property
    def prob_blocked(self) -> xr.DataArray:
        """The share of arrivals who find the system at its capacity, and are lost."""
        return self._wrap("prob_blocked", self._prob_blocked())

    @property
    def mean_wait(self) -> xr.DataArray:
        """The mean time in the queue."""
        return self._wrap("mean_wait", self._mean_wait())

    @property
    def mean_queue(self) -> xr.DataArray:
        """The mean number waiting."""
        return self._wrap("mean_queue", self._mean_queue())

    @property
    def mean_size(self) -> xr.DataArray:
        """The mean number in the system."""
        return self._wrap("mean_size", self._mean_queue() + self._busy())

    @property
    def effective_arrival_rate(self) -> xr.DataArray:
        """The rate at which customers enter."""
        return self._wrap("effective_arrival_rate", self._admitted())

    def size_pmf(self, n: ArrayLike, at_arrival: bool = False) -> xr.DataArray:
        """The probability of ``n`` in the system, at a random time or as an arrival finds it."""
        return self._wrap("size_pmf", self._size_pmf(points(n, "n", whole=True), at_arrival), n=n)

    def queue_pmf(self, n: ArrayLike, at_arrival: bool = False) -> xr.DataArray:
        """The probability that ``n`` are waiting."""
        lengths = points(n, "n", whole=True)
        if np.isinf(self.servers):
            return self._wrap("queue_pmf", np.outer(np.ones_like(self._load), lengths == 0), n=n)
        pmf = self._size_pmf(np.append(np.arange(self.servers), self.servers + lengths), at_arrival)
        not_full = pmf[:, : self.servers].sum(axis=1, keepdims=True)
        return self._wrap("queue_pmf", pmf[:, self.servers :] + not_full * (lengths == 0), n=n)

    def busy_pmf(self, at_arrival: bool = False) -> xr.DataArray:
        """The probability that 0, 1, ... and all of the servers are busy."""
        if np.isinf(self.servers):
            raise ValueError("With servers=inf everyone present is in service. Use size_pmf(n).")
        pmf = self._size_pmf(np.arange(self.servers), at_arrival)
        full = np.maximum(1 - pmf.sum(axis=1), 0)
        return self._wrap("busy_pmf", np.column_stack([pmf, full]), n=np.arange(self.servers + 1))

    def wait_cdf(self, t: Times) -> xr.DataArray:
        """The share of arrivals whose time in the queue is at most ``t``."""
        t = in_unit(t, "t", self.time_unit)
        return self._wrap("wait_cdf", np.clip(self._wait_cdf(points(t, "t")), 0, 1), t=t)

    def service_level(self, t: Times) -> xr.DataArray:
        """The share of arrivals who start service within ``t``."""
        t = in_unit(t, "t", self.time_unit)
        return self._wrap("service_level", np.clip(self._service_level(points(t, "t")), 0, 1), t=t)

    def mean_capped_wait(self, cap: Time) -> xr.DataArray:
        """The mean of the wait, cut off at ``cap``. Unlike ``mean_wait``, it can be averaged over draws."""
        return self._wrap("mean_capped_wait", self._mean_capped_wait(one_time(cap, "cap", self.time_unit)))

    def wait_quantile(self, q: float) -> float:
        """The wait within which a share ``q`` of future arrivals leave the queue, over all stable draws."""
        if check_share(q, "q") == 1 or not self._stable.any():
            return np.inf if self._stable.any() else np.nan

        def reached(times: np.ndarray) -> np.ndarray:
            return self._wait_cdf(times)[self._stable].mean(axis=0) >= q

        if reached(np.zeros(1))[0]:
            return 0.0
        # Widen a bracket from a typical wait, then narrow it sixteenfold at each turn.
        low = 0.0
        high = float(np.quantile(self._mean_wait()[self._stable], 0.75))
        high = high or float(np.median(1 / self._arrival_rate))
        for _ in range(60):
            if reached(np.array([high]))[0]:
                break
            low, high = high, 3 * high
        for _ in range(4):
            grid = np.linspace(low, high, 17)
            first = int(np.argmax(np.append(reached(grid[1:-1]), True)))
            low, high = grid[first], grid[first + 1]
        return float(high)

    def monte_carlo_error(self, name: str, within: Time | None = None) -> float:
        """The standard error that simulation adds to a metric's mean over draws; 0 where it is exact.

        ``name`` is a metric such as ``"prob_wait"``, or ``"service_level"`` with its time ``within``.
        """
        if not hasattr(QueueMetrics, name):
            raise ValueError(f"name={name!r} is not a metric. Name one, such as 'prob_wait'.")
        if name == "service_level" and within is None:
            raise ValueError("The error of the service level needs within=, its time.")
        limit = None if within is None else one_time(within, "within", self.time_unit)
        return self._monte_carlo_error(name, limit)

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(servers={self.servers}, draws={self._load.size}, "
            f"prob_stable={self._stable.mean():.3g}, time_unit={self.time_unit!r})"
        )
