"""A Metropolis move on the M/G/1 parameters with the arrival times integrated out. It is not in the paper.

The posterior can have several modes, which differ in which long gaps were services and which hid idle time.
Going from one to another empties or fills the queue, which no move that keeps the arrival times can do.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import compiled
from ..core.random import accept, categorical
from .backward import Path, draw_arrivals, new_path
from .filter import Filter, forward, new_filter
from .posterior import LOCATION, RATE, SPREAD, Data, log_service_prior
from .priors import log_prior
from .weights import Queue

_LONGEST_QUEUE = 400  # no jump goes to or from a longer queue, which keeps its cost linear in n
_FROM_SITES = 0.6  # the share of proposals that come from the sites
_LOG_SD_SCALE = 0.25  # of a lognormal spread about its site's

# The arrival rate is proposed as a multiple of the departure rate: half the time near 1, and otherwise from a
# broad range, which suits a server that is always busy.
_NEAR_ONE_SD = 1.2  # of the logarithm, for one customer
_BROAD_LOW = 0.8
_BROAD_HIGH = 4.0


class Sites(NamedTuple):
    """Places where the posterior may have a mode. Each array has one entry for each.

    For uniform service, a proposal keeps the minimum, and puts the maximum an exponential distance above
    ``location + spread``, which is a gap of the data. For lognormal service it is normal about ``location``,
    and lognormal about ``spread``.
    """

    chance: np.ndarray  # need not sum to 1
    location: np.ndarray
    spread: np.ndarray
    scale: np.ndarray  # the mean of that exponential, or the standard deviation of that normal


class Jump(NamedTuple):
    """Where the jump looks, and the arrays in which it works."""

    sites: Sites
    filter: Filter
    path: Path


def no_sites() -> Sites:
    """Sites for a jump that only looks nearby."""
    return Sites(*np.zeros((4, 0)))


def new_jump(sites: Sites, customers: int) -> Jump:
    """Make room for jumps."""
    work = new_filter(customers, customers + 1, min(customers + 2, _LONGEST_QUEUE), _LONGEST_QUEUE)
    return Jump(sites, work, new_path(work))


@compiled
def _from_sites(rng: np.random.Generator, old: Queue, sites: Sites, data: Data) -> Queue:
    site = categorical(rng, sites.chance, len(sites.chance))
    n = len(data.y)
    multiple = _BROAD_LOW + (_BROAD_HIGH - _BROAD_LOW) * rng.random()
    if rng.random() < 0.5:
        multiple = math.exp(_NEAR_ONE_SD / math.sqrt(n) * rng.standard_normal())
    if data.lognormal:
        location = sites.location[site] + sites.scale[site] * rng.standard_normal()
        spread = sites.spread[site] * math.exp(_LOG_SD_SCALE * rng.standard_normal())
    else:
        location = old.location
        longest = sites.location[site] + sites.spread[site] + sites.scale[site] * rng.standard_exponential()
        spread = longest - location
    return Queue(location, spread, multiple * n / data.x[-1], data.lognormal)


@compiled
def _log_site_density(queue: Queue, sites: Sites, data: Data) -> float:
    """The log-density with which ``_from_sites`` proposes ``queue``, up to a constant."""
    service = 0.0
    for site in range(len(sites.chance)):
        scale = sites.scale[site]
        if data.lognormal:
            distance = ((queue.location - sites.location[site]) / scale) ** 2
            distance += (math.log(queue.spread / sites.spread[site]) / _LOG_SD_SCALE) ** 2
            service += sites.chance[site] * math.exp(-distance / 2) / (scale * queue.spread)
        else:
            above = queue.location + queue.spread - (sites.location[site] + sites.spread[site])
            if above >= 0:
                service += sites.chance[site] * math.exp(-above / scale) / scale
    n = len(data.y)
    multiple = queue.rate * data.x[-1] / n
    sd = _NEAR_ONE_SD / math.sqrt(n)
    near_one = math.exp(-0.5 * (math.log(multiple) / sd) ** 2) / (multiple * sd * math.sqrt(2 * math.pi))
    broad = 1 / (_BROAD_HIGH - _BROAD_LOW) if _BROAD_LOW < multiple < _BROAD_HIGH else 0.0
    return math.log(service * (near_one + broad))


@compiled
def _nearby(rng: np.random.Generator, old: Queue, data: Data) -> tuple[Queue, float]:
    """A random walk of the service parameters, with its log Hastings ratio.

    Only customers who queued tell of the longest service, and they may be few or all, so the step varies.
    """
    n = len(data.y)
    width = 1.5 / math.sqrt(n) if data.lognormal else (n / 2 + 5) ** -rng.random()
    log_factor = width * rng.standard_normal()
    location = old.location
    if data.lognormal:
        location += width * old.spread * math.exp(log_factor / 2) * rng.standard_normal()
    return Queue(location, old.spread * math.exp(log_factor), old.rate, data.lognormal), log_factor


@compiled
def _log_prior(queue: Queue, data: Data) -> float:
    return log_service_prior(queue.location, queue.spread, data) + log_prior(data.priors, RATE, queue.rate)


@compiled
def jump(rng: np.random.Generator, theta: np.ndarray, v: np.ndarray, work: Jump, data: Data) -> bool:
    """Propose new ``theta`` (3,) and, if it is accepted, draw every arrival time in ``v`` (n,) afresh."""
    old = Queue(theta[LOCATION], theta[SPREAD], theta[RATE], data.lognormal)
    if len(work.sites.chance) > 0 and rng.random() < _FROM_SITES:
        new = _from_sites(rng, old, work.sites, data)
        log_ratio = _log_site_density(old, work.sites, data) - _log_site_density(new, work.sites, data)
    else:
        new, log_ratio = _nearby(rng, old, data)
    log_ratio += _log_prior(new, data) - _log_prior(old, data)
    if not log_ratio > -np.inf:
        return False
    current = forward(work.filter, data.y, old)
    if current == -np.inf or not accept(rng, log_ratio + forward(work.filter, data.y, new) - current):
        return False
    draw_arrivals(rng, v, work.path, work.filter, data, new)
    theta[LOCATION] = new.location
    theta[SPREAD] = new.spread
    theta[RATE] = new.rate
    return True
