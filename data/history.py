"""One server's history, slot by slot, for the Bernoulli queue."""

from typing import NamedTuple

import numpy as np


class History(NamedTuple):
    """What happened in each slot. Every array has one entry a slot."""

    arrivals: np.ndarray  # 1 or 0
    completions: np.ndarray  # 1 or 0
    is_open: np.ndarray  # whether an arrival would have been recorded
    is_busy: np.ndarray  # whether the server was seen at work


def services_overlap(start: np.ndarray, end: np.ndarray, slack: float) -> bool:
    """Say whether any service began more than ``slack`` before an earlier one ended. NaN is "not yet"."""
    started = ~np.isnan(start)
    starts = np.sort(start[started])
    ends = np.sort(np.nan_to_num(end[started], nan=np.inf))
    return bool(np.any(starts[1:] < ends[:-1] - slack - 4 * np.spacing(np.abs(starts[1:]))))


def replay(slot: np.ndarray, work: np.ndarray, finishes: np.ndarray, open_slots: int) -> History:
    """Serve one period's customers in order of arrival, from an empty queue.

    Parameters
    ----------
    slot, work, finishes : ndarray
        For each customer: the slot of arrival, the slots of service that were seen, and whether that
        service was seen to end. The work is 0 for one who never started.
    open_slots : int
        For how many slots arrivals were recorded. The history runs on until all the work is done.
    """
    # last[i] = work[i] + max(last[i-1], slot[i]), with the loop unrolled.
    work_done = np.cumsum(work)
    last = work_done + np.maximum.accumulate(slot - (work_done - work))
    length = max(open_slots, int(last.max(initial=-1)) + 1)

    arrivals = np.bincount(slot, minlength=length)
    completions = np.bincount(last[finishes], minlength=length)
    begun = np.bincount(last - work + 1, minlength=length + 1)
    ended = np.bincount(last + 1, minlength=length + 1)
    return History(
        arrivals, completions, np.arange(length) < open_slots, np.cumsum(begun - ended)[:length] > 0
    )
