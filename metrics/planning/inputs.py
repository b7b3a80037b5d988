"""Checking what users give to ``plan`` and ``evaluate``: times, laws and rosters."""

from dataclasses import replace
from numbers import Integral, Real

import numpy as np
import pandas as pd

from ...data.grid import ONE_DAY, edges_around, require_daily_pattern, words
from ...data.units import SECONDS, Length, as_timedelta
from ..arguments import Times, in_unit, one_time, points
from .futures import Futures, Law

_ENTRIES = 4096  # of the table of an exponential law
_SHORTEST = pd.Timedelta(minutes=1)


def in_seconds(length: Length, name: str, unit: str) -> float:
    """Return a length of time, 0 or more, given as text, a timedelta or a number in ``unit``."""
    if isinstance(length, str):
        return as_timedelta(length, name, unit).total_seconds()
    return one_time(length, name, unit) * SECONDS[unit]


def seconds_between(starts: pd.DatetimeIndex, ends: pd.DatetimeIndex) -> np.ndarray:
    """The time that passes from each start to its end."""
    return np.array(pd.TimedeltaIndex(ends - starts).total_seconds(), float)


def check_count(value: object, name: str, least: int) -> int:
    """Return a whole number that the user gave, or say what is wrong with it."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name}={value!r} must be a whole number, {least} or more.")
    return int(value)


def with_laws(futures: Futures, service: Times | None, patience: Times | None, unit: str) -> Futures:
    """Return futures with both laws: the user's before the fit's. ``assumed`` says what the data did not."""
    assumed = dict(futures.assumed or {})
    laws = {"service": futures.service, "patience": futures.patience}
    for name, given in (("service", service), ("patience", patience)):
        if given is not None:
            laws[name], assumed[name] = given_law(given, name, unit)
    if laws["service"] is None:
        raise ValueError(
            "This fit knows nothing of how long services take. Give service=, their mean such as '3min', or "
            "a sample of them. Or fit a log with services, or counts with handle times."
        )
    if laws["patience"] is None:
        laws["patience"] = Law(np.full((1, 1), np.inf))
        why = assumed.get("patience", "The data say nothing of patience.")
        assumed["patience"] = f"Nobody abandons in this plan. {why}"
    return replace(futures, service=laws["service"], patience=laws["patience"], assumed=assumed)


def given_law(given: Times, name: str, unit: str) -> tuple[Law, str]:
    """Return the law of a mean or a sample that the user gave, and a sentence about it."""
    if name == "patience" and isinstance(given, Real) and given == np.inf:
        return Law(np.full((1, 1), np.inf)), "Nobody abandons, as you asked."
    if np.asarray(given).ndim > 0:
        sample = points(in_unit(given, name, unit), name) * SECONDS[unit]
        return Law(sample[None]), f"Each {name} is drawn from the {len(sample):,} that you gave."
    mean = as_timedelta(given, name, unit).total_seconds()  # pyright: ignore[reportArgumentType]
    # The mean of the exponential law in each of equal shares, so that the table keeps the mean of the tail.
    beyond = 1 - np.arange(_ENTRIES) / _ENTRIES
    tail_mass = np.append(beyond * (1 - np.log(beyond)), 0)
    table = -np.diff(tail_mass) * _ENTRIES
    return Law(table[None], mean), f"Each {name} is exponential, with the mean that you gave, {mean:.4g} s."


def row_edges(futures: Futures, every: Length | None, unit: str) -> pd.DatetimeIndex:
    """The edges of a plan's rows: the futures' own, or multiples of ``every`` on the wall clock."""
    if every is None:
        return futures.edges
    grid = edges_around(futures.edges, row_length(every, unit))
    inner = grid[(grid > futures.edges[0]) & (grid < futures.edges[-1])]
    return pd.DatetimeIndex(futures.edges[:1].append([inner.as_unit(futures.edges.unit), futures.edges[-1:]]))


def row_length(every: Length, unit: str) -> pd.Timedelta:
    """Return the length of a row that the user gave."""
    length = as_timedelta(every, "every", unit)
    if not _SHORTEST <= length <= ONE_DAY:
        raise ValueError(
            f"every={every!r} is {words(length)}, but must be from a minute to a day, such as '30min'."
        )
    require_daily_pattern(length)
    return length


def checked_roster(roster: pd.Series | pd.DataFrame) -> pd.Series:
    """Return whole numbers of servers, by time and in order, or say what is wrong."""
    if isinstance(roster, pd.DataFrame) and "servers" in roster:
        roster = roster["servers"]
    if not isinstance(roster, pd.Series) or not isinstance(roster.index, pd.DatetimeIndex) or roster.empty:
        raise TypeError(
            "roster must be a pandas Series of servers with a DatetimeIndex, such as plan['servers'] or "
            "pd.Series(8, pd.date_range('2025-03-31 08:00', periods=12, freq='1h'))."
        )
    if roster.index.hasnans or roster.index.has_duplicates:
        time = roster.index[roster.index.isna() | roster.index.duplicated()][0]
        raise ValueError(f"The roster has a missing or repeated time, {time}. Give each time once.")
    numbers = pd.Series(pd.to_numeric(roster, errors="coerce")).to_numpy(float, na_value=np.nan)
    bad = ~(np.isfinite(numbers) & (numbers >= 0) & (numbers == np.floor(numbers)))
    if bad.any():
        raise ValueError(
            f"The roster has {roster.loc[bad].iloc[0]} at {roster.index[bad][0]}, but servers must be "
            "a whole number, 0 or more."
        )
    return pd.Series(numbers.astype(np.int64), roster.index).sort_index()


def on_clock_of(times: pd.DatetimeIndex, reference: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return a roster's times in the zone of the data."""
    if times.tz is not None and reference.tz is None:
        raise ValueError("The roster has a time zone and the data have none. Use roster.tz_localize(None).")
    if times.tz is not None:
        return times.tz_convert(reference.tz)
    if reference.tz is None:
        return times
    local = times.tz_localize(reference.tz, ambiguous=np.ones(len(times), bool), nonexistent="NaT")
    if local.hasnans:
        raise ValueError(
            f"The clocks skip {times[local.isna()][0]} in {reference.tz}. Drop it from the roster."
        )
    return local


def roster_ends(starts: pd.DatetimeIndex, every: pd.Timedelta | None) -> pd.DatetimeIndex:
    """When each row of a roster ends.

    Rows on a regular grid last one step, and may leave gaps. Otherwise the times are changes of shift, and
    each number holds until the next, the last until midnight.
    """
    steps = seconds_between(starts[:-1], starts[1:])
    if every is None and len(steps) == 0:
        if starts.freq is None:
            raise ValueError("A roster of one row does not say how long it lasts. Give every=, such as '1h'.")
        return starts.shift(1)
    if every is None and np.mean(steps == steps.min()) > 0.5:
        every = as_timedelta(float(steps.min()), "every", "s")
    if every is None:
        return pd.DatetimeIndex(starts[1:].append(starts[-1:].normalize() + pd.DateOffset(days=1)))
    on_the_wall = starts.tz_localize(None)
    wall_steps = seconds_between(on_the_wall[:-1], on_the_wall[1:])
    length = every.total_seconds()
    adjoining = (steps == length) | (wall_steps == length)  # they differ when the clocks change
    if ((steps < length) & ~adjoining).any():
        raise ValueError(
            f"every={words(every)} is longer than the roster's step of {steps.min() / 60:g} min."
        )
    own_ends = starts + every
    return pd.DatetimeIndex(starts[1:].where(adjoining, own_ends[:-1]).append(own_ends[-1:]))


def open_rows(futures: Futures, starts: pd.DatetimeIndex, ends: pd.DatetimeIndex) -> np.ndarray:
    """Whether each row overlaps an open interval."""
    open_so_far = np.append(0, np.cumsum(futures.is_open))
    edges = futures.edges.as_unit("ns")
    first = edges.searchsorted(starts, side="right") - 1
    return open_so_far[edges.searchsorted(ends)] > open_so_far[first]
