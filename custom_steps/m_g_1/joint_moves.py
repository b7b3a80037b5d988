"""Updates of an M/G/1 parameter together with every arrival time.

Given the arrival times, the parameters can hardly move. So each function here maps ``theta`` (3,) and ``v``
(n,) to a proposal, by a normal ``step`` whose negative maps them back. It writes the new arrival times in
``trial`` (n,), and ``decide`` accepts or rejects them. See ``posterior`` for the letters.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import compiled
from ..core.random import accept
from .parameter_moves import nudged
from .posterior import (
    LOCATION,
    RATE,
    SPREAD,
    Data,
    is_ordered,
    log_rate_posterior,
    log_service_posterior,
    summarise_services,
)

_SAFE_PRODUCT = 1e100  # a running product stays within this factor of 1, so that it cannot overflow


class Proposal(NamedTuple):
    """New parameters, and the log Jacobian of the map to them and the arrival times: -inf if it fails."""

    location: float
    spread: float
    rate: float
    log_jacobian: float


@compiled
def decide(
    rng: np.random.Generator,
    proposal: Proposal,
    theta: np.ndarray,
    v: np.ndarray,
    trial: np.ndarray,
    data: Data,
) -> bool:
    """Accept with the probability min(1, ratio of posteriors * Jacobian) of equation 20."""
    if proposal.log_jacobian == -np.inf:
        return False
    log_ratio = log_service_posterior(
        proposal.location, proposal.spread, summarise_services(trial, data), data
    )
    if not (log_ratio > -np.inf and is_ordered(trial)):
        return False
    log_ratio -= log_service_posterior(theta[LOCATION], theta[SPREAD], summarise_services(v, data), data)
    log_ratio += log_rate_posterior(proposal.rate, trial[-1], data)
    log_ratio -= log_rate_posterior(theta[RATE], v[-1], data)
    if not accept(rng, log_ratio + proposal.log_jacobian):
        return False
    theta[LOCATION] = proposal.location
    theta[SPREAD] = proposal.spread
    theta[RATE] = proposal.rate
    for i in range(len(v)):
        v[i] = trial[i]
    return True


@compiled
def shift(step: float, theta: np.ndarray, v: np.ndarray, trial: np.ndarray) -> Proposal:
    """Section 2.3.1: v' = v - step and minimum' = minimum + step. The Jacobian is 1."""
    for i in range(len(v)):
        trial[i] = v[i] - step
    return Proposal(theta[LOCATION] + step, theta[SPREAD], theta[RATE], 0.0)


@compiled
def range_scale(step: float, theta: np.ndarray, v: np.ndarray, trial: np.ndarray, data: Data) -> Proposal:
    """Section 2.3.2: c = exp(step) scales the range and every x - minimum - v. The Jacobian is c^(n+1)."""
    factor = math.exp(step)
    for i in range(len(v)):
        latest = data.x[i] - theta[LOCATION]
        trial[i] = latest - factor * (latest - v[i])
    return Proposal(theta[LOCATION], theta[SPREAD] * factor, theta[RATE], (len(v) + 1) * step)


@compiled
def rate_scale(step: float, theta: np.ndarray, v: np.ndarray, trial: np.ndarray) -> Proposal:
    """Section 2.3.3: with c = exp(step), v' = c v and log rate' = log rate - step. The Jacobian is c^n."""
    factor = math.exp(step)
    for i in range(len(v)):
        trial[i] = factor * v[i]
    return Proposal(theta[LOCATION], theta[SPREAD], theta[RATE] / factor, len(v) * step)


@compiled
def _carried(
    service: float, gap: float, theta: np.ndarray, location: float, spread: float, lognormal: bool
) -> tuple[float, float]:
    """Carry a service that began on arrival to a new law, within (0, gap). Return it and the map's slope.

    A uniform service keeps its relative place between the minimum and min(maximum, gap). A lognormal one
    keeps its standard score, on the scale log(u / (1 - u / gap)), which is log u far below the gap.
    """
    if lognormal:
        log_gap = math.log(gap)
        widening = spread / theta[SPREAD]
        old_logit = math.log(service / (gap - service))
        new_logit = location - log_gap + widening * (old_logit - theta[LOCATION] + log_gap)
        new = gap / (1 + math.exp(-new_logit))
        return new, widening * new * (gap - new) / (service * (gap - service))
    old_room = min(theta[LOCATION] + theta[SPREAD], gap) - theta[LOCATION]
    new_room = min(location + spread, gap) - location
    slope = new_room / old_room
    return location + slope * (service - theta[LOCATION]), slope


@compiled
def stretch(
    step: float, parameter: int, theta: np.ndarray, v: np.ndarray, trial: np.ndarray, data: Data
) -> Proposal:
    """Add ``step`` to a service parameter, and move with it only the services that began on arrival.

    Arrivals during such a service keep their relative places in it, so nobody changes order or starts to
    wait. For lognormal service these are the location and scale moves that the paper's conclusion asks for.
    """
    location, spread = nudged(theta, parameter, step, data)
    failure = Proposal(location, spread, theta[RATE], -np.inf)
    if not spread > 0:
        return failure
    log_jacobian = 0.0
    product = 1.0  # the slopes not yet in log_jacobian: a logarithm for each would be most of the cost
    moved_end = -np.inf  # when the last service to move ends
    moved_factor = 1.0  # and by what factor it grew
    for i in range(len(v)):
        service = data.x[i] - v[i]
        if service < data.y[i]:
            new, slope = _carried(service, data.y[i], theta, location, spread, data.lognormal)
            if not (slope > 0 and 0 < new < data.y[i]):
                return failure
            trial[i] = data.x[i] - new
            moved_end = data.x[i]
            moved_factor = new / service
            product *= slope
        elif v[i] < moved_end:
            trial[i] = moved_end - moved_factor * (moved_end - v[i])
            product *= moved_factor
        else:
            trial[i] = v[i]
        if not 1 / _SAFE_PRODUCT < product < _SAFE_PRODUCT:
            log_jacobian += math.log(product)
            product = 1.0
    return Proposal(location, spread, theta[RATE], log_jacobian + math.log(product))
