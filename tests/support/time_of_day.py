"""Counts that follow the clock, with known rates, and quick fits of them."""

import numpy as np
import pandas as pd

from queuezoo import data, models
from queuezoo.data.time_of_day.history import History
from queuezoo.data.time_of_day.sorted_days import SortedDays

from . import zoo

MONDAY = pd.Timestamp("2024-03-04")


def rates(days=28, freq="1h", mean=50.0, hours=(8, 18), weekdays=range(7), start=MONDAY, tz=None):
    """The expected arrivals in each interval, which peak at 14:00."""
    start = pd.Timestamp(start)
    times = pd.date_range(start, start + pd.Timedelta(days=days), freq=freq, inclusive="left", tz=tz)
    hour = np.asarray(times.hour + times.minute / 60)
    is_open = (hour >= hours[0]) & (hour < hours[1]) & np.isin(times.day_of_week, list(weekdays))
    return pd.Series(mean * np.exp(0.6 * np.cos(2 * np.pi * (hour - 14) / 24)) * is_open, times)


def autoregression(rng, size, correlation):
    values = rng.standard_normal(size)
    for i in range(1, size):
        values[i] = correlation * values[i - 1] + np.sqrt(1 - correlation**2) * values[i]
    return values


def arrivals(expected, seed=1, noise_sd=0.08, level_sd=0.06):
    """Poisson counts, about rates with a level for each day and noise for each interval."""
    rng = np.random.default_rng(seed)
    day = pd.factorize(expected.index.date)[0]
    level = level_sd * autoregression(rng, day.max() + 1, 0.6)[day]
    noise = noise_sd * autoregression(rng, len(expected), 0.5)
    return pd.Series(rng.poisson(expected * np.exp(level + noise)), expected.index)


def sorted_days(series, holidays=(), omits_zeros=False):
    history = History.from_counts(data.IntervalCounts(series))
    return SortedDays.from_history(history, np.array(holidays, "datetime64[D]"), omits_zeros=omits_zeros)


def quick_fit(source, draws=300, **options):
    source = (
        source if isinstance(source, data.QueueLog | data.IntervalCounts) else data.IntervalCounts(source)
    )
    model = models.time_of_day(source, **options)
    return zoo.fit(model, chains=1, tune=80, draws=draws, time_of_day={"sweeps": 1})
