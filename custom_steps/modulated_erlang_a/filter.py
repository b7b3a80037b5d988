"""The likelihood with the hidden path summed out, its gradient, and exact draws of the path.

These are equations 16 to 22 of the modulated Erlang-A paper, with the numbers in service and waiting taken
from the log, and a uniform prior on the regime in which each period opens. arrays.py gives the shapes. The
work is done in closed form for two regimes, and by a series for any other number.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from . import series, two_regimes
from .arrays import Events, Path, edges_of, empty_path

_USUAL_ENTRIES = 4096
_MOST_SWITCHES = 2e7
_ABSURD = "The rates are far too large for this log. Check the priors' time unit."


class Forward(NamedTuple):
    """What the forward filter finds.

    Attributes
    ----------
    log_densities : (stretches,)
        Of each stretch given those before it; -inf if the rates are absurd.
    filtered : (pieces, K)
        The probability of each regime as each piece begins. With two regimes, a piece is a whole stretch.
    """

    log_densities: np.ndarray
    filtered: np.ndarray


def forward(events: Events, rates: np.ndarray, jumps: np.ndarray) -> Forward:
    """Run the forward filter."""
    if len(jumps) == 2:
        densities, exponents, filtered = _forward_with_two(events, rates, jumps)
        with np.errstate(divide="ignore", invalid="ignore"):
            return Forward(np.fmax(np.log(densities) + exponents, -np.inf), filtered)  # overflow leaves NaN
    log_densities = np.full(len(events.length), -np.inf)
    work = series.work_for(events, rates, jumps)
    if work is None:
        return Forward(log_densities, np.empty((0, len(jumps))))
    series.forward(log_densities, work, events, rates, jumps)
    return Forward(log_densities, work.filtered)


def one_step_ahead(events: Events, rates: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """The log-density of each stretch given those before it. Their sum is the log-likelihood."""
    return forward(events, rates, jumps).log_densities


def filtered_at_beginnings(events: Events, rates: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """The probability of each regime as each stretch begins, given those before it: (stretches, K)."""
    if len(jumps) == 2:
        *_, filtered = _forward_with_two(events, rates, jumps)
        return filtered
    work = _forward_by_series(events, rates, jumps)
    return work.filtered[work.first[:-1]]


def gradient(
    events: Events, rates: np.ndarray, jumps: np.ndarray, filtered: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The log-likelihood's derivatives in ``rates`` and ``jumps``, given what ``forward`` filtered.

    Row RHO is 0, because it acts only through ``jumps``.
    """
    d_rates = np.zeros(rates.shape)
    d_jumps = np.zeros(jumps.shape)
    if len(jumps) == 2:
        two_regimes.backward(d_rates, d_jumps, filtered, events, rates, jumps)
    elif work := series.work_for(events, rates, jumps):
        work = work._replace(filtered=filtered)
        series.backward(d_rates, d_jumps, np.empty(work.terms.shape), work, events, rates, jumps)
    return d_rates, d_jumps


def draw_path(rng: np.random.Generator, events: Events, rates: np.ndarray, jumps: np.ndarray) -> Path:
    """Draw the whole path from its exact conditional distribution.

    This is the paper's Stages 1 and 2 in one backward pass. The paper bridges between events with G alone,
    which ignores that a stretch without events favours quiet regimes. Here it is G less the event rates.
    """
    if len(jumps) == 1:
        return Path(edges_of(events)[:-1][events.opens], np.zeros(events.opens.sum(), np.int64))
    sample = _path_sampler(rng, events, rates, jumps)
    before = rng.bit_generator.state
    path = empty_path(_USUAL_ENTRIES)
    entries = sample(path)
    if entries > len(path.times):
        # Replay the same random numbers: fresh ones would favour paths that are short enough to fit.
        rng.bit_generator.state = before
        path = empty_path(entries)
        sample(path)
    return Path(path.times[:entries][::-1].copy(), path.regimes[:entries][::-1].copy())


def _path_sampler(
    rng: np.random.Generator, events: Events, rates: np.ndarray, jumps: np.ndarray
) -> Callable[[Path], int]:
    """Filter forwards, and return the function that then writes a path backwards."""
    edges = edges_of(events)
    if len(jumps) == 2:
        if not jumps.sum(axis=1).min() * edges[-1] < _MOST_SWITCHES:
            raise ValueError(_ABSURD)
        filtered = filtered_at_beginnings(events, rates, jumps)
        return lambda path: two_regimes.sample_backwards(rng, path, edges, filtered, events, rates, jumps)
    work = _forward_by_series(events, rates, jumps)
    weights = np.empty(sum(work.terms.shape))
    return lambda path: series.sample_backwards(rng, path, weights, edges, work, events, rates, jumps)


def _forward_with_two(
    events: Events, rates: np.ndarray, jumps: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    densities = np.empty(len(events.length))
    exponents = np.empty(len(events.length))
    filtered = np.empty((len(events.length), 2))
    two_regimes.forward(densities, exponents, filtered, events, rates, jumps)
    return densities, exponents, filtered


def _forward_by_series(events: Events, rates: np.ndarray, jumps: np.ndarray) -> series.Work:
    work = series.work_for(events, rates, jumps)
    if work is None:
        raise ValueError(_ABSURD)
    series.forward(np.empty(len(events.length)), work, events, rates, jumps)
    return work
