"""A history with its opening hours learnt and its cells sorted: all that a model and its forecasts share."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .calendar import opening_days
from .history import HOUR, ONE_DAY, History, Kind, Slots, weekday_of
from .hours import opening_hours
from .odd import is_closure, screen, with_zeros

_SLOTS_FOR_SHAPE = 6
DAILY_NOISE_SD = 1e-3  # with one slot a day, the level does the noise's job


@dataclass(frozen=True)
class SortedDays:
    """A history, and what each of its cells was like.

    The model's grid is the fitted days, which have an ordinary cell, by the open slots, in which some
    weekday is open.

    Attributes
    ----------
    history : History
    hours : ndarray of bool, shape (7, slots)
        When each weekday is open.
    holidays : ndarray of datetime64[D]
        Those that the user flagged, past and future.
    kind : ndarray, shape (days, slots)
        Each cell's ``Kind``.
    usual : ndarray, shape (days, slots)
        Roughly how many arrivals each cell would have had, were it whole and ordinary.
    until : datetime64[D] or None
        The record is complete before this date, so any opening days between the history and it were closed.
    """

    history: History
    hours: np.ndarray
    holidays: np.ndarray
    kind: np.ndarray
    usual: np.ndarray
    until: np.datetime64 | None = None

    @classmethod
    def from_history(
        cls,
        history: History,
        holidays: np.ndarray,
        *,
        omits_zeros: bool = False,
        until: np.datetime64 | None = None,
    ) -> "SortedDays":
        """Learn the opening hours, and then sort the cells.

        If the source ``omits_zeros``, a stretch with no record is a true 0 if chance could have emptied it.
        """
        is_holiday = np.isin(history.dates, holidays)
        hours = opening_hours(history, is_holiday, omits_zeros)
        if omits_zeros:
            history = with_zeros(history, screen(history, hours, is_holiday))
        return cls(history, hours, holidays, *screen(history, hours, is_holiday), until)

    def arrays(self) -> dict[str, np.ndarray]:
        """The arrays to keep in a fit."""
        return {
            "history_count": self.history.count,
            "history_exposure": self.history.exposure,
            "history_kind": self.kind,
            "history_usual": self.usual,
            "opening_hours": self.hours.astype(np.int8),
        }

    def facts(self) -> dict[str, Any]:
        """The rest of what to keep, for JSON."""
        return {
            "first_date": str(self.history.dates[0]),
            "interval": self.history.slots.width,
            "phase": self.history.slots.phase,
            "holidays": self.holidays.astype(str).tolist(),
            "until": None if self.until is None else str(self.until),
        }

    @classmethod
    def from_kept(cls, arrays: Mapping[Any, Any], facts: Mapping[str, Any]) -> "SortedDays":
        """Undo ``arrays`` and ``facts``."""
        count, exposure, kind, usual = (
            np.asarray(arrays[f"history_{name}"]) for name in ("count", "exposure", "kind", "usual")
        )
        dates = np.datetime64(facts["first_date"], "D") + ONE_DAY * np.arange(len(count))
        history = History(dates, Slots(facts["interval"], facts["phase"]), count, exposure)
        holidays = np.array(facts["holidays"], "datetime64[D]")
        until = np.datetime64(facts["until"], "D") if facts.get("until") else None
        return cls(history, np.asarray(arrays["opening_hours"]) > 0, holidays, kind, usual, until)

    @cached_property
    def is_ordinary(self) -> np.ndarray:
        """Whether each cell is one that the model is fitted to."""
        return self.kind == Kind.ORDINARY

    @cached_property
    def fitted_dates(self) -> np.ndarray:
        """The days that have an ordinary cell."""
        return self.history.dates[self.is_ordinary.any(axis=1)]

    @cached_property
    def closures(self) -> np.ndarray:
        """The usual opening days that were holidays, or had no arrivals."""
        dates = self.history.dates
        later = dates[:0] if self.until is None else np.arange(dates[-1] + ONE_DAY, self.until)
        return np.append(dates[is_closure(self.kind)], later[self.hours[weekday_of(later)].any(axis=1)])

    @cached_property
    def weekdays(self) -> np.ndarray:
        """The weekdays that open."""
        return np.flatnonzero(self.hours.any(axis=1))

    @cached_property
    def open_slots(self) -> np.ndarray:
        """The slots in which some weekday is open."""
        return np.flatnonzero(self.hours.any(axis=0))

    def number(self, dates: np.ndarray) -> np.ndarray:
        """Count opening days from the first of the history."""
        return opening_days(self.history.dates[0], dates, self.hours)

    def on_grid(self, values: np.ndarray) -> np.ndarray:
        """Cut an array of all days and slots down to the model's grid."""
        return values[np.ix_(self.is_ordinary.any(axis=1), self.open_slots)]

    @cached_property
    def mean_count(self) -> float:
        """The mean count of a whole, ordinary cell."""
        count, exposure = self.history.count[self.is_ordinary], self.history.exposure[self.is_ordinary]
        return float((count.sum() + 0.5) / exposure.sum())

    @cached_property
    def slot_means(self) -> np.ndarray:
        """That mean in each open slot. A small share of one more cell keeps it positive."""
        count, exposure = (
            self.on_grid(values * self.is_ordinary).sum(axis=0)
            for values in (self.history.count, self.history.exposure)
        )
        return (count + 0.1 * self.mean_count) / (exposure + 0.1)

    @cached_property
    def edge_number(self) -> np.ndarray:
        """Number the times of opening and closing, by weekday and slot; -1 is neither.

        Weekdays that open, or close, in the same slot share a number.
        """
        padded = np.pad(self.hours, ((0, 0), (1, 1)), constant_values=True)
        opens, closes = self.hours & ~padded[:, :-2], self.hours & ~padded[:, 2:]
        codes = 2 * np.arange(self.hours.shape[1]) + closes
        numbers = np.full(self.hours.shape, -1)
        if len(self.open_slots) > 2:
            numbers[opens | closes] = np.unique(codes[opens | closes], return_inverse=True)[1]
        return numbers

    @cached_property
    def shape_weights(self) -> dict[str, np.ndarray]:
        """Two ways in which a day's shape can change, by open slot, that leave its total much the same.

        A tilt moves arrivals from late in the day to early, and a bend from the middle to both ends.
        """
        if len(self.open_slots) < _SLOTS_FOR_SHAPE:
            return {}
        share = self.slot_means / self.slot_means.sum()
        position = (np.arange(len(share)) + 0.5) / len(share)
        waves = {"tilt": np.cos(np.pi * position), "bend": np.cos(2 * np.pi * position)}
        return {name: wave - share @ wave for name, wave in waves.items()}

    @cached_property
    def service_hours(self) -> np.ndarray:
        """When each service slot starts. It is an hour long, or one slot if that is longer."""
        return np.unique(self._service_starts[self.open_slots])

    @cached_property
    def service_slot(self) -> np.ndarray:
        """The service slot of each slot; a neighbour's for one that is always closed."""
        return np.minimum(
            np.searchsorted(self.service_hours, self._service_starts), len(self.service_hours) - 1
        )

    @property
    def _service_starts(self) -> np.ndarray:
        hours = self.history.slots.hours
        return np.floor(hours) if self.history.slots.width < HOUR else hours
