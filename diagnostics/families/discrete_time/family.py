"""The discrete-time models, for the diagnostics."""

import numpy as np
import xarray as xr
from scipy.special import betaln, gammaln

from ....data.simulation_kernels import first_come_first_served
from ....metrics._discrete_time.predictive import conjugates
from ...results import Evidence
from ..base import VAGUE, Family, Series


class Slotted(Family):
    """Geometric service, with single or batch arrivals."""

    titles = {
        "geo_geo_c": "Geo/Geo/c in discrete time",
        "bernoulli_queue": "Bernoulli queue in discrete time",
        "batch_geo_c": "Batch arrivals in discrete time",
    }
    parameters = ("arrival_prob", "arrival_rate", "service_prob", "headroom", "offered_load")
    advice = {
        **dict.fromkeys(
            ("shape of gaps", "shape of counts"),
            "Arrivals are not memoryless: try gi_m_c, or modulated_erlang_a.",
        ),
        **dict.fromkeys(
            ("drift", "correlation"), "Fit a shorter window, or use the modulated model, modulated_erlang_a."
        ),
        "waits": "Check the number of servers. If customers abandon, use modulated_erlang_a.",
    }

    @property
    def _arrival(self) -> str:
        return "arrival_rate" if self.record["model"] == "batch_geo_c" else "arrival_prob"

    def quantities(self) -> dict[str, xr.DataArray]:
        arrival, service = self.draws(self._arrival), self.draws("service_prob")
        return {self._arrival: arrival, "service_prob": service, "offered_load": arrival / service}

    def observed(self) -> Series:
        waits = {"waits": self.data("observed_waits")}
        if self.record["model"] == "bernoulli_queue":
            gaps, services = (
                np.diff(np.flatnonzero(self.data(name)), prepend=-1) for name in ("arrivals", "completions")
            )
            return {"gaps": gaps, "services": services, **waits}
        return {
            "gaps": self.data("interarrival_slots"),
            "counts": self.data("arrival_counts"),
            "services": self.data("service_slots"),
            **waits,
        }

    def replicate(self, draw: int, observed: Series, servers: int | None, rng: np.random.Generator) -> Series:
        rate, service = self.flat[self._arrival][draw], self.flat["service_prob"][draw]
        copy: Series = {"services": rng.geometric(service, len(observed["services"]))}
        if self._arrival == "arrival_rate":
            copy["counts"] = rng.poisson(rate, len(observed["counts"]))
            arrival = np.repeat(np.arange(len(copy["counts"]), dtype=float), copy["counts"])
        else:
            copy["gaps"] = rng.geometric(rate, len(observed["gaps"]))
            arrival = np.cumsum(copy["gaps"], dtype=float)
        if servers and len(arrival):
            work = rng.geometric(service, len(arrival)).astype(float)
            start, _ = first_come_first_served(arrival, work, np.full(len(work), np.inf), servers)
            copy["waits"] = (start - arrival) * (self.record["slot"] or 1)
        return copy

    def evidence(self, rng: np.random.Generator, progressbar: bool) -> Evidence:
        for name in (self._arrival, "service_prob"):
            self.require_conjugate(f"exact_{name}", [name])
        total, exact = -gammaln(self.data("arrival_counts") + 1).sum(), conjugates(self.idata)
        for name, pair in exact.items():
            before, after = (
                gammaln(a) - a * np.log(b) if name == "arrival_rate" else betaln(a, b) for a, b in pair
            )
            total += after - before
        vague = [name for name, pair in exact.items() if pair.prior[0] < 0.25]
        return Evidence(float(total), 0.0, "exact", VAGUE.format(", ".join(vague)) * bool(vague))
