"""The modulated Erlang-A model, for the diagnostics."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import xarray as xr

from ....custom_steps.core.random import TINY
from ....custom_steps.modulated_erlang_a.arrays import (
    EVENT_RATES,
    LAMBDA,
    RATES,
    RHO,
    Events,
    jumps_of,
    off_diagonal,
)
from ....custom_steps.modulated_erlang_a.conjugate import Priors, is_exchangeable, priors_from
from ....custom_steps.modulated_erlang_a.grid import totals_of
from ....custom_steps.modulated_erlang_a.step import parameter_names
from ....data.simulation_kernels import modulated_queue
from ....metrics.provenance import provenance_of
from ....models._modulated_erlang_a import by_arrival_rate
from ...results import Evidence
from ..base import VAGUE, Family, Series
from . import chib
from .plots import plot_regimes
from .regimes import events_in, parameter_draws

# A gamma prior is vague if its shape is below the first, or its mean is the second times the log's own rate.
_VAGUE_SHAPE = 0.25
_VAGUE_MEAN = 300
_MORE_REGIMES = "Try more regimes, and rank them with diagnostics.compare."
# A replicate has at most about this many times the log's events, or else this many.
_MOST_GROWTH = 100
_HARMLESS = 20_000
_INSTEAD = "Use diagnostics.compare(fits, on=unseen) instead."
_ENDLESS = 2**30  # servers


class ModulatedErlangA(Family):
    """Erlang-A under hidden regimes."""

    titles = {"modulated_erlang_a": "Markov-modulated Erlang-A"}
    parameters = (*RATES, "transition", "destination")
    compared_by = "evidence"
    has_abandonment = True
    advice = {
        "shape of gaps": f"{_MORE_REGIMES} If the rate is steady, gi_g_c fits gaps of any shape.",
        "correlation": _MORE_REGIMES,
        "drift": f"{_MORE_REGIMES} If the rate follows the clock from day to day, use time_of_day.",
        "shape of services": "Services here are exponential. gi_g_c fits any shape, at steady rates.",
        "waits": "Check the number of servers, and whether it changed during the log.",
    }

    @cached_property
    def _regimes(self) -> int:
        return self.draws("arrival_rate").shape[-1]

    def quantities(self) -> dict[str, xr.DataArray]:
        ordered = by_arrival_rate(xr.Dataset({name: self.draws(name) for name in (*RATES, "transition")}))
        found = {}
        for name in parameter_names(self._regimes):
            if name == "destination":
                for i, j in np.argwhere(off_diagonal(self._regimes)):
                    found[f"transition[{i}, {j}]"] = ordered["transition"][..., i, j]
            else:
                found |= {f"{name}[{i}]": ordered[name][..., i] for i in range(self._regimes)}
        return {name: xr.DataArray(values, dims=("chain", "draw")) for name, values in found.items()}

    def notes(self) -> list[str]:
        if self._regimes == 1:
            return []
        switches = self.stat("switches")
        count = (
            "" if switches is None else f"The hidden path switches {switches.mean():.1f} times on average. "
        )
        if np.all(np.diff(self.draws("arrival_rate"), axis=-1) >= 0):
            return [f"{count}Regimes are in order of arrival rate."]
        if provenance_of(self.idata).exchangeable:
            return [
                f"{count}The posterior's regimes are not in order, so their labels may swap between draws. "
                "This table, the metrics and the plots order them by arrival rate."
            ]
        return [
            f"{count}The posterior's regimes keep their own labels, on which the model may depend, and so do "
            "the metrics and the plots. Only this table orders them by arrival rate."
        ]

    def observed(self) -> Series:
        return {name: self.data(f"observed_{name}") for name in ("gaps", "services", "waits")}

    @cached_property
    def _spans(self) -> tuple[np.ndarray, np.ndarray]:
        """How long each period admitted arrivals, and for how long from its opening it followed them."""
        events = events_in(self.idata)
        admitted = np.add.reduceat(events.length * events.at_risk[:, LAMBDA], np.flatnonzero(events.opens))
        follow_up = self.data("follow_up")  # fits of format 1 have none
        return admitted, admitted + follow_up if len(follow_up) else admitted

    @cached_property
    def _parameters(self) -> tuple[np.ndarray, np.ndarray]:
        return parameter_draws(self.idata)

    def replicate(self, draw: int, observed: Series, servers: int | None, rng: np.random.Generator) -> Series:
        rates, transition = (values[draw] for values in self._parameters)
        jumps = jumps_of(rates, transition)
        tick = self.record["resolution"]
        admitted, followed = self._spans
        # A regime that the log never visited keeps its prior, which may be wild enough to fill the memory.
        most_events = rates[[LAMBDA, RHO]].max() * followed.sum()
        share = min(1.0, max(_MOST_GROWTH * len(observed["gaps"]), _HARMLESS) / most_events)
        parts: dict[str, list[np.ndarray]] = {"gaps": [], "services": [], "waits": []}
        for shuts, ends in zip(admitted * share, followed * share):
            times = np.array(modulated_queue(rng, ends, rates[:EVENT_RATES], jumps, servers or _ENDLESS))
            times = times[:, times[0] <= shuts]  # later arrivals delay none of these
            arrival, start, end = np.floor(times / tick) * tick if tick else times
            parts["gaps"].append(np.diff(arrival))
            parts["services"].append(end - start)
            parts["waits"].append(np.fmin(start, end) - arrival)
        joined = {name: np.concatenate(values) for name, values in parts.items()}
        return {name: values[~np.isnan(values)] for name, values in joined.items()}

    def evidence(self, rng: np.random.Generator, progressbar: bool) -> Evidence:
        events = events_in(self.idata)
        names = parameter_names(self._regimes)
        provenance = provenance_of(self.idata)
        recorded = provenance.require(names, "The evidence", _INSTEAD)
        for name, (family, *_) in zip(names, recorded):
            if family != (wanted := "dirichlet" if name == "destination" else "gamma"):
                raise ValueError(f"The evidence needs a {wanted} prior on {name!r}, not {family}. {_INSTEAD}")
        stated = {name: parameters for name, (_family, *parameters) in zip(names, recorded)}
        priors = priors_from(self._regimes, stated)
        by_our_step = self.stat("exact_modulated")
        if not is_exchangeable(priors) and (by_our_step is None or not by_our_step.all()):
            raise ValueError(
                "With priors that differ by regime, the evidence needs draws from every labelling. Only "
                "ModulatedStep makes those, so fit again without step=."
            )
        vague = _with_vague_priors(events, priors)
        warning = VAGUE.format(", ".join(vague)) if vague else ""
        if self._regimes == 1:
            return Evidence(chib.exact_for_one_regime(events, priors), 0.0, "exact", warning)
        estimate, error = chib.estimate(rng, events, priors, *self._parameters, progressbar)
        return Evidence(estimate, error, "Chib, bridged over many points", warning)

    def figures(self) -> list[tuple[str, Callable[[xr.DataTree], object]]]:
        return [("The hidden regimes", plot_regimes)]


def _with_vague_priors(events: Events, priors: Priors) -> list[str]:
    """Name the rates whose priors put next to no weight where the log does."""
    totals = totals_of(events)
    typical = (totals.counts[-1] + 1) / np.maximum(totals.exposures[-1], TINY)
    # Switches cannot be seen to come faster than the events that show them.
    typical = np.append(typical, totals.counts[-1].sum() / totals.edges[-1])
    is_vague = (priors.shape < _VAGUE_SHAPE) | (priors.shape / priors.rate > _VAGUE_MEAN * typical[:, None])
    return [name for name, free, row in zip(RATES, priors.free_rates, is_vague) if free and row.any()]
