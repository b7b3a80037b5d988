"""Dated weeks of a simulated call centre, for trying the models of days and their plans."""

import datetime as dt
from numbers import Integral, Real

import numpy as np
import pandas as pd

from .log import QueueLog
from .reading.read import read_log

_STEP = 900  # seconds for which the rate and the roster hold
_STEPS_A_DAY = 86400 // _STEP
# From Monday: the hours of opening and closing, and the rate beside a midweek day's.
_WEEK = ((8, 20, 1.2), (8, 20, 1.05), (8, 20, 1.0), (8, 20, 0.95), (8, 18, 0.9), (9, 14, 0.6), (0, 0, 0.0))
_MEAN_SERVICE = 180.0
_MEAN_PATIENCE = 300.0


def simulate_weeks(
    weeks: int = 4,
    *,
    start: str | dt.date = "2025-03-03",
    calls_a_day: float = 800,
    random_seed: int | np.random.Generator | None = 0,
) -> QueueLog:
    """Simulate the dated log of a call centre that follows the clock.

    It opens from 08:00 to 20:00, but closes at 18:00 on Fridays, opens from 09:00 to 14:00 on Saturdays, and
    is closed on Sundays. Calls peak in the morning and again after lunch. Their rate has a level that carries
    from day to day (sd 7%), and wanders within the day (sd 12%). Services are lognormal with a mean of 3
    minutes, and patience is exponential with a mean of 5. The roster follows the usual load.

    Parameters
    ----------
    weeks : int
    start : date
        The first day. The default is a Monday.
    calls_a_day : float
        The usual number on a Wednesday.
    random_seed : int or Generator, optional

    Returns
    -------
    QueueLog
        In seconds.

    Examples
    --------
    >>> 4000 < len(simulate_weeks(1)) < 5000
    True
    """
    from .simulator import run_queue

    if not isinstance(weeks, Integral) or weeks < 1:
        raise ValueError(f"weeks={weeks!r} must be a whole number, 1 or more.")
    if not isinstance(calls_a_day, Real) or not 10 <= float(calls_a_day) < np.inf:
        raise ValueError(f"calls_a_day={calls_a_day!r} must be a number, 10 or more.")
    rng = np.random.default_rng(random_seed)
    days = pd.date_range(start, periods=7 * weeks, normalize=True)
    usual = calls_a_day * np.array([_profile(day.weekday()) for day in days])  # (days, steps)

    day_level = _autoregression(rng, (len(days),), sd=0.07, correlation=0.6)
    wandering = _autoregression(rng, usual.shape, sd=0.12, correlation=0.85)
    counts = rng.poisson(usual * np.exp(day_level[:, None] + wandering)).ravel()
    step_starts = _STEP * np.arange(len(counts))
    arrival = np.sort(np.repeat(step_starts, counts) + _STEP * rng.random(counts.sum()))

    log_sd = 0.9
    service = rng.lognormal(np.log(_MEAN_SERVICE) - log_sd**2 / 2, log_sd, len(arrival))
    patience = rng.exponential(_MEAN_PATIENCE, len(arrival))
    load = usual.ravel() * _MEAN_SERVICE / _STEP
    servers = np.maximum(np.ceil(load + 0.5 * np.sqrt(load)), 1)  # one stays on to clear the queue
    outcome = run_queue(arrival, service, servers, changes=step_starts[1:], patience=patience)

    seconds = {"arrival": arrival, "start": outcome.start, "end": outcome.end}
    stamps = {name: days[0] + pd.to_timedelta(np.floor(times), "s") for name, times in seconds.items()}
    return read_log(pd.DataFrame(stamps))


def _profile(weekday: int) -> np.ndarray:
    """The usual calls in each step of a day, as shares of a Wednesday's total."""
    hour = (np.arange(_STEPS_A_DAY) + 0.5) * _STEP / 3600
    shape = 0.3 + np.exp(-0.5 * ((hour - 10.5) / 1.4) ** 2) + 0.7 * np.exp(-0.5 * ((hour - 15) / 1.8) ** 2)
    midweek_opens, midweek_closes, _ = _WEEK[2]
    midweek_total = shape[(hour > midweek_opens) & (hour < midweek_closes)].sum()
    opens, closes, level = _WEEK[weekday]
    return level * shape * ((hour > opens) & (hour < closes)) / midweek_total


def _autoregression(
    rng: np.random.Generator, shape: tuple[int, ...], sd: float, correlation: float
) -> np.ndarray:
    """Draw stationary Gaussian AR(1) series along the last axis."""
    series = rng.normal(0, sd, shape)
    for t in range(1, shape[-1]):
        series[..., t] = correlation * series[..., t - 1] + np.sqrt(1 - correlation**2) * series[..., t]
    return series
