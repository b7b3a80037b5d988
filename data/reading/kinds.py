"""Telling a log from an interval report and from an event log."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import grid
from ..customers import STAMPS
from ..units import as_timedelta
from . import cells, report
from .faults import Faults
from .intervals import read_starts
from .messages import OtherKindError, advice, few
from .names import EVENT_COLUMNS, report_rank, role_of, stem
from .suggestions import time_columns
from .table import Table
from .timeline import Options

_ROWS = 2000
_OVERRULE = f"If each row really is one customer, give {advice(force=True)}."


def refuse_other_kinds(table: Table, given: dict[str, int], filtered: list[int], options: Options) -> None:
    """Refuse a table that should not be read as one customer a row.

    ``given`` holds the roles that the user named, and ``filtered`` the columns of their ``where=``.
    """
    head = table.take(slice(_ROWS))
    if (evidence := _counts_evidence(head, given, options)) is not None:
        raise OtherKindError(
            f"This looks like a report with a row for each interval, not for each customer: {evidence}. "
            f"Read it with data.read_counts (--kind counts). {_OVERRULE}",
            "counts",
        )
    columns = event_columns(head)
    if (
        {"case", "event"} <= columns.keys()
        and columns["event"] not in filtered
        and _has_events(head, columns)
    ):
        labels = sorted({cells.as_text(cell) for cell in cells.filled(head[columns["event"]], _ROWS)})
        raise OtherKindError(
            f"This looks like an event log: each {table.names[columns['case']]!r} has several rows, with "
            f"{table.names[columns['event']]!r} one of {few(labels)}. Read it with data.read_events "
            f"(--kind events). {_OVERRULE}",
            "events",
        )


def event_columns(table: Table) -> dict[str, int]:
    """Find the columns of the case and the event by their names, taking the surest of each."""
    found: dict[str, int] = {}
    stems = [stem(name) for name in table.names]
    for name, role in EVENT_COLUMNS.items():
        if name in stems:
            found.setdefault(role, stems.index(name))
    return found


def _has_events(table: Table, columns: dict[str, int]) -> bool:
    """Say whether cases have several rows, of different events, with one time on each."""
    others = [name for i, name in enumerate(table.names) if i not in columns.values()]
    if len(time_columns(table)) > 1 or any(role_of(name) in ("wait", "service", "end") for name in others):
        return False
    pairs = table.cells[[columns["case"], columns["event"]]].astype(str)
    cases, kinds = pairs.iloc[:, 0].nunique(), len(pairs.drop_duplicates())
    # Customers who come back many times, with various outcomes, repeat their labels. Events mostly do not.
    is_vague = stem(table.names[columns["event"]]) in ("status", "state", "action")
    if kinds < 1.5 * cases or kinds <= (0.9 if is_vague else 0.2) * len(pairs):
        return False
    once_each = pairs.drop_duplicates(keep=False).iloc[:, 1].value_counts()
    return bool(once_each.max() >= 0.7 * cases)  # as the event that opens every case is


class _Spacing(NamedTuple):
    """The ``usual`` step between a table's distinct times, in seconds, and how well they keep to it."""

    usual: float
    steps: int
    share_usual: float
    one_row_each: bool


def _counts_evidence(table: Table, given: dict[str, int], options: Options) -> str | None:
    """Say what makes a table look like counts: times on a regular grid, with a whole number for each."""
    if report.is_wide(table):
        return "its columns are headed by times or days"
    whole = [i for i in range(len(table.names)) if report.holds_counts(table, i) and i not in given.values()]
    if not whole or _follows_customers(table, given):
        return None
    try:
        columns = report.find_time(table, {})
        if "time" not in columns and any(role_of(table.names[i]) in STAMPS for i in time_columns(table)):
            return None
        spacing = _spacing(table, columns, options)
    except ValueError:
        return None  # read_log will have its own say about these times
    if spacing is None:
        return None
    names = [table.names[i] for i in whole if i not in columns.values()]
    named = [name for name in names if any(report_rank(name, r) is not None for r in ("count", "answered"))]
    apart = f"its times are {grid.words(as_timedelta(spacing.usual, 'interval', 's'))} apart"
    # A busy log on a clock of whole minutes, or with numbers beside its dates, has many rows for each time.
    if spacing.usual < 300 or ("time" not in columns and any(map(role_of, named))):
        regular = spacing.share_usual >= 0.8 and spacing.one_row_each
    else:
        regular = spacing.share_usual >= 0.4
    if named and regular:
        return f"{apart}, and {named[0]!r} holds counts"
    if given or any(role_of(name) in STAMPS for name in table.names):
        return None
    unnamed = [i for i in whole if table.names[i] in names and report.may_be_counts(table, i)]
    unnamed = [table.names[i] for i in unnamed if role_of(table.names[i]) is None]
    if unnamed and spacing.share_usual >= 0.8 and spacing.steps >= 5 and spacing.one_row_each:
        return f"{apart}, and {unnamed[0]!r} holds whole numbers"
    return None


def _follows_customers(table: Table, given: dict[str, int]) -> bool:
    """Say whether rows have an arrival and a later time, as no interval has."""
    roles = {*given, *(role_of(table.names[i]) for i in time_columns(table))}
    return "arrival" in roles and bool(roles & {"start", "end"})


def _spacing(table: Table, columns: dict[str, int], options: Options) -> _Spacing | None:
    """Measure the steps between the rows' times; None if they lie on no grid."""
    faults = Faults(table)
    report.leave_out_totals(table, columns, faults)
    lenient = replace(options, timezone=None, days=options.days or "one")
    try:
        starts = read_starts(table, columns, lenient, faults)
    except ValueError:  # which of day and month comes first matters little here
        orders = (replace(lenient, dayfirst=first) for first in (True, False))
        readings = [read_starts(table, columns, order, faults) for order in orders]
        starts = min(readings, key=lambda found: (found.stamps.isna().sum(), np.ptp(found.stamps.asi8)))
    if starts.undated and "time" not in columns:
        return None
    stamps = starts.stamps[~faults.found].dropna()
    steps = np.diff(np.unique(stamps.tz_localize(None).to_numpy())) / np.timedelta64(1, "s")
    if len(steps) == 0:
        return None
    lengths, frequency = np.unique(steps, return_counts=True)
    usual = float(lengths[np.argmax(frequency)])
    if np.mean(steps % usual == 0) < 0.9 or (usual % 60 and frequency.max() <= 20):
        return None
    return _Spacing(usual, len(steps), frequency.max() / len(steps), len(steps) + 1 > 0.9 * len(stamps))
