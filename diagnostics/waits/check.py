"""The predictive check of a log's waits, against the servers who were on duty."""

import numpy as np

from ...data import QueueLog
from ..families import Family
from ..families.predictor import SCENARIOS
from ..statistics import Test, either_side, mean
from .hourly import OTHER_RULES, predictor_with_services
from .replay import real_waits, replay
from .roster import Servers, idle_limit, roster_for, usual_within, worked_out

_RULES = 7


def replayed_waits(
    family: Family, log: QueueLog, servers: Servers | None, replicates: int, rng: np.random.Generator
) -> tuple[Test, np.ndarray, list[str]]:
    """Return a test of the service level, its statistic for the log and each replay, and any remark.

    If the roster is worked out, the replays take turns among rules for it, so the model is not blamed for
    what a rule could explain.
    """
    predictor = predictor_with_services(family, log, rng)
    within = usual_within(log.service_times.mean(), log.time_unit)
    unit = log.time_unit or "time units"
    limits = idle_limit(log) * np.geomspace(min(OTHER_RULES), max(OTHER_RULES), _RULES)
    rosters = [worked_out(log, limit) for limit in limits] if servers is None else [roster_for(log, servers)]
    levels = np.array(
        [
            replay(predictor, turn % SCENARIOS, log, rosters[turn % len(rosters)]).in_time(within).mean()
            for turn in range(replicates)
        ]
    )
    remarks = []
    if servers is None:
        remarks.append(
            f"Servers were counted as on duty through pauses of {limits[0]:.4g} to {limits[-1]:.4g} {unit}. "
            f"That rule alone moves the predicted service level from {levels[::_RULES].mean():.2f} to "
            f"{levels[_RULES - 1 :: _RULES].mean():.2f}."
        )
    complaint = "The model does not predict the waits in the log"
    test = Test("waits", f"share served within {within:.4g} {unit}", mean, either_side, complaint)
    return test, np.append(real_waits(log).in_time(within).mean(), levels)[:, None], remarks
