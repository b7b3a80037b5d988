"""Independent proposals of the M/G/1 parameters, from a t distribution fitted to their posterior.

When arrivals are rare, nearly every service is hidden. The n arrival times then pin the service parameters
far more tightly than the data do, so moves that hold or drag them crawl. But the queue is short, so the
filter is cheap, and a proposal that ignores the arrival times can cross the posterior in one step.

The t distribution is over coordinates that have no bounds: the logarithm of the rate, and either the location
and the logarithm of the spread, or for uniform service the log-odds of the minimum within its possible values
and the logarithm of the maximum.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import compiled
from .collapsed import log_joint_prior
from .filter import Filter, forward
from .posterior import LOCATION, RATE, SPREAD, Data
from .weights import Queue

type Coordinates = tuple[float, float, float]

# Degrees of freedom, by parameter. The spread's posterior has outlying peaks; the rate's is nearly normal.
DEGREES = (4.0, 2.0, 10.0)


class Ellipse(NamedTuple):
    """Coordinates that are ``centre + root @ t``, for three independent t variables.

    The rows and columns of a parameter that is not free are 0.
    """

    centre: np.ndarray  # (3,)
    root: np.ndarray  # (3, 3) lower triangular
    inverse_root: np.ndarray  # (3, 3)
    lowest: float  # the possible values of a uniform law's minimum
    highest: float


@compiled
def coordinates_of(queue: Queue, ellipse: Ellipse, data: Data) -> Coordinates:
    """The coordinates of the parameters."""
    if data.lognormal:
        return queue.location, math.log(queue.spread), math.log(queue.rate)
    odds = (
        (queue.location - ellipse.lowest) / (ellipse.highest - queue.location) if data.free[LOCATION] else 1.0
    )
    return math.log(odds), math.log(queue.location + queue.spread), math.log(queue.rate)


@compiled
def _queue_at(point: Coordinates, old: Queue, ellipse: Ellipse, data: Data) -> Queue:
    """The parameters with these coordinates. Those that are not free stay as in ``old``."""
    location = old.location
    spread = old.spread
    if data.free[LOCATION]:
        location = point[LOCATION]
        if not data.lognormal:
            location = ellipse.lowest + (ellipse.highest - ellipse.lowest) / (1 + math.exp(-location))
    if data.free[SPREAD]:
        spread = math.exp(point[SPREAD]) - (0.0 if data.lognormal else location)
    return Queue(location, spread, math.exp(point[RATE]) if data.free[RATE] else old.rate, data.lognormal)


@compiled
def _log_jacobian(queue: Queue, ellipse: Ellipse, data: Data) -> float:
    """The log volume in parameters of a unit volume in coordinates, up to a constant."""
    volume = queue.rate
    if data.lognormal:
        return math.log(volume * queue.spread)
    if data.free[LOCATION]:
        volume *= (queue.location - ellipse.lowest) * (ellipse.highest - queue.location)
    if data.free[SPREAD]:
        volume *= queue.location + queue.spread
    return math.log(volume)


@compiled
def log_density_at(point: Coordinates, old: Queue, ellipse: Ellipse, work: Filter, data: Data) -> float:
    """The log posterior of coordinates, up to a constant."""
    queue = _queue_at(point, old, ellipse, data)
    log_density = log_joint_prior(queue, data) + _log_jacobian(queue, ellipse, data)
    return log_density + forward(work, data.y, queue) if log_density > -np.inf else -np.inf


@compiled
def _log_proposal(queue: Queue, ellipse: Ellipse, data: Data) -> float:
    """The log-density with which ``propose`` gives these parameters, up to a constant."""
    point = coordinates_of(queue, ellipse, data)
    log_density = -_log_jacobian(queue, ellipse, data)
    for row in range(3):
        t = 0.0
        for column in range(row + 1):
            t += ellipse.inverse_root[row, column] * (point[column] - ellipse.centre[column])
        log_density -= (DEGREES[row] + 1) / 2 * math.log1p(t * t / DEGREES[row])
    return log_density


@compiled
def _student(rng: np.random.Generator, degrees: float) -> float:
    """Draw a t variate: a normal over the root of a chi-square by its degrees."""
    return rng.standard_normal() * math.sqrt(degrees / 2 / rng.standard_gamma(degrees / 2))


@compiled
def propose(rng: np.random.Generator, old: Queue, ellipse: Ellipse, data: Data) -> tuple[Queue, float]:
    """Draw parameters from the t distribution, and return them with the log Hastings ratio."""
    first = _student(rng, DEGREES[0])
    second = _student(rng, DEGREES[1])
    third = _student(rng, DEGREES[2])
    root = ellipse.root
    point = (
        ellipse.centre[0] + root[0, 0] * first,
        ellipse.centre[1] + root[1, 0] * first + root[1, 1] * second,
        ellipse.centre[2] + root[2, 0] * first + root[2, 1] * second + root[2, 2] * third,
    )
    new = _queue_at(point, old, ellipse, data)
    return new, _log_proposal(old, ellipse, data) - _log_proposal(new, ellipse, data)
