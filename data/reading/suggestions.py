"""Columns recognised by what they hold, where their names say nothing."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..customers import STAMPS
from ..units import DAY, HOUR
from . import cells
from .header import kind_of
from .messages import advice
from .names import plain
from .table import Table
from .timeline import Options, read_times

_ROWS = 300
_NEARLY_ALL = 0.9
_NOT_A_TIME = re.compile(r"(.*id|.*(number|code|year)|no|nr|n|index|age|row|unnamed\d*|)")
_NUMBERS = Options(time_format="number", decimal=".")


def main_kind(table: Table, index: int) -> str:
    """The kind of most of a column's filled cells, as ``kind_of`` names it."""
    sample = cells.filled(table[index], 40)
    kinds = [*map(kind_of, sample)]
    if set(kinds) == {"number"} and _are_serial_dates(sample):
        return "stamp"
    if "stamp" in kinds:  # a spreadsheet writes a midnight as a bare date
        kinds = ["stamp" if kind == "date" else kind for kind in kinds]
    return max(sorted(set(kinds)), key=kinds.count, default="blank")


def _are_serial_dates(sample: list[object]) -> bool:
    """Say whether numbers look like Excel's dates with times, or like Unix times, within a few years."""
    values, _ = cells.parse_numbers(pd.Series([str(cell).replace(",", ".") for cell in sample]), ".")
    low, high = np.min(values), np.max(values)
    if 30_000 < low <= high < min(60_000, low + 400):
        return bool(np.any(values % 1 > 0))
    return bool(1e9 < low < high < min(2.2e9, low + 3e7))


def time_columns(table: Table, among: Iterable[int] | None = None, dates_too: bool = False) -> list[int]:
    """Return the columns that hold points in time. Those that stay within an hour of 0:00 hold lengths."""
    found = []
    for index in range(len(table.names)) if among is None else among:
        kind = main_kind(table, index)
        if (
            kind == "stamp"
            or (kind == "date" and dates_too)
            or (kind == "clock" and not _is_length(table, index))
        ):
            found.append(index)
    return found


def _is_length(table: Table, index: int) -> bool:
    sample = cells.filled(table[index], 40)
    if any(re.search("[ap]m", str(cell), re.IGNORECASE) for cell in sample):
        return False
    if all(
        str(cell).count(":") == 1 for cell in sample
    ):  # 9:05 may be either, but a clock mostly goes forward
        seconds, _ = cells.parse_spans(table[index].iloc[:_ROWS].dropna())
        return len(seconds) > 1 and bool(np.mean(np.diff(seconds) >= 0) < 0.75)
    seconds, _ = cells.parse_spans(table[index].dropna().iloc[:: max(1, len(table) // _ROWS)])
    return bool(np.mean(seconds < HOUR) > 0.5)


def _lead(table: Table, early: int, late: int, options: Options | None = None) -> np.ndarray:
    """By how much one column's first rows come before another's; empty if they cannot be compared."""
    head = table.take(slice(_ROWS))
    for dayfirst in (False, True):
        try:
            settings = options or Options(dayfirst=dayfirst, days="one", check_clock=False)
            times = read_times(
                head, {"arrival": early, "end": late}, settings, np.zeros(len(head), bool)
            ).times
        except ValueError:
            continue
        lead = times["end"] - times["arrival"]
        if options is None and main_kind(table, late) == "clock":
            lead = (lead + DAY / 2) % DAY - DAY / 2
        if len(lead := lead[~np.isnan(lead)]):
            return lead
    return np.zeros(0)


def _comes_first(table: Table, early: int, late: int, options: Options | None = None) -> bool:
    lead = _lead(table, early, late, options)
    return len(lead) > 0 and bool(np.mean(lead >= 0) >= _NEARLY_ALL)


def earlier_than(table: Table, among: Iterable[int], later: list[int]) -> list[int]:
    """Return the columns of times that come before all of the columns ``later``, in nearly every row."""
    found = [i for i in time_columns(table, among) if all(_comes_first(table, i, other) for other in later)]
    # With no date, 05:00 may be five minutes of talk, and then it lies hours before the other times.
    undated = [i for i in found if later and main_kind(table, i) == "clock"]
    return [i for i in found if i not in undated or np.median(_lead(table, i, later[0])) < 2 * HOUR]


def _in_order(table: Table, indices: list[int], options: Options | None = None) -> list[int]:
    """Return the longest run of columns of which each comes before the next."""
    before = {(a, b): _comes_first(table, a, b, options) for a in indices for b in indices if a != b}
    ranked = sorted(indices, key=lambda a: -sum(before.get((a, b), False) for b in indices))
    run = ranked[:1]
    for index in ranked[1:]:
        if before[run[-1], index]:
            run.append(index)
    return run


def _numbers(table: Table) -> tuple[list[int], list[int]]:
    """Return the columns of numbers that go up as times do, and the other ones that could be lengths."""
    rising, others = [], []
    for index, name in enumerate(table.names):
        if main_kind(table, index) != "number" or (table.has_header and _NOT_A_TIME.fullmatch(plain(name))):
            continue
        values, _ = cells.parse_numbers(table[index].iloc[:_ROWS], ".")
        values = values[~np.isnan(values)]
        steps = np.diff(values)
        if np.any(values < 0) or (len(steps) > 1 and np.all(steps == steps[0]) and steps[0] in (0, 1)):
            continue  # a constant, or a counter of rows
        goes_up = len(steps) == 0 or (np.mean(steps >= 0) >= 0.7 and np.mean(steps > 0) > 0.3)
        (rising if goes_up else others).append(index)
    return rising, others


def likely_roles(table: Table) -> dict[str, int]:
    """Guess a log's columns from their cells alone."""
    stamps = _in_order(table, time_columns(table)[:8] or time_columns(table, dates_too=True)[:8])
    lengths = [i for i in range(len(table.names)) if main_kind(table, i) == "clock" and _is_length(table, i)]
    options = None
    if not stamps:
        options = _NUMBERS
        rising, others = _numbers(table)
        stamps = _in_order(table, rising[:8], options)
        lengths += others
    roles: dict[str, int] = dict(zip(STAMPS, [*stamps[:2], *stamps[2:][-1:]]))
    # Some customers are served at once, but nobody leaves at once.
    if len(stamps) == 2 and len(lead := _lead(table, stamps[0], stamps[1], options)) > 2 and np.all(lead > 0):
        roles["end"] = roles.pop("start")
    if len(stamps) < 2 and len(lengths) == 1:
        roles["service" if stamps else "gap"] = lengths[0]
    return roles


def unrecognised(table: Table) -> str:
    """Say that no column of times was found, and which ones look as if they hold times."""
    if table.has_header:
        problem = f"No column of times was recognised. The columns are {table.names}."
    else:
        problem = "The table has no header, so name its columns by their positions from 0."
    options: dict[str, object] = {role: table.handle(index) for role, index in likely_roles(table).items()}
    if not options:
        return f"{problem} None seems to hold times. If one does, name it with arrival= (--arrival)."
    if not table.has_header:
        options["header"] = False
    return (
        f"{problem} By what they hold, try {advice('read_log', **options)}. Times go in arrival=, start= "
        "and end=, and lengths of time in wait=, service= or gap=."
    )
