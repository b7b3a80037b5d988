"""The exact posteriors of the slotted models, and the predictives that follow from them."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import betaln, gammaln, xlogy

from ..arguments import points
from ..fits import record_of

# For each observed variable: its parameter, and what its data add to that parameter's prior.
_UPDATES = {
    "interarrival_slots": ("arrival_prob", lambda data: (data.size, data.sum() - data.size)),
    "service_slots": ("service_prob", lambda data: (data.size, data.sum() - data.size)),
    "arrivals": ("arrival_prob", lambda data: (data.sum(), data.size - data.sum())),
    "completions": ("service_prob", lambda data: (data.sum(), data.size - data.sum())),
    "arrival_counts": ("arrival_rate", lambda data: (data.sum(), data.size)),
}


class Conjugate(NamedTuple):
    """The two parameters of a beta or gamma distribution, before and after the data."""

    prior: np.ndarray
    posterior: np.ndarray


def conjugates(idata: xr.DataTree) -> dict[str, Conjugate]:
    """Return the exact posterior of each parameter that has one."""
    record = record_of(idata, "geo_geo_c", "bernoulli_queue", "batch_geo_c")
    stats = idata["sample_stats"].data_vars if "sample_stats" in idata.children else {}
    found = {}
    for name, (parameter, update) in _UPDATES.items():
        if (
            name in idata["observed_data"]
            and f"exact_{parameter}" in stats
            and parameter in record["hyperparameters"]
        ):
            family, *numbers = record["hyperparameters"][parameter]
            prior = np.array([1.0, 1.0] if family == "uniform" else numbers, float)
            found[parameter] = Conjugate(prior, prior + update(idata["observed_data"][name].values))
    return found


def predictive_pmf(idata: xr.DataTree, of: str, n: Any, *, slots: int = 1) -> xr.DataArray:
    """Return a slotted model's exact predictive probabilities (equations 3.7, 3.11 and 3.12 of its paper).

    Parameters
    ----------
    idata : DataTree
        A fit with conjugate priors.
    of : {"gap", "service", "arrivals", "completion"}
        The slots to the next arrival; the slots of the next service; the number of arrivals in the next
        ``slots`` slots, which for one slot is the next batch; or whether a busy server finishes in the next.
    n : int or list of int
    slots : int

    Examples
    --------
    >>> from queuezoo import models
    >>> fit = models.fit(models.geo_geo_c([4, 6, 2], [3, 1, 2]), progressbar=False)
    >>> predictive_pmf(fit, "arrivals", [0, 1]).values.round(3)
    array([0.714, 0.286])
    """
    if of not in ("gap", "service", "arrivals", "completion"):
        raise ValueError(f"of={of!r} must be 'gap', 'service', 'arrivals' or 'completion'.")
    k, span = points(n, "n", whole=True), points(slots, "slots", whole=True).item() if of == "arrivals" else 1
    batches = record_of(idata)["model"] == "batch_geo_c"
    parameter = (
        "service_prob" if of in ("service", "completion") else "arrival_rate" if batches else "arrival_prob"
    )
    exact = conjugates(idata)
    if parameter not in exact:
        raise ValueError(
            f"{parameter} has no conjugate posterior in this fit. Use pm.sample_posterior_predictive instead."
        )
    a, b = exact[parameter].posterior
    with np.errstate(all="ignore"):
        if parameter == "arrival_rate" and of == "gap":
            pmf = np.where(k >= 1, (b / (b + k - 1)) ** a - (b / (b + k)) ** a, 0)
        elif parameter == "arrival_rate":
            ways = gammaln(a + k) - gammaln(a) - gammaln(k + 1)
            pmf = np.exp(ways - a * np.log1p(span / b) + xlogy(k, span / (b + span)))
        elif of in ("gap", "service"):
            pmf = np.where(k >= 1, np.exp(betaln(a + 1, b + k - 1) - betaln(a, b)), 0)
        else:
            ways = -np.log1p(span) - betaln(k + 1, span - k + 1)
            pmf = np.where(k <= span, np.exp(ways + betaln(a + k, b + span - k) - betaln(a, b)), 0)
    result = xr.DataArray(pmf, {"n": k}, ["n"], f"next_{of}")
    return result if np.ndim(n) else result.isel(n=0)
