"""A censored duration with a piecewise-constant hazard, as a PyMC random variable.

The hazard is h_j from edge j up to edge j + 1. The first edge is 0, and the last piece has no end. What is
seen of a duration T is y = min(T, limit). With e_j(y) the part of [0, y] that lies in piece j,

    log p(y) = [y < limit] log h_(piece of y) - sum_j h_j e_j(y).
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor.random.op import RandomVariable

from ..._upstream import printed_as, register_logp
from ..core.graph import evaluate
from ..core.ops import core


def piece_of(durations: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The piece in which each duration ends."""
    return np.searchsorted(edges, durations, side="right") - 1


def exposures(durations: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The time that each duration spends in each piece, with shape (durations, pieces)."""
    return np.clip(durations[:, None] - edges, 0, np.diff(edges, append=np.inf))


@printed_as("CensoredHazard")
class CensoredHazardRV(RandomVariable):
    """The lesser of a limit and a duration, whose hazard is constant between edges."""

    name = "queuezoo_censored_hazard"
    signature = "(p),(p),()->()"
    dtype = "float64"

    def rng_fn(self, rng: np.random.Generator, *args: Any, **_: Any) -> Any:
        hazard, edges = core(args[0], 1), core(args[1], 1)
        limits, size = args[2:]
        shape = np.shape(limits) if size is None else tuple(size)
        # Each piece starts an exponential clock at its edge. The first to ring within its own piece wins.
        with np.errstate(divide="ignore", over="ignore"):
            rings = edges + rng.standard_exponential((*shape, len(edges))) / hazard
        rings[rings >= np.append(edges[1:], np.inf)] = np.inf
        return np.minimum(rings.min(axis=-1), limits)


@register_logp(CensoredHazardRV)
def _censored_logp(op: Any, values: Any, rng: Any, size: Any, *parameters: Any, **_: Any) -> Any:
    seen, limits = values[0], parameters[2]
    hazard, edges = core(parameters[0], 1), evaluate(parameters[1]).ravel()
    edges_passed: Any = pt.sum(seen[..., None] >= edges, axis=-1)
    piece: Any = pt.maximum(edges_passed - 1, 0)
    at_edges: Any = pt.concatenate([[0.0], pt.cumsum(hazard[:-1] * np.diff(edges))])
    cumulative = at_edges[piece] + hazard[piece] * (seen - pt.as_tensor(edges)[piece])
    log_density = pt.switch(seen < limits, pt.log(hazard[piece]), 0.0) - cumulative
    return pt.switch((seen >= 0) & (seen <= limits), log_density, -np.inf)
