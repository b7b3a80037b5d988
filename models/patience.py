"""Patience of any shape, or any other censored duration, as a part of a model.

The hazard is constant between edges, and the last piece has no end, so the tail is exponential at the rate
seen among the longest durations. ``metrics.patience.Hazard`` reads the result from a fit.
"""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from ..custom_steps.core.ops import random_variable
from ..custom_steps.patience.distributions import CensoredHazardRV, exposures, piece_of
from ..custom_steps.patience.step import HazardStep
from ..data.durations import refuse_where
from .building import Builder

_PRIOR_ENDINGS = 0.5  # what the prior of each piece is worth


def add_hazard(
    build: Builder,
    durations: np.ndarray,
    ended: np.ndarray,
    name: str = "patience",
    *,
    typical: float | None = None,
    max_pieces: int = 20,
) -> Any:
    """Add a censored duration to a model, and return its hazard, a rate for each piece.

    This adds the parameter ``{name}_hazard``, which ``priors`` may replace if the builder lists it; the
    observed ``{name}_times``; and the constants ``{name}_edges`` and ``{name}_limits``. A censored
    duration's limit is itself. One that ended was never cut off, so its limit is infinite. Censored
    durations of 0 say nothing, and are left out.

    Rounded times are taken as they stand. A clock's error in a duration has mean 0, and no edge lies on a
    recorded value, so the bias is of second order in the tick.

    Parameters
    ----------
    build : Builder
    durations : ndarray
        For patience, the time that each customer was seen to wait.
    ended : ndarray of bool
        Whether each duration ran its course: for patience, whether the customer abandoned.
    name : str
    typical : float, optional
        A plausible duration, such as the mean service. It matters only where the data say next to nothing.
    max_pieces : int
        Fewer are used if few durations ended.
    """
    durations, ended = np.asarray(durations, float), np.asarray(ended, bool)
    if durations.ndim != 1 or durations.shape != ended.shape:
        raise ValueError(
            f"{name} needs one flag a duration, but the shapes are {ended.shape} and {durations.shape}."
        )
    is_valid = np.isfinite(durations) & (durations >= 0)
    refuse_where(~is_valid, durations, f"{name}_times", "times must be finite, and not negative")
    informative = ended | (durations > 0)
    durations, ended = durations[informative], ended[informative]
    if typical is None:
        typical = float(durations.mean()) if durations.any() else 1.0
    overall_rate = (ended.sum() + _PRIOR_ENDINGS) / (durations.sum() + _PRIOR_ENDINGS * typical)
    edges = choose_edges(durations, ended, max_pieces)
    with build.model as model:
        build.constant(f"{name}_edges", edges, f"{name}_piece")
        limits = build.constant(f"{name}_limits", np.where(ended, np.inf, durations), f"{name}_time")
        default = pm.Gamma.dist(_PRIOR_ENDINGS, _PRIOR_ENDINGS / overall_rate)
        hazard = build.prior(f"{name}_hazard", default, len(edges), [model.name_for(f"{name}_piece")])
        likelihood = random_variable(CensoredHazardRV(), hazard, edges, limits, size=len(durations))
        observed = model.register_rv(
            likelihood, f"{name}_times", observed=durations, dims=[model.name_for(f"{name}_time")]
        )
    if any(rv is hazard for rv in build.free):
        build.free.remove(hazard)  # so that the factory does not offer it to another step
        HazardStep.offer(model, [hazard], {"hazard": hazard, "durations": observed})
    return hazard


def choose_edges(durations: np.ndarray, ended: np.ndarray, max_pieces: int) -> np.ndarray:
    """Return the start of each piece: 0, then points midway between recorded values.

    Each piece holds about the same share of the endings and the exposure, added together. The endings put
    edges where the hazard is high. The exposure puts them where it is low, as before a time-out.
    """
    pieces = int(min(np.sqrt(ended.sum() / 2), max_pieces))
    distinct, rows, counts = np.unique(durations, return_inverse=True, return_counts=True)
    if pieces < 2 or len(distinct) < 2:
        return np.zeros(1)
    candidates = np.append(0.0, (distinct[:-1] + distinct[1:]) / 2)

    def total_before(values: np.ndarray) -> np.ndarray:
        return np.cumsum(values) - values

    endings = total_before(np.bincount(rows, ended))
    exposure = total_before(distinct * counts) + candidates * (len(durations) - total_before(counts))
    share = (endings / ended.sum() + exposure / durations.sum()) / 2
    nearest = [np.abs(share - piece / pieces).argmin() for piece in range(pieces)]
    return candidates[np.unique(nearest)]


def hazard_pointwise(idata: xr.DataTree, name: str = "patience") -> dict[str, np.ndarray]:
    """The log-likelihood of each of ``{name}_times``, by chain and draw, as ``Finishing.pointwise`` needs."""
    hazard = idata["posterior"][f"{name}_hazard"].to_numpy()
    durations = idata["observed_data"][f"{name}_times"].to_numpy()
    edges, limits = (idata["constant_data"][f"{name}_{part}"].to_numpy() for part in ("edges", "limits"))
    terms = -hazard @ exposures(durations, edges).T
    ended = durations < limits
    terms[..., ended] += np.log(hazard)[..., piece_of(durations[ended], edges)]
    return {f"{name}_times": terms}
