"""Each hour's real service level, beside the one that a fit predicts for the same arrivals and servers."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from ...data import QueueLog
from ...data.grid import ONE_HOUR, edges_around
from ...data.units import SECONDS
from ...metrics.arguments import Time, one_time
from ..drawing import canvas
from ..families import Family, family_of
from ..families.predictor import SCENARIOS, Predictor, predictor_of
from .replay import real_waits, replay
from .roster import Roster, Servers, idle_limit, roster_for, usual_within, worked_out

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OTHER_RULES = (0.5, 2.0, 4.0)  # multiples of max_idle, to show how much depends on it
_SCENARIOS_FOR_RULES = range(0, SCENARIOS, 10)
_FEWEST_ARRIVALS = 10  # in an hour that counts towards the mean error
_BLOCKS = 12  # in place of hours, where the unit of time is not known


def hourly_service_level(
    idata: xr.DataTree,
    log: QueueLog,
    servers: Servers | None = None,
    *,
    within: Time | None = None,
    max_idle: Time | None = None,
    random_seed: int | np.random.Generator | None = 0,
) -> pd.DataFrame:
    """Set each hour's real service level beside the one that a fit predicts.

    The log's real arrivals are run against the servers on duty, 200 times, with services and patience drawn
    from the fit. So this checks the mechanics of the queue, and is no forecast of the arrivals.

    Parameters
    ----------
    idata : DataTree
    log : QueueLog
        The fitted log, or another. It needs arrival, start and end.
    servers : int or Series, optional
        The number on duty, or the number from each time onwards. The default is ``on_duty(log, max_idle)``.
    within : float or timedelta, optional
        The time of the service level. The default is 20 s for calls, and otherwise a tenth of a service.
    max_idle : float or timedelta, optional
        As for ``on_duty``.
    random_seed : int or Generator, optional

    Returns
    -------
    DataFrame
        For each hour with arrivals: ``arrivals``, the mean ``on_duty``, the ``real`` level, and the
        ``predicted`` one with its 90% interval from ``lower`` to ``upper``. Its ``attrs`` have the
        ``mean_error`` over hours with 10 arrivals or more, the ``real`` and ``predicted`` levels overall,
        ``by_rule``, the latter under other values of ``max_idle``, and a ``verdict`` in words.

    Examples
    --------
    >>> hourly_service_level(idata, log, servers=3).attrs["mean_error"] < 0.2
    True
    """
    roster = roster_for(log, servers, max_idle)
    real = real_waits(log)
    predictor = predictor_with_services(family_of(idata), log, np.random.default_rng(random_seed))
    if within is None:
        within = usual_within(log.service_times.mean(), log.time_unit)
    within = one_time(within, "within", log.time_unit)

    edges = _hour_edges(log)
    starts, hour, arrivals = np.unique(
        np.searchsorted(edges, log.arrival, side="right") - 1, return_inverse=True, return_counts=True
    )
    levels = [
        np.bincount(hour, replay(predictor, scenario, log, roster).in_time(within)) / arrivals
        for scenario in range(SCENARIOS)
    ]
    columns = {
        "arrivals": arrivals,
        "on_duty": roster.mean_between(edges[starts], edges[starts + 1]),
        "real": np.bincount(hour, real.in_time(within)) / arrivals,
        "predicted": np.mean(levels, axis=0),
        "lower": np.quantile(levels, 0.05, axis=0),
        "upper": np.quantile(levels, 0.95, axis=0),
    }
    times = log.to_timestamps(edges[starts]) if log.dated else pd.Index(edges[starts])
    table = pd.DataFrame(columns, index=times.rename("time"))

    counted = arrivals >= min(_FEWEST_ARRIVALS, arrivals.max())
    table.attrs = {
        "within": within,
        "time_unit": log.time_unit,
        "mean_error": float(np.abs(columns["predicted"] - columns["real"])[counted].mean()),
        "real": float(np.average(columns["real"], weights=arrivals)),
        "predicted": float(np.average(columns["predicted"], weights=arrivals)),
        "by_rule": {},
    }
    if servers is None:
        limit = table.attrs["max_idle"] = idle_limit(log, max_idle)
        for multiple in OTHER_RULES:
            other = worked_out(log, multiple * limit)
            table.attrs["by_rule"][multiple * limit] = _overall(predictor, log, other, within)
    table.attrs["verdict"] = _in_words(table)
    return table


def predictor_with_services(family: Family, log: QueueLog, rng: np.random.Generator) -> Predictor:
    """Return a fit's predictions of a log, or refuse if they cannot include waits."""
    predictor = predictor_of(family, log, rng)
    if not predictor.has_services:
        raise ValueError("This fit knows nothing of services, so it predicts no waits. Fit it to a log.")
    return predictor


def _overall(predictor: Predictor, log: QueueLog, roster: Roster, within: float) -> float:
    runs = (replay(predictor, scenario, log, roster) for scenario in _SCENARIOS_FOR_RULES)
    return float(np.mean([waits.in_time(within).mean() for waits in runs]))


def _hour_edges(log: QueueLog) -> np.ndarray:
    first, last = log.arrival[[0, -1]]
    if log.dated:
        return log.from_timestamps(edges_around(log.to_timestamps([first, last]), ONE_HOUR))
    hour = 3600 / SECONDS[log.time_unit] if log.time_unit else (last - first) / _BLOCKS or 1.0
    return hour * np.arange(first // hour, last // hour + 2)


def _in_words(table: pd.DataFrame) -> str:
    facts = table.attrs
    unit = facts["time_unit"] or "time units"
    words = (
        f"The share served within {facts['within']:.4g} {unit} was {facts['real']:.2f}; the model gives "
        f"{facts['predicted']:.2f}, and is out by {facts['mean_error']:.2f} in an average hour."
    )
    if facts["by_rule"]:
        others = ", ".join(f"{level:.2f} with {limit:.4g}" for limit, level in facts["by_rule"].items())
        words += (
            f" Servers count as on duty through pauses of up to {facts['max_idle']:.4g} {unit}. That rule "
            f"matters: the model gives {others} {unit}."
        )
    return words


def plot_service_level(table: pd.DataFrame) -> "Figure":
    """Plot the servers on duty, and each hour's predicted service level against the real one.

    Parameters
    ----------
    table : DataFrame
        From ``hourly_service_level``.

    Returns
    -------
    Figure

    Examples
    --------
    >>> plot_service_level(hourly_service_level(idata, log, servers=3)).axes[1].get_xlabel()
    'Predicted share within 6 s'
    """
    if not isinstance(table, pd.DataFrame) or "mean_error" not in table.attrs:
        raise TypeError("plot_service_level takes the table that hourly_service_level returns.")
    unit = table.attrs["time_unit"] or "time units"
    figure, (left, right) = canvas(1, 2, width_ratios=[3, 2])

    # A gap in the line wherever hours with no arrivals were left out.
    times = table.index.to_series()
    for _, stretch in table.groupby((times.diff() > 1.5 * times.diff().min()).cumsum()):
        left.plot(stretch.index, stretch["on_duty"], ".-", color="C0", linewidth=1, markersize=2)
    if isinstance(table.index, pd.DatetimeIndex):
        from matplotlib.dates import ConciseDateFormatter

        left.xaxis.set_major_formatter(ConciseDateFormatter(left.xaxis.get_major_locator(), table.index.tz))
    else:
        left.set(xlabel=f"Time ({unit})")
    left.set(ylabel="Servers on duty, mean of each hour", ylim=0)

    share = f"share within {table.attrs['within']:.4g} {unit}"
    areas = 40 * table["arrivals"] / table["arrivals"].max()
    right.plot([0, 1], [0, 1], color="0.6", linewidth=1)
    right.scatter(table["predicted"], table["real"], areas, alpha=0.5, linewidths=0)
    right.set(xlabel=f"Predicted {share}", ylabel=f"Real {share}", aspect="equal")
    right.set_title(f"Mean error {table.attrs['mean_error']:.2f}; area is arrivals", fontsize=10)
    return figure
