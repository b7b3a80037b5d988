"""The GI/M/c model, for the diagnostics."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ....data import erlang_mixture
from ....data.durations import infer_resolution
from ....data.simulation_kernels import first_come_first_served
from ....metrics import arrival_family
from ..base import Family, Series, on_clock
from .plots import plot_components, plot_gap_density


class GIMC(Family):
    """Erlang-mixture gaps and exponential service."""

    titles = {"gi_m_c": "GI/M/c with Erlang-mixture arrivals"}
    parameters = (
        "k",
        "raw_weights",
        "weights",
        "means",
        "shapes",
        "service_rate",
        "mean_interarrival",
        "offered_load",
    )
    advice = {
        "shape of gaps": "Leave k free, or raise max_components.",
        "drift": "Fit a shorter window with log.between, or use the modulated model, modulated_erlang_a.",
        "correlation": "The rate may be changing: fit a shorter window, or use modulated_erlang_a.",
        "waits": "Check the number of servers. If customers abandon, use modulated_erlang_a.",
    }

    def quantities(self) -> dict[str, xr.DataArray]:
        weights, means, shapes = (self.draws(name) for name in ("weights", "means", "shapes"))
        dim = str(weights.dims[-1])
        mean, rate = (weights * means).sum(dim), self.draws("service_rate")
        square = (weights * means**2 * (1 + 1 / shapes)).sum(dim)
        return {
            "k": self.draws("k"),
            "mean_interarrival": mean,
            "gap_variation": ((square / mean**2 - 1) ** 0.5).round(12),
            "service_rate": rate,
            "offered_load": 1 / (mean * rate),
        }

    def notes(self) -> list[str]:
        k, jumps = self.draws("k").values, self.stat("k_jump_rate")
        laws = ", ".join(f"{name} {share:.2f}" for name, share in arrival_family(self.idata).items())
        if "k" not in self.record["priors"]:
            first = f"k is fixed at {k.flat[0]}."
        elif np.ptp(k) == 0:
            first = f"Every draw of every chain has k = {k.flat[0]}: the data leave no doubt about it."
        else:
            mode = np.bincount(k.ravel()).argmax()
            first = (
                f"k is most likely {mode} (probability {np.mean(k == mode):.2f}), and jumps between "
                f"{np.mean(np.diff(k) != 0):.0%} of draws"
            )
            first += "." if jumps is None else f" and in {jumps.mean():.1%} of sweeps."
        if "k" in self.record["priors"] and np.mean(k == self.draws("weights").shape[-1]) > 0.2:
            first += " It is often at its limit: raise max_components, or fit a window with a steadier rate."
        return [first, f"Probability of each law for the gaps: {laws}."]

    def observed(self) -> Series:
        return {
            "gaps": self.data("interarrival_times"),
            "services": self.data("service_times"),
            "waits": self.data("observed_waits"),
        }

    @cached_property
    def _service_tick(self) -> float:
        return infer_resolution(self.data("service_times"))

    def replicate(self, draw: int, observed: Series, servers: int | None, rng: np.random.Generator) -> Series:
        size, scale = len(observed["gaps"]), 1 / self.flat["service_rate"][draw]
        gaps = erlang_mixture(
            size, *(self.flat[name][draw] for name in ("weights", "means", "shapes")), random_seed=rng
        )
        services = rng.exponential(scale, len(observed["services"]))
        copy = {
            "gaps": on_clock(gaps, self.record["resolution"], rng),
            "services": on_clock(services, self._service_tick, rng),
        }
        if servers:
            arrival = np.cumsum(gaps)
            copy["waits"] = (
                first_come_first_served(
                    arrival, rng.exponential(scale, size), np.full(size, np.inf), servers
                )[0]
                - arrival
            )
        return copy

    def figures(self) -> list[Any]:
        return [
            ("The gaps between arrivals", plot_gap_density),
            ("The number of components", plot_components),
        ]
