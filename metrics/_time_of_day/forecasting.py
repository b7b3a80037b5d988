"""Forecasts of arrivals, and the simulated futures from which plans are made."""

import numpy as np
import pandas as pd
import xarray as xr

from ...data.time_of_day.calendar import Covariates, Dates
from ..planning.futures import Futures
from .fitted import Fitted
from .horizon import Horizon, Seen, Start, check_distance, recent_counts
from .laws import patience_law, service_law
from .scenarios import daily_rates, rates_step_by_step, simulate


def forecast(
    idata: xr.DataTree,
    start: Start,
    days: int = 1,
    *,
    seen: Seen | None = None,
    holidays: Dates | None = None,
    covariates: Covariates | None = None,
    random_seed: int | np.random.Generator | None = 0,
) -> xr.DataArray:
    """Forecast the arrivals in each interval of some days.

    Each draw is one possible course of those days, with its own parameters, level, noise, bursts and Poisson
    counts. So sum over ``time`` first, and take quantiles after. Closed intervals hold 0.

    Parameters
    ----------
    idata : DataTree
        A fit of ``models.time_of_day``.
    start : str or date
        The first day. With a time of day, the forecast starts at that interval and still ends at midnight.
    days : int
        Calendar days, closed ones included.
    seen : QueueLog, IntervalCounts or Series, optional
        Arrivals since the fit's data ended, such as this morning's. They move the level and the noise, with
        no new fit. Intervals of today that have been seen, here or by the fit, hold their real counts.
    holidays : list of dates, optional
        Beyond those that the model was given.
    covariates : DataFrame or Series, optional
        Values for the days forecast, unless the model was given them.
    random_seed : int or Generator

    Returns
    -------
    DataArray
        Whole numbers by ``chain``, ``draw`` and ``time``, the start of each interval.

    Examples
    --------
    >>> forecast(timetable, "2025-03-31", days=7).shape
    (4, 1000, 336)
    """
    fit = Fitted(idata, holidays, covariates)
    horizon, recent = Horizon.of(fit, start, days), recent_counts(fit, seen)
    check_distance(fit, horizon, recent)
    arrivals = simulate(fit, horizon, recent, np.random.default_rng(random_seed)).arrivals
    posterior = fit.idata["posterior"]
    coords = {dim: posterior[dim].to_numpy() for dim in ("chain", "draw")} | {"time": horizon.edges[:-1]}
    values = arrivals.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)
    return xr.DataArray(values, coords, list(coords), name="arrivals")


def futures(
    idata: xr.DataTree,
    start: Start,
    days: int = 1,
    *,
    scenarios: int,
    rng: np.random.Generator,
    seen: Seen | None = None,
    holidays: Dates | None = None,
    covariates: Covariates | None = None,
) -> Futures:
    """Simulate ``scenarios`` futures, each from a draw picked at random. The options are ``forecast``'s."""
    fit = Fitted(idata, holidays, covariates)
    fit.rows = rng.integers(fit.size, size=scenarios)
    horizon, recent = Horizon.of(fit, start, days), recent_counts(fit, seen)
    check_distance(fit, horizon, recent)
    found = simulate(fit, horizon, recent, rng, with_services=fit.record["mean_service"] is not None)
    service, service_note = service_law(fit, found.mean_service)
    patience, patience_note = patience_law(fit)
    assumed = {name: note for name, note in (("service", service_note), ("patience", patience_note)) if note}
    just_before = fit.days.history.slots.locate(horizon.edges[:1] - pd.Timedelta(seconds=1))
    open_before = bool(fit.is_open(*just_before)[0])
    return Futures(horizon.edges, found.arrivals, found.is_open, service, patience, open_before, assumed)


def rates_ahead(
    idata: xr.DataTree,
    start: Start,
    days: int,
    seen: Seen | None,
    *,
    scenarios: int,
    rng: np.random.Generator,
) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """Return the edges of the intervals, and their expected arrivals by scenario, which are 0 where closed.

    With ``seen``, each interval's are given the counts before it and no others. The scenarios of one
    interval then have nothing to do with those of the next.
    """
    fit = Fitted(idata)
    fit.rows = rng.integers(fit.size, size=scenarios)
    horizon, recent = Horizon.of(fit, start, days), recent_counts(fit, seen)
    check_distance(fit, horizon, recent)
    if seen is not None:
        return horizon.edges, rates_step_by_step(fit, horizon, recent, rng)
    rates = np.zeros((scenarios, len(horizon.date)))
    for day, day_rates, _ in daily_rates(fit, horizon, recent, rng):
        rates[:, day.columns] = day_rates
    return horizon.edges, rates
