"""Finding closures, gaps, bursts and odd days, so that they can be kept apart from ordinary days.

Each count is set beside a rough expectation made of medians, which the odd cells themselves cannot move.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage, stats

from .history import History, Kind

_ROUNDS = 3
_NEXT_TO_NONE = 0.05  # of the expected count
EMPTY_ARRIVALS = 15.0  # how many must have been expected before their absence is a gap, and not chance
_QUIETEST_DAY = 0.2  # over the mean day; at first, only what even such a day would fill counts as empty
_PEAK, _SHOULDER = 4.0, 2.0  # a spell has a cell this many sds out, and goes on while cells are this many
_WILD = 3.0  # sds, beyond which a cell has no say in its day's level
ODD_DAY_SDS, ODD_DAY_RATIO = 3.5, 1.3
_NEARBY_DAYS = 9
_CLOSURE_SHARE = 0.7
_CUSHION = 2.0  # arrivals added above and below a ratio, to steady it where counts are small
_ALONG_A_DAY = np.array([[0, 0, 0], [1, 1, 1], [0, 0, 0]])


class Screening(NamedTuple):
    """Each cell's ``Kind``, and the arrivals that it would have had, were it whole and ordinary."""

    kind: np.ndarray  # (days, slots)
    usual: np.ndarray  # (days, slots)


def screen(history: History, hours: np.ndarray, is_holiday: np.ndarray) -> Screening:
    """Sort the cells into kinds, given the opening ``hours`` by weekday and the days flagged as holidays."""
    known = np.full(history.count.shape, Kind.ORDINARY, np.int8)
    known[history.exposure == 0] = Kind.EMPTY
    known[is_holiday] = Kind.HOLIDAY
    known[~history.within] = Kind.BEYOND
    known[~hours[history.weekday] | history.skipped] = Kind.CLOSED
    kind = known.copy()
    # Medians cannot find hours that were empty on most days, as before a change of opening hours.
    cells = known == Kind.ORDINARY
    pooled = _ratio(history.count, history.exposure, cells & history.is_recent[:, None], axis=0)
    usual = pooled * np.ones(kind.shape)
    kind[_empty(history.count, _QUIETEST_DAY * usual * history.exposure, known)] = Kind.EMPTY
    for _ in range(_ROUNDS):
        usual = _usual(history, kind == Kind.ORDINARY)
        kind, usual = _sort(history, usual, known)
    return Screening(kind, usual * hours[history.weekday])


def with_zeros(history: History, screening: Screening) -> History:
    """Count as watched each open stretch that has no record, and was expected to have few arrivals."""
    absent = (screening.kind == Kind.EMPTY) & (history.exposure == 0)
    is_zero = absent & ~_long_runs(absent, screening.usual)
    return replace(history, exposure=np.where(is_zero, 1.0, history.exposure))


def _ratio(count: np.ndarray, expected: np.ndarray, cells: np.ndarray, axis: int) -> np.ndarray:
    """Counts over what was expected, summed along an axis over ``cells``."""
    totals = [np.sum(values * cells, axis=axis, keepdims=True) for values in (count, expected)]
    return (totals[0] + 0.5) / (totals[1] + 0.5)


def _log_ratio(count: np.ndarray, expected: np.ndarray) -> np.ndarray:
    return np.log((count + _CUSHION) / (expected + _CUSHION))


def _median(values: np.ndarray, cells: np.ndarray, axis: int) -> np.ndarray:
    """The median over ``cells`` along an axis; 0 where there are none."""
    medians = np.ma.median(np.ma.masked_array(values, ~cells), axis=axis, keepdims=True)
    return np.ma.filled(medians, 0.0)


def _usual(history: History, cells: np.ndarray) -> np.ndarray:
    """A profile, times each weekday's level and shape, times the level of the days nearby."""
    count, exposure = history.count, history.exposure
    rate = np.tile(_ratio(count, exposure, cells, axis=0), (len(count), 1))
    has_data = cells.any(axis=1)
    for weekday in np.unique(history.weekday[has_data]):
        rows = history.weekday == weekday
        levels = _ratio(count[rows], (rate * exposure)[rows], cells[rows], axis=1)
        shape = _log_ratio(count[rows], levels * (rate * exposure)[rows])
        # A day that has the pooled shape joins the vote, so that one of two days cannot carry it.
        shape = _median(np.vstack([shape, 0 * shape[0]]), np.vstack([cells[rows], cells.any(axis=0)]), axis=0)
        rate[rows] *= np.median(levels[has_data[rows]]) * np.exp(shape)
    levels = pd.Series(_ratio(count, rate * exposure, cells, axis=1)[has_data, 0], np.flatnonzero(has_data))
    nearby = levels.rolling(_NEARBY_DAYS, center=True, min_periods=1).median()
    return rate * np.interp(np.arange(len(count)), nearby.index, nearby)[:, None]


def _sort(history: History, usual: np.ndarray, known: np.ndarray) -> Screening:
    count, expected = history.count, usual * history.exposure
    kind = known.copy()
    kind[_empty(count, expected, known)] = Kind.EMPTY
    cells = kind == Kind.ORDINARY

    # 1. Each day's own level. A first guess says which cells are wild, and the others then give it.
    guess = np.exp(_median(_log_ratio(count, expected), cells, axis=1))
    is_tame = np.abs(_scores(count, expected * guess, cells)) <= _WILD
    level = _ratio(count, expected, cells & is_tame, axis=1)

    # 2. Spells within days. A lull that touches a gap is the gap's ragged edge.
    scores = _scores(count, expected * level, cells)
    # The fewer the weeks, the more the medians hug the other days, and the further out an extreme looks.
    peak = _PEAK * np.sqrt(1 + 2 / max(len(count) / 7, 2))
    is_low = cells & (scores < -_SHOULDER)
    kind[_spells(cells & (scores > _SHOULDER), scores > peak)] = Kind.BUSY
    kind[_spells(is_low, scores < -peak)] = Kind.QUIET
    is_gap = kind == Kind.EMPTY
    is_gap |= known == Kind.BEYOND
    kind[_spells(is_low, ndimage.binary_dilation(is_gap, _ALONG_A_DAY))] = Kind.EMPTY

    # 3. Whole days.
    totals = (expected * cells).sum(axis=1, keepdims=True)
    day_scores = _scores(level * totals, totals, totals > 0)
    is_odd = (np.abs(day_scores) > ODD_DAY_SDS) & (np.abs(np.log(level)) > np.log(ODD_DAY_RATIO))
    if cells.shape[1] == 1:  # a day of one cell has no spells
        kind[cells] = Kind.ORDINARY
    # The day after a closure has a term of its own in the model, and the ones that teach it must stay in.
    is_odd &= (level < 1) | ~follows_closure(known, kind)[:, None]
    kind = np.where(is_odd & cells & (kind != Kind.EMPTY), np.where(level > 1, Kind.BUSY, Kind.QUIET), kind)
    return Screening(kind.astype(np.int8), usual * np.where(is_odd | (totals == 0), 1, level))


def follows_closure(known: np.ndarray, kind: np.ndarray) -> np.ndarray:
    """Whether the opening day before each day was a closure."""
    is_due = (known != Kind.CLOSED).any(axis=1)
    follows = np.zeros(len(kind), bool)
    follows[np.flatnonzero(is_due)[1:]] = is_closure(kind)[is_due][:-1]
    return follows


def is_closure(kind: np.ndarray) -> np.ndarray:
    """Whether each day was a flagged holiday, or was empty for most of its usual hours."""
    is_lost = (kind == Kind.EMPTY) | (kind == Kind.HOLIDAY)
    return is_lost.sum(axis=1) > _CLOSURE_SHARE * (kind != Kind.CLOSED).sum(axis=1)


def _scores(count: np.ndarray, expected: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """How many sds each count lies from what was expected, allowing for Poisson noise and for the rate's own.

    The rate's variance comes from the bulk of the residuals: of all cells, or of the slot if that is more.
    """
    residual = _log_ratio(count, expected)
    poisson = expected / (expected + _CUSHION) ** 2
    damping = (expected / (expected + _CUSHION)) ** 2
    candidates = np.append(0, np.geomspace(0.01, 1.5, 40) ** 2)

    def least_covering(share: float, axis: int | None) -> np.ndarray:
        """The least variance at which ``share`` of the residuals lie in that central share of a normal."""
        limits = (stats.norm.ppf(0.5 + share / 2) ** 2 * (poisson + v * damping) for v in candidates)
        inside = np.array([(cells & (residual**2 <= limit)).sum(axis=axis) for limit in limits])
        inside[-1] = cells.size
        return candidates[np.argmax(inside >= share * cells.sum(axis=axis), axis=0)]

    # Medians of few days leave many residuals near 0, so the pooled variance looks further out.
    variance = np.maximum(least_covering(0.8, None), least_covering(0.5, 0))
    # The signed root of the Poisson deviance is nearly normal at small counts, where a log ratio is not.
    expected = np.maximum(expected, 1e-9)
    deviance = 2 * (count * np.log(np.maximum(count, 1e-9) / expected) - count + expected)
    excess = 1 + variance * np.sqrt(expected * np.maximum(count, 1))
    return np.sign(count - expected) * np.sqrt(np.maximum(deviance, 0) / excess)


def _spells(cells: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """The runs of ``cells`` within a day that hold one of ``seeds``."""
    return ndimage.binary_propagation(cells & seeds, _ALONG_A_DAY, cells)


def _empty(count: np.ndarray, expected: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The runs of cells, and the whole days, with next to no arrivals where many were expected."""
    cells = known == Kind.ORDINARY
    day_count, day_expected = ((values * cells).sum(axis=1, keepdims=True) for values in (count, expected))
    is_empty_day = (day_count <= _NEXT_TO_NONE * day_expected) & (day_expected > EMPTY_ARRIVALS)
    return _long_runs(cells & (count <= _NEXT_TO_NONE * expected), expected) | (cells & is_empty_day)


def _long_runs(cells: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The runs of ``cells`` within a day that chance alone could not have left empty."""
    runs = np.zeros(cells.shape, int)
    ndimage.label(cells, _ALONG_A_DAY, output=runs)
    return cells & (np.bincount(runs.ravel(), expected.ravel())[runs] > EMPTY_ARRIVALS)
