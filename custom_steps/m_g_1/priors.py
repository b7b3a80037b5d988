"""The one-dimensional priors that the kernel knows, as records that Numba can read."""

import math

import numpy as np

from ..._compiling import compiled

UNIFORM, GAMMA, NORMAL, LOGNORMAL, INVERSE_GAMMA = range(5)

# `a` and `b` are the gamma's shape and rate, the inverse gamma's shape and scale, or the normal's mean and
# standard deviation (of the logarithm, for the lognormal). The density is positive between `low` and `high`.
PRIOR = np.dtype([("family", np.int64), ("a", float), ("b", float), ("low", float), ("high", float)])

_ON_THE_HALF_LINE = {"gamma": GAMMA, "lognormal": LOGNORMAL, "inverse_gamma": INVERSE_GAMMA}


def pack(family: str, parameters: tuple[float, ...]) -> np.ndarray | None:
    """Make a ``PRIOR`` of a description from ``graph.prior_of``; None if the kernel lacks its family."""
    if family == "uniform":
        low, high = parameters
        return np.array((UNIFORM, 0, 0, low, high), PRIOR)
    if family == "halfnormal":
        low, sd = parameters
        return np.array((NORMAL, low, sd, low, np.inf), PRIOR)
    if family == "normal":
        return np.array((NORMAL, *parameters, -np.inf, np.inf), PRIOR)
    if family in _ON_THE_HALF_LINE:
        return np.array((_ON_THE_HALF_LINE[family], *parameters, 0, np.inf), PRIOR)
    return None


@compiled
def log_prior(priors: np.ndarray, parameter: int, x: float) -> float:
    """The log-density at ``x`` of the ``PRIOR`` in ``priors[parameter]``, up to a constant."""
    prior = priors[parameter]
    if not prior["low"] < x < prior["high"]:
        return -np.inf
    if prior["family"] == UNIFORM:
        return 0.0
    if prior["family"] == NORMAL:
        return -0.5 * ((x - prior["a"]) / prior["b"]) ** 2
    log_x = math.log(x)
    if prior["family"] == LOGNORMAL:
        return -0.5 * ((log_x - prior["a"]) / prior["b"]) ** 2 - log_x
    if prior["family"] == GAMMA:
        return (prior["a"] - 1) * log_x - prior["b"] * x
    return -(prior["a"] + 1) * log_x - prior["b"] / x
