"""The link between a log's numbers and the clock on the wall."""

import datetime as dt
import re
from dataclasses import dataclass
from numbers import Real
from typing import Any, cast

import numpy as np
import pandas as pd

from .grid import seconds_in
from .units import DAY

# A point in time, as users give it: a number in the data's unit, a date and time, or a time of day.
type Moment = float | str | dt.date | dt.time | dt.timedelta | np.datetime64 | np.timedelta64

_TIME_OF_DAY = re.compile(r"\s*(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*")
_DAY_OR_MONTH_FIRST = re.compile(r"\s*\d{1,2}[/.-]\d{1,2}[/.-]")


def timestamp(value: Any, **options: Any) -> pd.Timestamp:
    """Return ``pd.Timestamp(value)``, which must not be missing."""
    stamp = pd.Timestamp(value, **options)
    if stamp is pd.NaT:
        raise ValueError(f"{value!r} is not a time")
    return cast(pd.Timestamp, stamp)


def time_of_day(value: object) -> float | None:
    """Return the seconds since midnight of ``"10:30"`` or a ``datetime.time``; None for anything else."""
    text = value.isoformat() if isinstance(value, dt.time) else value
    match = _TIME_OF_DAY.fullmatch(text) if isinstance(text, str) else None
    if match is None:
        return None
    hours, minutes, seconds = (float(part or 0) for part in match.groups())
    return 3600 * hours + 60 * minutes + seconds if minutes < 60 and seconds < 60 and hours <= 24 else None


def zone_name(zone: dt.tzinfo | None) -> str | None:
    """Return a name from which pandas finds ``zone`` again."""
    if zone is None:
        return None
    if (offset := zone.utcoffset(None)) is not None:
        return str(dt.timezone(offset))
    from_file = re.search(r"(?:zoneinfo/|tzfile\(')(?!.*zoneinfo/)([^']+)'", str(zone))  # dateutil's zones
    return from_file[1] if from_file else str(zone)


@dataclass(frozen=True)
class Clock:
    """Where a log's time 0 lies.

    ``undated`` says why dates are unknown, if they are. ``offsets`` lists the wall times from which the
    file's stamps carry a new offset from UTC, in seconds, for files that name no zone.
    """

    origin: pd.Timestamp
    undated: str = ""
    offsets: tuple[tuple[pd.Timestamp, float], ...] = ()

    def seconds(self, value: Any, name: str) -> float:
        """Return the seconds from time 0 to a date and time that the user gave."""
        if self.undated:
            raise ValueError(f"{name}={value!r} has a date, but {self.undated}. Or give a time like '10:00'.")
        if isinstance(value, str) and _DAY_OR_MONTH_FIRST.match(value):
            raise ValueError(f"{name}={value!r} may be day-first or month-first. Write 'YYYY-MM-DD HH:MM'.")
        late = isinstance(value, str) and re.search(r"[ T]24:00(:00)?$", value)
        try:
            stamp = timestamp(value[: late.start()]) + dt.timedelta(days=1) if late else timestamp(value)
        except (TypeError, ValueError):
            raise ValueError(f"{name}={value!r} is not a time. Write 'YYYY-MM-DD HH:MM'.") from None
        if stamp.tz is not None and self.origin.tz is None:
            raise ValueError(f"{name}={value!r} has a time zone and the log has none. Leave the zone out.")
        return self._since_origin(stamp)

    def timestamps(self, seconds: np.ndarray) -> pd.DatetimeIndex:
        """Return the times that lie ``seconds`` after time 0, to the microsecond. NaN becomes NaT."""
        microseconds = np.round(np.asarray(seconds, float) * 1e6).astype("timedelta64[us]")
        return pd.DatetimeIndex(self.origin + pd.TimedeltaIndex(microseconds))

    def complete_until(self, cut: float, last: float, known: pd.Timestamp | None) -> pd.Timestamp | None:
        """Return the time to which a record is known to be complete, once it is cut at ``cut`` seconds.

        It was complete to its ``last`` entry, or to ``known`` if it had been cut before.
        """
        if self.undated:
            return None
        end = last if known is None else float(self.since_origin(pd.DatetimeIndex([known]))[0])
        return self.timestamps(np.array([cut])).tolist()[0] if cut <= end else known

    def since_origin(self, stamps: pd.DatetimeIndex) -> np.ndarray:
        """Return the seconds from time 0 to ``stamps``. Those with no zone are on this clock."""
        if stamps.tz is not None and self.origin.tz is None:
            raise ValueError("These times have a time zone and the log has none. Leave the zone out.")
        if stamps.tz is None and self.offsets:
            return np.array([np.nan if pd.isna(stamp) else self._since_origin(stamp) for stamp in stamps])
        if stamps.tz is None and self.origin.tz is not None:
            first_pass = np.ones(len(stamps), bool)
            stamps = stamps.tz_localize(self.origin.tz, ambiguous=first_pass, nonexistent="shift_forward")
        return seconds_in(stamps - self.origin)

    def on_day(self, day: int, seconds: float) -> float:
        """Return the seconds from time 0 to a time of day, ``day`` days after the first."""
        midnight = self.origin.tz_localize(None).normalize()
        return self._since_origin(timestamp(midnight + dt.timedelta(days=day, seconds=seconds)))

    def label(self, seconds: float) -> str:
        """Write the time ``seconds`` after time 0 as the file would."""
        stamp = timestamp(self.origin + dt.timedelta(seconds=round(seconds)))
        for wall, offset in self.offsets:
            zone = dt.timezone(dt.timedelta(seconds=offset))
            if stamp >= wall.tz_localize(zone):
                stamp = stamp.tz_convert(zone)
        return stamp.strftime("%H:%M:%S" if self.undated else "%Y-%m-%d %H:%M:%S")

    def _since_origin(self, stamp: pd.Timestamp) -> float:
        if stamp.tz is None and self.origin.tz is not None:
            passed = [offset for wall, offset in self.offsets if wall <= stamp]
            zone = dt.timezone(dt.timedelta(seconds=passed[-1])) if passed else self.origin.tz
            stamp = timestamp(stamp.tz_localize(zone, ambiguous=True, nonexistent="shift_forward"))
        return (stamp - self.origin).total_seconds()


def windows_between(
    a: Moment | None, b: Moment | None, clock: Clock | None, unit: float, last: float
) -> list[tuple[float, float]]:
    """Return the stretches that ``between(a, b)`` means, in units of ``unit`` seconds, up to ``last``."""
    opens, closes = time_of_day(a), time_of_day(b)
    if clock is None or (opens is None and closes is None):
        low = -np.inf if a is None else in_units(a, "a", clock, unit)
        high = np.inf if b is None else in_units(b, "b", clock, unit)
        if not low < high:
            raise ValueError(f"between({a!r}, {b!r}): the window's end must come after its start.")
        return [(low, high)]
    if (opens is None and a is not None) or (closes is None and b is not None):
        raise ValueError(f"between({a!r}, {b!r}): give a date with both times, or with neither.")
    opens = opens or 0.0
    closes = DAY if closes is None else closes
    if closes <= opens:  # a night shift
        closes += DAY
    days = range(-1, int(last * unit // DAY) + 2)
    return [(clock.on_day(day, opens) / unit, clock.on_day(day, closes) / unit) for day in days]


def in_units(value: Moment, name: str, clock: Clock | None, unit: float) -> float:
    """Return the user's ``value`` for the argument ``name`` as a time in units of ``unit`` seconds."""
    if isinstance(value, dt.timedelta | np.timedelta64):
        return pd.Timedelta(value).total_seconds() / unit
    if isinstance(value, Real):
        return float(value)
    if clock is None:
        raise ValueError(f"{name}={value!r}: this log's times are plain numbers, so give a number.")
    return clock.seconds(value, name) / unit
