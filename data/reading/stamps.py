"""Columns of clock times and dates to seconds."""

import datetime as dt
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..units import DAY
from .cells import as_text, distinct, filled, is_number, seconds_of, spread
from .dates import is_date
from .messages import advice

_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:?\d\d)?")
_TIME = re.compile(
    r"(\d{1,3})(?:[:.](\d\d?)(?:[:.](\d\d?(?:[.,]\d+)?))?)? ?(?:([AP])\.? ?M\.?)?"
    r" ?(Z|UTC|GMT)?(?:([-+])(\d\d?):?(\d\d)?)?",
    re.IGNORECASE,
)
_TIME_BEGINS = re.compile(r"(?:^|[ T])(?=\d{1,3}:\d)|(?:^| )(?=\d\d?\.\d\d\.\d\d$)")


@dataclass
class Stamps:
    """A column of times, split into parts. NaN is blank or, where ``unreadable``, not understood.

    The day of each row is ``dates[date_codes]`` until ``day`` is worked out from all columns together.
    """

    seconds: np.ndarray
    unreadable: np.ndarray
    day: np.ndarray | None = None
    offset: np.ndarray | None = None
    zone: dt.tzinfo | None = None
    dates: list[Any] = field(default_factory=list)
    date_codes: np.ndarray | None = None
    elapsed: bool = False  # a stopwatch's times, which run past 24 hours
    in_utc: bool = False  # Unix times, which are in UTC whatever zone the user names


def parse_stamps(column: pd.Series, name: str, time_format: str | None) -> Stamps:
    """Parse a column of clock times, with or without dates and zones."""
    if column.dtype.kind == "M":
        return from_datetimes(column, np.zeros(len(column), bool))
    if column.dtype.kind == "m":
        seconds = column.dt.total_seconds().to_numpy(float, na_value=np.nan)
        return Stamps(seconds, np.zeros(len(column), bool), elapsed=bool(np.any(seconds >= DAY)))
    if time_format is not None:
        codes, cells = distinct(column)
        parsed = pd.to_datetime(
            pd.Series([as_text(cell) if is_number(cell) else cell for cell in cells], dtype=object),
            format=time_format,
            errors="coerce",
            utc="%z" in time_format,
        )
        parsed = parsed.iloc[codes]
        stamps = from_datetimes(
            parsed, parsed.isna().to_numpy() & np.array([c is not None for c in cells])[codes]
        )
        stamps.day = stamps.day if re.search("%[djxc]", time_format) else None
        return stamps
    return _fast_iso(column) or _whole_days(column) or _any_layout(column, name)


def from_datetimes(values: pd.Series, unreadable: np.ndarray) -> Stamps:
    """Split parsed datetimes into day, time of day and offset from UTC."""
    zone = values.dt.tz
    wall = values.dt.tz_localize(None).to_numpy()
    day = wall.astype("datetime64[D]")
    seconds = (wall - day) / np.timedelta64(1, "s")
    offset = None if zone is None else (wall - values.dt.tz_convert(None).to_numpy()) / np.timedelta64(1, "s")
    return Stamps(seconds, unreadable, (day - np.datetime64(0, "D")) / np.timedelta64(1, "D"), offset, zone)


def _fast_iso(column: pd.Series) -> Stamps | None:
    """Let pandas parse a column that is ISO 8601 throughout, in one zone."""
    sample = filled(column)
    if not sample or not all(isinstance(cell, str) and _ISO.fullmatch(cell) for cell in sample):
        return None
    try:
        parsed = pd.to_datetime(column, format="ISO8601", errors="coerce", cache=False)
    except ValueError:
        return None
    failed = parsed.isna().to_numpy(copy=True)
    if failed.any():
        codes, cells = distinct(column.iloc[failed])
        failed[failed] = np.array([cell is not None for cell in cells])[codes]
        if any(isinstance(cell, str) and ":" in cell for cell in cells):
            return None
    stamps = from_datetimes(parsed, failed)
    midnight = np.flatnonzero(stamps.seconds == 0)
    stamps.unreadable[midnight] = [":" not in str(cell) for cell in column.iloc[midnight]]
    return stamps


def _whole_days(column: pd.Series) -> Stamps | None:
    """Read a column of dates with no times as their midnights."""

    def is_day(cell: object) -> bool:
        return not isinstance(cell, dt.datetime) and ":" not in str(cell) and is_date(cell)

    sample = filled(column)
    # 09.10.15 could be a date, but among times it is a clock.
    if not sample or not all(is_day(cell) and np.isnan(_clock(cell)[0]) for cell in sample):
        return None
    codes, cells = distinct(column)
    seconds, unreadable = spread(codes, cells, np.array([0.0 if is_day(cell) else np.nan for cell in cells]))
    return Stamps(seconds, unreadable, dates=cells, date_codes=codes % len(cells))


def _split(cell: Any) -> tuple[Any, Any]:
    """Separate a cell's date, if it has one, from its time."""
    if isinstance(cell, str):
        match = _TIME_BEGINS.search(cell)
        if match is None:
            return None, cell
        return cell[: match.start()].rstrip(" ,").removesuffix(" at") or None, cell[match.end() :]
    if isinstance(cell, dt.datetime) and cell.year > 1900:
        return cell.date(), cell.strftime("%H:%M:%S.%f%z")
    return None, cell


def _clock(cell: Any) -> tuple[float, float]:
    """Return the seconds since midnight and the offset from UTC, NaN where there is none."""
    match = _TIME.fullmatch(cell) if isinstance(cell, str) else None
    if match is None:
        return (cell * DAY if isinstance(cell, float) and 0 <= cell < 1 else seconds_of(cell)), np.nan
    hour, minute, second, half, utc, sign, zone_hour, zone_minute = match.groups()
    hours, minutes, seconds = int(hour), int(minute or 0), float(second.replace(",", ".")) if second else 0
    if minutes > 59 or seconds >= 61 or (half and hours > 12) or not (half or minute):
        return np.nan, np.nan
    if half:
        hours = hours % 12 + 12 * (half in "Pp")
    offset = int(sign + "1") * (3600 * int(zone_hour) + 60 * int(zone_minute or 0)) if sign else np.nan
    return 3600 * hours + 60 * minutes + seconds, 0.0 if utc and not sign else offset


def _any_layout(column: pd.Series, name: str) -> Stamps:
    codes, cells = distinct(column)
    dates, times = (np.array(part, object) for part in zip(*map(_split, cells)))
    time_codes, time_cells = pd.factorize(times)
    clocks = np.array([*map(_clock, time_cells.tolist()), (np.nan, np.nan)])
    seconds, unreadable = spread(codes, cells, clocks[time_codes, 0])
    offset = clocks[time_codes, 1][codes]
    late = seconds >= DAY + 3600
    elapsed = bool(late.sum() > max(3, 0.02 * len(late)))
    if elapsed and (example := str(cells[codes[np.argmax(late)]])).count(":") == 1:
        raise ValueError(
            f"In column {name!r}, {example!r} may be hours and minutes or minutes and seconds. Give "
            f"{advice(time_format='%M:%S')} for a stopwatch, or write the times as h:mm:ss."
        )
    if not elapsed:
        seconds, unreadable = np.where(late, np.nan, seconds), unreadable | late
    stamps = Stamps(seconds, unreadable, offset=None if np.isnan(offset).all() else offset, elapsed=elapsed)
    date_codes, date_cells = pd.factorize(dates)
    if np.sum(date_codes[codes] >= 0) > np.sum(~np.isnan(seconds)) / 2:
        stamps.dates, stamps.date_codes = (
            [*date_cells.tolist(), None],
            date_codes[codes] % (len(date_cells) + 1),
        )
    return stamps
