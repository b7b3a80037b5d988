"""Following the hidden regime through a log that the model has not seen."""

import numpy as np
from numpy.typing import ArrayLike

from ....custom_steps.modulated_erlang_a.arrays import NOTHING, Events, jumps_of
from ....custom_steps.modulated_erlang_a.filter import filtered_at_beginnings
from ....data import QueueLog
from ....models._modulated_erlang_a import informative_events


def filtered_regimes(
    log: QueueLog, times: ArrayLike, rates: np.ndarray, transition: np.ndarray
) -> np.ndarray:
    """Return the probability of each regime at each time, given only the log strictly before that time.

    Each period opens in any regime with equal probability, and that is also the answer while it is closed.

    Parameters
    ----------
    log : QueueLog
    times : array-like
        In any order, and in the log's unit, which must be that of the rates.
    rates, transition : ndarray
        One draw's, of shapes (4, K) and (K, K); or several, as ``parameter_draws`` gives them.

    Returns
    -------
    ndarray
        Of shape (times, K), after any dimensions of the draws.
    """
    times = np.atleast_1d(np.asarray(times, float))
    size = transition.shape[-1]
    events, begun = _cut_at(log, times)
    is_open = begun >= 0
    out = np.full((*rates.shape[:-2], len(times), size), 1 / size)
    for draw in np.ndindex(rates.shape[:-2]):
        one = np.ascontiguousarray(rates[draw])
        filtered = filtered_at_beginnings(events, one, jumps_of(one, transition[draw]))
        out[draw][is_open] = filtered[begun[is_open]]
    return out


def _cut_at(log: QueueLog, times: np.ndarray) -> tuple[Events, np.ndarray]:
    """Cut the log's stretches at ``times``. Also return the piece that begins at each; -1 while closed."""
    whole = informative_events(log)
    count = len(whole.time)
    # A time belongs to the last stretch that began before it, so that an event at that very time is unseen.
    stretch = np.searchsorted(whole.time, times, side="left") - 1
    opens, closes = log.periods.T
    period = np.searchsorted(opens, times, side="right") - 1
    is_open = (period >= 0) & (times > opens[period]) & (times <= closes[period])

    parent = np.append(np.arange(count), stretch[is_open])
    offset = np.append(np.zeros(count), times[is_open] - whole.time[stretch[is_open]])
    order = np.lexsort((offset, parent))
    parent = parent[order]
    offset = np.minimum(offset[order], whole.length[parent])
    is_last = np.append(np.diff(parent) > 0, True)
    events = Events(
        length=np.where(is_last, whole.length[parent], np.roll(offset, -1)) - offset,
        kind=np.where(is_last, whole.kind[parent], NOTHING),
        at_risk=np.column_stack([np.ones(count), whole.serving, whole.waiting])[parent],
        opens=whole.opens[parent] & (order < count),
    )
    begun = np.full(len(times), -1)
    begun[is_open] = np.argsort(order)[count:]
    return events, begun
