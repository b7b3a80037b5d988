"""Reading an Erlang mixture from a fit or from arguments. ``prefix`` starts the names of its variables."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import gammaln, xlogy

from ..arguments import Times, in_unit, points, require
from ..fits import draws_of, record_of, unit_of


class Mixture[Array](NamedTuple):
    """The parameters of an Erlang mixture, with components on the last axis. An unused one has weight 0."""

    weights: Array
    means: Array
    shapes: Array


def mixture_draws(idata: xr.DataTree, prefix: str = "") -> Mixture[xr.DataArray]:
    """Return a mixture's draws."""
    return Mixture(*(draws_of(idata, prefix + name) for name in Mixture._fields))


def checked_mixture(
    weights: np.ndarray, means: np.ndarray, shapes: np.ndarray, prefix: str = ""
) -> Mixture[np.ndarray]:
    """Check arrays of shape (draws, components). Unused components come back with a mean and shape of 1."""
    if not weights.shape == means.shape == shapes.shape:
        raise ValueError(
            f"{prefix}weights, {prefix}means and {prefix}shapes need one value a component, but have "
            f"{weights.shape[1]}, {means.shape[1]} and {shapes.shape[1]}."
        )
    total = weights.sum(axis=1, keepdims=True)
    require(weights >= 0, weights, f"{prefix}weights", "0 or more")
    require(np.abs(total - 1) < 1e-6, total, f"The sum of {prefix}weights", "1")
    means = np.where(weights > 0, means, 1.0)
    shapes = np.where(weights > 0, shapes, 1.0)
    require(means > 0, means, f"{prefix}means", "positive")
    is_whole = (shapes >= 1) & (shapes <= 1e6) & (shapes == np.round(shapes))
    require(is_whole, shapes, f"{prefix}shapes", "whole numbers from 1 to a million")
    return Mixture(weights / total, means, shapes)


def mixture_density(idata: xr.DataTree, t: Times, prefix: str = "") -> xr.DataArray:
    """Return each draw's density at ``t``: the sum of w (nu / lambda) Poisson(nu - 1; t nu / lambda)."""
    in_numbers = in_unit(t, "t", unit_of(record_of(idata)))
    times = points(in_numbers, "t")
    mixture = mixture_draws(idata, prefix)
    density = np.zeros((*mixture.weights.shape[:2], len(times)))
    for r in range(mixture.weights.shape[2]):
        used = mixture.weights.values[..., r] > 0
        weight, mean, shape = (values.values[used, r, None] for values in mixture)
        rate = shape / mean
        log_poisson = xlogy(shape - 1, rate * times) - rate * times - gammaln(shape)
        density[used] += weight * rate * np.exp(log_poisson)
    coords = {"chain": mixture.weights["chain"], "draw": mixture.weights["draw"], "t": times}
    result = xr.DataArray(density, coords, list(coords), f"{prefix}density")
    return result if np.ndim(in_numbers) else result.isel(t=0)


def mixture_family(idata: xr.DataTree, prefix: str = "") -> pd.Series:
    """Return the posterior probability that the mixture is of each simpler kind, or of none."""
    mixture = mixture_draws(idata, prefix)
    used = mixture.weights.values > 0
    single = used.sum(axis=-1) == 1
    memoryless = np.all(~used | (mixture.shapes.values == 1), axis=-1)
    kinds = {
        "exponential": single & memoryless,
        "erlang": single & ~memoryless,
        "hyperexponential": ~single & memoryless,
        "mixture": ~single & ~memoryless,
    }
    return pd.Series({kind: draws.mean() for kind, draws in kinds.items()}, name="probability")
