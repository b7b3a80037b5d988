"""The discrete-time models, for the diagnostics."""

import numpy as np
import xarray as xr
from scipy.special import betaln, gammaln

from ....data.simulator import run_queue
from ....metrics._discrete_time.predictive import conjugate
from ...results import Evidence
from ..base import VAGUE, Family, Series

_VAGUE_SHAPE = 0.25  # a prior worth fewer events than this makes the evidence arbitrary
_NOT_MEMORYLESS = "Arrivals are not memoryless: try gi_m_c, gi_g_c or modulated_erlang_a."


class Slotted(Family):
    """Geometric service, with single or batch arrivals."""

    titles = {
        "geo_geo_c": "Geo/Geo/c in discrete time",
        "bernoulli_queue": "Bernoulli queue in discrete time",
        "batch_geo_c": "Batch arrivals in discrete time",
    }
    parameters = ("arrival_prob", "arrival_rate", "service_prob", "headroom", "offered_load")
    advice = {
        "shape of gaps": _NOT_MEMORYLESS,
        "shape of counts": _NOT_MEMORYLESS,
        "shape of services": "Waits depend on this shape. gi_g_c fits services of any shape.",
        "drift": "Fit a shorter window, or use time_of_day if the rate follows the clock.",
        "correlation": "Fit a shorter window, or use the modulated model, modulated_erlang_a.",
        "waits": "Check the number of servers. If customers abandon, use modulated_erlang_a or gi_g_c.",
    }

    @property
    def _arrival(self) -> str:
        return "arrival_rate" if self.record["model"] == "batch_geo_c" else "arrival_prob"

    def quantities(self) -> dict[str, xr.DataArray]:
        arrival = self.draws(self._arrival)
        service = self.draws("service_prob")
        return {self._arrival: arrival, "service_prob": service, "offered_load": arrival / service}

    def observed(self) -> Series:
        waits = self.data("observed_waits")
        if self.record["model"] == "bernoulli_queue":
            gaps = _runs(self.data("arrivals"))
            return {"gaps": gaps, "services": _runs(self.data("completions")), "waits": waits}
        return {
            "gaps": self.data("interarrival_slots"),
            "counts": self.data("arrival_counts"),
            "services": self.data("service_slots"),
            "waits": waits,
        }

    def replicate(self, draw: int, observed: Series, servers: int | None, rng: np.random.Generator) -> Series:
        rate = self.flat[self._arrival][draw]
        service = self.flat["service_prob"][draw]
        copy: Series = {"services": self._finished_services(service, len(observed["services"]), rng)}
        if self._arrival == "arrival_rate":
            copy["counts"] = rng.poisson(rate, len(observed["counts"]))
            arrival = np.repeat(np.arange(len(copy["counts"]), dtype=float), copy["counts"])
        else:
            copy["gaps"] = rng.geometric(rate, len(observed["gaps"]))
            arrival = np.cumsum(copy["gaps"], dtype=float)
        if servers and len(arrival):
            queue = run_queue(arrival, rng.geometric(service, len(arrival)).astype(float), servers)
            waits = queue.start - arrival
            if len(self.data("service_limits")):  # the log has no wait that was still going on at its close
                waits = waits[queue.start <= arrival[-1]]
            copy["waits"] = waits * (self.record["slot"] or 1)
        return copy

    def _finished_services(self, service: float, size: int, rng: np.random.Generator) -> np.ndarray:
        """Geometric services, each given that it ended before the log's close, as the real ones did."""
        limits = self.data("service_limits")
        if len(limits) != size or service == 1:
            return rng.geometric(service, size)
        log_going_on = np.log1p(-service)
        ends_in_time = -np.expm1(limits * log_going_on)
        return np.floor(np.log1p(-ends_in_time * rng.random(size)) / log_going_on) + 1

    def evidence(self, rng: np.random.Generator, progressbar: bool) -> Evidence:
        """The ratio of each posterior's normalising constant to its prior's, times the data's constants."""
        total = -gammaln(self.data("arrival_counts") + 1).sum()
        slots = self.data("censored_service_slots")
        ended = self.data("censored_completions")
        total += np.sum(gammaln(slots + 1) - gammaln(ended + 1) - gammaln(slots - ended + 1))
        vague = []
        for name in (self._arrival, "service_prob"):
            exact = conjugate(
                self.idata, name, "The evidence", "Use diagnostics.compare_predictions instead."
            )
            log_constant = _log_gamma_constant if name == "arrival_rate" else betaln
            total += log_constant(*exact.posterior) - log_constant(*exact.prior)
            if exact.prior[0] < _VAGUE_SHAPE:
                vague.append(name)
        return Evidence(float(total), 0.0, "exact", VAGUE.format(", ".join(vague)) if vague else "")


def _runs(happened: np.ndarray) -> np.ndarray:
    """The slots from each 1 to the next."""
    return np.diff(np.flatnonzero(happened), prepend=-1)


def _log_gamma_constant(shape: float, rate: float) -> float:
    return gammaln(shape) - shape * np.log(rate)
