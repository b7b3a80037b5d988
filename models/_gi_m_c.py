"""The GI/M/c queue with Erlang-mixture arrivals, of Ausín, Lillo and Wiper (2001, 2004)."""

from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from scipy.special import gammaln

from ..custom_steps import ConjugateStep, ErlangMixtureStep
from ..custom_steps.core.graph import prior_of
from ..custom_steps.core.ops import random_variable
from ..custom_steps.gi_m_c.distributions import ComponentCountRV, ErlangMixtureRV, mixture_weights
from ..custom_steps.gi_m_c.erlang import mixture_log_density
from ..data.durations import as_durations, infer_resolution, refuse_where
from .building import FINISHING, Builder, Finishing, probabilities_of, shared_fact, whole_number

MAX_COMPONENTS = 30


def gi_m_c(
    interarrival_times: Any,
    service_times: Any,
    *,
    components: int | None = None,
    resolution: float | None = None,
    priors: Any = None,
    max_components: int = 10,
) -> pm.Model:
    """Model gaps between arrivals as a mixture of k Erlang distributions, and service as exponential.

    The posterior has ``k``, ``weights``, ``means`` and ``shapes`` (dimension ``component``),
    ``service_rate``, ``mean_interarrival`` and ``offered_load``. Components beyond k have weight 0.

    Parameters
    ----------
    interarrival_times, service_times : array-like
        Numbers in one unit, or timedeltas. They need not be paired.
    components : int, optional
        Fixes k. By default k is unknown, from 1 to ``max_components``.
    resolution : float, optional
        The tick of the clock; 0 for exact times. The default is inferred from the gaps.
    priors : None, "paper" or mapping
        None is weak and free of the unit. A mapping may replace ``k``, ``weights`` (Dirichlet), ``means``
        (inverse gamma), ``shapes`` (geometric) and ``service_rate`` (anything).
    max_components : int

    Examples
    --------
    >>> model = gi_m_c([12, 40, 0, 7, 31], [50, 95, 20], priors={"service_rate": pm.Gamma.dist(2, 100)})
    >>> sorted(rv.name for rv in model.observed_RVs)
    ['interarrival_times', 'service_times']
    """
    unit = shared_fact("time_unit", interarrival_times=interarrival_times, service_times=service_times)
    gaps = as_durations(interarrival_times, "interarrival_times", unit or "s")
    services = as_durations(service_times, "service_times", unit or "s")
    gaps, tick = _on_clock(gaps, resolution)
    size = whole_number(max_components, "max_components", MAX_COMPONENTS)
    size = size if components is None else whole_number(components, "components", MAX_COMPONENTS)
    build = Builder(
        "gi_m_c", priors, ["k"] * (components is None) + ["weights", "means", "shapes", "service_rate"]
    )
    with build.model as model:
        dims = [build.dim("component", size)]
        k = (
            _component_count(build, size)
            if components is None
            else pm.Deterministic("k", pm.math.constant(size))
        )
        raw_weights = build.prior("raw_weights", pm.Gamma.dist(_concentration(build), 1.0), size, dims)
        build.record["priors"]["weights"] = f"dirichlet({_concentration(build):.4g})"
        del build.record["priors"]["raw_weights"]
        weights = pm.Deterministic("weights", mixture_weights(k, raw_weights, size), dims=dims)
        # The paper's scale of 1 depends on the unit. Ours makes the prior mean of a component the mean gap.
        means = build.prior(
            "means", pm.InverseGamma.dist(1.1, 1.0 if build.paper else 0.1 * gaps.mean()), size, dims
        )
        shapes = build.prior("shapes", pm.Geometric.dist(0.01), size, dims)
        likelihood = random_variable(ErlangMixtureRV(), weights, means, shapes, tick, size=len(gaps))
        observed = model.register_rv(
            likelihood, "interarrival_times", observed=gaps, dims=[build.dim("gap", len(gaps))]
        )
        found = {"k": k, "raw_weights": raw_weights, "means": means, "shapes": shapes, "gaps": observed}
        ErlangMixtureStep.offer(model, build.free, found)

        build.free = []
        worth = 1e-3 if build.paper else 1.0  # in observations; the paper's prior is the improper limit
        rate = build.prior("service_rate", pm.Gamma.dist(worth, worth * services.mean()))
        pm.Exponential("service_times", rate, observed=services, dims=[build.dim("service", len(services))])
        ConjugateStep.offer(model, build.free, {"service_rate": rate})
        mean_gap = pm.Deterministic("mean_interarrival", (weights * means).sum())
        pm.Deterministic("offered_load", 1 / (rate * mean_gap))
        return build.finish(interarrival_times, time_unit=unit, resolution=tick)


def _on_clock(gaps: np.ndarray, resolution: Any) -> tuple[np.ndarray, float]:
    """Return the tick, and the gaps as exact multiples of it so that ties stay ties."""
    if resolution is None:
        tick = infer_resolution(gaps)
        if tick == 0:  # a zero gap shows that the clock ticks, however finely
            return gaps, 0.0 if gaps.all() else float(gaps[gaps > 0].min())
    elif not isinstance(resolution, Real) or not 0 <= float(resolution) < np.inf:
        raise ValueError(
            f"resolution={resolution!r} must be the clock's tick, in the unit of the times, or 0."
        )
    else:
        tick = float(resolution)
    if tick == 0:
        advice = "exact times are never 0. Leave resolution out, or set it to the clock's tick"
        refuse_where(gaps == 0, gaps, "interarrival_times", advice)
        return gaps, 0.0
    ticks = np.round(gaps / tick)
    advice = f"that is not a multiple of resolution={tick:g}. Leave resolution out to infer it"
    refuse_where(np.abs(gaps / tick - ticks) > 0.05, gaps, "interarrival_times", advice)
    return ticks * tick, tick


def _component_count(build: Builder, size: int) -> Any:
    values = np.arange(1, size + 1)
    weights = np.exp(values * np.log(2) - gammaln(values + 1))
    probabilities = (
        probabilities_of(build.given["k"], values, "k") if "k" in build.given else weights / weights.sum()
    )
    build.record["priors"]["k"] = "P(1), P(2), ... = " + ", ".join(f"{p:.2g}" for p in probabilities)
    build.free.append(build.model.register_rv(random_variable(ComponentCountRV(), probabilities), "k"))
    return build.free[-1]


def _concentration(build: Builder) -> float:
    given = build.given.get("weights")
    if given is None:
        return 1.0
    prior = prior_of(build.model, given) if getattr(given, "owner", None) else None
    if prior is None or prior.family != "dirichlet" or np.ptp(prior.parameters[0]):
        raise ValueError(
            "priors['weights'] must be a symmetric Dirichlet, such as pm.Dirichlet.dist([2, 2])."
        )
    return float(prior.parameters[0].flat[0])


def _by_mean(posterior: xr.Dataset) -> dict[str, np.ndarray]:
    order = np.argsort(np.where(posterior["weights"] > 0, posterior["means"], np.inf), axis=-1, kind="stable")
    names = ("raw_weights", "weights", "means", "shapes")
    return {name: np.take_along_axis(posterior[name].to_numpy(), order, axis=-1) for name in names}


def _pointwise(idata: xr.DataTree, record: dict[str, Any]) -> dict[str, np.ndarray]:
    posterior, observed = idata["posterior"], idata["observed_data"]
    distinct, rows = np.unique(observed["interarrival_times"].to_numpy(), return_inverse=True)
    parts = (posterior[name].to_numpy().astype(float) for name in ("weights", "means", "shapes"))
    gaps = mixture_log_density(distinct, record["resolution"], *(x.reshape(-1, x.shape[-1]) for x in parts))
    rate = posterior["service_rate"].to_numpy()[..., None]
    return {
        "interarrival_times": gaps[:, rows].reshape(*rate.shape[:2], -1),
        "service_times": np.log(rate) - rate * observed["service_times"].to_numpy(),
    }


FINISHING["gi_m_c"] = Finishing(_by_mean, _pointwise)
