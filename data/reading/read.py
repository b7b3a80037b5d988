"""``read_log``: the stages of reading, in order."""

from dataclasses import replace
from typing import Literal

import numpy as np

from ..clock import Moment
from ..customers import STAMPS
from ..log import QueueLog
from . import asterisk, bank, cells, columns, outcomes, slurm, suggestions, swf
from .assemble import Settings, assemble, period_labels
from .event_log import log_of_events
from .faults import Faults
from .header import HeaderSearch
from .kinds import refuse_other_kinds
from .layout import Layout
from .loading import load_table
from .messages import advice, warn
from .outcomes import Labels
from .overlaps import leave_out_repeats
from .rows import complete, unserved
from .sources import Source
from .table import Column, Table, Where
from .timeline import Options, read_times


def read_log(
    path_or_frame: Source,
    *,
    arrival: Column | None = None,
    start: Column | None = None,
    end: Column | None = None,
    wait: Column | None = None,
    service: Column | None = None,
    date: Column | None = None,
    where: Where | None = None,
    sheet: str | int | None = None,
    time_unit: str = "s",
    gap: Column | None = None,
    outcome: Column | None = None,
    abandoned: Labels | None = None,
    periods: Column = "auto",
    dayfirst: bool | None = None,
    days: Literal["one", "many"] | None = None,
    timezone: str | None = None,
    time_format: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    strict: bool = False,
    total: Column | None = None,
    server: Column | None = None,
    queue: bool | None = None,
    header: bool | None = None,
    unfinished: Literal["auto", "censored", "lost"] = "auto",
    exported: Moment | None = None,
    force: bool = False,
) -> QueueLog:
    """Read a log with a row for each customer.

    Most files need no option. Where a file can be read in two ways, the error names the one to set.
    Asterisk's ``queue_log``, the Standard Workload Format and the output of Slurm's ``sacct`` are recognised.

    Parameters
    ----------
    path_or_frame : path, pattern, open file, DataFrame, or a list of these
        CSV, TSV, xlsx or Parquet, as it is or in a gzip or zip. Several files are read as one log.
    arrival, start, end, wait, service, total, gap, date, outcome, server : str or int, optional
        Columns, by name or position from 0. Usual names are found without help, but for ``total``, the
        time from arriving to leaving, and ``server``, who served.
    where : mapping, optional
        Keep only rows with these values, as in ``{"type": "NE"}`` or ``{"type": ["NE", "NW"]}``.
    sheet : str or int, optional
        A workbook's sheet, by name or position from 0.
    header : bool, optional
        Whether the table has a row of names. The default is to look.
    time_unit : {"s", "ms", "min", "h", "d"}
        The unit of the log, and of plain numbers whose header states no other.
    abandoned : value or list, optional
        The outcomes that mean abandonment; ``[]`` for none.
    queue : bool, optional
        False if nobody waits, as in a ward, so that service starts on arrival. That is the default for a
        file of admissions and discharges.
    periods : str
        ``"auto"`` finds closures, ``"regular"`` only those that recur daily or weekly, and ``"none"`` reads
        one unbroken period. A column's name makes each of its values a period, and ``"file"`` each file.
    unfinished : {"auto", "censored", "lost"}
        Whether customers with no end were still there at the close, or their ends were not recorded.
        ``"auto"`` says the first, except of those who would have stayed far longer than anyone else.
    exported : str, datetime or float, optional
        When the file was made, and so until when those customers had stayed. The default is its last time.
    dayfirst : bool, optional
        Whether 01/02/2024 is 1 February.
    days : {"one", "many"}, optional
        Whether undated clock times that start again are one unsorted day or consecutive days.
    timezone : str, optional
        The zone of times that name none, such as ``"Europe/London"``.
    time_format : str, optional
        A ``strptime`` pattern, ``"excel"`` for day numbers, ``"unix"`` for seconds since 1970, or
        ``"number"`` for plain numbers.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The encoding of a text file.
    strict : bool
        Refuse impossible rows, instead of listing them in ``log.dropped`` under one warning.
    force : bool
        Read each row as a customer, even if the file looks like counts or events.

    Returns
    -------
    QueueLog

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"Arrival": ["9:00:00", "9:00:40"], "Wait": [0, 5], "Service": ["0:45", "1:10"]})
    >>> read_log(frame).service_times
    array([45., 70.])
    """
    options = Options(time_unit, decimal, dayfirst, days, timezone, time_format)
    given = dict(arrival=arrival, start=start, end=end, wait=wait, service=service, total=total, gap=gap)
    given |= dict(date=date, outcome=outcome, server=server)
    named = {role: name for role, name in given.items() if name is not None}
    search = HeaderSearch.of([*named.values(), *bank.HEADER], where, header, [abandoned])
    table = load_table(path_or_frame, search, sheet, encoding)
    wanted = table.selected(where)
    settings = Settings(
        options.time_unit, str(periods), period_labels(table, periods), unfinished, exported, strict
    )
    if not force and named.keys() <= {"server"} and (event := asterisk.events_of(table)) is not None:
        if abandoned is not None:
            raise ValueError("A queue_log says who abandoned. To choose other events, use data.read_events.")
        if server is not None:
            event = replace(event, server=table.position(server, "server="))
        return log_of_events(table, event, where, queue, options, settings)

    layout = _known_layout(table, named, options)
    if layout is None:
        if not force:
            filtered = [table.position(name, "where=") for name in where or ()]
            refuse_other_kinds(table, _existing(table, named), filtered, options)
        layout = Layout(table, columns.assign_roles(table, columns.named_roles(table, named)), options)
        _warn_of_unused_arrivals(layout, named)
    if queue is None and columns.is_stay(layout.table, layout.roles):
        queue = False
        layout.notes.append(
            f"stays start on admission, with no queue; {advice(queue=True)} reads them as given"
        )
    return _log_of_rows(layout, wanted, abandoned, queue is not False, settings)


def _existing(table: Table, named: dict[str, Column]) -> dict[str, int]:
    """The named columns that the table has. In an event log, the other names may be those of events."""
    return {role: index for role, name in named.items() if (index := table.find(str(name))) is not None}


def _known_layout(table: Table, named: dict[str, Column], options: Options) -> Layout | None:
    """Recognise a format that has rules of its own. The columns that the user named still hold."""
    layout = swf.layout_of(table, options) or slurm.layout_of(table, options)
    if layout is None and named.keys() <= {"server"}:
        layout = bank.layout_of(table, options)
    if layout is not None:
        layout.roles |= columns.named_roles(table, named)
    return layout


def _warn_of_unused_arrivals(layout: Layout, named: dict[str, Column]) -> None:
    """A log that has starts and no arrivals may have them under an unusual name."""
    table, roles = layout.table, layout.roles
    if "start" not in roles or "start" in named or {"arrival", "wait", "gap"} & roles.keys():
        return
    free = [i for i in range(len(table.names)) if i not in roles.values()]
    if found := suggestions.earlier_than(table, free, [roles["start"]]):
        warn(
            f"No column of arrivals was recognised, but the times in {table.names[found[0]]!r} come before "
            f"the starts. If they are the arrivals, give {advice(arrival=table.handle(found[0]))}."
        )


def _log_of_rows(
    layout: Layout, wanted: np.ndarray, abandoned: Labels | None, queue: bool, settings: Settings
) -> QueueLog:
    table, roles, options = layout.table, layout.roles, layout.options
    if "outcome" not in roles and (layout.gave_up is None or abandoned is not None):
        if (found := outcomes.find_outcome(table, abandoned)) is not None:
            roles["outcome"] = found
        elif abandoned is not None and outcomes.as_list(abandoned):
            raise ValueError(
                f"abandoned={abandoned!r} needs outcome= (--outcome), the column to look in: "
                f"one of {table.names}."
            )
    table.require_everywhere([*roles.values()])
    if settings.labels is not None:
        options = replace(options, days=options.days or "one")
    if layout.always_open and settings.periods == "auto":
        settings = replace(settings, periods="none")
    if layout.ends_are_stated and settings.unfinished == "auto":
        settings = replace(settings, unfinished="censored")

    line = read_times(table, roles, options, wanted & (settings.labels is None))
    line.notes[:0] = [*table.notes, *layout.notes]
    faults = Faults(table)
    for reason, rows in layout.excluded.items():
        faults.leave_out(rows, reason)
    for role, unreadable in line.unreadable.items():
        faults.add(unreadable, f"unreadable {role}", roles[role])
    marks = layout.gave_up
    if "outcome" in roles:
        column, name = table[roles["outcome"]], table.names[roles["outcome"]]
        marks = outcomes.read_outcomes(
            column, name, abandoned, wanted & ~faults.found, unserved(line.times, len(table))
        )
    elif abandoned is not None:
        marks = None
    if marks is not None:
        marks = np.where(wanted & ~faults.expected, marks, np.nan)
    rows = complete(line.times, marks, queue, faults)
    if "server" in roles:
        rows.server = cells.texts(table[roles["server"]])
    if settings.labels is None and set(STAMPS) & line.times.keys():
        leave_out_repeats(rows.times, wanted, line.clock is not None and not line.clock.undated, faults)
    dropped = faults.report(wanted, roles, settings.strict)
    log = assemble(rows, line, ~faults.found, wanted, settings)
    log.dropped = dropped
    return log
