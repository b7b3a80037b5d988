"""Learning the opening hours of each weekday.

A stretch of the day is closed if arrivals come in it on so few days that they are better explained as
strays. Where arrivals are sparse anyway that takes a long stretch, so a quiet night stays open.
"""

import numpy as np

from .history import History

_SWITCH_COST = 2.5  # the log odds that an opening or a closing must earn
_FEW_EXPECTED = 4.0  # arrivals; chance leaves such a stretch empty 1 time in 55
_DAYS_REALLY_OPEN = 0.4
_STRAY_RATE, _MOST_STRAYS = 0.002, 0.05  # over the busy rate; and the most days on which a slot has any
_QUIETEST_SLOT, _QUIETEST_WEEKDAY = 0.1, 0.3  # the least open rates, over the busy one and the pooled one


def opening_hours(history: History, ignored: np.ndarray, omits_zeros: bool) -> np.ndarray:
    """Return whether each weekday is open in each slot, with shape (7, slots).

    Only recent days are evidence, and not those ``ignored``, such as holidays. A weekday that has only
    those takes the hours of the others. One that the history does not reach is closed.
    """
    usable = history.within & (history.is_recent & ~ignored)[:, None]
    count = history.count * usable
    busy = (count**2).sum() / max(
        count.sum(), 1
    ) - 1  # the rate that a typical customer meets, free of Poisson noise
    busy = max(busy, (count.sum() + 0.5) / max(usable.sum(), 1))
    stray = min(_STRAY_RATE * busy, _MOST_STRAYS)
    active = usable & count.any(axis=1, keepdims=True)
    pooled = count.sum(axis=0) / np.maximum(active.sum(axis=0), 1)

    # First the slots that are closed on all days alike, since all days together can tell those best.
    shared = _evidence(history, active, np.full(len(pooled), _QUIETEST_SLOT * busy), stray)
    mostly_open = ~_best_stretches(shared) | ~active.any(axis=0)
    hours = np.zeros((7, len(pooled)), bool)
    for weekday in np.unique(history.weekday):
        own = usable & (history.weekday == weekday)[:, None]
        # Where the others are closed, it takes evidence of the usual strength to open.
        rate = np.where(mostly_open, _QUIETEST_WEEKDAY * pooled, _QUIETEST_SLOT * busy)
        evidence = _evidence(history, own, np.maximum(rate, 4 * stray), stray)
        leaning = np.where(mostly_open, -0.1, 0.1)  # this decides where the weekday says nothing
        has_any = (count * own).any(axis=0)
        repeated = ((count > 0) & own).sum(axis=0) >= 0.5 * own.sum(axis=0)
        hours[weekday] = ~_best_stretches(evidence + leaning) & (mostly_open | (has_any & repeated))
        hours[weekday] |= _empty_by_chance(mostly_open & ~hours[weekday], pooled * own.sum(axis=0))
        if not omits_zeros:  # then a time of day that never has a record is closed, however short it is
            hours[weekday] &= ((history.exposure > 0) & own).any(axis=0) | ~own.any(axis=0)
    return hours & (history.exposure > 0).any(axis=0)


def _empty_by_chance(closed: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The runs of ``closed`` slots in which so few were expected that the other days' hours should stand."""
    runs = np.cumsum(closed & ~np.append(False, closed[:-1])) * closed
    return closed & (np.bincount(runs, expected)[runs] < _FEW_EXPECTED)


def _evidence(history: History, cells: np.ndarray, rate: np.ndarray, stray: float) -> np.ndarray:
    """The log odds that each slot is closed, against open at ``rate``, from the days that had arrivals in it.

    An open slot is allowed to be empty on most days, since a short history can be thick with holidays.
    """
    days = cells.sum(axis=0)
    present = ((history.count > 0) & cells).sum(axis=0)
    chance = -_DAYS_REALLY_OPEN * np.expm1(-rate)
    odds = present * np.log(stray / chance) + (days - present) * np.log((1 - stray) / (1 - chance))
    # A slot that is always empty, on days that had arrivals, is no holiday's doing.
    active_days = (cells & (history.count * cells).any(axis=1, keepdims=True)).sum(axis=0)
    return np.where(present == 0, np.maximum(odds, 0.5 * rate * active_days), odds)


def _best_stretches(gains: np.ndarray) -> np.ndarray:
    """Pick the slots with the largest total gain, less a cost for each switch (Viterbi's algorithm)."""
    totals = np.zeros(2)  # the best so far that leaves out the latest slot, and that picks it
    switched = np.zeros((len(gains), 2), bool)
    for slot, gain in enumerate(gains):
        switched[slot] = totals[::-1] - _SWITCH_COST > totals
        totals = np.maximum(totals, totals[::-1] - _SWITCH_COST) + [0, gain]
    picked = np.zeros(len(gains), bool)
    state = int(totals[1] > totals[0])
    for slot in reversed(range(len(gains))):
        picked[slot] = state
        state ^= int(switched[slot, state])
    return picked
