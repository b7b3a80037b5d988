"""The metrics of a GI/G/c/K queue, with each draw sent to an exact solver or to the simulator."""

from collections.abc import Callable
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .._gi_m_c.mixture import checked_mixture, mixture_density, mixture_draws, mixture_family
from ..arguments import (
    Parameter,
    Time,
    Times,
    check_capacity,
    check_servers,
    flatten,
    one_time,
    points,
    require,
)
from ..base import QueueMetrics
from ..fits import BUILDERS, draws_of, record_of
from ..patience import Hazard
from .exact import exact_parts
from .laws import Laws, Mixture
from .simulated import CUSTOMERS, SimulatedMetrics

_FEWEST_CUSTOMERS = 10_000
_WITH_A_TIME = ("service_level", "wait_cdf", "mean_capped_wait")


class GIGCMetrics(QueueMetrics):
    """The metrics of a GI/G/c/K queue. Beyond ``QueueMetrics``, it has ``exact`` and ``error_per_draw``."""

    def __init__(
        self,
        template: xr.DataArray,
        laws: Laws,
        servers: int,
        capacity: int | None,
        seed: int,
        customers: int,
        pooled: bool,
    ) -> None:
        super().__init__(template, servers, laws.arrival_rate, laws.load, capacity)
        self.can_abandon = laws.patience is not None
        if capacity == servers:  # nobody waits, so nobody's patience is tried
            laws = Laws(laws.gaps, laws.services, None)
        self._stable = (laws.load < servers) | (capacity is not None) | self.can_abandon
        self._parts = exact_parts(laws, self._stable, servers, capacity)
        self._is_simulated = self._stable.copy()
        for rows, _ in self._parts:
            self._is_simulated[rows] = False
        self._simulated = None
        if len(rows := np.flatnonzero(self._is_simulated)):
            keys = np.random.PCG64(seed).random_raw(len(laws))[rows]
            share = max(len(rows) / len(laws), 0.1)
            self._simulated = SimulatedMetrics(
                laws.select(rows), servers, capacity, keys, int(share * customers), pooled
            )
            self._parts.append((rows, self._simulated))

    @cached_property
    def notes(self) -> tuple[str, ...]:  # pyright: ignore[reportIncompatibleVariableOverride]
        """Where the simulation fell short, if anywhere."""
        return tuple(self._simulated.cautions()) if self._simulated else ()

    @property
    def exact(self) -> xr.DataArray:
        """Whether each draw's metrics are free of Monte Carlo error."""
        return self._wrap("exact", ~self._is_simulated, mask=False)

    def error_per_draw(self, name: str, within: Time | None = None) -> float:
        """The root mean square of the Monte Carlo error in one stable draw's value of a metric.

        It is this, beside the spread over the draws, that could change an interval. The arguments are those
        of ``monte_carlo_error``, which is the error of the mean over the draws.
        """
        limit = None if within is None else one_time(within, "within", self.time_unit)
        squares = (self._errors(name, limit) ** 2).sum(axis=0)
        return float(np.sqrt(squares.mean() / max(self._stable.sum(), 1)))

    def _monte_carlo_error(self, name: str, within: float | None) -> float:
        totals = self._errors(name, within).sum(axis=0)
        return float(np.sqrt(np.mean(totals**2)) / max(self._stable.sum(), 1))

    def _errors(self, name: str, within: float | None) -> np.ndarray:
        is_a_number = isinstance(getattr(QueueMetrics, name, None), property)
        if not (is_a_number or (name in _WITH_A_TIME and within is not None)):
            raise ValueError(
                f"name={name!r} must be a metric with one value a draw, such as 'prob_wait', or one of "
                f"{list(_WITH_A_TIME)} with its time as within=."
            )
        return self._simulated.errors(name, within) if self._simulated else np.zeros((1, 1))

    def _gather(self, metric: Callable[[QueueMetrics], xr.DataArray], *shape: int) -> np.ndarray:
        values = np.zeros((len(self._load), *shape))
        for rows, part in self._parts:
            values[rows] = metric(part).values
        return values

    def _size_pmf(self, n: np.ndarray, at_arrival: bool) -> np.ndarray:
        return self._gather(lambda part: part.size_pmf(n, at_arrival), len(n))

    def _wait_cdf(self, t: np.ndarray) -> np.ndarray:
        return self._gather(lambda part: part.wait_cdf(t), len(t))

    def _service_level(self, t: np.ndarray) -> np.ndarray:
        return self._gather(lambda part: part.service_level(t), len(t))

    def _prob_wait(self) -> np.ndarray:
        return self._gather(lambda part: part.prob_wait)

    def _mean_wait(self) -> np.ndarray:
        return self._gather(lambda part: part.mean_wait)

    def _prob_abandon(self) -> np.ndarray:
        return self._gather(lambda part: part.prob_abandon)

    def _prob_blocked(self) -> np.ndarray:
        return self._gather(lambda part: part.prob_blocked)

    def _busy(self) -> np.ndarray:
        return self.servers * self._gather(lambda part: part.utilization)


def gi_g_c(
    *,
    weights: Parameter,
    means: Parameter,
    shapes: Parameter,
    service_weights: Parameter,
    service_means: Parameter,
    service_shapes: Parameter,
    servers: int,
    capacity: int | None = None,
    patience_hazard: Parameter = 0.0,
    patience_edges: ArrayLike = (0.0,),
    random_seed: int = 0,
    customers: int = CUSTOMERS,
    pooled: bool = False,
) -> GIGCMetrics:
    """Return the metrics of a queue whose gaps and services are Erlang mixtures, with any patience.

    Where nobody abandons, they are exact for exponential service, for Poisson arrivals with no waiting room,
    and for mixtures with few phases. Elsewhere they are simulated.

    Parameters
    ----------
    weights, means, shapes : array-like
        The mixture of the gaps between arrivals, with components on the last axis.
    service_weights, service_means, service_shapes : array-like
        The mixture of the services, likewise.
    servers : int
    capacity : int, optional
        The most customers that the system holds, in service and waiting. The default is no limit.
    patience_hazard : array-like
        The rate at which a waiting customer gives up, with pieces on the last axis. By default nobody does.
    patience_edges : array-like
        The wait at which each piece starts, from 0.
    random_seed : int
        One seed gives the same customers to every number of servers.
    customers : int
        About how many to simulate, over all the draws. A queue that is slow to settle takes more.
    pooled : bool
        Whether the draws are of one posterior, so that they may share runs. ``from_posterior`` sets it.

    Returns
    -------
    QueueMetrics
        Its ``exact`` says which draws are, and ``monte_carlo_error`` and ``error_per_draw`` give the error.

    Examples
    --------
    >>> regular = {"service_weights": [1], "service_means": [0.8], "service_shapes": [4]}
    >>> queue = gi_g_c(weights=[1], means=[1], shapes=[1], **regular, servers=1)
    >>> round(float(queue.mean_wait), 6), bool(queue.exact)
    (2.0, True)
    >>> busy = gi_g_c(weights=[1], means=[0.2], shapes=[1], **regular, servers=4, patience_hazard=0.5)
    >>> round(float(busy.prob_abandon), 2), busy.monte_carlo_error("prob_abandon") < 0.001
    (0.14, True)
    """
    servers = check_servers(servers)
    capacity = check_capacity(capacity, servers)
    for name, value, least in (("random_seed", random_seed, 0), ("customers", customers, _FEWEST_CUSTOMERS)):
        if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
            raise ValueError(f"{name}={value!r} must be a whole number, {least:,} or more.")
    template, (*mixtures, hazard) = flatten(
        weights=(weights, 1),
        means=(means, 1),
        shapes=(shapes, 1),
        service_weights=(service_weights, 1),
        service_means=(service_means, 1),
        service_shapes=(service_shapes, 1),
        patience_hazard=(patience_hazard, 1),
    )
    laws = Laws(
        _checked_mixture(mixtures[:3], ""),
        _checked_mixture(mixtures[3:], "service_"),
        _checked_patience(hazard, points(patience_edges, "patience_edges")),
    )
    return GIGCMetrics(template, laws, servers, capacity, int(random_seed), int(customers), pooled)


def _checked_mixture(parts: list[np.ndarray], prefix: str) -> Mixture:
    weights, means, shapes = parts
    checked = checked_mixture(weights, means, shapes, prefix)
    return Mixture(checked.weights, checked.means, checked.shapes)


def _checked_patience(hazard: np.ndarray, edges: np.ndarray) -> Hazard | None:
    if edges[0] != 0 or np.any(np.diff(edges) <= 0) or len(edges) != hazard.shape[1]:
        raise ValueError(
            f"patience_edges={edges.tolist()} must rise from 0, with one edge for each of the "
            f"{hazard.shape[1]} piece(s) of patience_hazard."
        )
    require(hazard >= 0, hazard, "patience_hazard", "0 or more")
    if not hazard.any():
        return None
    require(
        hazard[:, -1] > 0, hazard[:, -1], "The last piece of patience_hazard", "positive, if any piece is"
    )
    return Hazard(edges, hazard)


def service_density(idata: xr.DataTree, t: Times) -> xr.DataArray:
    """Return each draw's density of the services of a ``gi_g_c`` fit. Its mean is the predictive density.

    Parameters
    ----------
    idata : DataTree
    t : time or list of times

    Returns
    -------
    DataArray
        By ``chain``, ``draw`` and ``t``.

    Examples
    --------
    >>> from queuezoo import models
    >>> general = models.fit(models.gi_g_c([12, 40, 7, 31], [50, 95, 20]), draws=50, progressbar=False)
    >>> service_density(general, [30, 60]).mean(["chain", "draw"]).shape
    (2,)
    """
    record_of(idata, "gi_g_c")
    return mixture_density(idata, t, "service_")


def service_family(idata: xr.DataTree) -> pd.Series:
    """Return the posterior probability that the services of a ``gi_g_c`` fit follow each simple law.

    Parameters
    ----------
    idata : DataTree

    Returns
    -------
    Series
        It sums to 1. ``exponential`` is one component of shape 1, ``erlang`` is one of a higher shape,
        ``hyperexponential`` is several of shape 1, and ``mixture`` is the rest.

    Examples
    --------
    >>> from queuezoo import models
    >>> general = models.fit(models.gi_g_c([12, 40, 7, 31], [50, 95, 20]), draws=50, progressbar=False)
    >>> list(service_family(general).index)
    ['exponential', 'erlang', 'hyperexponential', 'mixture']
    """
    record_of(idata, "gi_g_c")
    return mixture_family(idata, "service_")


def _from_fit(
    idata: xr.DataTree,
    record: dict[str, Any],
    servers: Any,
    capacity: int | None = None,
    random_seed: int = 0,
    customers: int = CUSTOMERS,
) -> QueueMetrics:
    parameters: dict[str, Any] = {
        prefix + name: values
        for prefix in ("", "service_")
        for name, values in mixture_draws(idata, prefix)._asdict().items()
    }
    if "patience_edges" in idata["constant_data"]:
        parameters["patience_hazard"] = draws_of(idata, "patience_hazard")
        parameters["patience_edges"] = idata["constant_data"]["patience_edges"].to_numpy()
    return gi_g_c(
        **parameters,
        servers=servers,
        capacity=capacity,
        random_seed=random_seed,
        customers=customers,
        pooled=True,
    )


BUILDERS["gi_g_c"] = _from_fit
