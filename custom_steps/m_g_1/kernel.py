"""The kernel of the M/G/1 model: Shestopaloff and Neal's five moves, and ours."""

from typing import NamedTuple

import numpy as np

from ..._compiling import compiled
from ..._interrupts import check_interrupt
from .arrival_moves import block, gibbs, gibbs_lognormal
from .collapsed import Memo, Workspace, decide_collapsed, new_workspace, pay_arrivals, queue_of
from .ellipse import Ellipse, propose
from .joint_moves import decide, range_scale, rate_scale, shift, stretch
from .jump import Sites, jump
from .parameter_moves import direct_rate, direct_service, walk_rate, walk_service
from .posterior import RATE, Data, Services, summarise_services

GIBBS, BLOCK, METROPOLIS, DIRECT, STRETCH, SHIFT, RANGE_SCALE, RATE_SCALE, JUMP, ELLIPSE = range(10)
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


class Targets(NamedTuple):
    """Where the collapsed moves aim."""

    sites: Sites
    ellipse: Ellipse


def run(
    rng: np.random.Generator,
    state: State,
    schedule: np.ndarray,
    data: Data,
    targets: Targets,
    sweeps: int,
    draws: int,
) -> State:
    """Return ``draws`` states that follow ``state``, each ``sweeps`` sweeps after the one before."""
    out = State(np.empty((draws, 3)), np.empty((draws, len(state.v))))
    moving = State(state.theta.copy(), state.v.copy())
    _kernel(rng, moving, schedule, data, targets, new_workspace(len(state.v)), int(sweeps), out)
    return out


@compiled
def _kernel(
    rng: np.random.Generator,
    state: State,
    schedule: np.ndarray,
    data: Data,
    targets: Targets,
    work: Workspace,
    sweeps: int,
    out: State,
) -> None:
    """Move ``state`` on in place, and copy it to each row of ``out``. A sweep takes time linear in n.

    The moves are chosen here and not in a function of their own, since each level of calls is compiled again.
    """
    theta, v = state
    services = Services(0.0, 0.0, 0.0, 0.0)
    is_summarised = False  # whether `services` is that of the present arrival times
    nothing_known = Memo(np.nan, False, False)
    memo = nothing_known
    turn = int(1e6 * rng.random())  # a random phase, so that short calls too reach the seldom updates
    for draw in range(len(out.theta)):
        for _ in range(sweeps):
            check_interrupt()
            turn += 1
            for place in range(len(schedule)):
                update = schedule[place]
                if int(update["share"] * (turn + 1)) == int(
                    update["share"] * turn
                ):  # spreads its turns evenly
                    continue
                move = update["move"]
                parameter = update["parameter"]
                update["tried"] += 1

                # 1. The parameters, with the arrival times integrated out.
                if move in (JUMP, ELLIPSE):
                    if move == JUMP:
                        new, log_hastings = jump(rng, queue_of(theta, data), targets.sites, data)
                    else:
                        new, log_hastings = propose(rng, queue_of(theta, data), targets.ellipse, data)
                    memo, moved = decide_collapsed(rng, new, log_hastings, theta, memo, work.filter, data)
                    update["accepted"] += moved
                    is_summarised = False
                    continue
                if memo.owes_arrivals:
                    pay_arrivals(rng, theta, v, memo, work, data)
                memo = nothing_known

                # 2. One parameter, given the arrival times.
                if move in (METROPOLIS, DIRECT):
                    if not is_summarised:
                        services = summarise_services(v, data)
                        is_summarised = True
                    step = update["scale"] * rng.standard_normal() if move == METROPOLIS else 0.0
                    if move == DIRECT and parameter == RATE:
                        update["accepted"] += direct_rate(rng, theta, v[-1], data)
                    elif move == DIRECT:
                        update["accepted"] += direct_service(rng, theta, parameter, services, data)
                    elif parameter == RATE:
                        update["accepted"] += walk_rate(rng, theta, step, v[-1], data)
                    else:
                        update["accepted"] += walk_service(rng, theta, parameter, step, services, data)
                    continue
                is_summarised = False

                # 3. The arrival times, given the parameters.
                if move == GIBBS and data.lognormal:
                    update["accepted"] += gibbs_lognormal(rng, theta, v, data)
                elif move == GIBBS:
                    update["accepted"] += gibbs(rng, theta, v, data)
                elif move == BLOCK:
                    update["accepted"] += block(rng, theta, v, work.trial, data)

                # 4. One parameter and the arrival times together.
                else:
                    step = update["scale"] * rng.standard_normal()
                    if move == STRETCH:
                        proposal = stretch(step, parameter, theta, v, work.trial, data)
                    elif move == SHIFT:
                        proposal = shift(step, theta, v, work.trial)
                    elif move == RANGE_SCALE:
                        proposal = range_scale(step, theta, v, work.trial, data)
                    else:
                        proposal = rate_scale(step, theta, v, work.trial)
                    update["accepted"] += decide(rng, proposal, theta, v, work.trial, data)

        if memo.owes_arrivals:
            memo = pay_arrivals(rng, theta, v, memo, work, data)
        for parameter in range(len(theta)):
            out.theta[draw, parameter] = theta[parameter]
        for i in range(len(v)):
            out.v[draw, i] = v[i]
