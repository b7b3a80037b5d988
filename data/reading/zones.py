"""Time zones and changes of the clock. Times are seconds from midnight of day ``base``."""

import zoneinfo
from typing import Any

import numpy as np
import pandas as pd

from .days import HOUR
from .stamps import DAY

# Between them, these change their clocks at the wall times that most of the world uses.
_WATCHED = ("America/New_York", "Europe/London", "Europe/Berlin", "Europe/Athens", "Australia/Sydney")


def named_zone(name: str) -> zoneinfo.ZoneInfo:
    """Look up the zone that the user named."""
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"timezone={name!r} is not a zone. Use a name such as 'Europe/London'.") from None


def _offsets(wall: np.ndarray, base: float, zone: Any) -> np.ndarray:
    """Each time's offset on its first and on its second occurrence; NaN for skipped times."""
    quarters, index = np.unique(np.nan_to_num(wall) // 900, return_inverse=True)
    naive = pd.DatetimeIndex(pd.to_datetime(quarters * 900 + base * DAY, unit="s"))
    found = []
    for first in (True, False):
        local = naive.tz_localize(zone, ambiguous=np.full(len(naive), first), nonexistent="NaT")
        found.append(((naive.to_numpy() - local.tz_convert(None).to_numpy()) / np.timedelta64(1, "s"))[index])
    return np.where(np.isnan(wall), np.nan, [np.max(found, axis=0), np.min(found, axis=0)])


def local_offsets(wall: np.ndarray, base: float, zone: Any, after: np.ndarray | None) -> np.ndarray:
    """Return the offsets of wall times in ``zone``.

    A time in a repeated hour is the first reading that does not precede ``after``, the same customer's
    previous time in UTC. The first column has only the order of the rows to go by.
    """
    first, second = _offsets(wall, base, zone)
    if after is not None:
        return np.where(wall - first < after, second, first)
    repeated = np.flatnonzero(first > second)
    for day in np.unique(wall[repeated] // DAY):
        rows = repeated[wall[repeated] // DAY == day]
        back = np.flatnonzero(np.diff(wall[rows]) < 0)
        if len(back) != 1:
            raise ValueError(
                f"{len(rows)} times fall in the hour that {zone} repeats when its clocks go "
                "back, and the order "
                "of the rows does not say which pass they belong to. Keep the rows in the order of "
                "events, or export the times with their UTC offsets."
            )
        first[rows[back[0] + 1 :]] = second[rows[back[0] + 1 :]]
    return first


def refuse_clock_change(walls: list[np.ndarray], base: float) -> None:
    """Refuse times with no zone if they show the marks of a change of the clock."""
    key = walls[0]
    sunday_night = ((key // DAY + base + 4) % 7 == 0) & (key % DAY < 5 * HOUR)
    for day in np.unique(key[sunday_night] // DAY):
        near = np.abs(key - day * DAY - 3 * HOUR) < 4 * HOUR
        hours = day * DAY + HOUR * np.arange(5)
        for name in _WATCHED:
            first, second = _offsets(hours, base, name)
            rows = np.array([wall[near] for wall in walls])
            skipped = any(_jumps_over(rows, hour) for hour in hours[np.isnan(first)])
            if skipped or any(_runs_twice(rows, hour) for hour in hours[first > second]):
                date = np.datetime64(int(day + base), "D")
                raise ValueError(
                    f"The clocks seem to change on {date}, and the times name no zone. Give it, as in "
                    f"timezone={name!r} (--timezone), or timezone='UTC' to take the times as they are."
                )


def _jumps_over(rows: np.ndarray, hour: float) -> bool:
    before, inside, after = (((rows >= hour + k * HOUR) & (rows < hour + (k + 1) * HOUR)) for k in (-1, 0, 1))
    straddles = (before.any(axis=0) & after.any(axis=0)).any()
    return not inside.any() and bool(straddles or min(before[0].sum(), after[0].sum()) >= 5)


def _runs_twice(rows: np.ndarray, hour: float) -> bool:
    inside = np.where((rows >= hour) & (rows < hour + HOUR), rows, np.nan)
    steps = np.diff(inside[0][~np.isnan(inside[0])])
    in_order_twice = np.sum(steps < 0) == 1 and steps.min() < -HOUR / 3
    around = np.sum(np.abs(rows[0] - hour - HOUR / 2) < 1.5 * HOUR) - len(steps) - 1
    twice_as_dense = len(steps) > 0.75 * around + 3 * np.sqrt(around + 1) and around > 20
    return bool(in_order_twice or twice_as_dense or np.any(np.diff(inside, axis=0) < -HOUR / 3))
