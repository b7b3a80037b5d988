"""Rolling through a user's own history, to set what was promised beside what happened."""

import datetime as dt
import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from tqdm import tqdm

from ... import metrics, models
from ...data import IntervalCounts, QueueLog, grid
from ...data.time_of_day.calendar import Covariates, Dates
from ...data.units import Length
from ..convergence import check
from ..results import Verdict
from .advice import checked_options, refuse_unknown
from .replay import can_replay
from .scores import score_arrivals, score_plan
from .windows import Window, windows_of

_COVERAGE = 0.9
_TOLERANCE = 0.03  # a shortfall that is let pass, beyond two standard errors


@dataclass(frozen=True, repr=False)
class Backtest(Verdict):
    """The outcome of ``backtest``. Its ``table`` has a row for each window, and one for them all.

    Attributes
    ----------
    forecasts : DataFrame
        Each interval's forecast, real count and scores.
    plans : DataFrame
        Each open row of the plans, with ``service_level_observed`` and whether it ``met`` the target. It is
        empty if there were no calls to replay.
    """

    forecasts: pd.DataFrame = field(default_factory=pd.DataFrame)
    plans: pd.DataFrame = field(default_factory=pd.DataFrame)


def backtest(
    log_or_counts: QueueLog | IntervalCounts,
    *,
    start: str | dt.date | None = None,
    days: int = 7,
    history: int | None = None,
    windows: int | None = None,
    interval: Length | None = None,
    holidays: Dates | None = None,
    covariates: Covariates | None = None,
    priors: Mapping[str, object] | None = None,
    sampling: Mapping[str, Any] | None = None,
    executor: Executor | None = None,
    random_seed: int = 0,
    progressbar: bool = True,
    **plan_options: Any,
) -> Backtest:
    """Forecast and plan past days from the days before them, and compare with what happened.

    Each window of days gets its own fit of ``models.time_of_day``. Its forecast is scored by the coverage of
    90% intervals, and by CRPS over that of a baseline: a normal law with the mean and sd of the same weekday
    and interval. For a log, the real calls are also replayed against its plan.

    Parameters
    ----------
    log_or_counts : QueueLog or IntervalCounts
    start : str or date, optional
        The first day to forecast. By default the last window ends with the data.
    days : int
        In each window.
    history : int, optional
        The days before each window to fit. The default is 28, or as many as there are.
    windows : int, optional
        The default is up to 4 or, with ``start``, all that the data hold.
    interval, holidays, covariates, priors : optional
        For ``models.time_of_day``.
    sampling : mapping, optional
        For ``models.fit``, such as ``{"draws": 2000}``.
    executor : Executor or Dask client, optional
        For ``models.fit_many``.
    random_seed : int
    progressbar : bool
    **plan_options
        For ``metrics.plan``. Without a target, it assumes a service level and says so.

    Returns
    -------
    Backtest
        With ``ok``, the ``verdict`` in words, ``notes``, a ``table`` by window, and each interval's results
        in ``forecasts`` and ``plans``. It is not ``ok`` if outcomes fell clearly short of what was stated.

    Examples
    --------
    >>> from queuezoo import data
    >>> result = backtest(data.simulate_weeks(3), service_level=0.8, within=20, progressbar=False)
    >>> list(result.table.index)
    ['2025-03-17', 'all']
    """
    counts = _counts_of(log_or_counts, interval)
    frame = counts.to_frame()
    observed = frame["arrivals"].loc[frame["coverage"] >= 1]
    spans = windows_of(frame.loc[:, "arrivals"], start, days, history, windows)
    options, notes = _plan_options(log_or_counts, plan_options)
    settings = {"interval": interval, "holidays": holidays, "covariates": covariates, "priors": priors}
    builders = {str(span.first): partial(_model_of, log_or_counts, span, **settings) for span in spans}
    fits = models.fit_many(
        builders, executor, random_seed=random_seed, progressbar=progressbar, **sampling or {}
    )
    if not fits:
        raise ValueError(f"No window could be fitted. The first: {next(iter(fits.failures.values()))}")
    notes += [
        f"The window from {name} is left out, as its fit failed: {why}" for name, why in fits.failures.items()
    ]

    dates = pd.DatetimeIndex(observed.index).date
    rng = np.random.default_rng(random_seed)
    forecasts, plans, unconverged = {}, {}, []
    for since, first in tqdm(spans, "Windows", disable=not progressbar, delay=1):
        if (name := str(first)) not in fits:
            continue
        idata = fits.pop(name)
        if not check(idata).ok:
            unconverged.append(name)
        forecast = metrics.forecast(idata, name, days, random_seed=random_seed)
        forecasts[name] = score_arrivals(forecast, observed.loc[(dates >= since) & (dates < first)], observed)
        if options is not None and isinstance(log_or_counts, QueueLog):
            plan = metrics.plan(idata, name, days, random_seed=random_seed, **options)
            plans[name] = score_plan(plan, log_or_counts, frame.index, options.get("capacity"), rng)
            notes += plan.attrs["assumed"]
    return _judged(forecasts, plans, unconverged, list(dict.fromkeys(notes)))


def _counts_of(source: object, interval: Length | None) -> IntervalCounts:
    if not isinstance(source, QueueLog | IntervalCounts):
        raise TypeError(
            f"backtest takes a QueueLog or IntervalCounts, not {type(source).__name__}. It fits them itself."
        )
    if not source.dated:
        raise ValueError("A back-test needs dates, and these data have none. Read their date column too.")
    if isinstance(source, QueueLog):
        return source.counts(interval or "30min")
    return source if interval is None else source.resample(interval)


def _model_of(source: QueueLog | IntervalCounts, window: Window, **options: Any) -> pm.Model:
    return models.time_of_day(source.between(str(window.since), str(window.first)), **options)


def _plan_options(source: object, given: dict[str, Any]) -> tuple[dict[str, Any] | None, list[str]]:
    """The options for each plan, and notes on them. None means that there is nothing to replay."""
    if isinstance(source, QueueLog) and can_replay(source):
        return checked_options(source, given)
    refuse_unknown(given)
    note = "Only forecasts are tested: to replay a plan takes a log of single calls and their services."
    if given:
        warnings.warn(f"{note} So these go unused: {', '.join(given)}.", stacklevel=3)
    return None, [note]


def _judged(
    forecasts: dict[str, pd.DataFrame],
    plans: dict[str, pd.DataFrame],
    unconverged: list[str],
    notes: list[str],
) -> Backtest:
    every_forecast = pd.concat(forecasts.values())
    if every_forecast.empty:
        raise ValueError("The data have no open interval in those windows. Choose another start.")
    every_plan = pd.concat(plans.values()) if plans else pd.DataFrame()
    rows = {name: _row(forecasts[name], plans.get(name)) for name in forecasts}
    overall = rows["all"] = _row(every_forecast, every_plan if plans else None)
    shortfalls = {"90% intervals of arrivals are too narrow": every_forecast.loc[:, "covered"] - _COVERAGE}
    sentences = []
    if plans:
        stated, met = _promises(every_plan)
        unit = "days" if "day_met" in every_plan else "intervals"
        sentences.append(
            f"Plans gave {unit} a {overall['stated_chance']:.2f} chance of meeting the target, and "
            f"{overall['met']:.2f} of {len(met):,} met it."
        )
        shortfalls["plans promised too much"] = met - stated
        notes = [f"The target: {next(iter(plans.values())).attrs['goal']}.", *notes]
    sentences.append(
        f"90% intervals held {overall['arrivals_covered']:.2f} of {len(every_forecast):,} arrival counts, "
        f"with {overall['crps_ratio']:.2f} times the baseline's CRPS (less is better)."
    )
    faults = [fault for fault, surplus in shortfalls.items() if _is_short(surplus)]
    if unconverged:
        faults.append(f"the fits for {', '.join(unconverged)} did not converge, so raise draws")
    lead = f"The back-test failed: {'; '.join(faults)}." if faults else "The promises held."
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("window")
    return Backtest(not faults, " ".join([lead, *sentences]), table, notes, every_forecast, every_plan)


def _row(forecast: pd.DataFrame, plan: pd.DataFrame | None) -> dict[str, float]:
    baseline = forecast["crps_baseline"].to_numpy().sum()
    row = {
        "arrivals_covered": forecast["covered"].mean(),
        "crps_ratio": forecast["crps"].sum() / baseline if baseline > 0 else np.nan,
    }
    if plan is not None:
        stated, met = _promises(plan)
        row |= {"server_hours": plan["server_hours"].sum(), "stated_chance": stated.mean(), "met": met.mean()}
        if "covered" in plan:
            row["levels_covered"] = plan["covered"].mean()
    return {name: float(value) for name, value in row.items()}


def _promises(plan: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """The stated chance and the outcome, for each interval or each day that the target was for."""
    if "day_met" not in plan:
        return plan.loc[:, "prob_meets"], plan.loc[:, "met"].astype(float)
    days = plan.groupby(grid.midnight(pd.DatetimeIndex(plan.index))).first()
    return days.loc[:, "day_prob_meets"], days.loc[:, "day_met"].astype(float)


def _is_short(surplus: pd.Series) -> bool:
    """Whether a mean is clearly below 0. A day's intervals go together, so the error is from whole days."""
    totals = (surplus - surplus.mean()).groupby(grid.midnight(pd.DatetimeIndex(surplus.index))).sum()
    error = totals.std() * np.sqrt(len(totals)) / max(len(surplus), 1) if len(totals) > 1 else 0.0
    return bool(surplus.mean() < -_TOLERANCE - 2 * error)
