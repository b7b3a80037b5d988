"""Unseen data, cut into the observations that every model is scored on."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data import IntervalCounts, QueueLog, grid
from ...data.durations import infer_resolution
from ...data.units import SECONDS
from ..waits.replay import has_waits
from ..waits.roster import Roster, Servers, roster_for, says_who_served

_BINS_AN_OCTAVE = 4
_FEWEST_CUSTOMERS = 5
_ARRIVALS_A_BLOCK = 10  # at the least, where the data allow
_FEWEST_BLOCKS = 6
_FEWEST_STRETCHES, _MOST_STRETCHES = 5, 20


class Lengths(NamedTuple):
    """Lengths that follow an arrival at ``time``, each from ``low`` up to, but not at, ``high``."""

    time: np.ndarray
    low: np.ndarray
    high: np.ndarray
    tick: float


class Blocks(NamedTuple):
    """Stretches of open time, and the arrivals in each."""

    opens: np.ndarray
    closes: np.ndarray
    arrivals: np.ndarray


class Unseen:
    """The gaps, blocks, services and roster of a log or of interval counts; None for what they lack.

    Times are the log's own. For counts they run from the start of the first interval.
    """

    def __init__(self, data: QueueLog | IntervalCounts, servers: Servers | None) -> None:
        if not isinstance(data, QueueLog | IntervalCounts):
            raise TypeError(
                f"on= must be a QueueLog or IntervalCounts that no fit saw, not {type(data).__name__}. "
                "Cut one off with log.between."
            )
        self.data = data
        self.gaps: Lengths | None = None
        self.services: Lengths | None = None
        self.roster: Roster | None = None
        if servers is not None and not (isinstance(data, QueueLog) and has_waits(data)):
            raise ValueError("servers= is for scoring waits, and these data have none. Leave it out.")
        if isinstance(data, IntervalCounts):
            self.blocks = _blocks_of_counts(data)
            return
        if "arrival" not in data.columns or len(data) < _FEWEST_CUSTOMERS:
            raise ValueError(
                f"on= needs the arrival times of at least {_FEWEST_CUSTOMERS} customers, but has {len(data)} "
                f"with the columns {', '.join(data.columns)}."
            )
        arrival = data.arrival
        period = np.searchsorted(data.periods[:, 0], arrival, side="right")
        follows = (np.diff(period) == 0) & (period[:-1] > 0)
        self.gaps = _binned(arrival[:-1][follows], np.diff(arrival)[follows], False, data)
        self.blocks = _blocks_of_log(data)
        self.services = _services_of(data)
        if has_waits(data) and (servers is not None or says_who_served(data)):
            self.roster = roster_for(data, servers)

    def timestamps(self, times: np.ndarray) -> pd.DatetimeIndex | None:
        """The dates and times of some of these data's numbers; None if they are not dated."""
        return to_timestamps(self.data, times) if self.data.dated else None

    def stretch_of(self, times: np.ndarray) -> np.ndarray:
        """Number the stretches of time that errors treat as independent: days, or runs of days, if there
        are enough; otherwise runs of blocks."""
        starts = self.blocks.opens
        stamps = self.timestamps(starts)
        if stamps is not None and stamps.normalize().nunique() >= _FEWEST_STRETCHES:
            starts = starts[~stamps.normalize().duplicated()]
            count = min(len(starts), _MOST_STRETCHES)
        else:
            count = min(len(starts), max(_FEWEST_STRETCHES, round(np.sqrt(len(starts)))), _MOST_STRETCHES)
        firsts = starts[np.arange(count) * len(starts) // count]
        return np.searchsorted(firsts[1:], times, side="right")


def to_timestamps(data: QueueLog | IntervalCounts, times: np.ndarray) -> pd.DatetimeIndex:
    """The dates and times of the numbers that predictions of dated ``data`` use."""
    if isinstance(data, QueueLog):
        return data.to_timestamps(times)
    return data.to_frame().index[0] + pd.to_timedelta(times * SECONDS[data.time_unit], "s")


def _binned(
    time: np.ndarray, values: np.ndarray, censored: np.ndarray | bool, log: QueueLog
) -> Lengths | None:
    """Put lengths in bins 19% wide, or one tick if that is wider. A censored one's bin has no upper edge."""
    if not np.any(values > 0):
        return None
    finished = values[~np.broadcast_to(censored, values.shape)]
    tick = infer_resolution(finished) if len(finished) >= 2 * _FEWEST_CUSTOMERS else log.resolution
    # Edges are anchored to the data, so that they scale with the unit. The odd factor keeps lengths off them.
    anchor = 1.01 * np.median(values[values > 0])
    octaves = np.arange(-12 * _BINS_AN_OCTAVE, _BINS_AN_OCTAVE * np.log2(values.max() / anchor) + 2)
    edges = np.append(0, anchor * 2 ** (octaves / _BINS_AN_OCTAVE))
    if tick:
        edges = np.unique(np.ceil(edges / tick)) * tick
    place = np.searchsorted(edges, values + tick / 2, side="right")
    high = np.where(censored, np.inf, np.append(edges, np.inf)[place])
    return Lengths(time, edges[place - 1], high, tick)


def _services_of(log: QueueLog) -> Lengths | None:
    if "service" not in log.columns:
        return None
    lengths = log.to_frame()["service"].to_numpy(copy=True)
    censored = np.zeros(len(log), bool)
    if {"start", "end"} <= set(log.columns):
        censored = ~np.isnan(log.start) & np.isnan(log.end)
        period = np.maximum(np.searchsorted(log.periods[:, 0], log.arrival, side="right") - 1, 0)
        lengths[censored] = np.maximum(log.periods[period, 1] - log.start, 0)[censored]
    known = ~np.isnan(lengths)
    return _binned(log.arrival[known], lengths[known], censored[known], log)


def _blocks_of_log(log: QueueLog) -> Blocks:
    """Cut each period, up to its last arrival, into equal blocks of about an hour.

    They are longer if an hour has few arrivals, and shorter if the data hold few hours.
    """
    arrival = log.arrival
    opens = log.periods[:, 0]
    last = np.searchsorted(arrival, log.periods[:, 1], side="right") - 1
    lengths = np.maximum(arrival[np.maximum(last, 0)] - opens, 0) * (last >= 0)
    if not lengths.any():
        raise ValueError("on= has no period with arrivals at two different times. Give it a longer log.")
    shortest = _ARRIVALS_A_BLOCK * lengths.sum() / len(arrival)
    hour = 3600 / SECONDS[log.time_unit] if log.time_unit else 5 * shortest
    width = min(max(hour, shortest), lengths.sum() / _FEWEST_BLOCKS, lengths.max())
    edges = [
        np.linspace(start, start + length, count + 1)
        for start, length in zip(opens, lengths)
        if (count := round(length / width))
    ]
    block_opens = np.concatenate([each[:-1] for each in edges])
    block_closes = np.concatenate([each[1:] for each in edges])
    # The arrivals that open and close a period were picked for being there, so neither is counted.
    slack = 1e-9 * width
    counts = [np.diff(np.searchsorted(arrival, [each[0] + slack, *(each[1:] - slack)])) for each in edges]
    return Blocks(block_opens, block_closes, np.concatenate(counts))


def _blocks_of_counts(counts: IntervalCounts) -> Blocks:
    frame = counts.to_frame()
    unit = grid.length(SECONDS[counts.time_unit])
    opens = np.asarray((frame.index - frame.index[0]) / unit)
    whole = frame["coverage"].to_numpy() == 1
    if not whole.any():
        raise ValueError("on= has no whole interval. Give it a longer stretch of time.")
    return Blocks(opens[whole], opens[whole] + counts.interval / unit, frame["arrivals"].to_numpy()[whole])
