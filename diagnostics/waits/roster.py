"""How many servers were on duty over time: as the user says, or worked out from who served."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data import QueueLog
from ...data.units import SECONDS
from ...metrics.arguments import Time, check_servers, one_time

type Servers = int | pd.Series

_CALL_SECONDS = (60, 900)  # mean services that are a call centre's
_IDLE_SECONDS = 300
_IDLE_SERVICES = 1.5  # about what five minutes is to a call


class Roster(NamedTuple):
    """``servers[k]`` are on duty up to ``changes[k]``, and the last number for ever, in a log's times."""

    servers: np.ndarray
    changes: np.ndarray

    def mean_between(self, opens: np.ndarray, closes: np.ndarray) -> np.ndarray:
        """The mean number on duty from each open to its close."""
        edges = np.concatenate([[opens.min()], self.changes, [closes.max()]]).clip(opens.min(), closes.max())
        worked = np.append(0, np.cumsum(self.servers * np.diff(edges)))
        return (np.interp(closes, edges, worked) - np.interp(opens, edges, worked)) / (closes - opens)


def is_like_calls(mean_service: float, unit: str | None) -> bool:
    """Say whether services are as long as a call centre's, whose conventions then make good defaults."""
    shortest, longest = _CALL_SECONDS
    return shortest <= mean_service * SECONDS.get(str(unit), 0) <= longest


def usual_within(mean_service: float, unit: str | None) -> float:
    """The default time of a service level: 20 s for calls, and otherwise about a tenth of a service."""
    if is_like_calls(mean_service, unit):
        return 20 / SECONDS[str(unit)]
    return float(f"{mean_service / 10:.1g}")


def idle_limit(log: QueueLog, max_idle: Time | None = None) -> float:
    """The longest pause between two services through which a server counts as on duty, in the log's unit."""
    if max_idle is not None:
        return one_time(max_idle, "max_idle", log.time_unit)
    mean_service = float(log.service_times.mean())
    if is_like_calls(mean_service, log.time_unit):
        return _IDLE_SECONDS / SECONDS[str(log.time_unit)]
    return _IDLE_SERVICES * mean_service


def says_who_served(log: QueueLog) -> bool:
    """Say whether a roster can be worked out from a log."""
    has_names = log.server is not None and bool(pd.notna(log.server).any())
    return has_names and {"start", "end"} <= set(log.columns)


def worked_out(log: QueueLog, max_idle: float) -> Roster:
    """Count each server from one service to their next, if that starts within ``max_idle``."""
    if not says_who_served(log):
        raise ValueError(
            "This log does not say who served, and from when to when. Read it with server=, the column that "
            "names them (--server), or give servers=, the number on duty."
        )
    served = ~np.isnan(log.start)
    ends = np.nan_to_num(log.end, nan=max(log.periods[-1, 1], np.nanmax(log.start)))
    calls = pd.DataFrame({"who": log.server, "start": log.start, "end": ends}).loc[served]
    # A service that names nobody still took a server, but cannot be linked to any other.
    unnamed = calls[calls["who"].isna()]
    calls = calls.dropna().sort_values(["who", "start"])
    busy_until = calls.groupby("who")["end"].cummax()
    pause = calls["start"] - busy_until.groupby(calls["who"]).shift()
    spells = calls.groupby((~(pause <= max_idle)).cumsum()).agg({"start": "min", "end": "max"})
    comes, goes = (np.append(spells[edge], unnamed[edge]) for edge in ("start", "end"))
    times, when = np.unique(np.append(comes, goes), return_inverse=True)
    steps = np.bincount(when, np.repeat([1, -1], len(comes))).astype(int)
    return Roster(np.append(0, np.cumsum(steps[steps != 0])), times[steps != 0])


def roster_for(log: QueueLog, servers: Servers | None, max_idle: Time | None = None) -> Roster:
    """The roster that ``servers`` gives or, if that is None, the one worked out from the log."""
    if servers is None:
        return worked_out(log, idle_limit(log, max_idle))
    if max_idle is not None:
        raise ValueError("max_idle= is for working out who was on duty. Leave it out, or leave out servers=.")
    if not isinstance(servers, pd.Series):
        return Roster(np.array([check_servers(servers)]), np.zeros(0))
    numbers = servers.sort_index().to_numpy(float)
    if len(numbers) == 0 or not np.all((numbers >= 0) & (numbers == np.round(numbers))):
        raise ValueError("servers must hold whole numbers, 0 or more: those on duty from each time onwards.")
    times = servers.index.sort_values()
    changes = log.from_timestamps(times) if isinstance(times, pd.DatetimeIndex) else times.to_numpy(float)
    return Roster(np.append(0, numbers).astype(int), changes)


def on_duty(log: QueueLog, max_idle: Time | None = None) -> pd.Series:
    """Work out the number of servers on duty over time, from a log that says who served.

    A server is on duty while serving, and from one service to their next if that starts within ``max_idle``.
    The answer depends on that rule; ``hourly_service_level`` says by how much.

    Parameters
    ----------
    log : QueueLog
        Read with ``server=``.
    max_idle : float or timedelta, optional
        The default is five minutes for services of 1 to 15 minutes, and otherwise 1.5 mean services.

    Returns
    -------
    Series
        The number on duty from each time until the next, by date and time if the log is dated.

    Examples
    --------
    >>> calls = QueueLog([0, 1, 12], [0, 1, 12], [9, 5, 20], server=["a", "b", "a"])
    >>> on_duty(calls, max_idle=4).to_dict()
    {0.0: 1, 1.0: 2, 5.0: 1, 20.0: 0}
    """
    roster = roster_for(log, None, max_idle)
    times = log.to_timestamps(roster.changes) if log.dated else pd.Index(roster.changes)
    return pd.Series(roster.servers[1:], times.rename("time"), name="on_duty")
