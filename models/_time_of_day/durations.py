"""What a log or its counts say of services: their means by hour and day, and their shape."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ...data import IntervalCounts, QueueLog
from ...data.time_of_day.history import Kind
from ...data.time_of_day.sorted_days import SortedDays

FEWEST_SERVICES = 10
_TABLE_ENTRIES = 1024
_UNCAPPED_SHARE = 0.99
_ROUNDS = 5
_STEADYING = 5.0  # services at the overall mean, added to a mean of few
_LEAST_VARIATION = 0.01  # a squared coefficient of variation; 0 would pin each hour's mean exactly


class Services(NamedTuple):
    """Services, summed up. Those of bursts and other odd cells are only in ``odd_ratio``."""

    mean: float
    means: np.ndarray  # (fitted days, service slots)
    shapes: np.ndarray  # (fitted days, service slots) of each mean's gamma distribution; 0 if it is unknown
    odd_ratio: np.ndarray  # (days, slots) the mean service of each busy cell, over the usual one
    table: np.ndarray | None  # equally likely services, over their hour's mean; None for counts


def services_of_log(log: QueueLog, days: SortedDays) -> Services | None:
    """Sum up a log's services. One that had not ended counts for its expected length."""
    if "service" not in log.columns:
        return None
    customers = log.everyone()
    lengths = customers.times["service"].copy()
    ended = ~np.isnan(lengths)
    if "start" in customers.times:
        lengths[customers.unfinished] = (customers.last_seen - customers.times["start"])[customers.unfinished]
    known = ended | (lengths > 0)
    lengths, ended = lengths[known], ended[known]
    stamps = log.to_timestamps(customers.times["arrival"][known])
    cell = days.history.cell_of(stamps)
    ordinary = (cell >= 0) & days.is_ordinary.ravel()[cell]
    if np.sum(ordinary & ended) < FEWEST_SERVICES or not lengths[ordinary].any():
        return None
    number = days.history.sum(stamps, np.ones(len(lengths)))
    slot = days.service_slot[cell[ordinary] % number.shape[1]]
    whole = lengths.copy()

    def estimate() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean of each ordinary service's hour, and the law of the services over those means."""
        means = _usual_means(days, number, days.history.sum(stamps, whole))[slot]
        return means, *_kaplan_meier(lengths[ordinary] / means, ended[ordinary])

    # The hours' means and the censored lengths depend on each other, so they are found in turn.
    usual, values, chances = estimate()
    for _ in range(0 if ended.all() else _ROUNDS):
        expected = usual * _mean_beyond(values, chances, lengths[ordinary] / usual)
        whole[ordinary] = np.where(ended[ordinary], lengths[ordinary], expected)
        usual, values, chances = estimate()
    # One call of several hours says little of its hour's other services, so the means come from capped
    # lengths, scaled back up. The table keeps the long ones.
    cap = max(values[np.searchsorted(np.cumsum(chances), _UNCAPPED_SHARE)], chances @ values)
    capped = np.minimum(values, cap)
    shortened = np.minimum(whole[ordinary], cap * usual)
    whole[ordinary] = shortened * whole[ordinary].sum() / shortened.sum()
    variation = float(chances @ capped**2 / (chances @ capped) ** 2 - 1)
    services = _summed(days, number, days.history.sum(stamps, whole), max(variation, _LEAST_VARIATION))
    return services._replace(table=_slice_means(values, chances))


def services_of_counts(counts: IntervalCounts, days: SortedDays) -> Services | None:
    """Sum up the handle times of counts, each the mean of those who did not abandon."""
    frame = counts.to_frame()
    if "handle_time" not in frame:
        return None
    served = frame["arrivals"] - (frame["abandoned"].fillna(0) if "abandoned" in frame else 0)
    served = served.clip(lower=0).where(frame["handle_time"] > 0, 0)
    starts = pd.DatetimeIndex(frame.index)
    number = days.history.sum(starts, served)
    if number[days.is_ordinary].sum() < FEWEST_SERVICES:
        return None
    return _summed(days, number, days.history.sum(starts, served * frame["handle_time"].fillna(0)), 1.0)


def _by_service_slot(days: SortedDays, values: np.ndarray) -> np.ndarray:
    """Add up the ordinary cells of each fitted day and service slot."""
    is_in = days.service_slot[days.open_slots, None] == np.arange(len(days.service_hours))
    return days.on_grid(values * days.is_ordinary) @ is_in


def _usual_means(days: SortedDays, number: np.ndarray, work: np.ndarray) -> np.ndarray:
    """The mean ordinary service in each service slot."""
    number, work = (_by_service_slot(days, values).sum(axis=0) for values in (number, work))
    return (work + _STEADYING * work.sum() / number.sum()) / (number + _STEADYING)


def _summed(days: SortedDays, number: np.ndarray, work: np.ndarray, variation: float) -> Services:
    """Make ``Services`` from each cell's number of services and their total length."""
    usual = _usual_means(days, number, work)[days.service_slot]
    ratio = (work / usual + _STEADYING) / (number + _STEADYING)
    number, work = (_by_service_slot(days, values) for values in (number, work))
    means = work / np.maximum(number, 1)
    shapes = np.where(means > 0, number / variation, 0)
    return Services(
        work.sum() / number.sum(), means, shapes, np.where(days.kind == Kind.BUSY, ratio, 1), None
    )


def _kaplan_meier(lengths: np.ndarray, ended: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values of the estimated law, in order, and their probabilities.

    What outlasts the last censored length is given that length and a mean service more.
    """
    curve = stats.ecdf(stats.CensoredData.right_censored(lengths, ~ended)).sf
    values = np.append(curve.quantiles, lengths.max() + lengths.sum() / ended.sum())
    return values, -np.diff(curve.probabilities, prepend=1, append=0)


def _mean_beyond(values: np.ndarray, chances: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """The law's mean, given that it exceeds each limit."""
    beyond = np.searchsorted(values, limits, side="right")
    mass, total = (np.cumsum(terms[::-1])[::-1][beyond] for terms in (chances, chances * values))
    return np.where(mass > 0, total / np.where(mass > 0, mass, 1), limits)


def _slice_means(values: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """The mean of each of many equally likely slices of a law, scaled to an overall mean of 1."""
    shares, totals = (np.append(0, np.cumsum(terms)) for terms in (chances, chances * values))
    means = np.diff(np.interp(np.linspace(0, 1, _TABLE_ENTRIES + 1), shares, totals))
    return means / means.mean()
