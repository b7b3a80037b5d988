"""Opening hours, found from the stretches in which nobody came."""

import numpy as np

from .days import HOUR
from .stamps import DAY

_NEIGHBOURS = 10
_CHANCE = 1e-6


def opening_hours(
    times: np.ndarray,
    last_seen: np.ndarray,
    wanted: np.ndarray,
    labels: np.ndarray | None,
    unit: float | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the periods of the ``wanted`` customers, and the reach within which each may have been open.

    ``times`` are sorted. ``unit`` is their length in seconds, or None to look for no closures. The other
    customers show when the doors were open, which the few of one type may not.
    """
    if labels is not None:
        breaks = np.flatnonzero(np.diff(labels)) + 1
    else:
        breaks = np.zeros(0, int) if unit is None else _closures(times * unit, last_seen * unit)
    periods, reach = _spans(times, last_seen, breaks)
    if wanted.all():
        return periods, reach
    parent = np.searchsorted(breaks, np.flatnonzero(wanted), side="right")
    times, last_seen = times[wanted], last_seen[wanted]
    breaks = np.flatnonzero(np.diff(parent)) + 1
    if unit is not None:
        breaks = np.union1d(breaks, _closures(times * unit, last_seen * unit))
    own, own_reach = _spans(times, last_seen, breaks)
    parent = parent[np.append(0, breaks)]
    outer = np.column_stack([np.diff(parent, prepend=-1) != 0, np.diff(parent, append=-1) != 0])
    plausible = outer & ((periods[parent] - own_reach) * [1, -1] >= 0)
    return np.where(plausible, periods[parent], own), np.where(outer, reach[parent], own_reach)


def end_to_end(times: np.ndarray, last_seen: np.ndarray, labels: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Return the shift for each row that keeps labelled periods from overlapping; 0 if they do not."""
    groups = np.unique(labels[used])
    edges = np.array(
        [[times[used & (labels == g)].min(), last_seen[used & (labels == g)].max()] for g in groups]
    )
    if np.all(np.diff(edges[np.argsort(edges[:, 0])].ravel())[1::2] > 0):
        return np.zeros(len(times))
    return labels * 10.0 ** np.ceil(np.log10(2 * np.ptp(edges) + 1))


def _closures(times: np.ndarray, last_seen: np.ndarray) -> np.ndarray:
    """Return the index of each arrival that is the first after a closure. Times are in seconds."""
    gaps = np.diff(times)
    idle = times[1:] - np.maximum.accumulate(last_seen)[:-1]
    # Someone who stays through the night does not keep the doors open, so very long gaps always count.
    long = np.flatnonzero((idle >= HOUR / 2) | (gaps >= 4 * HOUR))
    near = long[:, None] + np.delete(np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1), _NEIGHBOURS)
    exists, others = (near >= 0) & (near < len(gaps)), gaps.take(near, mode="clip")
    short = exists & (others < gaps[long, None] / 2)
    # At a rate learnt from its shorter neighbours, a gap's chance is (1 + gap / their sum)^-count.
    surprise = short.sum(axis=1) * np.log1p(gaps[long] / np.maximum((others * short).sum(axis=1), 1.0))
    sudden = long[(surprise > -np.log(_CHANCE)) & (short.sum(axis=1) >= 0.75 * exists.sum(axis=1))]
    return np.union1d(sudden, _nights(times)).astype(int) + 1


def _nights(times: np.ndarray) -> np.ndarray:
    """Find the gaps that cover hours in which nobody came on any day."""
    if times[-1] - times[0] < DAY / 2:
        return np.zeros(0, int)
    minutes = np.flatnonzero(np.bincount(np.floor(times / 60).astype(np.int64) % 1440, minlength=1440))
    quiet = np.diff(minutes, append=minutes[0] + 1440) * 60.0
    width = quiet.max()
    if width < 3 * HOUR or len(times) * (1 - width / DAY) ** (len(times) - 1) > 1e-3:
        return np.zeros(0, int)
    middle = minutes[np.argmax(quiet)] * 60 + width / 2
    return np.flatnonzero(np.diff((times - middle) // DAY))


def _spans(times: np.ndarray, last_seen: np.ndarray, breaks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each period's first and last event, and how far beyond them it may well have been open."""
    first, last = np.append(0, breaks), np.append(breaks, len(times)) - 1
    closes = np.maximum.reduceat(last_seen, first)
    # A stay that runs on into the next period is no sign of open doors.
    closes = np.where(closes >= np.append(times[breaks], np.inf), times[last], closes)
    periods = np.column_stack([times[first], closes])
    steps = np.minimum(last - first, _NEIGHBOURS)
    scale = _NEIGHBOURS / np.maximum(steps, 1)
    early = times[first] - (times[first + steps] - times[first]) * scale
    late = closes + (times[last] - times[last - steps]) * scale
    between = (periods[1:, 0] + periods[:-1, 1]) / 2
    return periods, np.column_stack(
        [np.maximum(early, [-np.inf, *between]), np.minimum(late, [*between, np.inf])]
    )
