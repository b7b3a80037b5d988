"""The event loop of the Markov-modulated queue.

A switch of regime changes the rate of services that are under way, so their lengths cannot be drawn first and
handed to ``simulator.run_queue``.
"""

import numpy as np

from .._compiling import allocating


@allocating
def modulated_queue(
    rng: np.random.Generator, duration: float, rates: np.ndarray, switches: np.ndarray, servers: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return arrivals, starts and ends, by drawing one event at a time (Gillespie's method).

    ``rates`` (3, regimes) holds the rates of arrival, service and abandonment. ``switches`` (regimes,
    regimes) holds those of switching, with 0 on its diagonal.
    """
    arrival_rate, service_rate, abandon_rate = rates
    arrival = []
    start = []
    end = []
    serving = []  # customers' numbers
    waiting = []
    regime = int(rng.random() * len(switches))
    time = 0.0
    while True:
        # Running totals of the rates of each kind of event.
        arrive = arrival_rate[regime]
        finish = arrive + service_rate[regime] * len(serving)
        abandon = finish + abandon_rate[regime] * len(waiting)
        total = abandon + switches[regime].sum()
        time += rng.standard_exponential() / total if total > 0 else np.inf
        if time > duration:
            return np.array(arrival), np.array(start), np.array(end)
        pick = rng.random() * total
        if pick < arrive:
            waiting.append(len(arrival))
            arrival.append(time)
            start.append(np.nan)
            end.append(np.nan)
        elif pick < finish:
            end[serving.pop(int(rng.random() * len(serving)))] = time
        elif pick < abandon:
            end[waiting.pop(int(rng.random() * len(waiting)))] = time
        else:
            pick -= abandon
            target = 0
            while target < len(switches) - 1 and pick >= switches[regime, target]:
                pick -= switches[regime, target]
                target += 1
            regime = target
        if len(waiting) > 0 and len(serving) < servers:
            serving.append(waiting.pop(0))
            start[serving[-1]] = time
