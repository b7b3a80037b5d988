"""The exact posteriors of the slotted models, and the predictives that follow from them."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import betaln, gammaln, xlogy

from ..arguments import points
from ..fits import record_of
from ..provenance import provenance_of

_MODELS = ("geo_geo_c", "bernoulli_queue", "batch_geo_c")


class Conjugate(NamedTuple):
    """The two parameters of a beta or gamma distribution, before and after the data."""

    prior: np.ndarray
    posterior: np.ndarray


def _added(idata: xr.DataTree, parameter: str) -> tuple[float, float]:
    """What a fit's data add to a prior: events and slots without one, or for a rate, events and slots."""

    def data(name: str, group: str = "observed_data") -> np.ndarray:
        return idata[group][name].to_numpy() if name in idata[group] else np.zeros(0)

    if parameter == "arrival_rate":  # equation 3.17
        return data("arrival_counts").sum(), data("arrival_counts").size
    if parameter == "arrival_prob":  # equations 3.5 and 3.10
        events = data("interarrival_slots").size + data("arrivals").sum()
        slots = data("interarrival_slots").sum() + data("arrivals").size
    else:
        events = data("service_slots").size + data("completions").sum() + data("censored_completions").sum()
        slots = data("service_slots").sum() + data("completions").size
        slots += data("censored_service_slots", "constant_data").sum()
    return events, slots - events


def conjugate(idata: xr.DataTree, parameter: str, purpose: str, instead: str) -> Conjugate:
    """Return a parameter's exact posterior, or refuse the ``purpose`` and say what to do ``instead``."""
    provenance = provenance_of(idata)
    family, *numbers = provenance.priors.get(parameter, [None])
    if (family, numbers) == ("uniform", [0, 1]):
        family, numbers = "beta", [1, 1]
    if family != ("gamma" if parameter == "arrival_rate" else "beta"):
        raise ValueError(
            f"{purpose} is not available, since {parameter} has no conjugate posterior in this fit: it is "
            f"not sampled under a beta or gamma prior with known parameters. {instead}"
        )
    provenance.require([parameter], purpose, instead)
    prior = np.array(numbers, float)
    return Conjugate(prior, prior + _added(idata, parameter))


def predictive_pmf(
    idata: xr.DataTree,
    of: Literal["gap", "service", "arrivals", "completion"],
    n: int | Sequence[int] | np.ndarray,
    *,
    slots: int = 1,
) -> xr.DataArray:
    """Return a slotted model's exact predictive probabilities (equations 3.7, 3.11 and 3.12 of its paper).

    Parameters
    ----------
    idata : DataTree
        A fit with conjugate priors, of a model that was not altered in a way that bears on the answer.
    of : {"gap", "service", "arrivals", "completion"}
        The slots to the next arrival; the slots of the next service; the number of arrivals in the next
        ``slots`` slots, which for one slot is the next batch; or whether a busy server finishes in the next.
    n : int or list of int
        The values whose probabilities are wanted.
    slots : int
        For ``of="arrivals"`` only.

    Returns
    -------
    DataArray
        By ``n``, if that is a list.

    Examples
    --------
    >>> from queuezoo import models
    >>> fit = models.fit(models.geo_geo_c([4, 6, 2], [3, 1, 2]), progressbar=False)
    >>> predictive_pmf(fit, "arrivals", [0, 1]).values.round(3)
    array([0.714, 0.286])
    """
    if of not in ("gap", "service", "arrivals", "completion"):
        raise ValueError(f"of={of!r} must be 'gap', 'service', 'arrivals' or 'completion'.")
    k = points(n, "n", whole=True)
    span = points(slots, "slots", whole=True).item()
    if span != 1 and of != "arrivals":
        raise ValueError(f"slots={slots} applies only to of='arrivals'. Leave it out for of={of!r}.")
    has_batches = record_of(idata, *_MODELS)["model"] == "batch_geo_c"
    parameter = "arrival_rate" if has_batches else "arrival_prob"
    if of in ("service", "completion"):
        parameter = "service_prob"
    a, b = conjugate(
        idata, parameter, "predictive_pmf", "Use pm.sample_posterior_predictive instead."
    ).posterior

    with np.errstate(all="ignore"):  # each formula is also worked out where its probability is 0
        if parameter == "arrival_rate" and of == "gap":  # P(no arrival in k slots) = (b / (b + k))^a
            pmf = np.where(k >= 1, (b / (b + k - 1)) ** a - (b / (b + k)) ** a, 0)
        elif parameter == "arrival_rate":  # negative binomial
            log_ways = gammaln(a + k) - gammaln(a) - gammaln(k + 1)
            pmf = np.exp(log_ways - a * np.log1p(span / b) + xlogy(k, span / (b + span)))
        elif of in ("gap", "service"):  # beta-geometric: B(a + 1, b + k - 1) / B(a, b)
            pmf = np.where(k >= 1, np.exp(betaln(a + 1, b + k - 1) - betaln(a, b)), 0)
        else:  # beta-binomial: C(span, k) B(a + k, b + span - k) / B(a, b)
            log_ways = -np.log1p(span) - betaln(k + 1, span - k + 1)
            pmf = np.where(k <= span, np.exp(log_ways + betaln(a + k, b + span - k) - betaln(a, b)), 0)
    result = xr.DataArray(pmf, {"n": k}, ["n"], f"next_{of}")
    return result if np.ndim(n) else result.isel(n=0)
