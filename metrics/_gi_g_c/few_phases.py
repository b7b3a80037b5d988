r"""The exact solution for any servers and room, when gaps and services have few phases and nobody abandons.

The state is the number present, n, with the gap's phase and how many servers are in each phase. It moves up
a level by the block U_n, within one by L_n, and down by D_n. The probabilities of successive levels obey

    p_(n+1) = p_n R_n,    R_n = -U_n (L_(n+1) + R_(n+1) D_(n+2))^-1.

With endless room, R is one matrix from n = c up. An arrival who finds c + j present waits for j + 1 ends of
service, among servers who stay busy.
"""

import math
from collections import Counter
from functools import cache, cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..base import QueueMetrics
from .laws import Laws
from .phases import after, over, phases_of, times, times_power


class _Servers(NamedTuple):
    """The rates among the states of n busy servers: of ``moves``, and of ``ends`` into the states of n - 1.

    ``starts`` is the chance that one more service takes each state of n - 1 to each state of n.
    """

    moves: np.ndarray
    ends: np.ndarray
    starts: np.ndarray


def cost_of(gap_phases: int, service_phases: int, servers: int, capacity: int | None) -> float:
    """The work to solve one draw, as the sum of the cubes of the sizes of its matrices."""
    busy_states = min(math.comb(servers + service_phases - 1, servers), 10**9)
    level = gap_phases * busy_states
    places = level if capacity is None else min(capacity - servers, 10**9)
    return float(places * busy_states) ** 3 + (servers + places) * float(level) ** 3


class FewPhaseMetrics(QueueMetrics):
    """The metrics of stable draws, which all have the same numbers of phases."""

    def __init__(self, laws: Laws, servers: int, capacity: int | None) -> None:
        super().__init__(xr.DataArray(np.zeros(len(laws))), servers, laws.arrival_rate, laws.load, capacity)
        self._gaps, self._services = phases_of(laws.gaps), phases_of(laws.services)
        self._top = servers if capacity is None else capacity

    @cached_property
    def _busy_servers(self) -> list[_Servers]:
        """For 0 to c busy."""
        service, nobody = self._services, np.zeros((len(self._load), 1, 1))
        found = [_Servers(nobody, nobody, nobody)]
        for busy in range(1, self.servers + 1):
            leaving, joining = _one_server_changes(service.start.shape[1], busy)
            moves = np.einsum("dij,iab,jbc->dac", service.moves, leaving, joining, optimize=True)
            ends, starts = np.tensordot(service.ending, leaving, 1), np.tensordot(service.start, joining, 1)
            found.append(_Servers(moves, ends, starts))
        return found

    @cached_property
    def _handover(self) -> np.ndarray:
        """The rates at which one of c services ends, and the next starts."""
        return self._busy_servers[-1].ends @ self._busy_servers[-1].starts

    def _up(self, n: int) -> np.ndarray:
        arrival = self._gaps.ending[..., None] * self._gaps.start[:, None]
        return _kron(arrival, self._busy_servers[n + 1].starts if n < self.servers else _eye(self._handover))

    def _within(self, n: int) -> np.ndarray:
        moves = self._busy_servers[min(n, self.servers)].moves
        within = _kron(self._gaps.moves, _eye(moves)) + _kron(_eye(self._gaps.moves), moves)
        return within + self._up(n) if n == self.capacity else within

    def _down(self, n: int) -> np.ndarray:
        return _kron(
            _eye(self._gaps.moves), self._busy_servers[n].ends if n <= self.servers else self._handover
        )

    @cached_property
    def _ratio(self) -> np.ndarray:
        """R, for endless room, by cyclic reduction: each turn removes every other level above c."""
        n = self.servers + 1
        up, within, down = self._up(n), self._within(n), self._down(n)
        lowest = within
        for _ in range(64):
            up_again, down_again = np.linalg.solve(-within, up), np.linalg.solve(-within, down)
            returning = up @ down_again
            lowest, within = lowest + returning, within + returning + down @ up_again
            up, down = up @ up_again, down @ down_again
            if np.all(np.abs(returning).max(axis=(1, 2)) < 1e-16 * np.abs(lowest).max(axis=(1, 2))):
                break
        return self._up(n) @ np.linalg.inv(-lowest)

    @cached_property
    def _levels(self) -> list[np.ndarray]:
        """The probabilities of the states of each level, up to c or the capacity."""
        within = self._within(self._top)
        if self.capacity is None:
            within = within + self._ratio @ self._down(self._top + 1)
        ratios = []
        for n in range(self._top, 0, -1):
            within = _with_outflow(within, self._down(n).sum(axis=2))
            ratios.append(self._up(n - 1) @ np.linalg.inv(-within))
            within = self._within(n - 1) + ratios[-1] @ self._down(n)
        # Solve p_0 within = 0, with one equation giving way to the sum of p_0.
        within = _with_outflow(within, 0.0) / self._arrival_rate[:, None, None]
        within[..., 0] = 1
        shapes, log_sizes = [np.linalg.inv(within)[:, 0]], [np.zeros(len(within))]
        for ratio in reversed(ratios):
            level = times(shapes[-1], ratio)
            size = np.maximum(level.sum(axis=1), 1e-300)
            shapes.append(level / size[:, None])
            log_sizes.append(log_sizes[-1] + np.log(size))
        sizes = np.exp(log_sizes - np.max(log_sizes, axis=0))
        total = sizes.sum(axis=0)
        if self.capacity is None:
            total += sizes[-1] * (self._and_above(shapes[-1]).sum(axis=1) - 1)
        return [shape * (size / total)[:, None] for shape, size in zip(shapes, sizes)]

    def _and_above(self, level: np.ndarray) -> np.ndarray:
        return over(level, _eye(self._ratio) - self._ratio)

    def _arriving(self, n: int) -> np.ndarray:
        """From the states of level n to the servers' states that arrivals find, over the arrival rate."""
        share = self._gaps.ending / self._arrival_rate[:, None]
        return _kron(share[..., None], _eye(self._busy_servers[min(n, self.servers)].moves))

    def _size_pmf(self, n: np.ndarray, at_arrival: bool) -> np.ndarray:
        def total(states: np.ndarray, level: int) -> np.ndarray:
            return (states @ self._arriving(level) if at_arrival else states).sum(axis=2)

        pmf = np.hstack([total(states[:, None], level) for level, states in enumerate(self._levels)])
        above = 0.0
        if self.capacity is None:
            starts = np.repeat(self._levels[-1][:, None], len(n), axis=1)
            above = total(times_power(starts, self._ratio, np.maximum(n - self._top, 0)[None]), self._top)
        return np.maximum(np.where(n <= self._top, pmf[:, np.minimum(n, self._top)], above), 0)

    @cached_property
    def _wait_law(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return x, G and y, such that the share of those admitted who wait beyond t is x exp(G t) y."""
        moves, arriving = self._busy_servers[-1].moves, self._arriving(self.servers)
        draws, busy_states = moves.shape[:2]
        if self.capacity is None:
            # With P_j(t) the chance of j ends by t, Y = sum_j R^j arriving P_j obeys
            # Y' = Y moves + R Y handover. G is that equation for Y read row by row.
            generator = _kron(_eye(self._ratio), moves) + _kron(self._ratio.mT, self._handover)
            weights = np.repeat(self._and_above(self._levels[-1]), busy_states, axis=1)
            return arriving.reshape(draws, -1), generator, weights
        # The arrival moves forward one place at each end. Without a waiting room, one place is never reached.
        ahead = [times(level, arriving) for level in self._levels[self.servers : -1]] or [0 * moves[:, 0]]
        generator = _kron(np.eye(len(ahead))[None], moves) + _kron(
            np.eye(len(ahead), k=-1)[None], self._handover
        )
        start = np.hstack(ahead) / (1 - self._prob_blocked())[:, None]
        return start, generator, np.ones_like(start)

    def _wait_cdf(self, t: np.ndarray) -> np.ndarray:
        start, generator, weights = self._wait_law
        return 1 - np.einsum("dti,di->dt", after(start, generator, t), weights)

    def _prob_wait(self) -> np.ndarray:
        start, _, weights = self._wait_law
        return (start * weights).sum(axis=1)

    def _mean_wait(self) -> np.ndarray:
        start, generator, weights = self._wait_law
        return (over(start, -generator) * weights).sum(axis=1)


@cache
def _one_server_changes(phases: int, busy: int) -> tuple[np.ndarray, np.ndarray]:
    """For each phase, the ways from a state of ``busy`` servers to one with a server fewer in it, and back.

    The shapes are (phases, states, fewer states) and (phases, fewer states, states).
    """
    fewer = {state: i for i, state in enumerate(combinations_with_replacement(range(phases), busy - 1))}
    states = list(combinations_with_replacement(range(phases), busy))
    leaving = np.zeros((phases, len(states), len(fewer)))
    for row, state in enumerate(states):
        for phase, count in Counter(state).items():
            at = state.index(phase)
            leaving[phase, row, fewer[state[:at] + state[at + 1 :]]] = count
    return leaving, 1.0 * (leaving.mT > 0)


def _with_outflow(within: np.ndarray, outflow: np.ndarray | float) -> np.ndarray:
    """Reset the diagonal so that each row sums to minus its ``outflow``, which avoids all cancellation."""
    others = within * (1 - _eye(within))
    return others - (others.sum(axis=2) + outflow)[..., None] * _eye(within)


def _eye(like: np.ndarray) -> np.ndarray:
    return np.eye(like.shape[-1])[None]


def _kron(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The Kronecker product, draw by draw."""
    product = one[:, :, None, :, None] * other[:, None, :, None, :]
    return product.reshape(len(product), one.shape[1] * other.shape[1], -1)
