"""Counts laid out by day and by time of day on the wall clock."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import grid
from ..counts import IntervalCounts

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
DAY, HOUR = 86_400, 3_600
_RECENT_WEEKS = 8
ONE_DAY = np.timedelta64(1, "D")


class Kind(IntEnum):
    """What a cell of the grid was like."""

    ORDINARY = 0
    CLOSED = 1  # outside that weekday's opening hours
    BEYOND = 2  # before the first record or after the last
    EMPTY = 3  # usually open, but with no record or next to no arrivals
    QUIET = 4
    BUSY = 5
    HOLIDAY = 6  # flagged by the user


def weekday_of(dates: np.ndarray) -> np.ndarray:
    """Number dates from 0 for Monday to 6 for Sunday."""
    return (dates.astype("datetime64[D]").astype(int) + 3) % 7  # day 0 was a Thursday


def dates_from(first: np.datetime64, last: np.datetime64) -> np.ndarray:
    """Every date from ``first`` to ``last``, both included."""
    return np.arange(first, last + ONE_DAY, ONE_DAY)


@dataclass(frozen=True)
class Slots:
    """How a day is cut up: into slots of ``width`` seconds, the first starting ``phase`` after midnight."""

    width: float
    phase: float = 0.0

    def __len__(self) -> int:
        return round(DAY / self.width)

    @property
    def hours(self) -> np.ndarray:
        """When each slot starts, in hours after midnight."""
        return (self.phase + self.width * np.arange(len(self))) / HOUR

    def label(self, slot: int) -> str:
        """Write the start of a slot as ``"09:30"``."""
        minutes, seconds = divmod(round(self.phase + self.width * slot), 60)
        return f"{minutes // 60:02d}:{minutes % 60:02d}" + f":{seconds:02d}" * bool(seconds)

    def locate(self, stamps: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
        """The date and the slot in which each time lies."""
        days, slot = np.divmod((grid.since_midnight(stamps) - self.phase) // self.width, len(self))
        return grid.midnight(stamps) + days.astype("timedelta64[D]"), slot.astype(int)


@dataclass(frozen=True)
class History:
    """Every day from the first record to the last, by every slot of the day.

    Attributes
    ----------
    dates : ndarray of datetime64[D], shape (days,)
    slots : Slots
    count : ndarray, shape (days, slots)
    exposure : ndarray, shape (days, slots)
        How much of each slot was watched: 0 if it has no record, and 2 if the clocks repeated it.
    skipped : ndarray of bool, shape (days, slots), or False
        The slots that a change of the clocks left out.
    """

    dates: np.ndarray
    slots: Slots
    count: np.ndarray
    exposure: np.ndarray
    skipped: np.ndarray | bool = False

    @classmethod
    def from_counts(cls, counts: IntervalCounts) -> "History":
        """Lay out dated counts whose interval divides a day."""
        frame, width = counts.to_frame(), counts.interval.total_seconds()
        starts = pd.DatetimeIndex(frame.index)
        slots = Slots(width, float(pd.Series(grid.since_midnight(starts) % width).mode().iloc[0]))
        days, _ = slots.locate(starts)
        dates = dates_from(days.min(), days.max())
        blank = cls(dates, slots, np.zeros(0), np.zeros(0))
        count, exposure = blank.sum(starts, frame["arrivals"]), blank.sum(starts, frame["coverage"])
        edges = grid.edges_around(starts, counts.interval, slots.phase)
        return cls(dates, slots, count, exposure, blank.sum(edges, np.ones(len(edges))) + exposure == 0)

    @property
    def weekday(self) -> np.ndarray:
        """Each day's weekday."""
        return weekday_of(self.dates)

    @property
    def within(self) -> np.ndarray:
        """Whether each cell lies from the first record to the last."""
        recorded = (self.exposure > 0).ravel()
        inside = np.maximum.accumulate(recorded) & np.maximum.accumulate(recorded[::-1])[::-1]
        return inside.reshape(self.exposure.shape)

    @property
    def is_recent(self) -> np.ndarray:
        """Whether each day lies within the latest eight weeks' worth of days with arrivals."""
        active = np.flatnonzero(self.count.any(axis=1))
        weekdays = len(np.unique(self.weekday[active]))
        return np.arange(len(self.dates)) >= active[-min(_RECENT_WEEKS * weekdays, len(active))]

    def cell_of(self, stamps: pd.DatetimeIndex) -> np.ndarray:
        """The flat position of each time in the grid; -1 if it is outside."""
        days, slot = self.slots.locate(stamps)
        row = (days - self.dates[0]).astype(int)
        return np.where((row >= 0) & (row < len(self.dates)), row * len(self.slots) + slot, -1)

    def sum(self, stamps: pd.DatetimeIndex, values: ArrayLike) -> np.ndarray:
        """Add up values in the cells at their times."""
        cell, shape = self.cell_of(stamps), (len(self.dates), len(self.slots))
        inside = cell >= 0
        return np.bincount(cell[inside], np.asarray(values, float)[inside], np.prod(shape)).reshape(shape)
