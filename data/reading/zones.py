"""Time zones and changes of the clock. Times are seconds from midnight of day ``base``."""

import datetime as dt
import zoneinfo

import numpy as np
import pandas as pd

from ..grid import seconds_in
from ..units import DAY, HOUR
from .messages import advice

# Between them, these change their clocks at the wall times that most of the world uses.
_WATCHED = ("America/New_York", "Europe/London", "Europe/Berlin", "Europe/Athens", "Australia/Sydney")
_OTHERS_THAT_CHANGE = (
    *("America/Chicago", "America/Denver", "America/Los_Angeles", "America/Anchorage"),
    *("America/Halifax", "America/St_Johns", "America/Santiago"),
    *("America/Sao_Paulo", "America/Mexico_City", "Asia/Jerusalem", "Africa/Cairo"),
    *("Australia/Adelaide", "Pacific/Auckland"),
)
_RARE = 0.01  # a share of the customers


def named_zone(name: str) -> zoneinfo.ZoneInfo:
    """Look up the zone that the user named."""
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"timezone={name!r} is not a zone. Use a name such as 'Europe/London'.") from None


def _offsets(wall: np.ndarray, base: float, zone: dt.tzinfo | str) -> np.ndarray:
    """Each time's offset on its first and on its second occurrence; NaN for skipped times."""
    quarters, index = np.unique(np.nan_to_num(wall) // 900, return_inverse=True)
    naive = pd.DatetimeIndex(pd.to_datetime(quarters * 900 + base * DAY, unit="s"))
    found = []
    for first in (True, False):
        local = naive.tz_localize(zone, ambiguous=np.full(len(naive), first), nonexistent="NaT")
        found.append(((naive.to_numpy() - local.tz_convert(None).to_numpy()) / np.timedelta64(1, "s"))[index])
    return np.where(np.isnan(wall), np.nan, [np.max(found, axis=0), np.min(found, axis=0)])


def later_offsets(wall: np.ndarray, base: float, zone: dt.tzinfo, after: np.ndarray) -> np.ndarray:
    """Return the offsets in ``zone`` of times that follow ``after``, each customer's previous time in UTC."""
    first, second = _offsets(wall, base, zone)
    return np.where(wall - first < after, second, first)


def first_offsets(
    walls: list[np.ndarray], base: float, zone: dt.tzinfo, cases: np.ndarray | None
) -> tuple[np.ndarray, list[str]]:
    """Return the offsets in ``zone`` of the first column of ``walls``, and what is in doubt about them.

    Times in a repeated hour have only the order of the rows to go by. Where it does not settle them, the
    customers are shared between the two passes, which keeps the number of arrivals in each about right.
    ``cases`` numbers each row's customer, if one may have several rows.
    """
    wall = walls[0]
    first, second = _offsets(wall, base, zone)
    repeated = np.flatnonzero(first > second)
    doubts = []
    for day in np.unique(wall[repeated] // DAY):
        rows = repeated[wall[repeated] // DAY == day]
        steps = np.diff(wall[rows])
        back = np.flatnonzero(steps < 0)
        if len(back) > 1:  # rows written as calls end are only roughly in order of arrival
            back = np.flatnonzero(steps < -HOUR / 6)
            back = back if steps.min() < -HOUR / 2 else back[:0]
        if len(back) == 1:
            late = np.arange(len(rows)) > back[0]
        else:
            late = _shared_out(walls, rows, np.arange(len(wall)) if cases is None else cases)
            hour = np.datetime64(int((base * DAY + wall[rows].min()) // HOUR), "h")
            doubts.append(
                f"{len(rows):,} times fall in the hour from {str(hour).replace('T', ' ')}:00, which {zone} "
                "repeats when its clocks go back, and the order of the rows does not say in which pass. "
                "Those customers were shared between the two, with the shortest stays that fit. To settle "
                "it, export the times with their UTC offsets"
            )
        first[rows[late]] = second[rows[late]]
    return first, doubts


def _shared_out(walls: list[np.ndarray], rows: np.ndarray, cases: np.ndarray) -> np.ndarray:
    """Say which of the ``rows`` in a repeated hour to put in its second pass."""
    wall = walls[0]
    begins = wall[rows].min() // HOUR * HOUR
    goes_on, began_before = np.any(wall >= begins + HOUR), np.any(wall < begins)
    own_rows = np.flatnonzero(np.isin(cases, cases[rows]))
    customers = [group.to_numpy() for _, group in pd.Series(own_rows).groupby(cases[own_rows])]
    late = np.zeros(len(wall), bool)
    for turn, own in enumerate(sorted(customers, key=lambda own: np.nanmin(wall[own]))):
        times = np.array([column[own] for column in walls]).T.ravel()  # in the order of the file
        inside = times[(times >= begins) & (times < begins + HOUR)]
        if np.any(np.diff(inside) < -HOUR / 2):  # the clocks went back during this stay
            late[own] = np.cumsum(np.diff(wall[own], prepend=wall[own[0]]) < -HOUR / 2) > 0
        elif len(own) == 1 and np.any(np.diff(inside) < 0) or np.any(times < begins):
            late[own] = False
        else:
            late[own] = np.any(times >= begins + HOUR) or (goes_on and (turn % 2 == 1 or not began_before))
    return late[rows]


def matching_zone(instants: np.ndarray, offsets: np.ndarray) -> zoneinfo.ZoneInfo | None:
    """Return a zone that has these ``offsets`` at these Unix times, if one of the usual ones does."""
    known = ~np.isnan(instants + offsets)
    _, first = np.unique(instants[known] // 900, return_index=True)
    utc = pd.DatetimeIndex(pd.to_datetime(instants[known][first], unit="s"))
    for name in (*_WATCHED, *_OTHERS_THAT_CHANGE):
        local = utc.tz_localize("UTC").tz_convert(name).tz_localize(None)
        if np.array_equal(seconds_in(local - utc), offsets[known][first]):
            return zoneinfo.ZoneInfo(name)
    return None


def _repeats(wall: pd.DatetimeIndex, name: str) -> np.ndarray:
    first, second = _offsets(seconds_in(wall.to_numpy() - np.datetime64(0, "s")), 0, name)
    return first > second


def may_repeat(wall: pd.DatetimeIndex) -> np.ndarray:
    """Say of each time whether it lies in an hour that some zone repeats."""
    return np.any([_repeats(wall, name) for name in _WATCHED], axis=0)


def repeating_at(wall: object) -> str:
    """Name a zone that repeats the hour of ``wall``, of which ``may_repeat`` is true."""
    return next(name for name in _WATCHED if _repeats(pd.DatetimeIndex([wall]), name)[0])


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
                    f"zone. Give yours, as in {advice(timezone=name)}, or {advice(timezone='UTC')} to take "
                    "the times as they are."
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
