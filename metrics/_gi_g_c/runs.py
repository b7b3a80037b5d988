"""Single runs of the shared simulator, each tallied in two halves after its warm-up."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincinv, ndtri

from ...data.simulator import Customers, Outcome, empty_station, serve
from . import kernels
from .kernels import BINS, SLICES
from .laws import Mixture
from .traffic import Traffic

# A run's tally of waits. Every column is per arrival, and a tail is the share who wait beyond each edge.
BLOCKED, TOTAL_WAIT = 0, 1
SERVED_TAIL, ABANDONED_TAIL = slice(2, 2 + BINS), slice(2 + BINS, 2 + 2 * BINS)
WAIT_EDGES = (np.arange(BINS) / (BINS - np.arange(BINS))) ** 2  # in the run's unit

_NEARLY_NORMAL = 40  # from this shape on, the cube root of an Erlang variable is as good as normal
# Steps of the generator from one stream to the next: 2^128 times the golden ratio, as in its own ``jumped``.
_RUN_APART = 0x9E3779B97F4A7C15F39CC0605CEDC835
# The cumulative hazard at the edges of the slices of patience. The endless last slice keeps its mean.
_LEVELS = np.append(-np.log1p(-np.arange(SLICES) / SLICES), np.log(SLICES) + 2)


class Run(NamedTuple):
    """One run. Its ``stream`` of random numbers is the same for any number of servers, and any length."""

    draw: int
    stream: int
    warm_up: int
    half: int


@lru_cache(maxsize=2048)
def _erlang_slices(shape: int) -> np.ndarray:
    """Cut an Erlang law of mean 1 into equally likely slices, and return the mean of each.

    Looking one up takes a tenth of the time of a gamma variate. It keeps the mean, and all but a thousandth
    of the variance.
    """
    shares = np.arange(SLICES + 1) / SLICES
    if shape < _NEARLY_NORMAL:
        return SLICES * np.diff(gammainc(shape + 1, gammaincinv(shape, shares)))
    normal = -SLICES * np.diff(np.exp(-(ndtri(shares) ** 2) / 2)) / np.sqrt(2 * np.pi)
    values = (1 - 1 / (9 * shape) + normal / np.sqrt(9 * shape)) ** 3
    return values / values.mean()


class Runner:
    """Simulates the draws of ``traffic``."""

    def __init__(self, traffic: Traffic, servers: int, capacity: int | None, seed: int) -> None:
        self._traffic, self._servers, self._capacity = traffic, servers, capacity
        laws = traffic.laws
        shapes = np.union1d(laws.gaps.shapes, laws.services.shapes)
        self._slices = np.array([_erlang_slices(int(shape)) for shape in shapes])
        self._gaps, self._services = (_packed(mixture, shapes) for mixture in (laws.gaps, laws.services))
        self._bits = np.random.PCG64(seed)
        self._first_state = self._bits.state
        if laws.patience is not None:
            self._at_edges = laws.patience.cumulative(laws.patience.edges)

    def waits(self, run: Run, unit: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each half's tally of waits, (2, columns), and its luck, (2,).

        Luck is the share by which the services drawn were long, less that by which the gaps were. Its
        expectation is 0, and it explains much of the noise in the tally.
        """
        (arrival, service, patience), offered = self._simulate(run)
        laws = self._traffic.laws
        tally, luck = np.empty((2, ABANDONED_TAIL.stop)), np.empty(2)
        for half, first in enumerate((run.warm_up, run.warm_up + run.half)):
            part, counts = slice(first, first + run.half), np.zeros((2, BINS))
            blocked, total = kernels.count_waits(counts, arrival[part], patience[part], offered[part], unit)
            tally[half, BLOCKED] = blocked
            tally[half, TOTAL_WAIT] = total / self._traffic.wait[run.draw]
            tally[half, SERVED_TAIL], tally[half, ABANDONED_TAIL] = _tails(counts)
            work = service[part].sum() / laws.services.mean[run.draw]
            luck[half] = work - (arrival[part.stop - 1] - arrival[first - 1]) / laws.gaps.mean[run.draw]
        return tally / run.half, luck / run.half

    def sizes(self, run: Run, grid: np.ndarray) -> np.ndarray:
        """Return each half's share of time, and of arrivals, with at least each size of ``grid`` present.

        The shape is (2, 2, sizes), without the sizes that the run never reached.
        """
        customers, offered = self._simulate(run)
        exits = np.sort(Outcome(customers, offered).end)
        counts = np.zeros((2, 2, len(exits) + 1))
        largest = max(
            kernels.count_sizes(counts[half], customers.arrival, exits, first, first + run.half)
            for half, first in enumerate((run.warm_up, run.warm_up + run.half))
        )
        tails = _tails(counts[..., : largest + 1])
        return tails[..., grid[grid <= largest]] / tails[..., :1]

    def _simulate(self, run: Run) -> tuple[Customers, np.ndarray]:
        """Return the customers, and when each was offered a server."""
        size = run.warm_up + 2 * run.half
        self._bits.state = self._first_state
        self._bits.advance(run.stream * _RUN_APART)
        words = self._bits.random_raw(size * kernels.WORDS // 2).view(np.uint32).reshape(size, kernels.WORDS)
        arrival, service, patience, offered = np.empty((4, size))
        # Starting from a typical queue, not an empty one, keeps even too short a run from flattering.
        backlog = int(min(self._traffic.queue[run.draw], run.warm_up - 1))
        gaps, services = self._gaps[run.draw], self._services[run.draw]
        kernels.fill_customers(arrival, service, words, gaps, services, self._slices, backlog)
        if self._traffic.laws.patience is None:
            patience[:] = np.inf
        else:
            kernels.fill_patience(patience, words, self._patience_quantiles(run.draw))
        places = self._capacity if self._capacity is not None and self._capacity < size else 0
        customers, station = Customers(arrival, service, patience), empty_station(self._servers, places)
        serve(customers, 0, size, station, self._servers, -np.inf, np.inf, offered)
        return customers, offered

    def _patience_quantiles(self, draw: int) -> np.ndarray:
        """``Hazard.quantile`` at ``_LEVELS``, in a fifth of the time for one draw."""
        patience = self._traffic.laws.patience
        assert patience is not None
        reached = self._at_edges[draw]
        beyond = np.maximum(_LEVELS - reached[-1], 0) / max(patience.rates[draw, -1], 1e-200)
        return np.interp(_LEVELS, reached, patience.edges) + beyond


def _packed(mixture: Mixture, shapes: np.ndarray) -> list[np.ndarray]:
    """Each draw's components in use, as the kernels take them. ``shapes`` labels the rows of the slices."""
    table = np.empty((*mixture.weights.shape, 3))
    table[..., kernels.UP_TO] = np.cumsum(mixture.weights, axis=1)
    table[..., kernels.MEAN] = mixture.means
    table[..., kernels.ROW] = np.searchsorted(shapes, mixture.shapes)
    return [rows[used] for rows, used in zip(table, mixture.weights > 0)]


def _tails(counts: np.ndarray) -> np.ndarray:
    """The sum of each count and those after it."""
    return counts[..., ::-1].cumsum(axis=-1)[..., ::-1]
