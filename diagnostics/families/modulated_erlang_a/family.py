"""The modulated Erlang-A model, for the diagnostics."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ....custom_steps.modulated_erlang_a.grid import totals_of
from ....custom_steps.modulated_erlang_a.kernel import Priors
from ....custom_steps.modulated_erlang_a.step import RATES
from ....data.simulation_kernels import modulated_queue
from ....models._modulated_erlang_a import by_arrival_rate
from ...results import Evidence
from ..base import VAGUE, Family, Series
from . import chib
from .plots import plot_regimes
from .regimes import events_in, parameter_draws


class ModulatedErlangA(Family):
    """Erlang-A under hidden regimes."""

    titles = {"modulated_erlang_a": "Markov-modulated Erlang-A"}
    parameters = (*RATES, "transition", "destination")
    compared_by = "evidence"
    has_abandonment = True
    advice = {
        **dict.fromkeys(
            ("shape of gaps", "drift", "correlation"),
            "Try more regimes, and rank them with diagnostics.compare.",
        ),
        "waits": "Check the number of servers, and whether it changed during the log.",
    }

    def quantities(self) -> dict[str, xr.DataArray]:
        draws = xr.Dataset({name: self.draws(name) for name in (*RATES, "transition")})
        ordered, size = by_arrival_rate(draws), draws["transition"].shape[-1]
        names = RATES if size > 1 else RATES[:3]
        found = {f"{name}[{i}]": ordered[name][..., i] for name in names for i in range(size)}
        if size > 2:
            found |= {
                f"transition[{i}, {j}]": ordered["transition"][..., i, j]
                for i in range(size)
                for j in range(size)
                if i != j
            }
        return {name: xr.DataArray(values, dims=("chain", "draw")) for name, values in found.items()}

    def notes(self) -> list[str]:
        switches = self.stat("switches")
        if switches is None or self.draws("arrival_rate").shape[-1] == 1:
            return []
        return [
            f"The hidden path switches {switches.mean():.1f} times on average. Regimes are in order "
            "of arrival rate."
        ]

    def observed(self) -> Series:
        return {name: self.data(f"observed_{name}") for name in ("gaps", "services", "waits")}

    @cached_property
    def _durations(self) -> np.ndarray:
        events = events_in(self.idata)
        return np.add.reduceat(events.length, np.flatnonzero(events.opens))

    @cached_property
    def _parameters(self) -> tuple[np.ndarray, np.ndarray]:
        return parameter_draws(self.idata)

    def replicate(self, draw: int, observed: Series, servers: int | None, rng: np.random.Generator) -> Series:
        rates, transition = (values[draw] for values in self._parameters)
        jumps, tick = (
            rates[3][:, None] * transition * (1 - np.eye(len(transition))),
            self.record["resolution"],
        )
        # A regime that the log never visited keeps its prior, which may be wild enough to fill the memory.
        share = min(1.0, 100 * len(observed["gaps"]) / (rates[[0, 3]].max() * self._durations.sum()))
        parts = []
        for duration in self._durations * share:
            times = np.array(modulated_queue(rng, duration, rates[:3], jumps, servers or 2**30))
            arrival, start, end = np.floor(times / tick) * tick if tick else times
            parts.append((np.diff(arrival), end - start, np.fmin(start, end) - arrival))
        joined = (np.concatenate(series) for series in zip(*parts))
        return {
            name: values[~np.isnan(values)] for name, values in zip(("gaps", "services", "waits"), joined)
        }

    def evidence(self, rng: np.random.Generator, progressbar: bool) -> Evidence:
        events, size = events_in(self.idata), self.draws("arrival_rate").shape[-1]
        names = [*RATES[:3], *RATES[3:] * (size > 1), *["destination"] * (size > 2)]
        recorded = self.require_conjugate("exact_modulated", names)
        priors = Priors(
            np.ones((4, size)), np.ones((4, size)), np.ones((size, size)), np.arange(5) < len(names)
        )
        for kind, (_, shape, rate) in enumerate(recorded[:4]):
            priors.shape[kind], priors.rate[kind] = shape, rate
        if size > 2:
            priors.concentration[~np.eye(size, dtype=bool)] = np.broadcast_to(
                recorded[4][1], (size, size - 1)
            ).ravel()
        counts, exposures = totals_of(events).running[-1, :6].reshape(2, 3)
        typical = np.append(counts + 1, counts.sum()) / np.maximum(np.append(exposures, exposures[0]), 1e-300)
        vague = (priors.shape < 0.25) | (priors.shape / priors.rate > 300 * typical[:, None])
        named = [name for name, row in zip(names, vague) if row.any()]
        if size == 1:
            return Evidence(
                chib.exact_for_one_regime(events, priors),
                0.0,
                "exact",
                VAGUE.format(", ".join(named)) * bool(named),
            )
        estimate, error = chib.estimate(rng, events, priors, *self._parameters, progressbar)
        return Evidence(
            estimate, error, "Chib, bridged over many points", VAGUE.format(", ".join(named)) * bool(named)
        )

    def figures(self) -> list[Any]:
        return [("The hidden regimes", plot_regimes)]
