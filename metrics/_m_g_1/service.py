"""The two service laws of the M/G/1 queue, as its solvers need them."""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import compiled, reordering

FAR = 8.5  # standard deviations, beyond which a normal variable is taken never to lie


class Service(NamedTuple):
    """Uniform(location, location + spread), or lognormal with this mean and standard deviation of its log."""

    location: float
    spread: float
    lognormal: bool


class Excess(NamedTuple):
    """E(S - x)+ and half of E(S - x)+ squared: the first and second integrals of P(S > u) from x up."""

    first: float
    second: float


@compiled
def typical(service: Service) -> float:
    """The median."""
    return math.exp(service.location) if service.lognormal else service.location + service.spread / 2


@compiled
def excess(x: float, service: Service) -> Excess:
    """The moments of a service's excess over ``x``."""
    location, spread, lognormal = service
    if not lognormal:
        high = max(location + spread - x, 0.0)
        low = max(location - x, 0.0)
        beyond = (
            1.0 if low > 0 or spread == 0 else high / spread
        )  # P(S > x). Then S - x is uniform(low, high)
        return Excess(beyond * (high + low) / 2, beyond * (high * high + high * low + low * low) / 6)
    # E(S^k; S > x) = exp(k location + (k spread)^2 / 2) Phi(k spread - z)
    z = (math.log(x) - location) / spread if x > 0 else -np.inf
    beyond = 0.5 * math.erfc(z / math.sqrt(2))
    mean = 0.5 * math.erfc((z - spread) / math.sqrt(2)) * math.exp(location + spread**2 / 2)
    square = 0.5 * math.erfc((z - 2 * spread) / math.sqrt(2)) * math.exp(2 * location + 2 * spread**2)
    return Excess(mean - x * beyond, (square - 2 * x * mean + x * x * beyond) / 2)


@reordering
def add_poisson(out: np.ndarray, mean: float, weight: float) -> None:
    """Add ``weight`` times the Poisson probabilities of 0, 1, ... to ``out``."""
    first = int(min(max(mean - 9 * math.sqrt(mean), 0), len(out)))
    last = int(min(mean + 9 * math.sqrt(mean) + 25, len(out)))
    term = math.exp(first * math.log(mean) - mean - math.lgamma(first + 1)) if first else math.exp(-mean)
    for j in range(first, last):
        out[j] += weight * term
        term *= mean / (j + 1)


@compiled
def to_tail(pmf: np.ndarray) -> int:
    """Replace each P(j) by P(more than j), and return how many of those are not negligible."""
    left = 1.0
    used = 0
    for j in range(len(pmf)):
        left = left - pmf[j] if left - pmf[j] > 1e-15 else 0.0
        pmf[j] = left
        used += left > 0
    return used
