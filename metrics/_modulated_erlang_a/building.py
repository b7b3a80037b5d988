"""Making the modulated Erlang-A queue's metrics, from given parameters or from a fit."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.sparse.csgraph import connected_components

from ..arguments import Parameter, check_capacity, check_servers, flatten, require
from ..fits import BUILDERS, draws_of
from ..provenance import provenance_of
from .queue import ModulatedMetrics
from .rates import TRICKLE, Rates

_RATES = ("arrival_rate", "service_rate", "abandon_rate")
_ROUNDING = 1e-6  # that a row of the generator may miss 0 by, as a share of its rate


def modulated_erlang_a(
    *,
    arrival_rate: Parameter,
    service_rate: Parameter,
    abandon_rate: Parameter,
    generator: Parameter,
    servers: float,
    capacity: int | None = None,
) -> ModulatedMetrics:
    """Return the metrics of an Erlang-A queue whose rates follow a Markov process.

    Parameters
    ----------
    arrival_rate, service_rate, abandon_rate : array-like
        With regimes on the last axis, after any dimensions of draws. The last two are for each customer.
    generator : array-like
        The rates of switching between regimes, on the last two axes. Each row sums to 0.
    servers : int or np.inf
    capacity : int, optional
        The most customers that the system holds, in service and waiting.

    Returns
    -------
    ModulatedMetrics
        A ``QueueMetrics`` that also has ``in_regime``, ``regime_prob``, ``joint_pmf``, ``mean_sojourn``,
        ``transient_pmf`` and ``transient_mean``.

    Examples
    --------
    >>> queue = modulated_erlang_a(arrival_rate=[0.9, 2.1], service_rate=[0.33, 0.36], servers=5,
    ...                            abandon_rate=[0.1, 0.25], generator=[[-0.02, 0.02], [0.05, -0.05]])
    >>> round(float(queue.prob_abandon), 4), round(float(queue.in_regime(1).prob_abandon), 4)
    (0.1041, 0.1915)
    """
    template, (*given, matrix) = flatten(
        arrival_rate=(arrival_rate, 1),
        service_rate=(service_rate, 1),
        abandon_rate=(abandon_rate, 1),
        generator=(generator, 2),
    )
    return _checked(template, given, matrix, servers, capacity)


def _checked(
    template: xr.DataArray, given: list[np.ndarray], matrix: np.ndarray, servers: float, capacity: int | None
) -> ModulatedMetrics:
    """Make the metrics of the three ``given`` rates, each (draws, K), and a generator (draws, K, K)."""
    servers = np.inf if isinstance(servers, float) and servers == np.inf else check_servers(servers)
    draws, rows, size = matrix.shape
    by_regime = []
    for name, values in zip(_RATES, given):
        if values.shape[-1] not in (1, size) or rows != size:
            raise ValueError(
                f"{name} has {values.shape[-1]} regimes, but generator has shape {(rows, size)}."
            )
        values = np.array(np.broadcast_to(values.T, (size, draws)), float, order="C")
        require(values >= 0, values, name, "0 or more")
        if name != "abandon_rate":
            require(values.any(axis=0), values.max(axis=0), name, "positive in some regime")
        by_regime.append(values)
    arrival, service, abandon = by_regime
    rates = Rates(arrival, service, abandon, _jumps(np.ascontiguousarray(np.moveaxis(matrix, 0, -1))))
    return ModulatedMetrics(template, servers, check_capacity(capacity), rates)


def _jumps(generator: np.ndarray) -> np.ndarray:
    """Check a generator of shape (K, K, draws), and return it with 0 on its diagonal."""
    others = ~np.eye(len(generator), dtype=bool)
    jumps = generator * others[:, :, None]
    require(jumps >= 0, jumps, "generator", "0 or more off its diagonal")
    sums = generator.sum(axis=1)
    require(np.abs(sums) <= _ROUNDING * jumps.sum(axis=1), sums, "The sum of a row of generator", "0")
    has_gaps = ~jumps[others].all(axis=0)
    for links in np.unique(np.moveaxis(jumps[..., has_gaps] > 0, -1, 0), axis=0):
        groups, _ = connected_components(links, connection="strong")
        if groups > 1:
            raise ValueError(
                "generator must let every regime reach every other, or there is no single steady state."
            )
    return jumps


def _from_fit(
    idata: xr.DataTree, record: Mapping[str, object], servers: float, capacity: int | None = None
) -> ModulatedMetrics:
    # A fit's draws are already aligned, and staffing comes here for each size, so this skips ``flatten``.
    arrival = draws_of(idata, "arrival_rate")
    size = arrival.shape[-1]
    rates = {name: draws_of(idata, name).values.reshape(-1, size) for name in (*_RATES, "switch_rate")}
    transition = draws_of(idata, "transition").values.reshape(-1, size, size)
    # A vague prior lets a rate underflow to 0, which would cut a regime off.
    jumps = np.maximum(rates.pop("switch_rate")[..., None] * transition, TRICKLE) * (1 - np.eye(size))
    generator = jumps - jumps.sum(axis=-1, keepdims=True) * np.eye(size)
    provenance = provenance_of(idata)
    if provenance.exchangeable and not provenance.ordered:  # as plain pm.sample leaves them
        order = np.argsort(rates["arrival_rate"], axis=-1)
        rates = {name: np.take_along_axis(values, order, axis=-1) for name, values in rates.items()}
        generator = np.take_along_axis(generator, order[:, :, None], axis=-2)
        generator = np.take_along_axis(generator, order[:, None, :], axis=-1)
    template = arrival.isel({arrival.dims[-1]: 0}, drop=True)
    return _checked(template, list(rates.values()), generator, servers, capacity)


BUILDERS["modulated_erlang_a"] = _from_fit
