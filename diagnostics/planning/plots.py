"""Pictures of forecasts and plans, with a panel for each open day."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from ...data import grid
from ...data.units import as_timedelta
from ...metrics.planning.inputs import seconds_between
from ..drawing import BAND, canvas
from .tables import is_open

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DAYS_ACROSS = 7
_MOST_DAYS = 42
_FAN = (0.95, 0.8, 0.5)


def fan_chart(forecast: xr.DataArray) -> "Figure":
    """Draw the median of a forecast of arrivals, and its central 50%, 80% and 95%."""
    times = pd.DatetimeIndex(forecast.get_index("time"))
    draws = forecast.transpose(..., "time").to_numpy().reshape(-1, len(times))
    seconds = np.median(seconds_between(times[:-1], times[1:])) if len(times) > 1 else 3600
    length = as_timedelta(float(seconds), "interval", "s")
    panels = _Panels(times, draws.any(axis=0), [f"arrivals in {grid.words(length)}"])
    for rows, edges, (ax,) in panels:
        for share in _FAN:
            lower, upper = np.quantile(draws[:, rows], [0.5 - share / 2, 0.5 + share / 2], axis=0)
            # Each band is opaque, so that the legend shows the shade that is drawn.
            shade = 1 - (1 - np.array([0.12, 0.47, 0.71])) * (1.15 - share)
            ax.stairs(upper, edges, baseline=lower, fill=True, color=shade, label=f"{share:.0%}")
        ax.stairs(np.median(draws[:, rows], axis=0), edges, baseline=None, color="navy", label="median")
    return panels.finished()


def plot_plan(table: pd.DataFrame) -> "Figure":
    """Draw the servers and the service level through each day.

    Parameters
    ----------
    table : DataFrame
        From ``metrics.plan`` or ``metrics.evaluate``; or the ``plans`` of a back-test, whose outcomes are
        drawn as dots. Without a service level, it shows the share who abandon.

    Returns
    -------
    Figure

    Examples
    --------
    >>> from queuezoo import metrics
    >>> len(plot_plan(metrics.plan(timetable, "2025-03-31", every="1h", service_level=0.8, within=20)).axes)
    2
    """
    if not isinstance(table, pd.DataFrame) or not {"arrivals", "servers", "utilization"} <= set(
        table.columns
    ):
        raise TypeError(
            "plot_plan takes a table from metrics.plan or metrics.evaluate, with all its columns."
        )
    has_level = "service_level" in table
    name, label = ("service_level", "service level") if has_level else ("prob_abandon", "share who abandon")
    target = table.attrs.get("service_level" if has_level else "max_abandon")
    panels = _Panels(pd.DatetimeIndex(table.index), is_open(table), ["servers", label])
    for rows, edges, (above, below) in panels:
        day = table.iloc[rows]
        above.stairs(day["utilization"] * day["servers"], edges, fill=True, color="0.82", label="busy")
        above.stairs(day["servers"], edges, color="black", label="on duty")
        if "scheduled" in day:
            above.stairs(day["scheduled"], edges, color="C1", label="scheduled")
        shares = day.astype(float).where(day["arrivals"] > 0)
        if has_level:
            lower, upper = shares["service_level_lower"], shares["service_level_upper"]
            below.stairs(upper, edges, baseline=lower.to_numpy(), fill=True, alpha=0.25, label=BAND)
        below.stairs(shares[name], edges, baseline=None, color="C0", label="expected")
        if target is not None:
            below.axhline(target, color="C3", linestyle="--", linewidth=1, label="target")
        if f"{name}_observed" in day:
            middles = (edges[:-1] + edges[1:]) / 2
            below.plot(
                middles, day[f"{name}_observed"], "o", color="C1", markersize=2.5, label="what happened"
            )
    return panels.finished()


class _Panels:
    """A column for each open day, and a row for each quantity. After seven days, the rows start again."""

    def __init__(self, times: pd.DatetimeIndex, shown: np.ndarray, labels: list[str]) -> None:
        self._times = times
        self._shown = shown
        self._labels = labels
        self._dates = grid.midnight(times)
        self._days = np.unique(self._dates[shown])
        if not 0 < len(self._days) <= _MOST_DAYS:
            raise ValueError(
                f"There are {len(self._days)} open days, and a plot takes from 1 to {_MOST_DAYS}."
            )
        self._across = min(len(self._days), _DAYS_ACROSS)
        rows = len(labels) * -(-len(self._days) // self._across)
        self._figure, self._axes = canvas(rows, self._across, height=1.1 + 1.6 * rows, squeeze=False)

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray, list["Axes"]]]:
        """Yield each day's rows from opening to closing, their edges in hours, and its axes."""
        hours = grid.since_midnight(self._times) / 3600
        usual = np.median(np.diff(hours) % 24) if len(hours) > 1 else 1.0
        for number, date in enumerate(self._days):
            first, last = np.flatnonzero(self._shown & (self._dates == date))[[0, -1]]
            rows = np.arange(first, last + 1)
            block, column = divmod(number, self._across)
            axes = list(self._axes[block * len(self._labels) :, column][: len(self._labels)])
            axes[0].set_title(f"{pd.Timestamp(date):%a %d %b}", fontsize="medium")
            yield rows, np.append(hours[rows], min(hours[last] + (usual or 24), 24)), axes

    def finished(self) -> "Figure":
        """Put the panels on common scales, and label them."""
        used = [ax for ax in self._axes.flat if ax.has_data()]
        opens = min(ax.dataLim.x0 for ax in used)
        closes = max(ax.dataLim.x1 for ax in used)
        for row, axes in enumerate(self._axes):
            alike = self._axes[row % len(self._labels) :: len(self._labels)]
            top = max(ax.dataLim.y1 for ax in alike.flat if ax.has_data())
            axes[0].set_ylabel(self._labels[row % len(self._labels)])
            for column, ax in enumerate(axes):
                ax.set(xlim=(opens, closes), ylim=(0, 1.04 * top or 1), visible=ax.has_data())
                ax.locator_params(axis="x", nbins=max(16 // self._across, 3), steps=[1, 2, 3, 4, 6, 10])
                ax.tick_params(labelleft=column == 0, labelsize="small")
        handles = {label: handle for ax in used for handle, label in zip(*ax.get_legend_handles_labels())}
        self._figure.legend(
            handles.values(), handles, loc="outside upper center", ncols=len(handles), frameon=False
        )
        self._figure.supxlabel("hour of the day", fontsize="medium")
        return self._figure
