"""``read_counts``: a report with a row for each interval."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from .. import grid
from ..counts import IntervalCounts, combine
from ..units import Length, as_timedelta
from . import cells, report, summing, zones
from .faults import Faults
from .header import HeaderSearch
from .intervals import Starts, in_zone, infer_interval, read_starts
from .loading import load_table
from .messages import advice, warn
from .names import plain
from .sources import Source
from .table import Column, Table, Where
from .timeline import Options, read_times, require_one_of


def read_counts(
    source: Source,
    *,
    time: Column | None = None,
    date: Column | None = None,
    count: Column | Sequence[Column] | None = None,
    handle_time: Column | None = None,
    abandoned: Column | None = None,
    agents: Column | None = None,
    where: Where | None = None,
    interval: Length | None = None,
    ending: bool | None = None,
    missing: Literal["unknown", "zero"] = "unknown",
    sheet: str | int | None = None,
    header: bool | None = None,
    time_unit: str = "s",
    dayfirst: bool | None = None,
    days: Literal["one", "many"] | None = None,
    timezone: str | None = None,
    time_format: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    strict: bool = False,
) -> IntervalCounts:
    """Read a report with a row for each interval, or a table of days by intervals.

    Rows of totals are left out, and the rows of several queues are summed.

    Parameters
    ----------
    source : path, pattern, open file, DataFrame, or a list of these
        As for ``read_log``.
    time, date : str or int, optional
        The columns that place each row, by name or position from 0. A time is a date and time, a time of
        day, an hour, or a range such as ``09:00-09:30``. Dates alone are daily totals.
    count : str, int or list, optional
        The column of arrivals, or several to sum.
    handle_time, abandoned, agents : str or int, optional
        The columns of the mean length of service, the number who gave up and the number on duty.
    where : mapping, optional
        Keep only rows with these values, as in ``{"queue": "Sales"}``.
    interval : str, timedelta or float, optional
        The length of the file's intervals, if its times do not show it. To sum to a longer one, use
        ``resample`` on the result.
    ending : bool, optional
        Whether a row's time is the end of its interval. By default it is if its name says so, or if the
        hours run from 1 to 24.
    missing : {"unknown", "zero"}
        What an interval with no row or no count means. ``"zero"`` is for reports that leave out empty
        intervals: on each day that has a row, it fills the hours that the report ever covers.
    sheet, header, time_unit, dayfirst, days, timezone, time_format, decimal, encoding, strict
        As for ``read_log``. ``time_unit`` is the unit of the handle times.

    Returns
    -------
    IntervalCounts

    Examples
    --------
    >>> frame = pd.DataFrame({"Date": "2024-05-06", "Interval": ["09:00-09:30", "09:30-10:00", "Total"],
    ...                       "Offered": [40, 55, 95], "AHT": ["3:20", "3:30", "3:26"]})
    >>> read_counts(frame).to_frame()[["arrivals", "handle_time"]].to_numpy().tolist()
    [[40.0, 200.0], [55.0, 210.0]]
    """
    require_one_of("missing", missing, ("unknown", "zero"))
    options = Options(time_unit, decimal, dayfirst, days, timezone, time_format)
    summed = [] if count is None else [count] if isinstance(count, str | int) else [*count]
    given = dict(time=time, date=date, handle_time=handle_time, abandoned=abandoned, agents=agents)
    named = {role: name for role, name in given.items() if name is not None}
    table = load_table(source, HeaderSearch.of([*named.values(), *summed], where, header), sheet, encoding)
    table = report.with_whole_ranges(table)
    roles: dict[str, int] = {}
    if not summed and report.is_wide(table):
        table, roles = report.stacked(table)
    notes = [*table.notes]

    roles |= {role: table.position(name, f"{role}=") for role, name in named.items()}
    counted = [table.position(name, "count=") for name in summed] or [*filter(None, [roles.get("count")])]
    roles |= {"count" + "+" * at: index for at, index in enumerate(counted)}
    placing = report.find_time(table, roles)
    found, measures = report.find_measures(table, roles | placing, notes)
    counted = counted or found
    used = [*placing.values(), *counted, *measures.values()]
    table.require_everywhere([*placing.values(), *counted])

    wanted = table.selected(where)
    faults = Faults(table)
    report.leave_out_totals(table, placing, faults)
    faults.leave_out(~wanted, "not asked for")
    starts = read_starts(table, placing, options, faults)
    if "dayfirst" in starts.undated:  # a log can do without its date, but counts are indexed by it
        raise ValueError(f"{starts.undated[0].upper()}{starts.undated[1:]}.")
    values = _values(table, counted, measures, options, starts, faults, missing)
    labels = report.queue_labels(table, [i for i in range(len(table.names)) if i not in used])
    queue = summing.queues_of(labels, starts.stamps, ~faults.found)
    summing.leave_out_total_queues(queue, starts.stamps, values["arrivals"].to_numpy(), wanted, faults)
    columns = {**placing, "count": counted[0]}
    if faults.found.all():
        faults.report(wanted, columns, strict)
        raise ValueError("No row of the table is an interval with a count.")

    length = _length(starts, interval, options, ~faults.found)
    stamps = _placed(starts, length, ending, options, queue, values, faults, notes)
    summing.settle_repeats(queue, stamps, values, wanted & ~_skipped(starts.stamps, stamps, length), faults)
    dropped = faults.report(wanted, columns, strict)
    kept = ~faults.found
    notes += starts.notes + summing.told_of_queues(queue[kept], stamps[kept])
    codes, index = stamps[kept].factorize(sort=True)
    frame = combine(values.loc[kept], codes, agents="sum").set_axis(index, axis=0)
    frame = _with_missing(frame, length, missing, notes)
    if starts.undated:
        notes.append(f"times count from the first midnight, since {starts.undated}")
        frame.index = frame.index - frame.index[0].normalize()  # pyright: ignore[reportAttributeAccessIssue]
    counts = IntervalCounts(frame, length, time_unit=options.time_unit)
    counts.dropped = dropped
    counts.notes = tuple(notes)
    return counts


def _values(
    table: Table,
    counted: list[int],
    measures: dict[str, int],
    options: Options,
    starts: Starts,
    faults: Faults,
    missing: str,
) -> pd.DataFrame:
    """Read each row's numbers, and mark the rows that have no time or no count."""
    parts = [_whole_numbers(table[index], options.decimal) for index in counted]
    arrivals = np.sum([np.nan_to_num(part) if missing == "zero" else part for part, _ in parts], axis=0)
    placed = np.asarray(starts.stamps.notna())
    report.leave_out_sums(arrivals, placed, faults)
    faults.leave_out(~placed & np.isnan(arrivals), "a remark")
    faults.add(~placed, "no readable time")
    for index, (part, unreadable) in zip(counted, parts):
        if unreadable.any():
            faults.leave_out(cells.convert(table[index], plain) == "closed", "closed")
        faults.add(unreadable, "unreadable count", index)
        faults.add(part < 0, "negative count", index)
        faults.add(part % 1 > 0, "count is not a whole number", index)
    faults.leave_out(np.isnan(arrivals), "no count, so closed or unknown")

    values = pd.DataFrame({"arrivals": arrivals})
    for role in ("abandoned", "agents", "handle_time"):
        if role in measures:
            found, unreadable = _measure(table, role, measures[role], values, options)
            if (bad := (unreadable | (found < 0)) & ~faults.found).any():
                warn(
                    f"{bad.sum():,} cells of {table.names[measures[role]]!r} are unreadable or negative, "
                    f"first in row {table.origin['row'].to_numpy()[bad][0]}. They were taken as unknown."
                )
            values[role] = np.where(found >= 0, found, np.nan)
    return values


def _whole_numbers(column: pd.Series, decimal: str | None) -> tuple[np.ndarray, np.ndarray]:
    """A count is whole, so in 1,234 or 1.234 the mark can only group thousands."""
    texts = (
        [cell for cell in cells.distinct(column)[1] if isinstance(cell, str)]
        if column.dtype.kind == "O"
        else []
    )
    dot_groups = any(re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+|.*,(\d\d?|\d{4,})", text) for text in texts)
    dot_is_decimal = any(re.fullmatch(r".*\.(\d\d?|\d{4,})|0\.\d+", text) for text in texts)
    return cells.parse_numbers(column, decimal or ("," if dot_groups and not dot_is_decimal else "."))


def _measure(
    table: Table, role: str, index: int, values: pd.DataFrame, options: Options
) -> tuple[np.ndarray, np.ndarray]:
    """Read an optional column, and say which of its cells were unreadable."""
    column, name = table[index], table.names[index]
    arrivals = values["arrivals"].to_numpy()
    if not cells.filled(column):
        return np.full(len(table), np.nan), np.zeros(len(table), bool)
    if role == "handle_time":
        line = read_times(
            table, {"service": index}, replace(options, time_format=None), np.ones(len(table), bool)
        )
        served = arrivals - (values["abandoned"].fillna(0).to_numpy() if "abandoned" in values else 0)
        mean = line.times["service"] / (np.maximum(served, 1) if plain(name).startswith("total") else 1)
        return np.where(mean == 0, np.nan, mean), line.unreadable["service"]  # 0 is written for "no calls"
    if role == "abandoned" and ("%" in name or any(str(cell).endswith("%") for cell in cells.filled(column))):
        texts = pd.Series(cells.convert(column, lambda cell: cell and str(cell).rstrip("% ")), dtype=object)
        if not any(isinstance(cell, str) and "%" in cell for cell in cells.filled(column)):
            raise ValueError(
                f"abandoned= is a number of customers, but {name!r} is a share. Name the number."
            )
        share, unreadable = cells.parse_numbers(
            texts, options.decimal or cells.decimal_mark({name: texts}, "")
        )
        return np.round(share / 100 * arrivals), unreadable
    if role == "agents":
        return cells.parse_numbers(
            column, options.decimal or cells.decimal_mark({name: column}, table.delimiter)
        )
    found, unreadable = _whole_numbers(column, options.decimal)
    if np.mean(found % 1 > 0) > 0.1:
        raise ValueError(
            f"abandoned= is a number of customers, but {name!r} holds fractions. Name the number."
        )
    return found, unreadable


def _length(starts: Starts, interval: Length | None, options: Options, used: np.ndarray) -> pd.Timedelta:
    stamps = starts.stamps[used]
    if interval is None:
        return starts.length or infer_interval(stamps)
    length = as_timedelta(interval, "interval", options.time_unit)
    wall = grid.wall(stamps).unique().sort_values()
    if starts.length not in (None, length) or (
        len(wall) > 1 and np.mean((wall[1:] - wall[:-1]) < length) > 0.1
    ):
        raise ValueError(
            f"interval={interval!r} is not the length of the file's own intervals. Leave it out. To sum the "
            "counts to a longer interval, use resample() on the result."
        )
    return length


def _placed(
    starts: Starts,
    length: pd.Timedelta,
    ending: bool | None,
    options: Options,
    queue: np.ndarray,
    values: pd.DataFrame,
    faults: Faults,
    notes: list[str],
) -> pd.DatetimeIndex:
    """Return the start of each row's interval in its zone, and mark the rows that lie off the grid."""
    stamps = starts.stamps
    if starts.are_ends if ending is None else ending:
        stamps = stamps - length
        if ending is None:
            notes.append(f"each time is the end of its interval; {advice(ending=False)} makes it the start")
    phase = grid.seconds_in(grid.wall(stamps).to_numpy() - np.datetime64(0, "s")) % length.total_seconds()
    usual = pd.Series(phase[~faults.found]).mode().iloc[0]
    off_grid = phase != usual
    if (zone := stamps.tz or (options.timezone and zones.named_zone(options.timezone))) and off_grid.any():
        # A long interval starts late if the clocks skipped its usual start.
        hour_before = grid.wall(stamps) - grid.ONE_HOUR
        off_grid &= hour_before.tz_localize(zone, ambiguous=off_grid, nonexistent="NaT").notna()
    faults.add(off_grid, "starts between two intervals")
    if options.timezone is None:
        return stamps
    if starts.undated:
        raise ValueError(f"timezone={options.timezone!r} needs dates, but {starts.undated}.")
    source = (
        pd.Series(queue).factorize()[0] * len(faults.table.files) + faults.table.origin["file"].to_numpy()
    )
    zoned = in_zone(stamps, options.timezone, np.where(faults.found, -1, source), length)
    skipped = _skipped(stamps, zoned, length) & ~faults.found
    faults.leave_out(skipped & (values["arrivals"].to_numpy() == 0), "an hour that the clocks skipped")
    if moved := int(np.sum(skipped & ~faults.found)):
        notes.append(f"{moved:,} rows in an hour that the clocks skipped were added to the hour after")
    return zoned


def _skipped(written: pd.DatetimeIndex, zoned: pd.DatetimeIndex, length: pd.Timedelta) -> np.ndarray:
    """Say of each row whether it was moved an hour on, because the clocks never showed its time."""
    if written.tz is not None or zoned.tz is None or length > grid.ONE_HOUR:
        return np.zeros(len(written), bool)
    shift = grid.wall(zoned) - written
    return np.asarray(shift > shift.min())


def _with_missing(frame: pd.DataFrame, length: pd.Timedelta, missing: str, notes: list[str]) -> pd.DataFrame:
    """Fill the holes in the report's hours with 0 if the user says so, or note that they may be zeros."""
    starts = pd.DatetimeIndex(frame.index)
    seconds = grid.since_midnight(starts)
    every = grid.edges_around(starts, length, float(seconds[0] % length.total_seconds()))
    every = every[(every >= starts[0]) & (every <= starts[-1])]
    if length < grid.ONE_DAY:
        time = grid.since_midnight(every)
        every = every[np.isin(grid.midnight(every), grid.midnight(starts)) & _in_hours(time, seconds)]
    holes = every.difference(starts)
    if missing == "zero":
        zeros = {name: 0 for name in ("arrivals", "abandoned") if name in frame}
        return pd.concat([frame, pd.DataFrame(zeros, index=holes)]) if len(holes) else frame
    if len(holes) and frame["arrivals"].to_numpy().min() == 1:
        notes.append(
            f"no count is 0, and {len(holes):,} intervals within the report's hours have no row; if it "
            f"leaves out empty intervals, give {advice(missing='zero')}"
        )
    return frame


def _in_hours(time: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Say whether times of day lie outside the longest stretch that has no row on any day: the night."""
    seen = np.unique(seen)
    day = grid.ONE_DAY.total_seconds()
    gaps = np.diff(seen, append=seen[0] + day)
    last = seen[len(gaps) - 1 - np.argmax(gaps[::-1])]
    after_last = (time - last) % day
    return (after_last == 0) | (after_last >= gaps.max())
