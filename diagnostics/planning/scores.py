"""Scoring forecasts and plans against what happened."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from ...data import QueueLog, grid
from ...metrics.planning.goal import Goal
from .replay import replay


def crps_of_draws(draws: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score, E|X - y| - E|X - X'| / 2, of each column of ``draws``.

    For n sorted draws, the second term is the sum of (2 i - n - 1) x_i / (n (n - 1)).
    """
    size = len(draws)
    weights = (2 * np.arange(1, size + 1) - size - 1) / (size * (size - 1))
    return np.abs(draws - observed).mean(axis=0) - weights @ np.sort(draws, axis=0)


def crps_of_normal(mean: np.ndarray, sd: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """That score for a normal forecast: sd (z (2 Phi(z) - 1) + 2 phi(z) - 1 / sqrt(pi))."""
    spread = np.maximum(sd, 1e-9)  # at 0 it is the absolute error
    z = (observed - mean) / spread
    return spread * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))


def score_arrivals(forecast: xr.DataArray, past: pd.Series, observed: pd.Series) -> pd.DataFrame:
    """Score each ``observed`` interval, beside a normal law of the same weekday and time in the ``past``.

    Intervals that were forecast to be closed, and were, have no row.
    """
    times = pd.DatetimeIndex(forecast.get_index("time"))
    draws = forecast.to_numpy().reshape(-1, len(times))
    counts = observed.reindex(times).to_numpy(float)
    scored = ~np.isnan(counts) & (draws.any(axis=0) | (counts > 0))
    times, draws, counts = times[scored], draws[:, scored], counts[scored]
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=0, method="inverted_cdf")
    alike = (
        past.groupby(_time_of_week(pd.DatetimeIndex(past.index)))
        .agg(["mean", "std"])
        .reindex(_time_of_week(times))
    )
    mean = np.nan_to_num(np.asarray(alike["mean"]))
    sd = np.where(np.isnan(alike["std"]), np.sqrt(mean), alike["std"])  # one past week shows no spread
    columns = {
        "arrivals": draws.mean(axis=0),
        "arrivals_lower": lower,
        "arrivals_upper": upper,
        "arrivals_observed": counts.astype(int),
        "covered": (lower <= counts) & (counts <= upper),
        "crps": crps_of_draws(draws, counts),
        "crps_baseline": crps_of_normal(mean, sd, counts),
    }
    return pd.DataFrame(columns, index=times)


def _time_of_week(times: pd.DatetimeIndex) -> np.ndarray:
    return times.day_of_week.to_numpy() * 86_400 + grid.since_midnight(times)


def score_plan(
    plan: pd.DataFrame, log: QueueLog, watched: pd.Index, capacity: int | None, rng: np.random.Generator
) -> pd.DataFrame:
    """Return a plan's open rows, with the outcomes of the log's real calls.

    ``watched`` holds the starts of the intervals in which the log was kept. Rows with none are left out.
    """
    facts = plan.attrs
    goal = Goal(
        service_level=facts["service_level"], within=facts["within_seconds"], max_abandon=facts["max_abandon"]
    )
    rows = plan.loc[plan["servers"] > 0]
    starts = pd.DatetimeIndex(rows.index)
    ends = starts + pd.to_timedelta((rows["server_hours"] / rows["servers"] * 3600).round().to_numpy(), "s")
    found = replay(log, rows["servers"], ends, goal.within or 0.0, rng, capacity)
    has_record = watched.searchsorted(ends) > watched.searchsorted(starts)
    kept = has_record | (found["arrivals"] > 0).to_numpy()
    rows, found = rows.loc[kept].copy(), found.loc[kept]

    anyone = found["arrivals"].where(found["arrivals"] > 0)
    rows["arrivals_observed"] = found["arrivals"]
    rows["prob_abandon_observed"] = found["lost"] / anyone
    rows["met"] = goal.meets(*found.to_numpy().T)
    if goal.within is not None:
        level = rows["service_level_observed"] = found["in_time"] / anyone
        rows["covered"] = (
            level.between(rows["service_level_lower"], rows["service_level_upper"]) | level.isna()
        )
    if facts["per"] == "day":
        days = found.groupby(grid.midnight(pd.DatetimeIndex(found.index))).transform("sum")
        rows["day_met"] = goal.meets(*days.to_numpy().T)
    return rows
