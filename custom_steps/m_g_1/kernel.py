"""The kernel of the M/G/1 model: Shestopaloff and Neal's five moves, and four more."""

from typing import NamedTuple

import numpy as np

from ..._compiling import compiled
from .arrival_moves import block, gibbs, gibbs_lognormal
from .joint_moves import decide, range_scale, rate_scale, shift, stretch
from .jump import Jump, Sites, jump, new_jump
from .parameter_moves import direct_rate, direct_service, walk_rate, walk_service
from .posterior import RATE, Data, Services, summarise_services

GIBBS, BLOCK, METROPOLIS, DIRECT, STRETCH, SHIFT, RANGE_SCALE, RATE_SCALE, JUMP = range(9)
NO_PARAMETER = -1

# One turn in a sweep. A schedule is an array of these, in the order in which they run.
UPDATE = np.dtype(
    [
        ("move", np.int64),  # one of the moves above
        ("parameter", np.int64),  # LOCATION, SPREAD or RATE, if the move changes just one
        ("scale", float),  # the standard deviation of its step, if it takes one
        ("share", float),  # the share of sweeps in which it runs
        ("accepted", float),  # the kernel adds to these two
        ("tried", float),
    ]
)


class State(NamedTuple):
    """The state of a chain. A run of draws is the same, with a first axis for the draws."""

    theta: np.ndarray  # (3,) the parameters
    v: np.ndarray  # (n,) the arrival times


def run(
    rng: np.random.Generator,
    state: State,
    schedule: np.ndarray,
    data: Data,
    sites: Sites,
    sweeps: int,
    draws: int,
) -> State:
    """Return ``draws`` states that follow ``state``, each ``sweeps`` sweeps after the one before."""
    n = len(state.v)
    out = State(np.empty((draws, 3)), np.empty((draws, n)))
    work = new_jump(sites, n if JUMP in schedule["move"] else 0)
    _kernel(rng, State(state.theta.copy(), state.v.copy()), schedule, data, np.empty(n), work, sweeps, out)
    return out


@compiled
def _kernel(
    rng: np.random.Generator,
    state: State,
    schedule: np.ndarray,
    data: Data,
    trial: np.ndarray,
    work: Jump,
    sweeps: int,
    out: State,
) -> None:
    """Move ``state`` on in place, and copy it to each row of ``out``. A sweep takes time linear in n."""
    theta, v = state
    services = Services(0.0, 0.0, 0.0, 0.0)
    is_summarised = False  # whether `services` is that of the present arrival times
    turn = int(1e6 * rng.random())  # a random phase, so that short calls too reach the seldom updates
    for draw in range(len(out.theta)):
        for _ in range(sweeps):
            turn += 1
            for place in range(len(schedule)):
                update = schedule[place]
                if int(update["share"] * (turn + 1)) == int(
                    update["share"] * turn
                ):  # spreads its turns evenly
                    continue
                move = update["move"]
                parameter = update["parameter"]
                keeps_arrivals = move in (METROPOLIS, DIRECT)
                if keeps_arrivals and not is_summarised:
                    services = summarise_services(v, data)
                is_summarised = keeps_arrivals

                if move == GIBBS and data.lognormal:
                    moved = gibbs_lognormal(rng, theta, v, data)
                elif move == GIBBS:
                    moved = gibbs(rng, theta, v, data)
                elif move == BLOCK:
                    moved = block(rng, theta, v, trial, data)
                elif move == DIRECT and parameter == RATE:
                    moved = direct_rate(rng, theta, v[-1], data)
                elif move == DIRECT:
                    moved = direct_service(rng, theta, parameter, services, data)
                elif move == JUMP:
                    moved = jump(rng, theta, v, work, data)
                else:
                    step = update["scale"] * rng.standard_normal()
                    if move == METROPOLIS and parameter == RATE:
                        moved = walk_rate(rng, theta, step, v[-1], data)
                    elif move == METROPOLIS:
                        moved = walk_service(rng, theta, parameter, step, services, data)
                    else:
                        if move == STRETCH:
                            proposal = stretch(step, parameter, theta, v, trial, data)
                        elif move == SHIFT:
                            proposal = shift(step, theta, v, trial)
                        elif move == RANGE_SCALE:
                            proposal = range_scale(step, theta, v, trial, data)
                        else:
                            proposal = rate_scale(step, theta, v, trial)
                        moved = decide(rng, proposal, theta, v, trial, data)
                update["accepted"] += moved
                update["tried"] += 1
        for parameter in range(len(theta)):
            out.theta[draw, parameter] = theta[parameter]
        for i in range(len(v)):
            out.v[draw, i] = v[i]
