"""The number that an arrival finds in GI/M/c and GI/M/c/K, when gaps are a mixture of Erlang distributions.

Equations 12 and 14 of Ausín, Lillo and Wiper (2004) cancel catastrophically. Here every term is positive.
Let a(n) be the probability that an arrival finds n, and x(n, i) the visits, for each arrival, to phase i of a
gap with n present. A phase of rate q ends before a service with probability p(n) = q / (q + min(n, c) mu), so

    x(n, i) = p(n) x(n, i - 1) + (1 - p(n + 1)) x(n + 1, i) + [i is a component's first phase] w a(n - 1).

The flow up across each level equals the flow down: a(n - 1) = sum over i of (1 - p(n)) x(n, i). Together they
give a(n - 1) from the level above. They start from the top: at c, above which a(n) falls geometrically, or at
the capacity K.
"""

import math

import numpy as np

from ..._compiling import compiled, vectorised
from ..._interrupts import check_interrupt


@compiled
def _one_minus_sigma(weights: np.ndarray, rates: np.ndarray, shapes: np.ndarray, full_rate: float) -> float:
    """Solve equation 13: sigma = sum of w (1 + c mu (1 - sigma) / q)^-nu, where ``full_rate`` is c mu.

    Its residual is concave in 1 - sigma, so Newton's method descends from 1.
    """
    root = 1.0
    for _ in range(200):
        value = -root
        slope = -1.0
        for r in range(len(weights)):
            if weights[r] > 0:
                lost = -math.expm1(-shapes[r] * math.log1p(full_rate * root / rates[r]))
                value += weights[r] * lost
                slope += weights[r] * (1 - lost) * shapes[r] * full_rate / (rates[r] + full_rate * root)
        step = value / slope
        if not 1e-15 * root < step < root:
            break
        root -= step
    return root


@compiled
def _prob_service_within_gap(
    weights: np.ndarray, rates: np.ndarray, shapes: np.ndarray, full_rate: float
) -> float:
    """The probability that a service ends during a gap that starts with every server busy."""
    total = 0.0
    for r in range(len(weights)):
        total -= weights[r] * math.expm1(-shapes[r] * math.log1p(full_rate / rates[r]))
    return total


@vectorised
def _descend(visits: np.ndarray, scale: float, fresh: float, ratio: float, onward: float) -> float:
    """Turn one component's visits on a level into those on the level below, and return their sum.

    Each phase is entered from the one before it, and from above: by the old visits times ``scale``, and by
    a geometric series from ``fresh``. Two phases a turn halve the wait for the last turn's result.
    """
    value = 0.0
    total = 0.0
    for phase in range(0, len(visits) - 1, 2):
        into_first = visits[phase] * scale + fresh
        into_second = visits[phase + 1] * scale + fresh * ratio
        first = value * onward + into_first
        value = value * (onward * onward) + (into_first * onward + into_second)
        visits[phase] = first
        visits[phase + 1] = value
        total += first + value
        fresh *= ratio * ratio
        if phase % 16 == 0 and fresh < 1e-200:  # subnormal numbers are slow
            fresh = 1e-200
    if len(visits) % 2:
        visits[-1] = value * onward + visits[-1] * scale + fresh
        total += visits[-1]
    return total


@compiled
def log_found_by_arrivals(
    out: np.ndarray,  # (draws, top), where the top is the capacity, or else the number of servers
    escape: np.ndarray,  # (draws,)
    weights: np.ndarray,  # (draws, components)
    rates: np.ndarray,  # (draws, components), of each phase
    shapes: np.ndarray,  # (draws, components)
    service_rate: np.ndarray,  # (draws,)
    servers: int,
    has_capacity: bool,
    visits: np.ndarray,  # scratch, with room for any draw's phases
) -> None:
    """Write log a(n) - log a(top - 1) into ``out``, and into ``escape`` a(top - 1) / P(top - 1 or more).

    With no capacity, that is 1 - sigma. ``visits`` holds the part of x(n, i) / a(n) that comes from above.
    """
    top = out.shape[1]
    for draw in range(len(out)):
        check_interrupt()
        service = service_rate[draw]
        if has_capacity:
            escape[draw] = _prob_service_within_gap(
                weights[draw], rates[draw], shapes[draw], servers * service
            )
        else:
            escape[draw] = _one_minus_sigma(weights[draw], rates[draw], shapes[draw], servers * service)
        scale = 0.0  # a(n + 1) / a(n). It starts at 0, to clear the last draw's visits
        out[draw, top - 1] = 0.0
        for n in range(top - 1, 0, -1):
            service_above = min(n + 1, servers) * service
            service_here = min(n, servers) * service
            flow = 0.0  # down from n, by those who came from above
            log_climb = -np.inf  # that no service ends in a gap that starts with n present
            first = 0
            for r in range(weights.shape[1]):
                weight = weights[draw, r]
                if weight == 0:
                    continue
                rate = rates[draw, r]
                onward = rate / (rate + service_here)
                down = service_above / (rate + service_above)
                fresh = weight * down
                ratio = rate / (rate + service_above)
                if n == top - 1 and has_capacity:  # a blocked arrival starts another gap at the top
                    fresh /= escape[draw]
                elif n == top - 1:  # the geometric levels above multiply each stay at the top
                    stay = 1 / (1 - (1 - escape[draw]) * down)
                    fresh *= stay
                    ratio *= stay
                last = first + int(shapes[draw, r])
                total = _descend(visits[first:last], scale * down, fresh, ratio, onward)
                first = last
                flow += total * service_here / (rate + service_here)
                term = math.log(weight) + shapes[draw, r] * math.log(onward)
                log_climb = max(log_climb, term) + math.log1p(math.exp(-abs(log_climb - term)))
            out[draw, n - 1] = out[draw, n] + math.log(flow) - log_climb
            scale = math.exp(log_climb) / flow
