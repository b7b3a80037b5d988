"""The compiled event loops behind the simulators."""

import heapq

import numpy as np

from .._compiling import allocating


@allocating
def first_come_first_served(
    arrival: np.ndarray, service: np.ndarray, patience: np.ndarray, servers: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each customer's start (NaN if they abandon) and end."""
    start, end = np.full(len(arrival), np.nan), np.empty(len(arrival))
    free_at = [0.0] * min(servers, len(arrival))
    for i in range(len(arrival)):
        if free_at[0] - arrival[i] > patience[i]:
            end[i] = arrival[i] + patience[i]
        else:
            start[i] = max(arrival[i], free_at[0])
            end[i] = start[i] + service[i]
            heapq.heapreplace(free_at, end[i])
    return start, end


@allocating
def modulated_queue(
    rng: np.random.Generator, duration: float, rates: np.ndarray, switches: np.ndarray, servers: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return arrivals, starts and ends, by drawing one event at a time (Gillespie's method)."""
    arrival, start, end = [0.0][:0], [0.0][:0], [0.0][:0]
    serving, waiting = [0][:0], [0][:0]
    regime, time = int(rng.random() * len(switches)), 0.0
    while True:
        arrive = rates[0, regime]
        finish = arrive + rates[1, regime] * len(serving)
        abandon = finish + rates[2, regime] * len(waiting)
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
