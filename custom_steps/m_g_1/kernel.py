"""The kernel of the M/G/1 model: Shestopaloff and Neal's five updates, and four more."""

from typing import NamedTuple

import numpy as np

from ..._compiling import allocating, compiled
from .arrival_moves import block, gibbs, gibbs_lognormal
from .jump import jump
from .parameter_moves import direct, metropolis, range_scale, rate_scale, shift, stretch
from .posterior import Data, service_summary

# Each proposal's place in the arrays of scales, shares and counts, which is also its turn in a sweep.
GIBBS, BLOCK, METROPOLIS, DIRECT, STRETCH = 0, 1, 2, 5, 8  # the last three have one for each parameter
SHIFT, RANGE_SCALE, RATE_SCALE, JUMP = range(10, 14)
PROPOSALS = 14


class State(NamedTuple):
    """The three parameters and the arrival times."""

    theta: np.ndarray
    v: np.ndarray


class Info(NamedTuple):
    """The state at each draw, and how often each proposal was accepted and tried in all."""

    theta: np.ndarray
    v: np.ndarray
    accepted: np.ndarray
    tried: np.ndarray


@compiled
def _is_due(shares: np.ndarray, place: int, turn: float) -> bool:
    """Spread a proposal's share of the sweeps evenly over them."""
    return int(shares[place] * (turn + 1)) > int(shares[place] * turn)


@compiled
def _sweep(
    rng: np.random.Generator,
    state: State,
    trial: np.ndarray,
    data: Data,
    scales: np.ndarray,
    shares: np.ndarray,
    turn: float,
    info: Info,
) -> None:
    (theta, v), summary = state, (0.0, 0.0)
    for place in range(JUMP):
        if place == METROPOLIS:
            summary = service_summary(v, data)
        if not _is_due(shares, place, turn):
            continue
        if place == GIBBS:
            moved = gibbs_lognormal(rng, theta, v, data) if data.lognormal else gibbs(rng, theta, v, data)
        elif place == BLOCK:
            moved = block(rng, theta, v, trial, data)
        elif place < DIRECT:
            moved = metropolis(rng, theta, place - METROPOLIS, scales[place], summary, v[-1], data)
        elif place < STRETCH:
            moved = direct(rng, theta, place - DIRECT, summary, v[-1], data)
        elif place < SHIFT:
            moved = stretch(rng, theta, v, trial, place - STRETCH, scales[place], data)
        elif place == SHIFT:
            moved = shift(rng, theta, v, trial, scales[place], data)
        elif place == RANGE_SCALE:
            moved = range_scale(rng, theta, v, trial, scales[place], data)
        else:
            moved = rate_scale(rng, theta, v, trial, scales[place], data)
        info.accepted[place] += moved
        info.tried[place] += 1


@allocating
def kernel(
    rng: np.random.Generator,
    state: State,
    data: Data,
    scales: np.ndarray,
    shares: np.ndarray,
    sweeps: int,
    draws: int,
) -> tuple[State, Info]:
    """Run each proposal in its share of the sweeps, with its scale. A sweep takes time linear in n."""
    theta, v, trial = state.theta.copy(), state.v.copy(), np.empty(len(state.v))
    info = Info(np.empty((draws, 3)), np.empty((draws, len(v))), np.zeros(PROPOSALS), np.zeros(PROPOSALS))
    state, turn = State(theta, v), np.floor(1e6 * rng.random())
    for draw in range(draws):
        for _ in range(sweeps):
            turn += 1
            _sweep(rng, state, trial, data, scales, shares, turn, info)
            if _is_due(shares, JUMP, turn):
                info.accepted[JUMP] += jump(rng, theta, v, data.sites, data)
                info.tried[JUMP] += 1
        for i in range(3):
            info.theta[draw, i] = theta[i]
        for i in range(len(v)):
            info.v[draw, i] = v[i]
    return state, info
