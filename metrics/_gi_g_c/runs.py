"""Runs of the shared simulator, each tallied in two halves after its warm-up."""

from functools import lru_cache

import numpy as np
from scipy.special import gammainc, gammaincinv, ndtri

from ...data.simulator import Outcome, Station, empty_station
from . import kernels
from .kernels import ABANDONED_TAIL, SLICES, TOTAL_WAIT, Components, Queues, Runs
from .laws import Mixture
from .traffic import Traffic

_NEARLY_NORMAL = 40  # from this shape on, the cube root of an Erlang variable is as good as normal


@lru_cache(maxsize=2048)
def _erlang_slices(shape: int) -> np.ndarray:
    """Cut an Erlang law of mean 1 into equally likely slices, and return the mean of each.

    Looking one up is far quicker than drawing a gamma variate. It keeps the mean, and all but a thousandth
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

    def __init__(self, traffic: Traffic, servers: int, capacity: int | None) -> None:
        self._typical_wait, self._servers, self._capacity = traffic.wait, servers, capacity
        gaps, services, patience = traffic.laws.gaps, traffic.laws.services, traffic.laws.patience
        shapes = np.union1d(gaps.shapes, services.shapes)
        no_pieces = np.zeros((len(traffic.laws), 0))
        self._queues = Queues(
            gaps=_components(gaps, shapes),
            services=_components(services, shapes),
            slices=np.array([_erlang_slices(int(shape)) for shape in shapes]),
            edges=np.zeros(0) if patience is None else patience.edges,
            hazard=no_pieces if patience is None else np.ascontiguousarray(patience.rates),
            reached=no_pieces
            if patience is None
            else np.ascontiguousarray(patience.cumulative(patience.edges)),
            mean_gap=gaps.mean,
            mean_service=services.mean,
            backlog=traffic.queue.astype(np.int64),
        )

    def waits(self, runs: Runs, unit: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each half's tally of waits in this ``unit``, (runs, 2, columns), and its luck, (runs, 2).

        Luck is the share by which the services drawn were long, less that by which the gaps were. Its
        expectation is 0, and it explains much of the noise in the tally. The total wait is in units of the
        draw's own typical wait, which takes most of the draws' differences out of it.
        """
        tallies, luck = np.zeros((len(runs.draw), 2, ABANDONED_TAIL.stop)), np.zeros((len(runs.draw), 2))
        kernels.tally_waits(tallies, luck, self._queues, runs, *self._room_for(runs), unit)
        tallies[..., TOTAL_WAIT] /= self._typical_wait[runs.draw, None]
        tallies /= runs.half[:, None, None]
        return tallies, luck / runs.half[:, None]

    def sizes(self, runs: Runs, grid: np.ndarray) -> np.ndarray:
        """Return each half's share of time, and of arrivals, with at least each size of ``grid`` present.

        The shape is (runs, 2, 2, sizes), without the sizes that no run reached.
        """
        room = self._room_for(runs)
        shares, widest = np.zeros((len(runs.draw), 2, 2, len(grid))), 0
        for run, warm_up in enumerate(runs.warm_up.tolist()):
            outcome = Outcome(*kernels.simulate(self._queues, runs, run, *room))
            counts = np.zeros((2, 2, len(outcome.offered) + 1))
            largest = kernels.count_sizes(counts, outcome.customers.arrival, np.sort(outcome.end), warm_up)
            at_least = counts[..., largest::-1].cumsum(axis=-1)[..., ::-1]
            reached = grid[grid <= largest]
            shares[run, ..., : len(reached)] = at_least[..., reached] / at_least[..., :1]
            widest = max(widest, len(reached))
        return shares[..., :widest]

    def _room_for(self, runs: Runs) -> tuple[Station, np.ndarray]:
        """An empty station, and space for the customers of the longest run."""
        longest = int(np.max(runs.warm_up + 2 * runs.half))
        places = self._capacity if self._capacity is not None and self._capacity < longest else 0
        return empty_station(self._servers, places), np.empty((4, longest))


def _components(mixture: Mixture, shapes: np.ndarray) -> Components:
    """Put the components in use first. ``shapes`` labels the rows of the slices."""
    order = np.argsort(mixture.weights == 0, axis=1, kind="stable")
    weights, means, own_shapes = (
        np.take_along_axis(values, order, axis=1)
        for values in (mixture.weights, mixture.means, mixture.shapes)
    )
    rows = np.searchsorted(shapes, own_shapes).astype(np.uint64)
    return Components(np.count_nonzero(weights, axis=1), np.cumsum(weights, axis=1), means, rows)
