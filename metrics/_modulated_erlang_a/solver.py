"""The steady state of the modulated Erlang-A queue (equation 11), one level (number present) at a time.

Eliminations add only positive numbers (Grassmann, Taksar and Heyman), so nothing cancels. Draws that need a
similar number of levels are solved together, along the last axis of every array.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._compiling import compiled
from .rates import TRICKLE, Rates

_TINY = 1e-300
# A block's arrays should fit in the processor's cache.
_MOST_DRAWS = 512
_MOST_CELLS = 2**18  # levels times regimes squared times draws


class Block(NamedTuple):
    """The steady states of some draws.

    Attributes
    ----------
    draws : (draws,) int
        Which they are.
    rates : Rates
    births, deaths : (levels, K, draws)
        The rates up and down from each level. There are no births from a draw's top level or above.
    joint : (levels, K, draws)
        The probability of each level and regime.
    """

    draws: np.ndarray
    rates: Rates
    births: np.ndarray
    deaths: np.ndarray
    joint: np.ndarray


def systems_of(links: np.ndarray, leaks: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Lay out [links | leaks | right] for ``solve``, with any leading dimensions of ``leaks``."""
    *leading, size, draws = leaks.shape
    systems = np.empty((*leading, size, size + 1 + right.shape[-2], draws))
    systems[..., :size, :] = links
    systems[..., size, :] = leaks
    systems[..., size + 1 :, :] = right
    return systems


def solutions_in(systems: np.ndarray) -> np.ndarray:
    """The columns in which ``solve`` leaves its answer."""
    return systems[..., systems.shape[-3] + 1 :, :]


@compiled
def solve(system: np.ndarray) -> None:
    """Solve M X = right in place, where ``system`` is [links | leaks | right], of shape (K, columns, draws).

    A chain has the rates ``links`` between its states and ``leaks`` out of them, and M is minus its
    generator. So the inverse of M holds the expected time in each state before it leaks. This is Gauss-Jordan
    elimination in which each pivot is the sum of the rest of its row of rates. The pivots are left on the
    diagonal, whose given values are not used.
    """
    size, columns, draws = system.shape
    for k in range(size):
        for draw in range(draws):
            system[k, k, draw] = system[k, size, draw]
        for j in range(k + 1, size):
            for draw in range(draws):
                system[k, k, draw] += system[k, j, draw]
        for j in range(k + 1, columns):
            for draw in range(draws):
                system[k, j, draw] /= system[k, k, draw]
            for i in range(size):
                if i != k:
                    for draw in range(draws):
                        system[i, j, draw] += system[i, k, draw] * system[k, j, draw]


def stationary(links: np.ndarray) -> np.ndarray:
    """The stationary distribution, of shape (K, draws), of chains with these rates between their states."""
    links = links.copy()
    size, _, draws = links.shape
    # 1. Remove the states from the last, sending each one's inflow on to where it would go.
    outflow = np.empty((size, draws))
    for k in range(size - 1, 0, -1):
        outflow[k] = np.maximum(links[k, :k].sum(axis=0), _TINY)
        links[:k, :k] += links[:k, k, None] * (links[k, :k] / outflow[k])
    # 2. Put them back from the first, balancing each one's flows in and out.
    shares = np.ones((size, draws))
    for k in range(1, size):
        inflow = np.sum(shares[:k] * links[:k, k], axis=0)
        shares[:k] *= outflow[k] / (inflow + outflow[k])
        shares[k] = inflow / (inflow + outflow[k])
    return shares


@compiled
def _descend(systems: np.ndarray, births: np.ndarray, deaths: np.ndarray) -> None:
    """From the top down, find T_n, the expected time at level n in each regime before the next step down.

    An excursion above level n returns to it in some regime, so it acts as a link between regimes:

        links_n = G + diag(births_n) T_(n+1) diag(deaths_(n+1)).

    ``systems`` holds [G | deaths_n | I] for each level, and is left with T_n in place of I. Level 0 has no
    step down, so it is left with its links.
    """
    levels, size, draws = births.shape
    for n in range(levels - 1, 0, -1):
        solve(systems[n])
        for i in range(size):
            for j in range(size):
                for draw in range(draws):
                    returns = systems[n, i, size + 1 + j, draw] * deaths[n, j, draw]
                    systems[n - 1, i, j, draw] += births[n - 1, i, draw] * returns


@compiled
def _climb(joint: np.ndarray, growth: np.ndarray, systems: np.ndarray, births: np.ndarray) -> None:
    """From level 0 up, write pi_n = pi_(n-1) diag(births_(n-1)) T_n into ``joint``, which starts at 0.

    So that nothing overflows, each level is left summing to 1, and its sum is added to ``growth``.
    """
    levels, size, draws = births.shape
    for n in range(1, levels):
        for j in range(size):
            for i in range(size):
                for draw in range(draws):
                    flow = joint[n - 1, i, draw] * births[n - 1, i, draw] * systems[n, i, size + 1 + j, draw]
                    joint[n, j, draw] += flow
                    growth[n, draw] += flow
        for j in range(size):
            for draw in range(draws):
                joint[n, j, draw] /= growth[n, draw]


def steady_states(rates: Rates, servers: int, draws: np.ndarray, tops: np.ndarray) -> Iterator[Block]:
    """Solve these ``draws`` on the levels 0 to their ``tops``, in a time linear in the levels."""
    order = np.argsort(tops, kind="stable")
    draws = draws[order]
    tops = tops[order]
    first = 0
    while first < len(draws):
        highest = 2 * tops[first]
        room = np.clip(_MOST_CELLS // ((highest + 1) * len(rates.jumps) ** 2), 1, _MOST_DRAWS)
        end = min(first + room, np.searchsorted(tops, highest, side="right"))
        yield _solve_block(rates, servers, draws[first:end], tops[first:end])
        first = end


def _solve_block(rates: Rates, servers: int, draws: np.ndarray, tops: np.ndarray) -> Block:
    rates = rates.of(draws)
    size = len(rates.jumps)
    levels = np.arange(tops.max() + 1)
    births = rates.arrival * (levels[:, None, None] < tops)
    deaths = rates.deaths(levels, servers)
    systems = systems_of(rates.jumps, deaths, np.eye(size)[:, :, None])
    _descend(systems, births, deaths)

    joint = np.zeros(births.shape)
    joint[0] = stationary(systems[0, :, :size])
    growth = np.full((len(levels), len(draws)), _TINY)
    growth[0] = 1.0
    _climb(joint, growth, systems, births)
    log_mass = np.cumsum(np.log(growth), axis=0)
    # The floor keeps exp from its slow path for numbers that underflow.
    mass = np.exp(np.maximum(log_mass - log_mass.max(axis=0), np.log(TRICKLE)))
    joint *= (mass / mass.sum(axis=0))[:, None]
    return Block(draws, rates, births, deaths, joint)
