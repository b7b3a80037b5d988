"""Reading a fit of the time-of-day model: its history, and some of its draws."""

from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from ...data.time_of_day import calendar
from ...data.time_of_day.history import weekday_of
from ...data.time_of_day.sorted_days import SortedDays
from ..fits import BUILDERS, draws_of, record_of, with_chains


class Fitted:
    """A fit, and the draws of it from which to simulate.

    Parameters
    ----------
    idata : DataTree
    holidays : list of dates, optional
        Beyond those that the model was given.
    covariates : DataFrame or Series, optional
        They add to those that the model was given, and replace them where both have a value.

    Attributes
    ----------
    rows : ndarray of int
        Which draw each scenario uses, counted through all chains. At first it is each draw once.
    """

    def __init__(
        self,
        idata: xr.DataTree,
        holidays: calendar.Dates | None = None,
        covariates: calendar.Covariates | None = None,
    ) -> None:
        self.record = record_of(idata)
        if self.record["model"] != "time_of_day":
            raise ValueError(
                f"This needs a fit of models.time_of_day, but was given one of {self.record['model']}, which "
                "knows nothing of the calendar. For its long run, use metrics.staffing."
            )
        self.idata = with_chains(idata)
        self.constants = self.idata["constant_data"].to_dataset()
        self.days = SortedDays.from_kept(self.constants, self.record)
        self.holidays = np.union1d(self.days.holidays, calendar.as_dates(holidays, "holidays"))
        self.covariates = self._all_covariates(covariates)
        self.size = self.idata["posterior"].sizes["chain"] * self.idata["posterior"].sizes["draw"]
        self.rows = np.arange(self.size)

    def has(self, name: str) -> bool:
        """Whether the model has a variable."""
        return name in self.idata["posterior"].data_vars or name in self.constants.data_vars

    def draws(self, name: str) -> np.ndarray:
        """A variable's value in each scenario, along the first axis."""
        values = draws_of(self.idata, name).to_numpy()
        return values.reshape(self.size, *values.shape[2:])[self.rows]

    def regressions(self, dates: np.ndarray) -> np.ndarray:
        """What the calendar and the covariates add to the log level, by scenario and date."""
        hours = self.days.hours
        designs: dict[str, Any] = {}
        if self.has("month_effect"):
            designs["month_effect"] = calendar.month_columns(dates, hours)
        if self.has("year_effect"):
            designs["year_effect"] = calendar.year_columns(dates)
        if self.covariates is not None:
            advice = "Give it here with covariates=, in a row for each opening day."
            values = calendar.covariates_on(self.covariates, dates, advice)
            designs["covariate_effect"] = values - self.record["covariate_centres"]
        effects = (self.draws(name) @ np.asarray(design).T for name, design in designs.items())
        return sum(effects, self._after_closures(dates))

    def _after_closures(self, dates: np.ndarray) -> np.ndarray:
        design = calendar.after_columns(dates, self.days.closures, self.holidays, self.days.hours)
        names = draws_of(self.idata, "after_effect")["after_effect_term"].to_numpy().tolist()
        total = self.draws("after_effect") @ design.reindex(columns=names, fill_value=0.0).to_numpy().T
        for name in design.columns.difference(names):
            if (reopening := np.datetime64(name)) > self.days.fitted_dates[-1]:
                # Its own effect is as yet the prior's. The date seeds it, so that each draw has only one.
                luck = np.random.default_rng(reopening.item().toordinal()).standard_normal(self.size)
                total += np.outer(self.draws("after_effect_sd") * luck[self.rows], design[name])
        return total

    def weekly(self, weekday: int) -> np.ndarray:
        """The log rate that an opening weekday has in every week, by scenario and open slot."""
        days, terms = self.days, self._weekly_terms
        row = np.searchsorted(days.weekdays, weekday)
        total = np.log(days.mean_count) + terms["baseline"] + terms["weekday"][:, row, None]
        if len(days.open_slots) > 1:
            total = total + terms["profile"] + terms["weekday_shape"][:, row]
        for name, weight in days.shape_weights.items():
            total = total + terms[f"mean_{name}"] * weight
        if (edge := days.edge_number[weekday, days.open_slots]).max() >= 0:
            total = total + np.where(edge >= 0, terms["edge"][:, edge], 0)
        return total

    def weekly_service(self, weekday: int) -> np.ndarray:
        """The log mean service of an opening weekday, by scenario and service slot."""
        row = np.searchsorted(self.days.weekdays, weekday)
        total = self.draws("service_baseline") + self.draws("service_weekday")[:, row, None]
        if len(self.days.service_hours) > 1:
            total = total + self.draws("service_profile")
        return total + np.log(self.record["mean_service"])

    def is_open(self, dates: np.ndarray, slots: np.ndarray) -> np.ndarray:
        """Whether each time is within its weekday's opening hours."""
        return self.days.hours[weekday_of(dates), slots]

    @cached_property
    def _weekly_terms(self) -> dict[str, np.ndarray]:
        names = ["baseline", "weekday", *(f"mean_{name}" for name in self.days.shape_weights)]
        names += ["profile", "weekday_shape"] * (len(self.days.open_slots) > 1)
        names += ["edge"] * bool(self.days.edge_number.max() >= 0)
        return {name: self.draws(name) for name in names}

    def _all_covariates(self, given: calendar.Covariates | None) -> pd.DataFrame | None:
        if "covariates" not in self.constants:
            if given is not None:
                raise ValueError(
                    "This fit has no covariates. Give them to models.time_of_day, and fit again."
                )
            return None
        dates = pd.DatetimeIndex(self.constants["covariate_dates"].to_numpy().astype("datetime64[D]"))
        names = [
            str(name) for name in draws_of(self.idata, "covariate_effect")["covariate_effect_term"].values
        ]
        kept = pd.DataFrame(self.constants["covariates"].to_numpy(), dates, pd.Index(names))
        if given is None:
            return kept
        table = calendar.as_covariates(given)
        if unknown := [name for name in table.columns if name not in names]:
            raise ValueError(f"covariates has the column {unknown[0]!r}, but the fit has {names}. Rename it.")
        return table.combine_first(kept).reindex(columns=names)


def _refuse_long_run(idata: xr.DataTree, record: dict[str, Any], servers: object, **_: object) -> NoReturn:
    raise ValueError(
        "A time_of_day fit has no long run, since its rates follow the clock. Use metrics.plan(idata, start, "
        "...) for the servers that each interval needs, or metrics.evaluate(idata, roster, ...) for a roster."
    )


BUILDERS["time_of_day"] = _refuse_long_run
