"""The M/G/1 queue from its departure times alone, of Shestopaloff and Neal."""

import warnings
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..custom_steps import MG1Step
from ..custom_steps.core.graph import evaluate, random_parents
from ..custom_steps.core.ops import random_variable
from ..custom_steps.m_g_1.distributions import ArrivalTimesRV, LognormalDeparturesRV, UniformDeparturesRV
from ..custom_steps.m_g_1.step import packed_prior
from ..data.durations import as_durations, facts_of, infer_resolution, refuse_where
from .building import FINISHING, Builder, Finishing, shared_fact

_NAMES = {"uniform": ("service_min", "service_range"), "lognormal": ("service_log_mean", "service_log_sd")}
_LONG = 1000


def m_g_1(interdeparture_times: Any, *, service: str = "uniform", priors: Any = None) -> pm.Model:
    """Model one server with Poisson arrivals, seen only when customers leave.

    The posterior has ``arrival_rate``, the latent ``arrival_times``, ``mean_service``, ``offered_load``, and
    ``service_min`` and ``service_range``, or ``service_log_mean`` and ``service_log_sd``. The queue is empty
    when the first gap begins. Past 1,000 customers, ``fit`` keeps the arrival times only if asked.

    Parameters
    ----------
    interdeparture_times : array-like
    service : {"uniform", "lognormal"}
    priors : None, "paper" or mapping
        None is weak and scaled to the data. A mapping may replace any of the three parameters.

    Examples
    --------
    >>> from queuezoo import data
    >>> [rv.name for rv in m_g_1(data.example("rare"), priors="paper").free_RVs]
    ['service_min', 'service_range', 'arrival_rate', 'arrival_times']
    """
    if service not in _NAMES:
        raise ValueError(f"service={service!r} must be 'uniform' or 'lognormal'.")
    unit = shared_fact("time_unit", interdeparture_times=interdeparture_times)
    y = as_durations(interdeparture_times, "interdeparture_times", unit or "s")
    advice = (
        "one server cannot finish two customers at once. Does the log mix several servers, or is "
        "its clock coarse?"
    )
    refuse_where(y == 0, y, "interdeparture_times", advice)
    if (periods := facts_of(interdeparture_times).get("periods", 1)) > 1:
        warnings.warn(
            f"m_g_1 joins the log's {periods} periods end to end, as if the queue carried over.", stacklevel=2
        )
    build = Builder("m_g_1", priors, [*_NAMES[service], "arrival_rate"])
    if build.paper and service != "uniform":
        raise ValueError(
            "priors='paper' exists only for service='uniform'. Leave priors out, or give a mapping."
        )
    with build.model as model:
        location, spread = (
            build.prior(name, prior)
            for name, prior in zip(_NAMES[service], _defaults(y, service, build.paper))
        )
        rate = build.prior("arrival_rate", pm.Uniform.dist(0.0, 1 / 3 if build.paper else 4 / y.mean()))
        dims = [build.dim("customer", len(y))]
        first_services = _valid_services(model, y, location, spread) if service == "uniform" else y / 2
        arrivals = model.register_rv(
            random_variable(ArrivalTimesRV(), rate, np.cumsum(y) - first_services), "arrival_times", dims=dims
        )
        law = UniformDeparturesRV() if service == "uniform" else LognormalDeparturesRV()
        departures = random_variable(law, arrivals, location, spread)
        departures = model.register_rv(departures, "interdeparture_times", observed=y, dims=dims)
        found = {
            "location": location,
            "spread": spread,
            "rate": rate,
            "arrivals": arrivals,
            "departures": departures,
        }
        MG1Step.offer(model, [*build.free, arrivals], found)
        mean = location + spread / 2 if service == "uniform" else pt.exp(location + spread**2 / 2)
        pm.Deterministic("offered_load", rate * pm.Deterministic("mean_service", mean))
        latent = ["arrival_times"] if len(y) > _LONG else []
        return build.finish(
            interdeparture_times,
            time_unit=unit,
            service=service,
            resolution=infer_resolution(y),
            single_server=True,
            bulky=latent,
        )


def _defaults(y: np.ndarray, service: str, paper: bool) -> tuple[Any, Any]:
    if service == "lognormal":
        return pm.Normal.dist(np.log(np.median(y)) - 0.5, 1.5), pm.LogNormal.dist(np.log(0.5), 0.7)
    if paper:
        return pm.Uniform.dist(0.0, 10.0), pm.Uniform.dist(0.0, 10.0)
    # A tied shortest gap makes the density infinite at a range of 0, which no clock can tell from a tick.
    tied = np.sum(y < y.min() * (1 + 1e-9)) > 1
    least = min(infer_resolution(y), y.min() / 10) if tied else 0.0
    return pm.Uniform.dist(0.0, 1.5 * y.min()), pm.Uniform.dist(least, 4 * y.mean())


def _valid_services(model: pm.Model, y: np.ndarray, location: Any, spread: Any) -> np.ndarray:
    """Choose services that the starting parameters allow, and move the start if the data rule it out."""
    packed = packed_prior(model, location) if location in model.free_RVs else None
    known = None if random_parents(model, [location]) else float(evaluate(location))
    lowest = max(packed["low"], 0.0) if packed is not None else known or 0.0
    if lowest >= y.min():
        raise ValueError(
            f"interdeparture_times[{y.argmin()}] is {y.min():g}, but the prior makes every service at least "
            f"{lowest:g}, and no gap can be shorter than a service. Lower the prior on service_min."
        )
    shortest = (
        known if known is not None else (packed["low"] + packed["high"]) / 2 if packed is not None else np.inf
    )
    if known is None and not lowest < shortest < y.min():
        shortest = (lowest + min(y.min(), packed["high"] if packed is not None else np.inf)) / 2
        if location in model.free_RVs:
            model.set_initval(location, shortest)
    return shortest + 1e-6 * (y.min() - shortest) * np.ones(len(y))


FINISHING["m_g_1"] = Finishing()
