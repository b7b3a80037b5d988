"""Simulating days: their arrival rates, their counts and their mean services."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...data.time_of_day.history import History, dates_from, weekday_of
from .fitted import Fitted
from .following import Follower, Moment
from .horizon import Horizon, first_unfinished
from .shocks import Shocks
from .wander import Wander


class Scenarios(NamedTuple):
    """Simulated days, by scenario and interval."""

    arrivals: np.ndarray
    is_open: np.ndarray  # (intervals,)
    mean_service: np.ndarray | None  # in the fit's time unit; None unless it was asked for


class _Day(NamedTuple):
    date: np.datetime64
    weekday: int
    columns: np.ndarray  # its open intervals, in the horizon
    slots: np.ndarray  # and their places among the open slots


class _Path:
    """One simulated course of a ``Wander`` in each scenario, from a moment on, a day at a time."""

    def __init__(self, fit: Fitted, wander: Wander, start: Moment, rng: np.random.Generator) -> None:
        self.fit, self.wander, self.rng = fit, wander, rng
        self.date, self.slot, self.terms = start.date, start.slot, wander.draw(start.belief, rng)

    def on(self, date: np.datetime64, slots: np.ndarray) -> np.ndarray:
        """The terms' sum in some slots of a day. A past day takes the last level fitted up to it."""
        days, wander, rng = self.fit.days, self.wander, self.rng
        if date < self.date:
            row = max(int(np.searchsorted(days.fitted_dates, date, side="right")) - 1, 0)
            terms = np.column_stack([wander.fitted_on(row), rng.standard_normal(len(self.terms))])
            return wander.draw_day(terms, slots, 0, rng)
        if date > self.date:
            passed = int(np.diff(days.number(np.array([self.date, date])))[0])
            self.date, self.slot, self.terms = date, 0, wander.draw_days_later(self.terms, passed, rng)
        return wander.draw_day(self.terms, slots, self.slot, rng)


def simulate(
    fit: Fitted, horizon: Horizon, recent: History, rng: np.random.Generator, *, with_services: bool = False
) -> Scenarios:
    """Simulate the horizon, given the ``recent`` counts. Intervals among those hold their real counts."""
    shape = (len(fit.rows), len(horizon.date))
    arrivals = np.zeros(shape, np.int64)
    is_open = fit.is_open(horizon.date, horizon.slot)
    known, unseen = _known_counts(fit, horizon, recent)
    service_path, mean_service = None, None
    if with_services:
        wander = Wander(fit, "service_")
        service_path = _Path(fit, wander, Moment(fit.days.fitted_dates[-1], 0, wander.known_on(-1)), rng)
        mean_service = np.full(shape, float(fit.record["mean_service"]))
    for day, rates, service_ratio in daily_rates(fit, horizon, recent, rng):
        arrivals[:, day.columns] = known[day.columns] + rng.poisson(rates * unseen[day.columns])
        is_open[day.columns] = rates.any(axis=0) | (known[day.columns] > 0)
        if service_path is not None and mean_service is not None:
            slots = fit.days.service_slot[horizon.slot[day.columns]]
            log_mean = fit.weekly_service(day.weekday)[:, slots] + service_path.on(day.date, slots)
            mean_service[:, day.columns] = np.exp(log_mean) * service_ratio
    return Scenarios(arrivals, is_open, mean_service)


def daily_rates(
    fit: Fitted, horizon: Horizon, recent: History, rng: np.random.Generator
) -> Iterator[tuple[_Day, np.ndarray, np.ndarray | float]]:
    """Yield each opening day, its expected arrivals, and what any bursts multiply its mean services by."""
    wander, shocks = Wander(fit), Shocks(fit)
    follower = Follower(fit, wander)
    # The fit has already seen the history. Its last day matters here only if the forecast starts within it.
    if len(recent.dates) > 1 or horizon.date[0] <= first_unfinished(fit) == recent.dates[0]:
        follower.follow(recent)
    path = _Path(fit, wander, follower.now, rng)
    days = list(_opening_days(fit, horizon))
    regressions = fit.regressions(np.array([day.date for day in days], "datetime64[D]"))
    for day, regression in zip(days, regressions.T):
        rates = np.exp(
            fit.weekly(day.weekday)[:, day.slots] + regression[:, None] + path.on(day.date, day.slots)
        )
        yield day, rates, _disturb(fit, shocks, day, rates, rng)


def rates_step_by_step(
    fit: Fitted, horizon: Horizon, recent: History, rng: np.random.Generator
) -> np.ndarray:
    """The expected arrivals by scenario and interval, each given only the ``recent`` counts before it."""
    shocks, follower = Shocks(fit), Follower(fit, Wander(fit))
    days = {day.date: day for day in _opening_days(fit, horizon)}
    dates = dates_from(recent.dates[0], max(recent.dates[-1], horizon.date[-1]))
    padding = ((0, len(dates) - len(recent.dates)), (0, 0))
    recent = History(dates, recent.slots, np.pad(recent.count, padding), np.pad(recent.exposure, padding))
    rates = np.zeros((len(fit.rows), len(horizon.date)))
    for row, date in enumerate(dates):
        by_slot = np.zeros((len(fit.rows), len(fit.days.open_slots)))
        for slot, mean, variance in follower.through_day(recent, row):
            by_slot[:, slot] = rng.lognormal(mean, np.sqrt(variance))
        if date in days:
            day_rates = by_slot[:, days[date].slots]
            _disturb(fit, shocks, days[date], day_rates, rng)
            rates[:, days[date].columns] = day_rates
    return rates


def _disturb(
    fit: Fitted, shocks: Shocks, day: _Day, rates: np.ndarray, rng: np.random.Generator
) -> np.ndarray | float:
    """Turn an ordinary day's rates into any day's. Return what that multiplies the mean service by."""
    if day.date not in fit.holidays:
        return shocks.strike(rates, day.slots, rng)
    rates *= shocks.holiday(len(rates), day.slots, rng)
    return 1.0


def _opening_days(fit: Fitted, horizon: Horizon) -> Iterator[_Day]:
    is_open = fit.is_open(horizon.date, horizon.slot)
    dates = np.unique(horizon.date[is_open])
    for date, weekday in zip(dates, weekday_of(dates).tolist()):
        columns = np.flatnonzero(is_open & (horizon.date == date))
        yield _Day(date, weekday, columns, np.searchsorted(fit.days.open_slots, horizon.slot[columns]))


def _known_counts(fit: Fitted, horizon: Horizon, recent: History) -> tuple[np.ndarray, np.ndarray]:
    """The arrivals seen in each interval since the last whole day of the history, and its share not seen."""
    cell = np.where(horizon.date >= first_unfinished(fit), recent.cell_of(horizon.edges[:-1]), -1)
    count, exposure = (
        np.where(cell >= 0, values.ravel()[cell], 0) for values in (recent.count, recent.exposure)
    )
    # When the clocks repeat a slot, its two intervals share one cell.
    return np.round(count / np.maximum(exposure, 1)).astype(np.int64), np.maximum(1 - exposure, 0)
