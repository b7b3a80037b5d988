"""Cutting a history into the windows of a back-test."""

import datetime as dt
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data import grid
from ...data.time_of_day.calendar import as_stamp
from ...metrics.planning.inputs import check_count

_WEEK, _USUAL_HISTORY, _USUAL_WINDOWS = 7, 28, 4
_STRAY = 0.05  # of the median day's arrivals: a few calls past the last midnight do not make a day


class Window(NamedTuple):
    """The first day to fit, and the first to forecast."""

    since: dt.date
    first: dt.date


def windows_of(
    arrivals: pd.Series, start: str | dt.date | None, days: int, history: int | None, windows: int | None
) -> list[Window]:
    """Return the windows that the arguments of ``backtest`` ask for, in order. ``arrivals`` is by time."""
    check_count(days, "days", 1)
    needed = _WEEK if history is None else check_count(history, "history", _WEEK)
    most = None if windows is None else check_count(windows, "windows", 1)
    recorded, day = np.unique(grid.midnight(pd.DatetimeIndex(arrivals.index)), return_inverse=True)
    totals = np.bincount(day, arrivals)
    dates: list[dt.date] = recorded[totals >= _STRAY * np.median(totals)].tolist()
    # From here on, days are counted from the first.
    numbers = [(date - dates[0]).days for date in dates]
    end = numbers[-1] + 1
    if start is None:
        before = (_with_closed_days(end, numbers) if days >= _WEEK else end) - days
    else:
        before = (as_stamp(start, "start").date() - dates[0]).days
        if before >= end:
            raise ValueError(f"start={start!r} is after the data, which end on {dates[-1]}.")
    if before < needed:
        raise ValueError(
            f"The data run from {dates[0]} to {dates[-1]}, which leaves {max(before, 0)} days before the "
            f"first window, and {needed} are needed. Give more data or fewer days, or start later."
        )
    length = history or min(_USUAL_HISTORY, before)
    if start is None:
        firsts = range(before, length - 1, -days)[: most or _USUAL_WINDOWS][::-1]
    else:
        firsts = range(before, end, days)[:most]
    if len(firsts) < (most or 0):
        raise ValueError(
            f"windows={most}, but the data hold only {len(firsts)} after {length} days of history."
        )
    return [
        Window(dates[0] + dt.timedelta(first - length), dates[0] + dt.timedelta(first)) for first in firsts
    ]


def _with_closed_days(end: int, numbers: list[int]) -> int:
    """Make the data whole weeks, if they lack only weekdays that are always closed, such as a last Sunday."""
    open_weekdays = {number % _WEEK for number in numbers}
    lacking = range(end, end + -end % _WEEK)
    return end if any(number % _WEEK in open_weekdays for number in lacking) else lacking.stop
