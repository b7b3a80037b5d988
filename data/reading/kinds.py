"""Telling a log from an interval report and from an event log."""

from dataclasses import replace

import numpy as np

from ..customers import STAMPS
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
    return kinds >= 1.5 * cases and kinds > (0.9 if is_vague else 0.2) * len(pairs)


def _counts_evidence(table: Table, given: dict[str, int], options: Options) -> str | None:
    """Say what makes a table look like counts: times on a regular grid, with a whole number for each."""
    if report.is_wide(table):
        return "its columns are headed by times or days"
    whole = [i for i in range(len(table.names)) if report.holds_counts(table, i)]
    if not whole:
        return None
    try:
        columns = report.find_time(table, {})
        whole = [i for i in whole if i not in columns.values()]
        settings = replace(
            options, timezone=None, dayfirst=bool(options.dayfirst), days=options.days or "one"
        )
        faults = Faults(table)
        report.leave_out_totals(table, columns, faults)
        starts = read_starts(table, columns, settings, faults).stamps
    except ValueError:
        return None
    times = np.unique(starts[~faults.found].dropna().tz_localize(None).to_numpy())
    steps = np.diff(times) / np.timedelta64(1, "s")
    if len(steps) == 0:
        return None
    lengths, frequency = np.unique(steps, return_counts=True)
    usual = lengths[np.argmax(frequency)]
    on_grid = np.mean(steps % usual == 0) >= 0.9 and (usual % 60 == 0 or frequency.max() > 20)
    regular = frequency.max() / len(steps)
    named = [
        i
        for i in whole
        if any(report_rank(table.names[i], role) is not None for role in ("count", "answered"))
    ]
    # A log on a clock of whole minutes also lies on a grid, but has ties and gaps all over.
    one_row_each = len(times) > 0.9 * np.sum(~faults.found)
    if named and on_grid and (regular >= 0.5 if usual >= 300 else regular >= 0.9 and one_row_each):
        has_own_times = "time" not in columns and len(time_columns(table)) > 0
        is_arrival = given.get("arrival") in named
        if not has_own_times and not is_arrival:
            return f"its times are {usual / 60:g} minutes apart, and {table.names[named[0]]!r} holds counts"
    unnamed = [i for i in whole if role_of(table.names[i]) is None and report.may_be_counts(table, i)]
    speaks_of_customers = given or any(role_of(name) in STAMPS for name in table.names)
    if (
        unnamed
        and on_grid
        and regular >= 0.8
        and len(steps) >= 5
        and one_row_each
        and not speaks_of_customers
    ):
        return (
            f"its times are {usual / 60:g} minutes apart, and {table.names[unnamed[0]]!r} holds whole numbers"
        )
    return None
