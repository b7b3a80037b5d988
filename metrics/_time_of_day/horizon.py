"""The intervals that a forecast is for, and the counts that have been seen since its fit."""

import datetime as dt
import warnings
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd

from ...data import IntervalCounts, QueueLog, grid
from ...data.time_of_day.calendar import as_stamp
from ...data.time_of_day.history import ONE_DAY, History, Kind, dates_from
from .fitted import Fitted

type Start = str | dt.date | np.datetime64
type Seen = QueueLog | IntervalCounts | pd.Series

_FURTHEST_DAYS, _NEAR_DAYS = 731, 56
_MOST_VALUES = 100_000_000


@dataclass(frozen=True)
class Horizon:
    """Successive intervals of the wall clock, closed ones included.

    Attributes
    ----------
    edges : DatetimeIndex, shape (intervals + 1,)
    date, slot : ndarray, shape (intervals,)
        Each interval's day, and its place among all the slots of a day.
    """

    edges: pd.DatetimeIndex
    date: np.ndarray
    slot: np.ndarray

    @classmethod
    def of(cls, fit: Fitted, start: Start, days: int) -> "Horizon":
        """The intervals from the one that holds ``start`` to the end of the last of ``days`` days."""
        if isinstance(days, bool) or not isinstance(days, Integral) or not 1 <= days <= _FURTHEST_DAYS:
            raise ValueError(f"days={days!r} must be a whole number from 1 to {_FURTHEST_DAYS}.")
        slots = fit.days.history.slots
        stamp = in_zone(pd.DatetimeIndex([as_stamp(start, "start")]), fit, "start")
        first = grid.midnight(stamp)[0]
        end = first + int(days) * ONE_DAY
        if (values := len(fit.rows) * int(days) * len(slots)) > _MOST_VALUES:
            raise ValueError(
                f"{days} days of {len(fit.rows):,} draws make {values:,} numbers, and the limit is "
                f"{_MOST_VALUES:,}. Ask for fewer days, or thin the fit with idata.isel(draw=slice(None, "
                "None, 10))."
            )
        noons = pd.DatetimeIndex([first, end]) + pd.Timedelta(hours=12)
        edges = grid.edges_around(noons.tz_localize(stamp.tz), grid.length(slots.width), slots.phase)
        date, slot = slots.locate(edges)
        wanted = np.flatnonzero((date[:-1] >= first) & (date[:-1] < end) & (edges[1:] > stamp[0]))
        return cls(edges[wanted[0] : wanted[-1] + 2].rename("time"), date[wanted], slot[wanted])


def in_zone(stamps: pd.DatetimeIndex, fit: Fitted, name: str) -> pd.DatetimeIndex:
    """Put times on the fit's clock. Those without a zone are taken to be on it already."""
    zone = fit.record["timezone"]
    if stamps.tz is None:
        return stamps.tz_localize(zone, ambiguous=np.ones(len(stamps), bool), nonexistent="shift_forward")
    if zone is None:
        raise ValueError(f"{name} has a time zone, and the fit's data had none. Leave the zone out.")
    return stamps.tz_convert(zone)


def check_distance(fit: Fitted, horizon: Horizon, recent: History) -> None:
    """Refuse days that the data cannot speak of, and warn of those of which they say little."""
    dates, first = fit.days.history.dates, horizon.date[0]
    span = f"The data run from {dates[0]} to {recent.dates[-1]}"
    ahead = int((first - recent.dates[-1]).astype(int))
    if first < dates[0] or ahead > max(len(dates), 365):
        side = "before them" if first < dates[0] else f"{ahead:,} days after them"
        raise ValueError(
            f"{span}, and the start, {first}, is {side}. Start soon after them, as on "
            f"{recent.dates[-1] + ONE_DAY}, or fit data from nearer that time."
        )
    if ahead > max(len(dates) // 2, _NEAR_DAYS):
        warnings.warn(
            f"{span}, and the start is {ahead} days after them. The forecast knows nothing of any growth or "
            "change since. Fit later data if you have them.",
            stacklevel=4,
        )
    if first < first_unfinished(fit):
        warnings.warn(
            f"{span}, so the days from {first} on that they hold are simulated about their fitted levels, "
            f"and are no forecast. To test a forecast, fit only the data before {first}.",
            stacklevel=4,
        )


def first_unfinished(fit: Fitted) -> np.datetime64:
    """The last day of the history if the record stops within its opening hours, or else the day after."""
    return fit.days.history.dates[-1] + ONE_DAY * int(not np.any(fit.days.kind[-1] == Kind.BEYOND))


def recent_counts(fit: Fitted, seen: Seen | None) -> History:
    """The history's last day, followed by whatever in ``seen`` is later than the history."""
    history = fit.days.history
    last = History(history.dates[-1:], history.slots, history.count[-1:], history.exposure[-1:])
    if seen is None:
        return last
    frame = _as_counts(fit, seen).to_frame()
    starts = in_zone(pd.DatetimeIndex(frame.index), fit, "seen")
    dates = dates_from(last.dates[0], max(history.slots.locate(starts)[0].max(), last.dates[0]))
    blank = History(dates, history.slots, np.zeros(0), np.zeros(0))
    count, exposure = blank.sum(starts, frame["arrivals"]), blank.sum(starts, frame["coverage"])
    is_old = exposure[0] <= last.exposure[0]
    count[0, is_old], exposure[0, is_old] = last.count[0, is_old], last.exposure[0, is_old]
    if len(dates) == 1 and is_old.all():
        raise ValueError(
            f"seen has nothing later than the fit's own data, which end on {last.dates[0]}. Leave it out."
        )
    return History(dates, history.slots, count, exposure)


def _as_counts(fit: Fitted, seen: Seen) -> IntervalCounts:
    interval = grid.length(fit.days.history.slots.width)
    if isinstance(seen, pd.Series):
        steps = seen.index.sort_values().diff()[1:] if isinstance(seen.index, pd.DatetimeIndex) else []
        seen = IntervalCounts(seen, min([interval, *steps]))
    if not isinstance(seen, QueueLog | IntervalCounts):
        raise TypeError(
            f"seen must be a QueueLog, IntervalCounts or a Series by time, not {type(seen).__name__}."
        )
    if not seen.dated:
        raise ValueError(
            "seen has no dates. Read it with its date column (date=), or give QueueLog an origin=."
        )
    return seen.counts(interval) if isinstance(seen, QueueLog) else seen.resample(interval)
