"""Fitting the guide in warm-up."""

from typing import NamedTuple

import numpy as np

from .state import Cells, Guide, State

ROUGH_SWEEPS = 12  # these sample the guide's model and refit it each time, as Newton's method would
_FIRST_SD = 0.3
_WIDENING = 1.1
_ACCEPTANCE = 0.5
_LEAST_STRIDE = 0.2


class Trail(NamedTuple):
    """What warm-up has seen."""

    log_scales: list[np.ndarray]  # after every sweep
    since: int  # how many of those sweeps came before the sums below began
    log_rate: np.ndarray  # (S, D) a sum
    rate: np.ndarray  # (S, D) a sum of exp(log_rate)

    @classmethod
    def after(cls, log_scales: list[np.ndarray], cells: Cells) -> "Trail":
        """Start the sums afresh."""
        return cls(log_scales, len(log_scales), np.zeros_like(cells.count), np.zeros_like(cells.count))


def first_guide(cells: Cells, scales: np.ndarray, moves: int) -> Guide:
    """A guide from the data alone."""
    is_seen = cells.exposure > 0
    rate = (cells.count + 0.5) / np.where(is_seen, cells.exposure, 1)
    slope, curvature = _expand(cells, np.log(rate), rate)
    return Guide(slope, curvature, np.log(scales), _FIRST_SD * np.eye(len(scales)), np.ones(moves))


def _expand(cells: Cells, log_rate: np.ndarray, rate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The b and w that match the log-likelihood's mean gradient and curvature, given those two means."""
    curvature = cells.exposure * rate
    return cells.count - curvature + curvature * log_rate, curvature


def learn(
    guide: Guide, trail: Trail, state: State, cells: Cells, groups: list[np.ndarray], accepted: list[float]
) -> tuple[Guide, Trail]:
    """Take in one sweep. The guide is refitted after windows of growing length.

    ``groups`` lists the scales of each move, and ``accepted`` is what the sweep returned.
    """
    trail.log_scales.append(np.log(state.scales))
    trail.log_rate[:] += state.log_rate
    trail.rate[:] += np.exp(state.log_rate)
    sweeps = len(trail.log_scales)
    stride = guide.stride * np.exp(0.1 * (np.array(accepted) - _ACCEPTANCE))
    guide = guide._replace(stride=np.clip(stride, _LEAST_STRIDE, 1))
    length = sweeps - trail.since
    if sweeps > ROUGH_SWEEPS and length < 10 + trail.since // 2:
        return guide, trail
    slope, curvature = _expand(cells, trail.log_rate / length, trail.rate / length)
    recent = np.array(trail.log_scales[sweeps // 3 :])
    root = guide.root.copy()
    for free in groups if sweeps > ROUGH_SWEEPS else ():
        # The old covariance counts for a few draws, which keeps the new one positive definite.
        centred = recent[:, free] - recent[:, free].mean(axis=0)
        old, worth = root[np.ix_(free, free)], len(free) + 2
        covariance = (_WIDENING * centred.T @ centred + worth * old @ old.T) / (len(recent) + worth)
        root[np.ix_(free, free)] = np.linalg.cholesky(covariance)
    return Guide(slope, curvature, recent.mean(axis=0), root, guide.stride), Trail.after(
        trail.log_scales, cells
    )
