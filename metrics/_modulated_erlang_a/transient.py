"""Distributions over time in the modulated Erlang-A queue, by uniformisation."""

import math

import numpy as np

from ..._compiling import reordering
from .solver import death_rate

_LEFT = 1e-14


@reordering
def _poisson_window(mean: float) -> tuple[int, np.ndarray]:
    """Return the first count that matters, and the Poisson probabilities from there."""
    first = int(max(mean - 8 * math.sqrt(mean) - 5, 0))
    weights = np.ones(int(mean + 8 * math.sqrt(mean) + 20) - first)
    for i in range(1, len(weights)):
        weights[i] = weights[i - 1] * mean / (first + i)
    return first, weights / weights.sum()


@reordering
def leaving_the_queue(
    joining: np.ndarray, rates: np.ndarray, jumps: np.ndarray, servers: int, times: np.ndarray
) -> np.ndarray:
    """How many of those ``joining``, by number ahead and regime, have started and have left by each time."""
    size, top, out = len(jumps), len(joining), np.zeros((2, len(times)))
    while top > 0 and joining[top - 1].sum() < _LEFT * 1e-3:
        top -= 1
    if top == 0:
        return out
    pace = 0.0
    for i in range(size):
        pace = max(pace, death_rate(rates, i, servers + top, servers) + jumps[i].sum())
    now, then = np.zeros((size, top + 1)), np.zeros((size, top + 1))
    for i in range(size):
        for q in range(top):
            now[i, q] = joining[q, i]
    started, gave_up, most = [0.0], [0.0], pace * times.max()
    while top > 0 and len(started) < most + 8 * math.sqrt(most) + 21:
        started.append(started[-1])
        gave_up.append(gave_up[-1])
        for i in range(size):
            serve, abandon = servers * rates[1, i] / pace, rates[2, i] / pace
            stay, mass = 1 - serve - abandon - jumps[i].sum() / pace, 0.0
            for q in range(top):
                then[i, q] = now[i, q] * (stay - q * abandon) + now[i, q + 1] * (serve + (q + 1) * abandon)
                mass += now[i, q]
            for j in range(size):
                switch = jumps[j, i] / pace
                for q in range(top):
                    then[i, q] += now[j, q] * switch
            started[-1] += now[i, 0] * serve
            gave_up[-1] += mass * abandon
        now, then = then, now
        while top > 0 and now[:, top - 1].sum() < _LEFT * 1e-3:
            top -= 1
            now[:, top], then[:, top] = 0.0, 0.0
    for at in range(len(times)):
        first, weights = _poisson_window(min(pace * times[at], 4.0 * len(started) + 400))
        for n in range(len(weights)):
            step = min(first + n, len(started) - 1)
            out[0, at] += weights[n] * started[step]
            out[1, at] += weights[n] * (started[step] + gave_up[step])
    return out


@reordering
def evolve(start: np.ndarray, rates: np.ndarray, jumps: np.ndarray, servers: int, time: float) -> np.ndarray:
    """Carry a distribution over levels and regimes forward in time (the paper's equation 7)."""
    top, size, pace = len(start) - 1, len(jumps), 0.0
    for i in range(size):
        pace = max(pace, rates[0, i] + death_rate(rates, i, top, servers) + jumps[i].sum())
    first, weights = _poisson_window(pace * time)
    now, then, out = start.copy(), np.empty(start.shape), np.zeros(start.shape)
    reach = top  # the levels above hold next to nothing, in ``now`` and ``then`` alike
    for step in range(first + len(weights)):
        while reach > 0 and now[reach].sum() < _LEFT * 1e-6:
            now[reach], then[reach], reach = 0.0, 0.0, reach - 1
        reach = min(reach + 1, top)
        for i in range(size):
            switch = jumps[i].sum()
            for n in range(reach + 1):
                if step >= first:
                    out[n, i] += weights[step - first] * now[n, i]
                flow = now[n, i] * (
                    pace - switch - rates[0, i] * (n < top) - death_rate(rates, i, n, servers)
                )
                flow += now[n - 1, i] * rates[0, i] if n > 0 else 0.0
                flow += now[n + 1, i] * death_rate(rates, i, n + 1, servers) if n < top else 0.0
                for j in range(size):
                    flow += now[n, j] * jumps[j, i]
                then[n, i] = flow / pace if flow > 1e-200 else 0.0
        now, then = then, now
    return out
