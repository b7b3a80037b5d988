"""What the M/G/1 moves share: the data, and the joint posterior of parameters and arrival times.

The letters are Shestopaloff and Neal's. For n customers,

    y  (n,)  the gaps between departures
    x  (n,)  the departure times, the running sums of y
    v  (n,)  the arrival times, which are not seen

Customer i starts on arrival or when the one before leaves, so their service is u[i] = min(y[i], x[i] - v[i]).
With ordered v and a service density f, the posterior of equation 14 is

    log prior + n log(rate) - rate v[n-1] + sum of log f(u[i]).

Each service that was still running at the close adds log P(S > its length so far).

``theta`` (3,) holds the parameters at ``LOCATION``, ``SPREAD`` and ``RATE``. For uniform service the first
two are the minimum and the range: the paper's eta 1 and eta 2. For lognormal service they are the mean and
the standard deviation of the logarithm.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import compiled, vectorised
from .priors import log_prior
from .weights import log_normal_cdf

LOCATION, SPREAD, RATE = range(3)

_HUGE = 1e300  # stands for infinity in code that is compiled for finite numbers


class Data(NamedTuple):
    """What stays fixed while a chain runs."""

    y: np.ndarray  # (n,) gaps between departures
    x: np.ndarray  # (n,) departure times
    censored: np.ndarray  # (m,) how long each unfinished service had lasted
    priors: np.ndarray  # (3,) a PRIOR for each parameter
    free: np.ndarray  # (3,) whether the kernel samples each parameter
    lognormal: bool  # otherwise service is uniform


class Services(NamedTuple):
    """All that the likelihood needs of the services. Each law fills its own two fields."""

    shortest: float
    longest: float
    log_mean: float
    log_variance: float


@vectorised
def _service_bounds(v: np.ndarray, y: np.ndarray, x: np.ndarray) -> tuple[float, float]:
    """The shortest and the longest service, which bound a uniform law (equations 16 to 19)."""
    shortest = _HUGE
    longest = -_HUGE
    for i in range(len(v)):
        # Written out, because the compiler makes SIMD of these comparisons but not of min and max.
        service = x[i] - v[i] if x[i] - v[i] < y[i] else y[i]
        shortest = service if service < shortest else shortest
        longest = service if service > longest else longest
    return shortest, longest


@compiled
def summarise_services(v: np.ndarray, data: Data) -> Services:
    """Summarise the services that the arrival times ``v`` imply."""
    if not data.lognormal:
        shortest, longest = _service_bounds(v, data.y, data.x)
        return Services(shortest, longest, 0.0, 0.0)
    centre = math.log(data.y[0])  # sums about a typical value lose fewer digits
    total = 0.0
    squares = 0.0
    for i in range(len(v)):
        value = math.log(min(data.y[i], data.x[i] - v[i])) - centre
        total += value
        squares += value * value
    mean = total / len(v)
    return Services(0.0, 0.0, centre + mean, squares / len(v) - mean**2)


@compiled
def log_service_prior(location: float, spread: float, data: Data) -> float:
    """The terms in the service parameters that involve no arrival time: priors and unfinished services."""
    if not spread > 0:
        return -np.inf
    total = log_prior(data.priors, LOCATION, location) + log_prior(data.priors, SPREAD, spread)
    for i in range(len(data.censored)):
        if data.lognormal:
            total += log_normal_cdf((location - math.log(data.censored[i])) / spread)
        elif data.censored[i] >= location + spread:
            return -np.inf
        elif data.censored[i] > location:
            total += math.log((location + spread - data.censored[i]) / spread)
    return total


@compiled
def log_service_posterior(location: float, spread: float, services: Services, data: Data) -> float:
    """The terms of the log posterior in the service parameters: their prior, and the sum of log f(u[i])."""
    if not spread > 0:
        return -np.inf
    n = len(data.y)
    if data.lognormal:
        mean_square = services.log_variance + (services.log_mean - location) ** 2
        fit = -n * (services.log_mean + mean_square / (2 * spread * spread))
    elif 0 <= location <= services.shortest and services.longest <= location + spread:
        fit = 0.0
    else:
        return -np.inf
    return fit - n * math.log(spread) + log_service_prior(location, spread, data)


@compiled
def log_rate_posterior(rate: float, last_arrival: float, data: Data) -> float:
    """The terms in the rate, as a density of its logarithm: prior + (n + 1) log(rate) - rate v[n-1]."""
    return log_prior(data.priors, RATE, rate) + (len(data.y) + 1) * math.log(rate) - rate * last_arrival


@compiled
def log_service_density(service: float, location: float, spread: float, lognormal: bool) -> float:
    """One service's log f(u), up to a term in the parameters alone."""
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
        faults |= v[i] < v[i - 1]  # no early exit, so that the loop becomes SIMD
    return not faults
