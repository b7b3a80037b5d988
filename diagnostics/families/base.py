"""The questions that the diagnostics ask of any fit."""

from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...metrics.fits import FIXED_GROUPS, draws_of, record_of, unit_of, with_chains
from ..results import Evidence
from ..statistics import Test, steady_tests

Series = dict[str, np.ndarray]
VAGUE = (
    "The prior on {} is so vague that the evidence is arbitrary: it would change with the prior's width, or "
    "with the unit of time. Use the default priors, or ones that reflect what you know."
)
_FAMILIES: dict[str, type["Family"]] = {}


class Family:
    """A fit, seen through its kind of model.

    ``parameters`` are the model's posterior variables. ``advice`` says what to do when a predictive check
    fails. ``compared_by`` is ``"loo"`` or ``"evidence"``.
    """

    titles: dict[str, str] = {}
    parameters: tuple[str, ...] = ()
    advice: dict[str, str] = {}
    compared_by = "loo"
    has_abandonment = False
    # A model that is not steady writes its own page: a method (path, **options of ``report``) -> the path.
    write_report: Callable[..., Path] | None = None
    # A model whose fits may use different parts of one data set gives LOO's terms on the shared part.
    shared_terms: Callable[[Sequence["Family"]], list[np.ndarray]] | None = None

    def __init_subclass__(cls) -> None:
        _FAMILIES.update(dict.fromkeys(cls.titles, cls))

    def __init__(self, idata: xr.DataTree) -> None:
        self.record = record_of(idata)
        self.idata = with_chains(idata)
        self.size = self.idata["posterior"].sizes["chain"] * self.idata["posterior"].sizes["draw"]
        self.title = self.titles[self.record["model"]]
        self.unit = unit_of(self.record) or "time units"

    def draws(self, name: str) -> xr.DataArray:
        """A parameter's draws."""
        return draws_of(self.idata, name)

    def data(self, name: str) -> np.ndarray:
        """An observed or constant array; empty if the fit has none of that name."""
        groups = [
            self.idata[group] for group in ("observed_data", "constant_data") if group in self.idata.children
        ]
        return next((group[name].to_numpy() for group in groups if name in group.data_vars), np.zeros(0))

    def stat(self, name: str) -> np.ndarray | None:
        """A sampler's stat, if the fit has it."""
        stats = self.idata["sample_stats"].data_vars if "sample_stats" in self.idata.children else {}
        return np.asarray(stats[name]) if name in stats else None

    @cached_property
    def flat(self) -> Series:
        """The parameters, with chain and draw as one first axis."""
        groups = [self.idata[group] for group in ("posterior", *FIXED_GROUPS) if group in self.idata.children]
        known = {name for group in groups for name in group.data_vars}
        arrays = {name: self.draws(name).values for name in self.parameters if name in known}
        return {name: values.reshape(-1, *values.shape[2:]) for name, values in arrays.items()}

    def quantities(self) -> dict[str, xr.DataArray]:
        """One number a draw for each thing that matters, none depending on labels."""
        raise NotImplementedError

    def notes(self) -> list[str]:
        """What a reader of the convergence check should also know."""
        return []

    def observed(self) -> Series:
        """The data to check: any of ``gaps``, ``counts``, ``departures``, ``services`` and ``waits``."""
        raise NotImplementedError

    def tests(self, observed: Series) -> dict[str, Test]:
        """The predictive checks, by name. Each judges one of the series of ``observed``."""
        return steady_tests(observed, self.unit)

    def replicate(self, draw: int, observed: Series, servers: int | None, rng: np.random.Generator) -> Series:
        """Simulate the same from one draw. Waits are needed only if ``servers`` is known."""
        raise NotImplementedError

    def evidence(self, rng: np.random.Generator, progressbar: bool) -> Evidence:
        """The log marginal likelihood."""
        raise ValueError(
            f"There is no evidence estimate for {self.record['model']}. Use diagnostics.compare, "
            "which uses LOO."
        )

    def figures(self) -> list[tuple[str, Callable[[xr.DataTree], Any]]]:
        """The captions and plotting functions that this model adds to a report."""
        return []


def family_of(idata: xr.DataTree) -> Family:
    """Return the diagnostics' view of a fit."""
    return _FAMILIES[record_of(idata)["model"]](idata)


def on_clock(lengths: np.ndarray, tick: float, rng: np.random.Generator) -> np.ndarray:
    """Round lengths of time as a ticking clock would."""
    return np.floor(lengths / tick + rng.random(len(lengths))) * tick if tick else lengths
