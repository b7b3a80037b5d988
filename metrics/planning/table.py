"""The table of what a roster delivers."""

import warnings

import numpy as np
import pandas as pd

from ..workforce import to_schedule
from .goal import Goal, mean_share, occupancy
from .simulation import Roster
from .whole_day import day_totals

_INTERVAL = (0.05, 0.95)


def tabulate(
    roster: Roster, goal: Goal, starts: pd.DatetimeIndex, staffed: np.ndarray, shrinkage: float | None
) -> pd.DataFrame:
    """Return a row for each of ``starts``. The roster's rows are those ``staffed``, and the rest hold 0."""
    simulation = roster.simulation
    arrivals, in_time, lost, busy = roster.tallies()
    lengths = simulation.closes - simulation.opens
    columns = {"arrivals": arrivals.mean(axis=1), "servers": roster.servers}
    if shrinkage is not None:
        columns["scheduled"] = to_schedule(roster.servers, shrinkage)
    errors = {}
    if goal.within is not None:
        level, lower, upper, errors["service_level_mc_error"] = _service_level(in_time, arrivals)
        columns |= {"service_level": level, "service_level_lower": lower, "service_level_upper": upper}
    if goal.has_promise:
        chance = columns["prob_meets"] = goal.meets(arrivals, in_time, lost).mean(axis=1)
        errors["prob_meets_mc_error"] = np.sqrt(chance * (1 - chance) / simulation.scenarios)
    columns["prob_abandon"] = mean_share(lost, arrivals, 0)
    columns["utilization"] = occupancy(busy, roster.servers * lengths)
    columns["arrivals_lower"], columns["arrivals_upper"] = _interval(arrivals)
    columns["server_hours"] = roster.servers * lengths / 3600

    day = day_totals(roster)
    if goal.within is not None:
        columns["day_service_level"] = mean_share(day.in_time, day.arrivals, 1)[simulation.day]
    if goal.per == "day":
        columns["day_prob_meets"] = goal.meets(day.arrivals, day.in_time, day.lost).mean(axis=1)[
            simulation.day
        ]
        feasible = np.array([goal.holds(*outcome) for outcome in zip(*day[:3])], bool)[simulation.day]
    else:
        feasible = np.array([goal.holds(*outcome) for outcome in zip(arrivals, in_time, lost)], bool)
    feasible &= columns["utilization"] <= (goal.max_occupancy or 1)

    index = starts.rename("time")
    table = pd.DataFrame(columns | errors, index=index[staffed]).reindex(index, fill_value=0)
    if goal.has_promise or goal.max_occupancy is not None:
        table["feasible"] = pd.Series(feasible, index[staffed]).reindex(index, fill_value=True)
    return table


def _service_level(in_time: np.ndarray, arrivals: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each row's mean, interval and standard error, over the scenarios in which anyone arrived."""
    levels = np.where(arrivals > 0, in_time / np.maximum(arrivals, 1), np.nan)
    levels[~arrivals.any(axis=1)] = 1
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # there may be no rows
        error = np.nanstd(levels, axis=1) / np.sqrt(np.isfinite(levels).sum(axis=1))
    return mean_share(in_time, arrivals, 1), *_interval(levels), error


def _interval(values: np.ndarray) -> np.ndarray:
    """Each row's 5% and 95% quantiles, which are values that occurred."""
    if len(values) == 0:
        return np.zeros((2, 0))
    return np.nanquantile(values, _INTERVAL, axis=1, method="inverted_cdf")
