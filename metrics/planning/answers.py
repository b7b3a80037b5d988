"""How many servers each interval needs, and what a given roster will deliver."""

import datetime as dt
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from tqdm import tqdm

from ...data.units import Length
from ..arguments import Times, check_capacity
from ..workforce import check_workforce
from . import inputs
from .goal import Goal, Per
from .problem import Forecaster, Problem, unit_of_fit
from .search import Search
from .simulation import Roster
from .whole_day import draft_days, settle_days

_MOST_SERVERS = 20_000


def plan(
    idata: xr.DataTree | Forecaster,
    start: str | dt.date,
    days: int = 1,
    *,
    every: Length | None = None,
    service_level: float | None = None,
    within: Length | None = None,
    max_abandon: float | None = None,
    probability: float | None = None,
    per: Per = "interval",
    shrinkage: float | None = None,
    max_occupancy: float | None = None,
    min_servers: int = 1,
    max_servers: int | None = None,
    capacity: int | None = None,
    service: Times | None = None,
    patience: Times | None = None,
    scenarios: int | None = None,
    random_seed: int | np.random.Generator | None = 0,
    progressbar: bool = False,
    **forecast_options: object,
) -> pd.DataFrame:
    """Find the fewest servers for each interval of the days ahead.

    It simulates whole days from the fit, each with its own rates, callers, services and patience, and tries
    rosters on them. The queue carries over from one interval to the next. Times are text such as ``"20s"``,
    timedeltas, or numbers in the fit's unit.

    Parameters
    ----------
    idata : DataTree
        A fit of ``models.time_of_day``.
    start : str or date
    days : int
    every : time, optional
        How often the number of servers may change. The default is the fit's interval.
    service_level, within : float and time, optional
        The share of an interval's arrivals who must start service within a time. Those who give up count
        against it.
    max_abandon : float, optional
        The largest share who may give up, or find no room.
    probability : float, optional
        The least chance that the interval itself, on that day, meets the targets. The default meets them in
        expectation.
    per : {"interval", "day"}
        With ``"day"``, the targets hold over each day's arrivals, with the fewest server-hours. No interval
        is given up for that: each keeps enough servers for its mean load.
    shrinkage : float, optional
        The share of paid time spent off duty. It adds the column ``scheduled``.
    max_occupancy : float, optional
        The largest expected share of an interval for which servers may be busy.
    min_servers, max_servers : int, optional
        Bounds for each open interval. Where the most is too few, ``feasible`` is False and a warning says so.
    capacity : int, optional
        The most customers that the system holds, waiting or in service.
    service, patience : time or array of times, optional
        In place of the fit's: the mean of an exponential law, or a sample to draw from. A fit to counts may
        need them. With ``patience=np.inf`` nobody abandons.
    scenarios : int, optional
        The number of simulated futures. The default is 2,000, falling to 300 for the largest queues.
    random_seed : int or Generator, optional
    progressbar : bool
    **forecast_options
        As for ``forecast``.

    Returns
    -------
    DataFrame
        A row for every interval, by its start; closed ones hold 0. It has the mean ``arrivals``, the
        ``servers`` on duty, the expected ``service_level`` and ``prob_meets``, the chance of meeting the
        targets. ``_lower`` to ``_upper`` holds 90% of outcomes, and ``_mc_error`` is a standard error of the
        simulation. ``attrs["assumed"]`` lists what did not come from the data.

    Examples
    --------
    >>> table = plan(timetable, "2025-03-31", every="1h", service_level=0.8, within=20, probability=0.8)
    >>> len(table), int(table["servers"].iloc[0]), bool(table["prob_meets"].iloc[10] >= 0.8)
    (24, 0, True)
    """
    unit = unit_of_fit(idata)
    goal = goal_of(unit, service_level, within, max_abandon, probability, max_occupancy, per)
    goal.require_reachable()
    check_workforce(shrinkage, max_occupancy)
    least = inputs.check_count(min_servers, "min_servers", 1)
    most = _MOST_SERVERS if max_servers is None else inputs.check_count(max_servers, "max_servers", least)
    most = min(most, check_capacity(capacity, least) or most)
    problem = Problem(
        idata, start, days, goal, service, patience, capacity, scenarios, random_seed, forecast_options
    )

    edges = inputs.row_edges(problem.pilot, every, unit)
    is_open = inputs.open_rows(problem.pilot, edges[:-1], edges[1:])
    starts = edges[:-1][is_open]
    ends = edges[1:][is_open]
    with tqdm(desc="Plan", unit=" passes", disable=not progressbar, delay=1) as bar:
        search = Search(goal, least, max(most, least), on_pass=bar.update)
        if not is_open.any():
            roster = Roster(problem.simulation(starts, ends), np.zeros(0))
        elif per == "day":
            ladders = draft_days(search, problem.simulation(starts, ends, draft=True))
            roster = settle_days(search, problem.simulation(starts, ends), ladders)
        else:
            drafted = search.trade(search.draft(problem.simulation(starts, ends, draft=True))).servers
            roster = search.settle(Roster(problem.simulation(starts, ends), drafted))
    table = problem.table(roster, edges[:-1], is_open, shrinkage)
    if len(unmet := table.index[~table["feasible"].to_numpy()].tolist()):
        limit = "capacity" if most == capacity else "max_servers"
        warnings.warn(
            f"The target cannot be met in {len(unmet)} of {len(starts)} open intervals, the first at "
            f"{unmet[0]:%Y-%m-%d %H:%M}, with {limit}={most}. See the column 'feasible'. Raise that limit, "
            "or ease the target.",
            stacklevel=2,
        )
    return table


def evaluate(
    idata: xr.DataTree | Forecaster,
    roster: pd.Series,
    *,
    every: Length | None = None,
    service_level: float | None = None,
    within: Length | None = None,
    max_abandon: float | None = None,
    probability: float | None = None,
    per: Per = "interval",
    shrinkage: float | None = None,
    max_occupancy: float | None = None,
    capacity: int | None = None,
    service: Times | None = None,
    patience: Times | None = None,
    scenarios: int | None = None,
    random_seed: int | np.random.Generator | None = 0,
    **forecast_options: object,
) -> pd.DataFrame:
    """Say what a roster will deliver.

    Rosters for the same days and intervals meet the same simulated callers, so their differences are more
    exact than their levels, and a plan's own ``servers`` give its table back.

    Parameters
    ----------
    idata : DataTree
        A fit of ``models.time_of_day``.
    roster : Series
        The servers on duty, by the time at which they start. On a regular grid each row lasts one step, and
        gaps are left out. Otherwise each number holds until the next, and the last until midnight.
    every : time, optional
        How long each row lasts, if the times do not show it.
    service_level, within, max_abandon, probability, per, max_occupancy : optional
        As for ``plan``. They decide ``prob_meets`` and ``feasible``.
    shrinkage, capacity, service, patience, scenarios, random_seed, **forecast_options : optional
        As for ``plan``.

    Returns
    -------
    DataFrame
        With the columns of ``plan``, and a row for each of the roster's.

    Examples
    --------
    >>> roster = pd.Series(7, pd.date_range("2025-03-31 08:00", periods=12, freq="1h"))
    >>> levels = evaluate(timetable, roster, service_level=0.8, within=20)["service_level"]
    >>> bool(levels["2025-03-31 10:00"] < 0.8 < levels["2025-03-31 18:00"])
    True
    """
    unit = unit_of_fit(idata)
    goal = goal_of(unit, service_level, within, max_abandon, probability, max_occupancy, per)
    check_workforce(shrinkage, max_occupancy)
    roster = inputs.checked_roster(roster)
    check_capacity(capacity, int(roster.max()))

    def problem_for(first: dt.date, last: dt.date) -> Problem:
        days = (last - first).days + 1
        return Problem(
            idata,
            first,
            days,
            goal,
            service,
            patience,
            capacity,
            scenarios,
            random_seed,
            forecast_options,
        )

    times = pd.DatetimeIndex(roster.index)
    starts = inputs.on_clock_of(times, problem_for(times.date[0], times.date[0]).pilot.edges)
    ends = inputs.roster_ends(starts, None if every is None else inputs.row_length(every, unit))
    problem = problem_for(starts.date[0], ends.shift(-1, "s").date[-1])
    staffed = inputs.open_rows(problem.pilot, starts, ends) | (roster.to_numpy() > 0)
    gaps = ends[:-1] < starts[1:]
    if (left_out := inputs.open_rows(problem.pilot, ends[:-1][gaps], starts[1:][gaps])).any():
        warnings.warn(
            f"The roster has no row from {ends[:-1][gaps][left_out][0]:%Y-%m-%d %H:%M}, when the queue is "
            "open. Arrivals in such gaps are left out. Give 0 where nobody is on duty.",
            stacklevel=2,
        )
    simulation = problem.simulation(starts[staffed], ends[staffed])
    return problem.table(Roster(simulation, roster.to_numpy()[staffed]), starts, staffed, shrinkage)


def goal_of(
    unit: str,
    service_level: float | None = None,
    within: Length | None = None,
    max_abandon: float | None = None,
    probability: float | None = None,
    max_occupancy: float | None = None,
    per: Per = "interval",
) -> Goal:
    """Check the targets as a user gives them, with any plain number of time in ``unit``."""
    return Goal(
        service_level=service_level,
        within=None if within is None else inputs.in_seconds(within, "within", unit),
        max_abandon=max_abandon,
        probability=probability,
        max_occupancy=max_occupancy,
        per=per,
    )
