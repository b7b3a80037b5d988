"""The modulated Erlang-A model, for the diagnostics."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ....custom_steps.core.random import TINY
from ....custom_steps.modulated_erlang_a.arrays import EVENT_RATES, LAMBDA, RATES, RHO, Events, jumps_of
from ....custom_steps.modulated_erlang_a.conjugate import Priors, priors_from
from ....custom_steps.modulated_erlang_a.grid import totals_of
from ....custom_steps.modulated_erlang_a.step import parameter_names
from ....data.simulation_kernels import modulated_queue
from ....models._modulated_erlang_a import by_arrival_rate
from ...results import Evidence
from ..base import VAGUE, Family, Series
from . import chib
from .plots import plot_regimes
from .regimes import events_in, parameter_draws

# A gamma prior is vague if its shape is below the first, or its mean is the second times the log's own rate.
_VAGUE_SHAPE = 0.25
_VAGUE_MEAN = 300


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
        jumps = jumps_of(rates, transition)
        tick = self.record["resolution"]
        # A regime that the log never visited keeps its prior, which may be wild enough to fill the memory.
        share = min(1.0, 100 * len(observed["gaps"]) / (rates[[LAMBDA, RHO]].max() * self._durations.sum()))
        parts = []
        for duration in self._durations * share:
            times = np.array(modulated_queue(rng, duration, rates[:EVENT_RATES], jumps, servers or 2**30))
            arrival, start, end = np.floor(times / tick) * tick if tick else times
            parts.append((np.diff(arrival), end - start, np.fmin(start, end) - arrival))
        joined = (np.concatenate(series) for series in zip(*parts))
        return {
            name: values[~np.isnan(values)] for name, values in zip(("gaps", "services", "waits"), joined)
        }

    def evidence(self, rng: np.random.Generator, progressbar: bool) -> Evidence:
        events = events_in(self.idata)
        size = self.draws("arrival_rate").shape[-1]
        names = list(parameter_names(size))
        recorded = self.require_conjugate("exact_modulated", names)
        stated = {name: parameters for name, (_family, *parameters) in zip(names, recorded)}
        priors = priors_from(size, stated)
        vague = _with_vague_priors(events, priors)
        warning = VAGUE.format(", ".join(vague)) if vague else ""
        if size == 1:
            return Evidence(chib.exact_for_one_regime(events, priors), 0.0, "exact", warning)
        estimate, error = chib.estimate(rng, events, priors, *self._parameters, progressbar)
        return Evidence(estimate, error, "Chib, bridged over many points", warning)

    def figures(self) -> list[Any]:
        return [("The hidden regimes", plot_regimes)]


def _with_vague_priors(events: Events, priors: Priors) -> list[str]:
    """Name the rates whose priors put next to no weight where the log does."""
    totals = totals_of(events)
    typical = (totals.counts[-1] + 1) / np.maximum(totals.exposures[-1], TINY)
    # Switches cannot be seen to come faster than the events that show them.
    typical = np.append(typical, totals.counts[-1].sum() / totals.edges[-1])
    is_vague = (priors.shape < _VAGUE_SHAPE) | (priors.shape / priors.rate > _VAGUE_MEAN * typical[:, None])
    return [name for name, free, row in zip(RATES, priors.free_rates, is_vague) if free and row.any()]
