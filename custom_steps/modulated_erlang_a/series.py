"""The forward filter, its gradient and exact paths, for any number of regimes.

While nothing happens, the weights alpha of the regimes move by equation 16 of the paper:

    alpha <- alpha exp(A t),    A = G - diag(lambda + serving mu + waiting theta).

An event then multiplies each weight by that event's rate (equation 18, run forwards). Shifted to
B = A + cI >= 0, the series for exp(B t) has only positive terms, and its n-th term is the case of n
uniformised jumps. A long stretch is cut into pieces, so that the series stays short.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import compiled
from ..._interrupts import check_interrupt
from ..core.random import categorical
from .arrays import ARRIVAL, EVENT_RATES, LAMBDA, MU, NOTHING, THETA, Events, Path, add_entry

_PIECE = 8.0  # the largest norm of B t in one piece
_MAX_TERMS = 64  # enough for that norm: 8^64 / 64! is 5e-32
_ROUNDING = 1e-16
_MAX_CUTS = 2e7


class Work(NamedTuple):
    """The pieces of a log under one set of rates, and room for the kernels' working.

    Attributes
    ----------
    first : (stretches + 1,) int
        Each stretch's first piece, and then the number of pieces.
    filtered : (pieces, K)
        The probability of each regime as a piece begins, given the log so far. ``forward`` writes it.
    shifted : (K, K)
        B, for the stretch in hand.
    terms : (64, K)
        alpha (B t)^n / n!, for the piece in hand.
    alpha : (K,)
        The sum of those terms.
    """

    first: np.ndarray
    filtered: np.ndarray
    shifted: np.ndarray
    terms: np.ndarray
    alpha: np.ndarray


def work_for(events: Events, rates: np.ndarray, jumps: np.ndarray) -> Work | None:
    """Cut the stretches into pieces; None if the rates are so absurd that there would be too many."""
    size = len(jumps)
    with np.errstate(all="ignore"):
        event_rates = rates[:EVENT_RATES].T @ events.at_risk.T  # (K, stretches)
        shift = np.max(event_rates + jumps.sum(axis=1, keepdims=True), axis=0)
        cuts = (shift - event_rates.min(axis=0)) * events.length / _PIECE
        if not cuts.sum() < _MAX_CUTS:
            return None
    first = np.append(0, np.cumsum(cuts.astype(np.int64) + 1))
    return Work(
        first=first,
        filtered=np.empty((first[-1], size)),
        shifted=np.empty((size, size)),
        terms=np.empty((_MAX_TERMS, size)),
        alpha=np.empty(size),
    )


@compiled
def _shift(
    shifted: np.ndarray, rates: np.ndarray, jumps: np.ndarray, at_risk: np.ndarray, row: int
) -> tuple[float, float]:
    """Write B for one stretch. Return the shift c, and the norm of B, which is its largest row sum."""
    shift = 0.0
    quietest = np.inf
    for i in range(len(shifted)):
        leaving = (
            at_risk[row, LAMBDA] * rates[LAMBDA, i]
            + at_risk[row, MU] * rates[MU, i]
            + at_risk[row, THETA] * rates[THETA, i]
        )
        quietest = min(quietest, leaving)
        for j in range(len(shifted)):
            shifted[i, j] = jumps[i, j]
            leaving += jumps[i, j]
        shifted[i, i] = -leaving
        shift = max(shift, leaving)
    for i in range(len(shifted)):
        shifted[i, i] += shift
    return shift, shift - quietest


@compiled
def _expand(work: Work, piece: int, length: float, norm: float) -> int:
    """Carry the filter across a piece, into ``work.terms`` and ``work.alpha``. Return the last power used."""
    terms = work.terms
    size = len(work.alpha)
    for j in range(size):
        terms[0, j] = work.filtered[piece, j]
        work.alpha[j] = terms[0, j]
    power = 0
    bound = 1.0  # on the sum of the latest term: (norm t)^n / n!
    while bound > _ROUNDING and power < _MAX_TERMS - 1:
        power += 1
        step = length / power
        bound *= norm * step
        for j in range(size):
            value = 0.0
            for i in range(size):
                value += terms[power - 1, i] * work.shifted[i, j]
            terms[power, j] = value * step
            work.alpha[j] += value * step
    return power


@compiled
def forward(
    log_densities: np.ndarray, work: Work, events: Events, rates: np.ndarray, jumps: np.ndarray
) -> None:
    """Write each stretch's log-density given those before it, of shape (stretches,), and the filter."""
    alpha = work.alpha
    size = len(alpha)
    total = 0.0
    for row in range(len(events.length)):
        shift, norm = _shift(work.shifted, rates, jumps, events.at_risk, row)
        last = work.first[row + 1] - 1
        length = events.length[row] / (last + 1 - work.first[row])
        log_densities[row] = -shift * events.length[row]
        for piece in range(work.first[row], last + 1):
            check_interrupt()
            # A period opens in any regime. So does the rest of a log that has just proved impossible.
            is_known = total > 0 and not (events.opens[row] and piece == work.first[row])
            for i in range(size):
                work.filtered[piece, i] = alpha[i] / total if is_known else 1 / size
            _expand(work, piece, length, norm)
            total = 0.0
            for i in range(size):
                if piece == last and events.kind[row] != NOTHING:
                    event = events.kind[row] - ARRIVAL
                    alpha[i] *= rates[event, i] * events.at_risk[row, event]
                total += alpha[i]
            log_densities[row] += math.log(total)


@compiled
def backward(
    d_rates: np.ndarray,
    d_jumps: np.ndarray,
    betas: np.ndarray,
    work: Work,
    events: Events,
    rates: np.ndarray,
    jumps: np.ndarray,
) -> None:
    """After ``forward``, add the log-likelihood's derivatives to ``d_rates`` (4, K) and ``d_jumps`` (K, K).

    Let beta be the density of the rest of the period in each regime. Across a piece, the likelihood is
    proportional to alpha exp(B t) beta, which Horner's rule gives as alpha b_0, where

        b_N = beta,    b_(n-1) = beta + (t / n) B b_n.

    Its derivative in B_ij is the sum over n of (t / n) terms[n - 1, i] b_n[j]. ``betas``, of the shape of
    ``work.terms``, is room for the b_n.
    """
    size = len(jumps)
    closes = True
    for row in range(len(events.length) - 1, -1, -1):
        _, norm = _shift(work.shifted, rates, jumps, events.at_risk, row)
        last = work.first[row + 1] - 1
        length = events.length[row] / (last + 1 - work.first[row])
        event = events.kind[row] - ARRIVAL
        for piece in range(last, work.first[row] - 1, -1):
            check_interrupt()
            powers = _expand(work, piece, length, norm)
            has_event = piece == last and events.kind[row] != NOTHING

            # 1. Take beta from the later piece, scaled so that the likelihood is 1, and pass the event.
            total = 0.0
            for i in range(size):
                betas[powers, i] = 1.0 if closes else betas[0, i]
                total += work.alpha[i] * betas[powers, i] * (rates[event, i] if has_event else 1.0)
            closes = False
            for i in range(size):
                betas[powers, i] /= total
                if has_event:
                    d_rates[event, i] += work.alpha[i] * betas[powers, i]
                    betas[powers, i] *= rates[event, i]

            # 2. Horner's rule. Every rate out of regime i is also taken from B_ii.
            for n in range(powers, 0, -1):
                step = length / n
                for i in range(size):
                    weight = step * work.terms[n - 1, i]
                    product = 0.0
                    for j in range(size):
                        d_jumps[i, j] += weight * (betas[n, j] - betas[n, i])
                        product += work.shifted[i, j] * betas[n, j]
                    betas[n - 1, i] = betas[powers, i] + step * product
                    for kind in range(EVENT_RATES):
                        d_rates[kind, i] -= weight * betas[n, i] * events.at_risk[row, kind]
        closes = events.opens[row]


@compiled
def sample_backwards(
    rng: np.random.Generator,
    path: Path,
    weights: np.ndarray,
    edges: np.ndarray,
    work: Work,
    events: Events,
    rates: np.ndarray,
    jumps: np.ndarray,
) -> int:
    """After ``forward``, write a path from its last entry to its first. Return the number of entries.

    Entries for which ``path`` has no room are only counted. ``edges`` is from ``edges_of``, and ``weights``
    is room for a number for each term or regime. Given that a piece ends in regime j,

        P(n uniformised jumps) ~ terms[n, j],    P(the last was from i | n) ~ terms[n - 1, i] B_ij.

    These stand for equations 21 and 22, with B in place of the paper's M = I + G / rho.
    """
    size = len(jumps)
    entries = 0
    regime = 0
    closes = True
    for row in range(len(events.length) - 1, -1, -1):
        _, norm = _shift(work.shifted, rates, jumps, events.at_risk, row)
        first = work.first[row]
        length = events.length[row] / (work.first[row + 1] - first)
        for piece in range(work.first[row + 1] - 1, first - 1, -1):
            check_interrupt()
            powers = _expand(work, piece, length, norm)
            if closes:
                for i in range(size):
                    weights[i] = work.alpha[i]
                    if events.kind[row] != NOTHING:
                        weights[i] *= rates[events.kind[row] - ARRIVAL, i]
                regime = categorical(rng, weights, size)
                closes = False
            for n in range(powers + 1):
                weights[n] = work.terms[n, regime]
            share = 1.0  # of the piece, that lies before the jump in hand
            for n in range(categorical(rng, weights, powers + 1), 0, -1):
                share *= rng.random() ** (1 / n)  # the latest of n uniform times
                for i in range(size):
                    weights[i] = work.terms[n - 1, i] * work.shifted[i, regime]
                earlier = categorical(rng, weights, size)
                if earlier != regime:
                    entries = add_entry(path, entries, edges[row] + length * (piece - first + share), regime)
                regime = earlier
        if events.opens[row]:
            entries = add_entry(path, entries, edges[row], regime)
            closes = True
    return entries
