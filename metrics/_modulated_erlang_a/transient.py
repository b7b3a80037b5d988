"""The number present in the modulated Erlang-A queue over time (equations 7 and 8), by uniformisation.

With a ``pace`` above every rate of the generator Q, P = I + Q / pace is a transition matrix, and

    p exp(Q t) = the sum over s of Poisson(s; pace t) p P^s.

One run of the powers p P^s serves all the times.
"""

from collections.abc import Iterator

import numpy as np

from ..._compiling import reordering
from ..._interrupts import check_interrupt
from .poisson import fewest_steps, most_steps
from .rates import Rates
from .solver import Block, steady_states

_AT_THE_TOP = 1e-12  # the most probability that the top level may ever hold, unless it is the capacity
_HEADROOM = 20  # levels above the start, at the first try
_SETTLED = 1e-11  # the total distance from the steady state at which a run may stop
_STEPS_A_CHECK = 64
_UNDERFLOW = 1e-200  # smaller weights are dropped, since arithmetic near 1e-308 is very slow


def transient_sizes(
    rates: Rates,
    servers: int,
    capacity: int,
    steady_tops: np.ndarray,
    start: int,
    shares: np.ndarray,
    times: np.ndarray,
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each draw with the distribution of its size at each time, of shape (times, levels).

    The queue starts with ``start`` present, in a regime drawn from ``shares``, of shape (K, draws).
    ``steady_tops`` is each draw's truncation in the steady state, or -1 if it has none.
    """
    # The size cannot outgrow all its arrivals. It seldom outgrows a steady queue, so try that first.
    arrivals = rates.arrival.max(axis=0) * times.max()
    enough = np.minimum(start + arrivals + 8 * np.sqrt(arrivals) + 20, capacity).astype(np.int64)
    tops = np.where(steady_tops < 0, enough, np.maximum(steady_tops, start + _HEADROOM))
    order = np.argsort(times)
    in_given_order = np.argsort(order)
    draws = np.arange(len(tops))
    while len(draws):
        tops = np.minimum(tops, enough)
        cramped = []
        for block in steady_states(rates, servers, draws, tops[draws]):
            for column, draw in enumerate(block.draws.tolist()):
                top = int(tops[draw])
                pmf, at_top = _evolve(block, column, top, start, shares[:, draw].copy(), times[order])
                if at_top > _AT_THE_TOP and top < enough[draw]:
                    cramped.append(draw)
                else:
                    yield draw, pmf[in_given_order]
        draws = np.array(cramped, int)
        tops = 2 * tops


@reordering
def _evolve(
    block: Block, column: int, top: int, start: int, shares: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return one draw's distribution of size at sorted times, and the most that its top level ever held."""
    size = len(shares)
    levels = top + 1

    # 1. The entries of P. Level n is at place n + 1, so that both its neighbours always exist.
    leaving = np.zeros((size, levels + 2))
    up = np.zeros((size, levels + 2))
    down = np.zeros((size, levels + 2))
    switch = np.zeros((size, size))
    pace = 0.0
    for i in range(size):
        for n in range(levels):
            up[i, n + 1] = block.births[n, i, column]
            down[i, n + 1] = block.deaths[n, i, column]
            leaving[i, n + 1] = up[i, n + 1] + down[i, n + 1]
            for j in range(size):
                switch[i, j] = block.rates.jumps[i, j, column]
                leaving[i, n + 1] += switch[i, j]
            pace = max(pace, leaving[i, n + 1])
    tick = 1 / pace

    now = np.zeros((size, levels + 2))
    then = np.zeros((size, levels + 2))
    for i in range(size):
        now[i, start + 1] = shares[i]
    sizes = np.zeros(levels)
    pmf = np.zeros((len(times), levels))
    weights = np.ones(len(times))  # each time's Poisson weight at this step, over that at its first
    at_top = 0.0
    finished = begun = step = 0  # the times before ``finished`` need no more steps; from ``begun``, none yet
    while finished < len(times):
        # 2. Add this power to the times for which it matters.
        while begun < len(times) and fewest_steps(pace * times[begun]) <= step:
            begun += 1
        for n in range(levels):
            sizes[n] = 0.0
        for i in range(size):
            for n in range(levels):
                sizes[n] += now[i, n + 1]
        at_top = max(at_top, sizes[top])
        for at in range(finished, begun):
            weight = weights[at]
            for n in range(levels):
                pmf[at, n] += weight * sizes[n]
            weights[at] = weight * pace * times[at] / (step + 1)
        while finished < begun and most_steps(pace * times[finished]) <= step:
            finished += 1

        # 3. Powers never move away from the steady state. Once there, this one stands for all the later.
        if step % _STEPS_A_CHECK == 0:
            check_interrupt()
            distance = 0.0
            for i in range(size):
                for n in range(levels):
                    distance += abs(now[i, n + 1] - block.joint[n, i, column])
            if distance < _SETTLED and finished == begun:
                for at in range(begun, len(times)):
                    for n in range(levels):
                        pmf[at, n] = sizes[n]
                break

        # 4. Multiply by P.
        for i in range(size):
            for n in range(levels):
                inflow = now[i, n] * up[i, n] + now[i, n + 2] * down[i, n + 2]
                mass = now[i, n + 1] + (inflow - now[i, n + 1] * leaving[i, n + 1]) * tick
                then[i, n + 1] = mass if mass > _UNDERFLOW else 0.0
            for j in range(size):
                if j != i:
                    chance = switch[j, i] * tick
                    for n in range(levels):
                        then[i, n + 1] += now[j, n + 1] * chance
        now, then = then, now
        step += 1
    for at in range(len(times)):
        total = pmf[at].sum()
        for n in range(levels):
            pmf[at, n] /= total
    return pmf, at_top
