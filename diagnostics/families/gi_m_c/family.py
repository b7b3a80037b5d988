"""The GI/M/c model, for the diagnostics."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ....data.durations import infer_resolution
from ....data.simulator import run_queue
from ..base import Family, Series, on_clock
from .mixture import finished, mixture_moments, mixture_notes, mixture_parameters, replicate_mixture
from .plots import plot_components, plot_gap_density


class GIMC(Family):
    """Erlang-mixture gaps and exponential service."""

    titles = {"gi_m_c": "GI/M/c with Erlang-mixture arrivals"}
    parameters = (*mixture_parameters(), "service_rate", "mean_interarrival", "offered_load")
    advice = {
        "shape of gaps": "Leave k free, or raise max_components.",
        "shape of services": "Waits depend on this shape. Use gi_g_c, which fits services of any shape.",
        "drift": (
            "Use time_of_day, which follows the rate through the day and the week, or fit a shorter window "
            "with log.between."
        ),
        "correlation": (
            "The rate may be changing: use time_of_day if it follows the clock, or modulated_erlang_a if it "
            "switches at random."
        ),
        "waits": "Check the number of servers. If customers abandon, use gi_g_c or modulated_erlang_a.",
    }

    def quantities(self) -> dict[str, xr.DataArray]:
        mean_gap, variation = mixture_moments(self.idata)
        service_rate = self.draws("service_rate")
        return {
            "k": self.draws("k"),
            "mean_interarrival": mean_gap,
            "gap_variation": variation,
            "service_rate": service_rate,
            "offered_load": 1 / (mean_gap * service_rate),
        }

    def notes(self) -> list[str]:
        return mixture_notes(self)

    def observed(self) -> Series:
        return {
            "gaps": self.data("interarrival_times"),
            "services": finished(self, "service_times"),
            "waits": self.data("observed_waits"),
        }

    @cached_property
    def _service_tick(self) -> float:
        return infer_resolution(finished(self, "service_times"))

    def replicate(self, draw: int, observed: Series, servers: int | None, rng: np.random.Generator) -> Series:
        mean_service = 1 / self.flat["service_rate"][draw]
        gaps = replicate_mixture(self, draw, len(observed["gaps"]), rng)
        services = rng.exponential(mean_service, len(self.data("service_times")))
        copy = {
            "gaps": on_clock(gaps, self.record["resolution"], rng),
            "services": finished(self, "service_times", on_clock(services, self._service_tick, rng)),
        }
        if servers:
            arrival = np.cumsum(gaps)
            copy["waits"] = (
                run_queue(arrival, rng.exponential(mean_service, len(gaps)), servers).start - arrival
            )
        return copy

    def figures(self) -> list[tuple[str, Callable[[xr.DataTree], Any]]]:
        return [
            ("The gaps between arrivals", plot_gap_density),
            ("The number of components", plot_components),
        ]
