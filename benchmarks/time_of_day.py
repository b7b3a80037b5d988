"""Forecasts of the time-of-day model on real counts, and what its fits cost."""

import numpy as np
import pandas as pd
from common import bank_months, cpu_timed, fit, in_new_process, real, show
from scipy import ndimage

from queuezoo import data, diagnostics, metrics, models
from queuezoo.diagnostics.planning.scores import crps_of_draws, crps_of_normal

QUICK = {"chains": 1, "tune": 100, "draws": 500, "time_of_day": {"sweeps": 1}}
DAY = pd.Timedelta(days=1)


def _us_bank():
    return data.read_counts(real("us_bank_5min.csv"))


def _emergency():
    return data.read_counts(real("iowa_emergency_hourly.csv"))


def _baseline_crps(past, actual):
    """The CRPS of a normal with the mean and sd of the same weekday and interval."""

    def key(series):
        return series.index.weekday * DAY + (series.index - series.index.normalize())

    groups = past.groupby(key(past))
    mean, sd = (values.reindex(key(actual)).to_numpy() for values in (groups.mean(), groups.std()))
    return crps_of_normal(mean, np.fmax(sd, 1e-6), actual.to_numpy())


def _simple_draws(past, times, rng, size=1000):
    """Forecast by a smoothed weekday profile times an AR(1) level of the day, on square roots."""
    dates = past.index.normalize()
    roots = np.sqrt(past + 0.25).groupby([dates, past.index - dates]).mean().unstack().dropna()
    weekday = roots.index.day_of_week
    levels = roots.mean(axis=1)
    shapes = roots.div(levels, axis=0)
    profiles = shapes.groupby(weekday).mean() - shapes.mean()
    profiles[:] = shapes.mean().to_numpy() + ndimage.gaussian_filter1d(profiles.to_numpy(), 1.5)
    noise_sd = (roots - profiles.loc[weekday].to_numpy() * levels.to_numpy()[:, None]).std()
    usual = levels.groupby(weekday).mean()
    excess = levels.to_numpy() - usual[weekday].to_numpy()
    carried = excess[1:] @ excess[:-1] / (excess[:-1] @ excess[:-1])
    step_sd = np.std(excess[1:] - carried * excess[:-1])
    now, days = np.full(size, excess[-1]), []
    for date, day in times.groupby(times.normalize()).items():
        now = carried * now + rng.normal(0, step_sd, size)
        means = np.outer(usual[date.day_of_week] + now, profiles.loc[date.day_of_week, day - date])
        days.append(np.round(np.maximum(rng.normal(means, noise_sd[day - date]), 0) ** 2 - 0.25))
    return np.hstack(days)


def _scores(counts, starts, days, refit, history=None, with_simple=True):
    """Forecast ``days`` from each start, given all before it. A fit serves ``refit`` starts."""
    series, parts = counts.to_frame()["arrivals"], []
    for i, start in enumerate(starts):
        past = counts.between(start - history if history else None, start)
        if i % refit == 0:
            idata, fitted_to = fit(models.time_of_day(past), **QUICK), start
        seen = counts.between(fitted_to, start) if i % refit else None
        forecast = metrics.forecast(idata, start, days, seen=seen)
        actual = series[series.index.isin(forecast.indexes["time"])]
        draws = forecast.sel(time=actual.index).to_numpy().reshape(-1, len(actual))
        lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
        # Ties flatter the coverage of small counts, so also spread each rank over its tie.
        below, up_to = (draws < actual.to_numpy()).mean(axis=0), (draws <= actual.to_numpy()).mean(axis=0)
        ranks = below + np.linspace(0.05, 0.95, 10)[:, None] * (up_to - below)
        columns = {
            "ours": crps_of_draws(draws, actual.to_numpy()),
            "baseline": _baseline_crps(past.to_frame()["arrivals"], actual),
            "covered": (lower <= actual) & (actual <= upper),
            "ranked": (np.abs(ranks - 0.5) <= 0.45).mean(axis=0),
        }
        if with_simple:
            simple = _simple_draws(past.to_frame()["arrivals"], actual.index, np.random.default_rng(i))
            columns["simple"] = crps_of_draws(simple, actual.to_numpy())
        parts.append(pd.DataFrame(columns, actual.index))
    return pd.concat(parts)


def _row(name, table):
    return {
        "Data": name,
        "Intervals": len(table),
        "CRPS over the baseline's": table["ours"].sum() / table["baseline"].sum(),
        "The simple forecaster's": np.mean(table.get("simple", np.nan)) / table["baseline"].mean(),
        "90% intervals cover": table["covered"].mean(),
        "With ties split": table["ranked"].mean(),
    }


def forecasts():
    """Scores on days that the fits never saw, with no holiday flagged."""
    us_bank = _us_bank().resample("30min")
    last_50 = us_bank.to_frame().index.normalize().unique()[50:]
    mondays = pd.date_range("2014-07-07", "2015-06-22", freq="7D")
    sundays = pd.date_range("1999-01-31", "1999-04-25", freq="7D")
    tables = {
        "US bank: half-hours, a day ahead, from 50 to 99 days": _scores(us_bank, last_50, 1, refit=1),
        "Emergency department: hours, a week ahead, from 100 days": _scores(
            _emergency(), mondays, 7, refit=1, history=100 * DAY
        ),
        "Emergency department: hours, a week ahead, from 1 to 2 years": _scores(
            _emergency(), mondays, 7, refit=4
        ),
        # The simple forecaster needs the same hours on every day.
        "Bank: half-hours, five days ahead, from 4 weeks": _scores(
            bank_months().counts("30min"), sundays, 5, refit=1, history=28 * DAY, with_simple=False
        ),
    }
    show("Forecasts of the time-of-day model", [_row(name, table) for name, table in tables.items()])


def _cost_of(name):
    """The CPU time of building and fitting with the defaults, once the kernels are loaded."""
    source = {
        "Four weeks of calls": lambda: bank_months().between("1999-02-01", "1999-03-01"),
        "100 days of half-hours": lambda: _us_bank().resample("30min"),
        "100 days of 5 minutes": _us_bank,
        "Two years of hours": _emergency,
    }[name]()
    fit(models.time_of_day(source), chains=1, tune=2, draws=2)
    idata, seconds = cpu_timed(lambda: fit(models.time_of_day(source)))
    verdict = diagnostics.check(idata)
    return {
        "Data": name,
        "CPU seconds": seconds,
        "Passes check": verdict.ok,
        "Least ESS": float(verdict.table[["ess_bulk", "ess_tail"]].min(axis=None)),
        "Largest R-hat": f"{verdict.table['r_hat'].max():.3f}",
        "Fit MB": idata.nbytes / 1e6,
    }


def cost_of_fits():
    """Each in a new process, for its peak memory."""
    bank_months()
    names = ("Four weeks of calls", "100 days of half-hours", "100 days of 5 minutes", "Two years of hours")
    rows = [in_new_process(f"import time_of_day; out |= time_of_day._cost_of({name!r})") for name in names]
    show(
        "Default fits of the time-of-day model, on one core",
        pd.DataFrame(rows).drop(columns="wall").to_dict("records"),
    )
