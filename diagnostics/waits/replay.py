"""A log's real arrivals, run against a roster with services and patience drawn from a fit."""

from typing import NamedTuple

import numpy as np

from ...data import QueueLog
from ...data.simulator import run_queue
from ..families.predictor import Predictor
from .roster import Roster


class Waits(NamedTuple):
    """Each customer's ``time`` in the queue, and whether it ended in service or abandonment."""

    time: np.ndarray
    served: np.ndarray
    abandoned: np.ndarray

    def in_time(self, within: float) -> np.ndarray:
        """Whether each customer started service within a time."""
        return self.served & (self.time <= within)


def has_waits(log: QueueLog) -> bool:
    """Say whether a log shows how long people waited and were served."""
    return {"arrival", "start", "service"} <= set(log.columns)


def real_waits(log: QueueLog) -> Waits:
    """What happened. Those still waiting at the close were neither served nor abandoned."""
    if not has_waits(log):
        raise ValueError(
            f"Waits need each arrival, start and end, and the log has only {', '.join(log.columns)}."
        )
    patience = log.patience
    return Waits(patience.time, ~np.isnan(log.start), patience.abandoned)


def replay(predictor: Predictor, scenario: int, log: QueueLog, roster: Roster) -> Waits:
    """What one scenario makes of the same arrivals. The queue is empty whenever the log reopens."""
    arrival = log.arrival
    services = predictor.draw_services(scenario, arrival)
    patience = predictor.draw_patience(scenario, arrival)
    firsts = np.unique(np.searchsorted(arrival, np.append(-np.inf, log.periods[1:, 0])))
    waits = Waits(np.empty(len(arrival)), np.empty(len(arrival), bool), np.empty(len(arrival), bool))
    for first, stop in zip(firsts, np.append(firsts[1:], len(arrival))):
        if first == stop:
            continue
        period = slice(first, stop)
        now = np.searchsorted(roster.changes, arrival[first], side="right")
        outcome = run_queue(
            arrival[period],
            services[period],
            roster.servers[now:],
            changes=roster.changes[now:],
            patience=patience[period],
        )
        waits.time[period] = np.minimum(outcome.offered - arrival[period], patience[period])
        waits.served[period] = outcome.served
        waits.abandoned[period] = outcome.abandoned
    return waits
