"""Dates to day numbers, without ever guessing between day-first and month-first."""

import datetime as dt
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from dateutil import parser

from .messages import either, warn

EXCEL_EPOCH = 25569  # Excel's number for 1 January 1970
_EPOCH = dt.date(1970, 1, 1).toordinal()
_THREE_NUMBERS = re.compile(r"(\d{1,4})([/. -]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_STAND_IN_YEAR = 2000  # a leap year, so that 29 February can be read
_ORDERS = ("dmy", "mdy", "ymd")
_EITHER_ORDER = either("dayfirst", True, False)


class Days(NamedTuple):
    """Days since 1970 (NaN if unreadable), and why they cannot be trusted as dates, if so."""

    numbers: np.ndarray
    undated: str = ""


def _day(year: int, month: int, day: int) -> float:
    try:
        return (
            dt.date(year + (0 if year > 99 else 1900 if year > 68 else 2000), month, day).toordinal() - _EPOCH
        )
    except ValueError:
        return np.nan


def _readings(cell: Any) -> tuple[float, ...]:
    """A date's day number under each of ``_ORDERS``."""
    if isinstance(cell, dt.date):
        return (cell.toordinal() - _EPOCH,) * 3
    if cell is None:
        return (np.nan,) * 3
    text = re.sub(r"^(\d+)\.0$", r"\1", str(cell))
    if re.fullmatch(r"[2-6]\d{4}", text):
        return (int(text) - EXCEL_EPOCH,) * 3
    if re.fullmatch(r"\d{8}", text):
        return (_day(int(text[:4]), int(text[4:6]), int(text[6:])),) * 3
    text = re.sub(r"^(\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", text)
    if match := _THREE_NUMBERS.fullmatch(text):
        a, b, c = int(match[1]), int(match[3]), int(match[4])
        if len(match[1]) == 4:
            return (_day(a, b, c),) * 3
        year_may_lead = match[2] == "-" and len(match[1]) == 2 and len(match[4]) <= 2
        return _day(c, b, a), _day(c, a, b), _day(a, b, c) if year_may_lead else np.nan
    if re.search(r"[A-Za-z]{3}", text):
        try:
            one, other = (
                parser.parse(text, default=dt.datetime(_STAND_IN_YEAR, n, n), dayfirst=True) for n in (1, 2)
            )
        except (ValueError, OverflowError):
            return (np.nan,) * 3
        if one == other:
            return (one.toordinal() - _EPOCH,) * 3
    return (np.nan,) * 3


def _lacks_year(cell: Any) -> bool:
    """Say whether a readable date names its month and day only."""
    if not (isinstance(cell, str) and re.search(r"[A-Za-z]{3}", cell)):
        return False
    defaults = (dt.datetime(year, 1, 1) for year in (_STAND_IN_YEAR, _STAND_IN_YEAR + 4))
    return len({parser.parse(cell, default=default, dayfirst=True) for default in defaults}) > 1


def is_date(cell: Any) -> bool:
    """Say whether a cell is plainly a date, as a bare number never is."""
    return not re.fullmatch(r"[\d.]{0,7}", str(cell)) and not np.isnan(_readings(cell)).all()


def parse_days(cells: Sequence[Any], dayfirst: bool | None) -> Days:
    """Read the distinct dates of a file, all in one order of day, month and year."""
    readings = np.array([_readings(cell) for cell in cells], dtype=float).reshape(-1, 3)
    known = ~np.isnan(readings)
    readable = known.any(axis=1)
    if readable.any() and _lacks_year(first := cells[int(readable.argmax())]):
        warn(
            f"Dates such as {first!r} have no year, so they are put in {_STAND_IN_YEAR}. Weekdays, and "
            "anything across February's end or a new year, may then be wrong. Add the year to the file."
        )
    if dayfirst is not None:
        order = 0 if dayfirst else 1 if known[:, 1].sum() >= known[:, 2].sum() else 2
        return Days(readings[:, order])
    fits = [order for order in range(3) if known[readable, order].all()]
    if not fits:
        clash = [cells[int(np.argmax(readable & ~known[:, order]))] for order in (1, 0)]
        raise ValueError(
            f"The dates mix day-first and month-first, as in {clash[0]!r} and {clash[1]!r}. Correct them, or "
            f"set {_EITHER_ORDER} to drop those that do not fit."
        )
    options = readings[readable][:, fits]
    if (options == options[:, :1]).all():
        return Days(readings[:, fits[0]])
    example = np.array(cells, object)[readable][np.argmax((options != options[:, :1]).any(axis=1))]
    remedy = f"read it with {_EITHER_ORDER}"
    if (np.diff(options, axis=0) == np.diff(options[:, :1], axis=0)).all():
        return Days(
            readings[:, fits[0]], f"the file's date {example!r} may be day-first or month-first: {remedy}"
        )
    raise ValueError(
        f"The date {example!r} may be day-first or month-first, and it changes the result: {remedy}."
    )
