"""Updates of the M/G/1 parameters, alone or together with the arrival times. Each returns if it moved."""

import math

import numpy as np

from ..._compiling import compiled
from ..core.random import accept
from .posterior import LOCATION, RATE, SPREAD, Data, is_ordered, log_service_posterior, service_summary
from .priors import log_prior


@compiled
def _log_rate_posterior(rate: float, last_arrival: float, data: Data) -> float:
    """The part of the log posterior that involves the arrival rate, as a density of its logarithm."""
    return log_prior(data.priors, RATE, rate) + (len(data.y) + 1) * math.log(rate) - rate * last_arrival


@compiled
def metropolis(
    rng: np.random.Generator,
    theta: np.ndarray,
    which: int,
    scale: float,
    summary: tuple[float, float],
    last_arrival: float,
    data: Data,
) -> bool:
    """Update one parameter from the stored summary of the services (section 2.2), in constant time.

    The paper proposes all three at once. One at a time, each can tune its own scale. A new minimum service
    keeps the maximum, because the two ends are bounded separately.
    """
    step = scale * rng.standard_normal()
    if which == RATE:
        rate = theta[RATE] * math.exp(step)
        moved = accept(
            rng,
            _log_rate_posterior(rate, last_arrival, data)
            - _log_rate_posterior(theta[RATE], last_arrival, data),
        )
        theta[RATE] = rate if moved else theta[RATE]
        return moved
    location, spread = _nudge(theta, which, step, data)
    proposed = log_service_posterior(location, spread, summary, data)
    if proposed == -np.inf or not accept(
        rng, proposed - log_service_posterior(theta[LOCATION], theta[SPREAD], summary, data)
    ):
        return False
    theta[LOCATION], theta[SPREAD] = location, spread
    return True


@compiled
def direct(
    rng: np.random.Generator,
    theta: np.ndarray,
    which: int,
    summary: tuple[float, float],
    last_arrival: float,
    data: Data,
) -> bool:
    """Propose one parameter from its conditional under a flat prior, and correct for the real prior.

    Not in the paper. The rate is gamma; the range is Pareto, with either of its ends held.
    """
    n, location, spread, rate = len(data.y), theta[LOCATION], theta[SPREAD], theta[RATE]
    if which == RATE:
        rate = rng.standard_gamma(n + 1.0) / last_arrival
    else:
        least = location + spread - summary[0] if which == LOCATION else summary[1] - location
        spread = least * math.exp(rng.standard_exponential() / (n - 1))
        location += (theta[SPREAD] - spread) * (which == LOCATION)
    new, ratio = (location, spread, rate), 0.0
    for i in range(3):
        if new[i] != theta[i]:
            ratio += log_prior(data.priors, i, new[i]) - log_prior(data.priors, i, theta[i])
    if (which == LOCATION and location < 0) or not accept(rng, ratio):
        return False
    theta[LOCATION], theta[SPREAD], theta[RATE] = new
    return True


@compiled
def _nudge(theta: np.ndarray, which: int, step: float, data: Data) -> tuple[float, float]:
    if which == SPREAD:
        return theta[LOCATION], theta[SPREAD] + step
    return theta[LOCATION] + step, theta[SPREAD] - (step if data.free[SPREAD] and not data.lognormal else 0.0)


@compiled
def _decide(
    rng: np.random.Generator,
    theta: np.ndarray,
    v: np.ndarray,
    trial: np.ndarray,
    new: tuple[float, float, float],
    log_jacobian: float,
    data: Data,
) -> bool:
    """Accept or reject new parameters together with the arrival times in ``trial`` (equation 20)."""
    ratio = log_service_posterior(new[LOCATION], new[SPREAD], service_summary(trial, data), data)
    if not (ratio > -np.inf and is_ordered(trial)):
        return False
    ratio -= log_service_posterior(theta[LOCATION], theta[SPREAD], service_summary(v, data), data)
    ratio += _log_rate_posterior(new[RATE], trial[-1], data) - _log_rate_posterior(theta[RATE], v[-1], data)
    if not accept(rng, ratio + log_jacobian):
        return False
    theta[LOCATION], theta[SPREAD], theta[RATE] = new
    for i in range(len(v)):
        v[i] = trial[i]
    return True


@compiled
def shift(
    rng: np.random.Generator, theta: np.ndarray, v: np.ndarray, trial: np.ndarray, scale: float, data: Data
) -> bool:
    """Lengthen the minimum service by s and make every arrival s earlier (section 2.3.1)."""
    step = scale * rng.standard_normal()
    for i in range(len(v)):
        trial[i] = v[i] - step
    return _decide(rng, theta, v, trial, (theta[LOCATION] + step, theta[SPREAD], theta[RATE]), 0.0, data)


@compiled
def range_scale(
    rng: np.random.Generator, theta: np.ndarray, v: np.ndarray, trial: np.ndarray, scale: float, data: Data
) -> bool:
    """Scale the range, and every arrival's distance from its latest possible time (section 2.3.2)."""
    log_factor = scale * rng.standard_normal()
    factor = math.exp(log_factor)
    for i in range(len(v)):
        latest = data.x[i] - theta[LOCATION]
        trial[i] = latest - factor * (latest - v[i])
    new = theta[LOCATION], theta[SPREAD] * factor, theta[RATE]
    return _decide(rng, theta, v, trial, new, (len(v) + 1) * log_factor, data)


@compiled
def rate_scale(
    rng: np.random.Generator, theta: np.ndarray, v: np.ndarray, trial: np.ndarray, scale: float, data: Data
) -> bool:
    """Scale all arrival times, and divide the rate by the same factor (section 2.3.3)."""
    log_factor = scale * rng.standard_normal()
    factor = math.exp(log_factor)
    for i in range(len(v)):
        trial[i] = factor * v[i]
    return _decide(
        rng,
        theta,
        v,
        trial,
        (theta[LOCATION], theta[SPREAD], theta[RATE] / factor),
        len(v) * log_factor,
        data,
    )


@compiled
def _carried(
    service: float, y: float, theta: np.ndarray, location: float, spread: float, lognormal: bool
) -> tuple[float, float]:
    """Carry a service that began on arrival to new parameters, within (0, y). Return it and its slope."""
    if lognormal:
        log_y, slope = math.log(y), spread / theta[SPREAD]
        logit = location - log_y + slope * (math.log(service / (y - service)) - theta[LOCATION] + log_y)
        new = y / (1 + math.exp(-logit))
        return new, slope * new * (y - new) / (service * (y - service))
    slope = (min(location + spread, y) - location) / (
        min(theta[LOCATION] + theta[SPREAD], y) - theta[LOCATION]
    )
    return location + slope * (service - theta[LOCATION]), slope


@compiled
def stretch(
    rng: np.random.Generator,
    theta: np.ndarray,
    v: np.ndarray,
    trial: np.ndarray,
    which: int,
    scale: float,
    data: Data,
) -> bool:
    """Move a service parameter, and with it only the services that began on arrival.

    Arrivals during such a service keep their relative places in it, so nobody changes order or starts to
    wait. For lognormal service these are the location and scale moves that the paper's conclusion asks for.
    """
    location, spread = _nudge(theta, which, scale * rng.standard_normal(), data)
    if not spread > 0:
        return False
    log_jacobian, product, ends, factor = 0.0, 1.0, -np.inf, 1.0
    for i in range(len(v)):
        service = data.x[i] - v[i]
        if service < data.y[i]:
            new, slope = _carried(service, data.y[i], theta, location, spread, data.lognormal)
            if not (slope > 0 and 0 < new < data.y[i]):
                return False
            trial[i], ends, factor = data.x[i] - new, data.x[i], new / service
            product *= slope
        elif v[i] < ends:
            trial[i] = ends - factor * (ends - v[i])
            product *= factor
        else:
            trial[i] = v[i]
        if not 1e-100 < product < 1e100:
            log_jacobian, product = log_jacobian + math.log(product), 1.0
    return _decide(
        rng, theta, v, trial, (location, spread, theta[RATE]), log_jacobian + math.log(product), data
    )
