"""Draws of a log's events given its numbers present, for PyMC's predictive sampling."""

import numpy as np

from ..._compiling import allocating
from ..._interrupts import check_interrupt
from ..core.random import categorical, index
from .arrays import ARRIVAL, EVENT_RATES, NOTHING, Events


@allocating
def simulate_stretches(
    rng: np.random.Generator, limits: Events, rates: np.ndarray, jumps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Draw each stretch's length and kind. It lasts at most its length in ``limits``."""
    size = len(jumps)
    lengths = np.zeros(len(limits.length))
    kinds = np.full(len(lengths), NOTHING)
    hazards = np.empty(EVENT_RATES + size)  # of each event, then of a switch to each regime
    regime = 0
    for row in range(len(lengths)):
        if limits.opens[row]:
            regime = index(rng, size)
        while True:
            check_interrupt()
            for event in range(EVENT_RATES):
                hazards[event] = rates[event, regime] * limits.at_risk[row, event]
            for j in range(size):
                hazards[EVENT_RATES + j] = jumps[regime, j]
            lengths[row] = min(lengths[row] + rng.standard_exponential() / hazards.sum(), limits.length[row])
            if lengths[row] == limits.length[row]:
                break
            event = categorical(rng, hazards, len(hazards))
            if event < EVENT_RATES:
                kinds[row] = ARRIVAL + event
                break
            regime = event - EVENT_RATES
    return lengths, kinds
