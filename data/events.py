"""A log as a list of events, with the numbers in service and waiting before each."""

from typing import NamedTuple

import numpy as np

from .log import QueueLog

NOTHING, ARRIVAL, COMPLETION, ABANDONMENT = range(4)


class Events(NamedTuple):
    """One row for each stretch in which the numbers present do not change.

    A stretch begins at ``time``, lasts ``length`` and ends in an event of ``kind``. It ends in ``NOTHING``
    when a service starts or the period closes. ``opens`` marks the first row of each period.
    """

    time: np.ndarray
    length: np.ndarray
    kind: np.ndarray
    serving: np.ndarray
    waiting: np.ndarray
    opens: np.ndarray


def events_of(log: QueueLog) -> Events:
    """List a log's events. At tied times, departures come first, but never before their own start."""
    for name in ("arrival", "start", "end"):
        log._column(name, "A model of the whole queue")
    everyone = log._everyone()
    arrival, start = everyone["arrival"], everyone["start"]
    left, finished = log._last_seen(everyone), ~np.isnan(everyone["end"])
    parts = []
    for opens, closes in log.periods:
        here = (arrival <= closes) & ((arrival >= opens) | (left > opens))
        end = np.where(finished[here], left[here], np.nan)
        parts.append(_one_period(arrival[here], start[here], end, opens, closes))
    return Events(*(np.concatenate(column) for column in zip(*parts)))


def _one_period(
    arrival: np.ndarray, start: np.ndarray, end: np.ndarray, opens: float, closes: float
) -> Events:
    served, instant = ~np.isnan(start), end == np.fmax(arrival, start)
    groups = [  # times, kind, change in the number serving, change in the number waiting
        (end[served & ~instant], COMPLETION, -1, 0),
        (end[~served & ~instant], ABANDONMENT, 0, -1),
        (arrival, ARRIVAL, 0, 1),
        (start, NOTHING, 1, -1),
        (end[served & instant], COMPLETION, -1, 0),
        (end[~served & instant], ABANDONMENT, 0, -1),
    ]
    time = np.concatenate([group[0] for group in groups])
    changes = np.repeat([group[1:] for group in groups], [len(group[0]) for group in groups], axis=0)
    order = np.argsort(time, kind="stable")
    order = order[time[order] <= closes]
    time, changes = time[order], changes[order]
    present = np.vstack([[0, 0], np.cumsum(changes[:, 1:], axis=0)])
    first = int(np.searchsorted(time, opens))
    edges = np.concatenate([[opens], time[first:], [closes]])
    length, kind = np.diff(edges), np.append(changes[first:, 0], NOTHING)
    keep = (length > 0) | (kind != NOTHING)
    serving, waiting = present[first:][keep].T
    return Events(edges[:-1][keep], length[keep], kind[keep], serving, waiting, np.arange(keep.sum()) == 0)
