"""Where an M/G/1 chain starts, and where it looks for other modes.

A long log has a false mode in which the server never rests and every long gap is one long service. Chains
that start with too wide a service law all fall into it, which R-hat cannot see. So starts are chosen by the
exact likelihood, with the arrival times integrated out.
"""

import itertools

import numpy as np

from . import kernel as moves
from .filter import log_likelihood
from .posterior import LOCATION, RATE, SPREAD, Data, log_service_posterior, service_summary
from .priors import log_prior

_SCOUTED = 600  # customers
_TEMPERATURE = 3.0  # so that chains start apart, in every mode that may matter
_SETTLING = 50  # sweeps


def is_valid(theta: np.ndarray, v: np.ndarray, data: Data) -> bool:
    """Say whether a state has positive density, but for rounding on the way through PyMC's transforms."""
    slack = 0 if data.lognormal else 1e-12 * theta[SPREAD]
    location, spread = max(theta[LOCATION] - slack, min(theta[LOCATION], 0)), theta[SPREAD] + 2 * slack
    return bool(
        np.all(np.diff(v, prepend=0) >= 0)
        and log_service_posterior(location, spread, service_summary(v, data), data) > -np.inf
    )


def candidates(theta: np.ndarray, data: Data) -> tuple[np.ndarray, np.ndarray]:
    """Return a grid of parameters within the priors, and their log posteriors on the first customers."""
    y, head = data.y, data.y[:_SCOUTED]
    if data.lognormal:
        services = list(
            itertools.product(np.log(np.quantile(y, np.linspace(0.05, 0.55, 6))), 0.1 * 1.6 ** np.arange(6))
        )
    else:
        ends = np.unique(head) if len(y) <= _SCOUTED else np.quantile(head, np.linspace(0.02, 1, 30))
        shortest = y.min() * (1 - 0.5 / len(head))
        services = [(shortest, end * (1 + 1e-9) - shortest) for end in ends]
    grid = np.array([(*service, load / y.mean()) for service in services for load in (1, 1.7)])
    low, high = data.priors[:, 3].copy(), data.priors[:, 4].copy()
    if not data.lognormal:
        low[LOCATION], high[LOCATION] = max(low[LOCATION], 0), min(high[LOCATION], y.min())
    margin = 1e-6 * np.where(np.isfinite(high - low), high - low, 0)
    inside = np.where(data.free, np.clip(grid, low + margin, high - margin), theta)
    if data.free[SPREAD] and not data.lognormal:  # keep the longest service where it was
        inside[:, SPREAD] = np.clip(
            grid[:, :RATE].sum(axis=1) - inside[:, LOCATION],
            low[SPREAD] + margin[SPREAD],
            high[SPREAD] - margin[SPREAD],
        )
    grid = np.unique(inside, axis=0)
    scores = np.array([sum(log_prior(data.priors, i, point[i]) for i in range(3)) for point in grid])
    for i in np.flatnonzero(scores > -np.inf):
        scores[i] += log_likelihood(head, grid[i, LOCATION], grid[i, SPREAD], grid[i, RATE], data.lognormal)
    return grid, scores


def sites_of(data: Data, grid: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return where the jump move should look for modes, and whether there may be more than one."""
    if len(data.y) > _SCOUTED:
        return np.zeros((0, 4)), True
    location, spread, _ = grid.T
    sites = np.column_stack([scores, location, spread, 0.3 * spread])
    if not data.lognormal:
        # The density falls away exponentially above each gap, until the next one.
        sites[:, 2:] = np.column_stack([location + spread, 2 * spread / len(data.y)])
        gaps = np.append(np.sort(data.y), np.inf)
        room = gaps[np.searchsorted(gaps, sites[:, 2], side="right")] - sites[:, 2]
        sites[:, 0] += np.log(-np.expm1(-2 * room / sites[:, 3]))
    sites[:, 0] -= sites[:, 0].max()
    several = len(np.unique(sites[sites[:, 0] > np.log(0.005), 1:3], axis=0)) > 1
    sites = sites[sites[:, 0] > -14]
    sites[:, 0] = np.exp(sites[:, 0] / 2)
    return sites, several


def settle(rng: np.random.Generator, grid: np.ndarray, scores: np.ndarray, data: Data) -> moves.State:
    """Pick one of the candidates, and let the arrival times settle under it before the parameters move."""
    theta, y = grid[np.argmax(scores / _TEMPERATURE + rng.gumbel(size=len(scores)))], data.y
    shortest, longest = (
        (0, 2 * np.exp(theta[LOCATION])) if data.lognormal else (theta[LOCATION], theta[:RATE].sum())
    )
    v = data.x - (shortest + np.minimum(longest, y)) / 2  # everyone finds the server idle
    if not is_valid(theta, v, data):
        raise ValueError(
            f"No start makes the data possible: the service parameters are {theta[:2]}, and the shortest "
            f"interdeparture time is {y.min():g}. Change the priors or initvals."
        )
    on = np.isin(range(moves.PROPOSALS), [moves.GIBBS, moves.BLOCK]).astype(float)
    return moves.kernel(rng, moves.State(theta, v), data, np.ones(moves.PROPOSALS), on, _SETTLING, 1)[0]
