"""The steady state of the slotted queue N' = N - Binomial(min(N, c), service) + arrivals.

From c up the chain is a random walk, so its ladder heights (Grassmann and Jain's Wiener-Hopf iteration)
account for all of those levels without truncation. What remains is a chain on 0 to c - 1, solved by
eliminations that add only positive numbers. Çağlar and Soyer's generating functions are not needed.
"""

import math

import numpy as np

from ..._compiling import reordering

_TRIM = 1e-24


@reordering
def batch_pmf(arrival: float, poisson: bool) -> np.ndarray:
    """The distribution of one slot's arrivals, without its negligible tail."""
    if not poisson:
        return np.array([1 - arrival, arrival])
    pmf = np.empty(int(arrival + 10 * math.sqrt(arrival)) + 20)
    for j in range(len(pmf)):
        pmf[j] = math.exp(j * math.log(arrival) - arrival - math.lgamma(j + 1))
        if j > arrival + 1 and pmf[j] < 1e-18 * min(arrival, 1.0):
            return pmf[:j]
    return pmf


@reordering
def _add(target: np.ndarray, source: np.ndarray, factor: float) -> None:
    for j in range(len(source)):
        target[j] += factor * source[j]


@reordering
def _ladders(steps: np.ndarray, down: int) -> tuple[np.ndarray, np.ndarray]:
    """Factor a walk whose ``steps`` run from -``down`` up.

    Return the expected visits k levels up, and the flow ``down`` - j levels down, for each stay at a level.
    """
    up = len(steps) - 1 - down
    rises, falls = np.zeros(up + 1), steps[:down].copy()
    for _ in range(2000):
        flow, total, change = steps.copy(), falls.sum(), 0.0
        for k in range(up, 0, -1):
            rises[k] = flow[down + k] / total
            _add(flow[k : k + down], falls, rises[k])
        for j in range(down):
            change += abs(flow[j] - falls[j])
            falls[j] = flow[j]
        if change <= 1e-15 * total:
            break
    return rises, falls


@reordering
def _solve_one(
    head: np.ndarray, ladder: np.ndarray, batch: np.ndarray, service: float, servers: int
) -> float:
    up = len(batch) - 1
    rows = np.zeros((servers + 1, servers + up + 1))
    _add(rows[0], batch, 1.0)
    for i in range(1, servers + 1):
        rows[i, 0] = rows[i - 1, 0] * service
        for j in range(1, i + up + 1):
            value = rows[i - 1, j] * service + rows[i - 1, j - 1] * (1 - service)
            rows[i, j] = value if value > 1e-250 else 0.0
    lowest = 0
    while lowest < servers - 1 and rows[servers, lowest] < _TRIM:
        lowest += 1
    down = servers - lowest
    rises, falls = _ladders(rows[servers, lowest:], down)
    total = falls.sum()
    for i in range(max(servers - up, 0), servers):
        for n in range(i + up, servers - 1, -1):
            rows[i, n] /= total
            if rows[i, n] > _TRIM * 1e-6:
                _add(rows[i, n - down : n], falls, rows[i, n])
    for n in range(servers - 1, 0, -1):
        rows[n, n] = leave = max(rows[n, :n].sum(), 1e-280)
        first = 0
        while first < n and rows[n, first] < _TRIM * leave:
            first += 1
        for i in range(max(n - up, 0), n):
            _add(rows[i, first:n], rows[n, first:n], rows[i, n] / leave)
    head[0] = 1.0
    for n in range(1, servers):
        for i in range(max(n - up, 0), n):
            head[n] += head[i] * rows[i, n] / rows[n, n]
        if head[n] > 1e10:
            head[: n + 1] *= 1 / head[n]
    entry = entry_moment = rise_moment = 0.0
    for m in range(up):
        for i in range(max(servers - up, 0), servers):
            head[servers + m] += head[i] * rows[i, servers + m]
        entry, entry_moment = entry + head[servers + m], entry_moment + m * head[servers + m]
        rise_moment += (m + 1) * rises[m + 1]
    escape = max(1 - rises.sum(), 1e-16)
    mass = head[:servers].sum() + entry / escape
    head *= 1 / mass
    _add(ladder, rises, 1.0)
    return (entry_moment / escape + entry * rise_moment / escape**2) / mass


@reordering
def solve(
    arrival: np.ndarray, service: np.ndarray, stable: np.ndarray, poisson: bool, servers: int, reach: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each draw, return its head, its ladder and its mean number waiting.

    A head holds the probabilities below c, then the flows from there into each level from c up. ``reach``
    is at least the length of any draw's ``batch_pmf``.
    """
    heads, ladders = np.zeros((len(arrival), servers + reach)), np.zeros((len(arrival), reach))
    waiting = np.zeros(len(arrival))
    for draw in range(len(arrival)):
        if stable[draw]:
            waiting[draw] = _solve_one(
                heads[draw], ladders[draw], batch_pmf(arrival[draw], poisson), service[draw], servers
            )
    return heads, ladders, waiting


@reordering
def _sizes(head: np.ndarray, ladder: np.ndarray, servers: int, count: int) -> np.ndarray:
    """The probabilities of the first ``count`` sizes, or of fewer if the rest are negligible."""
    count = int(min(count, len(head) + 42 * len(ladder) / max(1 - ladder.sum(), 1e-16)))
    pmf = np.zeros(max(count, len(head)) + len(ladder))
    _add(pmf, head, 1.0)
    for n in range(servers, count):
        if pmf[n] > 1e-250:
            _add(pmf[n + 1 :], ladder[1:], pmf[n])
    return pmf[:count]


@reordering
def _binomial(trials: float, chance: float) -> tuple[int, np.ndarray]:
    """Return the first count that matters, and the binomial probabilities from there."""
    if chance == 1:
        return int(trials), np.ones(1)
    width = 9 * math.sqrt(trials * chance * (1 - chance)) + 15
    first, mode = int(max(trials * chance - width, 0)), int(min((trials + 1) * chance, trials))
    pmf = np.ones(int(min(trials * chance + width, trials)) + 1 - first)
    for d in range(mode + 1, first + len(pmf)):
        pmf[d - first] = pmf[d - 1 - first] * (trials - d + 1) / d * chance / (1 - chance)
    for d in range(mode - 1, first - 1, -1):
        pmf[d - first] = pmf[d + 1 - first] * (d + 1) / (trials - d) * (1 - chance) / chance
    return first, pmf / pmf.sum()


@reordering
def _ahead(
    head: np.ndarray, ladder: np.ndarray, batch: np.ndarray, service: float, servers: int, count: int
) -> np.ndarray:
    """The distribution of those ahead of an arrival: the slot's survivors, and part of its own batch."""
    sizes = _sizes(head, ladder, servers, count + servers)
    survivors = np.zeros(len(sizes) + len(batch))
    for n in range(servers - 1, -1, -1):
        for m in range(servers - 1 - n, 0, -1):
            survivors[m] = survivors[m] * service + survivors[m - 1] * (1 - service)
        survivors[0] = survivors[0] * service + sizes[n]
    first, finishing = _binomial(float(servers), service)
    for d in range(len(finishing)):
        _add(survivors[servers - first - d :], sizes[servers:], finishing[d])
    ahead, later, total = np.zeros(len(survivors) + len(batch)), 0.0, 0.0
    for j in range(len(batch) - 1, 0, -1):
        later += batch[j]
        total += later
        _add(ahead[j - 1 :], survivors, later)
    return ahead[:count] / total if count < len(ahead) else ahead / total


@reordering
def size_pmf(
    heads: np.ndarray,
    ladders: np.ndarray,
    arrival: np.ndarray,
    service: np.ndarray,
    poisson: bool,
    servers: int,
    n: np.ndarray,
    at_arrival: bool,
) -> np.ndarray:
    """The probabilities of the sizes ``n``, at a slot's end or ahead of an arrival, for each solved draw."""
    out, count = np.zeros((len(heads), len(n))), n.max() + 1
    for draw in range(len(heads)):
        if heads[draw].sum() > 0:
            if at_arrival:
                pmf = _ahead(
                    heads[draw],
                    ladders[draw],
                    batch_pmf(arrival[draw], poisson),
                    service[draw],
                    servers,
                    count,
                )
            else:
                pmf = _sizes(heads[draw], ladders[draw], servers, count)
            for at in range(len(n)):
                out[draw, at] = pmf[n[at]] if n[at] < len(pmf) else 0.0
    return out


@reordering
def wait_cdf(
    heads: np.ndarray,
    ladders: np.ndarray,
    arrival: np.ndarray,
    service: np.ndarray,
    poisson: bool,
    servers: int,
    slots: np.ndarray,
) -> np.ndarray:
    """P(wait <= w) for each w in ``slots``: that at most c - 1 plus w slots' completions are ahead."""
    out = np.zeros((len(heads), len(slots)))
    for draw in range(len(heads)):
        if heads[draw].sum() > 0:
            most = servers * slots.max() * service[draw]
            count = servers + int(min(most + 9 * math.sqrt(most), 1e15)) + 17
            below = np.cumsum(
                _ahead(
                    heads[draw],
                    ladders[draw],
                    batch_pmf(arrival[draw], poisson),
                    service[draw],
                    servers,
                    count,
                )
            )
            for at in range(len(slots)):
                enough = math.ceil((4 * len(below) + 400) / (servers * service[draw]))
                first, finishing = _binomial(float(servers * min(slots[at], enough)), service[draw])
                for d in range(len(finishing)):
                    out[draw, at] += finishing[d] * below[min(servers - 1 + first + d, len(below) - 1)]
    return out
