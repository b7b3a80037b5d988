"""What the M/G/1 moves share: the data, and the posterior of Shestopaloff and Neal's equation 14.

``theta`` is (minimum service, range of service, arrival rate), or for lognormal service (mean of the log,
standard deviation of the log, arrival rate). ``v`` holds the arrival times, ``y`` the interdeparture times
and ``x`` the departure times. Customer i's service is min(y[i], x[i] - v[i]).
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import compiled, vectorised
from .priors import log_prior

LOCATION, SPREAD, RATE = range(3)


class Data(NamedTuple):
    """The departures, a packed prior for each parameter, and which parameters the kernel samples."""

    y: np.ndarray
    x: np.ndarray
    priors: np.ndarray
    free: np.ndarray
    lognormal: bool
    sites: np.ndarray  # where the jump move looks for other modes


@vectorised
def service_bounds(v: np.ndarray, y: np.ndarray, x: np.ndarray) -> tuple[float, float]:
    """The shortest and the longest service: all that the uniform likelihood needs (equations 16 to 19)."""
    shortest, longest = 1e300, -1e300
    for i in range(len(v)):
        service = x[i] - v[i] if x[i] - v[i] < y[i] else y[i]
        shortest = service if service < shortest else shortest
        longest = service if service > longest else longest
    return shortest, longest


@compiled
def service_summary(v: np.ndarray, data: Data) -> tuple[float, float]:
    """The bounds of the services or, if they are lognormal, the mean and variance of their logarithms."""
    if not data.lognormal:
        return service_bounds(v, data.y, data.x)
    total = squares = 0.0
    centre = math.log(data.y[0])
    for i in range(len(v)):
        value = math.log(min(data.y[i], data.x[i] - v[i])) - centre
        total, squares = total + value, squares + value * value
    return centre + total / len(v), squares / len(v) - (total / len(v)) ** 2


@compiled
def log_service_posterior(location: float, spread: float, summary: tuple[float, float], data: Data) -> float:
    """The part of the log posterior that involves the service parameters."""
    if not spread > 0:
        return -np.inf
    n = len(data.y)
    if data.lognormal:
        fit = -n * (summary[0] + (summary[1] + (summary[0] - location) ** 2) / (2 * spread * spread))
    elif 0 <= location <= summary[0] and summary[1] <= location + spread:
        fit = 0.0
    else:
        return -np.inf
    return (
        fit
        - n * math.log(spread)
        + log_prior(data.priors, LOCATION, location)
        + log_prior(data.priors, SPREAD, spread)
    )


@compiled
def log_service_density(service: float, location: float, spread: float, lognormal: bool) -> float:
    """One service's log-density, up to a term in the parameters alone."""
    if not lognormal:
        return 0.0 if location <= service <= location + spread else -np.inf
    if service <= 0:
        return -np.inf
    value = math.log(service)
    return -value - 0.5 * ((value - location) / spread) ** 2


@compiled
def is_ordered(v: np.ndarray) -> bool:
    """Say whether the arrival times are in order, from 0."""
    faults = v[0] < 0
    for i in range(1, len(v)):
        faults |= v[i] < v[i - 1]
    return not faults
