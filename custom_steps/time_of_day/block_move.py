"""A joint move of a block of effects, their scales, and the part of the noise that can stand in for them.

Under the guide, a change d in the block's variables has a Gaussian density with precision L L' and gradient
g at 0. With L f = g, the variables integrate out to

    log p(x | scales) - log |L| + f'f / 2,

and d = L'^-1 (f + e) for a standard normal e. The present position is e = -f. The scales move first, by that
integral; e then takes an autoregressive step. The shifts of the noise keep the move quick when counts are
so large that the data pin every cell's sum.
"""

import math

import numpy as np

from ..._compiling import allocating, compiled
from ..core.random import accept
from .envelope import factorise, solve_transposed
from .scales import propose_scales
from .state import Block, Cells, Guide, State, excess_at, link, noise_links, random_stride


@allocating
def move_block(
    rng: np.random.Generator,
    state: State,
    cells: Cells,
    block: Block,
    guide: Guide,
    priors: np.ndarray,
    move: int,
    is_exact: bool,
) -> bool:
    """Make the guide's ``move``, and say whether it was accepted. Unless ``is_exact``, it always is."""
    size = len(block.place)
    fixed = np.zeros(block.origin[-1] + size)
    gradient = np.zeros(size)
    links = np.empty((len(cells.gap), 2))
    noise_links(cells, state.scales, links)
    _add_data(state, block, guide, np.zeros((len(block.column), 2)), fixed, gradient)
    _add_noise_prior(state, block, links, fixed, gradient)

    # 1. The scales.
    scales = state.scales
    factor, solved = fixed.copy(), gradient.copy()
    integral = _integrate(state, block, scales, factor, solved)
    if not math.isfinite(integral):
        return False
    position = solved.copy()  # -e
    for _ in range(block.tries):
        proposal, log_ratio = propose_scales(rng, scales, block.free, guide.centre, guide.root[move], priors)
        if not math.isfinite(log_ratio):
            continue
        new_factor, new_solved = fixed.copy(), gradient.copy()
        new_integral = _integrate(state, block, proposal, new_factor, new_solved)
        if accept(rng, log_ratio + new_integral - integral):
            scales, factor, solved, integral = proposal, new_factor, new_solved, new_integral

    # 2. The variables.
    stride = random_stride(rng, guide.stride[move])
    kept = math.sqrt(1 - stride**2)
    change = solved
    for i in range(size):
        change[i] += stride * rng.standard_normal() - kept * position[i]
    solve_transposed(factor, block.first, block.origin, change)

    # 3. The correction.
    node_change = np.zeros(len(block.column))
    excess = np.empty_like(state.excess)
    log_ratio = _try_change(state, cells, block, guide, change, node_change, excess)
    if is_exact and not accept(rng, log_ratio):
        return False
    _keep_change(state, block, scales, change, node_change, excess)
    return True


@compiled
def _add_data(
    state: State, block: Block, guide: Guide, totals: np.ndarray, matrix: np.ndarray, gradient: np.ndarray
) -> None:
    """Add the guide's likelihood. ``totals``, of shape (nodes, 2), starts at 0 and is for working in."""
    slots, days = block.node.shape
    for slot in range(slots):
        for day in range(days):
            node, weight = block.node[slot, day], block.weight[slot, day]
            curvature = guide.curvature[slot, day]
            totals[node, 0] += weight * (guide.slope[slot, day] - curvature * state.log_rate[slot, day])
            totals[node, 1] += weight * weight * curvature
    nodes, width = block.column.shape
    for node in range(nodes):
        for one in range(width):
            i, loading = block.column[node, one], block.loading[node, one]
            if loading == 0:
                continue
            gradient[i] += loading * totals[node, 0]
            for other in range(one + 1):
                if block.loading[node, other] != 0:
                    j = block.column[node, other]
                    entry = block.origin[max(i, j)] + min(i, j)
                    matrix[entry] += loading * block.loading[node, other] * totals[node, 1]


@compiled
def _add_noise_prior(
    state: State, block: Block, links: np.ndarray, matrix: np.ndarray, gradient: np.ndarray
) -> None:
    """Add -p (u_s - a u_(s-1))^2 / 2 for each cell, as a function of the shifts of the noise u."""
    slots, days = block.node.shape
    for slot in range(slots):
        before = max(slot - 1, 0)  # the first slot's a is 0
        carried, precision = links[slot, 0], links[slot, 1]
        for day in range(days):
            i, j = block.column[block.node[slot, day], 0], block.column[block.node[before, day], 0]
            own, other = block.weight[slot, day], -carried * block.weight[before, day]
            pull = precision * (state.noise[slot, day] - carried * state.noise[before, day])
            if i == j:
                own += other
            else:
                gradient[j] -= other * pull
                matrix[block.origin[j] + j] += precision * other * other
                matrix[block.origin[max(i, j)] + min(i, j)] += precision * own * other
            gradient[i] -= own * pull
            matrix[block.origin[i] + i] += precision * own * own


@compiled
def _integrate(
    state: State, block: Block, scales: np.ndarray, matrix: np.ndarray, gradient: np.ndarray
) -> float:
    """Add the effects' prior, turn ``matrix`` into L and ``gradient`` into f, and return the integral."""
    total = 0.0
    for i in range(len(block.place)):
        if block.place[i] < 0:
            continue
        j = block.previous[i]
        sd = scales[block.sd[i]] * block.spread[i]
        carried, precision = link(sd, sd, block.gap[i], float(scales[block.time[i]]))
        innovation = state.effects[block.place[i]]
        if j >= 0:
            innovation -= carried * state.effects[block.place[j]]
            gradient[j] += carried * precision * innovation
            matrix[block.origin[j] + j] += precision * carried * carried
            matrix[block.origin[max(i, j)] + min(i, j)] -= precision * carried
        gradient[i] -= precision * innovation
        matrix[block.origin[i] + i] += precision
        total += 0.5 * (math.log(precision) - precision * innovation * innovation)
    if not (math.isfinite(total) and factorise(matrix, block.first, block.origin, gradient)):
        return -np.inf
    for i in range(len(block.place)):
        total += math.log(matrix[block.origin[i] + i]) + 0.5 * gradient[i] ** 2
    return float(total)


@compiled
def _try_change(
    state: State,
    cells: Cells,
    block: Block,
    guide: Guide,
    change: np.ndarray,
    node_change: np.ndarray,
    excess: np.ndarray,
) -> float:
    """Fill ``node_change``, which starts at 0, and the new ``excess``. Return how much that adds in all."""
    for node in range(len(node_change)):
        for k in range(block.column.shape[1]):
            node_change[node] += block.loading[node, k] * change[block.column[node, k]]
    total = 0.0
    for slot in range(excess.shape[0]):
        for day in range(excess.shape[1]):
            step = block.weight[slot, day] * node_change[block.node[slot, day]]
            excess[slot, day] = excess_at(cells, guide, slot, day, state.log_rate[slot, day] + step)
            total += excess[slot, day] - state.excess[slot, day]
    return total


@compiled
def _keep_change(
    state: State,
    block: Block,
    scales: np.ndarray,
    change: np.ndarray,
    node_change: np.ndarray,
    excess: np.ndarray,
) -> None:
    for row in block.free:
        state.scales[row] = scales[row]
    for i in range(len(change)):
        if block.place[i] >= 0:
            state.effects[block.place[i]] += change[i]
    for slot in range(excess.shape[0]):
        for day in range(excess.shape[1]):
            node, weight = block.node[slot, day], block.weight[slot, day]
            state.noise[slot, day] += weight * change[block.column[node, 0]]
            state.log_rate[slot, day] += weight * node_change[node]
            state.excess[slot, day] = excess[slot, day]
