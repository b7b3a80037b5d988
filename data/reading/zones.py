"""Time zones and changes of the clock. Times are seconds from midnight of day ``base``."""

import zoneinfo
from typing import Any

import numpy as np
import pandas as pd

from .days import HOUR
from .stamps import DAY

# Between them, these change their clocks at the wall times that most of the world uses.
_WATCHED = ("America/New_York", "Europe/London", "Europe/Berlin", "Europe/Athens", "Australia/Sydney")
_RARE = 0.01  # a share of the customers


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
    """Refuse times with no zone if they show the marks of a change of the clock.

    ``walls`` holds each column of times, in the order of the file's rows.
    """
    key = walls[0]
    sunday_night = ((key // DAY + base + 4) % 7 == 0) & (key % DAY < 5 * HOUR)  # day 0 was a Thursday
    for day in np.unique(key[sunday_night] // DAY):
        hours = day * DAY + HOUR * np.arange(5)
        for name in _WATCHED:
            first, second = _offsets(hours, base, name)
            marks = [(_jumps_over, hour) for hour in hours[np.isnan(first)]]
            marks += [(_runs_twice, hour) for hour in hours[first > second]]
            # What also happens on the night before or after is the service's habit, not the clock's doing.
            if any(
                shows(walls, hour) and not shows(walls, hour - DAY) and not shows(walls, hour + DAY)
                for shows, hour in marks
            ):
                date = np.datetime64(int(day + base), "D")
                raise ValueError(
                    f"The clocks seem to change on {date}, as they did in {name}, and the times name no "
                    f"zone. Give yours, as in timezone={name!r} (--timezone {name}), or timezone='UTC' "
                    "(--timezone UTC) to take the times as they are."
                )


def _in_hour(times: np.ndarray, hour: float) -> np.ndarray:
    return (times >= hour) & (times < hour + HOUR)


def _jumps_over(walls: list[np.ndarray], hour: float) -> bool:
    """Say whether an hour is empty, though customers came on both sides or a short stay spans it."""
    times = np.array(walls)
    before, inside, after = (_in_hour(times, hour + shift) for shift in (-HOUR, 0, HOUR))
    if inside.any():
        return False
    spans_it = before.any(axis=0) & after.any(axis=0)
    long_stays = np.fmax.reduce(times) - times[0] >= HOUR
    if spans_it.any() and np.sum(long_stays & ~spans_it) <= _RARE * len(spans_it):
        return True
    return min(before[0].sum(), after[0].sum()) >= 5


def _runs_twice(walls: list[np.ndarray], hour: float) -> bool:
    """Say whether an hour is gone through twice, holds twice its share, or has stays that run backwards."""
    key = walls[0]
    rows = np.flatnonzero(_in_hour(key, hour))
    steps = np.diff(key[rows])
    # The order of the rows is evidence only if they lie together, and each pass has more than one.
    together = len(rows) >= 4 and np.all(np.diff(rows) == 1)
    if together and np.sum(steps < 0) == 1 and steps[1:-1].min() < -HOUR / 3:
        return True
    neighbours = [np.sum(_in_hour(key, hour + shift)) for shift in (-HOUR, HOUR)]
    around = sum(neighbours)
    if around > 20 and len(rows) > max(0.75 * around + 3 * np.sqrt(around + 1), 1.3 * max(neighbours)):
        return True
    inside = np.array([np.where(_in_hour(wall[rows], hour), wall[rows], np.nan) for wall in walls])
    return bool(np.any(np.diff(inside, axis=0) < -HOUR / 3))
