"""When each row of an interval report starts, and how long the intervals are."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import grid
from ..units import DAY, HOUR
from . import cells, zones
from .faults import Faults
from .header import kind_of
from .hours import as_clocks
from .messages import advice
from .names import plain
from .table import Table
from .timeline import Options, read_times


class Starts(NamedTuple):
    """The time on each row, NaT where there is none, and the ``length`` that the rows' own ranges state.

    ``undated`` says why the dates are unknown, if they are; the times then count from 1970.
    ``are_ends`` says that the times seem to mark the ends of their intervals.
    """

    stamps: pd.DatetimeIndex
    length: pd.Timedelta | None
    undated: str
    are_ends: bool
    notes: list[str]


def read_starts(table: Table, columns: dict[str, int], options: Options, faults: Faults) -> Starts:
    """Read the times of the rows that are not yet in ``faults``. They get a zone only if they state one."""
    rows = np.flatnonzero(~faults.found)
    if len(rows) == 0:
        raise ValueError("No row of the table is an interval.")
    part = table.take(rows)
    if "year" in columns:
        part, columns = _with_one_date(part, columns)
    roles = {role: columns[role] for role in ("time", "date") if role in columns}
    length = None
    are_ends = False
    # With a format of its own, a column is read as it is. Excel's and Unix's are not formats of an hour.
    has_format = options.time_format is not None and ("%" in options.time_format or "date" not in roles)
    if "time" in roles and not has_format:
        rewritten = as_clocks(part[roles["time"]], part[columns["minute"]] if "minute" in columns else None)
        part = part.with_column(roles["time"], rewritten.cells)
        length = _usual_length(rewritten.lengths, rows, faults)
        named_end = re.search(r"end(ing)?(time)?$", plain(part.names[roles["time"]])) is not None
        are_ends = rewritten.are_ends or (named_end and length is None)
    if len(roles) == 1:
        part, roles = _from_one_column(part, *roles.popitem(), options)
    if "date" in roles and part[roles["date"]].dtype.kind == "M":
        part = part.with_column(roles["date"], part[roles["date"]].dt.date)

    settings = replace(options, time_unit="s", timezone=None, check_clock=False)
    line = read_times(part, roles, settings, np.ones(len(part), bool))
    if line.clock is None:
        raise ValueError(
            f"Column {part.names[roles['time']]!r} holds numbers that are not hours of the day. Give each "
            "interval's start as a time, such as 09:30, or as a date and time."
        )
    seconds = np.full(len(table), np.nan)
    seconds[rows] = np.round(line.times["time"])  # a spreadsheet's 9:30 may be 9:29:59.999
    stamps = line.clock.timestamps(seconds)
    if line.in_utc and options.timezone:
        stamps = stamps.tz_localize("UTC")
    return Starts(stamps, length, line.clock.undated, are_ends, line.notes)


def _with_one_date(table: Table, columns: dict[str, int]) -> tuple[Table, dict[str, int]]:
    """Join the columns of the year, month and day."""
    year, month, day = (
        cells.convert(table[columns[part]], cells.as_text) for part in ("year", "month", "day")
    )
    joined = table.with_column(columns["day"], year + "-" + month + "-" + day)
    return joined, {**columns, "date": columns["day"]}


def _from_one_column(table: Table, role: str, index: int, options: Options) -> tuple[Table, dict[str, int]]:
    """Take a lone column for the times, or, if it holds only dates, add a column of midnights."""
    kinds = set(map(kind_of, cells.filled(table[index])))
    has_times = (
        table[index].dtype.kind == "M" or options.time_format is not None or kinds & {"stamp", "clock"}
    )
    if has_times or (role == "time" and "date" not in kinds):
        return table, {"time": index}
    added = len(table.names)
    return table.with_column(added, np.full(len(table), "0:00", object), "time"), {
        "date": index,
        "time": added,
    }


def _usual_length(lengths: np.ndarray | None, rows: np.ndarray, faults: Faults) -> pd.Timedelta | None:
    """Return the length of most ranges, and mark the rows whose range differs."""
    if lengths is None or np.isnan(lengths).all():
        return None
    # "09:00-09:29" and "09:00:00-09:29:59" include their last minute or second.
    lengths = np.where(lengths % 60 == 59, lengths + 1, lengths)
    lengths = np.where(lengths % 300 == 240, lengths + 60, lengths)
    usual = float(pd.Series(lengths).mode().iloc[0])
    faults.leave_out(faults.mask(rows[lengths >= max(4 * usual, 4 * HOUR)]), "a row of totals")
    # Where the clocks change, a range reads an hour longer or shorter than it was.
    is_other = ~np.isnan(lengths) & ~np.isin((lengths - usual) % (DAY / 2), (0, HOUR, DAY / 2 - HOUR))
    faults.add(faults.mask(rows[is_other]), "an interval of another length")
    return grid.length(usual)


def infer_interval(stamps: pd.DatetimeIndex) -> pd.Timedelta:
    """Return the longest step of which nearly all steps between ``stamps`` are multiples."""
    wall = pd.DatetimeIndex(grid.wall(stamps).unique().sort_values())
    if len(wall) < 2:
        raise ValueError(
            f"One interval does not show its own length. Give it, as in {advice(interval='30min')}."
        )
    steps = np.round(grid.seconds_in(wall[1:] - wall[:-1])).astype(np.int64)
    lengths, frequency = np.unique(steps, return_counts=True)
    if lengths[0] >= 28 * DAY and lengths[-1] <= 31 * DAY and len(lengths) > 1:
        raise ValueError("The rows are months, which differ in length. Export the counts by day, or finer.")
    commonest = lengths[np.argsort(-frequency, kind="stable")][:10]
    fits = [step for step in commonest if np.mean(steps % step == 0) >= 0.9]
    # A few stray times do not shorten the interval, but a sparse report's rare adjacent rows do.
    shortest = [step for step in lengths[:1] if step % 300 == 0 and np.all(steps % step == 0)]
    if frequency.max() >= 0.8 * len(steps) and frequency[0] < 0.1 * len(steps):
        shortest = []
    step = min([*shortest, max(fits)]) if fits else int(np.gcd.reduce(lengths))
    if step < 300 and np.mean(steps == step) < 0.3:
        raise ValueError(
            "The times are not evenly spaced, as the starts of intervals would be. If each row is one "
            f"customer, use data.read_log (--kind log). Otherwise give {advice(interval=f'{step}s')}."
        )
    if DAY % step and step % DAY:
        raise ValueError(
            f"The times are {step / 60:g} minutes apart, which is no usual interval. Is the column of times "
            "the right one? Name it with time= (--time), or give the length with interval= (--row-interval)."
        )
    _refuse_mixed_lengths(wall, steps, step)
    return grid.length(step)


def _refuse_mixed_lengths(wall: pd.DatetimeIndex, steps: np.ndarray, step: int) -> None:
    """Whole days of longer steps are longer intervals, and not short ones with every other one missing."""
    day = grid.midnight(wall)
    within = day[1:] == day[:-1]
    by_day = pd.Series(steps[within]).groupby(day[1:][within]).agg(["min", "max", "size"])
    longer = by_day.loc[(by_day["min"] == by_day["max"]) & (by_day["min"] > step) & (by_day["size"] >= 5)]
    if len(longer):
        date, other = str(longer.index[0])[:10], int(longer["min"].iloc[0])
        raise ValueError(
            f"The intervals are {step / 60:g} minutes long on some days, but {other / 60:g} on {date}. Read "
            f"the two kinds apart. If the rows between are only missing, give {advice(interval=f'{step}s')}."
        )


def in_zone(
    stamps: pd.DatetimeIndex, zone_name: str, queue: np.ndarray, interval: pd.Timedelta
) -> pd.DatetimeIndex:
    """Place wall times in a zone.

    In a repeated hour, a queue's first row for a time is the first pass and its second row the second.
    A time that the clocks skipped becomes the one that they showed instead.
    """
    zone = zones.named_zone(zone_name)
    if stamps.tz is not None:
        return stamps.tz_convert(zone)
    first_pass = ~pd.DataFrame({"time": stamps, "queue": queue}).duplicated().to_numpy()
    is_short = interval <= grid.ONE_HOUR
    skipped = grid.ONE_HOUR if is_short else "shift_forward"
    return stamps.tz_localize(zone, ambiguous=first_pass | (not is_short), nonexistent=skipped)
