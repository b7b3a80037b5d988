"""Events, paired into one visit for each time that a case joined the queue."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from .faults import ALREADY_READ, Faults


class Step(IntEnum):
    """What an event means, in the order that settles ties."""

    OTHER = 0
    ARRIVAL = 1
    START = 2
    ABANDON_IF_LAST = 3  # unless the visit goes on after it
    ABANDON = 4
    END = 5


@dataclass(frozen=True)
class Event:
    """How to read a table of events.

    Attributes
    ----------
    steps : ndarray
        The ``Step`` of each row.
    ends_unserved : ndarray
        Whether each row is an end that is an abandonment if no start came before it.
    case, label, time, date, server
        The columns that say whose event a row is, what it is called, when it was, and who served.
    has_starts, has_ends : bool
        Whether such events are recorded at all.
    in_order : bool
        Whether rows with equal times are in their true order, and every arrival is a new visit.
    """

    steps: np.ndarray
    ends_unserved: np.ndarray
    case: list[int]
    label: list[int]
    time: int
    date: int | None = None
    server: int | None = None
    has_starts: bool = True
    has_ends: bool = True
    in_order: bool = False
    notes: tuple[str, ...] = ()


class Visits(NamedTuple):
    """For each visit, the row of each of its events; -1 where it has none."""

    arrival: np.ndarray
    start: np.ndarray
    abandon: np.ndarray
    end: np.ndarray


def pair(case: np.ndarray, event: Event, time: np.ndarray, used: np.ndarray, faults: Faults) -> Visits:
    """Pair the ``used`` rows. The first event of each kind counts, and repeats are marked in ``faults``."""
    rows = np.flatnonzero(used)
    keys = pd.DataFrame({"case": case[rows], "step": event.steps[rows], "time": time[rows]})
    copies = keys.duplicated().to_numpy()
    from_another_file = copies & ~keys.assign(file=faults.table.origin["file"].to_numpy()[rows]).duplicated()
    faults.leave_out(faults.mask(rows[from_another_file]), ALREADY_READ)
    _mark_repeats(rows[copies], event.steps, faults)
    rows = _in_sequence(rows[~copies], case, event, time)

    step = event.steps[rows]
    new_case = np.diff(case[rows], prepend=-1) != 0
    arrives = step == Step.ARRIVAL
    comes_again = arrives if event.in_order else arrives & ~np.roll(arrives, 1)
    visit = np.cumsum(new_case | comes_again) - 1
    goes_on = (step == Step.ABANDON_IF_LAST) & (np.diff(visit, append=-1) == 0)
    rows, visit, step = rows[~goes_on], visit[~goes_on], step[~goes_on]
    step[step == Step.ABANDON_IF_LAST] = Step.ABANDON

    repeats = pd.Index(visit * len(Step) + step).duplicated()
    _mark_repeats(rows[repeats], event.steps, faults)
    found = np.full((len(Step), visit.max(initial=-1) + 1), -1)
    found[step[~repeats], visit[~repeats]] = rows[~repeats]
    return Visits(found[Step.ARRIVAL], found[Step.START], found[Step.ABANDON], found[Step.END])


def _mark_repeats(rows: np.ndarray, steps: np.ndarray, faults: Faults) -> None:
    for step in np.unique(steps[rows]):
        name = Step(step).name.lower().removesuffix("_if_last")
        faults.add(faults.mask(rows[steps[rows] == step]), f"repeated {name}")


def _in_sequence(rows: np.ndarray, case: np.ndarray, event: Event, time: np.ndarray) -> np.ndarray:
    """Sort rows by case and time."""
    if event.in_order:
        return rows[np.lexsort((time[rows], case[rows]))]
    rows = rows[np.lexsort((event.steps[rows], time[rows], case[rows]))]
    # Someone who leaves and comes back at one moment leaves first: that is, if a visit was under way.
    step = event.steps[rows]
    new_case = np.diff(case[rows], prepend=-1) != 0
    new_moment = new_case | (np.diff(time[rows], prepend=np.nan) != 0)
    moment = np.cumsum(new_moment) - 1
    under_way = (~new_case & (np.roll(step, 1) <= Step.START))[new_moment][moment]
    leaves = np.bincount(moment, weights=step >= Step.ABANDON)[moment] > 0
    rank = np.where(under_way & leaves & (step <= Step.START), step + len(Step), step)
    return rows[np.lexsort((rank, moment))]
