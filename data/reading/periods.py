"""Opening hours, found from the stretches in which nobody came."""

from typing import NamedTuple

import numpy as np

from ..units import DAY, HOUR
from ..watch import REACH_IN_GAPS

_NEIGHBOURS = REACH_IN_GAPS
_CHANCE = 1e-6
_CHANCE_OF_A_PATTERN = 0.01
_DEAD_OF_NIGHT = 3 * HOUR
_SHORTEST_NIGHT = 6 * HOUR
# Closures that do not recur may change the mean gap by this share before the user is warned.
TOLERANCE = 0.1


class Arrivals(NamedTuple):
    """Sorted ``times`` and each customer's ``last_seen``, in seconds. ``on_clock`` if 0 is a midnight."""

    times: np.ndarray
    last_seen: np.ndarray
    on_clock: bool

    def take(self, rows: np.ndarray) -> "Arrivals":
        """Return some of the arrivals."""
        return Arrivals(self.times[rows], self.last_seen[rows], self.on_clock)


class Breaks(NamedTuple):
    """The arrivals that open a period, by position: among everyone's, and among the ``wanted`` ones'.

    ``regular`` holds those of the wanted that follow a closure that recurs every day or week.
    """

    everyone: np.ndarray
    wanted: np.ndarray
    regular: np.ndarray


def given_breaks(breaks: np.ndarray, wanted: np.ndarray) -> Breaks:
    """Return breaks that are not in doubt."""
    inherited = _inherited(breaks, wanted)
    return Breaks(breaks, inherited, inherited)


def find_breaks(arrivals: Arrivals, wanted: np.ndarray, only_regular: bool) -> Breaks:
    """Find the closures. The other customers show when the doors were open, which a few of one type may not.

    Rows that were left out may come in clusters for reasons of their own. So their silences count only if
    they recur, or make little difference.
    """
    found = _closures(arrivals.times, arrivals.last_seen)
    regular = found[_recurs(arrivals, found)]
    if wanted.all():
        chosen = regular if only_regular else found
        return Breaks(chosen, chosen, regular)
    own = arrivals.take(wanted)
    own_found = _closures(own.times, own.last_seen)
    sure = np.union1d(_inherited(regular, wanted), own_found[_recurs(own, own_found)])
    if only_regular:
        return Breaks(regular, sure, sure)
    cautious = np.union1d(sure, own_found)
    bold = np.union1d(cautious, _inherited(found, wanted))
    if mean_gap(own.times, bold) >= (1 - TOLERANCE) * mean_gap(own.times, cautious):
        return Breaks(found, bold, sure)
    return Breaks(regular, cautious, sure)


def mean_gap(times: np.ndarray, breaks: np.ndarray) -> float:
    """Return the mean gap within periods; NaN if there is none."""
    gaps = np.delete(np.diff(times), breaks - 1)
    return float(gaps.mean()) if len(gaps) else np.nan


def opening_hours(
    times: np.ndarray, last_seen: np.ndarray, wanted: np.ndarray, breaks: Breaks
) -> tuple[np.ndarray, np.ndarray]:
    """Return the periods of the ``wanted`` customers, and the reach within which each may have been open."""
    periods, reach = _spans(times, last_seen, breaks.everyone)
    if wanted.all():
        return periods, reach
    own, own_reach = _spans(times[wanted], last_seen[wanted], breaks.wanted)
    parent = np.searchsorted(breaks.everyone, np.flatnonzero(wanted), side="right")
    parent = parent[np.append(0, breaks.wanted)]
    outer = np.column_stack([np.diff(parent, prepend=-1) != 0, np.diff(parent, append=-1) != 0])
    plausible = outer & ((periods[parent] - own_reach) * [1, -1] >= 0)
    return np.where(plausible, periods[parent], own), np.where(outer, reach[parent], own_reach)


def _inherited(breaks: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Carry breaks among everyone to the wanted customers."""
    return np.flatnonzero(np.diff(np.searchsorted(breaks, np.flatnonzero(wanted), side="right"))) + 1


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
    long = (idle >= HOUR / 2) | (gaps >= 4 * HOUR)
    # On a coarse clock, arrivals come in ties and a gap of one tick is no silence at all.
    ticks = gaps[gaps > 0]
    coarse = len(ticks) > 2 or (len(ticks) > 0 and ticks.min() % DAY == 0)
    tick = ticks.min() if coarse and np.all(np.round(ticks / ticks.min(), 6) % 1 == 0) else 0.0
    long = np.flatnonzero(long & (gaps > 1.5 * tick))
    near = long[:, None] + np.delete(np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1), _NEIGHBOURS)
    exists, others = (near >= 0) & (near < len(gaps)), gaps.take(near, mode="clip")
    short = exists & (others < gaps[long, None] / 2)
    # At a rate learnt from its shorter neighbours, a gap's chance is (1 + gap / their sum)^-count.
    surprise = short.sum(axis=1) * np.log1p(
        gaps[long] / np.maximum((others * short).sum(axis=1), max(tick, 1.0))
    )
    sudden = long[(surprise > -np.log(_CHANCE)) & (short.sum(axis=1) >= 0.75 * exists.sum(axis=1))]
    return np.union1d(sudden, _nights(times) if tick < 3 * HOUR else []).astype(int) + 1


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


def _recurs(arrivals: Arrivals, breaks: np.ndarray) -> np.ndarray:
    """Say of each break whether its silence covers hours of the day, or of the week, that are always closed.

    Whole periods are the evidence, not single arrivals, which may come in bursts.
    """
    times = arrivals.times
    first, last = np.append(0, breaks), np.append(breaks, len(times)) - 1
    size = last - first + 1
    strays = size <= 2  # such as a lone call at night
    real = ~strays if size[strays].sum() < 0.01 * len(times) else np.ones(len(size), bool)
    opens, closes = times[first[real]], times[last[real]]
    silence_begins, silence = times[breaks - 1], times[breaks] - times[breaks - 1]
    recurs = np.zeros(len(breaks), bool)
    for cycle in (DAY, 7 * DAY):
        begins, widths = _always_closed(opens, closes, cycle)
        if len(widths) == 0 or len(opens) < 2:
            continue
        # The chance that periods of these lengths, placed at random, would all miss an arc so wide.
        room = np.sort(np.maximum(1 - (widths.max() + closes - opens) / cycle, 0))[::-1]
        by_design = len(room) * np.prod(room[:-1]) < _CHANCE_OF_A_PATTERN
        night = (widths >= _SHORTEST_NIGHT) & ((_DEAD_OF_NIGHT - begins) % DAY < widths)
        # Short bursts miss the small hours by chance, but a working day does not.
        night &= arrivals.on_clock and cycle == DAY and np.median(closes - opens) >= HOUR / 2
        sure = night | (by_design & (widths == widths.max()))
        if closes[-1] - opens[0] < cycle and not night.any():
            continue
        every_time = sure.any() and len(np.unique(opens // cycle)) >= 3  # such as a lunch hour
        for begin, width, is_sure in zip(begins, widths, sure):
            offset = (silence_begins - begin) % cycle
            overlaps = (offset < width) | (offset + silence > cycle)
            recurs |= overlaps & (is_sure | (every_time & (2 * width >= silence)))
    return recurs


def _always_closed(opens: np.ndarray, closes: np.ndarray, cycle: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the beginning and width of each arc of the cycle that nineteen periods in twenty avoid."""
    minutes = int(cycle // 60)
    changes = np.zeros(2 * minutes + 1)
    begins = (opens % cycle // 60).astype(int) % minutes
    np.add.at(changes, begins, 1)
    np.add.at(changes, begins + np.minimum((closes - opens) // 60 + 1, minutes).astype(int), -1)
    cover = np.cumsum(changes)[:-1].reshape(2, minutes).sum(axis=0)
    closed = cover <= cover.max() // 20
    starts = np.flatnonzero(closed & ~np.roll(closed, 1))
    ends = np.flatnonzero(~closed & np.roll(closed, 1))
    if len(starts) == 0:
        return np.zeros(0), np.zeros(0)
    ends = ends[np.searchsorted(ends, starts) % len(ends)]
    return starts * 60.0, (ends - starts) % minutes * 60.0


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
