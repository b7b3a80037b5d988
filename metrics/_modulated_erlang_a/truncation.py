"""How many levels of the modulated Erlang-A queue need solving: two bounds on the tail of its size."""

import numpy as np

from ..._compiling import compiled
from .rates import TRICKLE, Rates
from .solver import solutions_in, solve, systems_of

TAIL = 1e-13

# The first bound is given up this many levels above a multiple of the load. The second costs about as much
# as solving that many.
_LEVELS_WORTH_A_SEARCH = 1000
_LOADS = 4

# The second bound's search. Its levels grow by a factor, and log z is halved down in its own logarithm.
_BASE_GROWTH = 1.5
_LOG_RANGE = 14.0
_HALVINGS = 9
_CELLS_A_SEARCH = 4000  # draws times regimes squared


def truncation(rates: Rates, shares: np.ndarray, servers: int, limit: int) -> np.ndarray:
    """For each draw, a level with at most ``TAIL`` of the probability above it; ``limit`` + 1 if none is.

    ``shares``, of shape (K, draws), is the stationary distribution of the regimes.
    """
    arrival = np.sum(shares * rates.arrival, axis=0)
    load = arrival / np.sum(shares * rates.service, axis=0)
    give_up = np.fmin(_LEVELS_WORTH_A_SEARCH + _LOADS * np.fmin(load, servers), limit).astype(np.int64)
    tops = np.full(len(load), limit + 1)
    _by_busiest_regime(tops, give_up, arrival, rates, servers)
    rest = np.flatnonzero(tops > limit)
    step = max(_CELLS_A_SEARCH // len(shares) ** 2, 1)
    for first in range(0, len(rest), step):
        draws = rest[first : first + step]
        tops[draws] = _by_drift(rates.of(draws), shares[:, draws], servers, limit)
    return tops


@compiled
def _by_busiest_regime(
    tops: np.ndarray, give_up: np.ndarray, mean_arrival: np.ndarray, rates: Rates, servers: int
) -> None:
    """Write the tops that a quick bound finds. It is tight unless the busiest regime is brief.

    Let F_n be the flow up from level n, which is also the flow down to it, and at most the mean arrival
    rate. With d_i(n) the rate of leaving, and r_n the largest lambda_i / d_i(n),

        F_n <= r_n F_(n-1),    P(size >= n) <= F_(n-1) / ((1 - r_n) min_i d_i(n)).
    """
    for draw in range(len(tops)):
        flow = mean_arrival[draw]
        for n in range(1, give_up[draw] + 1):
            ratio = 0.0
            slowest = np.inf
            for i in range(len(rates.jumps)):
                death = (
                    min(n, servers) * rates.service[i, draw] + max(n - servers, 0) * rates.abandon[i, draw]
                )
                ratio = max(ratio, rates.arrival[i, draw] / (death + TRICKLE))
                slowest = min(slowest, death)
            if flow < TAIL * (1 - ratio) * slowest:
                tops[draw] = n
                break
            flow = min(flow * ratio, mean_arrival[draw])


def _by_drift(rates: Rates, shares: np.ndarray, servers: int, limit: int) -> np.ndarray:
    """Return the tops from a bound that holds whenever the queue is stable.

    Above any level n0, the queue is shorter than one whose rates of leaving, d, stay as they are at n0. If
    some h > 0 and z > 1 have (G + diag(lambda (z - 1) + d (1/z - 1))) h < 0, then h z^n is a supermartingale
    for that queue, so P(size >= n0 + m) <= z^-m max(h) / min(h). This searches n0 and z for the best bound.
    """
    size, draws = shares.shape
    powers = _BASE_GROWTH ** np.arange(np.log(limit) / np.log(_BASE_GROWTH))
    bases = np.unique(np.append(np.ceil(powers), min(servers, limit)))
    # One column for each base and draw.
    deaths = np.hstack(list(rates.deaths(bases, servers)))
    arrival = np.tile(rates.arrival, len(bases))
    jumps = np.tile(rates.jumps, len(bases))
    shares = np.tile(shares, len(bases))
    base = np.repeat(bases, draws)

    best = np.full(len(base), limit + 1.0)
    with np.errstate(all="ignore"):
        # The z that work run from 1 to at most the mean rate of leaving over the mean rate of arriving.
        most_log_z = np.log(np.sum(shares * deaths, axis=0) / np.sum(shares * arrival, axis=0))
        shrink = np.full(len(base), _LOG_RANGE / 2)
        for halving in range(2, _HALVINGS + 2):
            log_z = most_log_z * np.exp(-shrink)
            leaks = -np.expm1(-log_z) * deaths - np.expm1(log_z) * arrival
            system = systems_of(jumps, leaks, np.ones((size, 1, 1)))
            solve(system)
            h = solutions_in(system).reshape(size, -1)
            pivots = system[np.arange(size), np.arange(size)]
            works = (log_z > 0) & np.all(pivots > 0, axis=0)
            top = base + 1 + np.log(h.max(axis=0) / h.min(axis=0) / TAIL) / log_z
            best = np.where(works, np.fmin(best, top), best)
            shrink += np.where(works, -1, 1) * _LOG_RANGE / 2**halving
    return best.reshape(len(bases), draws).min(axis=0).astype(np.int64)
