"""Updates of one M/G/1 parameter in ``theta`` (3,), in place, for given arrival times.

They need only a summary of the services and the last arrival time, so they take constant time. Each returns
whether it moved. See ``posterior`` for the letters.
"""

import math

import numpy as np

from ..._compiling import compiled
from ..core.random import accept
from .posterior import (
    LOCATION,
    RATE,
    SPREAD,
    Data,
    Services,
    log_rate_posterior,
    log_service_posterior,
    log_service_prior,
)
from .priors import log_prior


@compiled
def nudged(theta: np.ndarray, parameter: int, step: float, data: Data) -> tuple[float, float]:
    """The location and spread, after adding ``step`` to one of them.

    A new minimum service keeps the maximum where it is, because the data bound the two ends separately.
    """
    if parameter == SPREAD:
        return theta[LOCATION], theta[SPREAD] + step
    if data.free[SPREAD] and not data.lognormal:
        return theta[LOCATION] + step, theta[SPREAD] - step
    return theta[LOCATION] + step, theta[SPREAD]


@compiled
def walk_service(
    rng: np.random.Generator, theta: np.ndarray, parameter: int, step: float, services: Services, data: Data
) -> bool:
    """Propose to add a normal ``step`` to a service parameter (section 2.2, equation 13).

    The paper proposes all three parameters at once. One at a time, each can tune its own scale.
    """
    location, spread = nudged(theta, parameter, step, data)
    proposed = log_service_posterior(location, spread, services, data)
    if proposed == -np.inf:
        return False
    if not accept(rng, proposed - log_service_posterior(theta[LOCATION], theta[SPREAD], services, data)):
        return False
    theta[LOCATION] = location
    theta[SPREAD] = spread
    return True


@compiled
def walk_rate(
    rng: np.random.Generator, theta: np.ndarray, step: float, last_arrival: float, data: Data
) -> bool:
    """Propose to add a normal ``step`` to the logarithm of the arrival rate (section 2.2, equation 13)."""
    rate = theta[RATE] * math.exp(step)
    log_ratio = log_rate_posterior(rate, last_arrival, data)
    log_ratio -= log_rate_posterior(theta[RATE], last_arrival, data)
    if not accept(rng, log_ratio):
        return False
    theta[RATE] = rate
    return True


@compiled
def direct_service(
    rng: np.random.Generator, theta: np.ndarray, parameter: int, services: Services, data: Data
) -> bool:
    """Propose one end of a uniform law from its conditional under a flat prior, and accept by the real prior.

    Not in the paper. With the other end held, the range has the Pareto density range^-n, above the least
    range that covers every service.
    """
    location = theta[LOCATION]
    factor = math.exp(rng.standard_exponential() / (len(data.y) - 1))
    if parameter == SPREAD:
        spread = factor * (services.longest - location)
    else:
        spread = factor * (location + theta[SPREAD] - services.shortest)
        location += theta[SPREAD] - spread
        if location < 0:
            return False
    log_ratio = log_service_prior(location, spread, data)
    log_ratio -= log_service_prior(theta[LOCATION], theta[SPREAD], data)
    if not accept(rng, log_ratio):
        return False
    theta[LOCATION] = location
    theta[SPREAD] = spread
    return True


@compiled
def direct_rate(rng: np.random.Generator, theta: np.ndarray, last_arrival: float, data: Data) -> bool:
    """Propose the rate from Gamma(n + 1, v[n-1]), its conditional under a flat prior. Not in the paper."""
    rate = rng.standard_gamma(len(data.y) + 1.0) / last_arrival
    if not accept(rng, log_prior(data.priors, RATE, rate) - log_prior(data.priors, RATE, theta[RATE])):
        return False
    theta[RATE] = rate
    return True
