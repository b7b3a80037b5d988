"""The M/G/1 model, for the diagnostics."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from ....custom_steps.m_g_1.distributions import draw_services
from ....data.simulator import run_queue
from ....metrics import from_posterior
from ....metrics._m_g_1.queue import service_parameters
from ....metrics.provenance import provenance_of
from ...results import Evidence
from ..base import Family, Series
from .evidence import importance_sample
from .plots import plot_queue

_CHANGING = "The arrival rate may be changing: fit a shorter window or, if the log has arrivals, time_of_day."


class MG1(Family):
    """One server, seen through its departures."""

    titles = {"m_g_1": "M/G/1 from departure times"}
    parameters = (
        "service_min",
        "service_range",
        "service_log_mean",
        "service_log_sd",
        "arrival_rate",
        "arrival_times",
        "mean_service",
        "offered_load",
    )
    compared_by = "evidence"
    advice = {
        "shape of gaps between departures": (
            "Try the other service law, and compare the two. If the log has arrivals and services, gi_g_c "
            "fits any shape of both."
        ),
        "drift": _CHANGING,
        "correlation": _CHANGING,
        "waits": _CHANGING,
    }

    @property
    def _sampled(self) -> tuple[str, str, str]:
        """The names of the location, the spread and the rate."""
        return (*service_parameters(self.record), "arrival_rate")

    @property
    def _is_lognormal(self) -> bool:
        return self.record["service"] == "lognormal"

    def quantities(self) -> dict[str, xr.DataArray]:
        posterior = self.idata["posterior"]
        derived = [name for name in ("mean_service", "offered_load") if name in posterior]
        found = {name: self.draws(name) for name in (*self._sampled, *derived)}
        if "arrival_times" in posterior:
            arrivals = self.draws("arrival_times")
            found |= {f"arrival_times[{i}]": arrivals[..., i] for i in (arrivals.shape[-1] // 2, -1)}
        return found

    def notes(self) -> list[str]:
        return list(from_posterior(self.idata).notes)

    def observed(self) -> Series:
        return {"departures": self.data("interdeparture_times"), "waits": self.data("observed_waits")}

    def replicate(self, draw: int, observed: Series, servers: int | None, rng: np.random.Generator) -> Series:
        size = len(observed["departures"])
        location, spread, rate = (self.flat[name][draw] for name in self._sampled)
        services = draw_services(rng, size, location, spread, self._is_lognormal)
        arrival = np.cumsum(rng.exponential(1 / rate, size))
        queue = run_queue(arrival, services, 1)
        tick = self.record["resolution"]
        ends = np.floor(queue.end / tick) * tick if tick else queue.end
        return {"departures": np.diff(ends, prepend=0), "waits": queue.start - arrival}

    def evidence(self, rng: np.random.Generator, progressbar: bool) -> Evidence:
        priors = provenance_of(self.idata).require(
            self._sampled, "The evidence", "Use diagnostics.compare_predictions instead."
        )
        draws = np.column_stack([self.flat[name] for name in self._sampled])
        y = self.data("interdeparture_times")
        censored = self.data("censored_service_times")
        return importance_sample(draws, priors, y, censored, self._is_lognormal, rng, progressbar)

    def figures(self) -> list[tuple[str, Callable[[xr.DataTree], object]]]:
        if "arrival_times" not in self.idata["posterior"]:
            return []
        return [("The queue, rebuilt from its departures", plot_queue)]
