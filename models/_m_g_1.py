"""The M/G/1 queue from its departure times alone, of Shestopaloff and Neal."""

import warnings
from typing import Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.distribution import support_point

from ..custom_steps import MG1Step
from ..custom_steps.core.graph import Var, evaluate, is_fixed, is_plain
from ..custom_steps.core.ops import random_variable
from ..custom_steps.m_g_1.distributions import (
    ArrivalTimesRV,
    CensoredLognormalRV,
    CensoredUniformRV,
    LognormalDeparturesRV,
    UniformDeparturesRV,
    log_survival,
    start_at,
)
from ..custom_steps.m_g_1.filter import one_step_terms
from ..custom_steps.m_g_1.step import packed_prior
from ..data import QueueLog
from ..data.durations import as_durations, facts_of, infer_resolution, refuse_where
from ..data.history import services_overlap
from .aliases import Durations, Priors
from .building import FINISHING, Builder, Finishing, shared_fact
from .records import Record

_NAMES = {"uniform": ("service_min", "service_range"), "lognormal": ("service_log_mean", "service_log_sd")}
_LONG = 1000  # customers, past which `fit` keeps nothing that has a value for each draw and customer

_TIED = "one server cannot finish two customers at once. Does the log mix servers, or is its clock coarse?"


def m_g_1(
    interdeparture_times: QueueLog | Durations,
    *,
    service: Literal["uniform", "lognormal"] = "uniform",
    priors: Priors = None,
) -> pm.Model:
    """Model one server with Poisson arrivals, seen only when customers leave.

    The queue is empty when the first gap begins, which in a log is at its first departure.

    Parameters
    ----------
    interdeparture_times : QueueLog or array-like
        A log, or the gaps between its departures as numbers or timedeltas. A log needs only its ends. If
        it shows a service that was still running at the close, that counts as censored.
    service : {"uniform", "lognormal"}
        The law of the service times.
    priors : None, "paper" or mapping
        None is weak and scaled to the data. A mapping may replace any of the three parameters.

    Returns
    -------
    pm.Model
        Its posterior has ``arrival_rate``, the hidden ``arrival_times``, ``mean_service``, ``offered_load``,
        and ``service_min`` and ``service_range``, or ``service_log_mean`` and ``service_log_sd``. Past 1,000
        customers, ``fit`` keeps the arrival times and the log-likelihood only if asked.

    Examples
    --------
    >>> from queuezoo import data
    >>> departures = data.QueueLog(end=[0, 6.2, 12.3, 21.8, 26.3])
    >>> [rv.name for rv in m_g_1(departures).free_RVs]
    ['service_min', 'service_range', 'arrival_rate', 'arrival_times']
    """
    if service not in _NAMES:
        raise ValueError(f"service={service!r} must be 'uniform' or 'lognormal'.")
    lognormal = service == "lognormal"
    gaps = _gaps_of(interdeparture_times)
    unit = shared_fact("time_unit", interdeparture_times=gaps)
    y = as_durations(gaps, "interdeparture_times", unit or "s")
    refuse_where(y == 0, y, "interdeparture_times", _TIED)
    _warn_of_doubts(interdeparture_times, gaps)
    censored = np.asarray(facts_of(gaps).get("censored", ()), float)

    build = Builder("m_g_1", priors, [*_NAMES[service], "arrival_rate"])
    if build.paper and lognormal:
        raise ValueError(
            "priors='paper' exists only for service='uniform'. Leave priors out, or give a mapping."
        )
    with build.model as model:
        defaults = _default_priors(y, censored, lognormal, build.paper)
        location, spread = (build.prior(name, prior) for name, prior in zip(_NAMES[service], defaults))
        rate = build.prior("arrival_rate", pm.Uniform.dist(0.0, 1 / 3 if build.paper else 4 / y.mean()))
        if not lognormal:
            _start_where_possible(model, y, censored, location, spread)

        dims = [build.dim("customer", len(y))]
        process = random_variable(ArrivalTimesRV(), rate, y, y.min() / 2 if lognormal else location)
        arrivals = model.register_rv(process, "arrival_times", dims=dims)
        law = LognormalDeparturesRV() if lognormal else UniformDeparturesRV()
        departures = model.register_rv(
            random_variable(law, arrivals, location, spread, rate),
            "interdeparture_times",
            observed=y,
            dims=dims,
        )
        found = {
            "location": location,
            "spread": spread,
            "rate": rate,
            "arrivals": arrivals,
            "departures": departures,
        }
        if len(censored):
            cut_law = CensoredLognormalRV() if lognormal else CensoredUniformRV()
            found["censored"] = model.register_rv(
                random_variable(cut_law, censored, location, spread),
                "censored_service_times",
                observed=censored,
                dims=[build.dim("censored_service", len(censored))],
            )
        MG1Step.offer(model, [*build.free, arrivals], found)

        mean = pt.exp(location + spread**2 / 2) if lognormal else location + spread / 2
        pm.Deterministic("offered_load", rate * pm.Deterministic("mean_service", mean))
        return build.finish(
            gaps,
            time_unit=unit,
            service=service,
            resolution=infer_resolution(y),
            single_server=True,
            bulky=["arrival_times"] if len(y) > _LONG else [],
        )


def _gaps_of(source: QueueLog | Durations) -> Durations:
    return source.interdeparture_times if isinstance(source, QueueLog) else source


def _warn_of_doubts(source: QueueLog | Durations, gaps: Durations) -> None:
    """Say what a log shows that the model does not allow for."""
    if (periods := facts_of(gaps).get("periods", 1)) > 1:
        message = f"m_g_1 joins the log's {periods} periods end to end, as if the queue carried over."
        warnings.warn(message, stacklevel=3)
    elif isinstance(source, QueueLog) and _has_several_servers(source):
        message = "m_g_1 has one server, but some of this log's services overlap. For several, use gi_g_c."
        warnings.warn(message, stacklevel=3)


def _has_several_servers(log: QueueLog) -> bool:
    return {"start", "end"} <= set(log.columns) and services_overlap(log.start, log.end, log.resolution)


def _default_priors(y: np.ndarray, censored: np.ndarray, lognormal: bool, paper: bool) -> tuple[Var, Var]:
    """The priors of the location and the spread."""
    if lognormal:
        return pm.Normal.dist(np.log(np.median(y)) - 0.5, 1.5), pm.LogNormal.dist(np.log(0.5), 0.7)
    if paper:
        return pm.Uniform.dist(0.0, 10.0), pm.Uniform.dist(0.0, 10.0)
    # A tied shortest gap makes the density infinite at a range of 0, which no clock can tell from a tick.
    is_tied = np.sum(y < y.min() * (1 + 1e-9)) > 1
    narrowest = min(infer_resolution(y), y.min() / 10) if is_tied else 0.0
    widest = 4 * max(y.mean(), censored.max(initial=0))
    return pm.Uniform.dist(0.0, 1.5 * y.min()), pm.Uniform.dist(narrowest, widest)


def _start_where_possible(
    model: pm.Model, y: np.ndarray, censored: np.ndarray, minimum: Var, spread: Var
) -> None:
    """Start a uniform law below every gap and beyond every unfinished service, or say that it cannot be."""
    lowest, highest = _support(model, minimum)
    narrowest, widest = _support(model, spread)
    highest = min(highest, y.min())
    unfinished = censored.max(initial=0)
    if lowest >= y.min():
        raise ValueError(
            f"interdeparture_times[{y.argmin()}] is {y.min():g}, but the prior makes every service at least "
            f"{lowest:g}, and no gap can be shorter than a service. Lower the prior on service_min."
        )
    if len(censored) and highest + widest <= unfinished:
        raise ValueError(
            f"A service had lasted {unfinished:g} at the close, but the prior makes every service at most "
            f"{highest + widest:g}. Widen the prior on service_range, or use service='lognormal'."
        )
    start = _start_between(model, minimum, max(lowest, unfinished - widest), highest)
    # A range that reaches the shortest gap suits any minimum, such as one that pm.observe fixes later.
    needed = max(y.min(), unfinished)
    _start_between(model, spread, max(narrowest, needed if needed < widest else unfinished - start), widest)


def _support(model: pm.Model, parameter: Var) -> tuple[float, float]:
    """The least and the most that a parameter, which cannot be negative, is known to be."""
    if is_fixed([parameter]):
        return float(evaluate(parameter)), float(evaluate(parameter))
    prior = packed_prior(model, parameter) if parameter in model.free_RVs else None
    return (0.0, np.inf) if prior is None else (max(float(prior["low"]), 0.0), float(prior["high"]))


def _start_between(model: pm.Model, parameter: Var, low: float, high: float) -> float:
    """Move a free parameter's start into an interval, unless it is there already. Return the start."""
    if parameter not in model.free_RVs:
        return low
    if packed_prior(model, parameter) is not None:
        start = float(evaluate(support_point(parameter)))
        if low < start < high:
            return start
    elif high == np.inf:  # nothing is known of this prior, so its own start is the safest
        return low
    start = 2 * low if high == np.inf else (low + high) / 2
    if is_plain(parameter):
        start_at(parameter, start)
    else:
        model.set_initval(parameter, start)
    return start


def _pointwise(idata: xr.DataTree, record: Record) -> dict[str, np.ndarray]:
    """Each gap's log-density given those before it, with the arrival times integrated out."""
    names = (*_NAMES[record["service"]], "arrival_rate")
    location, spread, rate = (idata["posterior"][name].to_numpy() for name in names)
    lognormal = record["service"] == "lognormal"
    observed = idata["observed_data"]
    y = observed["interdeparture_times"].to_numpy()
    terms = {"interdeparture_times": one_step_terms(y, location, spread, rate, lognormal)}
    if "censored_service_times" in observed:
        censored = observed["censored_service_times"].to_numpy()
        terms["censored_service_times"] = log_survival(censored, location, spread, lognormal)
    return terms


FINISHING["m_g_1"] = Finishing(pointwise=_pointwise, cheap_size=4000 * _LONG)
