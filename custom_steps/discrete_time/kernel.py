"""The posterior of a slotted queue under the ordered Dirichlet prior.

Section 3.3 of Çağlar and Soyer (2012). With the arrival probability L, the service probability M, c servers
and the border of stability x = L / c, the prior makes (x, M - x, 1 - M) Dirichlet(a1, a2, a3). The posterior
is equation 3.16, with its exponents corrected:

    L^(a1 - 1 + arrivals) (1 - L)^no_arrivals (M - x)^(a2 - 1) M^completions (1 - M)^(a3 - 1 + no_completions)

Write M = x + (1 - x) headroom, and the prior makes the headroom an independent beta variable. The paper
rejects from the prior, which stalls on large samples. This slices, on the log-odds of L and the headroom.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import compiled
from ..._interrupts import check_interrupt

_MOST_STEPS = 2000  # of width 1, by which a slice may step out
_NARROWEST = 1e-14  # a slice that shrinks to this has been lost to rounding
_ARRIVAL, _HEADROOM, _LOAD = range(3)  # the directions in which to slice


class Data(NamedTuple):
    """Slots with and without each kind of event, the Dirichlet's parameters, and the number of servers."""

    arrivals: float
    no_arrivals: float
    completions: float
    no_completions: float
    concentration: tuple[float, float, float]
    servers: float


class State(NamedTuple):
    """The log-odds of the arrival probability and of the headroom."""

    arrival: float
    headroom: float


@compiled
def _log_expit(odds: float) -> float:
    """log p, from the log-odds of p. Less those log-odds, it is log(1 - p)."""
    return min(odds, 0.0) - math.log1p(math.exp(-abs(odds)))


@compiled
def _log_posterior(state: State, data: Data) -> float:
    """The log-density of the two log-odds: the posterior above, times (1 - x) L (1 - L) h (1 - h)."""
    a1, a2, a3 = data.concentration
    log_arrival = _log_expit(state.arrival)
    log_no_arrival = log_arrival - state.arrival
    log_headroom = _log_expit(state.headroom)
    log_no_headroom = log_headroom - state.headroom
    log_border = log_arrival - math.log(data.servers)
    log_above_border = log_no_arrival if data.servers == 1 else math.log1p(-math.exp(log_border))  # 1 - x
    log_service = np.logaddexp(log_border, log_above_border + log_headroom)
    return (
        (a1 + data.arrivals) * log_arrival
        + (1 + data.no_arrivals) * log_no_arrival
        + (a2 + a3 - 1 + data.no_completions) * log_above_border
        + data.completions * log_service
        + a2 * log_headroom
        + (a3 + data.no_completions) * log_no_headroom
    )


@compiled
def _along(state: State, direction: int, step: float, data: Data) -> tuple[State, float]:
    """Return the state ``step`` away in a direction, and the log-density along that line."""
    if direction == _ARRIVAL:
        new = State(state.arrival + step, state.headroom)
        return new, _log_posterior(new, data)
    if direction == _HEADROOM:
        new = State(state.arrival, state.headroom + step)
        return new, _log_posterior(new, data)

    # Move the log-odds of the load x / M, which are log x - log(M - x), and hold M.
    log_border = _log_expit(state.arrival) - math.log(data.servers)
    log_margin = math.log1p(-math.exp(log_border)) + _log_expit(state.headroom)  # M - x
    log_service = np.logaddexp(log_border, log_margin)
    load_odds = log_border - log_margin + step
    log_arrival = log_service + _log_expit(load_odds) + math.log(data.servers)
    if not log_arrival < 0:
        return state, -np.inf
    log_no_arrival = math.log(-math.expm1(log_arrival))
    # The odds of the headroom are (M - x) / (1 - M), so they change as M - x does.
    new = State(
        log_arrival - log_no_arrival, state.headroom + log_service + _log_expit(-load_odds) - log_margin
    )
    log_above_border = math.log1p(-math.exp(log_arrival) / data.servers)
    return new, _log_posterior(
        new, data
    ) + log_above_border - log_no_arrival  # the Jacobian (1 - x) / (1 - L)


@compiled
def _slice(rng: np.random.Generator, state: State, direction: int, data: Data) -> State:
    """One slice update, by stepping out and then shrinking (Neal, 2003)."""
    _, density = _along(state, direction, 0.0, data)
    level = density - rng.standard_exponential()
    if not level > -np.inf:
        return state

    low = -rng.random()
    high = low + 1
    steps_down = int(_MOST_STEPS * rng.random())
    for _ in range(steps_down):
        if not _along(state, direction, low, data)[1] > level:
            break
        low -= 1
    for _ in range(_MOST_STEPS - 1 - steps_down):
        if not _along(state, direction, high, data)[1] > level:
            break
        high += 1

    while high - low > _NARROWEST:
        step = low + (high - low) * rng.random()
        new, density = _along(state, direction, step, data)
        if density >= level:
            return new
        if step < 0:
            low = step
        else:
            high = step
    return state


@compiled
def kernel(
    rng: np.random.Generator, state: State, data: Data, sweeps: int, arrival: np.ndarray, headroom: np.ndarray
) -> None:
    """Write the log-odds of the draws that follow ``state`` in ``arrival`` and ``headroom`` (draws,).

    A sweep slices in three directions, of which one always suits: stable data, unstable data or the border.
    """
    for draw in range(len(arrival)):
        for _ in range(sweeps):
            check_interrupt()
            for direction in (_ARRIVAL, _HEADROOM, _LOAD):
                state = _slice(rng, state, direction, data)
        arrival[draw] = state.arrival
        headroom[draw] = state.headroom
