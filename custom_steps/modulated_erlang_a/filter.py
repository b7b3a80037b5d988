"""The likelihood with the hidden path summed out, its gradient, and exact draws of the path.

These are equations 16 to 22 of the modulated Erlang-A paper, with the numbers in service and waiting taken
from the log, and a uniform prior on the regime in which each period opens. arrays.py gives the shapes.
"""

import numpy as np

from . import series
from .arrays import Events, Path, edges_of, empty_path

_USUAL_ENTRIES = 4096
_ABSURD = "The rates are far too large for this log. Check the priors' time unit."


def one_step_ahead(events: Events, rates: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """The log-density of each stretch given those before it; -inf throughout if the rates are absurd."""
    log_densities = np.full(len(events.length), -np.inf)
    if work := series.work_for(events, rates, jumps):
        series.forward(log_densities, work, events, rates, jumps)
    return log_densities


def gradient(events: Events, rates: np.ndarray, jumps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log-likelihood's derivatives in ``rates`` and ``jumps``. Row RHO is 0: it acts through jumps."""
    d_rates = np.zeros(rates.shape)
    d_jumps = np.zeros(jumps.shape)
    if work := series.work_for(events, rates, jumps):
        series.forward(np.empty(len(events.length)), work, events, rates, jumps)
        series.backward(d_rates, d_jumps, np.empty(work.terms.shape), work, events, rates, jumps)
    return d_rates, d_jumps


def draw_path(rng: np.random.Generator, events: Events, rates: np.ndarray, jumps: np.ndarray) -> Path:
    """Draw the whole path from its exact conditional distribution.

    This is the paper's Stages 1 and 2 in one backward pass. The paper bridges between events with G alone,
    which ignores that a stretch without events favours quiet regimes. Here it is G less the event rates.
    """
    work = _filtered_work(events, rates, jumps)
    weights = np.empty(sum(work.terms.shape))
    edges = edges_of(events)

    def sample(path: Path) -> int:
        return series.sample_backwards(rng, path, weights, edges, work, events, rates, jumps)

    before = rng.bit_generator.state
    path = empty_path(_USUAL_ENTRIES)
    entries = sample(path)
    if entries > _USUAL_ENTRIES:
        # Replay the same random numbers: fresh ones would favour paths that are short enough to fit.
        rng.bit_generator.state = before
        path = empty_path(entries)
        sample(path)
    return Path(path.times[:entries][::-1].copy(), path.regimes[:entries][::-1].copy())


def _filtered_work(events: Events, rates: np.ndarray, jumps: np.ndarray) -> series.Work:
    work = series.work_for(events, rates, jumps)
    if work is None:
        raise ValueError(_ABSURD)
    series.forward(np.empty(len(events.length)), work, events, rates, jumps)
    return work
