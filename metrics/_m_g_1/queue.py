"""Metrics of the M/G/1 queue, and the queue as it must have been while its departures were watched."""

from typing import Any

import numpy as np
import xarray as xr

from ..arguments import flatten, points, require
from ..base import QueueMetrics
from ..fits import BUILDERS, draws_of, record_of
from . import solver

ALWAYS_BUSY = (
    "The server was nearly always busy, so the data bound the arrival rate only from below. "
    "Its upper range, and the waits, come from the prior."
)


class MG1Metrics(QueueMetrics):
    """The metrics of an M/G/1 queue. Means are Pollaczek and Khinchine's."""

    def __init__(
        self,
        template: xr.DataArray,
        rate: np.ndarray,
        location: np.ndarray,
        spread: np.ndarray,
        lognormal: bool,
    ) -> None:
        self._location, self._spread, self._lognormal = location, spread, lognormal
        mean = np.exp(location + spread**2 / 2) if lognormal else location + spread / 2
        self._second_moment = mean**2 * np.exp(spread**2) if lognormal else mean**2 + spread**2 / 12
        super().__init__(template, 1, rate, rate * mean)

    def _prob_wait(self) -> np.ndarray:
        return self._load

    def _mean_wait(self) -> np.ndarray:
        return self._arrival_rate * self._second_moment / (2 * np.where(self._stable, 1 - self._load, 1))

    def _size_pmf(self, n: np.ndarray, at_arrival: bool) -> np.ndarray:
        count, out = int(n.max()) + 1, np.zeros((len(self._load), len(n)))
        if self._lognormal:  # the trapezoid rule, in steps finer than any Poisson term
            z = np.arange(-8.5, 8.5, min(0.5, 0.5 / (self._spread.max() * np.sqrt(count + 2))))
            weights = np.exp(-z * z / 2)
        else:
            nodes, weights = np.polynomial.legendre.leggauss(24)
            z = (nodes + 1) / 2
        for draw in np.flatnonzero(self._stable).tolist():
            services = self._location[draw] + self._spread[draw] * z
            services = np.exp(services) if self._lognormal else services
            out[draw] = solver.size_pmf(
                self._arrival_rate[draw], self._load[draw], services, weights / weights.sum(), count
            )[n]
        return out

    def _wait_cdf(self, t: np.ndarray) -> np.ndarray:
        out = np.zeros((len(self._load), len(t)))
        for draw in np.flatnonzero(self._stable).tolist():
            out[draw] = solver.wait_cdf(
                self._arrival_rate[draw], self._location[draw], self._spread[draw], self._lognormal, t
            )
        return out


def m_g_1(
    *,
    arrival_rate: Any,
    service_min: Any = None,
    service_range: Any = None,
    service_log_mean: Any = None,
    service_log_sd: Any = None,
    servers: int = 1,
) -> MG1Metrics:
    """Return the metrics of one server with Poisson arrivals. See ``QueueMetrics``.

    Give ``service_min`` and ``service_range`` for uniform service, or ``service_log_mean`` and
    ``service_log_sd`` for lognormal. The waiting-time distribution is numerical, good to about 1e-4.

    Examples
    --------
    >>> round(float(m_g_1(arrival_rate=0.15, service_min=4, service_range=3).mean_wait), 2)
    13.29
    """
    if np.ndim(servers) or servers != 1:
        raise ValueError(
            f"servers={servers}, but M/G/1 has exactly one server: its departures say nothing of several. "
            "Use servers=1, or fit gi_m_c or modulated_erlang_a to a log with arrivals."
        )
    given = [value is not None for value in (service_min, service_range, service_log_mean, service_log_sd)]
    if given not in ([True, True, False, False], [False, False, True, True]):
        raise ValueError("Give either service_min and service_range, or service_log_mean and service_log_sd.")
    if given[0]:
        template, (rate, location, spread) = flatten(
            arrival_rate=(arrival_rate, 0), service_min=(service_min, 0), service_range=(service_range, 0)
        )
        require(location >= 0, location, "service_min", "0 or more")
        require(
            (spread >= 0) & (location + spread > 0),
            spread,
            "service_range",
            "0 or more, and positive if service_min is 0",
        )
    else:
        template, (rate, location, spread) = flatten(
            arrival_rate=(arrival_rate, 0),
            service_log_mean=(service_log_mean, 0),
            service_log_sd=(service_log_sd, 0),
        )
        require(True, location, "service_log_mean", "finite")
        require(spread > 0, spread, "service_log_sd", "positive")
    require(rate > 0, rate, "arrival_rate", "positive")
    return MG1Metrics(template, rate, location, spread, not given[0])


def reconstruct(idata: xr.DataTree, t: Any = None) -> xr.Dataset:
    """Rebuild the queue over the observed period, for each draw of an M/G/1 fit.

    Parameters
    ----------
    idata : DataTree
        A fit that kept ``arrival_times``.
    t : array-like, optional
        Times since the first gap began. The default is 400 across the period.

    Returns
    -------
    Dataset
        ``wait`` and ``service`` for each customer, and ``size`` and ``queue`` at each time, by chain and
        draw. Those who had not left by the last departure are not in the data, and are not counted.

    Examples
    --------
    >>> from queuezoo import data, models
    >>> fit = models.fit(models.m_g_1(data.example("intermediate")), progressbar=False)
    >>> reconstruct(fit)["wait"].quantile([0.05, 0.95], ["chain", "draw"]).shape
    (2, 50)
    """
    record_of(idata, "m_g_1")
    if "arrival_times" not in idata["posterior"]:
        raise ValueError(
            "This fit left out arrival_times, as long logs do. Fit again with keep_latent=True "
            "(--keep-latent)."
        )
    arrivals = draws_of(idata, "arrival_times")
    gaps = idata["observed_data"]["interdeparture_times"].to_numpy()
    ends = np.cumsum(gaps)
    times = np.linspace(0, ends[-1], 400) if t is None else points(t, "t")
    wait = np.maximum(ends - gaps - arrivals, 0)
    arrived = [np.searchsorted(row, times, side="right") for row in arrivals.values.reshape(-1, len(ends))]
    size = np.reshape(arrived, (*arrivals.shape[:2], -1)) - np.searchsorted(ends, times, side="right")
    dims = ("chain", "draw", "t")
    parts = {
        "wait": wait,
        "service": ends - arrivals - wait,
        "size": (dims, size),
        "queue": (dims, np.maximum(size - 1, 0)),
    }
    return xr.Dataset(parts, {"t": times}, {"time_unit": record_of(idata)["time_unit"] or "not stated"})


def service_parameters(record: dict[str, Any]) -> tuple[str, str]:
    """The names of a fit's two service parameters."""
    return (
        ("service_min", "service_range")
        if record["service"] == "uniform"
        else ("service_log_mean", "service_log_sd")
    )


def _from_fit(idata: xr.DataTree, record: dict[str, Any], servers: Any) -> QueueMetrics:
    names = ("arrival_rate", *service_parameters(record))
    queue = m_g_1(
        **{name: draws_of(idata, name) for name in names}, servers=1 if servers is None else servers
    )
    if np.mean(queue._load > 1) > 0.5:
        queue.notes = (ALWAYS_BUSY,)
    return queue


BUILDERS["m_g_1"] = _from_fit
