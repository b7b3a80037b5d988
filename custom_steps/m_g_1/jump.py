"""A Metropolis move on the M/G/1 parameters with the arrival times integrated out. It is not in the paper.

The posterior can have several modes, which differ in which long gaps were services and which hid idle time.
Going from one to another empties or fills the queue, which no move that keeps the arrival times can do.

Half the proposals come from ``sites``, whose rows are a probability, two centres and a scale. For uniform
service the second centre is a gap, and the longest service is proposed just above it.
"""

import math

import numpy as np

from ..._compiling import allocating, compiled
from ..core.random import accept, categorical
from .filter import Theta, draw_arrivals, forward, scratch
from .posterior import Data
from .priors import log_prior

_LONGEST_QUEUE = 400  # no jump goes to or from beyond this, which keeps its cost linear in n
_LOG_SD_SCALE = 0.25
_BROAD = 0.8, 4.0  # the range of the broad proposal for the arrival rate, over the departure rate


@compiled
def _from_sites(rng: np.random.Generator, theta: Theta, sites: np.ndarray, data: Data) -> Theta:
    _, first, second, scale = sites[categorical(rng, sites[:, 0], len(sites))]
    n, load = len(data.y), rng.uniform(*_BROAD)
    if rng.random() < 0.5:
        load = math.exp(1.2 / math.sqrt(n) * rng.standard_normal())
    if data.lognormal:
        return (
            first + scale * rng.standard_normal(),
            second * math.exp(_LOG_SD_SCALE * rng.standard_normal()),
            load * n / data.x[-1],
        )
    return theta[0], second + scale * rng.standard_exponential() - theta[0], load * n / data.x[-1]


@compiled
def _log_site_density(theta: Theta, sites: np.ndarray, data: Data) -> float:
    total, n = 0.0, len(data.y)
    for site in range(len(sites)):
        chance, first, second, scale = sites[site]
        if data.lognormal:
            distance = ((theta[0] - first) / scale) ** 2 + (math.log(theta[1] / second) / _LOG_SD_SCALE) ** 2
            total += chance * math.exp(-distance / 2) / (scale * theta[1])
        elif theta[0] + theta[1] >= second:
            total += chance * math.exp((second - theta[0] - theta[1]) / scale) / scale
    load, sd = theta[2] * data.x[-1] / n, 1.2 / math.sqrt(n)
    narrow = math.exp(-0.5 * (math.log(load) / sd) ** 2) / (load * sd * math.sqrt(2 * math.pi))
    return math.log(total * (narrow + (_BROAD[0] < load < _BROAD[1]) / (_BROAD[1] - _BROAD[0])))


@compiled
def _nearby(rng: np.random.Generator, theta: Theta, data: Data) -> tuple[Theta, float]:
    """A random walk, with its log Hastings ratio.

    Only customers who queued tell of the longest service, and they may be few or all, so the step varies.
    """
    n = len(data.y)
    width = 1.5 / math.sqrt(n) if data.lognormal else (n / 2 + 5) ** -rng.random()
    log_factor = width * rng.standard_normal()
    shift = width * theta[1] * math.exp(log_factor / 2) * rng.standard_normal() if data.lognormal else 0.0
    return (theta[0] + shift, theta[1] * math.exp(log_factor), theta[2]), log_factor


@allocating
def jump(rng: np.random.Generator, theta: np.ndarray, v: np.ndarray, sites: np.ndarray, data: Data) -> bool:
    """Propose new parameters and, if they are accepted, draw every arrival time afresh."""
    old = theta[0], theta[1], theta[2]
    if len(sites) and rng.random() < 0.6:
        new = _from_sites(rng, old, sites, data)
        ratio = _log_site_density(old, sites, data) - _log_site_density(new, sites, data)
    else:
        new, ratio = _nearby(rng, old, data)
    for i in range(3):
        ratio += log_prior(data.priors, i, new[i]) - log_prior(data.priors, i, old[i])
    if not (ratio > -np.inf and new[1] > 0):
        return False
    n, work = len(v), scratch(data.y, max(old[2], new[2]))
    limit = min(n + 2, _LONGEST_QUEUE)
    if work.shape[1] > _LONGEST_QUEUE:
        return False
    table, tops = np.empty((n + 1, limit + work.shape[1])), np.empty(n + 1, np.int64)
    current = forward(table[:2], tops, work, data.y, old, data.lognormal, limit)
    if current == -np.inf or not accept(
        rng, ratio + forward(table, tops, work, data.y, new, data.lognormal, limit) - current
    ):
        return False
    draw_arrivals(rng, v, table, tops, work, data.y, data.x, new, data.lognormal)
    theta[0], theta[1], theta[2] = new
    return True
