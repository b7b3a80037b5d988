"""When each row of an interval report starts, and how long the intervals are."""

import datetime as dt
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
from .messages import advice
from .names import plain
from .stamps import parse_stamps
from .table import Table
from .timeline import Options, read_times

_HOUR = r"\d{1,4}(?:[:.]\d\d){0,2} ?(?:[ap]\.?m\.?|h)?"
_CLOCK = r"\d\d?(?::\d\d){1,2} ?(?:[ap]\.?m\.?)?|\d\d? ?[ap]\.?m\.?"
_TO = r" ?(?:[-–—~/]|to) ?"
# Beside a date, only a colon or AM or PM tells a time from the date's own numbers.
_RANGES = (
    re.compile(rf"(?P<date>)(?P<start>{_HOUR}){_TO}(?P<end>{_HOUR})", re.IGNORECASE),
    re.compile(rf"(?P<date>.*?[ T])(?P<start>{_CLOCK}){_TO}(?:.*[ T])??(?P<end>{_CLOCK})", re.IGNORECASE),
)
_HALF = re.compile(r"[ap]\.?m\.?$", re.IGNORECASE)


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
    length, are_ends = None, False
    if "time" in roles and (
        options.time_format is None or "date" in roles and "%" not in options.time_format
    ):
        clocks, lengths, are_ends = _as_clocks(part, columns)
        if clocks is not None:
            part = part.with_column(roles["time"], clocks)
        length = _usual_length(lengths, rows, faults)
    if "time" not in roles and (options.time_format is not None or _has_times(part, roles["date"])):
        roles = {"time": roles["date"]}
    elif "time" not in roles or "date" not in roles and _only_dates(part, roles["time"]):
        roles = {"date": roles.get("date", roles.get("time", 0)), "time": len(part.names)}
        part = part.with_column(roles["time"], np.full(len(part), "0:00", object), "time")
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
    if any("Unix" in note for note in line.notes) or options.time_format == "unix":
        stamps = stamps.tz_localize("UTC") if options.timezone else stamps
    are_ends |= (
        re.search(r"end(ing)?(time)?$", plain(part.names[roles["time"]])) is not None and length is None
    )
    return Starts(stamps, length, line.clock.undated, are_ends, line.notes)


def _with_one_date(table: Table, columns: dict[str, int]) -> tuple[Table, dict[str, int]]:
    year, month, day = (
        pd.Series(cells.convert(table[columns[p]], cells.as_text)) for p in ("year", "month", "day")
    )
    dates = (year + "-" + month + "-" + day).to_numpy(object)
    return table.with_column(columns["day"], dates), {**columns, "date": columns["day"]}


def _has_times(table: Table, index: int) -> bool:
    return table[index].dtype.kind == "M" or "stamp" in map(kind_of, cells.filled(table[index]))


def _only_dates(table: Table, index: int) -> bool:
    kinds = set(map(kind_of, cells.filled(table[index])))
    return table[index].dtype.kind != "M" and "date" in kinds and not kinds & {"stamp", "clock"}


def _as_clocks(table: Table, columns: dict[str, int]) -> tuple[np.ndarray | None, np.ndarray | None, bool]:
    """Rewrite hours, ranges and bare midnights as times that a log could have.

    Return the new cells, the length of each range, and whether the hours run from 1 to 24.
    """
    column = table[columns["time"]]
    if column.dtype.kind in "mM":
        return None, None, False
    if cells.is_numeric(column):
        return _from_numbers(table, columns)
    sample = cells.filled(column)
    codes, distinct = cells.distinct(column)
    if 2 * sum(_range_in(cell) is not None for cell in sample) >= len(sample) > 0:
        starts, lengths = _from_ranges([*map(_range_in, distinct)], distinct)
        if lengths is not None:
            return starts[codes], lengths[codes], False
    if "stamp" in map(kind_of, sample):
        written = [f"{cell} 00:00" if _is_bare_date(cell) else cell for cell in distinct]
    else:
        written = [*map(_with_minutes, distinct)]
    return np.array(written, object)[codes], None, False


def _range_in(cell: object) -> re.Match[str] | None:
    matches = (pattern.fullmatch(cell) for pattern in _RANGES if isinstance(cell, str))
    return next(filter(None, matches), None)


def _is_bare_date(cell: object) -> bool:
    return not isinstance(cell, dt.datetime) and ":" not in str(cell) and kind_of(cell) == "date"


def _with_minutes(cell: object) -> object:
    """Write 9, 9h, 9h30, 9.30 and 0930 with a colon."""
    match = re.fullmatch(r"(\d\d??)[h.]?(\d\d)? ?h?", cell) if isinstance(cell, str) else None
    return f"{match[1]}:{match[2] or '00'}" if match else cell


def _from_numbers(table: Table, columns: dict[str, int]) -> tuple[np.ndarray | None, None, bool]:
    """Read hours, such as 9 or 9.5, and times written without a colon, such as 930 or 9.30."""
    column = table[columns["time"]]
    values, _ = cells.parse_numbers(column, "," if any("," in str(c) for c in cells.filled(column)) else ".")
    known = values[~np.isnan(values)]
    if len(known) == 0 or known.min() < 0 or np.median(known) > 2400:
        return None, None, False
    hundredths = np.round(known % 1 * 100, 6)
    if known.max() < 1 and known.max() > 0:  # a spreadsheet's fraction of a day
        seconds = values * DAY
    elif known.max() <= 24 and np.all(np.isin(hundredths, (0, 25, 50, 75))) | np.any(hundredths % 1 != 0):
        seconds = values * HOUR
    elif known.max() <= 24 and np.all(hundredths < 60):
        seconds = values // 1 * HOUR + np.round(values % 1 * 100) * 60
    elif known.max() >= 100 and np.all(
        (known % 100 < 60) & (known % 5 == 0) | (np.ptp(known) > 200) & (known % 100 < 60)
    ):
        seconds = values // 100 * HOUR + values % 100 * 60
    else:
        return None, None, False
    if "minute" in columns:
        seconds = seconds + 60 * cells.parse_numbers(table[columns["minute"]], ".")[0]
    are_ends = bool(np.nanmax(seconds) == DAY and np.nanmin(seconds) == HOUR)
    codes, distinct = pd.factorize(np.round(seconds))
    texts = [f"{time // HOUR:.0f}:{time % HOUR // 60:02.0f}:{time % 60:02.0f}" for time in distinct]
    return (
        np.where(codes < 0, column.to_numpy(object), np.array([*texts, None], object)[codes]),
        None,
        are_ends,
    )


def _from_ranges(
    ranges: list[re.Match[str] | None], distinct: list[object]
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return each range's start and length. The lengths are None if the second parts are offsets from UTC."""
    starts, ends, stamps = [], [], []
    for match, cell in zip(ranges, distinct):
        start = end = None
        if match is not None:
            start, end = _with_minutes(match["start"].strip()), _with_minutes(match["end"].strip())
            if (half := _HALF.search(str(end))) and not _HALF.search(str(start)):
                start = _in_same_half(str(start), str(end), half[0])
        starts.append(start)
        ends.append(end)
        stamps.append(cell if match is None else f"{match['date']}{start}")
    begin, finish = (
        parse_stamps(pd.Series(times, dtype=object), "time", None).seconds for times in (starts, ends)
    )
    lengths = (finish - begin) % DAY
    lengths = np.where(lengths == 0, DAY, lengths)
    lengths = np.where(
        (lengths > DAY / 2) & (begin < 13 * HOUR) & (finish < begin), lengths - DAY / 2, lengths
    )
    known = ~np.isnan(lengths)
    is_iso = any(match and re.search(r"\d:\d\d:\d\d-\d\d:?\d\d$", match[0]) for match in ranges)
    if is_iso or len(np.unique(finish[known])) < len(np.unique(begin[known])) / 2 + 0.25 * (known.sum() > 1):
        return np.array(stamps, object), None
    return np.array(stamps, object), lengths


def _in_same_half(start: str, end: str, half: str) -> str:
    """Give a start the AM or PM of its end, or the other one, as in "11:30-12:00 PM"."""
    start_hour, end_hour = (int(re.split(r"\D", time)[0]) % 12 for time in (start, end))
    is_afternoon = (half[0] in "pP") != (start_hour > end_hour)
    return f"{start} {'PM' if is_afternoon else 'AM'}"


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
    return pd.Timedelta(seconds=usual)  # pyright: ignore[reportReturnType]


def infer_interval(stamps: pd.DatetimeIndex) -> pd.Timedelta:
    """Return the longest step of which nearly all steps between ``stamps`` are multiples."""
    wall = pd.DatetimeIndex(grid.wall(stamps).unique().sort_values())
    if len(wall) < 2:
        raise ValueError(
            f"One interval does not show its own length. Give it, as in {advice(interval='30min')}."
        )
    steps = np.round((wall[1:] - wall[:-1]).total_seconds().to_numpy()).astype(np.int64)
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
    return pd.Timedelta(seconds=step)  # pyright: ignore[reportReturnType]


def _refuse_mixed_lengths(wall: pd.DatetimeIndex, steps: np.ndarray, step: int) -> None:
    """Whole days of longer steps are longer intervals, and not short ones with every other one missing."""
    day = grid.midnight(wall)
    within = day[1:] == day[:-1]
    by_day = pd.Series(steps[within]).groupby(day[1:][within]).agg(["min", "max", "size"])
    longer = by_day[(by_day["min"] == by_day["max"]) & (by_day["min"] > step) & (by_day["size"] >= 5)]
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
    is_short = interval <= pd.Timedelta(hours=1)
    skipped = pd.Timedelta(hours=1) if is_short else "shift_forward"
    return stamps.tz_localize(zone, ambiguous=first_pass | (not is_short), nonexistent=skipped)  # pyright: ignore
