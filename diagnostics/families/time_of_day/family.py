"""The questions that the diagnostics ask of a time-of-day fit."""

import os
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ....data.time_of_day.history import WEEKDAYS, Kind, weekday_of
from ....metrics._time_of_day.fitted import Fitted
from ....metrics._time_of_day.following import one_step_terms
from ....metrics._time_of_day.wander import Wander
from ....metrics.patience import Hazard
from ....models._time_of_day.terms import SCALES, TERMS
from ...results import Evidence
from ...statistics import Test
from ..base import Family, Series
from .odd_days import WORDS
from .plots import plot_history, plot_profiles
from .residuals import residuals, tests_of

_DRAWS_FOR_REPLICATES, _DRAWS_FOR_LOO = 200, 1000
_MOST_TERMS = 1e7
_DATES_SHOWN = 8


class TimeOfDay(Family):
    """Arrivals and services that follow the clock and the calendar."""

    titles = {"time_of_day": "Arrivals and services by time of day"}
    parameters = (*SCALES, *TERMS, "patience_hazard")
    has_abandonment = True

    @cached_property
    def fit(self) -> Fitted:
        """The fit, as forecasts read it."""
        return Fitted(self.idata)

    def quantities(self) -> dict[str, xr.DataArray]:
        fit, days = self.fit, self.fit.days
        found = {name: fit.draws(name) for name in SCALES if fit.has(name) and self._is_sampled(name)}
        # Only sums of the terms are identified, so those are what must converge.
        level = fit.draws("trend")[:, -1] + fit.regressions(days.fitted_dates[-1:])[:, 0]
        for weekday in days.weekdays:
            rates = np.exp(fit.weekly(weekday) + level[:, None]) * days.hours[weekday, days.open_slots]
            found[f"arrivals[{WEEKDAYS[weekday]}]"] = rates.sum(axis=1)
        latest = self._log_means(fit, Wander(fit), -1)
        found["latest_peak"] = np.exp(latest[:, days.slot_means.argmax()])
        # This one depends on the data, so that calibration would catch a sampler that ignored them.
        is_seen = self._exposure[-1] > 0
        expected = np.exp(latest[:, is_seen]) * self._exposure[-1, is_seen]
        found["latest_misfit"] = ((np.sqrt(self._counts[-1, is_seen]) - np.sqrt(expected)) ** 2).mean(axis=1)
        for name in ("after_effect", "covariate_effect"):
            if fit.has(name):
                labels = self.draws(name)[f"{name}_term"].to_numpy()
                found |= {f"{name}[{label}]": values for label, values in zip(labels, fit.draws(name).T)}
        if self.record["mean_service"] is not None:
            found["mean_service"] = np.exp(self._log_services(fit, Wander(fit, "service_"), -1)).mean(axis=1)
        if (patience := Hazard.from_fit(self.idata)) is not None and self._is_sampled("patience_hazard"):
            found["median_patience"] = patience.quantile(0.5)
        like = self.draws("level_sd")
        return {name: like.copy(data=values.reshape(like.shape)) for name, values in found.items()}

    def notes(self) -> list[str]:
        days = self.fit.days
        dates = days.history.dates[np.isin(days.kind, list(WORDS)).any(axis=1)].astype(str)
        notes = []
        if len(dates):
            shown = ", ".join(dates[:_DATES_SHOWN]) + " and more" * (len(dates) > _DATES_SHOWN)
            notes.append(
                f"{len(dates)} day(s) were odd, wholly or in part, and that part was kept apart: {shown}. "
                "diagnostics.odd_days lists them."
            )
        if strays := days.history.count[days.kind == Kind.CLOSED].sum():
            notes.append(
                f"{strays:,.0f} arrivals came outside the usual opening hours, and are not forecast."
            )
        return notes

    def observed(self) -> Series:
        services = None
        if self.record["mean_service"] is not None:
            services = np.ones(self.data("service_shapes").shape)
            services[self.data("service_shapes") > 0] = self.data("mean_services")
        return self._series(self._counts, services)

    def tests(self, observed: Series) -> dict[str, Test]:
        return tests_of(observed)

    def replicate(self, draw: int, observed: Series, servers: int | None, rng: np.random.Generator) -> Series:
        """Simulate the ordinary cells about a draw's fitted levels, with fresh noise."""
        arrivals, *services = self._replicators
        counts = rng.poisson(self._exposure * np.exp(arrivals(draw, rng)))
        if not services:
            return self._series(counts, None)
        shapes = np.where(self.data("service_shapes") > 0, self.data("service_shapes"), 1)
        return self._series(counts, rng.gamma(shapes, np.exp(services[0](draw, rng)) / shapes))

    @classmethod
    def shared_terms(cls, families: Sequence[Any]) -> list[np.ndarray]:
        """Each fit's log probability of each count that all found ordinary, given the earlier counts."""
        histories = [family.fit.days.history for family in families]
        first = histories[0]
        if not all(
            np.array_equal(one.dates, first.dates) and np.array_equal(one.count, first.count)
            for one in histories
        ):
            raise ValueError(
                "These fits are of different data, or in different intervals. Rank them on later data that "
                "none of them saw, with diagnostics.compare(fits, on=...)."
            )
        shared = np.all([family.fit.days.is_ordinary for family in families], axis=0)
        most = np.clip(_MOST_TERMS / shared.sum(), 400, _DRAWS_FOR_LOO)
        fits = [
            Fitted(one.idata.isel(draw=slice(None, None, max(int(one.size // most), 1)))) for one in families
        ]
        terms = [one_step_terms(fit)[:, shared[fit.days.is_ordinary]] for fit in fits]
        return [
            values.reshape(fit.idata["posterior"].sizes["chain"], -1, shared.sum())
            for fit, values in zip(fits, terms)
        ]

    def evidence(self, rng: np.random.Generator, progressbar: bool) -> Evidence:
        raise ValueError(
            "There is no evidence estimate for time_of_day. Use diagnostics.compare, or diagnostics.backtest."
        )

    def figures(self) -> list[tuple[str, Callable[[xr.DataTree], Any]]]:
        return [("Arrivals a day, and the odd days", plot_history), ("An ordinary week", plot_profiles)]

    def write_report(self, path: str | os.PathLike[str], **options: Any) -> Path:
        """Write the page of a plan."""
        from ...planning.reporting import write_report  # it imports the families

        return write_report(self.idata, path, **options)

    def _is_sampled(self, name: str) -> bool:
        return name in self.idata["posterior"].data_vars and not self.record["priors"][name].startswith(
            "known"
        )

    @cached_property
    def _exposure(self) -> np.ndarray:
        """On the model's grid, and 0 where a cell is not ordinary."""
        days = self.fit.days
        return days.on_grid(days.history.exposure * days.is_ordinary)

    @cached_property
    def _counts(self) -> np.ndarray:
        counts = np.zeros(self._exposure.shape)
        counts[self._exposure > 0] = self.data("arrivals")
        return counts

    def _series(self, counts: np.ndarray, services: np.ndarray | None) -> Series:
        days = self.fit.days
        weekday = weekday_of(days.fitted_dates)
        # Root counts have a steady Poisson variance. Over the root of the usual count, they move as logs do.
        usual = days.slot_means * self._exposure
        within, levels = residuals(
            2 * np.sqrt((counts + 3 / 8) / (usual + 3 / 8)), (usual + 3 / 8) * (self._exposure > 0), weekday
        )
        series = {"counts": counts[self._exposure > 0], "within days": within, "days": levels}
        if services is not None:
            # Cube roots of gamma variables are nearly normal.
            roots = 3 * np.cbrt(services / self.record["mean_service"])
            series["mean services"] = residuals(roots, self.data("service_shapes"), weekday)[0]
        return series

    @cached_property
    def _replicators(self) -> list[Callable[[int, np.random.Generator], np.ndarray]]:
        """For arrivals, and for any services: a function that simulates the log means on their grid."""
        fit = Fitted(self.idata)
        fit.rows = np.linspace(0, self.size - 1, min(self.size, _DRAWS_FOR_REPLICATES)).astype(int)
        parts = [(Wander(fit), self._log_means)]
        if self.record["mean_service"] is not None:
            parts.append((Wander(fit, "service_"), self._log_services))
        rows = range(len(fit.days.fitted_dates))
        return [
            _with_noise(wander, np.stack([means(fit, wander, row) for row in rows], axis=1))
            for wander, means in parts
        ]

    @staticmethod
    def _log_means(fit: Fitted, wander: Wander, row: int) -> np.ndarray:
        """The log rate on a fitted day, without its noise, by scenario and slot."""
        date = fit.days.fitted_dates[[row]]
        return fit.weekly(weekday_of(date)[0]) + fit.regressions(date) + wander.fitted_sum(row)

    @staticmethod
    def _log_services(fit: Fitted, wander: Wander, row: int) -> np.ndarray:
        return fit.weekly_service(weekday_of(fit.days.fitted_dates)[row]) + wander.fitted_sum(row)


def _with_noise(wander: Wander, log_means: np.ndarray) -> Callable[[int, np.random.Generator], np.ndarray]:
    def simulate(draw: int, rng: np.random.Generator) -> np.ndarray:
        scenario = draw % len(log_means)
        return log_means[scenario] + wander.draw_noise(scenario, log_means.shape[1], rng)

    return simulate
