"""The kernel of the M/G/1 model: Shestopaloff and Neal's five updates, and three more."""

from typing import NamedTuple

import numpy as np

from . import allocating, compiled
from .arrival_moves import block, gibbs, gibbs_lognormal
from .departures import LOCATION, SPREAD, Data, service_summary
from .jump import jump
from .parameter_moves import metropolis, range_scale, rate_scale, shift, stretch

# Each proposal has a place in the arrays of scales, switches and acceptance rates.
METROPOLIS, STRETCH = 0, 3  # the first of three and of two
SHIFT, RANGE_SCALE, RATE_SCALE, GIBBS, BLOCK, JUMP = range(5, 11)
PROPOSALS = 11
_METROPOLIS_ROUNDS = 3


class State(NamedTuple):
    """The three parameters and the arrival times."""

    theta: np.ndarray
    v: np.ndarray


class Info(NamedTuple):
    """The state at each draw, and each proposal's acceptance rate within it."""

    theta: np.ndarray
    v: np.ndarray
    accepted: np.ndarray


@compiled
def _sweep(
    rng: np.random.Generator,
    theta: np.ndarray,
    v: np.ndarray,
    trial: np.ndarray,
    data: Data,
    scales: np.ndarray,
    on: np.ndarray,
    accepted: np.ndarray,
) -> None:
    if on[GIBBS]:
        accepted[GIBBS] += (
            gibbs_lognormal(rng, theta, v, data) if data.lognormal else gibbs(rng, theta, v, data)
        )
    if on[BLOCK]:
        accepted[BLOCK] += block(rng, theta, v, trial, data)
    summary = service_summary(v, data)
    for _ in range(_METROPOLIS_ROUNDS):
        for which in range(3):
            if on[METROPOLIS + which]:
                moved = metropolis(rng, theta, which, scales[METROPOLIS + which], summary, v[-1], data)
                accepted[METROPOLIS + which] += moved / _METROPOLIS_ROUNDS
    for which in (LOCATION, SPREAD):
        if on[STRETCH + which]:
            accepted[STRETCH + which] += stretch(rng, theta, v, trial, which, scales[STRETCH + which], data)
    if on[SHIFT]:
        accepted[SHIFT] += shift(rng, theta, v, trial, scales[SHIFT], data)
    if on[RANGE_SCALE]:
        accepted[RANGE_SCALE] += range_scale(rng, theta, v, trial, scales[RANGE_SCALE], data)
    if on[RATE_SCALE]:
        accepted[RATE_SCALE] += rate_scale(rng, theta, v, trial, scales[RATE_SCALE], data)


@allocating
def kernel(
    rng: np.random.Generator,
    state: State,
    data: Data,
    scales: np.ndarray,
    on: np.ndarray,
    sweeps: int,
    draws: int,
) -> tuple[State, Info]:
    """Run the proposals that are ``on``, with the given scales. A sweep takes time linear in n."""
    theta, v, trial = state.theta.copy(), state.v.copy(), np.empty(len(state.v))
    info = Info(np.empty((draws, 3)), np.empty((draws, len(v))), np.zeros((draws, PROPOSALS)))
    for draw in range(draws):
        for _ in range(sweeps):
            _sweep(rng, theta, v, trial, data, scales, on, info.accepted[draw])
            if on[JUMP] and rng.random() < data.jump_rate:
                info.accepted[draw, JUMP] += jump(rng, theta, v, data.sites, data) / data.jump_rate
        for i in range(3):
            info.theta[draw, i] = theta[i]
        for i in range(len(v)):
            info.v[draw, i] = v[i]
        for i in range(PROPOSALS):
            info.accepted[draw, i] /= sweeps
    return State(theta, v), info
