"""What the kernel works on, and the Gaussian guide behind all its moves.

Each cell of a grid of slots by days has a log rate eta, which is the sum of some Gaussian effects and the
cell's own noise. Its log-likelihood is y eta - E exp(eta). The guide replaces that by b eta - w eta^2 / 2,
which makes the whole model Gaussian given its scales. Every move is reversible for that Gaussian model, and
is then accepted or refused by the change in what the guide leaves out, the ``excess``. So the chain is exact
with any guide, and a good one only makes it quick.

Shapes: S slots, D days, H scales, and M moves, which are the noise's and then one for each block.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import compiled


class State(NamedTuple):
    """The chain's position. Moves change it in place."""

    scales: np.ndarray  # (H,) sds, correlation times and powers. The last is always 1
    effects: np.ndarray  # every term's values, end to end
    noise: np.ndarray  # (S, D)
    log_rate: np.ndarray  # (S, D) eta
    excess: np.ndarray  # (S, D) the log-likelihood less the guide's


class Cells(NamedTuple):
    """The data, and the prior of the noise. A cell that was not seen has no count and no exposure."""

    count: np.ndarray  # (S, D) y
    exposure: np.ndarray  # (S, D) E
    gap: np.ndarray  # (S,) the time since the slot before; infinite for the first
    quietness: np.ndarray  # (S,) the noise's sd is in proportion to a power of this
    noise_scales: np.ndarray  # (3,) where the noise's sd, correlation time and power are among the scales
    free: np.ndarray  # those of them to sample

    def expected(self, log_rate: np.ndarray) -> np.ndarray:
        """E exp(eta). The eta of a cell that was not seen may be too large to take the exponential of."""
        return self.exposure * np.exp(np.where(self.exposure > 0, log_rate, 0))


class Block(NamedTuple):
    """Effects that are drawn together, because they reach the cells through the same nodes.

    A node is a set of cells, such as a day. The block's n variables are the effects, and a shift of the
    noise in each node. Row i of its precision is stored from column ``first[i]`` to the diagonal, with
    entry (i, j) at ``origin[i] + j``.
    """

    node: np.ndarray  # (S, D) each cell's node
    weight: np.ndarray  # (S, D) how much of its node's value each cell takes
    column: np.ndarray  # (nodes, k) the variables in each node's value, its shift first
    loading: np.ndarray  # (nodes, k) and their multipliers
    place: np.ndarray  # (n,) where each variable is among the effects; -1 for a shift
    previous: np.ndarray  # (n,) the variable before it in its Markov chain; -1 for none
    gap: np.ndarray  # (n,) the time since that one
    spread: np.ndarray  # (n,) its sd, over the scale that sets it
    sd: np.ndarray  # (n,) where that scale is among the scales
    time: np.ndarray  # (n,) and where its correlation time is
    first: np.ndarray  # (n,)
    origin: np.ndarray  # (n,)
    free: np.ndarray  # the scales that this block samples
    tries: int  # how many proposals of those a move makes, each at the cost of a factorisation


class Guide(NamedTuple):
    """All that warm-up tunes."""

    slope: np.ndarray  # (S, D) b
    curvature: np.ndarray  # (S, D) w
    centre: np.ndarray  # (H,) of the log scales
    root: (
        np.ndarray
    )  # (M, H, H) for each move's k scales, the k by k Cholesky factor of their logs' covariance
    stride: np.ndarray  # (M,) from 0, for a move that stays put, to 1, for one that starts afresh


@compiled
def excess_at(cells: Cells, guide: Guide, slot: int, day: int, log_rate: float) -> float:
    """What the guide leaves out of one cell's log-likelihood."""
    exposure = cells.exposure[slot, day]
    if exposure == 0:
        return 0.0
    slope = cells.count[slot, day] - guide.slope[slot, day]
    return (slope + 0.5 * guide.curvature[slot, day] * log_rate) * log_rate - exposure * math.exp(log_rate)


@compiled
def link(sd: float, previous_sd: float, gap: float, time: float) -> tuple[float, float]:
    """Return (a, p) such that x ~ Normal(a x_previous, 1 / p) in an Ornstein-Uhlenbeck process."""
    lost = -math.expm1(-gap / time)  # one less the correlation
    return (1 - lost) * sd / previous_sd, 1 / (sd * sd * lost * (2 - lost))


@compiled
def noise_links(cells: Cells, scales: np.ndarray, links: np.ndarray) -> None:
    """Fill ``links``, of shape (S, 2), with the ``link`` of each slot's noise to that of the slot before."""
    sd = scales[cells.noise_scales[0]]
    time = float(scales[cells.noise_scales[1]])
    power = scales[cells.noise_scales[2]]
    previous_sd = 1.0
    for slot in range(len(links)):
        slot_sd = sd * cells.quietness[slot] ** power
        links[slot, 0], links[slot, 1] = link(slot_sd, previous_sd, cells.gap[slot], time)
        previous_sd = slot_sd


@compiled
def random_stride(rng: np.random.Generator, usual: float) -> float:
    """Vary a move's stride. Short ones get a chain out of tails that are heavier than the guide's."""
    return usual * rng.random() if rng.random() < 0.1 else usual
