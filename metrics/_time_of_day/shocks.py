"""What ordinary days leave out, put back into forecasts: bursts, lulls and holidays like the past ones."""

import warnings
from functools import cached_property

import numpy as np

from ...data.time_of_day.history import Kind
from .fitted import Fitted

_MOST_GROWTH = 1.5  # of a spell's size in arrivals, when it is moved to a busier time
_HOLIDAY_CUSHION = 5.0  # arrivals at a holiday's overall share, which steady its share in each slot
_HOLIDAY_SD = 0.15  # of the log of a holiday's level, about that of the past one which it takes after
_UNKNOWN_HOLIDAY_MEDIAN, _UNKNOWN_HOLIDAY_SD = 0.7, 0.4


class Shocks:
    """The odd parts of a fit's history, by open slot.

    Each simulated day takes the bursts and lulls of a past day picked at random, most often none, at a
    random time of day. Closures and gaps do not recur: a forecast is for a queue that opens as usual.
    """

    def __init__(self, fit: Fitted) -> None:
        self.fit, days = fit, fit.days
        self.kind, self.count, self.usual = (
            values[:, days.open_slots] for values in (days.kind, days.history.count, days.usual)
        )
        is_odd = (self.kind == Kind.BUSY) | (self.kind == Kind.QUIET)
        has_ordinary = (self.kind == Kind.ORDINARY).any(axis=1)
        donors = has_ordinary | is_odd.any(axis=1)
        expected = self.usual * days.history.exposure[:, days.open_slots]
        self.extra = np.where(is_odd, self.count - expected, 0)[donors]
        self.extra_share = self.extra / (expected[donors] + 1)
        self.can_move = has_ordinary[donors]
        self.service_ratio = np.ones(self.extra.shape)
        if fit.has("odd_service_ratio"):
            self.service_ratio = fit.constants["odd_service_ratio"].to_numpy()[
                np.ix_(donors, days.open_slots)
            ]

    def strike(self, rates: np.ndarray, slots: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Change one day's ``rates``, by scenario and slot. Return the factor on its mean services."""
        donor = rng.integers(len(self.extra), size=len(rates))
        shift = rng.integers(self.extra.shape[1], size=len(rates)) * self.can_move[donor]
        hit = np.flatnonzero(self.extra.any(axis=1)[donor])
        source = (donor[hit, None], (slots + shift[hit, None]) % self.extra.shape[1])
        most = _MOST_GROWTH * np.abs(self.extra[source])
        rates[hit] += np.clip(rates[hit] * self.extra_share[source], -most, most)
        ratio = np.ones(rates.shape)
        ratio[hit] = self.service_ratio[source]
        return ratio

    def holiday(self, scenarios: int, slots: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw a holiday's rates over an ordinary day's, by scenario and slot."""
        shares, sd = self.holiday_shares
        picked = shares[rng.integers(len(shares), size=scenarios)][:, slots]
        return picked * rng.lognormal(0, sd, (scenarios, 1))

    @cached_property
    def holiday_shares(self) -> tuple[np.ndarray, float]:
        """Each past holiday's arrivals over the usual ones, by slot; and the sd of the log about those."""
        cells = self.kind == Kind.HOLIDAY
        if not cells.any():
            cells = self._unflagged_holidays()
        if not cells.any():
            warnings.warn(
                "The history has no holiday to learn from, so one is taken to bring about 70% of the usual "
                "arrivals, and anything from 35% to 135%. Give the model a history with flagged holidays.",
                stacklevel=2,
            )
            return np.full((1, cells.shape[1]), _UNKNOWN_HOLIDAY_MEDIAN), _UNKNOWN_HOLIDAY_SD
        rows = cells.any(axis=1)
        count, usual = (self.count * cells)[rows], (self.usual * cells)[rows]
        overall = count.sum(axis=1, keepdims=True) / usual.sum(axis=1, keepdims=True)
        shares = (count + _HOLIDAY_CUSHION * overall) / (usual + _HOLIDAY_CUSHION)
        is_shut = (count == 0) & (usual > _HOLIDAY_CUSHION)
        return np.where(is_shut | (overall < 0.01), 0, shares), _HOLIDAY_SD

    def _unflagged_holidays(self) -> np.ndarray:
        """The cells of days that were quiet or empty throughout. A queue that never closes has only gaps."""
        is_low = self.kind == Kind.QUIET
        if not self.fit.days.hours.all() or self.kind.shape[1] == 1:
            is_low |= self.kind == Kind.EMPTY
        rows = is_low.any(axis=1) & (is_low | (self.kind == Kind.CLOSED)).all(axis=1)
        if rows.any():
            dates = ", ".join(self.fit.days.history.dates[rows].astype(str)[:5])
            warnings.warn(
                "No past holiday was flagged, so holidays are taken to be like the empty or quiet days of "
                f"the history ({dates}). Flag past ones with models.time_of_day(holidays=).",
                stacklevel=2,
            )
        return is_low & rows[:, None]
