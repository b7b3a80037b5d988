"""Arrivals counted in intervals, as in a call centre's half-hourly report."""

import copy
from typing import Self, cast

import numpy as np
import pandas as pd

from . import display, grid
from .clock import Clock, Moment, timestamp, windows_between, zone_name
from .durations import as_numbers, refuse_where
from .units import SECONDS, Length, as_timedelta, unit_name

_COLUMNS = ("arrivals", "coverage", "handle_time", "abandoned", "agents")
_DAY_ZERO = timestamp(0)  # where counts that have no dates are put on the calendar


class IntervalCounts:
    """The number of arrivals in each interval. An interval that is closed or unknown has no row.

    ``data.read_counts`` and ``QueueLog.counts`` make these.

    Parameters
    ----------
    table : DataFrame or Series
        Indexed by each interval's start: datetimes, or timedeltas if there are no dates. A Series is the
        arrivals. A DataFrame has the columns that ``to_frame`` lists, of which only ``arrivals`` is needed.
        Rows with NaN arrivals are unknown, and are left out.
    interval : str, timedelta or float, optional
        The length of an interval. The default is the shortest step between starts.
    time_unit : str
        The unit of ``handle_time``, and of results.

    Attributes
    ----------
    interval : Timedelta
    time_unit : str
    complete_until : Timestamp or None
        Where ``between`` cut these from a longer record. Days with no rows just before it had no arrivals.
    dropped : DataFrame
        The ``row`` and the ``reason`` for each row that was left out, and its ``file`` if there were several.
    notes : tuple of str
        What the reader inferred.

    Examples
    --------
    >>> starts = pd.date_range("2024-05-06 09:00", periods=4, freq="30min")
    >>> counts = IntervalCounts(pd.Series([40, 55, 61, 70], starts))
    >>> counts.resample("1h").to_frame()["arrivals"].tolist()
    [95, 131]
    """

    def __init__(
        self, table: pd.DataFrame | pd.Series, interval: Length | None = None, *, time_unit: str = "s"
    ) -> None:
        self.time_unit = unit_name(time_unit)
        self.dropped = display.nothing_dropped()
        self.notes: tuple[str, ...] = ()
        self.complete_until: pd.Timestamp | None = None
        self._frame = _checked(table, self.time_unit)
        self._dated = isinstance(self._frame.index, pd.DatetimeIndex)
        if not self._dated:
            self._frame.index = _DAY_ZERO + self._frame.index
        self.interval = _checked_interval(self._starts, interval, self.time_unit)

    def __len__(self) -> int:
        return len(self._frame)

    @property
    def dated(self) -> bool:
        """Whether the intervals can be placed on the calendar."""
        return self._dated

    @property
    def timezone(self) -> str | None:
        """The name of the time zone; None if the times name none."""
        return zone_name(self._starts.tz)

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each interval that was watched.

        Returns
        -------
        DataFrame
            Indexed by ``time``, the start of the interval. ``arrivals`` is the count, and ``coverage`` the
            share of the interval that it covers, which is 1 unless the interval was cut short. Where they
            are known, ``handle_time`` is the mean service in ``time_unit``, ``abandoned`` the number who
            gave up and ``agents`` the number on duty; NaN in these is unknown.

        Examples
        --------
        >>> starts = pd.date_range("2024-05-06 09:00", periods=2, freq="30min")
        >>> IntervalCounts(pd.Series([40, 55], starts)).to_frame()["arrivals"].tolist()
        [40, 55]
        """
        index = self._starts if self._dated else self._starts - _DAY_ZERO
        return self._frame.set_axis(index.rename("time"), axis=0).copy()

    def between(self, a: Moment | None = None, b: Moment | None = None) -> Self:
        """Return the intervals that start from ``a`` up to, but not at, ``b``.

        Parameters
        ----------
        a, b : str or datetime, optional
            Dates with times, or None for an open end. Two times of day, such as ``"10:00"`` and
            ``"12:00"``, pick those hours on every day. Numbers and timedeltas count from the first midnight.

        Returns
        -------
        IntervalCounts

        Examples
        --------
        >>> starts = pd.date_range("2024-05-06 09:00", periods=4, freq="30min")
        >>> len(IntervalCounts(pd.Series([40, 55, 61, 70], starts)).between("09:30", "10:30"))
        2
        """
        clock = self._clock()
        unit = SECONDS[self.time_unit]
        starts = clock.since_origin(self._starts) / unit
        limits = np.ravel(windows_between(a, b, clock, unit, starts[-1]))
        inside = np.searchsorted(limits, starts, side="right") % 2 == 1
        if not inside.any():
            raise ValueError(f"No interval starts between {a!r} and {b!r}. They run from {self._span()}.")
        part = self._with(self._frame.loc[inside], self.interval)
        part.complete_until = clock.complete_until(limits[-1] * unit, starts[-1] * unit, self.complete_until)
        return part

    def resample(self, interval: Length) -> Self:
        """Sum the counts to a longer interval.

        A longer interval that lacks some of its parts has a ``coverage`` below 1, unless those parts are
        missing on most such days, and so are closed hours.

        Parameters
        ----------
        interval : str, timedelta or float
            A multiple of the present interval.

        Returns
        -------
        IntervalCounts
            ``handle_time`` is averaged over the customers served, and ``agents`` over time.

        Examples
        --------
        >>> starts = pd.date_range("2024-05-06 09:00", periods=3, freq="30min")
        >>> IntervalCounts(pd.Series([40, 55, 61], starts)).resample("1h").to_frame()["coverage"].tolist()
        [1.0, 0.5]
        """
        longer = as_timedelta(interval, "interval", self.time_unit)
        if longer == self.interval:
            return self._with(self._frame, longer)
        if longer % self.interval:
            raise ValueError(
                f"interval={interval!r} is not a multiple of the counts' own, {grid.words(self.interval)}. "
                "Counts can be summed, but not split."
            )
        grid.require_daily_pattern(longer)
        phase = float(grid.since_midnight(self._starts)[0] % self.interval.total_seconds())
        edges = grid.edges_around(self._starts, longer, phase)
        summed = combine(self._frame, edges.searchsorted(self._starts, side="right") - 1, agents="mean")
        parts = grid.edges_around(edges, self.interval, phase)
        open_parts = parts[parts.isin(self._starts) | _usually_open(parts, self._starts)]
        summed["coverage"] /= pd.Series(edges.searchsorted(open_parts, side="right") - 1).value_counts()
        return self._with(summed.set_axis(edges[summed.index], axis=0), longer)

    def __repr__(self) -> str:
        return display.as_text("IntervalCounts", self._describe())

    def _repr_html_(self) -> str:
        return display.as_html("IntervalCounts", self._describe())

    def _describe(self) -> list[tuple[str, str]]:
        frame = self._frame
        arrivals = f"{frame['arrivals'].sum():,}"
        if "abandoned" in frame:
            arrivals += f", {frame['abandoned'].sum():,.0f} abandoned"
        intervals = f"{len(self):,} of {grid.words(self.interval)}, starting from {self._span()}"
        if partial := np.count_nonzero(frame["coverage"] < 1):
            intervals += f"; {partial:,} cut short"
        span = np.ptp(self._clock().since_origin(self._starts))
        if absent := round(span / self.interval.total_seconds()) + 1 - len(self):
            intervals += f"; {absent:,} more are closed or unknown"
        lines = [("arrivals", arrivals), ("intervals", intervals)]
        if "handle_time" in frame and np.any(frame["handle_time"].notna()):
            mean = combine(frame, np.zeros(len(frame), int), agents="mean")["handle_time"].iloc[0]
            rate = frame["arrivals"].sum() / (frame["coverage"].sum() * self.interval.total_seconds())
            load = rate * mean * SECONDS[self.time_unit]
            lines.append(("handle time", f"mean {mean:.4g} {self.time_unit}, a load of {load:.3g} servers"))
        return [
            *lines,
            ("columns", ", ".join(frame.columns)),
            ("time unit", self.time_unit),
            ("dropped", display.describe_dropped(self.dropped)),
            *(("note", note) for note in self.notes),
        ]

    @property
    def _starts(self) -> pd.DatetimeIndex:
        return cast(pd.DatetimeIndex, self._frame.index)

    def _clock(self) -> Clock:
        if not self._dated:
            return Clock(_DAY_ZERO, undated="these counts have no dates")
        first_day = timestamp(grid.midnight(self._starts)[0])
        return Clock(
            timestamp(first_day.tz_localize(self._starts.tz, ambiguous=True, nonexistent="shift_forward"))
        )

    def _span(self) -> str:
        clock = self._clock()
        return " to ".join(map(clock.label, clock.since_origin(self._starts)[[0, -1]]))

    def _with(self, frame: pd.DataFrame, interval: pd.Timedelta) -> Self:
        other = copy.copy(self)
        other._frame = frame
        other.interval = interval
        return other


def combine(frame: pd.DataFrame, groups: np.ndarray, agents: str) -> pd.DataFrame:
    """Sum the rows of each group. ``agents`` is "sum" for queues side by side, "mean" for one over time."""
    grouped = frame.groupby(groups)
    summed = pd.DataFrame(grouped[[name for name in ("arrivals", "coverage") if name in frame]].sum())
    if "handle_time" in frame:
        served = frame["arrivals"] - (frame["abandoned"].fillna(0) if "abandoned" in frame else 0)
        weight = served.clip(lower=0).where(frame["handle_time"].notna(), 0)
        work = (weight * frame["handle_time"]).groupby(groups).sum()
        weighted = pd.Series(work).div(weight.groupby(groups).sum())
        summed["handle_time"] = weighted.fillna(grouped["handle_time"].mean())  # if nobody was served
    if "abandoned" in frame:
        summed["abandoned"] = grouped["abandoned"].sum(skipna=False)
    if "agents" in frame:
        summed["agents"] = grouped["agents"].agg(agents, skipna=False)
    return summed


def _usually_open(parts: pd.DatetimeIndex, starts: pd.DatetimeIndex) -> np.ndarray:
    """Say whether each of ``parts`` is at a time that has a count on most days like its own.

    Days are alike if they share a weekday, given two such days, and otherwise all are. One day alone says
    nothing of closed hours.
    """
    seen = pd.DataFrame({"day": grid.midnight(starts), "time": grid.since_midnight(starts)})
    seen["weekday"] = seen["day"].dt.day_of_week
    days = len(np.unique(seen["day"]))
    if days < 2:
        return np.ones(len(parts), bool)
    time = grid.since_midnight(parts)
    weekday = pd.Series(grid.midnight(parts)).dt.day_of_week.to_numpy()
    share = (seen.groupby("time").size() / days).reindex(time, fill_value=0).to_numpy()
    days_alike = seen.groupby("weekday")["day"].nunique().reindex(weekday, fill_value=0).to_numpy()
    counted = seen.groupby(["weekday", "time"]).size()
    counted = counted.reindex(pd.MultiIndex.from_arrays([weekday, time]), fill_value=0).to_numpy()
    never_that_weekday = (days_alike == 0) & (np.ptp(seen["day"].to_numpy()) >= np.timedelta64(7, "D"))
    return np.where(days_alike >= 2, 2 * counted >= days_alike, (share >= 0.5) & ~never_that_weekday)


def _checked(table: pd.DataFrame | pd.Series, time_unit: str) -> pd.DataFrame:
    if isinstance(table, pd.Series):
        table = table.to_frame("arrivals")
    if not isinstance(table, pd.DataFrame) or not isinstance(
        table.index, pd.DatetimeIndex | pd.TimedeltaIndex
    ):
        raise TypeError(
            "IntervalCounts takes a DataFrame or Series indexed by time. For others, use data.read_counts."
        )
    if "arrivals" not in table or not set(table.columns) <= set(_COLUMNS):
        raise ValueError(
            f"The columns are {list(table.columns)}. IntervalCounts needs 'arrivals', and also takes "
            f"{list(_COLUMNS[1:])}. Rename them, or use data.read_counts."
        )
    if table.index.hasnans or table.index.has_duplicates:
        raise ValueError("Each interval needs its own start. To sum repeated rows, use data.read_counts.")
    columns = {"coverage": np.ones(len(table))}
    for name in table.columns:
        values = columns[name] = as_numbers(table[name], name, time_unit)
        refuse_where((values < 0) | np.isinf(values), values, name, "it must be finite, and 0 or more")
    arrivals, coverage = columns["arrivals"], columns["coverage"]
    known = ~np.isnan(arrivals)
    refuse_where(known & (arrivals % 1 != 0), arrivals, "arrivals", "a count is a whole number")
    refuse_where(known & ~((coverage > 0) & (coverage <= 1)), coverage, "coverage", "it must be in (0, 1]")
    if not known.any():
        raise ValueError("There is no interval with a count. Give at least one.")
    frame = pd.DataFrame({name: columns[name] for name in _COLUMNS if name in columns}, index=table.index)
    return frame.loc[known].astype({"arrivals": int}).sort_index()


def _checked_interval(starts: pd.DatetimeIndex, interval: Length | None, time_unit: str) -> pd.Timedelta:
    """Return the interval, on whose grid all ``starts`` must lie."""
    elapsed = starts[1:] - starts[:-1]
    on_the_wall = grid.wall(starts)[1:] - grid.wall(starts)[:-1]
    if interval is None:
        if len(starts) < 2:
            raise ValueError("One interval does not show its own length. Give it, as in interval='30min'.")
        # A change of the clock shortens one of the two measures of a step, never both.
        interval = cast(pd.Timedelta, pd.Timedelta(np.maximum(elapsed, on_the_wall).min()))
    length = as_timedelta(interval, "interval", time_unit)
    zero = pd.Timedelta(0)
    uneven = (elapsed % length != zero) & (on_the_wall % length != zero) & (elapsed == on_the_wall)
    uneven &= ~np.append(False, elapsed != on_the_wall)[:-1]  # a start that the clocks skipped comes late
    if uneven.any():
        first = int(np.argmax(uneven))
        raise ValueError(
            f"The intervals that start at {starts[first]} and {starts[first + 1]} are not a multiple of "
            f"{grid.words(length)} apart. Every interval must have the same length."
        )
    return length
