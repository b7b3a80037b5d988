"""The steady state of the slotted queue N' = min(capacity, N - Binomial(min(N, c), service) + arrivals).

Çağlar and Soyer's generating functions are not needed. A slot changes N by little, so the chain's matrix is a
band, and its levels are eliminated from the top by adding only positive numbers.

With no capacity, the chain is a random walk from c up. Its ladder heights (Grassmann and Jain's Wiener-Hopf
iteration) account for all of those levels without truncation, and leave a chain below c.

Far below c nobody waits. With Poisson arrivals the chain is then reversible, with Poisson(arrival / service)
as its law, so a move down past such a level cancels the move back. Only the levels near c need be solved.

Throughout, ``band[n - low, down + change]`` is the probability of going from the level n to n + change.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import reordering, vectorised
from ..._interrupts import check_interrupt
from .laws import NEGLIGIBLE, add, batch_pmf, binomial_pmf, poisson_shape, rescale, total

_TAIL_SDS = 8.9  # a Poisson variable is this far below its mean with a negligible probability
_DEPTH = 1.5  # in longest falls below c. There the law is Poisson to about 1e-13
_MOST_ITERATIONS = 2000
_LEAST_FLOW = 1e-280  # out of a level, so that one which is never left can be divided by
_RESCALE_ABOVE = 1e10


class Queues(NamedTuple):
    """A slotted queue, for each draw of its parameters."""

    arrival: np.ndarray  # (draws,) the probability of an arrival in a slot, or their mean number
    service: np.ndarray  # (draws,) the probability that a busy server finishes in a slot
    stable: np.ndarray  # (draws,) the others are left unsolved
    poisson: bool
    servers: int
    capacity: int  # 0 for none


class Solution(NamedTuple):
    """The steady state of each draw. The probability of the size n is

        head[n] + sum over k >= 1 with n - k >= c of P(n - k) rises[k].

    With a capacity, the rises are 0 and the head is the whole distribution.
    """

    heads: np.ndarray  # (draws, levels)
    rises: np.ndarray  # (draws, largest batch + 1)
    mean_queue: np.ndarray  # (draws,)


@reordering
def _changes(batch: np.ndarray, busy: int, service: float, down: int) -> np.ndarray:
    """The distribution of arrivals less completions with ``busy`` servers at work, from -``down`` up."""
    first, finishing = binomial_pmf(float(busy), service)
    changes = np.zeros(down + len(batch))
    for k in range(len(finishing)):
        lowest = down - first - k  # where no arrivals would put it
        add(changes[max(lowest, 0) :], batch[max(-lowest, 0) :], finishing[k])
    return changes


@vectorised
def _fill_band(band: np.ndarray, changes: np.ndarray, low: int, servers: int, service: float) -> None:
    """Fill every row from ``changes``, the lowest level's. Each further busy server may finish too."""
    width = band.shape[1]
    add(band[0], changes[:width], 1.0)
    for row in range(1, len(band)):
        finishes = service if low + row <= servers else 0.0
        below = band[row - 1]
        here = band[row]
        for j in range(width - 1):
            here[j] = (1 - finishes) * below[j] + finishes * below[j + 1]
        here[width - 1] = (1 - finishes) * below[width - 1]


@vectorised
def _factor_walk(rises: np.ndarray, falls: np.ndarray, steps: np.ndarray, flow: np.ndarray) -> None:
    """Find the ladder heights of a walk whose ``steps`` run from -down up. ``flow`` is scratch.

    For each visit to a level, ``rises[k]`` is the expected visits k above it before the walk is that low
    again, and ``falls[j]`` is the chance that it then lands down - j below it.
    """
    down = len(falls)
    up = len(steps) - 1 - down
    for j in range(down):
        falls[j] = steps[j]
    for _ in range(_MOST_ITERATIONS):
        for j in range(len(steps)):
            flow[j] = steps[j]
        leaving = total(falls)
        for k in range(up, 0, -1):
            rises[k] = flow[down + k] / leaving
            add(flow[k:], falls, rises[k])
        change = 0.0
        for j in range(down):
            change += abs(flow[j] - falls[j])
            falls[j] = flow[j]
        if change <= 1e-15 * leaving:
            return


@vectorised
def _fold_walk(band: np.ndarray, falls: np.ndarray, negligible: float) -> None:
    """Send each move to c or above on to where it comes back below c, the level after the band's last.

    The entries from c up become the expected visits to each level as the lowest since the move.
    """
    down = len(falls)
    inverse = 1 / total(falls)
    for row in range(len(band)):
        moves = band[row]
        for j in range(len(moves) - 1, down + len(band) - row - 1, -1):
            moves[j] *= inverse
            if moves[j] > negligible:
                add(moves[j - down :], falls, moves[j])


@vectorised
def _fold_overflow(band: np.ndarray, down: int) -> None:
    """Stop each move past the band's last level at that level."""
    for row in range(len(band)):
        last = down + len(band) - 1 - row
        if last < band.shape[1]:
            band[row, last] = total(band[row, last:])


@vectorised
def _eliminate(levels: np.ndarray, band: np.ndarray, down: int, negligible: float) -> None:
    """Solve the band's chain. ``levels`` holds the probabilities as far as its lowest level, to any scale.

    The rest are added, and all may be rescaled. Eliminating n sends each move to n on to where n moves:

        P(i, j) += P(i, n) P(n, j) / sum of P(n, k) over k < n
    """
    up = band.shape[1] - 1 - down
    low = len(levels) - len(band)
    for row in range(len(band) - 1, 0, -1):
        first = max(down - row, 0)
        leaving = max(total(band[row, first:down]), _LEAST_FLOW)
        while first < down and band[row, first] < NEGLIGIBLE * leaving:
            first += 1
        falls = band[row, first:down]
        for rise in range(1, min(up, row) + 1):
            entering = band[row - rise, down + rise]
            band[row - rise, down + rise] = entering / leaving
            if entering > negligible:
                add(band[row - rise, first + rise :], falls, entering / leaving)

    alive = 0  # the levels below this have underflowed
    for row in range(1, len(band)):
        n = low + row
        for rise in range(1, min(up, row) + 1):
            levels[n] += levels[n - rise] * band[row - rise, down + rise]
        if levels[n] > _RESCALE_ABOVE:
            rescale(levels[alive : n + 1], 1 / levels[n])
            while levels[alive] == 0:
                alive += 1


@vectorised
def _enter_walk(head: np.ndarray, rises: np.ndarray, band: np.ndarray, down: int, servers: int) -> float:
    """Add the entries to the levels from c up, normalise the head, and return the mean number waiting.

    With E(z) and R(z) the generating functions of entries and rises, that of the queue is E(z) / (1 - R(z)).
    """
    for depth in range(1, min(len(band), band.shape[1] - 1 - down) + 1):
        add(head[servers:], band[len(band) - depth, down + depth :], head[servers - depth])
    entries = total(head[servers:])
    escape = max(1 - total(rises), 1e-16)
    entry_moment = 0.0
    rise_moment = 0.0
    for k in range(len(rises)):
        entry_moment += k * head[servers + k]
        rise_moment += k * rises[k]
    mass = total(head[:servers]) + entries / escape
    rescale(head, 1 / mass)
    return (entry_moment / escape + entries * rise_moment / escape**2) / mass


@reordering
def solve(queues: Queues, tops: np.ndarray, out: Solution) -> None:
    """Fill ``out``, which holds zeros. ``tops`` (draws,) is the highest level of each band."""
    servers = queues.servers
    for draw in range(len(tops)):
        if not queues.stable[draw]:
            continue
        check_interrupt()
        arrival = queues.arrival[draw]
        service = queues.service[draw]
        negligible = NEGLIGIBLE * min(arrival, servers * service, 1.0)
        batch = batch_pmf(arrival, queues.poisson)

        # 1. The longest fall is with every server busy.
        walk = _changes(batch, servers, service, servers)
        down = servers
        while down > 1 and walk[servers - down] < negligible:
            down -= 1
        walk = walk[servers - down :]

        # 2. The lowest level to solve, whose rise is the longest.
        busy = min(arrival / service, servers)
        low = max(int(busy - _TAIL_SDS * math.sqrt(busy)), 0)
        if queues.poisson:
            low = max(low, servers - int(_DEPTH * down) - 2)
        changes = _changes(batch, low, service, down)
        width = len(changes)
        while width > down + 2 and changes[width - 1] < negligible:
            width -= 1
        band = np.zeros((tops[draw] + 1 - low, width))
        _fill_band(band, changes, low, servers, service)

        # 3. Fold what lies above the band into it, and solve it.
        head = out.heads[draw]
        if queues.capacity:
            _fold_overflow(band, down)
        else:
            falls = np.zeros(down)
            _factor_walk(out.rises[draw], falls, walk[:width], changes)
            _fold_walk(band, falls, negligible)
        head[low] = 1.0
        if queues.poisson:
            poisson_shape(head[: low + 1], arrival / service)
        _eliminate(head[: tops[draw] + 1], band, down, negligible)

        # 4. Normalise.
        if queues.capacity:
            rescale(head[: tops[draw] + 1], 1 / total(head[: tops[draw] + 1]))
            for n in range(servers, tops[draw] + 1):
                out.mean_queue[draw] += (n - servers) * head[n]
        else:
            out.mean_queue[draw] = _enter_walk(head, out.rises[draw], band, down, servers)
