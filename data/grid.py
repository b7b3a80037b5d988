"""Intervals on the wall clock, through changes of the clock."""

from typing import cast

import numpy as np
import pandas as pd

from .durations import MAX_ROWS
from .units import DAY, HOUR


def length(seconds: float) -> pd.Timedelta:
    """Return a number of seconds as a timedelta."""
    return cast(pd.Timedelta, pd.Timedelta(seconds=seconds))


ONE_DAY = length(DAY)
ONE_HOUR = length(HOUR)


def seconds_in(lengths: object) -> np.ndarray:
    """Return an index of timedeltas as seconds."""
    return np.asarray(lengths) / np.timedelta64(1, "s")


def wall(stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return what the clock on the wall showed at ``stamps``."""
    return stamps.tz_localize(None)


def midnight(stamps: pd.DatetimeIndex) -> np.ndarray:
    """Return the date on the wall at ``stamps``."""
    return wall(stamps).to_numpy().astype("datetime64[D]")


def since_midnight(stamps: pd.DatetimeIndex) -> np.ndarray:
    """Return the time of day on the wall at ``stamps``, in seconds."""
    return seconds_in(wall(stamps).to_numpy() - midnight(stamps))


def words(interval: pd.Timedelta) -> str:
    """Write an interval as ``"30 min"`` or ``"1 h"``."""
    for unit, size in (("d", ONE_DAY), ("h", ONE_HOUR), ("min", length(60))):
        if not interval % size:
            return f"{interval // size} {unit}"
    return f"{interval.total_seconds():g} s"


def require_daily_pattern(interval: pd.Timedelta) -> None:
    """Refuse an interval that would start at other times on other days."""
    if ONE_DAY % interval and interval % ONE_DAY:
        raise ValueError(
            f"An interval of {words(interval)} does not divide a day. Use one that does, such as '15min', "
            "'30min' or '1h', or a whole number of days."
        )


def edges_around(stamps: pd.DatetimeIndex, interval: pd.Timedelta, phase: float = 0.0) -> pd.DatetimeIndex:
    """Return the edges of the intervals on all days from the first of ``stamps`` to the last, and beyond.

    They lie ``phase`` seconds after multiples of ``interval`` from midnight. An hour that the clocks repeat
    has its intervals twice, and one that they skip has none. Longer intervals stretch or shrink instead.
    """
    days = midnight(stamps)
    first = pd.Timestamp(days.min()) + pd.Timedelta(seconds=phase)
    if phase:
        first -= interval
    size = int((pd.Timestamp(days.max()) + ONE_DAY - first) // interval) + 2
    if size > MAX_ROWS:
        raise ValueError(
            f"An interval of {words(interval)} makes {size:,} of them; the limit is {MAX_ROWS:,}. Widen it."
        )
    naive = pd.date_range(first, periods=size, freq=interval)
    if stamps.tz is None:
        return naive
    passes = [
        naive.tz_localize(stamps.tz, ambiguous=np.full(size, summer), nonexistent="shift_forward")
        for summer in ((True, False) if interval <= ONE_HOUR else (True,))
    ]
    return pd.DatetimeIndex(passes[0].append(passes[1:]).unique().sort_values())
