"""Sweeps over the noise and every block of effects."""

from typing import NamedTuple

import numpy as np

from ..._compiling import allocating
from ..._interrupts import check_interrupt
from .block_move import move_block
from .noise_move import move_noise
from .state import Block, Cells, Guide, State

MOST_BLOCKS = 5


class Target(NamedTuple):
    """The posterior to sample, and the order of the moves."""

    cells: Cells
    blocks: tuple[Block, ...]  # padded to MOST_BLOCKS, since Numba would compile again for each length
    priors: np.ndarray  # (H, PRIOR_SIZE)
    order: np.ndarray  # the moves of a sweep: 0 for the noise, and from 1 for the blocks


class Draws(NamedTuple):
    """Successive positions of the chain."""

    scales: np.ndarray  # (draws, H)
    effects: np.ndarray  # (draws, effects)
    noise: np.ndarray  # (draws, D, S)
    accepted: np.ndarray  # (draws, M) the share of each move's tries


def start_at(
    scales: np.ndarray,
    effects: np.ndarray,
    noise: np.ndarray,
    log_rate: np.ndarray,
    cells: Cells,
    guide: Guide,
) -> State:
    """Return the state at a position, whose excess depends on the guide."""
    slope = cells.count - guide.slope + 0.5 * guide.curvature * log_rate
    return State(scales, effects, noise, log_rate, slope * log_rate - cells.expected(log_rate))


def kernel(
    rng: np.random.Generator,
    state: State,
    target: Target,
    guide: Guide,
    sweeps: int,
    draws: int,
    is_exact: bool = True,
) -> Draws:
    """Run the chain on, changing ``state`` in place.

    Unless ``is_exact``, it samples the guide's Gaussian model, which is how warm-up finds the posterior from
    afar.
    """
    shapes = (state.scales.shape, state.effects.shape, state.noise.T.shape, guide.stride.shape)
    kept = Draws(*(np.zeros((draws, *shape)) for shape in shapes))
    _run(rng, state, target, guide, sweeps, is_exact, kept)
    kept.accepted[:] /= sweeps * np.bincount(target.order)
    return kept


@allocating
def _run(
    rng: np.random.Generator,
    state: State,
    target: Target,
    guide: Guide,
    sweeps: int,
    is_exact: bool,
    kept: Draws,
) -> None:
    cells, priors = target.cells, target.priors
    for draw in range(len(kept.scales)):
        for _ in range(sweeps):
            check_interrupt()
            for move in target.order:
                if move == 0:
                    kept.accepted[draw, move] += move_noise(rng, state, cells, guide, priors, is_exact)
                else:
                    block = target.blocks[move - 1]
                    kept.accepted[draw, move] += move_block(
                        rng, state, cells, block, guide, priors, move, is_exact
                    )
        # Loops compile far quicker than assignments of slices.
        for i in range(len(state.scales)):
            kept.scales[draw, i] = state.scales[i]
        for i in range(len(state.effects)):
            kept.effects[draw, i] = state.effects[i]
        for day in range(state.noise.shape[1]):
            for slot in range(state.noise.shape[0]):
                kept.noise[draw, day, slot] = state.noise[slot, day]
