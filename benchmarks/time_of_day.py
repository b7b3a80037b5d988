"""Forecasts of the time-of-day model on real counts, and what its fits cost."""

import time

import numpy as np
import pandas as pd
from common import DATA, Unavailable, fit, in_new_process, show
from scipy import stats

from queuezoo import data, diagnostics, metrics, models

QUICK = {"chains": 1, "tune": 100, "draws": 500, "time_of_day": {"sweeps": 1}}
DAY = pd.Timedelta(days=1)


def _found(name):
    if not (DATA / name).exists():
        raise Unavailable(f"{name} is absent; set QUEUEZOO_DATA to its folder")
    return DATA / name


def _us_bank():
    return data.read_counts(_found("us_bank_5min.csv"))


def _emergency():
    return data.read_counts(_found("iowa_emergency_hourly.csv"))


def _bank_log():
    return data.read_log(sorted(_found("bank_1999").glob("*.txt.gz")))


def _crps(draws, actual):
    """The CRPS of each column of draws."""
    ordered, size = np.sort(draws, axis=0), len(draws)
    weights = (2 * np.arange(size) - size + 1) / (size * (size - 1))
    return np.abs(ordered - actual).mean(axis=0) - weights @ ordered


def _baseline_crps(past, actual):
    """The CRPS of a normal with the mean and sd of the same weekday and interval."""

    def key(series):
        return series.index.weekday * DAY + (series.index - series.index.normalize())

    groups = past.groupby(key(past))
    mean, sd = (values.reindex(key(actual)).to_numpy() for values in (groups.mean(), groups.std()))
    sd = np.fmax(sd, 1e-6)
    z = (actual.to_numpy() - mean) / sd
    return sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))


def _scores(counts, starts, days, refit, history=None, **options):
    """Forecast ``days`` from each start, given all before it. A fit serves ``refit`` starts."""
    series, parts = counts.to_frame()["arrivals"], []
    for i, start in enumerate(starts):
        past = counts.between(start - history if history else None, start)
        if i % refit == 0:
            idata, fitted_to = fit(models.time_of_day(past, **options), **QUICK), start
        seen = counts.between(fitted_to, start) if i % refit else None
        forecast = metrics.forecast(idata, start, days, seen=seen)
        actual = series[series.index.isin(forecast.indexes["time"])]
        draws = forecast.sel(time=actual.index).to_numpy().reshape(-1, len(actual))
        lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
        # Ties flatter the coverage of small counts, so also spread each rank over its tie.
        below, up_to = (draws < actual.to_numpy()).mean(axis=0), (draws <= actual.to_numpy()).mean(axis=0)
        ranks = below + np.linspace(0.05, 0.95, 10)[:, None] * (up_to - below)
        columns = {
            "ours": _crps(draws, actual.to_numpy()),
            "baseline": _baseline_crps(past.to_frame()["arrivals"], actual),
            "covered": (lower <= actual) & (actual <= upper),
            "ranked": (np.abs(ranks - 0.5) <= 0.45).mean(axis=0),
        }
        parts.append(pd.DataFrame(columns, actual.index))
    return pd.concat(parts)


def _row(name, table):
    return {
        "Data": name,
        "Intervals": len(table),
        "CRPS over the baseline's": table["ours"].sum() / table["baseline"].sum(),
        "90% intervals cover": table["covered"].mean(),
        "With ties split": table["ranked"].mean(),
    }


def _us_bank_scores(refit=1, **options):
    counts = _us_bank().resample("30min")
    return _scores(counts, counts.to_frame().index.normalize().unique()[50:], 1, refit, **options)


def _emergency_scores(refit=4, **options):
    starts = pd.date_range("2014-07-07", "2015-06-22", freq="7D")
    return _scores(_emergency(), starts, 7, refit, **options)


def _bank_scores(**options):
    starts = pd.date_range("1999-01-31", "1999-04-25", freq="7D")
    return _scores(_bank_log().counts("30min"), starts, 5, 1, history=28 * DAY, **options)


def forecasts():
    """Scores on days that the fits never saw, with no holiday flagged."""
    rows = [
        _row("US bank: half-hours, a day ahead, the last 50 of 100 days", _us_bank_scores()),
        _row("Emergency department: hours, a week ahead, the second year", _emergency_scores()),
        _row("Anonymous Bank: half-hours, five days ahead, from four weeks", _bank_scores()),
    ]
    show("Forecasts of the time-of-day model", rows)


def _cost_of(name):
    """The CPU time of building and fitting with the defaults, once the kernels are loaded."""
    source = {
        "Four weeks of calls": lambda: _bank_log().between("1999-02-01", "1999-03-01"),
        "100 days of half-hours": lambda: _us_bank().resample("30min"),
        "100 days of 5 minutes": _us_bank,
        "Two years of hours": _emergency,
    }[name]()
    fit(models.time_of_day(source), chains=1, tune=2, draws=2)
    started = time.process_time()
    idata = fit(models.time_of_day(source))
    seconds = time.process_time() - started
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
    _bank_log()
    names = ("Four weeks of calls", "100 days of half-hours", "100 days of 5 minutes", "Two years of hours")
    rows = [in_new_process(f"import time_of_day; out |= time_of_day._cost_of({name!r})") for name in names]
    show(
        "Default fits of the time-of-day model, on one core",
        pd.DataFrame(rows).drop(columns="wall").to_dict("records"),
    )
