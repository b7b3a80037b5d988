"""Proposals for the scales, which the moves judge with the Gaussian terms integrated out."""

import math

import numpy as np

from ..._compiling import allocating, compiled

_DEGREES = 6.0  # of the Student's t from which fresh values come
_FRESH_SHARE = 0.75
# Under a far smaller sd, the moves' integrals are the difference of two huge numbers, and rounding could
# get it accepted. Refusing long steps, up or down, keeps the proposal reversible.
_LONGEST_STEP = 4.0

# The prior density of t = log x is exp(c0 t + c1 t^2 + c2 x + c3 x^2 + c4 / x), for x from c5 to c6.
PRIOR_SIZE = 7


def prior_coefficients(family: str, parameters: list[float]) -> list[float] | None:
    """The coefficients of a prior from ``graph.prior_of``; None if it has no such form."""
    match family, parameters:
        case "lognormal", [mean, sd]:
            return [mean / sd**2, -0.5 / sd**2, 0, 0, 0, 0, np.inf]
        case "gamma", [shape, rate]:
            return [shape, 0, -rate, 0, 0, 0, np.inf]
        case "halfnormal", [0, sd]:
            return [1, 0, 0, -0.5 / sd**2, 0, 0, np.inf]
        case "inverse_gamma", [shape, scale]:
            return [-shape, 0, 0, 0, -scale, 0, np.inf]
        case "uniform", [low, high] if low >= 0:
            return [1, 0, 0, 0, 0, low, high]
    return None


@compiled
def _log_prior(c: np.ndarray, x: float) -> float:
    if not c[5] < x < c[6]:
        return -np.inf
    t = math.log(x)
    return (c[0] + c[1] * t) * t + (c[2] + c[3] * x) * x + c[4] / x


@allocating
def propose_scales(
    rng: np.random.Generator,
    scales: np.ndarray,
    free: np.ndarray,
    centre: np.ndarray,
    root: np.ndarray,
    priors: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Propose new values for ``scales[free]``. Return them all, and the log ratio of priors and proposals.

    The logs are either drawn afresh, from a t distribution fitted in warm-up, or take a random step.
    """
    size = len(free)
    # 1. Standardise the present logs.
    old = np.empty(size)
    for i in range(size):
        rest = math.log(scales[free[i]]) - centre[free[i]]
        for j in range(i):
            rest -= root[i, j] * old[j]
        old[i] = rest / root[i, i]

    # 2. Move them.
    is_fresh = rng.random() < _FRESH_SHARE
    if is_fresh:
        step = math.sqrt(0.5 * _DEGREES / rng.standard_gamma(0.5 * _DEGREES))
    else:
        step = 3 * rng.random() / math.sqrt(size)
    new = np.empty(size)
    old_square, new_square = 0.0, 0.0
    for i in range(size):
        new[i] = step * rng.standard_normal() + (0.0 if is_fresh else old[i])
        old_square += old[i] ** 2
        new_square += new[i] ** 2
    log_ratio = 0.0
    if is_fresh:
        log_ratio = 0.5 * (_DEGREES + size) * math.log((_DEGREES + new_square) / (_DEGREES + old_square))

    # 3. Undo the standardising.
    proposal = scales.copy()
    for i in range(size):
        row = free[i]
        log_scale = centre[row]
        for j in range(i + 1):
            log_scale += root[i, j] * new[j]
        if abs(log_scale - math.log(scales[row])) > _LONGEST_STEP:
            return proposal, -np.inf
        proposal[row] = math.exp(log_scale)
        log_ratio += _log_prior(priors[row], float(proposal[row]))
        log_ratio -= _log_prior(priors[row], float(scales[row]))
    return proposal, log_ratio
