"""``read_log``: the stages of reading, in order."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..customers import Customers, close_for_each
from ..log import QueueLog
from ..units import SECONDS, unit_name
from ..watch import Watch
from . import bank, cells, columns, outcomes, periods
from .rows import Faults, complete
from .table import Table, load_table
from .timeline import Options, Timeline, read_times


def read_log(
    path_or_frame: Any,
    *,
    arrival: str | None = None,
    start: str | None = None,
    end: str | None = None,
    wait: str | None = None,
    service: str | None = None,
    date: str | None = None,
    where: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
    time_unit: str = "s",
    gap: str | None = None,
    outcome: str | None = None,
    abandoned: Any = None,
    periods: str = "auto",
    dayfirst: bool | None = None,
    days: str | None = None,
    timezone: str | None = None,
    time_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    strict: bool = False,
    server: str | None = None,
) -> QueueLog:
    """Read a queue log from a CSV, TSV or xlsx file, or a DataFrame.

    Most files need no option. Where a file can be read in two ways, the error names the one to set.

    Parameters
    ----------
    path_or_frame : path, open file or DataFrame
    arrival, start, end, wait, service, gap, date, outcome, server : str, optional
        Names of columns. Usual names are found without help.
    where : mapping, optional
        Keep only rows with these values, as in ``{"type": "NE"}`` or ``{"type": ["NE", "NW"]}``.
    sheet : str or int, optional
        A workbook's sheet, by name or position from 0.
    time_unit : {"s", "ms", "min", "h", "d"}
        The unit of the log, and of plain numbers whose header states no other.
    abandoned : value or list, optional
        The outcomes that mean abandonment.
    periods : str
        ``"auto"`` finds closures, ``"none"`` reads one unbroken period, and a column's name makes each
        of its values a period.
    dayfirst : bool, optional
        Whether 01/02/2024 is 1 February.
    days : {"one", "many"}, optional
        Whether undated clock times that start again are one unsorted day or consecutive days.
    timezone : str, optional
        The zone of times that name none, such as ``"Europe/London"``.
    time_format : str, optional
        A ``strptime`` pattern, ``"excel"`` for day numbers, or ``"number"`` for plain numbers.
    decimal : {".", ","}, optional
    encoding : str, optional
    strict : bool
        Refuse impossible rows, instead of listing them in ``log.dropped`` under one warning.

    Examples
    --------
    >>> frame = pd.DataFrame({"Arrival": ["9:00:00", "9:00:40"], "Wait": [0, 5], "Service": ["0:45", "1:10"]})
    >>> read_log(frame).service_times
    array([45., 70.])
    """
    for name, value, allowed in (("days", days, ("one", "many")), ("decimal", decimal, (".", ","))):
        if value is not None and value not in allowed:
            raise ValueError(f"{name}={value!r} must be {allowed[0]!r} or {allowed[1]!r}.")
    if time_format not in (None, "excel", "number") and "%" not in str(time_format):
        raise ValueError(f"time_format={time_format!r} must be 'excel', 'number' or a pattern like '%H.%M'.")
    if where is not None and not isinstance(where, Mapping):
        raise TypeError(f"where={where!r} must map columns to values, as in where={{'type': 'NE'}}.")
    options = Options(unit_name(time_unit), decimal, dayfirst, days, timezone, time_format)
    given = dict(
        arrival=arrival, start=start, end=end, wait=wait, service=service, gap=gap, date=date, outcome=outcome
    )
    named = {role: name for role, name in given.items() if name is not None}
    score = partial(columns.header_score, named=[*named.values(), *(where or ()), *bank.HEADER])
    table = _without_blank_rows(load_table(path_or_frame, sheet, encoding, score))

    excluded: dict[str, np.ndarray] = {}
    if not named and (roles := bank.bank_roles(table.names)):
        excluded = bank.not_customers(table, roles)
        table = bank.with_full_dates(table, roles)
        table.names[roles["wait"]], table.names[roles["service"]] = "q_time (s)", "ser_time (s)"
        abandoned = ["HANG"] * bool(
            np.any(table.cells[roles["outcome"]].astype(str).str.strip().str.upper() == "HANG")
        )
    else:
        textual = [cells.is_textual(column) for _, column in table.cells.items()]
        roles = columns.assign_roles(table.names, named, textual)
        if "outcome" not in roles and (found := outcomes.find_outcome(table.names, table.cells)) is not None:
            roles["outcome"] = found
    if abandoned is not None and "outcome" not in roles:
        raise ValueError(
            f"abandoned={abandoned!r} needs outcome=, the column to look in: one of {table.names}."
        )

    labels = None
    if periods not in ("auto", "none"):
        index = columns.position(table.names, periods, "periods= is 'auto', 'none' or a column")
        labels = pd.factorize(table.cells[index].ffill())[0]
        options = replace(options, days=days or "one")
    wanted = _selected(table, where or {})
    line = read_times(table, roles, options, wanted & (labels is None))
    faults = Faults(len(table.cells))
    for reason, rows in excluded.items():
        faults.add(rows, reason)
    expected = faults.found.copy()
    for role, unreadable in line.unreadable.items():
        if unreadable.any():
            faults.add(unreadable, f"unreadable {role}", table.cells[roles[role]].to_numpy())
    marks = None
    if "outcome" in roles:
        marks = np.full(len(wanted), np.nan)
        column = table.cells.iloc[wanted & ~expected, roles["outcome"]]
        marks[wanted & ~expected] = outcomes.read_outcomes(column, table.names[roles["outcome"]], abandoned)
    times = complete(line, marks, faults)

    positions = sorted(row for row in faults.reasons if wanted[row])
    dropped = pd.DataFrame(
        {
            "row": table.cells.index.to_numpy()[positions],
            "reason": np.array([faults.reasons[row] for row in positions], str),
        }
    )
    used = {role: table.names[index] for role, index in roles.items()}
    _report(dropped.iloc[~expected[positions]], int(np.sum(wanted & ~expected)), used, strict)
    servers = None
    if server is not None or (excluded and "server" in table.names):
        codes, names = cells.distinct(
            table.cells[columns.position(table.names, server or "server", "server=")]
        )
        servers = np.array([None if name in (None, "NO_SERVER") else str(name) for name in names], object)[
            codes
        ]
    log = _assemble(
        times,
        ~faults.found,
        wanted,
        labels,
        periods == "auto" and "gap" not in line.times,
        options.time_unit,
        line,
        servers,
    )
    log.dropped = dropped
    return log


def _without_blank_rows(table: Table) -> Table:
    blank = np.ones(len(table.cells), bool)
    for _, column in table.cells.items():
        rest = column.iloc[blank] if not blank.all() else column
        empty = rest.isna().to_numpy(copy=True)
        if rest.dtype.kind == "O" and len(rest) < 50_000:
            empty |= np.array([isinstance(cell, str) and not cell.strip() for cell in rest], bool)
        blank[blank] = empty
    if blank.all():
        raise ValueError(f"The table is empty below its header, {table.names}. It needs one row a customer.")
    return table._replace(cells=table.cells.iloc[~blank]) if blank.any() else table


def _selected(table: Table, where: Mapping[str, Any]) -> np.ndarray:
    wanted = np.ones(len(table.cells), bool)
    for name, value in where.items():
        codes, found = cells.distinct(table.cells.iloc[:, columns.position(table.names, name, "where=")])
        values = {
            outcomes.label(one) for one in (value if isinstance(value, list | tuple | set) else [value])
        }
        wanted &= np.array([cell is not None and outcomes.label(cell) in values for cell in found])[codes]
        if not wanted.any():
            seen = sorted({str(cell) for cell in found if cell is not None})[:12]
            raise ValueError(f"where={dict(where)} matches no row. Column {name!r} holds {seen}.")
    return wanted


def _report(impossible: pd.DataFrame, rows: int, used: dict[str, str], strict: bool) -> None:
    """Warn of a few impossible rows; refuse many, which point to a wrong column."""
    if rows == 0:
        raise ValueError("No row of the table is a customer who joined the queue.")
    if impossible.empty:
        return
    listed = "; ".join(f"row {row}: {reason}" for row, reason in impossible.head(3).to_numpy())
    summary = (
        f"{len(impossible):,} of {rows:,} rows are impossible ({listed}{'; ...' * (len(impossible) > 3)})"
    )
    if len(impossible) > max(5, rows / 10) or 2 * len(impossible) > rows:
        raise ValueError(
            f"{summary}. That is too many to drop: is a column wrong? The columns used were {used}. "
            "Name the right ones, or give time_format= if the times are written in an unusual way."
        )
    if strict:
        raise ValueError(f"{summary}. Correct them, or read without strict to drop them.")
    warnings.warn(f"{summary}. They were dropped; log.dropped lists them all.", stacklevel=3)


def _assemble(
    times: dict[str, np.ndarray],
    valid: np.ndarray,
    wanted: np.ndarray,
    labels: np.ndarray | None,
    find_closures: bool,
    time_unit: str,
    line: Timeline,
    server: np.ndarray | None,
) -> QueueLog:
    """Build the log of the ``wanted`` rows. All ``valid`` rows bear witness to the opening hours."""
    stamps = [role for role in times if role != "service"]
    window = reach = None
    if stamps:
        key, last_seen = times[stamps[0]], np.fmax.reduce([times[role] for role in stamps])
        if labels is not None:
            shift = periods.end_to_end(key, last_seen, labels, valid & wanted)
            times = {role: values + shift * (role != "service") for role, values in times.items()}
            key, last_seen, valid = key + shift, last_seen + shift, valid & wanted
            line.clock = None if shift.any() else line.clock
        order = np.flatnonzero(valid)
        order = order[np.argsort(key[order], kind="stable")]
        unit = SECONDS[time_unit] if find_closures else None
        window, reach = periods.opening_hours(
            key[order], last_seen[order], wanted[order], None if labels is None else labels[order], unit
        )
        keep = order[wanted[order]]
    else:
        keep = np.flatnonzero(valid & wanted)
    from_gaps = (
        "gap" in line.times and "arrival" not in line.times and window is not None and len(window) == 1
    )
    first_gap = from_gaps and wanted.all() and not np.isnan(line.times["gap"][0])
    if first_gap and window is not None:
        window[0, 0] = 0.0
    kept = {role: values[keep] for role, values in times.items()}
    watch = Watch.given(np.zeros((0, 2)))
    recorded_until = np.nan
    if window is not None and reach is not None:
        reach[:, 0] = np.minimum(reach[:, 0], window[:, 0])
        watch = replace(Watch.guessed(window, reach), opens_at_arrival=first_gap)
        recorded_until = max(np.fmax.reduce([times[role] for role in stamps])[valid])
    servers = None if server is None else server[keep]
    customers = Customers.from_times(kept, close_for_each(kept, watch, recorded_until), servers)
    log = QueueLog.from_parts(customers, watch, line.clock, time_unit)
    if find_closures and len(log.periods) > 1:
        line.notes.append(
            "closures were inferred from long empty stretches; periods='none' reads them as gaps"
        )
    log.notes = tuple(line.notes)
    return log
