"""Proposals that carry the M/G/1 parameters between modes, for ``collapsed``. They are not in the paper.

The posterior can have several modes, which differ in which long gaps were services and which hid idle time.
Going from one to another empties or fills the queue, which no move that keeps the arrival times can do.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import compiled
from ..core.random import categorical
from .posterior import LOCATION, RATE, SPREAD, Data
from .weights import Queue

_FROM_SITES = 0.6  # the share of proposals that come from the sites
_LOG_SD_SCALE = 0.25  # of a lognormal spread about its site's

# The arrival rate is proposed as a multiple of the departure rate: half the time near 1, and otherwise from a
# broad range, which suits a server that is always busy.
_NEAR_ONE_SD = 1.2  # of the logarithm, for one customer
_BROAD_LOW = 0.8
_BROAD_HIGH = 4.0


class Sites(NamedTuple):
    """Places where the posterior may have a mode. Each array has one entry for each.

    For uniform service, a proposal keeps the minimum if it can, and puts the maximum an exponential distance
    above ``location + spread``, which is a gap of the data. For lognormal service it is normal about
    ``location``, and lognormal about ``spread``.
    """

    chance: np.ndarray  # need not sum to 1
    location: np.ndarray
    spread: np.ndarray
    scale: np.ndarray  # the mean of that exponential, or the standard deviation of that normal


def no_sites() -> Sites:
    """Sites for a jump that only looks nearby."""
    return Sites(*np.zeros((4, 0)))


@compiled
def _from_sites(rng: np.random.Generator, old: Queue, sites: Sites, data: Data) -> Queue:
    """Propose the free parameters from one of the sites."""
    site = categorical(rng, sites.chance, len(sites.chance))
    location, spread, rate, _ = old
    if data.lognormal and data.free[LOCATION]:
        location = sites.location[site] + sites.scale[site] * rng.standard_normal()
    if data.lognormal and data.free[SPREAD]:
        spread = sites.spread[site] * math.exp(_LOG_SD_SCALE * rng.standard_normal())
    if not data.lognormal:
        longest = sites.location[site] + sites.spread[site] + sites.scale[site] * rng.standard_exponential()
        if data.free[SPREAD]:
            spread = longest - location
        else:
            location = longest - spread
    if data.free[RATE]:
        n = len(data.y)
        multiple = _BROAD_LOW + (_BROAD_HIGH - _BROAD_LOW) * rng.random()
        if rng.random() < 0.5:
            multiple = math.exp(_NEAR_ONE_SD / math.sqrt(n) * rng.standard_normal())
        rate = multiple * n / data.x[-1]
    return Queue(location, spread, rate, data.lognormal)


@compiled
def _log_site_density(queue: Queue, sites: Sites, data: Data) -> float:
    """The log-density with which ``_from_sites`` proposes ``queue``, up to a constant."""
    density = 0.0
    for site in range(len(sites.chance)):
        scale = sites.scale[site]
        part = sites.chance[site]
        if data.lognormal and data.free[LOCATION]:
            part *= math.exp(-0.5 * ((queue.location - sites.location[site]) / scale) ** 2) / scale
        if data.lognormal and data.free[SPREAD]:
            part *= (
                math.exp(-0.5 * (math.log(queue.spread / sites.spread[site]) / _LOG_SD_SCALE) ** 2)
                / queue.spread
            )
        if not data.lognormal:
            above = queue.location + queue.spread - (sites.location[site] + sites.spread[site])
            part *= math.exp(-above / scale) / scale if above >= 0 else 0.0
        density += part
    if data.free[RATE]:
        n = len(data.y)
        multiple = queue.rate * data.x[-1] / n
        sd = _NEAR_ONE_SD / math.sqrt(n)
        near_one = math.exp(-0.5 * (math.log(multiple) / sd) ** 2) / (multiple * sd * math.sqrt(2 * math.pi))
        broad = 1 / (_BROAD_HIGH - _BROAD_LOW) if _BROAD_LOW < multiple < _BROAD_HIGH else 0.0
        density *= near_one + broad
    return math.log(density)


@compiled
def _nearby(rng: np.random.Generator, old: Queue, data: Data) -> tuple[Queue, float]:
    """A random walk of the free service parameters, with its log Hastings ratio.

    Only customers who queued tell of the longest service, and they may be few or all, so the step varies.
    """
    n = len(data.y)
    width = 1.5 / math.sqrt(n) if data.lognormal else (n / 2 + 5) ** -rng.random()
    log_factor = width * rng.standard_normal() if data.free[SPREAD] else 0.0
    location = old.location
    if data.free[LOCATION] and (data.lognormal or not data.free[SPREAD]):
        location += width * old.spread * math.exp(log_factor / 2) * rng.standard_normal()
    return Queue(location, old.spread * math.exp(log_factor), old.rate, data.lognormal), log_factor


@compiled
def jump(rng: np.random.Generator, old: Queue, sites: Sites, data: Data) -> tuple[Queue, float]:
    """Propose parameters from the sites or from nearby, and return them with the log Hastings ratio."""
    if len(sites.chance) > 0 and rng.random() < _FROM_SITES:
        new = _from_sites(rng, old, sites, data)
        return new, _log_site_density(old, sites, data) - _log_site_density(new, sites, data)
    return _nearby(rng, old, data)
