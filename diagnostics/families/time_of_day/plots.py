"""Plots of a ``time_of_day`` fit. Each returns its Matplotlib figure."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ....data import grid
from ....data.time_of_day.history import WEEKDAYS, Kind
from ....metrics._time_of_day.fitted import Fitted
from ....metrics._time_of_day.forecasting import forecast
from ....metrics._time_of_day.horizon import Start
from ...drawing import canvas, thinned, unit_label
from ...planning.plots import fan_chart
from .odd_days import WORDS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKS = {Kind.EMPTY: ("x", "C3"), Kind.QUIET: ("v", "C2"), Kind.BUSY: ("^", "C1"), Kind.HOLIDAY: ("s", "C4")}


def plot_history(idata: xr.DataTree) -> "Figure":
    """Plot each day's arrivals, and mark the days that were wholly or partly odd.

    Parameters
    ----------
    idata : DataTree
        A fit of ``models.time_of_day``.

    Returns
    -------
    Figure

    Examples
    --------
    >>> plot_history(timetable).axes[0].get_ylabel()
    'Arrivals a day'
    """
    days = Fitted(idata).days
    dates, totals = days.history.dates, days.history.count.sum(axis=1)
    is_due = (days.kind != Kind.CLOSED).any(axis=1)
    figure, ax = canvas()
    ax.plot(dates[is_due], totals[is_due], ".-", color="0.55", linewidth=0.7, markersize=3)
    for kind, (marker, colour) in _MARKS.items():
        if (marked := (days.kind == kind).any(axis=1)).any():
            ax.plot(dates[marked], totals[marked], marker, color=colour, label=WORDS[kind])
    if ax.get_legend_handles_labels()[0]:
        figure.legend(title="Wholly or partly", frameon=False, loc="outside right upper")
    ax.set_ylabel("Arrivals a day")
    _date_axis(ax)
    return figure


def plot_profiles(idata: xr.DataTree) -> "Figure":
    """Plot each weekday's ordinary arrivals through the day, at the latest trend, and the mean service.

    Parameters
    ----------
    idata : DataTree
        A fit of ``models.time_of_day``.

    Returns
    -------
    Figure

    Examples
    --------
    >>> plot_profiles(timetable).axes[0].get_xlabel()
    'Hour of the day'
    """
    fit = Fitted(thinned(idata))
    days, has_services = fit.days, fit.record["mean_service"] is not None
    slots = days.history.slots
    edges = np.append(slots.hours, slots.hours[0] + 24)
    figure, axes = canvas(1, 1 + has_services, squeeze=False)

    def draw(ax: Any, values: np.ndarray, weekday: int, label: str = "") -> None:
        shown = np.where(days.hours[weekday], values, np.nan)
        ax.stairs(shown, edges, baseline=None, color=f"C{weekday}", label=label)

    for weekday in days.weekdays:
        rates = np.zeros(len(slots))
        rates[days.open_slots] = np.exp(fit.weekly(weekday) + fit.draws("trend")[:, -1:]).mean(axis=0)
        draw(axes[0, 0], rates, weekday, WEEKDAYS[weekday])
        if has_services:
            means = np.exp(fit.weekly_service(weekday) + fit.draws("service_trend")[:, -1:]).mean(axis=0)
            draw(axes[0, 1], means[days.service_slot], weekday)
    for ax, label in zip(axes[0], (_arrivals_label(fit), f"Mean service ({unit_label(idata)})")):
        ax.set(xlabel="Hour of the day", ylabel=label, ylim=(0, None))
    figure.legend(frameon=False, loc="outside right upper")
    return figure


def plot_forecast(idata: xr.DataTree, start: Start, days: int = 1, **options: Any) -> "Figure":
    """Plot a forecast of arrivals, with a panel for each open day.

    Parameters
    ----------
    idata : DataTree
        A fit of ``models.time_of_day``.
    start : str or date
    days : int
    **options
        For ``metrics.forecast``, such as ``seen``.

    Returns
    -------
    Figure

    Examples
    --------
    >>> plot_forecast(timetable, "2025-03-31", days=2).axes[0].get_ylabel()
    'arrivals in 30 min'
    """
    return fan_chart(forecast(thinned(idata), start, days, **options))


def _arrivals_label(fit: Fitted) -> str:
    return f"Arrivals in {grid.words(grid.length(fit.record['interval']))}"


def _date_axis(ax: Any) -> None:
    import matplotlib.dates

    ax.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
