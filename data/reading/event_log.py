"""From a table of events to a log."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..log import QueueLog
from . import cells
from .assemble import Settings, assemble, lost_rows
from .faults import ALREADY_READ, Faults
from .messages import warn
from .rows import complete
from .table import Table, Where
from .timeline import Options, read_times
from .visits import Event, Step, Visits, pair


def log_of_events(
    table: Table, event: Event, where: Where | None, queue: bool | None, options: Options, settings: Settings
) -> QueueLog:
    """Pair a table's events, and build their log."""
    table.require_everywhere([*event.case, *event.label, event.time])
    wanted = table.selected(where, blank_passes=event.steps != Step.ARRIVAL)
    roles = {"time": event.time} | ({} if event.date is None else {"date": event.date})
    if settings.labels is not None:
        options = replace(options, days=options.days or "one")
    case = _cases(table, event.case)
    line = read_times(table, roles, replace(options, cases=case), wanted & (settings.labels is None))
    line.notes[:0] = [*table.notes, *event.notes]
    time = line.times.pop("time")
    faults = Faults(table)
    matters = wanted & (event.steps != Step.OTHER)
    faults.add(matters & line.unreadable["time"], "unreadable time", event.time)
    faults.add(matters & np.isnan(time), "missing time")
    faults.add(matters & (case < 0), "missing case")
    if not event.in_order:
        strangers = np.flatnonzero(wanted & (case >= 0) & ~np.isin(case, case[matters]))
        firsts = strangers[np.unique(case[strangers], return_index=True)[1]]
        faults.leave_out(faults.mask(firsts), "a case with none of the events")

    visits = pair(case, event, time, matters & ~faults.found, faults)
    if shared := int(np.sum(faults.reasons == ALREADY_READ)):
        warn(f"The files overlap. {shared:,} events that are in two files count once.")
    heads, given, outcome = _by_arrival_row(visits, time, event, faults)
    # From here on each visit is the row of its arrival, and the other rows stand aside.
    checks = Faults(table)
    checks.leave_out(~heads | faults.found, "")
    rows = complete(given, outcome, queue is not False, checks)
    latest = float(np.nanmax(time))
    lost = lost_rows(rows, line, checks, settings, latest)
    checks.add(lost, "no end, and too long ago to be still there")
    for reason in set(checks.reasons[heads & checks.found]) - {""}:
        faults.add(heads & (checks.reasons == reason), reason)
    if event.server is not None:
        rows.server = _servers(table, event.server, visits)
    valid = heads & ~faults.found
    used = {"case": event.case[0], "event": event.label[0], "time": event.time}
    dropped = faults.report(matters | (wanted & faults.found), used, settings.strict, most=0.5)
    log = assemble(rows, line, valid, valid, replace(settings, unfinished="censored"), latest)
    log.dropped = dropped
    return log


def _by_arrival_row(
    visits: Visits, time: np.ndarray, event: Event, faults: Faults
) -> tuple[np.ndarray, dict[str, np.ndarray], np.ndarray]:
    """Return the rows of the arrivals, and on them each visit's times and whether it was abandoned."""
    arrived = visits.arrival >= 0
    others = np.array([visits.start, visits.abandon, visits.end])
    faults.add(faults.mask(np.where(others < 0, len(time), others).min(axis=0)[~arrived]), "no arrival")
    head = visits.arrival[arrived]

    def on_rows(rows: np.ndarray, values: np.ndarray, blank: float = np.nan) -> np.ndarray:
        found = np.full(len(time), blank, values.dtype)
        found[head] = np.where(rows[arrived] >= 0, values[rows[arrived]], blank)
        return found

    arrival, start, abandon, end = (on_rows(rows, time) for rows in visits)
    unstarted = np.isnan(start)
    gave_up = unstarted & (
        ~np.isnan(abandon) | (on_rows(visits.end, event.ends_unserved, False) & event.has_starts)
    )
    given = {"arrival": arrival}
    if event.has_starts:
        given["start"] = start
    if event.has_ends:
        given["end"] = np.fmin(end, abandon)
    elif event.has_starts:
        given["wait"] = np.where(gave_up, abandon, start) - arrival
    if event.has_starts and event.has_ends:
        faults.add(unstarted & ~gave_up & ~np.isnan(end), "an end, but no start and no abandonment")
    return faults.mask(head), given, np.where(gave_up, 1.0, np.nan)


def _cases(table: Table, columns: list[int]) -> np.ndarray:
    """Number the cases; -1 where the first column is blank."""
    codes = [pd.factorize(cells.texts(table[index]))[0] for index in columns]
    joined = pd.DataFrame(np.transpose(codes)).groupby([*range(len(codes))]).ngroup().to_numpy()
    return np.where(codes[0] < 0, -1, joined)


def _servers(table: Table, index: int, visits: Visits) -> np.ndarray:
    names = cells.texts(table[index])
    served = (visits.arrival >= 0) & (np.maximum(visits.start, visits.end) >= 0)
    server = np.full(len(table), None, object)
    server[visits.arrival[served]] = names[np.where(visits.start >= 0, visits.start, visits.end)[served]]
    return server
