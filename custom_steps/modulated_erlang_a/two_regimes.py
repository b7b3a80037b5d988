"""The forward filter, its gradient and exact paths, in the closed form that two regimes allow.

They give what series.py gives, several times faster, and at a cost that does not grow with the rates. The
matrix in equation 16, A = G - diag(event rates), has the eigenvalues g and g - d, where g <= 0 <= d. So

    exp(A t) = exp(g t) (E I + S N),    E = exp(-d t),    S = (1 - E) / d,    N = A - (g - d) I.

N has no negative entry, and its entries off the diagonal are those of G.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import compiled
from ..._interrupts import check_interrupt
from .arrays import ARRIVAL, EVENT_RATES, NOTHING, Events, Path, add_entry

_SMALL = 1e-3  # below this value of d t, a Taylor series stands in for differences that would cancel
_HALVINGS = 55  # of a stretch, to place a switch to within rounding


class _Flow(NamedTuple):
    """g, d and the entries of N, for one stretch."""

    g: float
    d: float
    n00: float
    n01: float
    n10: float
    n11: float


@compiled
def _flow(rates: np.ndarray, jumps: np.ndarray, at_risk: np.ndarray, row: int) -> _Flow:
    """Find the eigenvalues from sums of positive terms, so that nothing cancels."""
    events0 = 0.0
    events1 = 0.0
    for kind in range(EVENT_RATES):
        events0 += at_risk[row, kind] * rates[kind, 0]
        events1 += at_risk[row, kind] * rates[kind, 1]
    up = jumps[0, 1]
    down = jumps[1, 0]
    half = (events1 + down - events0 - up) / 2  # of A_00 - A_11
    root = math.sqrt(half * half + up * down)
    # N has the trace d = 2 root and the determinant 0, and A's determinant is g (g - d).
    larger = root + abs(half)
    smaller = up * down / larger if larger > 0 else 0.0
    determinant = events0 * events1 + events0 * down + events1 * up
    fastest = root + (events0 + up + events1 + down) / 2
    g = -determinant / fastest if fastest > 0 else 0.0
    if half > 0:
        return _Flow(g, 2 * root, larger, up, down, smaller)
    return _Flow(g, 2 * root, smaller, up, down, larger)


@compiled
def _decay(d: float, t: float) -> tuple[float, float]:
    """Return E and S."""
    x = d * t
    e = math.exp(-x)
    return e, (1 - e) / d if x > _SMALL else t * (1 - x / 2 + x * x / 6 - x * x * x / 24)


@compiled
def _carry(alpha0: float, alpha1: float, flow: _Flow, t: float) -> tuple[float, float]:
    """Return alpha (E I + S N)."""
    e, s = _decay(flow.d, t)
    return (
        e * alpha0 + s * (alpha0 * flow.n00 + alpha1 * flow.n10),
        e * alpha1 + s * (alpha0 * flow.n01 + alpha1 * flow.n11),
    )


@compiled
def forward(
    densities: np.ndarray,
    exponents: np.ndarray,
    filtered: np.ndarray,
    events: Events,
    rates: np.ndarray,
    jumps: np.ndarray,
) -> None:
    """Write each stretch's density given those before it, as ``densities`` times exp(``exponents``).

    ``filtered``, of shape (stretches, 2), gets the probability of each regime as each stretch begins.
    """
    alpha0 = alpha1 = total = 0.0
    for row in range(len(events.length)):
        # A period opens in either regime. So does the rest of a log that has just proved impossible.
        is_known = total > 0 and not events.opens[row]
        alpha0 = alpha0 / total if is_known else 0.5
        alpha1 = alpha1 / total if is_known else 0.5
        filtered[row, 0] = alpha0
        filtered[row, 1] = alpha1
        flow = _flow(rates, jumps, events.at_risk, row)
        alpha0, alpha1 = _carry(alpha0, alpha1, flow, events.length[row])
        if events.kind[row] != NOTHING:
            event = events.kind[row] - ARRIVAL
            alpha0 *= rates[event, 0] * events.at_risk[row, event]
            alpha1 *= rates[event, 1] * events.at_risk[row, event]
        total = alpha0 + alpha1
        densities[row] = total
        exponents[row] = flow.g * events.length[row]


@compiled
def backward(
    d_rates: np.ndarray,
    d_jumps: np.ndarray,
    filtered: np.ndarray,
    events: Events,
    rates: np.ndarray,
    jumps: np.ndarray,
) -> None:
    """After ``forward``, add the log-likelihood's derivatives to ``d_rates`` (4, 2) and ``d_jumps`` (2, 2).

    Let b be the density, in each regime, of a stretch's event and of the rest of its period. The derivative
    of alpha exp(A t) b in A_ij is the integral over s of (alpha exp(A s))_i (exp(A (t - s)) b)_j, which is

        exp(g t) [t E alpha_i b_j + U ((alpha N)_i b_j + alpha_i (N b)_j) + V (alpha N)_i (N b)_j],

    with U = (S - t E) / d and V = (t - 2 S + t E) / d^2.
    """
    b0 = b1 = 1.0
    for row in range(len(events.length) - 1, -1, -1):
        flow = _flow(rates, jumps, events.at_risk, row)
        t = events.length[row]
        e, s = _decay(flow.d, t)
        x = flow.d * t
        u = (s - t * e) / flow.d if x > _SMALL else t**2 * (1 / 2 - x / 3 + x * x / 8)
        v = (t - 2 * s + t * e) / flow.d**2 if x > _SMALL else t**3 * (1 / 6 - x / 12 + x * x / 40)
        a0 = filtered[row, 0]
        a1 = filtered[row, 1]
        an0 = a0 * flow.n00 + a1 * flow.n10
        an1 = a0 * flow.n01 + a1 * flow.n11

        # 1. Pass the event, and scale b so that the likelihood is 1.
        event = events.kind[row] - ARRIVAL
        has_event = events.kind[row] != NOTHING
        rate0 = rates[event, 0] if has_event else 1.0
        rate1 = rates[event, 1] if has_event else 1.0
        ending0 = (e * a0 + s * an0) * b0
        ending1 = (e * a1 + s * an1) * b1
        scale = 1 / (ending0 * rate0 + ending1 * rate1)
        if has_event:
            d_rates[event, 0] += ending0 * scale
            d_rates[event, 1] += ending1 * scale
        b0 *= rate0 * scale
        b1 *= rate1 * scale

        # 2. The derivatives in A. Those on its diagonal are the expected times in each regime.
        nb0 = flow.n00 * b0 + flow.n01 * b1
        nb1 = flow.n10 * b0 + flow.n11 * b1
        on_b0 = t * e * a0 + u * an0
        on_b1 = t * e * a1 + u * an1
        on_nb0 = u * a0 + v * an0
        on_nb1 = u * a1 + v * an1
        time0 = on_b0 * b0 + on_nb0 * nb0
        time1 = on_b1 * b1 + on_nb1 * nb1
        d_jumps[0, 1] += on_b0 * b1 + on_nb0 * nb1 - time0
        d_jumps[1, 0] += on_b1 * b0 + on_nb1 * nb0 - time1
        for kind in range(EVENT_RATES):
            d_rates[kind, 0] -= time0 * events.at_risk[row, kind]
            d_rates[kind, 1] -= time1 * events.at_risk[row, kind]

        # 3. Carry b back to the stretch before.
        b0 = 1.0 if events.opens[row] else e * b0 + s * nb0
        b1 = 1.0 if events.opens[row] else e * b1 + s * nb1


@compiled
def sample_backwards(
    rng: np.random.Generator,
    path: Path,
    edges: np.ndarray,
    filtered: np.ndarray,
    events: Events,
    rates: np.ndarray,
    jumps: np.ndarray,
) -> int:
    """After ``forward``, write a path from its last entry to its first. Return the number of entries.

    Entries for which ``path`` has no room are only counted. Let a(s) = alpha (E I + S N) at a time s into a
    stretch. Given regime j at time t, and with k the other regime,

        P(no switch between s and t) = exp(-N_kk (t - s)) a_j(s) / a_j(t).

    The time of the last switch is where that equals a uniform number, if anywhere in the stretch.
    """
    entries = 0
    regime = 0
    closes = True
    for row in range(len(events.length) - 1, -1, -1):
        flow = _flow(rates, jumps, events.at_risk, row)
        alpha0 = filtered[row, 0]
        alpha1 = filtered[row, 1]
        t = events.length[row]
        while True:
            at_t = _carry(alpha0, alpha1, flow, t)
            if closes:
                weight0, weight1 = at_t
                if events.kind[row] != NOTHING:
                    weight0 *= rates[events.kind[row] - ARRIVAL, 0]
                    weight1 *= rates[events.kind[row] - ARRIVAL, 1]
                regime = 1 if rng.random() * (weight0 + weight1) < weight1 else 0
                closes = False
            n_kk = flow.n11 if regime == 0 else flow.n00
            threshold = rng.random() * at_t[regime]
            if not math.exp(-n_kk * t) * filtered[row, regime] < threshold:
                break
            early = 0.0
            late = t
            for _ in range(_HALVINGS):
                s = (early + late) / 2
                if math.exp(-n_kk * (t - s)) * _carry(alpha0, alpha1, flow, s)[regime] < threshold:
                    early = s
                else:
                    late = s
            t = early
            entries = add_entry(path, entries, edges[row] + t, regime)
            regime = 1 - regime
            check_interrupt()
        if events.opens[row]:
            entries = add_entry(path, entries, edges[row], regime)
            closes = True
    return entries
