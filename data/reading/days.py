"""Which day each clock time falls on, in files that give no dates."""

import numpy as np

from ..units import DAY, HOUR
from .messages import either


def _widest_gap(seconds: np.ndarray, cycle: float) -> tuple[float, float]:
    """Return the length and the middle of the longest empty stretch on a clock face."""
    points = np.unique(seconds % cycle)
    gaps = np.diff(points, append=points[0] + cycle)
    widest = np.argmax(gaps)
    return gaps[widest], (points[widest] + gaps[widest] / 2) % cycle


def afternoon_cut(seconds: np.ndarray) -> float:
    """Return the time before which a 12-hour clock with no AM or PM must mean afternoon, or 0."""
    seconds = seconds[~np.isnan(seconds)]
    if len(seconds) == 0 or seconds.min() < HOUR or seconds.max() >= 13 * HOUR:
        return 0.0
    width, middle = _widest_gap(seconds, DAY / 2)
    across_one_o_clock = seconds.min() + DAY / 2 - seconds.max()
    return middle if across_one_o_clock < min(width / 2, 1.5 * HOUR) and width >= HOUR else 0.0


def number_days(seconds: np.ndarray, name: str, days: str | None) -> np.ndarray:
    """Return each row's day, counted from 0, from the order of the rows."""
    numbers = np.zeros(len(seconds))
    known = ~np.isnan(seconds)
    if known.any():
        numbers[known] = _number_known(seconds[known], name, days)
    return numbers


def _number_known(seconds: np.ndarray, name: str, days: str | None) -> np.ndarray:
    steps = np.diff(seconds)
    if (steps >= 0).all():
        return np.zeros(len(seconds))
    width, middle = _widest_gap(seconds, DAY)
    across_midnight = seconds.min() + DAY - seconds.max()
    overnight = (seconds < middle) * 1.0 if across_midnight < width / 4 and width > HOUR else 0 * seconds
    times = seconds + DAY * overnight
    steps = np.diff(times)
    resets = steps < -np.ptp(times) / 2
    consecutive = overnight + np.append(0, np.cumsum(resets))
    if days is not None:
        return consecutive if days == "many" else overnight
    if not resets.any() or np.mean(steps < 0) > 0.25:
        return overnight
    if (steps[resets] + DAY < HOUR).all():
        return consecutive
    runs = sorted(np.split(times, np.flatnonzero(resets) + 1), key=np.min)
    apart = all(one.max() <= other.min() for one, other in zip(runs, runs[1:]))
    # A few rows out of place leave the rest in order once they are passed over.
    stragglers = min(
        np.sum(times < np.maximum.accumulate(times)), np.sum(times > np.minimum.accumulate(times[::-1])[::-1])
    )
    if apart or stragglers <= min(3, len(times) / 10):
        return overnight
    raise ValueError(
        f"The clock in column {name!r} starts again {resets.sum()} time(s), and there are no dates. The rows "
        f"may be several days, or one day sorted by something else. Set "
        f"{either('days', 'many', 'one')}, or name a column of dates with date=."
    )


def follow(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """Move clock times that crossed midnight after ``earlier`` to the next day."""
    return later + DAY * (later < earlier - DAY / 2)
