"""The factory of the time-of-day model."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pymc as pm

from ...custom_steps.core.graph import Var
from ...custom_steps.time_of_day.distributions import likelihood_for, prior_for
from ...custom_steps.time_of_day.layout import Layout
from ...custom_steps.time_of_day.step import TimeOfDayStep
from ...data import IntervalCounts, QueueLog, grid
from ...data.durations import with_facts
from ...data.time_of_day import calendar
from ...data.time_of_day.history import WEEKDAYS, History, Kind
from ...data.time_of_day.sorted_days import SortedDays
from ...data.units import Length
from ..aliases import PriorOrValue
from ..building import FINISHING, Builder, Finishing
from ..patience import add_hazard
from .durations import Services, services_of_counts, services_of_log
from .terms import SCALES, arrival_layout, quietness, service_layout

FEWEST_DAYS, FEWEST_ARRIVALS, MOST_CELLS = 5, 20, 250_000
_DAYS_FOR_MONTH, _DAYS_FOR_YEAR = 21, 400
_CLOSURES_TOLD_APART = 8  # the latest have effects of their own; each more slows the sampler


def time_of_day(
    log_or_counts: QueueLog | IntervalCounts,
    *,
    interval: Length | None = None,
    holidays: calendar.Dates | None = None,
    covariates: calendar.Covariates | None = None,
    priors: Mapping[str, PriorOrValue] | None = None,
) -> pm.Model:
    """Model arrivals and services that follow the clock and the calendar.

    The count in each interval is Poisson. Its log rate is a profile over the day, partly pooled over
    weekdays, plus a level that carries from day to day, calendar effects, and noise that is correlated
    within a day. The log of the mean service has terms of the same kinds. Opening hours are learnt.
    Closures, gaps, bursts and odd days are found first and kept apart; ``diagnostics.odd_days`` lists them.
    Give the fit to ``metrics.forecast``, ``metrics.plan`` or ``metrics.evaluate``.

    Parameters
    ----------
    log_or_counts : QueueLog or IntervalCounts
        With dates, from a week to several years. Services, handle times and patience are used if they are
        there.
    interval : str or timedelta, optional
        It must divide a day. The default is 30 minutes for a log, and the data's own for counts.
    holidays : list of dates, optional
        Past and future. A future holiday is forecast to be like the past ones, and the two opening days
        after each have an effect of their own.
    covariates : DataFrame or Series, optional
        Numbers with a row a date, each of which acts on the log of that day's level. Rows for future dates
        are kept for forecasts.
    priors : mapping, optional
        A distribution, or a known value, for any of the scales, such as ``noise_sd`` or ``level_days``, and
        for ``patience_hazard``. The model's page lists them.

    Returns
    -------
    pm.Model

    Examples
    --------
    >>> from queuezoo import data
    >>> model = time_of_day(data.simulate_weeks(2), holidays=["2025-04-21"])
    >>> model.coords["day_of_week"]
    ('Monday', 'Tuesday', 'Wednesday', 'Thursday', 'Friday', 'Saturday')
    """
    counts = _counts_of(log_or_counts, interval)
    if isinstance(priors, str):
        raise ValueError(f"priors={priors!r} must be None, or a mapping from any of {list(SCALES)}.")
    table = None if covariates is None else calendar.as_covariates(covariates)
    log = log_or_counts if isinstance(log_or_counts, QueueLog) else None
    days = _sorted_days(counts, calendar.as_dates(holidays, "holidays"), is_log=log is not None)
    designs, centres = _designs(days, table)
    layouts = {"arrivals": arrival_layout(days, designs)}
    observed = {"arrivals": days.on_grid(days.history.count).astype(int)}
    services = services_of_counts(counts, days) if log is None else services_of_log(log, days)
    if services is not None:
        layouts["mean_services"] = service_layout(days, services.shapes, services.mean)
        observed["mean_services"] = services.means
    patience = None if log is None else _patience(log, days)

    names = [name for layout in layouts.values() for name in layout.scale_names]
    build = Builder("time_of_day", priors, names + ["patience_hazard"] * (patience is not None))
    with build.model:
        _add_labels(build, days, designs)
        for name, layout in layouts.items():
            _add_layout(build, layout, name, observed[name][layout.seen])
        if patience is not None:
            add_hazard(build, *patience, typical=None if services is None else services.mean)
        _add_constants(build, days, counts, services, table)
        abandoned = counts.to_frame().filter(["abandoned"]).sum().sum()
        return build.finish(
            with_facts(np.zeros(0), source=_source(counts, days), abandoned=int(abandoned)),
            steady=False,
            time_unit=counts.time_unit,
            timezone=counts.timezone,
            mean_service=None if services is None else services.mean,
            covariate_centres=centres,
            bulky=[layout.noise.name for layout in layouts.values()],
            **days.facts(),
        )


def _counts_of(source: QueueLog | IntervalCounts, interval: Length | None) -> IntervalCounts:
    if not isinstance(source, QueueLog | IntervalCounts):
        raise TypeError(
            f"time_of_day needs a QueueLog or IntervalCounts, not {type(source).__name__}. Make one with "
            "data.read_log, data.read_counts or data.IntervalCounts."
        )
    if not source.dated:
        raise ValueError(
            "time_of_day needs dates, to tell days and weekdays apart, and these data have none. Read them "
            "with their date column (date=), or give QueueLog an origin=. For a steady stretch, use gi_g_c."
        )
    if isinstance(source, QueueLog):
        counts = source.counts("30min" if interval is None else interval)
    else:
        counts = source if interval is None else source.resample(interval)
    if grid.ONE_DAY % counts.interval:
        raise ValueError(
            "time_of_day needs intervals that divide a day, such as '30min' or '1d', not "
            f"{grid.words(counts.interval)}."
        )
    return counts


def _sorted_days(counts: IntervalCounts, holidays: np.ndarray, *, is_log: bool) -> SortedDays:
    """Lay the counts out and sort their cells, if there are enough of them and not too many."""
    frame = counts.to_frame()
    dates = grid.midnight(pd.DatetimeIndex(frame.index))
    span = int(np.ptp(dates).astype(int)) + 1
    if (cells := span * (grid.ONE_DAY // counts.interval)) > MOST_CELLS:
        raise ValueError(
            f"{span:,} days in intervals of {grid.words(counts.interval)} make {cells:,} of them, and the "
            f"limit is {MOST_CELLS:,}. Give a longer interval=, or take the latest days with between()."
        )
    usable = frame["arrivals"].to_numpy() * ~np.isin(dates, holidays)
    active = len(np.unique(dates[usable > 0]))
    if span < FEWEST_DAYS or active < 2 or usable.sum() < FEWEST_ARRIVALS:
        raise ValueError(
            f"There is too little history: {usable.sum():,} arrivals on {active} day(s), holidays aside. "
            f"time_of_day needs at least a week ({FEWEST_DAYS} days in a row will do) and {FEWEST_ARRIVALS} "
            "arrivals, and four weeks are better. For a shorter stretch, use gi_g_c or modulated_erlang_a."
        )
    # A log has no rows for the quiet ends of its days, and many exports have none for any empty interval.
    omits_zeros = is_log or bool(frame["arrivals"].min() > 0)
    until = None if counts.complete_until is None else np.datetime64(counts.complete_until.date(), "D")
    days = SortedDays.from_history(
        History.from_counts(counts), holidays, omits_zeros=omits_zeros, until=until
    )
    if len(days.fitted_dates) < 2:
        raise ValueError(
            "There is too little history: fewer than 2 days have ordinary arrivals in regular opening hours. "
            "Give more weeks, or a longer interval=."
        )
    if unseen := [WEEKDAYS[day] for day in range(7) if day not in days.history.weekday]:
        warnings.warn(
            f"The history has no {' or '.join(unseen)}, so forecasts take such days to be closed. If they "
            "are not, give a whole week.",
            stacklevel=3,
        )
    return days


def _designs(days: SortedDays, table: pd.DataFrame | None) -> tuple[dict[str, pd.DataFrame], list[float]]:
    """The columns of each regression that the history can teach, and the means taken off the covariates."""
    dates, span = days.fitted_dates, len(days.history.dates)
    after = calendar.after_columns(dates, days.closures, days.holidays, days.hours)
    own = after.columns.difference(calendar.SHARED_AFTER_COLUMNS)
    designs = {"after_effect": after.drop(columns=own[:-_CLOSURES_TOLD_APART])}
    if span >= _DAYS_FOR_MONTH:
        designs["month_effect"] = calendar.month_columns(dates, days.hours)
    if span >= _DAYS_FOR_YEAR:
        designs["year_effect"] = calendar.year_columns(dates)
    if table is None:
        return designs, []
    values = calendar.covariates_on(table, dates, "Every ordinary day of the history needs one.")
    if not np.ptp(values, axis=0).all():
        raise ValueError(
            f"covariates[{table.columns[np.ptp(values, axis=0).argmin()]!r}] is the same on every ordinary "
            "day of the history, so its effect cannot be learnt. Leave it out, or give more history."
        )
    designs["covariate_effect"] = pd.DataFrame(values - values.mean(axis=0), columns=table.columns)
    return designs, values.mean(axis=0).tolist()


def _patience(log: QueueLog, days: SortedDays) -> tuple[np.ndarray, np.ndarray] | None:
    """The waits of those who came at ordinary times, and who of them abandoned; None if nobody did."""
    if not log.abandoned.any():
        return None
    try:
        waits, abandoned = log.patience
    except ValueError as error:
        warnings.warn(f"Patience is left out of the model: {error}", stacklevel=3)
        return None
    cell = days.history.cell_of(log.to_timestamps(log.arrival))
    ordinary = (cell >= 0) & days.is_ordinary.ravel()[cell]
    return waits[ordinary], abandoned[ordinary]


def _add_labels(build: Builder, days: SortedDays, designs: Mapping[str, pd.DataFrame]) -> None:
    slots = days.history.slots
    first_slots = np.unique(days.service_slot[days.open_slots], return_index=True)[1]
    labels = {
        "day": days.fitted_dates.astype(str).tolist(),
        "day_of_week": [WEEKDAYS[day] for day in days.weekdays],
        "slot": [slots.label(slot) for slot in days.open_slots],
        "service_slot": [slots.label(slot) for slot in days.open_slots[first_slots]],
    }
    labels |= {f"{name}_term": list(design.columns) for name, design in designs.items()}
    for dim, values in labels.items():
        build.model.add_coord(build.model.name_for(dim), values)


def _add_layout(build: Builder, layout: Layout, name: str, observed: np.ndarray) -> None:
    """Add the scales, the terms and the observations of one layout, and offer them to the step."""
    model = build.model
    found: dict[str, Var] = {}
    for scale in layout.scale_names:
        default = SCALES[scale]
        if isinstance(default, tuple):
            default = pm.LogNormal.dist(np.log(default[0]), default[1])
        given = build.given.get(scale)
        if isinstance(given, int | float) and not given > 0:
            raise ValueError(
                f"priors[{scale!r}] is {given!r}, but must be positive. Use 1e-6 for next to none."
            )
        found[scale] = build.prior(scale, default)
    for term in (*layout.terms, layout.noise):
        dims = [model.name_for(dim) for dim in term.dims]
        for dim, length in zip(term.dims, term.spread.shape):
            if model.name_for(dim) not in model.coords:
                build.dim(dim, length)
        found[term.name] = model.register_rv(prior_for(term, found), term.name, dims=dims)
        build.free.append(found[term.name])
    dims = [build.dim(f"{name}_cell", len(observed))]
    found["observed"] = model.register_rv(likelihood_for(layout, found), name, observed=observed, dims=dims)
    TimeOfDayStep.offer_layout(model, build.free, found, layout)
    build.free.clear()


def _add_constants(
    build: Builder,
    days: SortedDays,
    counts: IntervalCounts,
    services: Services | None,
    covariates: pd.DataFrame | None,
) -> None:
    """Keep what forecasts need, beside the posterior."""
    for name, values in days.arrays().items():
        build.constant(name, values, "any_weekday" if name == "opening_hours" else "history_day", "any_slot")
    pm.Data("quietness", quietness(days), dims=build.model.name_for("slot"))
    if services is not None:
        build.constant("odd_service_ratio", services.odd_ratio, "history_day", "any_slot")
        build.constant("service_shapes", services.shapes, "fitted_day", "fitted_service_slot")
        if services.table is not None:
            build.constant("service_table", services.table, "service_entry")
    frame = counts.to_frame()
    if {"handle_time", "abandoned", "agents"} <= set(frame.columns):
        cell = days.history.cell_of(pd.DatetimeIndex(frame.index))
        rows = frame.loc[days.is_ordinary.ravel()[cell] & (frame["coverage"] == 1)]
        rows = rows[["arrivals", "handle_time", "abandoned", "agents"]].dropna()
        build.constant("staffed_intervals", rows.to_numpy(float), "staffed_interval", "staffed_column")
    if covariates is not None:
        known = np.isfinite(covariates.to_numpy())
        dates = grid.midnight(pd.DatetimeIndex(covariates.index)).astype(int)
        build.constant("covariate_dates", dates, "covariate_date")
        # PyMC's data cannot hold NaN.
        build.constant("covariates", np.where(known, covariates, np.inf), "covariate_date", "covariate")


def _source(counts: IntervalCounts, days: SortedDays) -> dict[str, str]:
    """What a report says of the data."""
    history = days.history
    strays = history.count[days.kind == Kind.CLOSED].sum()
    interval = grid.words(counts.interval)
    return {
        "customers": f"{history.count.sum():,.0f}" + f", {strays:,.0f} outside opening hours" * bool(strays),
        "periods": f"{history.dates[0]} to {history.dates[-1]}, in intervals of {interval}",
    }


FINISHING["time_of_day"] = Finishing()
