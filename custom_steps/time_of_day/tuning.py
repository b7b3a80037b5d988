"""Fitting the guide in warm-up."""

from typing import NamedTuple

import numpy as np

from .kernel import Target
from .state import Cells, Guide, State

ROUGH_DRAWS = 12  # these sample the guide's model and refit it each time, as Newton's method would
_FIRST_SD, _FIRST_WORTH = 0.4, 4  # the first guess at the sd of a log scale, and how many draws it counts for
_WIDENING = 1.15
_ACCEPTANCE = 0.7
_LEAST_STRIDE = 0.2


class Trail(NamedTuple):
    """What warm-up has seen."""

    log_scales: list[np.ndarray]  # after every draw
    since: int  # how many of those draws came before the sums below began
    log_rate: np.ndarray  # (S, D) the sum of eta
    expected: np.ndarray  # (S, D) the sum of E exp(eta)

    @classmethod
    def after(cls, log_scales: list[np.ndarray], cells: Cells) -> "Trail":
        """Start the sums afresh."""
        return cls(log_scales, len(log_scales), np.zeros_like(cells.count), np.zeros_like(cells.count))


def first_guide(target: Target, scales: np.ndarray) -> Guide:
    """A guide from the data alone."""
    cells, moves = target.cells, target.order.max() + 1
    is_seen = cells.exposure > 0
    log_rate = np.log((cells.count + 0.5) / np.where(is_seen, cells.exposure, 1))
    curvature = (cells.count + 0.5) * is_seen
    root = np.tile(_FIRST_SD * np.eye(len(scales)), (moves, 1, 1))
    return Guide(cells.count + curvature * (log_rate - 1), curvature, np.log(scales), root, np.ones(moves))


def learn(
    guide: Guide, trail: Trail, state: State, target: Target, accepted: np.ndarray
) -> tuple[Guide, Trail]:
    """Take in one draw, and each move's share ``accepted``. The guide is refitted ever less often."""
    cells = target.cells
    trail.log_scales.append(np.log(state.scales))
    trail.log_rate[:] += state.log_rate
    trail.expected[:] += cells.expected(state.log_rate)
    stride = guide.stride * np.exp(0.1 * (accepted - _ACCEPTANCE))
    guide = guide._replace(stride=np.clip(stride, _LEAST_STRIDE, 1))
    draws = len(trail.log_scales)
    length, is_rough = draws - trail.since, draws <= ROUGH_DRAWS
    if not is_rough and length < 10 + trail.since // 2:
        return guide, trail

    # Match the log-likelihood's mean gradient and curvature. Where the rate is far below a count, Newton's
    # step overshoots without limit, so the rough draws take a curvature that keeps it short.
    expected = trail.expected / length
    curvature = np.maximum(expected, 0.5 * cells.count) if is_rough else expected
    slope = cells.count - expected + curvature * trail.log_rate / length
    recent = np.array(trail.log_scales[draws // 3 :])
    root = guide.root if is_rough else _roots(recent, target)
    return Guide(slope, curvature, recent.mean(axis=0), root, guide.stride), Trail.after(
        trail.log_scales, cells
    )


def _roots(log_scales: np.ndarray, target: Target) -> np.ndarray:
    """Refit the covariance of each move's scales.

    A proposal that is too narrow leaves the chain stuck in a tail, and then learns to be narrower still. So
    this is widened, and the first guess always counts for a few draws.
    """
    draws, scales = log_scales.shape
    roots = np.zeros((target.order.max() + 1, scales, scales))
    centred = log_scales - log_scales.mean(axis=0)
    squares = _WIDENING * centred.T @ centred + _FIRST_WORTH * _FIRST_SD**2 * np.eye(scales)
    for root, free in zip(roots, [target.cells.free, *(block.free for block in target.blocks)]):
        root[: len(free), : len(free)] = np.linalg.cholesky(
            squares[np.ix_(free, free)] / (draws + _FIRST_WORTH)
        )
    return roots
