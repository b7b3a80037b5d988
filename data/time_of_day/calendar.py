"""What the calendar says of each day, as columns for a regression of its log level."""

import datetime as dt
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from .. import grid
from .history import ONE_DAY

type Dates = str | dt.date | Iterable[str | dt.date | np.datetime64]
type Covariates = pd.DataFrame | pd.Series

_DAY_OR_MONTH_FIRST = re.compile(r"\s*\d{1,2}[/.-]\d{1,2}[/.-]")
_MONTH_WAVES, _YEAR_WAVES = 4, 3
_YEAR = 365.25
SHARED_AFTER_COLUMNS = ("closure", "holiday")
_SECOND_DAY = 0.5  # of a backlog's effect on the first
_OWN_PART = 0.7  # its sd over the shared effect's; a real closure leaves a backlog, and a lost record none
_TURN_OF_MONTH = 2.0  # the sd of the first and last days' effects, over that of the longest wave


def as_stamp(value: object, name: str) -> pd.Timestamp:
    """Read one date, with or without a time."""
    if isinstance(value, str) and _DAY_OR_MONTH_FIRST.match(value):
        raise ValueError(f"{name}={value!r} may be day-first or month-first. Write 'YYYY-MM-DD'.")
    try:
        stamp = pd.Timestamp(value) if isinstance(value, str | dt.date | np.datetime64) else None
    except ValueError:
        stamp = None
    if not isinstance(stamp, pd.Timestamp):
        raise ValueError(f"{name}={value!r} is not a date. Write 'YYYY-MM-DD'.")
    return stamp


def as_dates(values: Dates | None, name: str) -> np.ndarray:
    """Read a date or several, as sorted datetime64[D]."""
    if values is None:
        values = []
    listed = [values] if isinstance(values, str) or not isinstance(values, Iterable) else values
    return np.unique(np.array([as_stamp(value, name).date() for value in listed], "datetime64[D]"))


def as_covariates(table: Covariates) -> pd.DataFrame:
    """Check the user's covariates. Return them as floats, indexed by date, with names that are text."""
    if isinstance(table, pd.Series):
        table = table.to_frame("covariate" if table.name is None else table.name)
    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"covariates must be a DataFrame with a row a date, not {type(table).__name__}.")
    dates = pd.DatetimeIndex([as_stamp(value, "covariates.index").date() for value in table.index])
    if dates.has_duplicates:
        raise ValueError(
            f"covariates has several rows for {grid.midnight(dates[dates.duplicated()])[0]}. They act on the "
            "level of a whole day, so give one row a date, as with covariates.resample('D').mean()."
        )
    names = pd.Index([str(name) for name in table.columns])
    if names.has_duplicates or names.empty:
        raise ValueError(
            f"covariates needs at least one column, each with its own name, but has {list(names)}."
        )
    try:
        values = table.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise ValueError(
            "covariates must be numbers or booleans. Turn categories into columns with pd.get_dummies."
        ) from None
    return pd.DataFrame(values, dates, names).sort_index()


def covariates_on(table: pd.DataFrame, dates: np.ndarray, advice: str) -> np.ndarray:
    """The covariates of each date, none of which may be missing."""
    values = table.reindex(pd.DatetimeIndex(dates)).to_numpy()
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise ValueError(f"covariates has no value of {table.columns[column]!r} for {dates[row]}. {advice}")
    return values


def opening_days(first: np.datetime64, dates: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """Count the days from ``first`` to each date whose weekdays open. Time passes on those alone."""
    return np.busday_count(first, dates, weekmask=hours.any(axis=1).tolist())


def after_columns(
    dates: np.ndarray, closures: np.ndarray, holidays: np.ndarray, hours: np.ndarray
) -> pd.DataFrame:
    """The backlog after closures: what all share, what a flagged holiday adds, and each one's own part.

    The last are named by the date of reopening, in order. There is one for each that reaches ``dates``.
    """
    own = _backlogs(dates, np.union1d(closures, holidays), hours)
    shared = {"closure": own.sum(axis=1), "holiday": _backlogs(dates, holidays, hours).sum(axis=1)}
    return pd.concat([pd.DataFrame(shared, dtype=float), _OWN_PART * own.loc[:, own.any()]], axis=1)


def _backlogs(dates: np.ndarray, closures: np.ndarray, hours: np.ndarray) -> pd.DataFrame:
    """How much of each closure's backlog each date has: all on the day of reopening, and some on the next."""
    open_days = np.busdaycalendar(hours.any(axis=1).tolist(), closures)
    first_days = np.unique(np.busday_offset(closures, 0, roll="forward", busdaycal=open_days))
    second_days = np.busday_offset(first_days, 1, busdaycal=open_days)
    shares = (dates[:, None] == first_days) + _SECOND_DAY * (dates[:, None] == second_days)
    return pd.DataFrame(shares, columns=pd.Index(first_days.astype(str)))


def month_columns(dates: np.ndarray, hours: np.ndarray) -> pd.DataFrame:
    """Waves over the month, and its first and last opening days."""
    weekmask = hours.any(axis=1).tolist()
    month = dates.astype("datetime64[M]")
    first, following = month.astype("datetime64[D]"), (month + np.timedelta64(1, "M")).astype("datetime64[D]")
    columns = _waves((dates - first) / (following - first), _MONTH_WAVES)
    first_day = np.busday_offset(first, 0, roll="forward", weekmask=weekmask)
    last_day = np.busday_offset(following - ONE_DAY, 0, roll="backward", weekmask=weekmask)
    columns["first day"] = _TURN_OF_MONTH * (dates == first_day)
    columns["last day"] = _TURN_OF_MONTH * (dates == last_day)
    return pd.DataFrame(columns, dtype=float)


def year_columns(dates: np.ndarray) -> pd.DataFrame:
    """Waves over the year."""
    return pd.DataFrame(_waves(dates.astype(int) / _YEAR, _YEAR_WAVES))


def _waves(phase: np.ndarray, count: int) -> dict[str, np.ndarray]:
    """Sines and cosines, each divided by its frequency, so that one prior sd favours smooth curves."""
    return {
        f"{wave.__name__} {k}": wave(2 * np.pi * k * phase) / k
        for k in range(1, count + 1)
        for wave in (np.cos, np.sin)
    }
