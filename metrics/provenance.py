"""What a fit proves about the model behind it. Every shortcut that assumes the factory's model asks here."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from .fits import record_of

_NO_PROOF = "this fit does not show which model it was sampled from, as one from models.fit would"
# Fits of format 1 hold no audit. These are all the data and the steps that its factories had.
_FORMAT_1_DATA = {
    "gi_m_c": {"interarrival_times", "service_times"},
    "m_g_1": {"interdeparture_times"},
    "modulated_erlang_a": {"events"},
    "geo_geo_c": {"interarrival_slots", "service_slots"},
    "bernoulli_queue": {"arrivals", "completions"},
    "batch_geo_c": {"arrival_counts", "service_slots"},
}
_FORMAT_1_STEPS = ("m_g_1", "modulated")


@dataclass(frozen=True)
class Provenance:
    """What is known of the model from which one queue's draws came.

    Attributes
    ----------
    altered : dict
        For each parameter whose posterior is not proven to be that of the factory's model alone, the reason.
    priors : dict
        The family and then the parameters of each prior that was a plain distribution with known numbers.
    changed_data : tuple of str
        The arrays that ``pm.observe`` or ``pm.set_data`` replaced. The fit holds those that were used.
    exchangeable : bool
        Whether the posterior is proven not to depend on labels, so that draws may be put in any order.
    ordered : bool
        Whether ``fit`` put them in order.
    changed_likelihood : str
        How the law of the queue's own data was changed, if ``fit`` found that it was.
    """

    altered: dict[str, str]
    priors: dict[str, list[Any]]
    changed_data: tuple[str, ...] = ()
    exchangeable: bool = False
    ordered: bool = False
    changed_likelihood: str = ""

    def obstacle(self, names: Iterable[str]) -> str | None:
        """Say why these parameters' posterior may not be that of ``priors`` and the fit's data alone."""
        for name in names:
            if name in self.altered:
                return self.altered[name]
            if name not in self.priors:
                return f"{name!r} is not sampled under a plain prior with known parameters"
        return None

    def require(self, names: Iterable[str], purpose: str, instead: str) -> list[list[Any]]:
        """Return these parameters' priors, or refuse the ``purpose`` and say what to do ``instead``."""
        names = list(names)
        if reason := self.obstacle(names):
            raise ValueError(
                f"{purpose} holds only for the model as its factory built it, under fixed priors, but "
                f"{reason}. {instead}"
            )
        return [self.priors[name] for name in names]


def provenance_of(idata: xr.DataTree) -> Provenance:
    """Read what a fit proves: by the audit of ``models.fit``, or else by what its steps reported."""
    record = record_of(idata)
    priors = record["hyperparameters"]
    if "altered" in record:
        return Provenance(
            altered=record["altered"],
            priors=priors,
            changed_data=tuple(record["changed_data"]),
            exchangeable=record["exchangeable"],
            ordered=record["ordered"],
            changed_likelihood=record["changed_likelihood"],
        )
    if record["format"] == 1:
        return Provenance(_altered_in_format_1(idata, record), priors, exchangeable=record["exchangeable"])
    reports = {name: _flag(idata, f"as_built_{name}") for name in record["parameters"]}
    altered = {
        name: _NO_PROOF if report is None else f"the model was altered in a way that bears on {name!r}"
        for name, report in reports.items()
        if not report
    }
    # Labelled parameters share a likelihood, so a step's word on one of them covers those left to NUTS.
    is_unaltered = True in reports.values() and False not in reports.values()
    return Provenance(altered, priors, exchangeable=record["exchangeable"] and is_unaltered)


def _flag(idata: xr.DataTree, name: str) -> bool | None:
    """Whether a stat holds at every draw; None if the fit has no such stat."""
    stats = idata["sample_stats"].data_vars if "sample_stats" in idata.children else {}
    return bool(np.all(stats[name])) if name in stats else None


def _altered_in_format_1(idata: xr.DataTree, record: dict[str, Any]) -> dict[str, str]:
    """Its steps reported being exact, but allowed any added observations that were conjugate."""
    observed = idata["observed_data"].data_vars if "observed_data" in idata.children else {}
    added = sorted(set(map(str, observed)) - _FORMAT_1_DATA[record["model"]])
    added += idata.attrs.get("queuezoo_terms_beside", "").splitlines()  # from models.submodel
    is_all_exact = any(_flag(idata, f"exact_{step}") for step in _FORMAT_1_STEPS)
    if added and not is_all_exact:
        return dict.fromkeys(record["hyperparameters"], f"the term {added[0]!r} may depend on the parameters")
    return {
        name: _NO_PROOF
        for name in record["hyperparameters"]
        if not (is_all_exact or _flag(idata, f"exact_{name}"))
    }
