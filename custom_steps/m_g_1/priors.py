"""Log-densities of one-dimensional priors, each packed as (family, p1, p2, low, high)."""

import math

import numpy as np

from ..._compiling import compiled

UNIFORM, GAMMA, NORMAL, LOGNORMAL, INVERSE_GAMMA = range(5)


def pack(family: str, parameters: tuple[float, ...]) -> list[float] | None:
    """Pack a prior from ``graph.prior_of``; None if the kernels do not know its family."""
    if family == "uniform":
        return [UNIFORM, 0, 0, *parameters]
    if family == "halfnormal":
        return [NORMAL, *parameters, parameters[0], np.inf]
    if family == "normal":
        return [NORMAL, *parameters, -np.inf, np.inf]
    code = {"gamma": GAMMA, "lognormal": LOGNORMAL, "inverse_gamma": INVERSE_GAMMA}.get(family)
    return None if code is None else [code, *parameters, 0, np.inf]


@compiled
def log_prior(priors: np.ndarray, row: int, x: float) -> float:
    """The log-density of the prior in one row of ``priors``, up to a constant."""
    family, a, b = priors[row, 0], priors[row, 1], priors[row, 2]
    if not priors[row, 3] < x < priors[row, 4]:
        return -np.inf
    if family == UNIFORM:
        return 0.0
    if family == NORMAL:
        return -0.5 * ((x - a) / b) ** 2
    log_x = math.log(x)
    if family == LOGNORMAL:
        return -0.5 * ((log_x - a) / b) ** 2 - log_x
    return (a - 1) * log_x - b * x if family == GAMMA else -(a + 1) * log_x - b / x
