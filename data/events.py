"""A log as a list of events, with the numbers in service and waiting before each."""

from typing import NamedTuple

import numpy as np

from .customers import STAMPS, Customers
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
    everyone = log.everyone()
    for name in STAMPS:
        everyone.column(name, "A model of the whole queue")
    everyone.require_times_of_abandonment("A model of the whole queue")
    arrival = everyone.times["arrival"]
    parts = []
    for opens, closes in log.periods:
        here = (arrival <= closes) & ((arrival >= opens) | (everyone.last_seen > opens))
        parts.append(_one_period(everyone.take(here), opens, closes))
    return Events(*(np.concatenate(column) for column in zip(*parts)))


class _Change(NamedTuple):
    """Events of one ``kind``, and what each adds to the numbers ``serving`` and ``waiting``."""

    times: np.ndarray
    kind: int
    serving: int
    waiting: int


def _one_period(customers: Customers, opens: float, closes: float) -> Events:
    arrival, start, end = (customers.times[name] for name in STAMPS)
    served = ~np.isnan(start)
    instant = end == np.fmax(arrival, start)
    lost_sight_of = customers.unfinished & (customers.last_seen < closes)
    groups = [  # in the order that settles ties
        _Change(end[served & ~instant], COMPLETION, serving=-1, waiting=0),
        _Change(end[~served & ~instant], ABANDONMENT, serving=0, waiting=-1),
        _Change(arrival, ARRIVAL, serving=0, waiting=1),
        _Change(start, NOTHING, serving=1, waiting=-1),
        _Change(end[served & instant], COMPLETION, serving=-1, waiting=0),
        _Change(end[~served & instant], ABANDONMENT, serving=0, waiting=-1),
        _Change(customers.last_seen[served & lost_sight_of], NOTHING, serving=-1, waiting=0),
        _Change(customers.last_seen[~served & lost_sight_of], NOTHING, serving=0, waiting=-1),
    ]
    time = np.concatenate([group.times for group in groups])
    order = np.argsort(time, kind="stable")
    order = order[time[order] <= closes]
    time = time[order]
    group_of = np.repeat(np.arange(len(groups)), [len(group.times) for group in groups])[order]
    kind = np.array([group.kind for group in groups])[group_of]
    serving = np.append(0, np.cumsum(np.array([group.serving for group in groups])[group_of]))
    waiting = np.append(0, np.cumsum(np.array([group.waiting for group in groups])[group_of]))

    first = int(np.searchsorted(time, opens))
    edges = np.concatenate([[opens], time[first:], [closes]])
    length = np.diff(edges)
    kind = np.append(kind[first:], NOTHING)
    keep = (length > 0) | (kind != NOTHING)
    return Events(
        time=edges[:-1][keep],
        length=length[keep],
        kind=kind[keep],
        serving=serving[first:][keep],
        waiting=waiting[first:][keep],
        opens=np.arange(keep.sum()) == 0,
    )
