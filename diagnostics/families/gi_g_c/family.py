"""The GI/G/c model, for the diagnostics."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ....data.simulator import run_queue
from ....metrics.patience import Hazard
from ..base import Family, Series, on_clock
from ..gi_m_c.family import GIMC
from ..gi_m_c.mixture import finished, mixture_moments, mixture_notes, mixture_parameters, replicate_mixture
from ..gi_m_c.plots import plot_gap_density
from .plots import plot_patience, plot_service_density


class GIGC(Family):
    """Erlang-mixture gaps and services, and patience of any shape."""

    titles = {"gi_g_c": "GI/G/c with Erlang-mixture arrivals and services"}
    parameters = (
        *mixture_parameters(),
        *mixture_parameters("service_"),
        "patience_hazard",
        "mean_interarrival",
        "mean_service",
        "offered_load",
    )
    atoms = ("k", "gap_variation", "service_k", "service_variation")
    advice = GIMC.advice | {
        "shape of services": "Leave service_components free, or raise max_components.",
        "waits": "Check the number of servers, and that it did not change during the log.",
    }

    def __init__(self, idata: xr.DataTree) -> None:
        super().__init__(idata)
        self._patience = Hazard.from_fit(self.idata)
        self.has_abandonment = self._patience is not None

    def quantities(self) -> dict[str, xr.DataArray]:
        mean_gap, gap_variation = mixture_moments(self.idata)
        mean_service, service_variation = mixture_moments(self.idata, "service_")
        found = {
            "k": self.draws("k"),
            "mean_interarrival": mean_gap,
            "gap_variation": gap_variation,
            "service_k": self.draws("service_k"),
            "mean_service": mean_service,
            "service_variation": service_variation,
            "offered_load": mean_service / mean_gap,
        }
        if self._patience is not None:
            found["median_patience"] = mean_gap.copy(data=self._patience.quantile(0.5))
        return found

    def notes(self) -> list[str]:
        notes = [*mixture_notes(self), *mixture_notes(self, "service_", "services")]
        if self._patience is not None and len(waits := self.data("patience_times")):
            outlasting = self._patience.survival(waits.max()).mean()
            notes.append(
                f"About {outlasting:.0%} of customers would stay beyond the longest wait seen, "
                f"{waits.max():.4g} {self.unit}. From there on, the hazard of giving up is taken as constant."
            )
        return notes

    def observed(self) -> Series:
        return {
            "gaps": self.data("interarrival_times"),
            "services": finished(self, "service_times"),
            "waits": self.data("observed_waits"),
        }

    def replicate(self, draw: int, observed: Series, servers: int | None, rng: np.random.Generator) -> Series:
        gaps = replicate_mixture(self, draw, len(observed["gaps"]), rng)
        services = replicate_mixture(self, draw, len(self.data("service_times")), rng, "service_")
        recorded = on_clock(services, self.record["service_resolution"], rng)
        copy = {
            "gaps": on_clock(gaps, self.record["resolution"], rng),
            "services": finished(self, "service_times", recorded),
        }
        if servers:
            arrival = np.cumsum(gaps)
            services = replicate_mixture(self, draw, len(gaps), rng, "service_")
            patience = np.inf if self._patience is None else self._patience.select(draw).draw(rng, len(gaps))
            offered = run_queue(arrival, services, servers, patience=patience).offered
            copy["waits"] = np.minimum(offered - arrival, patience)
        return copy

    def figures(self) -> list[tuple[str, Callable[[xr.DataTree], Any]]]:
        figures = [("The gaps between arrivals", plot_gap_density), ("The services", plot_service_density)]
        return [*figures, ("Patience", plot_patience)] if self.has_abandonment else figures
