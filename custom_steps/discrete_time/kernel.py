"""The posterior of a slotted queue under the ordered Dirichlet prior.

Section 3.3 of Çağlar and Soyer (2012), with equation 3.16's exponents corrected. With x = arrival
probability / servers, the service probability is x + (1 - x) * headroom, and the prior makes the headroom an
independent beta variable. The paper rejects from the prior, which stalls on large samples; this slices.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import allocating, compiled

_MAX_STEPS = 2000
_ARRIVAL, _HEADROOM, _LOAD = range(3)


class Data(NamedTuple):
    """Successes and failures of each kind, the three Dirichlet parameters, and the number of servers."""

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
def _log_expit(z: float) -> float:
    return min(z, 0.0) - math.log1p(math.exp(-abs(z)))


@compiled
def _log_posterior(state: State, data: Data) -> float:
    """The log-density of the two log-odds."""
    a1, a2, a3 = data.concentration
    log_arrival, log_headroom = _log_expit(state.arrival), _log_expit(state.headroom)
    log_x = log_arrival - math.log(data.servers)
    log_rest = log_arrival - state.arrival if data.servers == 1 else math.log1p(-math.exp(log_x))
    return (
        (a1 + data.arrivals) * log_arrival
        + (1 + data.no_arrivals) * (log_arrival - state.arrival)
        + (a2 + a3 - 1 + data.no_completions) * log_rest
        + data.completions * np.logaddexp(log_x, log_rest + log_headroom)
        + a2 * log_headroom
        + (a3 + data.no_completions) * (log_headroom - state.headroom)
    )


@compiled
def _along(state: State, direction: int, step: float, data: Data) -> tuple[State, float]:
    """Return the state ``step`` away in a direction, and the log-density along that line."""
    if direction != _LOAD:
        new = State(
            state.arrival + step * (direction == _ARRIVAL), state.headroom + step * (direction == _HEADROOM)
        )
        return new, _log_posterior(new, data)
    # Move the log-odds of the load, x / service probability, and hold the service probability.
    log_x = _log_expit(state.arrival) - math.log(data.servers)
    log_gap = math.log1p(-math.exp(log_x)) + _log_expit(state.headroom)
    log_service, load = np.logaddexp(log_x, log_gap), log_x - log_gap + step
    log_arrival = log_service + _log_expit(load) + math.log(data.servers)
    if not log_arrival < 0:
        return state, -np.inf
    log_no_arrival, headroom = (
        math.log(-math.expm1(log_arrival)),
        state.headroom + log_service + _log_expit(-load) - log_gap,
    )
    new = State(log_arrival - log_no_arrival, headroom)
    return new, _log_posterior(new, data) + math.log1p(-math.exp(log_arrival) / data.servers) - log_no_arrival


@compiled
def _slice(rng: np.random.Generator, state: State, direction: int, data: Data) -> State:
    """One slice update with stepping out (Neal, 2003)."""
    level = _along(state, direction, 0.0, data)[1] - rng.standard_exponential()
    if not level > -np.inf:
        return state
    low = -rng.random()
    high, left = low + 1, int(_MAX_STEPS * rng.random())
    for _ in range(left):
        if not _along(state, direction, low, data)[1] > level:
            break
        low -= 1
    for _ in range(_MAX_STEPS - 1 - left):
        if not _along(state, direction, high, data)[1] > level:
            break
        high += 1
    while high - low > 1e-14:
        step = low + (high - low) * rng.random()
        new, density = _along(state, direction, step, data)
        if density >= level:
            return new
        low, high = (step, high) if step < 0 else (low, step)
    return state


@allocating
def kernel(
    rng: np.random.Generator, state: State, data: Data, sweeps: int, draws: int
) -> tuple[State, np.ndarray]:
    """Slice in three directions, of which one always suits: stable data, unstable data or the border."""
    out = np.empty((draws, 2))
    for draw in range(draws):
        for _ in range(sweeps):
            for direction in range(3):
                state = _slice(rng, state, direction, data)
        out[draw, 0], out[draw, 1] = state
    return state, out
