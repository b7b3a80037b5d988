"""How many servers to staff, and how much room to give the queue: by cost, by service level, or both."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .arguments import MAX_SERVERS, Time, check_capacity, check_servers, check_share, one_time
from .averaging import Fits, Weights, is_several, metrics_of
from .base import QueueMetrics
from .costs import Costs, as_costs
from .fits import record_of
from .targets import Targets
from .workforce import check_workforce, to_schedule


def staffing(
    idata: xr.DataTree | Fits | Callable[..., QueueMetrics],
    servers: Iterable[int] | int | None = None,
    *,
    service_level: float | None = None,
    within: Time | None = None,
    max_abandon: float | None = None,
    max_blocked: float | None = None,
    max_occupancy: float | None = None,
    probability: float | None = None,
    costs: Costs | Mapping[str, Any] | None = None,
    shrinkage: float | None = None,
    capacity: Iterable[int] | int | None = None,
    weights: Weights | None = None,
    min_prob_stable: float = 0.95,
    ci_prob: float = 0.9,
    **options: Any,
) -> pd.DataFrame:
    """Tabulate each number of servers in the steady state, and mark the best.

    The best is the cheapest that meets every target or, without ``costs``, the fewest servers and then the
    least room. If none does, no row is best and a warning says so. An unstable draw has a service level of
    0; other columns are given stability. The probabilities are about the long run at the fitted rates. For
    the chance that a given hour of a given day meets a target, use ``plan``.

    Parameters
    ----------
    idata : DataTree, mapping of DataTree, or function
        A fit; fits by name, to average over with ``weights``; or a function from servers to
        ``QueueMetrics``, which is also given ``capacity`` if that is.
    servers : iterable of int, optional
        The numbers on duty to compare. The default runs from the offered load to well above it.
    service_level : float, optional
        The share of arrivals who must start service within the time ``within``.
    within : float or timedelta, optional
    max_abandon, max_blocked : float, optional
        The largest shares who may give up, and who may find the system full.
    max_occupancy : float, optional
        The largest expected share of time that a server may be busy.
    probability : float, optional
        Meet the targets on service, abandonment and blocking with this posterior probability. The default
        meets them in expectation.
    costs : Costs or mapping, optional
    shrinkage : float, optional
        The share of paid time spent off duty. It adds the column ``scheduled``.
    capacity : int or iterable of int, optional
        The most customers that the system holds, in service and waiting. Give several to choose among them.
    weights : mapping, Series or DataFrame, optional
        Each fit's weight, or the table of ``diagnostics.compare``.
    min_prob_stable : float
        A number less likely than this to be stable is never best. Its cost leaves out the unstable draws, and
        so looks lower than it is.
    ci_prob : float
        The probability of the ``_lower`` to ``_upper`` intervals.
    **options
        For ``from_posterior``.

    Returns
    -------
    DataFrame
        A row for each number of ``servers`` on duty, and for each ``capacity`` if several were given, with
        the metrics, ``prob_meets``, ``feasible`` and ``best``. ``attrs["best"]`` is the best number of
        servers, and ``attrs["best_capacity"]`` its capacity.

    Examples
    --------
    >>> table = staffing(idata, range(5, 15), service_level=0.8, within=20)
    >>> table.index.name, int(table["best"].sum())
    ('servers', 1)
    """
    check_share(ci_prob, "ci_prob")
    check_workforce(shrinkage, max_occupancy)
    queue_with = _queue_maker(idata, weights, options)
    rooms = [None] if capacity is None else _distinct(capacity, "capacity", check_capacity)
    single_server = _has_one_server(idata)
    if servers is not None:
        sizes = _distinct(servers, "servers", check_servers)
    else:
        sizes = [1] if single_server else _default_sizes(queue_with(1, rooms[-1]), max_occupancy)
    # One capacity is the model's to judge. Among several, those with fewer places than servers are no choice.
    choices = [(size, room) for size in sizes for room in rooms if not room or room >= size]
    if servers is not None and len(rooms) == 1:
        choices = [(size, rooms[0]) for size in sizes]
    if not choices:
        raise ValueError(f"capacity={capacity!r} counts those in service, so it must be at least {sizes[0]}.")

    first = queue_with(*choices[0])
    targets = Targets(
        service_level=service_level,
        within=None if within is None else one_time(within, "within", first.time_unit),
        max_abandon=max_abandon,
        max_blocked=max_blocked,
        max_occupancy=max_occupancy,
        probability=probability,
        min_prob_stable=min_prob_stable,
        costs=as_costs(costs),
    )
    targets.require_answerable(first)
    rows = [targets.judge(first, ci_prob)]
    rows += [targets.judge(queue_with(*choice), ci_prob) for choice in choices[1:]]

    index = pd.MultiIndex.from_tuples(choices, names=["servers", "capacity"])
    on_duty = pd.Index([size for size, _ in choices], name="servers")
    table = pd.DataFrame(rows, index=index if len(rooms) > 1 else on_duty)
    if within is not None and not table["service_level_mc_error"].to_numpy().any():
        del table["service_level_mc_error"]
    if shrinkage is not None:
        table.insert(0, "scheduled", to_schedule(on_duty, shrinkage))
    best = _best_row(table)
    table["best"] = np.arange(len(table)) == best
    best_size, best_room = (None, None) if best is None else choices[best]
    table.attrs = {
        "best": best_size,
        "best_capacity": best_room,
        "goal": targets.in_words(first.time_unit or "time units"),
        "time_unit": first.time_unit,
        "within": targets.within,
        "service_level": service_level,
        "ci_prob": ci_prob,
    }
    if is_several(idata):
        for note in first.notes:
            warnings.warn(note, stacklevel=2)
    _warn_of_edges(list(dict.fromkeys(on_duty)), best_size, "cost" in table, single_server)
    return table


def _queue_maker(
    idata: Any, weights: Weights | None, options: dict[str, Any]
) -> Callable[[int, int | None], QueueMetrics]:
    make: Callable[..., Any] = partial(metrics_of, idata, weights, **options)
    if callable(idata):
        if unused := [*options, *(["weights"] if weights is not None else [])]:
            raise TypeError(
                f"staffing has no option {unused[0]}= for a function. Set it in there, or give a fit."
            )
        make = idata
    return lambda size, room: make(size) if room is None else make(size, capacity=room)


def _has_one_server(idata: Any) -> bool:
    if callable(idata):
        return False
    fits = idata.values() if is_several(idata) else [idata]
    return all(record_of(fit).get("single_server") for fit in fits)


def _distinct(given: Any, name: str, check: Callable[[object], Any]) -> list[Any]:
    values = [given] if np.isscalar(given) else list(given)
    if not values:
        raise ValueError(f"{name}={given!r} is empty. Give the numbers to compare, such as range(5, 15).")
    return sorted({check(value) for value in values})


def _default_sizes(queue: QueueMetrics, max_occupancy: float | None) -> list[int]:
    """From the offered load to three standard deviations, and three servers, above its peak."""
    load = np.median(queue.offered_load)
    peak = np.quantile(queue.peak_load, 0.75)
    most = max(peak + 3 * np.sqrt(peak), peak / (max_occupancy or 1)) + 3
    return list(range(int(np.clip(load, 1, MAX_SERVERS)), int(min(most, MAX_SERVERS)) + 1))


def _best_row(table: pd.DataFrame) -> int | None:
    allowed = np.flatnonzero(table["feasible"])
    if len(allowed) == 0:
        return None
    return int(allowed[np.argmin(table["cost"].to_numpy()[allowed]) if "cost" in table else 0])


def _warn_of_edges(sizes: list[int], best: int | None, by_cost: bool, single_server: bool) -> None:
    if single_server:
        advice = "This model has one server; for more, fit gi_m_c or gi_g_c to a log with arrivals."
    elif sizes[-1] == MAX_SERVERS:
        advice = (
            f"{MAX_SERVERS} is the most that can be solved for: check the time units, or split the queue."
        )
    else:
        advice = "Try more servers."
    if best is None:
        problem = f"None of the sizes {sizes[0]} to {sizes[-1]} is stable enough and meets the targets."
        warnings.warn(f"{problem} {advice}", stacklevel=3)
    elif by_cost and best == sizes[-1] and len(sizes) > 1:
        warnings.warn(f"The cost is still falling at {best} servers. {advice}", stacklevel=3)
