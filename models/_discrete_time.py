"""The discrete-time queues of Çağlar and Soyer (2012). Rates and probabilities are for one slot."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.distributions.transforms import logodds
from scipy.special import gammaln, xlog1py, xlogy

from ..custom_steps import ConjugateStep, OrderedStep
from ..custom_steps.core.graph import prior_of
from ..custom_steps.core.ops import random_variable
from ..custom_steps.discrete_time.step import ScaledBetaRV, service_probability
from ..data.durations import as_numbers, is_timedelta, refuse_where, require_two
from .building import FINISHING, Builder, Finishing, shared_fact, whole_number

_PROBABILITIES = ["arrival_prob", "service_prob"]


def geo_geo_c(
    interarrival_slots: Any, service_slots: Any, *, stable_with: int | None = None, priors: Any = None
) -> pm.Model:
    """Model a queue with geometric gaps and services: at most one arrival a slot, any number of servers.

    The posterior has ``arrival_prob``, ``service_prob`` and ``offered_load``.

    Parameters
    ----------
    interarrival_slots, service_slots : array-like
        Whole numbers of slots, counted from 1. ``log.slots(width)`` has both.
    stable_with : int, optional
        Use the ordered Dirichlet prior, under which this many servers are stable.
    priors : None, "paper" or mapping
        None and "paper" are Beta(1, 1). A mapping may replace either probability or, with ``stable_with``,
        ``ordered``: a Dirichlet with three parameters.

    Examples
    --------
    >>> priors = {"ordered": pm.Dirichlet.dist([1, 2, 3])}
    >>> model = geo_geo_c([4, 6, 2], [3, 1, 2], stable_with=1, priors=priors)
    >>> [rv.name for rv in model.free_RVs]
    ['arrival_prob', 'headroom']
    """
    gaps, services = _slots(interarrival_slots, "interarrival_slots"), _slots(service_slots, "service_slots")
    build = Builder("geo_geo_c", priors, _PROBABILITIES if stable_with is None else ["ordered"])
    with build.model:
        arrival, service = _probabilities(build, stable_with)
        pm.Geometric("interarrival_slots", arrival, observed=gaps, dims=[build.dim("gap", len(gaps))])
        pm.Geometric("service_slots", service, observed=services, dims=[build.dim("service", len(services))])
        return _finish(build, interarrival_slots=interarrival_slots, service_slots=service_slots)


def bernoulli_queue(
    arrivals: Any, completions: Any, *, stable_with: int | None = None, priors: Any = None
) -> pm.Model:
    """Model one server, watched slot by slot from empty.

    The posterior is as for ``geo_geo_c``. A customer who arrives in one slot can finish in the next.

    Parameters
    ----------
    arrivals, completions : array-like
        1 or 0 for each slot. ``log.slots(width)`` has both.
    stable_with, priors
        As for ``geo_geo_c``.

    Examples
    --------
    >>> model = bernoulli_queue([1, 0, 1, 0], [0, 0, 1, 1])
    >>> [rv.name for rv in model.observed_RVs]
    ['arrivals', 'completions']
    """
    came, left = _binary(arrivals, "arrivals"), _binary(completions, "completions")
    if len(came) != len(left):
        raise ValueError(
            f"arrivals has {len(came)} slots and completions has {len(left)}. Give both for every slot."
        )
    busy = np.cumsum(came - left) - (came - left) > 0
    advice = "the system was empty. It starts empty, and nobody finishes in the slot of their arrival"
    refuse_where((left == 1) & ~busy, left, "completions", advice)
    if not busy.any():
        raise ValueError(
            "arrivals has no 1 before its last slot, so the server was never busy. Give a longer history."
        )
    build = Builder("bernoulli_queue", priors, _PROBABILITIES if stable_with is None else ["ordered"])
    with build.model:
        arrival, service = _probabilities(build, stable_with)
        pm.Bernoulli("arrivals", arrival, observed=came, dims=[build.dim("slot", len(came))])
        # An empty system says nothing about service, so only the busy slots are observations.
        pm.Bernoulli(
            "completions", service, observed=left[busy], dims=[build.dim("busy_slot", int(busy.sum()))]
        )
        return _finish(build, arrivals=arrivals, completions=completions)


def batch_geo_c(arrival_counts: Any, service_slots: Any, *, priors: Any = None) -> pm.Model:
    """Model a queue with a Poisson number of arrivals in each slot, and geometric services.

    The posterior has ``arrival_rate``, ``service_prob`` and ``offered_load``.

    Parameters
    ----------
    arrival_counts : array-like
        Arrivals in each slot.
    service_slots : array-like
        Whole numbers of slots, counted from 1.
    priors : None, "paper" or mapping
        The service probability is Beta(1, 1). The paper gives no numbers for the rate's gamma prior, so
        both None and "paper" make it worth one arrival. A mapping may replace either.

    Examples
    --------
    >>> [rv.name for rv in batch_geo_c([2, 0, 3], [3, 1, 2]).free_RVs]
    ['arrival_rate', 'service_prob']
    """
    counts, services = (
        _slots(arrival_counts, "arrival_counts", least=0),
        _slots(service_slots, "service_slots"),
    )
    build = Builder("batch_geo_c", priors, ["arrival_rate", "service_prob"])
    with build.model:
        rate = build.prior("arrival_rate", pm.Gamma.dist(1.0, len(counts) / max(counts.sum(), 1)))
        service = build.prior("service_prob", pm.Beta.dist(1.0, 1.0))
        ConjugateStep.offer(build.model, build.free, {"arrival_rate": rate, "service_prob": service})
        pm.Deterministic("offered_load", rate / service)
        pm.Poisson("arrival_counts", rate, observed=counts, dims=[build.dim("slot", len(counts))])
        pm.Geometric("service_slots", service, observed=services, dims=[build.dim("service", len(services))])
        return _finish(build, arrival_counts=arrival_counts, service_slots=service_slots)


def _slots(values: Any, name: str, least: int = 1) -> np.ndarray:
    if is_timedelta(values):
        raise ValueError(
            f"{name} holds timedeltas, not numbers of slots. Convert a log with log.slots(width)."
        )
    numbers = as_numbers(values, name)
    advice = f"it must be a whole number, {least} or more. To convert times, use log.slots(width)"
    refuse_where(
        ~np.isfinite(numbers) | (numbers < least) | (numbers != np.round(numbers)), numbers, name, advice
    )
    require_two(numbers, name)
    return numbers.astype(np.int64)


def _binary(values: Any, name: str) -> np.ndarray:
    numbers = as_numbers(values, name)
    refuse_where(
        ~np.isin(numbers, (0, 1)), numbers, name, "it must be 0 or 1. For several a slot, use batch_geo_c"
    )
    require_two(numbers, name)
    return numbers.astype(np.int64)


def _probabilities(build: Builder, stable_with: int | None) -> tuple[Any, Any]:
    if stable_with is None:
        arrival, service = (build.prior(name, pm.Beta.dist(1.0, 1.0)) for name in _PROBABILITIES)
        ConjugateStep.offer(build.model, build.free, {"arrival_prob": arrival, "service_prob": service})
    else:
        arrival, service = _ordered(build, float(whole_number(stable_with, "stable_with", 1000)))
    pm.Deterministic("offered_load", arrival / service)
    return arrival, service


def _ordered(build: Builder, servers: float) -> tuple[Any, Any]:
    """Equation 3.13: arrival / servers, service less that, and the rest of 1 are Dirichlet."""
    given = build.given.get("ordered", pm.Dirichlet.dist(np.ones(3)))
    prior = prior_of(build.model, given) if getattr(given, "owner", None) else None
    if (
        prior is None
        or prior.family != "dirichlet"
        or prior.parameters[0].shape != (3,)
        or prior.parameters[0].min() <= 0
    ):
        raise ValueError(
            "priors['ordered'] must be a Dirichlet with three positive numbers: pm.Dirichlet.dist([1, 1, 1])."
        )
    a1, a2, a3 = prior.parameters[0].tolist()
    scaled_beta = random_variable(ScaledBetaRV(), a1, a2 + a3, servers)
    arrival = build.model.register_rv(scaled_beta, "arrival_prob", default_transform=logodds)
    headroom = pm.Beta("headroom", a2, a3)
    service = pm.Deterministic("service_prob", service_probability(arrival, headroom, servers))
    OrderedStep.offer(
        build.model,
        [arrival, headroom],
        {"arrival_prob": arrival, "headroom": headroom, "service_prob": service},
    )
    build.record["priors"]["ordered"] = (
        f"dirichlet({a1:.4g}, {a2:.4g}, {a3:.4g}), stable with {servers:.0f} server(s)"
    )
    return arrival, service


def _finish(build: Builder, **inputs: Any) -> pm.Model:
    facts = {fact: shared_fact(fact, **inputs) for fact in ("time_unit", "slot")}
    return build.finish(next(iter(inputs.values())), **facts)


def _geometric(slots: np.ndarray, p: np.ndarray) -> np.ndarray:
    return np.log(p) + xlog1py(slots - 1, -p)


def _bernoulli(happened: np.ndarray, p: np.ndarray) -> np.ndarray:
    return np.log(np.where(happened, p, 1 - p))


def _poisson(counts: np.ndarray, rate: np.ndarray) -> np.ndarray:
    return xlogy(counts, rate) - rate - gammaln(counts + 1)


_LAWS = {
    "interarrival_slots": ("arrival_prob", _geometric),
    "service_slots": ("service_prob", _geometric),
    "arrivals": ("arrival_prob", _bernoulli),
    "completions": ("service_prob", _bernoulli),
    "arrival_counts": ("arrival_rate", _poisson),
}


def _pointwise(idata: xr.DataTree, record: dict[str, Any]) -> dict[str, np.ndarray]:
    terms = {}
    for name in (name for name in _LAWS if name in idata["observed_data"]):
        parameter, law = _LAWS[name]
        distinct, rows = np.unique(idata["observed_data"][name].to_numpy(), return_inverse=True)
        terms[name] = law(distinct, idata["posterior"][parameter].to_numpy()[..., None])[..., rows]
    return terms


FINISHING.update(
    dict.fromkeys(("geo_geo_c", "bernoulli_queue", "batch_geo_c"), Finishing(pointwise=_pointwise))
)
