"""The modulated Erlang-A likelihood with the hidden path summed out, its gradient, and exact paths.

Equations 16 to 18 of the modulated Erlang-A paper, with the numbers in service and waiting taken from the
log. Between events the regime moves by A = G - diag(event rates). Shifted to B = A + cI >= 0, the series
for exp(B t) has only positive terms, and its n-th term is the case of n uniformised jumps.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import allocating, compiled
from ..core.random import categorical, index

ARRIVAL, SERVICE, ABANDON, SWITCH = range(4)  # the rows of a table of rates
_PIECE = 8.0  # a long stretch is cut into pieces in which B t is at most this
_TERMS = 64
_MAX_PIECES = 2e7


class Events(NamedTuple):
    """Stretches in which the numbers present are constant. ``kind`` is 0, or 1 plus a row of the rates."""

    length: np.ndarray
    kind: np.ndarray
    serving: np.ndarray
    waiting: np.ndarray
    opens: np.ndarray


class Path(NamedTuple):
    """The regime from each time on, with the periods laid end to end. Each period starts with an entry."""

    times: np.ndarray
    regimes: np.ndarray


@compiled
def _shifted(
    b: np.ndarray, rates: np.ndarray, jumps: np.ndarray, serving: float, waiting: float
) -> tuple[float, float]:
    """Write B, and return the shift c and the largest sum of a row of B."""
    shift, quietest = 0.0, np.inf
    for i in range(len(b)):
        busy = rates[ARRIVAL, i] + serving * rates[SERVICE, i] + waiting * rates[ABANDON, i]
        quietest = min(quietest, busy)
        for j in range(len(b)):
            b[i, j] = jumps[i, j]
            busy += jumps[i, j] if j != i else 0.0
        b[i, i], shift = busy, max(shift, busy)
    for i in range(len(b)):
        b[i, i] = shift - b[i, i]
    return shift, shift - quietest


@compiled
def _series(terms: np.ndarray, total: np.ndarray, b: np.ndarray, t: float, norm: float) -> int:
    """From the row vector ``terms[0]``, write the terms of its product with exp(B t), and their sum."""
    size, bound, n = len(b), 1.0, 0
    for j in range(size):
        total[j] = terms[0, j]
    while bound > 1e-16 and n < _TERMS - 1:
        n += 1
        step = t / n
        bound *= norm * step
        for j in range(size):
            value = 0.0
            for i in range(size):
                value += terms[n - 1, i] * b[i, j]
            terms[n, j] = value * step
            total[j] += value * step
    return n


@compiled
def _normalise(vector: np.ndarray) -> float:
    total = 0.0
    for value in vector:
        total += value
    for i in range(len(vector)):
        vector[i] /= total
    return total


@allocating
def _pieces(events: Events, rates: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """Where each stretch's pieces begin in the list of all pieces; empty if the rates are absurd."""
    first, b = np.zeros(len(events.length) + 1, np.int64), np.empty(jumps.shape)
    for row in range(len(events.length)):
        _, norm = _shifted(b, rates, jumps, events.serving[row], events.waiting[row])
        pieces = norm * events.length[row] / _PIECE
        if not first[row] + pieces < _MAX_PIECES + len(first):
            return first[:0]
        first[row + 1] = first[row] + int(pieces) + 1
    return first


@allocating
def _forward(
    events: Events, rates: np.ndarray, jumps: np.ndarray, first: np.ndarray, keep: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return each stretch's one-step-ahead term and, if ``keep``, the filter at the start of each piece."""
    size = len(jumps)
    out, filtered = np.empty(len(events.length)), np.empty((first[-1] if keep else 0, size))
    b, terms, alpha = np.empty((size, size)), np.empty((_TERMS, size)), np.ones(size) / size
    for row in range(len(out)):
        if events.opens[row]:
            alpha[:] = 1 / size
        shift, norm = _shifted(b, rates, jumps, events.serving[row], events.waiting[row])
        out[row] = -shift * events.length[row]
        for piece in range(first[row], first[row + 1]):
            if piece > first[row]:
                out[row] += math.log(_normalise(alpha))
            for i in range(size):
                terms[0, i] = alpha[i]
                if keep:
                    filtered[piece, i] = alpha[i]
            _series(terms, alpha, b, events.length[row] / (first[row + 1] - first[row]), norm)
        kind = events.kind[row] - 1
        if kind >= 0:
            exposed = (
                1.0 if kind == ARRIVAL else events.serving[row] if kind == SERVICE else events.waiting[row]
            )
            for i in range(size):
                alpha[i] *= rates[kind, i] * exposed
        total = _normalise(alpha)
        out[row] += math.log(total)
        if not total > 0:
            alpha[:] = 1 / size
    return out, filtered


@allocating
def one_step_ahead(events: Events, rates: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """The log-density of each stretch given those before it. ``jumps`` is the generator off its diagonal."""
    first = _pieces(events, rates, jumps)
    return (
        _forward(events, rates, jumps, first, len(first) < 0)[0]
        if len(first)
        else np.full(len(events.length), -np.inf)
    )


@allocating
def gradient(events: Events, rates: np.ndarray, jumps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log-likelihood's derivatives in ``rates`` and ``jumps``, by running the series backwards."""
    size = len(jumps)
    d_rates, d_jumps = np.zeros(rates.shape), np.zeros((size, size))
    first = _pieces(events, rates, jumps)
    if len(first) == 0:
        return d_rates, d_jumps
    filtered = _forward(events, rates, jumps, first, len(first) > 0)[1]
    b, terms, d_b = np.empty((size, size)), np.empty((_TERMS, size)), np.empty((size, size))
    alpha, beta, back, further = np.empty(size), np.ones(size), np.empty(size), np.empty(size)
    for row in range(len(events.length) - 1, -1, -1):
        _, norm = _shifted(b, rates, jumps, events.serving[row], events.waiting[row])
        t = events.length[row] / (first[row + 1] - first[row])
        d_b[:] = 0.0
        for piece in range(first[row + 1] - 1, first[row] - 1, -1):
            for i in range(size):
                terms[0, i] = filtered[piece, i]
            count = _series(terms, alpha, b, t, norm)
            kind = events.kind[row] - 1 if piece == first[row + 1] - 1 else -1
            total = 0.0
            for i in range(size):
                total += alpha[i] * beta[i] * (rates[kind, i] if kind >= 0 else 1.0)
            for i in range(size):
                beta[i] /= total
                if kind >= 0:
                    d_rates[kind, i] += alpha[i] * beta[i]
                    beta[i] *= rates[kind, i]
                back[i] = beta[i]
            for n in range(count, 0, -1):
                for i in range(size):
                    further[i] = beta[i]
                    for j in range(size):
                        d_b[i, j] += t / n * terms[n - 1, i] * back[j]
                        further[i] += t / n * b[i, j] * back[j]
                back, further = further, back
            for i in range(size):
                beta[i] = back[i]
        for i in range(size):
            d_rates[ARRIVAL, i] -= d_b[i, i]
            d_rates[SERVICE, i] -= d_b[i, i] * events.serving[row]
            d_rates[ABANDON, i] -= d_b[i, i] * events.waiting[row]
            for j in range(size):
                d_jumps[i, j] += d_b[i, j] - d_b[i, i]
        if events.opens[row]:
            beta[:] = 1.0
    return d_rates, d_jumps


@allocating
def draw_path(rng: np.random.Generator, events: Events, rates: np.ndarray, jumps: np.ndarray) -> Path:
    """Draw the whole path from its exact conditional distribution.

    This is the paper's Stages 1 and 2 in one backward pass. The paper bridges between events with G alone,
    which ignores that a stretch without events favours quiet regimes; the bridge here uses B.
    """
    size = len(jumps)
    first = _pieces(events, rates, jumps)
    if len(first) == 0:
        raise ValueError("The rates are far too large for this log. Check the priors' time unit.")
    filtered = _forward(events, rates, jumps, first, len(first) > 0)[1]
    b, terms, alpha, weights = (
        np.empty((size, size)),
        np.empty((_TERMS, size)),
        np.empty(size),
        np.empty(_TERMS + size),
    )
    begins = np.zeros(len(events.length) + 1)
    for row in range(len(events.length)):
        begins[row + 1] = begins[row] + events.length[row]
    times, regimes, regime = [0.0][:0], [0][:0], -1
    for row in range(len(events.length) - 1, -1, -1):
        _, norm = _shifted(b, rates, jumps, events.serving[row], events.waiting[row])
        t = events.length[row] / (first[row + 1] - first[row])
        for piece in range(first[row + 1] - 1, first[row] - 1, -1):
            for i in range(size):
                terms[0, i] = filtered[piece, i]
            count = _series(terms, alpha, b, t, norm)
            if regime < 0:
                for i in range(size):
                    alpha[i] *= rates[events.kind[row] - 1, i] if events.kind[row] else 1.0
                regime = categorical(rng, alpha, size)
            for n in range(count + 1):
                weights[n] = terms[n, regime]
            at = 1.0
            for n in range(categorical(rng, weights, count + 1), 0, -1):
                at *= rng.random() ** (1 / n)  # the latest of n uniform times
                for i in range(size):
                    weights[i] = terms[n - 1, i] * b[i, regime]
                earlier = categorical(rng, weights, size)
                if earlier != regime:
                    times.append(begins[row] + t * (piece - first[row] + at))
                    regimes.append(regime)
                regime = earlier
        if events.opens[row]:
            times.append(begins[row])
            regimes.append(regime)
            regime = -1
    return Path(np.array(times[::-1]), np.array(regimes[::-1]))


@allocating
def simulate_stretches(
    rng: np.random.Generator, events: Events, rates: np.ndarray, jumps: np.ndarray
) -> np.ndarray:
    """Draw each stretch's length and kind, given the numbers present and that it lasts at most ``length``."""
    size, out, regime = len(jumps), np.zeros((len(events.length), 2)), 0
    hazards = np.empty(3 + size)
    for row in range(len(out)):
        if events.opens[row]:
            regime = index(rng, size)
        while True:
            hazards[ARRIVAL] = rates[ARRIVAL, regime]
            hazards[SERVICE] = rates[SERVICE, regime] * events.serving[row]
            hazards[ABANDON] = rates[ABANDON, regime] * events.waiting[row]
            for j in range(size):
                hazards[3 + j] = jumps[regime, j] if j != regime else 0.0
            out[row, 0] = min(out[row, 0] + rng.standard_exponential() / hazards.sum(), events.length[row])
            if out[row, 0] == events.length[row]:
                break
            event = categorical(rng, hazards, 3 + size)
            if event < 3:
                out[row, 1] = event + 1
                break
            regime = event - 3
    return out
