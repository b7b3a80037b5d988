"""The sizes that a slotted queue's arrivals find, and their waits, from the ``solver``'s steady state."""

import math

import numpy as np

from ..._compiling import reordering
from ..._interrupts import check_interrupt
from .laws import add, batch_pmf, binomial_pmf, total
from .solver import Queues, Solution

_DECAYS = 42  # after this many decays by e, a geometric tail is negligible


@reordering
def _sizes(head: np.ndarray, rises: np.ndarray, servers: int, count: int) -> np.ndarray:
    """The probabilities of the first ``count`` sizes, or of fewer if the rest are negligible."""
    rising = total(rises)
    tail = _DECAYS * len(rises) / max(1 - rising, 1e-16) if rising > 0 else 0.0
    count = int(min(count, len(head) + tail))
    pmf = np.zeros(count + len(rises))
    add(pmf, head[:count], 1.0)
    if rising > 0:
        for n in range(servers, count):
            if pmf[n] > 1e-250:  # subnormal numbers are slow
                add(pmf[n + 1 :], rises[1:], pmf[n])
    return pmf[:count]


@reordering
def _ahead(queues: Queues, solution: Solution, draw: int, first: int, count: int) -> np.ndarray:
    """The distribution of those ahead of an arrival: the slot's survivors, and the earlier of its own batch.

    It is right from ``first`` up to ``count``, or to its end, and so are its running sums.
    """
    servers = queues.servers
    service = queues.service[draw]
    batch = batch_pmf(queues.arrival[draw], queues.poisson)
    fewest, finishing = binomial_pmf(float(servers), service)
    most_finishing = fewest + len(finishing) - 1
    sizes = _sizes(solution.heads[draw], solution.rises[draw], servers, count + most_finishing)
    lowest = min(max(first - len(batch), 0), len(sizes))  # smaller sizes cannot reach `first`

    # The survivors, at an offset of `most_finishing` so that no index is negative.
    survivors = np.zeros(most_finishing + len(sizes))
    if lowest < servers:
        lost = np.zeros(most_finishing + 1)  # P(most_finishing - j finish) at j, for the size n
        start, pmf = binomial_pmf(float(lowest), service)
        for k in range(start, min(start + len(pmf), most_finishing + 1)):
            lost[most_finishing - k] = pmf[k - start]
        for n in range(lowest, min(servers, len(sizes))):
            add(survivors[n:], lost, sizes[n])
            for j in range(most_finishing):
                lost[j] = (1 - service) * lost[j] + service * lost[j + 1]
            lost[most_finishing] *= 1 - service
    all_busy = max(lowest, servers)
    for k in range(len(finishing)):
        add(survivors[all_busy + most_finishing - fewest - k :], sizes[all_busy:], finishing[k])

    # An arrival has j of its batch ahead with the probability P(batch > j) / E(batch).
    skipped = max(lowest - most_finishing, 0)
    ahead = np.zeros(len(sizes) + len(batch))
    larger = 0.0
    for j in range(len(batch) - 2, -1, -1):
        larger += batch[j + 1]
        add(ahead[skipped + j :], survivors[most_finishing + skipped :], larger / queues.arrival[draw])
    ahead[0] += total(sizes[:lowest])
    return ahead[:count]


@reordering
def size_pmf(queues: Queues, solution: Solution, n: np.ndarray, largest: int, out: np.ndarray) -> None:
    """Write the probabilities of the sizes ``n`` at a slot's end in ``out`` (draws, sizes), of zeros."""
    for draw in range(len(out)):
        if queues.stable[draw]:
            check_interrupt()
            pmf = _sizes(solution.heads[draw], solution.rises[draw], queues.servers, largest + 1)
            for at in range(len(n)):
                if n[at] < len(pmf):
                    out[draw, at] = pmf[n[at]]


@reordering
def found_pmf(
    queues: Queues, solution: Solution, n: np.ndarray, smallest: int, largest: int, out: np.ndarray
) -> None:
    """The same, for the sizes that an arrival finds. One who is blocked finds the capacity."""
    capacity = queues.capacity
    count = capacity + solution.rises.shape[1] if capacity else largest + 1
    for draw in range(len(out)):
        if queues.stable[draw]:
            check_interrupt()
            pmf = _ahead(queues, solution, draw, smallest, count)
            for at in range(len(n)):
                if capacity and n[at] >= capacity:
                    out[draw, at] = total(pmf[capacity:]) if n[at] == capacity else 0.0
                elif n[at] < len(pmf):
                    out[draw, at] = pmf[n[at]]


@reordering
def served_within(
    queues: Queues, solution: Solution, slots: np.ndarray, longest: float, out: np.ndarray
) -> None:
    """Write the share of arrivals who enter and wait at most ``slots`` in ``out`` (draws, slots), of zeros.

    While anyone waits all c servers are busy, so the share is P(ahead <= c - 1 + Binomial(c slots, service)).
    """
    servers = queues.servers
    for draw in range(len(out)):
        if not queues.stable[draw]:
            continue
        check_interrupt()
        service = queues.service[draw]
        finishing_mean = servers * longest * service
        count = servers + (
            int(min(finishing_mean + 9 * math.sqrt(finishing_mean), 1e15)) + 21 if longest else 0
        )
        if queues.capacity:
            count = min(count, queues.capacity)
        at_most = _ahead(queues, solution, draw, servers - 1, count)
        for n in range(1, len(at_most)):
            at_most[n] += at_most[n - 1]
        enough = (4 * len(at_most) + 400) // (
            servers * service
        ) + 1  # slots to serve everyone counted, surely
        for at in range(len(slots)):
            fewest, finishing = binomial_pmf(servers * min(slots[at], enough), service)
            for k in range(len(finishing)):
                out[draw, at] += finishing[k] * at_most[min(servers - 1 + fewest + k, len(at_most) - 1)]
