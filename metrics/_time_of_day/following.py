"""Following the arrival rate through counts, one after another."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...data.time_of_day.history import History, weekday_of
from ...data.time_of_day.odd import EMPTY_ARRIVALS, ODD_DAY_RATIO, ODD_DAY_SDS
from .fitted import Fitted
from .wander import Belief, Wander

_MOST_ODD_DAYS = 2  # in a row; after that, the level has changed


class Moment(NamedTuple):
    """What is believed of the terms at one time."""

    date: np.datetime64
    slot: int  # among the open slots
    belief: Belief


class Follower:
    """A Kalman filter in each scenario, which starts on the last fitted day.

    Parameters stay as they were drawn. Holidays, gaps and odd days do not move the level.

    Attributes
    ----------
    now : Moment
        After the latest count that it has taken in.
    """

    def __init__(self, fit: Fitted, wander: Wander) -> None:
        self.fit, self.wander = fit, wander
        self.now = Moment(fit.days.fitted_dates[-1], 0, wander.known_on(-1))
        self._odd_days = 0

    def follow(self, recent: History) -> None:
        """Take in all of ``recent``."""
        for row in range(len(recent.dates)):
            for _ in self.through_day(recent, row):
                pass

    def through_day(self, recent: History, row: int) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Take in one day. Before each open slot, yield it and its log rate's mean and variance."""
        fit, wander, date = self.fit, self.wander, recent.dates[row]
        weekday = int(weekday_of(recent.dates)[row])
        if not fit.days.hours[weekday].any():
            return
        count, exposure = recent.count[row, fit.days.open_slots], recent.exposure[row, fit.days.open_slots]
        exposure = exposure * fit.days.hours[weekday, fit.days.open_slots] * (date not in fit.holidays)
        usual = fit.weekly(weekday) + fit.regressions(recent.dates[row : row + 1])
        before = self.now
        if date > before.date:
            passed = int(np.diff(fit.days.number(np.array([before.date, date])))[0])
            self.now = Moment(date, 0, wander.days_later(before.belief, passed))
        dawn = self.now.belief
        for slot in np.flatnonzero(fit.days.hours[weekday, fit.days.open_slots]).tolist():
            belief = wander.slots_later(self.now.belief, self.now.slot, slot)
            shift, variance, _ = wander.predict(belief, slot)
            yield slot, usual[:, slot] + shift, variance
            expected = exposure[slot] * np.exp(usual[:, slot] + shift).mean()
            if exposure[slot] > 0 and (count[slot] > 0 or expected < EMPTY_ARRIVALS):
                log_usual = usual[:, slot] + np.log(exposure[slot])
                belief, _ = wander.observe(belief, slot, log_usual, count[slot], is_wary=True)
                self.now = Moment(date, slot, belief)
        is_over = row < len(recent.dates) - 1 or recent.exposure[row, fit.days.hours[weekday]][-1] >= 1
        if is_over and date > before.date and exposure.any():
            self._odd_days = (self._odd_days + 1) * self._is_odd(dawn, usual, count, exposure)
            is_fitted_as_odd = date <= fit.days.history.dates[-1]
            if is_fitted_as_odd or 0 < self._odd_days <= _MOST_ODD_DAYS:
                self.now = Moment(date, 0, dawn)

    def _is_odd(self, dawn: Belief, usual: np.ndarray, count: np.ndarray, exposure: np.ndarray) -> bool:
        """Say whether a day's total was far from what was expected at its start."""
        shift, variance, with_sum = self.wander.predict(dawn, len(count) // 2)
        log_expected = np.log(np.exp(usual) @ exposure) + shift
        total = count[exposure > 0].sum() + 0.5
        distance = abs(np.log(total) - log_expected.mean())
        # Most of the noise, which is the last term, averages out over a day.
        lasting = variance - 0.75 * with_sum[:, -1] ** 2 * (len(count) > 1)
        spread = np.sqrt(lasting.mean() + log_expected.var() + 1 / np.exp(log_expected.mean()))
        return bool(distance > max(ODD_DAY_SDS * spread, np.log(ODD_DAY_RATIO)))


def one_step_terms(fit: Fitted) -> np.ndarray:
    """The log probability of each ordinary count given the earlier ones, by scenario and cell.

    The terms that move are integrated out, so what each draw supplies is the week's pattern, the regressions
    and the scales.
    """
    days, wander = fit.days, Wander(fit)
    count, exposure = days.on_grid(days.history.count), days.on_grid(days.history.exposure * days.is_ordinary)
    passed = np.diff(days.number(days.fitted_dates), prepend=0)
    regressions = fit.regressions(days.fitted_dates)
    belief, terms = wander.unknown(), []
    for row, weekday in enumerate(weekday_of(days.fitted_dates)):
        belief, now = wander.days_later(belief, passed[row]), 0
        usual = fit.weekly(weekday) + regressions[:, row, None]
        for slot in np.flatnonzero(exposure[row]).tolist():
            belief, now = wander.slots_later(belief, now, slot), slot
            log_usual = usual[:, slot] + np.log(exposure[row, slot])
            belief, log_chance = wander.observe(belief, slot, log_usual, count[row, slot], is_wary=False)
            terms.append(log_chance)
    return np.column_stack(terms)
