"""A log's customers, counted in intervals."""

import numpy as np
import pandas as pd

from . import grid
from .clock import Clock, timestamp
from .customers import Customers
from .units import DAY, HOUR
from .watch import REACH_IN_GAPS, Edge, Watch

# In gaps between arrivals: a silence this short at an end of the export is no sign that it was cut there.
_ORDINARY_SILENCE = 3
# An export that ends this near the time of day at which another period ends, ends with an ordinary day.
_SAME_TIME_OF_DAY = HOUR / 2
# An interval of the day is within the usual opening hours if this share of the days have an arrival in it.
_USUAL_SHARE = 0.1
_ROUNDING = 1e-6  # seconds


def count_arrivals(
    customers: Customers, watch: Watch, clock: Clock | None, unit: float, interval: pd.Timedelta
) -> pd.DataFrame:
    """Return the table of ``IntervalCounts`` for a log whose unit is ``unit`` seconds."""
    customers = customers.take(customers.column("arrival", "counts()") >= watch.opens[0])
    if clock is not None:
        grid.require_daily_pattern(interval)
    calendar = clock or Clock(timestamp(0), undated="the log's times are plain numbers")
    stamps = grid.edges_around(calendar.timestamps(watch.periods.ravel() * unit), interval)
    edges = calendar.since_origin(stamps)
    arrival = customers.times["arrival"] * unit
    period = watch.period_of(customers.times["arrival"])

    index = np.searchsorted(edges, arrival + _ROUNDING, side="right") - 1
    # An arrival at the very moment of a stated close belongs to the interval that ends there.
    at_close = ~watch.drains[period] & (edges[index] >= watch.closes[period] * unit - _ROUNDING)
    index -= at_close & (index > 0)
    size = len(edges) - 1
    arrivals = np.bincount(index, minlength=size)

    spans = _open_spans(arrival, period, watch, unit, edges, _usual_hours(stamps, arrivals), calendar)
    coverage = np.round(np.diff(_time_within(spans, edges)) / np.diff(edges), 9)
    frame = pd.DataFrame({"arrivals": arrivals, "coverage": np.where(coverage > 0, coverage, 1.0)})
    if "service" in customers.times:
        services = pd.Series(customers.times["service"])
        frame["handle_time"] = services.groupby(index).mean()
    if {"start", "end"} <= customers.times.keys() or customers.abandoned.any():
        frame["abandoned"] = np.bincount(index[customers.abandoned], minlength=size)
    frame.index = stamps[:-1] - calendar.origin if calendar.undated else stamps[:-1]
    return frame.loc[(coverage > 0) | (arrivals > 0)]


def _usual_hours(stamps: pd.DatetimeIndex, arrivals: np.ndarray) -> np.ndarray:
    """Say of each interval whether customers come at that time of day on a fair share of the days."""
    starts = stamps[:-1]
    days = len(np.unique(grid.midnight(starts)[arrivals > 0]))
    _, time_of_day = np.unique(grid.since_midnight(starts), return_inverse=True)
    days_with_arrivals = np.bincount(time_of_day, weights=arrivals > 0)
    return days_with_arrivals[time_of_day] >= max(2, _USUAL_SHARE * days)


def _open_spans(
    arrival: np.ndarray,
    period: np.ndarray,
    watch: Watch,
    unit: float,
    edges: np.ndarray,
    usual: np.ndarray,
    clock: Clock,
) -> np.ndarray:
    """Return the (open, close) seconds between which each period's arrivals were counted."""
    spans = watch.periods * unit
    groups = np.split(arrival, np.searchsorted(period, np.arange(1, len(spans))))
    outermost = np.array([times[[0, -1]] if len(times) else span for times, span in zip(groups, spans)])
    time_of_day = grid.since_midnight(clock.timestamps(outermost.ravel())).reshape(-1, 2)
    for row, side in zip(*np.nonzero(watch.edges != Edge.GIVEN)):
        if len(groups[row]) == 0:
            continue
        nearest = groups[row][-REACH_IN_GAPS - 1 :] if side else groups[row][: REACH_IN_GAPS + 1]
        gap = np.ptp(nearest) / max(len(nearest) - 1, 1)
        time = float(outermost[row, side])
        if watch.edges[row, side] == Edge.CLOSURE:
            spans[row, side] = _edge_of_day(time, side, gap, edges, usual)
            continue
        others = time_of_day[watch.edges[:, side] == Edge.CLOSURE, side]
        apart = np.abs((others - time_of_day[row, side] + DAY / 2) % DAY - DAY / 2)
        whole = edges[np.searchsorted(edges, time + _ROUNDING, side="right") - 1 + side]
        ordinary = abs(whole - time) <= _ORDINARY_SILENCE * gap or np.any(apart <= _SAME_TIME_OF_DAY)
        # The cut lies one gap beyond the outermost arrival, on average.
        spans[row, side] = whole if ordinary else time + (gap if side else -gap)
    return np.clip(spans, watch.bounds[:, :1] * unit, watch.bounds[:, 1:] * unit)


def _edge_of_day(time: float, side: int, gap: float, edges: np.ndarray, usual: np.ndarray) -> float:
    """Return where counting starts (``side`` 0) or stops (1), given the outermost arrival's ``time``.

    That arrival's interval is whole. So are the empty ones beyond it, while they lie in the usual hours and
    chance can explain them: without those, a quiet service would never show a 0 early or late in its day.
    """
    step = 1 if side else -1
    last = int(np.searchsorted(edges, time + _ROUNDING, side="right")) - 1
    while (
        0 <= last + step < len(usual)
        and usual[last + step]
        and abs(edges[last + step + side] - time) <= REACH_IN_GAPS * gap
    ):
        last += step
    return edges[last + side]


def _time_within(spans: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return how much of the time up to each of ``times`` lies in ``spans``, which may overlap."""
    spans = spans[np.argsort(spans[:, 0], kind="stable")]
    corners = np.maximum.accumulate(spans.ravel())
    is_inside = np.arange(len(corners) - 1) % 2 == 0
    return np.interp(times, corners, np.append(0, np.cumsum(np.diff(corners) * is_inside)))
