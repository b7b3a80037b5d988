"""Which draws can be solved exactly at little cost, and by what."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._gi_m_c import gi_m_c
from ..base import QueueMetrics
from .few_phases import FewPhaseMetrics, cost_of
from .laws import Laws
from .single_server import SingleServerMetrics

# Costs are sums of the cubes of the sizes of matrices. This much takes about as long as simulating does.
_BUDGET = 5e7
_ITERATIONS = 12  # by which the one-server solution is dearer than one that needs no iteration

type Part = tuple[np.ndarray, QueueMetrics]


def exact_parts(laws: Laws, stable: np.ndarray, servers: int, capacity: int | None) -> list[Part]:
    """Return groups of draws, each with the metrics that solve it."""
    parts: list[Part] = []
    if laws.patience is not None:
        return parts
    as_exponential = laws.services.phases == 1
    if capacity == servers:  # Erlang's loss formula holds for any law of service
        as_exponential |= laws.gaps.phases == 1
    if len(rows := np.flatnonzero(stable & as_exponential)):
        gaps = laws.gaps.select(rows)
        mixture = {"weights": gaps.weights, "means": gaps.means, "shapes": gaps.shapes}
        rate = 1 / laws.services.mean[rows]
        parts.append((rows, gi_m_c(**mixture, service_rate=rate, servers=servers, capacity=capacity)))

    left = np.flatnonzero(stable & ~as_exponential)
    solver: Callable[[Laws], QueueMetrics]
    if servers == 1 and capacity is None:
        solver = SingleServerMetrics
        kinds, kind_of = np.unique(laws.services.phases[left], return_inverse=True)
        costs = _ITERATIONS * kinds.astype(float) ** 3
    else:
        solver = partial(FewPhaseMetrics, servers=servers, capacity=capacity)
        pairs = np.column_stack([laws.gaps.phases, laws.services.phases])[left]
        kinds, kind_of = np.unique(pairs, axis=0, return_inverse=True)
        costs = np.array([cost_of(gap, service, servers, capacity) for gap, service in kinds.tolist()])
    spent = 0.0
    for kind in np.argsort(costs, kind="stable"):
        rows = left[kind_of == kind]
        spent += len(rows) * costs[kind]
        if spent > _BUDGET:
            break
        parts.append((rows, solver(laws.select(rows))))
    return parts
