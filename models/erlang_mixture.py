"""An Erlang mixture with an unknown number of components, as a part of a model.

``prefix`` starts the names of its variables, so that one model can hold several.
"""

from numbers import Real
from typing import NamedTuple

import numpy as np
import pymc as pm
import xarray as xr
from scipy.special import gammaln

from ..custom_steps import ErlangMixtureStep
from ..custom_steps.core.graph import Var, prior_of
from ..custom_steps.core.ops import random_variable
from ..custom_steps.gi_m_c.distributions import (
    ComponentCountRV,
    ErlangMixtureRV,
    mixture_log_likelihood,
    mixture_weights,
)
from ..data.durations import as_numbers, infer_resolution, is_timedelta, refuse_where
from .aliases import Duration
from .building import Builder, probabilities_of, whole_number

MAX_COMPONENTS = 30

# The priors of Ausín, Lillo and Wiper (2004, section 3.1).
_MEAN_K = 2.0  # gamma
_MEAN_SHAPE = 1.1  # alpha
_SHAPE_PROB = 0.01  # theta


class Mixture(NamedTuple):
    """What a factory needs of a mixture that it has added."""

    mean: Var
    tick: float


def prior_names(prefix: str = "", components: int | None = None) -> list[str]:
    """The keys of ``priors`` that a mixture takes."""
    names = ["weights", "means", "shapes"] if components is not None else ["k", "weights", "means", "shapes"]
    return [prefix + name for name in names]


def add_erlang_mixture(
    build: Builder,
    name: str,
    lengths: np.ndarray,
    *,
    dim: str,
    prefix: str = "",
    censored: np.ndarray | None = None,
    limits: np.ndarray | None = None,
    resolution: Duration | None = None,
    time_unit: str | None = None,
    components: int | None = None,
    max_components: int = 10,
) -> Mixture:
    """Add ``k``, ``raw_weights``, ``weights``, ``means`` and ``shapes``, and offer them to their step.

    Parameters
    ----------
    build : Builder
    name, dim : str
        Of the observed variable, which holds ``lengths`` and then ``censored``.
    lengths : ndarray
        The lengths of time that were seen to end.
    prefix : str
    censored, limits : ndarray, optional
        See ``add_limits``.
    resolution : float or timedelta, optional
        The tick of the clock; 0 for exact times. The default is inferred from ``lengths``.
    time_unit : str, optional
        Of ``lengths``, for a ``resolution`` that is a timedelta.
    components : int, optional
        Fixes k.
    max_components : int

    Returns
    -------
    Mixture
    """
    lengths, tick = _on_clock(lengths, name, _as_number(resolution, time_unit))
    k_max = whole_number(max_components, "max_components", MAX_COMPONENTS)
    if components is not None:
        k_max = whole_number(components, "components", MAX_COMPONENTS)
    free_before = build.free
    build.free = []
    with build.model as model:
        dims = [build.dim(f"{prefix}component", k_max)]
        if components is None:
            k = _component_count(build, f"{prefix}k", k_max)
        else:
            k = pm.Deterministic(f"{prefix}k", pm.math.constant(k_max))
        concentration = _concentration(build, f"{prefix}weights")
        raw_weights = build.prior(f"{prefix}raw_weights", pm.Gamma.dist(concentration, 1.0), k_max, dims)
        build.record["priors"][f"{prefix}weights"] = f"dirichlet({concentration:.4g})"
        del build.record["priors"][f"{prefix}raw_weights"]
        weights = pm.Deterministic(f"{prefix}weights", mixture_weights(k, raw_weights, k_max), dims=dims)

        seen, limit = add_limits(build, name, dim, lengths, censored, limits, tick)
        # The paper's scale of 1 depends on the unit. Ours makes a component's prior mean the data's mean.
        scale = 1.0 if build.paper else (_MEAN_SHAPE - 1) * seen.sum() / len(lengths)
        means = build.prior(f"{prefix}means", pm.InverseGamma.dist(_MEAN_SHAPE, scale), k_max, dims)
        shapes = build.prior(f"{prefix}shapes", pm.Geometric.dist(_SHAPE_PROB), k_max, dims)
        limit = np.inf if limit is None else limit
        likelihood = random_variable(ErlangMixtureRV(), weights, means, shapes, tick, limit, size=len(seen))
        observed = model.register_rv(likelihood, name, observed=seen, dims=[build.dim(dim, len(seen))])
    roles = {"k": k, "raw_weights": raw_weights, "means": means, "shapes": shapes, "lengths": observed}
    ErlangMixtureStep.offer(model, build.free, roles)
    build.free = free_before
    return Mixture((weights * means).sum(), tick)


def add_limits(
    build: Builder,
    name: str,
    dim: str,
    lengths: np.ndarray,
    censored: np.ndarray | None,
    limits: np.ndarray | None,
    tick: float = 0.0,
) -> tuple[np.ndarray, Var | None]:
    """Join finished and censored lengths, and add the constant ``{name}_limit`` if any are censored.

    ``censored`` holds how long each unfinished length had run, and ``limits`` the longest that each of
    ``lengths`` could have been and still be seen to end. What is seen of a length is the lesser of it and its
    limit, so an entry is censored if it has reached its limit. Return what was seen, and the constant.
    """
    if censored is None or not np.any(censored):
        return lengths, None
    censored = np.asarray(censored, float)
    is_valid = np.isfinite(censored) & (censored >= 0)
    refuse_where(~is_valid, censored, f"censored {name}", "times must be finite, and not negative")
    limits = np.full(len(lengths), np.inf) if limits is None else np.asarray(limits, float)
    every_limit = np.concatenate([limits, censored[censored > 0]])
    if tick:  # to be recorded as 2.5 ticks or more is to be recorded as 3 or more
        every_limit = np.ceil(every_limit / tick - 1e-3) * tick
    of_finished = every_limit[: len(lengths)]
    of_finished[of_finished <= lengths] = np.inf  # it ended at the very close, but it did end
    seen = np.concatenate([lengths, every_limit[len(lengths) :]])
    return seen, build.constant(f"{name}_limit", every_limit, dim)


def limits_of(idata: xr.DataTree, name: str) -> np.ndarray | float:
    """The limits of an observed variable in a fit; infinite if nothing was censored."""
    constants = idata["constant_data"].data_vars
    return constants[f"{name}_limit"].to_numpy() if f"{name}_limit" in constants else np.inf


def by_mean(posterior: xr.Dataset, prefix: str = "") -> dict[str, np.ndarray]:
    """A mixture's variables, with the components in use first, in order of mean."""
    means = np.where(posterior[f"{prefix}weights"] > 0, posterior[f"{prefix}means"], np.inf)
    order = np.argsort(means, axis=-1, kind="stable")
    names = [prefix + name for name in ("raw_weights", "weights", "means", "shapes")]
    return {name: np.take_along_axis(posterior[name].to_numpy(), order, axis=-1) for name in names}


def log_likelihood(idata: xr.DataTree, name: str, tick: float, prefix: str = "") -> np.ndarray:
    """The log-likelihood of each entry of the observed variable ``name``, by chain and draw."""
    weights, means, shapes = (
        idata["posterior"][prefix + part].to_numpy() for part in ("weights", "means", "shapes")
    )
    lengths = idata["observed_data"][name].to_numpy()
    return mixture_log_likelihood(lengths, limits_of(idata, name), tick, weights, means, shapes)


def _as_number(resolution: Duration | None, time_unit: str | None) -> float | None:
    if resolution is None:
        return None
    if is_timedelta([resolution]):
        if time_unit is None:
            raise ValueError(
                "resolution is a timedelta, but the unit of the times is not known. Give a number."
            )
        resolution = float(as_numbers([resolution], "resolution", time_unit)[0])
    if not isinstance(resolution, Real) or not 0 <= float(resolution) < np.inf:
        raise ValueError(
            f"resolution={resolution!r} must be the clock's tick, in the unit of the times, or 0."
        )
    return float(resolution)


def _on_clock(lengths: np.ndarray, name: str, tick: float | None) -> tuple[np.ndarray, float]:
    """Return the lengths as exact multiples of the tick, so that ties stay ties, and the tick."""
    if tick is None:
        tick = infer_resolution(lengths)
        if tick == 0 and not lengths.all():  # a length of 0 shows that the clock ticks, however finely
            return lengths, float(lengths[lengths > 0].min())
    if tick == 0:
        advice = "exact times are never 0. Leave resolution out, or set it to the clock's tick"
        refuse_where(lengths == 0, lengths, name, advice)
        return lengths, 0.0
    ticks = np.round(lengths / tick)
    advice = f"that is not a multiple of resolution={tick:g}. Leave resolution out to infer it"
    refuse_where(np.abs(lengths / tick - ticks) > 0.05, lengths, name, advice)
    return ticks * tick, tick


def _component_count(build: Builder, name: str, k_max: int) -> Var:
    """Add k. By default P(k) is in proportion to gamma^k / k! (equation 5)."""
    values = np.arange(1, k_max + 1)
    if name in build.given:
        probabilities = probabilities_of(build.given[name], values, name)
    else:
        poisson = np.exp(values * np.log(_MEAN_K) - gammaln(values + 1))
        probabilities = poisson / poisson.sum()
    build.record["priors"][name] = "P(1), P(2), ... = " + ", ".join(f"{p:.2g}" for p in probabilities)
    k = build.model.register_rv(random_variable(ComponentCountRV(), probabilities), name)
    build.free.append(k)
    return k


def _concentration(build: Builder, name: str) -> float:
    given = build.given.get(name)
    if given is None:
        return 1.0
    prior = prior_of(build.model, given) if getattr(given, "owner", None) else None
    if prior is None or prior.family != "dirichlet" or np.ptp(prior.parameters[0]):
        raise ValueError(
            f"priors[{name!r}] must be a symmetric Dirichlet, such as pm.Dirichlet.dist([2, 2])."
        )
    return float(prior.parameters[0].flat[0])
