"""The ways in which reports write an interval, rewritten as the times that a log could have."""

import datetime as dt
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..units import DAY, HOUR
from . import cells
from .header import kind_of
from .stamps import parse_stamps

_HOUR = r"\d{1,4}(?:[:.]\d\d){0,2} ?(?:[ap]\.?m\.?|h)?"
_CLOCK = r"\d\d?(?::\d\d){1,2} ?(?:[ap]\.?m\.?)?|\d\d? ?[ap]\.?m\.?"
_TO = r" ?(?:[-–—~/]|to) ?"
# Beside a date, only a colon or AM or PM tells a time from the date's own numbers.
_RANGES = (
    re.compile(rf"(?P<date>)(?P<start>{_HOUR}){_TO}(?P<end>{_HOUR})", re.IGNORECASE),
    re.compile(rf"(?P<date>.*?[ T])(?P<start>{_CLOCK}){_TO}(?:.*[ T])??(?P<end>{_CLOCK})", re.IGNORECASE),
)
_HALF = re.compile(r"[ap]\.?m\.?$", re.IGNORECASE)
_ISO_OFFSET = re.compile(r"\d:\d\d:\d\d-\d\d:?\d\d$")


class Rewritten(NamedTuple):
    """A column's new ``cells``, its ranges' ``lengths`` in seconds, and if its hours run from 1 to 24."""

    cells: np.ndarray | pd.Series
    lengths: np.ndarray | None = None
    are_ends: bool = False


def as_clocks(column: pd.Series, minutes: pd.Series | None) -> Rewritten:
    """Rewrite hours, ranges and bare midnights. ``minutes`` is a column to add to plain hours."""
    if column.dtype.kind in "mM":
        return Rewritten(column)
    if cells.is_numeric(column):
        return _from_numbers(column, minutes)
    sample = cells.filled(column)
    codes, distinct = cells.distinct(column)
    mostly_ranges = 2 * sum(_range_in(cell) is not None for cell in sample) >= len(sample) > 0
    if mostly_ranges and (ranges := _from_ranges(distinct)).lengths is not None:
        return Rewritten(np.asarray(ranges.cells)[codes], ranges.lengths[codes])
    if "stamp" in map(kind_of, sample):
        written = [f"{cell} 00:00" if _is_bare_date(cell) else cell for cell in distinct]
    else:
        written = [*map(_with_minutes, distinct)]
    return Rewritten(np.array(written, object)[codes])


def _is_bare_date(cell: object) -> bool:
    return not isinstance(cell, dt.datetime) and ":" not in str(cell) and kind_of(cell) == "date"


def _with_minutes(cell: object) -> object:
    """Write 9, 9h, 9h30, 9.30 and 0930 with a colon."""
    match = re.fullmatch(r"(\d\d??)[h.]?(\d\d)? ?h?", cell) if isinstance(cell, str) else None
    return f"{match[1]}:{match[2] or '00'}" if match else cell


def _from_numbers(column: pd.Series, minutes: pd.Series | None) -> Rewritten:
    has_commas = any("," in str(cell) for cell in cells.filled(column))
    seconds = _seconds_of_day(cells.parse_numbers(column, "," if has_commas else ".")[0])
    if seconds is None:
        return Rewritten(column)
    if minutes is not None:
        seconds = seconds + 60 * cells.parse_numbers(minutes, ".")[0]
    codes, distinct = pd.factorize(np.round(seconds))
    texts = [f"{time // HOUR:.0f}:{time % HOUR // 60:02.0f}:{time % 60:02.0f}" for time in distinct]
    written = np.where(codes < 0, column.to_numpy(object), np.array([*texts, None], object)[codes])
    return Rewritten(written, are_ends=HOUR in distinct and DAY in distinct and 0 not in distinct)


def _seconds_of_day(values: np.ndarray) -> np.ndarray | None:
    """Read numbers as times of day, or return None if they cannot be."""
    known = values[~np.isnan(values)]
    if len(known) == 0 or known.min() < 0 or known.max() > 2400:
        return None
    if 0 < known.max() < 1:  # a spreadsheet's fractions of a day
        return values * DAY
    if known.max() <= 24:
        hundredths = np.round(known % 1 * 100, 6)
        are_minutes = np.all((hundredths % 5 == 0) & (hundredths < 60)) and np.any(hundredths % 25 != 0)
        if are_minutes:  # 9.15, 9.30, 9.45
            return values // 1 * HOUR + np.round(values % 1 * 100) * 60
        return values * HOUR  # 9, 9.25, 9.5
    if known.max() >= 100 and np.all(known % 100 < 60):  # 900, 930
        return values // 100 * HOUR + values % 100 * 60
    return None


def _range_in(cell: object) -> re.Match[str] | None:
    matches = (pattern.fullmatch(cell) for pattern in _RANGES if isinstance(cell, str))
    return next(filter(None, matches), None)


def _from_ranges(distinct: list[object]) -> Rewritten:
    """Return each range's start and length. There are no lengths if the second parts are offsets from UTC."""
    written = np.array(distinct, object)
    starts = np.full(len(distinct), None, object)
    ends = starts.copy()
    for at, match in enumerate(map(_range_in, distinct)):
        if match is None:
            continue
        if _ISO_OFFSET.search(match[0]):
            return Rewritten(written)
        ends[at] = str(_with_minutes(match["end"].strip()))
        starts[at] = _in_half_of(ends[at], str(_with_minutes(match["start"].strip())))
        written[at] = match["date"] + starts[at]
    begin = parse_stamps(pd.Series(starts, dtype=object), "time", None).seconds
    finish = parse_stamps(pd.Series(ends, dtype=object), "time", None).seconds
    known = ~np.isnan(finish - begin)
    if 2 * len(np.unique(finish[known])) <= len(np.unique(begin[known])):  # an offset does not move
        return Rewritten(written)
    lengths = DAY - (begin - finish) % DAY  # from just above 0 to a whole day
    past_noon = (finish < begin) & (begin < 13 * HOUR) & (lengths > DAY / 2)  # as in 12:30-1:00
    return Rewritten(written, lengths - DAY / 2 * past_noon)


def _in_half_of(end: str, start: str) -> str:
    """Give a start the AM or PM of its end, or the other one, as in "11:30-12:00 PM"."""
    half = _HALF.search(end)
    if half is None or _HALF.search(start):
        return start
    start_hour, end_hour = (int(re.split(r"\D", time)[0]) % 12 for time in (start, end))
    is_afternoon = (half[0][0] in "pP") != (start_hour > end_hour)
    return f"{start} {'PM' if is_afternoon else 'AM'}"
