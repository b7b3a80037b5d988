"""Waits in the modulated Erlang-A queue, found by following one customer down the queue.

With q others waiting ahead, in regime i, the customer moves up at the rate c mu_i + q theta_i, which from
q = 0 is the start of their service. They give up at the rate theta_i, and the regime switches by G.
"""

from typing import NamedTuple

import numpy as np

from ..._compiling import compiled, vectorised
from ..._interrupts import check_interrupt
from .poisson import fewest_steps, most_steps
from .rates import Rates
from .solver import Block, solutions_in, solve, systems_of

_NEGLIGIBLE = 1e-17
_USUAL_STEPS = 1024


class Leaving(NamedTuple):
    """How many have ``started`` service, and how many ``gave_up``."""

    started: np.ndarray
    gave_up: np.ndarray


def prospects(block: Block, servers: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean wait, and the chance of giving up, of an arrival at each level from ``servers`` up.

    Both have the shape (levels, K, draws). With a_q the rates of moving up, they solve

        (diag(a_q + theta) - G) x_q = r + a_q x_(q-1),

    where r is 1 for the wait and theta for giving up, and x_(-1) = 0.
    """
    advances = block.deaths[servers:]
    abandon = block.rates.abandon
    rewards = np.stack([np.ones_like(abandon), abandon], axis=1)
    systems = systems_of(block.rates.jumps, advances + abandon, rewards)
    _from_the_front(systems, advances)
    wait, giving_up = np.moveaxis(solutions_in(systems), -2, 0)
    return wait, giving_up


@compiled
def _from_the_front(systems: np.ndarray, advances: np.ndarray) -> None:
    places, size, columns, draws = systems.shape
    for q in range(places):
        for i in range(size if q > 0 else 0):
            for column in range(size + 1, columns):
                for draw in range(draws):
                    systems[q, i, column, draw] += advances[q, i, draw] * systems[q - 1, i, column, draw]
        solve(systems[q])


def leaving_the_queue(joining: np.ndarray, rates: Rates, servers: int, times: np.ndarray) -> Leaving:
    """What becomes of those ``joining``, of shape (number ahead, K, draws), by each time: (draws, times)."""
    places, size, draws = joining.shape
    out = Leaving(np.zeros((draws, len(times))), np.zeros((draws, len(times))))
    waiting = np.empty((2, size, places + 1))
    done = 0
    room = _USUAL_STEPS
    while done < draws:  # more than once only if a draw needs more steps than there is room for
        by_step = Leaving(np.zeros(room), np.zeros(room))
        done = _uniformise(out, by_step, waiting, done, joining, rates, servers, times, times.max())
        room *= 8
    return out


@vectorised
def _uniformise(
    out: Leaving,
    by_step: Leaving,
    waiting: np.ndarray,
    done: int,
    joining: np.ndarray,
    rates: Rates,
    servers: int,
    times: np.ndarray,
    longest: float,
) -> int:
    """Write the draws from ``done`` on. Return the first for which ``by_step`` is too short, if any is.

    The chain takes steps at the times of a Poisson process whose ``pace`` exceeds all its rates, so what has
    happened by a time t is the mean over a Poisson(pace t) number of steps. ``waiting`` is room for the
    weight in each regime and place in the queue, at even steps and at odd ones.
    """
    size = len(rates.jumps)
    for draw in range(done, joining.shape[-1]):
        # 1. Nobody further back than the number of steps can start in time, and their chance of giving up
        #    does not depend on their place. So they can all share the last of so many ``places``.
        places = 0
        needed = 1
        pace = 0.0
        while places < needed:
            places = needed
            for i in range(size):
                rate = servers * rates.service[i, draw] + places * rates.abandon[i, draw]
                for j in range(size):
                    rate += rates.jumps[i, j, draw]
                pace = max(pace, rate)
            needed = min(most_steps(pace * longest) + 1, len(joining))
        for i in range(size):
            for q in range(places + 1):
                waiting[0, i, q] = 0.0
                waiting[1, i, q] = 0.0
            for q in range(len(joining)):
                waiting[0, i, min(q, places - 1)] += joining[q, i, draw]

        # 2. Step until the last count that matters, or until the queue has emptied.
        steps = 0
        while places > 0 and steps < most_steps(pace * longest):
            if steps + 1 == len(by_step.started):
                return draw
            check_interrupt()
            now = steps % 2
            steps += 1
            by_step.started[steps] = by_step.started[steps - 1]
            by_step.gave_up[steps] = by_step.gave_up[steps - 1]
            at_the_back = 0.0
            for i in range(size):
                serve = servers * rates.service[i, draw] / pace
                abandon = rates.abandon[i, draw] / pace
                stay = 1 - serve - abandon
                for j in range(size):
                    stay -= rates.jumps[i, j, draw] / pace
                present = 0.0
                for q in range(places):
                    staying = waiting[now, i, q] * (stay - q * abandon)
                    waiting[1 - now, i, q] = staying + waiting[now, i, q + 1] * (serve + (q + 1) * abandon)
                    present += waiting[now, i, q]
                for j in range(size):
                    if j != i:
                        switch = rates.jumps[j, i, draw] / pace
                        for q in range(places):
                            waiting[1 - now, i, q] += waiting[now, j, q] * switch
                by_step.started[steps] += waiting[now, i, 0] * serve
                by_step.gave_up[steps] += present * abandon
                at_the_back += waiting[1 - now, i, places - 1]
            if at_the_back < _NEGLIGIBLE:
                places -= 1
                for i in range(size):
                    waiting[0, i, places] = 0.0
                    waiting[1, i, places] = 0.0

        # 3. Average over the number of steps. Counts past the last step all give its result.
        for at in range(len(times)):
            mean = min(pace * times[at], 4.0 * steps + 400)
            weight = 1.0
            total = started = gave_up = 0.0
            for count in range(fewest_steps(mean), most_steps(mean) + 1):
                started += weight * by_step.started[min(count, steps)]
                gave_up += weight * by_step.gave_up[min(count, steps)]
                total += weight
                weight *= mean / (count + 1)
            out.started[draw, at] = started / total
            out.gave_up[draw, at] = gave_up / total
    return joining.shape[-1]
