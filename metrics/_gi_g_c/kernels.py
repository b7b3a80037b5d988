"""The compiled loops that feed the simulator, and that count what came of a run."""

import math

import numpy as np

from ..._compiling import compiled

SLICE_BITS = 10
SLICES = 1 << SLICE_BITS  # equally likely values of each Erlang law
BINS = 256  # of the wait

# The columns of a customer's random 32-bit words. The last is split between the two slices.
_GAP_COMPONENT, _SERVICE_COMPONENT, _PATIENCE, _SLICES = range(4)
WORDS = 4
_WORD = 2.0**32

# The columns of a mixture: each component's cumulative weight, its mean, and its row of the slices.
UP_TO, MEAN, ROW = range(3)


@compiled
def _fill_mixture(
    out: np.ndarray, words: np.ndarray, column: int, shift: int, law: np.ndarray, slices: np.ndarray
) -> None:
    """Draw a duration a customer: a component by its weight, then one of its slices."""
    for i in range(len(out)):
        uniform = words[i, column] / _WORD
        component = 0
        for r in range(len(law) - 1):  # counting has no branch to mispredict
            component += uniform >= law[r, UP_TO]
        mean, row = law[component, MEAN], law[component, ROW]
        out[i] = mean * slices[np.uint64(row), np.uint64((words[i, _SLICES] >> shift) & (SLICES - 1))]


@compiled
def fill_customers(
    arrival: np.ndarray,
    service: np.ndarray,
    words: np.ndarray,
    gaps: np.ndarray,
    services: np.ndarray,
    slices: np.ndarray,
    backlog: int,
) -> None:
    """Write ``arrival`` and ``service`` (customers,). The first ``backlog`` customers come together.

    ``words`` is (customers, WORDS). ``gaps`` and ``services`` are (components, 3).
    ``slices`` is (Erlang shapes, SLICES), and each of its rows has the mean 1.
    """
    _fill_mixture(service, words, _SERVICE_COMPONENT, SLICE_BITS, services, slices)
    _fill_mixture(arrival, words, _GAP_COMPONENT, 0, gaps, slices)
    now = 0.0
    for i in range(len(arrival)):
        if i >= backlog:
            now += arrival[i]
        arrival[i] = now


@compiled
def fill_patience(patience: np.ndarray, words: np.ndarray, quantiles: np.ndarray) -> None:
    """Write ``patience`` (customers,), by interpolating between ``quantiles`` (SLICES + 1,)."""
    for i in range(len(patience)):
        position = words[i, _PATIENCE] * (SLICES / _WORD)
        below = int(position)
        patience[i] = quantiles[below] + (position - below) * (quantiles[below + 1] - quantiles[below])


@compiled
def count_waits(
    counts: np.ndarray, arrival: np.ndarray, patience: np.ndarray, offered: np.ndarray, unit: float
) -> tuple[int, float]:
    """Add each wait above 0 to ``counts`` (2, BINS): in row 0 if it ended in service, and in row 1 if not.

    A wait of x units is in bin floor(BINS sqrt(x) / (1 + sqrt(x))). Return the number blocked, whose
    ``offered`` is NaN, and the sum of the waits.
    """
    blocked, total, per_unit = 0, 0.0, 1 / unit
    for i in range(len(arrival)):
        wait = offered[i] - arrival[i]
        if wait > 0:
            gave_up = wait > patience[i]
            wait = patience[i] if gave_up else wait
            total += wait
            root = math.sqrt(wait * per_unit)
            counts[np.uint64(gave_up), np.uint64(min(BINS * root / (1 + root), BINS - 1.0))] += 1
        elif math.isnan(wait):
            blocked += 1
    return blocked, total


@compiled
def count_sizes(sizes: np.ndarray, arrival: np.ndarray, exits: np.ndarray, first: int, stop: int) -> int:
    """Count what customers ``first`` to ``stop`` find, and return a bound on the largest size.

    ``sizes`` is (2, customers + 1). Row 0 gains the time spent at each size in the gap before each arrival,
    and row 1 the size that the arrival finds. ``exits`` (customers,) is sorted; the blocked leave at once.
    """
    now, gone, largest = arrival[first - 1], 0, 0
    while gone < first and exits[gone] <= now:
        gone += 1
    for i in range(first, stop):
        largest = max(largest, i - gone)
        while gone < i and exits[gone] < arrival[i]:
            sizes[0, i - gone] += exits[gone] - now
            now = exits[gone]
            gone += 1
        sizes[0, i - gone] += arrival[i] - now
        sizes[1, i - gone] += 1
        now = arrival[i]
    return largest
