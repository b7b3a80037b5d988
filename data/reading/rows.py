"""From the columns that a file has to arrival, start and end, and the rows that cannot be."""

from dataclasses import dataclass

import numpy as np

from ..customers import COLUMNS
from .faults import Faults
from .names import DURATIONS


@dataclass
class Rows:
    """What each row of a table says of its customer.

    ``times`` are as in ``Customers``. ``abandoned`` marks those whom an outcome says abandoned, and
    ``gave_up_at`` when they did, if that is known.
    """

    times: dict[str, np.ndarray]
    abandoned: np.ndarray
    gave_up_at: np.ndarray
    server: np.ndarray | None = None


def unserved(given: dict[str, np.ndarray], size: int) -> np.ndarray:
    """Say of each row whether it lacks a start or a length of service that the others have."""
    lacking = np.zeros(size, bool)
    if "start" in given:
        lacking |= np.isnan(given["start"])
    if "service" in given:
        lacking |= ~(given["service"] > 0)
    return lacking


def complete(given: dict[str, np.ndarray], outcome: np.ndarray | None, queue: bool, faults: Faults) -> Rows:
    """Work out what follows from the ``given`` columns, and mark impossible rows in ``faults``.

    ``outcome`` is 1 for an abandonment, 0 for a service and NaN for neither. Without a ``queue``, service
    starts on arrival.
    """
    times = dict(given)
    for role in DURATIONS:
        if role in times:
            faults.add(times[role] < 0, f"negative {role}")
    wait, service, total, gap = (times.pop(role, None) for role in DURATIONS)
    if gap is not None and "arrival" not in times:
        faults.add(np.isnan(gap) & (np.arange(len(gap)) > 0), "missing gap")
        times["arrival"] = np.cumsum(np.where(gap >= 0, gap, 0))
    if total is not None and "arrival" in times:
        times.setdefault("end", times["arrival"] + total)
    elif total is not None and "end" in times:
        times["arrival"] = times["end"] - total
    if not queue:
        _without_queue(times, wait, service)
    _from_durations(times, wait, service, outcome, faults)

    size = len(faults.found)
    rows = Rows(times, np.zeros(size, bool) if outcome is None else outcome == 1, np.full(size, np.nan))
    if outcome is not None:
        _apply_outcome(rows, wait, outcome, faults)
    if service is not None and not {"start", "end"} <= times.keys():
        times["service"] = np.where(rows.abandoned, np.nan, service)
    rows.times = times = {role: times[role] for role in COLUMNS if role in times}
    key = next(iter(times))
    faults.add(np.isnan(times[key]), f"missing {key}")
    for early, late in (("arrival", "start"), ("start", "end"), ("arrival", "end")):
        if early in times and late in times:
            slack = 1e-12 * np.abs(times[early])  # sums of rounded numbers miss by a few bits
            faults.add(times[late] < times[early] - slack, f"{late} before {early}")
            times[late] = np.where(times[late] < times[early], times[early], times[late])
    return rows


def _without_queue(times: dict[str, np.ndarray], wait: np.ndarray | None, service: np.ndarray | None) -> None:
    if wait is not None or {"arrival", "start"} <= times.keys():
        raise ValueError("queue=False says that nobody waits, but the log has waits. Leave it out.")
    admitted = times.get("arrival", times.get("start"))
    if admitted is None and "end" in times and service is not None:
        admitted = times["end"] - service
    if admitted is not None:
        times["arrival"] = times["start"] = admitted


def _from_durations(
    times: dict[str, np.ndarray],
    wait: np.ndarray | None,
    service: np.ndarray | None,
    outcome: np.ndarray | None,
    faults: Faults,
) -> None:
    """Add the stamps that follow from the others and the lengths of time."""
    if "start" not in times and "arrival" in times and wait is not None:
        times["start"] = times["arrival"] + wait
        if service is not None and "end" not in times:
            served = ~np.isnan(service) & (True if outcome is None else outcome != 1)
            faults.add(np.isnan(wait) & served, "a service but no wait")
    if service is not None and "start" in times and "end" not in times:
        times["end"] = times["start"] + service
        if wait is not None and "arrival" in times:
            # A wait that ended with no service is an abandonment, unless the outcome says otherwise.
            gave_up = np.isnan(service) & ~np.isnan(wait) & (True if outcome is None else outcome != 0)
            times["end"] = np.where(gave_up, times["arrival"] + wait, times["end"])
            times["start"] = np.where(gave_up, np.nan, times["start"])
    elif service is not None and "end" in times and "start" not in times:
        times["start"] = times["end"] - service
    if "arrival" not in times and "start" in times and wait is not None:
        times["arrival"] = np.fmin(times["start"], times.get("end", np.nan)) - wait


def _apply_outcome(rows: Rows, wait: np.ndarray | None, outcome: np.ndarray, faults: Faults) -> None:
    """Take the start from those who abandoned, and find when they did."""
    times, gave_up = rows.times, rows.abandoned
    if "start" in times and "end" in times:
        faults.add((outcome == 0) & np.isnan(times["start"]) & ~np.isnan(times["end"]), "served but no start")
    if not gave_up.any():
        return
    if "end" in times and "start" not in times:
        if "arrival" in times:
            raise ValueError(
                "The outcomes mark abandonments, but nothing says when the others started service. Name a "
                "column with start=, wait= or service=, or keep only the served with where=."
            )
        faults.add(gave_up, "abandoned, so not a departure from service")
    if "start" not in times:
        return
    left = times["arrival"] + wait if wait is not None and "arrival" in times else rows.gave_up_at
    for role in ("end", "start"):
        left = np.where(np.isnan(left), times.get(role, np.nan), left)
    rows.gave_up_at = np.where(gave_up, left, np.nan)
    times["start"] = np.where(gave_up, np.nan, times["start"])
    if "end" in times:
        times["end"] = np.where(gave_up, left, times["end"])
        # A few among timed ones are slips. Otherwise the file just does not record the time.
        untimed = gave_up & np.isnan(left) & ~faults.found
        if untimed.sum() <= 0.1 * gave_up.sum():
            faults.add(untimed, "abandoned at an unknown time")
