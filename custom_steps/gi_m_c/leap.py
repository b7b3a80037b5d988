"""A leap to a whole new mixture, near one that warm-up visited.

The other moves change a component or two, so they cross slowly between ways of explaining the data that
differ in several: one broad component against three narrow ones, say. This is an independence proposal from
a kernel density estimate of the posterior, which ``library`` builds.
"""

import math

import numpy as np

from ..._compiling import compiled, vectorised
from ..core.random import index
from .prior import log_component_prior
from .simd import simd_exp
from .state import Library, Prior
from .trial import next_above, put


@vectorised
def _log_proposal(u: np.ndarray, k: int, library: Library, by_entry: np.ndarray) -> float:
    """The log-density of the coordinates ``u``, summed over the entries that have k components."""
    first = library.first[k]
    last = library.first[k + 1]
    logs = by_entry[0, first:last]
    residual = by_entry[1, first:last]
    constant = library.log_constant[first:last]
    for entry in range(len(logs)):
        logs[entry] = constant[entry]
    for r in range(k):
        shape = math.exp(u[2 * k - 1 + r])
        centres = library.shapes[r, first:last]
        decays = library.shape_decay[r, first:last]
        for entry in range(len(logs)):
            logs[entry] -= decays[entry] * abs(shape - centres[entry])
    for row in range(2 * k - 1):
        for entry in range(len(logs)):
            residual[entry] = 0.0
        for column in range(row, 3 * k):
            value = u[column]
            coefficients = library.matrix[row, column, first:last]
            for entry in range(len(logs)):
                residual[entry] += coefficients[entry] * value
        for entry in range(len(logs)):
            logs[entry] -= 0.5 * residual[entry] ** 2
    top = -1e300
    for entry in range(len(logs)):
        top = max(top, logs[entry])
    total = 0.0
    for entry in range(len(logs)):
        total += simd_exp(max(logs[entry] - top, -300.0))
    return top + math.log(total)


@compiled
def _log_prior_over_proposal(
    parts: np.ndarray, k: int, prior: Prior, library: Library, u: np.ndarray, by_entry: np.ndarray
) -> float:
    """For the trial mixture. In the library's coordinates, its prior density is

    P(k) k! Gamma(k phi) / Gamma(phi)^k * product of w^phi lambda p(lambda, nu).
    """
    log_prior = prior.log_prob_k[k]
    mean = 0.0
    for r in range(k):
        slot = next_above(parts, mean)
        if slot < 0:  # two means are equal, as they can be where a chain starts
            return np.nan
        part = parts[slot]
        mean = part["mean"]
        log_weight = math.log(part["trial"])
        if r < k - 1:
            u[r] = log_weight
            log_prior += math.log(r + 2) - prior.log_beta[r + 1]
        else:
            for other in range(r):
                u[other] -= log_weight
        u[k - 1 + r] = math.log(mean)
        u[2 * k - 1 + r] = math.log(part["shape"])
        log_prior += prior.concentration * log_weight + u[k - 1 + r]
        log_prior += log_component_prior(mean, part["shape"], prior)
    u[3 * k - 1] = 1.0
    return log_prior - _log_proposal(u, k, library, by_entry)


@compiled
def _draw_coordinates(rng: np.random.Generator, u: np.ndarray, k: int, library: Library, entry: int) -> bool:
    """Draw ``u`` from one entry's proposal. Say whether it is a mixture, with its means in order."""
    for r in range(k):
        up = np.floor(rng.standard_exponential() / library.shape_decay[r, entry])
        down = np.floor(rng.standard_exponential() / library.shape_decay[r, entry])
        shape = library.shapes[r, entry] + up - down
        if shape < 1:
            return False
        u[2 * k - 1 + r] = math.log(shape)
    u[3 * k - 1] = 1.0
    for row in range(2 * k - 2, -1, -1):  # back-substitution
        value = rng.standard_normal()
        for column in range(row + 1, 3 * k):
            value -= library.matrix[row, column, entry] * u[column]
        u[row] = value / library.matrix[row, row, entry]
        if k - 1 <= row < 2 * k - 2 and u[row] >= u[row + 1]:
            return False
    return True


@compiled
def leap(
    rng: np.random.Generator,
    parts: np.ndarray,
    k: int,
    prior: Prior,
    library: Library,
    u: np.ndarray,  # scratch, (3 k_max,)
    by_entry: np.ndarray,  # scratch, (2, L)
) -> float:
    """Replace the trial mixture, and return the log Metropolis-Hastings ratio but for the likelihood."""
    if library.first[k] == library.first[k + 1]:  # no leap could come back
        return -np.inf
    before = _log_prior_over_proposal(parts, k, prior, library, u, by_entry)
    entry = index(rng, len(library.log_constant))
    k = 1
    while library.first[k + 1] <= entry:
        k += 1
    if not _draw_coordinates(rng, u, k, library, entry):
        return -np.inf
    for r in range(len(parts)):
        parts[r]["trial"] = 0.0
    total = 1.0
    for r in range(k - 1):
        total += math.exp(u[r])
    for r in range(k):
        weight = (math.exp(u[r]) if r < k - 1 else 1.0) / total
        put(parts, weight, math.exp(u[k - 1 + r]), np.floor(math.exp(u[2 * k - 1 + r]) + 0.5))
    return _log_prior_over_proposal(parts, k, prior, library, u, by_entry) - before
