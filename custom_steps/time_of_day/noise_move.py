"""Moves of the noise within days, and of its scales.

The maths is that of block_move.py. Here each day has its own tridiagonal precision, so L has one entry a
row below its diagonal, and the loops run across days, which lets them use SIMD.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import allocating, compiled, vectorised
from ..core.random import accept
from .scales import propose_scales
from .state import Cells, Guide, State, excess_at, noise_links, random_stride

_SLOTS_A_LOG = 8  # a product of this many pivots cannot overflow, and saves as many logarithms
_TRIES_A_SCALE = 2
_LONGEST_POWER_STEP = 1.0  # a longer one could shrink a slot's sd until rounding decides, as in scales.py


class Factor(NamedTuple):
    """L and f for every day. Each array has shape (S, D)."""

    inverse: np.ndarray  # one over the diagonal of L
    below: np.ndarray  # the entry that ties a slot to the one before
    solved: np.ndarray  # f


@allocating
def move_noise(
    rng: np.random.Generator,
    state: State,
    cells: Cells,
    guide: Guide,
    priors: np.ndarray,
    is_exact: bool,
) -> float:
    """Move the scales with e held, then each day's e on its own. Return the share of days that moved."""
    slots, days = state.noise.shape
    scales = state.scales
    first, integral = _integrate(state, cells, guide, scales)
    factor = first
    change, excess, gains = np.empty((slots, days)), np.empty((slots, days)), np.empty(days)

    # 1. The scales. Holding e changes the noise so little that the excess of all days can judge at once.
    for _ in range(_TRIES_A_SCALE * len(cells.free)):
        proposal, log_ratio = propose_scales(rng, scales, cells.free, guide.centre, guide.root[0], priors)
        power = cells.noise_scales[2]
        if math.isfinite(log_ratio) and abs(proposal[power] - scales[power]) < _LONGEST_POWER_STEP:
            new_factor, new_integral = _integrate(state, cells, guide, proposal)
            if accept(rng, log_ratio + new_integral - integral):
                scales, factor, integral = proposal, new_factor, new_integral
    if len(cells.free):
        for slot in range(slots):
            for day in range(days):
                change[slot, day] = factor.solved[slot, day] - first.solved[slot, day]
        log_ratio = _try_change(state, cells, guide, factor, change, excess, gains)
        if not is_exact or accept(rng, log_ratio):
            for row in cells.free:
                state.scales[row] = scales[row]
            for day in range(days):
                _keep_day(state, day, change, excess)
        else:
            factor = first

    # 2. The noise. Whichever way that went, e is still minus the first f.
    stride = random_stride(rng, guide.stride[0])
    lost = 1 - math.sqrt(1 - stride**2)
    for slot in range(slots):
        for day in range(days):
            change[slot, day] = lost * first.solved[slot, day] + stride * rng.standard_normal()
    _try_change(state, cells, guide, factor, change, excess, gains)
    moved = 0
    for day in range(days):
        if not is_exact or accept(rng, gains[day]):
            _keep_day(state, day, change, excess)
            moved += 1
    return moved / days


@allocating
def _integrate(state: State, cells: Cells, guide: Guide, scales: np.ndarray) -> tuple[Factor, float]:
    """Return L and f, and the guide's likelihood of ``scales`` with the noise integrated out."""
    slots, days = state.noise.shape
    links = np.zeros((slots + 1, 2))  # the last slot is followed by a link of no precision
    noise_links(cells, scales, links[:slots])
    factor = Factor(np.empty((slots, days)), np.empty((slots, days)), np.empty((slots, days)))
    nothing, products = np.zeros(days), np.ones(days)
    total = 0.0
    for slot in range(slots):
        before, after = max(slot - 1, 0), min(slot + 1, slots - 1)
        total += 0.5 * days * math.log(links[slot, 1])
        total += _factorise_slot(
            state.noise[before],
            state.noise[slot],
            state.noise[after],
            state.log_rate[slot],
            guide.slope[slot],
            guide.curvature[slot],
            links[slot : slot + 2],
            factor.inverse[before] if slot else nothing,
            factor.solved[before] if slot else nothing,
            factor.inverse[slot],
            factor.below[slot],
            factor.solved[slot],
            products,
        )
        if slot % _SLOTS_A_LOG == _SLOTS_A_LOG - 1 or slot == slots - 1:
            for day in range(days):
                total += math.log(products[day])
                products[day] = 1.0
    return factor, total if math.isfinite(total) else -np.inf


@vectorised
def _factorise_slot(
    before: np.ndarray,
    noise: np.ndarray,
    after: np.ndarray,
    log_rate: np.ndarray,
    slope: np.ndarray,
    curvature: np.ndarray,
    links: np.ndarray,
    inverse_before: np.ndarray,
    solved_before: np.ndarray,
    inverse: np.ndarray,
    below: np.ndarray,
    solved: np.ndarray,
    products: np.ndarray,
) -> float:
    """Fill one slot of L and f, and return its part of the integral's squares.

    ``links`` holds (a, p) for this slot and for the next. Every other array has shape (D,).
    """
    carried, precision, next_carried, next_precision = links[0, 0], links[0, 1], links[1, 0], links[1, 1]
    total = 0.0
    for day in range(len(noise)):
        innovation = noise[day] - carried * before[day]
        next_pull = next_precision * (after[day] - next_carried * noise[day])
        gradient = slope[day] - curvature[day] * log_rate[day]
        gradient += next_carried * next_pull - precision * innovation
        tie = -precision * carried * inverse_before[day]
        pivot = curvature[day] + precision + next_precision * next_carried**2 - tie * tie
        root = 1 / math.sqrt(pivot)
        value = (gradient - tie * solved_before[day]) * root
        inverse[day], below[day], solved[day] = root, tie, value
        products[day] *= root
        total += value * value - precision * innovation * innovation
    return 0.5 * total


@compiled
def _try_change(
    state: State,
    cells: Cells,
    guide: Guide,
    factor: Factor,
    change: np.ndarray,
    excess: np.ndarray,
    gains: np.ndarray,
) -> float:
    """Multiply ``change`` by L'^-1. Fill the new ``excess`` and each day's gain in it; return their sum."""
    slots, days = change.shape
    for day in range(days):
        gains[day] = 0.0
    total = 0.0
    for slot in range(slots - 1, -1, -1):
        for day in range(days):
            if slot < slots - 1:
                change[slot, day] -= factor.below[slot + 1, day] * change[slot + 1, day]
            change[slot, day] *= factor.inverse[slot, day]
            log_rate = state.log_rate[slot, day] + change[slot, day]
            excess[slot, day] = excess_at(cells, guide, slot, day, log_rate)
            gains[day] += excess[slot, day] - state.excess[slot, day]
            total += excess[slot, day] - state.excess[slot, day]
    return total


@compiled
def _keep_day(state: State, day: int, change: np.ndarray, excess: np.ndarray) -> None:
    for slot in range(len(change)):
        state.noise[slot, day] += change[slot, day]
        state.log_rate[slot, day] += change[slot, day]
        state.excess[slot, day] = excess[slot, day]
