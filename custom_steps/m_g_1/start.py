"""Where an M/G/1 chain starts, and where it looks for other modes.

A long log has a false mode in which the server never rests and every long gap is one long service. Chains
that start with too wide a service law all fall into it, which R-hat cannot see. So starts are chosen by the
exact likelihood, with the arrival times integrated out.
"""

import itertools
from typing import NamedTuple

import numpy as np

from .filter import log_likelihood
from .jump import Sites, no_sites
from .kernel import BLOCK, GIBBS, State, Targets, run
from .pilot import no_ellipse
from .posterior import (
    LOCATION,
    RATE,
    SPREAD,
    Data,
    log_service_posterior,
    log_service_prior,
    summarise_services,
)
from .priors import log_prior
from .schedule import UNIFORM_UPDATES, schedule_of

_SCOUTED = 600  # the customers on whom candidates are scored
_RATE_MULTIPLES = (1, 1.7)  # of the departure rate: a server who rests, and one who never does
_TEMPERATURE = 3.0  # so that chains start apart, in every mode that may matter
_SETTLING_SWEEPS = 50
_RIVAL = np.log(0.005)  # a site this likely, beside the best, may be another mode
_HOPELESS = -14  # and one this unlikely is not worth proposing


class Candidates(NamedTuple):
    """Parameters from which a chain might start."""

    theta: np.ndarray  # (candidates, 3)
    scores: np.ndarray  # (candidates,) their log posteriors, given the first customers


def is_valid(state: State, data: Data) -> bool:
    """Say whether a state has positive density, but for rounding on the way through PyMC's transforms."""
    location = state.theta[LOCATION]
    spread = state.theta[SPREAD]
    if not data.lognormal:
        slack = 1e-12 * spread
        location = max(location - slack, min(location, 0))
        spread += 2 * slack
    if np.any(np.diff(state.v, prepend=0) < 0):
        return False
    return log_service_posterior(location, spread, summarise_services(state.v, data), data) > -np.inf


def _service_grid(data: Data) -> list[tuple[float, float]]:
    """Locations and spreads that cover what the gaps allow."""
    if data.lognormal:
        locations = np.log(np.quantile(data.y, np.linspace(0.05, 0.55, 6)))
        return list(itertools.product(locations, 0.1 * 1.6 ** np.arange(6)))
    # The likelihood steps up wherever the maximum passes a gap, so each gap is a candidate.
    head = data.y[:_SCOUTED]
    maxima = np.unique(head) if len(data.y) <= _SCOUTED else np.quantile(head, np.linspace(0.02, 1, 30))
    if len(data.censored):  # the maximum must be above each unfinished service
        maxima = np.unique(np.maximum(maxima, data.censored.max() * (1 + 1 / len(head))))
    minimum = data.y.min() * (1 - 0.5 / len(head))
    return [(minimum, maximum * (1 + 1e-9) - minimum) for maximum in maxima]


def _within_priors(grid: np.ndarray, theta: np.ndarray, data: Data) -> np.ndarray:
    """Bring the free parameters of ``grid`` (candidates, 3) inside their priors. The rest are ``theta``'s."""
    low = data.priors["low"].copy()
    high = data.priors["high"].copy()
    if not data.lognormal:
        low[LOCATION] = max(low[LOCATION], 0)
        high[LOCATION] = min(high[LOCATION], data.y.min())
    margin = 1e-6 * np.where(np.isfinite(high - low), high - low, 0)
    low += margin
    high -= margin
    inside = np.where(data.free, np.clip(grid, low, high), theta)
    if data.free[SPREAD] and not data.lognormal:  # keep the longest service where it was
        longest = grid[:, LOCATION] + grid[:, SPREAD]
        inside[:, SPREAD] = np.clip(longest - inside[:, LOCATION], low[SPREAD], high[SPREAD])
    return np.unique(inside, axis=0)


def candidates(theta: np.ndarray, data: Data) -> Candidates:
    """Score a grid over the free parameters, with the others as in ``theta`` (3,)."""
    rates = [multiple / data.y.mean() for multiple in _RATE_MULTIPLES]
    grid = np.array([(*service, rate) for service in _service_grid(data) for rate in rates])
    grid = _within_priors(grid, theta, data)
    scores = np.empty(len(grid))
    for i, (location, spread, rate) in enumerate(grid):
        scores[i] = log_service_prior(location, spread, data) + log_prior(data.priors, RATE, rate)
        if scores[i] > -np.inf:
            scores[i] += log_likelihood(data.y[:_SCOUTED], location, spread, rate, data.lognormal)
    return Candidates(grid, scores)


def sites_of(found: Candidates, data: Data) -> tuple[Sites, bool]:
    """Return where the jump should look for modes, and whether there may be more than one."""
    if len(data.y) > _SCOUTED:
        return no_sites(), True
    location = found.theta[:, LOCATION]
    spread = found.theta[:, SPREAD]
    log_mass = found.scores.copy()
    if data.lognormal:
        scale = 0.3 * spread
    else:
        # The density falls away exponentially above each gap, until the next one.
        scale = 2 * spread / len(data.y)
        gaps = np.append(np.sort(data.y), np.inf)
        room = gaps[np.searchsorted(gaps, location + spread, side="right")] - (location + spread)
        log_mass += np.log(-np.expm1(-2 * room / scale))
    log_mass -= log_mass.max()
    rivals = np.unique(np.column_stack([location, spread])[log_mass > _RIVAL], axis=0)
    kept = log_mass > _HOPELESS
    chance = np.exp(log_mass[kept] / 2)  # flattened, since the scores are rough
    return Sites(chance, location[kept], spread[kept], scale[kept]), len(rivals) > 1


def settle(rng: np.random.Generator, found: Candidates, data: Data) -> State:
    """Pick one of the candidates, and let the arrival times settle under it before the parameters move."""
    # Adding Gumbel noise and taking the largest draws in proportion to exp(score / temperature).
    theta = found.theta[np.argmax(found.scores / _TEMPERATURE + rng.gumbel(size=len(found.scores)))]
    shortest = 0 if data.lognormal else theta[LOCATION]
    longest = 2 * np.exp(theta[LOCATION]) if data.lognormal else theta[LOCATION] + theta[SPREAD]
    state = State(
        theta, data.x - (shortest + np.minimum(longest, data.y)) / 2
    )  # everyone finds the server idle
    if not is_valid(state, data):
        raise ValueError(
            f"No start makes the data possible: the service parameters are {theta[[LOCATION, SPREAD]]}, and "
            f"the shortest interdeparture time is {data.y.min():g}. Change the priors or initvals."
        )
    schedule = schedule_of([update for update in UNIFORM_UPDATES if update.move in (GIBBS, BLOCK)])
    settled = run(rng, state, schedule, data, Targets(no_sites(), no_ellipse()), _SETTLING_SWEEPS, draws=1)
    return State(settled.theta[-1], settled.v[-1])
