"""A sweep over the noise and every block of effects."""

import numpy as np

from .block_move import move_block
from .noise_move import move_noise
from .state import Block, Cells, Guide, State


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
    return State(scales, effects, noise, log_rate, slope * log_rate - cells.exposure * np.exp(log_rate))


def sweep(
    rng: np.random.Generator,
    state: State,
    cells: Cells,
    blocks: list[Block],
    guide: Guide,
    priors: np.ndarray,
    is_exact: bool = True,
) -> list[float]:
    """Change ``state`` in place, and return how far each move was accepted.

    A move takes far longer than a call into Numba, so this loop is not compiled. Unless ``is_exact``, the
    sweep samples the guide's Gaussian model, which is how warm-up finds the posterior from afar.
    """
    accepted = [move_noise(rng, state, cells, guide, priors, guide.stride[0], is_exact)]
    for block, stride in zip(blocks, guide.stride[1:]):
        accepted.append(move_block(rng, state, cells, block, guide, priors, stride, is_exact))
    return accepted
