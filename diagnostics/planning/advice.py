"""A plan together with the checks of its fit, as the report and the command line give it."""

import datetime as dt
import inspect
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ... import metrics
from ...data import IntervalCounts, QueueLog
from ...data.units import SECONDS
from ...metrics.fits import record_of
from ...metrics.planning.answers import goal_of
from ...metrics.planning.inputs import given_law, row_length
from ...metrics.planning.problem import first_day_ahead, unit_of_fit
from ...metrics.workforce import check_workforce
from ..advice import doubt_about
from ..convergence import check
from ..predictive import predictive_check
from ..results import Verdict
from ..waits.roster import usual_within
from .tables import by_day, open_rows

FORECAST_OPTIONS = ("seen", "holidays", "covariates", "random_seed")
_HALF_AN_HOUR = 1800


@dataclass(frozen=True)
class Advice:
    """A plan, and all that should be said with it.

    Attributes
    ----------
    start, days
        The days that it is for.
    table : DataFrame or None
        None if nothing is known of services, so that there is only a forecast.
    is_given : bool
        Whether the servers are the user's own.
    convergence, predictive : Verdict
    notes : list of str
        What was assumed.
    cautions : list of str
        The warnings that planning gave.
    """

    start: str | dt.date
    days: int
    table: pd.DataFrame | None
    is_given: bool
    convergence: Verdict
    predictive: Verdict
    notes: list[str]
    cautions: list[str]

    @property
    def doubts(self) -> list[str]:
        """The checks that failed, and the cautions."""
        return [
            result.verdict for result in (self.convergence, self.predictive) if not result.ok
        ] + self.cautions

    def recommendation(self) -> str:
        """The answer in a few sentences, which name any check that failed."""
        until = " without a back-test" if self.convergence.ok else ""
        doubt = doubt_about(self.convergence, self.predictive, until)
        if self.table is None:
            return (
                f"There is no plan without the mean service, which the data lack. Here is a forecast{doubt}."
            )
        first, last = (f"{time:%a %Y-%m-%d}" for time in self.table.index[[0, -1]])
        span = f"on {first}" if first == last else f"from {first} to {last}"
        rows = open_rows(self.table)
        if rows.empty:
            return f"The queue is closed {span}, and needs no servers."
        lead = "The roster has" if self.is_given else "Staff"
        hours = rows["server_hours"].sum()
        answer = f"{lead} {hours:,.0f} server-hours {span}, at most {rows['servers'].max()} at once"
        if "scheduled" in rows:
            answer += f" ({rows['scheduled'].max()} scheduled)"
        answer += f", for this target: {self.table.attrs['goal']}{doubt}."
        if short := np.count_nonzero(~rows["feasible"]):
            answer += f" It is not met in {short} of {len(rows)} open intervals."
        if "day_prob_meets" in rows:
            return f"{answer} A day's chance of meeting it averages {by_day(rows)['prob_meets'].mean():.2f}."
        if "prob_meets" in rows:
            return f"{answer} An interval's chance of meeting it averages {rows['prob_meets'].mean():.2f}."
        return answer


def advise(
    idata: xr.DataTree,
    start: str | dt.date | None = None,
    days: int = 7,
    *,
    servers: int | pd.Series | None = None,
    log: QueueLog | None = None,
    progressbar: bool = False,
    **options: Any,
) -> Advice:
    """Check a fit and plan the days after it or, given ``servers``, evaluate those.

    ``options`` are for ``metrics.plan``. A missing target is filled in, and rows are at least half an hour.
    """
    options = {name: value for name, value in options.items() if value is not None}
    unit = unit_of_fit(idata)
    record = record_of(idata)
    if isinstance(servers, pd.Series) and isinstance(servers.index, pd.DatetimeIndex) and len(servers):
        start = servers.index.date.min()
        days = (servers.index.date.max() - servers.index.date.min()).days + 1
    start = first_day_ahead(idata) if start is None else start
    mean_service = mean_service_of(record["mean_service"], options.get("service"), unit)
    table = None
    notes = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        if mean_service is not None or set(options) - set(FORECAST_OPTIONS):
            options, notes = with_default_goal(options, mean_service or 0.0)
            if not isinstance(servers, pd.Series) and record["interval"] < _HALF_AN_HOUR:
                options.setdefault("every", "30min")
            table = _table(idata, start, days, servers, progressbar, options)
            notes += table.attrs["assumed"]
    cautions = list(dict.fromkeys(str(one.message) for one in caught if one.category is UserWarning))
    predictive = predictive_check(idata, log=log, progressbar=progressbar)
    return Advice(start, days, table, servers is not None, check(idata), predictive, notes, cautions)


def _table(
    idata: xr.DataTree,
    start: str | dt.date,
    days: int,
    servers: int | pd.Series | None,
    progressbar: bool,
    options: dict[str, Any],
) -> pd.DataFrame:
    if servers is None:
        return metrics.plan(idata, start, days, progressbar=progressbar, **options)
    if isinstance(servers, pd.Series):
        return metrics.evaluate(idata, servers, **options)
    with warnings.catch_warnings():  # the table says where this number is too few
        warnings.filterwarnings("ignore", "The target cannot be met")
        return metrics.plan(idata, start, days, min_servers=servers, max_servers=servers, **options)


def mean_service_of(fitted: float | None, given: Any, unit: str) -> float | None:
    """The mean service in seconds: of the law that the user has ``given``, or else the data's."""
    if given is not None:
        law, _ = given_law(given, "service", unit)
        return float(law.values.mean() * np.mean(law.scale))
    return None if fitted is None else fitted * SECONDS[unit]


def with_default_goal(options: dict[str, Any], mean_service: float) -> tuple[dict[str, Any], list[str]]:
    """Fill in a service level if ``options`` have no target. Also return a note, if anything was assumed."""
    filled = dict(options)
    if "service_level" not in filled and "max_abandon" not in filled:
        filled["service_level"] = 0.8
    if "service_level" in filled and "within" not in filled:
        filled["within"] = dt.timedelta(seconds=usual_within(mean_service, "s"))
    if filled.keys() == options.keys():
        return filled, []
    return filled, ["The target is a default, not one that you gave. Set the service level and its time."]


def refuse_unknown(options: dict[str, Any]) -> None:
    """Refuse a name that ``metrics.plan`` does not have."""
    known = inspect.signature(metrics.plan).parameters
    if unknown := [name for name in options if name not in known]:
        raise TypeError(f"{unknown[0]}= is not an option here, nor of metrics.plan.")


def checked_options(
    source: QueueLog | IntervalCounts, options: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """Refuse options that ``metrics.plan`` would refuse, before any long fit. Fill in a missing target."""
    refuse_unknown(options)
    unit = source.time_unit or "s"
    frame = source.to_frame()
    lengths = next((frame[name].dropna() for name in ("service", "handle_time") if name in frame), [])
    mean_service = mean_service_of(
        float(np.mean(lengths)) if len(lengths) else None, options.get("service"), unit
    )
    if mean_service is None:
        raise ValueError(
            "These data do not say how long services take. Give their mean, such as 3min, with service= or, "
            "on the command line, --mean-service."
        )
    filled, notes = with_default_goal(
        {name: value for name, value in options.items() if value is not None}, mean_service
    )
    targets = {name: filled[name] for name in inspect.signature(goal_of).parameters if name in filled}
    goal_of(unit, **targets).require_reachable()
    check_workforce(filled.get("shrinkage"), None)
    if "every" in filled:
        row_length(filled["every"], unit)
    return filled, notes
