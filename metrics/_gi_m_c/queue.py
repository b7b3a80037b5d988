"""The GI/M/c queue with Erlang-mixture arrivals (section 4 of Ausín, Lillo and Wiper, 2004)."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import gammaln, xlogy

from ..._compiling import reordering
from ..arguments import check_servers, flatten, points, require
from ..base import QueueMetrics
from ..fits import BUILDERS, draws_of, record_of


@reordering
def _one_minus_sigma(weights: np.ndarray, rates: np.ndarray, shapes: np.ndarray, full: float) -> float:
    """Solve equation 13. Its residual is concave in 1 - sigma, so Newton's method descends from 1."""
    root = 1.0
    for _ in range(200):
        value, slope = -root, -1.0
        for r in range(len(weights)):
            lost = -math.expm1(-shapes[r] * math.log1p(full * root / rates[r]))
            value += weights[r] * lost
            slope += weights[r] * (1 - lost) * shapes[r] * full / (rates[r] + full * root)
        step = value / slope
        if not 1e-15 * root < step < root:
            break
        root -= step
    return root


@reordering
def _descend(visits: np.ndarray, scale: float, fresh: float, ratio: float, onward: float) -> float:
    """Turn one component's visits on a level into those on the level below, and return their sum.

    Each phase is entered from the one before it, and from above: by the old visits times ``scale``, and by
    a geometric series from ``fresh``. Two phases a turn halve the wait for the last turn's result.
    """
    value = total = 0.0
    ratio_twice, onward_twice = ratio * ratio, onward * onward
    for phase in range(0, len(visits) - 1, 2):
        first, second = visits[phase] * scale + fresh, visits[phase + 1] * scale + fresh * ratio
        first, value = value * onward + first, value * onward_twice + (first * onward + second)
        visits[phase], visits[phase + 1] = first, value
        fresh, total = fresh * ratio_twice, total + (first + value)
        if phase % 16 == 0 and fresh < 1e-200:  # subnormal numbers are slow
            fresh = 1e-200
    if len(visits) % 2:
        visits[-1] = value * onward + visits[-1] * scale + fresh
        total += visits[-1]
    return total


@reordering
def _found_by_arrivals(
    out: np.ndarray, weights: np.ndarray, rates: np.ndarray, shapes: np.ndarray, service: float
) -> float:
    """Write the probabilities that an arrival finds 0 to c - 1, and return 1 - sigma.

    Equations 12 and 14 cancel catastrophically. Here every term is positive: ``visits`` counts the stays in
    each Erlang phase with n present, for each arrival that finds n - 1, and the flow down across each level
    equals the flow up.
    """
    servers = len(out)
    root = _one_minus_sigma(weights, rates, shapes, servers * service)
    visits, scale = np.zeros(int(shapes.sum())), 0.0
    out[servers - 1] = 0.0
    for n in range(servers - 1, 0, -1):
        flow, log_climb, at = 0.0, -np.inf, 0
        for r in range(len(weights)):
            upward, onward = rates[r] / (rates[r] + (n + 1) * service), rates[r] / (rates[r] + n * service)
            down = (n + 1) * service / (rates[r] + (n + 1) * service)
            # With every server busy the levels above are geometric, which multiplies each stay.
            stay = 1 / (1 - (1 - root) * down) if n == servers - 1 else 1.0
            phases, at = visits[at : at + int(shapes[r])], at + int(shapes[r])
            total = _descend(phases, scale * down, weights[r] * stay * down, upward * stay, onward)
            flow += total * n * service / (rates[r] + n * service)
            log_climb = np.logaddexp(log_climb, math.log(weights[r]) + shapes[r] * math.log(onward))
        out[n - 1] = out[n] + math.log(flow) - log_climb
        scale = math.exp(log_climb) / flow
    top, total = out.max(), 0.0
    for n in range(servers):
        out[n] = math.exp(out[n] - top)
        total += out[n] / (root if n == servers - 1 else 1.0)
    for n in range(servers):
        out[n] /= total
    return root


@reordering
def _solve(
    weights: np.ndarray,
    means: np.ndarray,
    shapes: np.ndarray,
    service: np.ndarray,
    stable: np.ndarray,
    servers: int,
) -> tuple[np.ndarray, np.ndarray]:
    found, roots = np.zeros((len(service), servers)), np.ones(len(service))
    used = np.empty((3, weights.shape[1]))
    for draw in range(len(service)):
        if stable[draw]:
            k = 0
            for r in range(weights.shape[1]):
                if weights[draw, r] > 0:
                    used[0, k], used[1, k], used[2, k] = (
                        weights[draw, r],
                        shapes[draw, r] / means[draw, r],
                        shapes[draw, r],
                    )
                    k += 1
            roots[draw] = _found_by_arrivals(
                found[draw], used[0, :k], used[1, :k], used[2, :k], service[draw]
            )
    return found, roots


class GIMCMetrics(QueueMetrics):
    """The metrics of a GI/M/c queue. Beyond ``QueueMetrics``, it has ``sigma``."""

    def __init__(self, template: xr.DataArray, servers: int, *parameters: np.ndarray) -> None:
        self._mixture, self._service = parameters[:3], parameters[3]
        rate = 1 / (parameters[0] * parameters[1]).sum(axis=1)
        super().__init__(template, servers, rate, rate / self._service)

    @cached_property
    def _solution(self) -> tuple[np.ndarray, np.ndarray]:
        weights, means, shapes = self._mixture
        return _solve(weights, means, shapes, self._service, self._stable, self.servers)

    @property
    def sigma(self) -> xr.DataArray:
        """The ratio by which the probabilities of long queues fall (equation 13)."""
        return self._wrap("sigma", 1 - self._solution[1])

    def _size_pmf(self, n: np.ndarray, at_arrival: bool) -> np.ndarray:
        found, root = self._solution
        if at_arrival:
            last = self.servers - 1
            return found[:, np.minimum(n, last)] * (1 - root[:, None]) ** np.maximum(n - last, 0)
        pmf = self._load[:, None] * self._size_pmf(np.maximum(n - 1, 0), True) / np.clip(n, 1, self.servers)
        occupied = self._load * (
            found @ (1 / np.arange(1, self.servers + 1)) + self._prob_wait() / self.servers
        )
        return np.where(n == 0, np.maximum(1 - occupied, 0)[:, None], pmf)  # equation 15

    def _prob_wait(self) -> np.ndarray:
        found, root = self._solution
        return found[:, -1] * (1 - root) / root

    def _decay(self) -> np.ndarray:
        return self.servers * self._service * self._solution[1]

    def _wait_cdf(self, t: np.ndarray) -> np.ndarray:
        return 1 - self._prob_wait()[:, None] * np.exp(-np.outer(self._decay(), t))

    def _mean_wait(self) -> np.ndarray:
        return self._prob_wait() / self._decay()

    def _mean_capped_wait(self, cap: float) -> np.ndarray:
        return -self._mean_wait() * np.expm1(-self._decay() * cap)


def gi_m_c(*, weights: Any, means: Any, shapes: Any, service_rate: Any, servers: int) -> GIMCMetrics:
    """Return the metrics of a queue with Erlang-mixture gaps and exponential service.

    ``weights``, ``means`` and ``shapes`` have components on their last axis. See ``QueueMetrics``.

    Examples
    --------
    >>> queue = gi_m_c(weights=[0.4, 0.6], means=[0.2, 0.55], shapes=[2, 9], service_rate=1, servers=3)
    >>> round(float(queue.prob_wait), 4)
    0.5722
    """
    servers = check_servers(servers)
    template, (w, m, nu, rate) = flatten(
        weights=(weights, 1), means=(means, 1), shapes=(shapes, 1), service_rate=(service_rate, 0)
    )
    if not w.shape == m.shape == nu.shape:
        raise ValueError(
            f"weights, means and shapes need one value a component, but have {w.shape[1]}, "
            f"{m.shape[1]} and {nu.shape[1]}."
        )
    require(w >= 0, w, "weights", "0 or more")
    require(np.abs(w.sum(axis=1) - 1) < 1e-6, w.sum(axis=1), "The sum of weights", "1")
    m, nu = np.where(w > 0, m, 1.0), np.where(w > 0, nu, 1.0)
    require(m > 0, m, "means", "positive")
    require((nu >= 1) & (nu <= 1e6) & (nu == np.round(nu)), nu, "shapes", "whole numbers from 1 to a million")
    require(rate > 0, rate, "service_rate", "positive")
    return GIMCMetrics(template, servers, w / w.sum(axis=1, keepdims=True), m, nu, rate)


def gap_density(idata: xr.DataTree, t: Any) -> xr.DataArray:
    """Return each draw's density of the gaps at ``t``. Its mean is the predictive density (equation 7).

    Examples
    --------
    >>> gap_density(idata, [10, 30]).mean(["chain", "draw"]).shape
    (2,)
    """
    record_of(idata, "gi_m_c")
    times = points(t, "t")
    weights, means, shapes = (draws_of(idata, name) for name in ("weights", "means", "shapes"))
    density = np.zeros((*weights.shape[:2], len(times)))
    for r in range(weights.shape[2]):
        used = weights.values[..., r] > 0
        weight, mean, shape = (values.values[used, r, None] for values in (weights, means, shapes))
        rate = shape / mean
        density[used] += (
            weight * rate * np.exp(xlogy(shape - 1, rate * times) - rate * times - gammaln(shape))
        )
    coords = {"chain": weights["chain"], "draw": weights["draw"], "t": times}
    result = xr.DataArray(density, coords, list(coords), "gap_density")
    return result if np.ndim(t) else result.isel(t=0)


def arrival_family(idata: xr.DataTree) -> pd.Series:
    """Return the posterior probability of each simple law for the gaps. The four sum to 1.

    Exponential is one component of shape 1; Erlang is one of a higher shape; hyperexponential is several of
    shape 1; and the rest are general mixtures.

    Examples
    --------
    >>> list(arrival_family(idata).index)
    ['exponential', 'erlang', 'hyperexponential', 'mixture']
    """
    record_of(idata, "gi_m_c")
    used = draws_of(idata, "weights").values > 0
    single, memoryless = (
        used.sum(axis=-1) == 1,
        np.all(~used | (draws_of(idata, "shapes").values == 1), axis=-1),
    )
    shares = [
        np.mean((single == one) & (memoryless == flat)) for one in (True, False) for flat in (True, False)
    ]
    return pd.Series(shares, ["exponential", "erlang", "hyperexponential", "mixture"], name="probability")


def _from_fit(idata: xr.DataTree, record: dict[str, Any], servers: Any) -> QueueMetrics:
    return gi_m_c(
        **{name: draws_of(idata, name) for name in ("weights", "means", "shapes", "service_rate")},
        servers=servers,
    )


BUILDERS["gi_m_c"] = _from_fit
