"""From the columns that a file has to arrival, start and end, and the rows that cannot be."""

import numpy as np

from .timeline import Timeline


class Faults:
    """The first reason, if any, for which each row is left out."""

    def __init__(self, rows: int) -> None:
        self.found = np.zeros(rows, bool)
        self.reasons: dict[int, str] = {}

    def add(self, where: np.ndarray, reason: str, cells: np.ndarray | None = None) -> None:
        """Mark the rows in ``where``; ``cells`` gives the text to quote."""
        for row in np.flatnonzero(where & ~self.found).tolist():
            self.reasons[row] = reason if cells is None else f"{reason} ({str(cells[row])[:40]!r})"
        self.found |= where


def complete(line: Timeline, outcome: np.ndarray | None, faults: Faults) -> dict[str, np.ndarray]:
    """Work out what follows from the given columns, and mark impossible rows in ``faults``."""
    times = dict(line.times)
    for role in ("wait", "service", "gap"):
        if role in times:
            faults.add(times[role] < 0, f"negative {role}")
    wait, service, gap = (times.pop(role, None) for role in ("wait", "service", "gap"))
    if gap is not None and "arrival" not in times:
        faults.add(np.isnan(gap) & (np.arange(len(gap)) > 0), "missing gap")
        times["arrival"] = np.cumsum(np.where(gap >= 0, gap, 0))
    if "start" not in times and "arrival" in times and wait is not None:
        times["start"] = times["arrival"] + wait
        if service is not None and "end" not in times:
            faults.add(np.isnan(wait) & ~np.isnan(service), "a service but no wait")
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
    if outcome is not None:
        service = _apply_outcome(times, service, wait, outcome, faults)
    if service is not None and not {"start", "end"} <= times.keys():
        times["service"] = service
    times = {role: times[role] for role in ("arrival", "start", "end", "service") if role in times}
    key = next(iter(times))
    faults.add(np.isnan(times[key]), f"missing {key}")
    for early, late in (("arrival", "start"), ("start", "end"), ("arrival", "end")):
        if early in times and late in times:
            slack = 1e-12 * np.abs(times[early])  # sums of rounded numbers miss by a few bits
            faults.add(times[late] < times[early] - slack, f"{late} before {early}")
            times[late] = np.where(times[late] < times[early], times[early], times[late])
    return times


def _apply_outcome(
    times: dict[str, np.ndarray],
    service: np.ndarray | None,
    wait: np.ndarray | None,
    outcome: np.ndarray,
    faults: Faults,
) -> np.ndarray | None:
    gave_up = outcome == 1
    blank = np.full(len(outcome), np.nan)
    if "start" in times and "end" in times:
        faults.add((outcome == 0) & np.isnan(times["start"]) & ~np.isnan(times["end"]), "served but no start")
    if not gave_up.any():
        return service
    if "start" not in times or "end" not in times:
        if "end" in times:
            if "arrival" in times:
                raise ValueError(
                    "The outcomes mark abandonments, but nothing says when the others started "
                    "service. Name a "
                    "column with start=, wait= or service=, or keep only the served with where=."
                )
            faults.add(gave_up, "abandoned, so not a departure from service")
        return None if service is None else np.where(gave_up, np.nan, service)
    waited = blank if wait is None or "arrival" not in times else times["arrival"] + wait
    left = np.where(np.isnan(waited), np.where(np.isnan(times["end"]), times["start"], times["end"]), waited)
    faults.add(gave_up & np.isnan(left), "abandoned at an unknown time")
    times["end"], times["start"] = (
        np.where(gave_up, left, times["end"]),
        np.where(gave_up, np.nan, times["start"]),
    )
    return service
