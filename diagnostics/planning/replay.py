"""Real calls, replayed against another roster."""

import numpy as np
import pandas as pd
from scipy import stats

from ...data import QueueLog
from ...data.simulator import Customers, run_queue
from ...data.units import SECONDS


def can_replay(log: object) -> bool:
    """Say whether data hold each customer's arrival and some services."""
    return (
        isinstance(log, QueueLog)
        and {"arrival", "service"} <= set(log.columns)
        and len(log.service_times) > 0
    )


def completed(log: QueueLog, rng: np.random.Generator) -> Customers:
    """Give every customer of a log both a service and a patience, in the log's unit.

    One who was not served to the end gets a service drawn from the log. One who did not abandon gets a
    patience from the Kaplan-Meier curve beyond their wait. It is infinite if the curve ends above 0.
    """
    service = log.to_frame()["service"].to_numpy(copy=True)
    unknown = np.isnan(service)
    service[unknown] = rng.choice(service[~unknown], unknown.sum())
    if not log.abandoned.any():
        return Customers(log.arrival, service, np.full(len(log), np.inf))

    waited, abandoned = (np.asarray(values) for values in log.patience)
    curve = stats.ecdf(stats.CensoredData.right_censored(waited, ~abandoned)).sf
    # Given that it exceeds w, a patience T has S(T) uniform between 0 and S(w).
    survival = curve.evaluate(waited) * rng.random(len(log))
    drawn = np.append(curve.quantiles, np.inf)[np.searchsorted(-curve.probabilities, -survival, side="right")]
    return Customers(log.arrival, service, np.where(abandoned, waited, drawn))


def replay(
    log: QueueLog,
    servers: pd.Series,
    ends: pd.DatetimeIndex,
    within: float,
    rng: np.random.Generator,
    capacity: int | None = None,
) -> pd.DataFrame:
    """Run a dated log's calls past a roster, first come, first served.

    Parameters
    ----------
    log : QueueLog
        It may be longer than the roster. All of it supplies the services and patience that are drawn.
    servers : Series
        By the start of each row, in order. Calls outside the rows are left out. After a row with a gap behind
        it, and after the last, its servers stay to clear the queue.
    ends : DatetimeIndex
        The end of each row.
    within : float
        In seconds.
    rng : Generator
    capacity : int, optional

    Returns
    -------
    DataFrame
        For each row: its ``arrivals``, how many of them started ``in_time``, and how many were ``lost``.
    """
    opens = np.asarray(log.from_timestamps(servers.index), float)
    closes = np.asarray(log.from_timestamps(ends), float)
    arrival, service, patience = completed(log, rng)
    row = np.searchsorted(opens, arrival, side="right") - 1
    inside = (row >= 0) & (arrival < closes[row])
    outcome = run_queue(
        arrival[inside],
        service[inside],
        servers.to_numpy(),
        changes=opens[1:],
        patience=patience[inside],
        capacity=capacity,
    )
    wait = (outcome.start - arrival[inside]) * SECONDS[log.time_unit or "s"]
    hair = 1e-6  # on a clock of whole seconds, waits of exactly ``within`` are common, and are in time
    events = {"arrivals": np.ones(len(wait), bool), "in_time": wait <= within + hair, "lost": ~outcome.served}
    counts = {
        name: np.bincount(row[inside][happened], minlength=len(opens)) for name, happened in events.items()
    }
    return pd.DataFrame(counts, index=servers.index)
