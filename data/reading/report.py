"""The columns and rows of an interval report."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from . import cells
from .faults import Faults
from .header import kind_of
from .messages import advice
from .names import plain, report_rank, role_of
from .suggestions import main_kind
from .table import Table

TOTALS = "a row of totals"
_TOTAL = re.compile(
    r"(.*\W)?((grand|sub|day|daily|week|weekly)\W?)?(totals?|totale|totaal|sum|summary|summe|gesamt|average|avg"
    r"|overall|итого|合計|合计)(\W.*)?|all( \w+)?",
    re.IGNORECASE,
)
_WHOLE = re.compile(r"\d+([.,]0+)?|[1-9]\d{0,2}([,. ']\d{3})+|\d([.,]\d+)?[eE]\+?\d+")
_HOUR_HEADING = re.compile(r"(?:h|hr|hour)?[ _]?(\d\d?(?: ?[-–] ?\d\d?)?)(?:\.0)?", re.IGNORECASE)
_WEEKDAY = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\.?", re.IGNORECASE)
_ROUND_TIME = re.compile(r"\d\d?([:h]\d[05](:00)?)?(?![:\d])")
_A_LENGTH = re.compile("avg|average|mean|max|wait|speed|^asa|^aht|acw|talk|handl|hold|delay|duration")
_AN_ID = re.compile(
    r".*(id|number|code|year|month|week|weekday|minute|tokens)|no|nr|index|age|row|unnamed\d*|"
)


def is_total(cell: object) -> bool:
    """Say whether a cell heads a row or column of totals."""
    return isinstance(cell, str) and _TOTAL.fullmatch(cell) is not None


def is_wide(table: Table) -> bool:
    """Say whether the columns are headed by times of day or by dates."""
    return len(_grid_columns(table)) >= 2 and len(table.names) - len(_grid_columns(table)) <= 6


def _grid_columns(table: Table) -> dict[int, str]:
    """Return the columns that are headed by times or by days, with their headings."""
    if not table.has_header:
        return {}
    names = dict(enumerate(table.names))
    timed = {i: name for i, name in names.items() if kind_of(name) in ("clock", "date", "stamp")}
    hours = {i: match[1] for i, name in names.items() if (match := _HOUR_HEADING.fullmatch(name))}
    weekdays = {i: name for i, name in names.items() if _WEEKDAY.fullmatch(name)}
    found = {i: name.removesuffix(" 00:00:00") for i, name in (timed or weekdays or hours).items()}
    return found if len(found) < len(names) else {}


def stacked(table: Table) -> tuple[Table, dict[str, int]]:
    """Give each cell of a wide table a row of its own. Return that table, and the columns of its roles."""
    grid = _grid_columns(table)
    others = [i for i in range(len(table.names)) if i not in grid and not is_total(table.names[i])]
    headings = np.array([*grid.values()], object)
    by_day = kind_of(headings[0]) == "date" or _WEEKDAY.fullmatch(headings[0]) is not None
    order = "F" if by_day else "C"  # so that the cells come in the order of time
    row, column = (index.ravel(order) for index in np.indices((len(table), len(grid))))
    long = table.take(row)
    long = replace(
        long,
        names=[table.names[i] for i in others],
        cells=long.cells[others].set_axis(range(len(others)), axis=1),
        lacks={},
        notes=(*table.notes, f"each column is {'a day' if by_day else 'an interval'}"),
    )
    headed_by = "date" if by_day else "time"
    roles = {headed_by: len(others), "count": len(others) + 1}
    long = long.with_column(roles[headed_by], headings[column], headed_by)
    return long.with_column(
        roles["count"], table.cells[[*grid]].to_numpy(object)[row, column], "count"
    ), roles


def with_whole_ranges(table: Table) -> Table:
    """Join a range that is spread over three cells, such as 1:00, - and 1:30PM, into the first of them."""
    for index in range(len(table.names) - 2):
        dashes = table[index + 1].head(50).dropna().astype(str).str.strip()
        if (
            len(dashes)
            and set(dashes) == {"-"}
            and main_kind(table, index) == main_kind(table, index + 2) == "clock"
        ):
            start, end = (pd.Series(cells.texts(table[i]), dtype=object) for i in (index, index + 2))
            return table.with_column(index, start.where(end.isna(), start.fillna("") + "-" + end.fillna("")))
    return table


def holds_counts(table: Table, index: int) -> bool:
    """Say whether a column holds whole numbers, none of them negative."""
    sample = cells.filled(table[index], 100)
    whole = [_WHOLE.fullmatch(str(cell)) is not None for cell in sample]
    return bool(whole) and sum(whole) >= 0.75 * len(whole)


def may_be_counts(table: Table, index: int) -> bool:
    """Say whether a column of whole numbers is neither an identifier nor a counter of rows."""
    values, _ = cells.parse_numbers(table[index].iloc[:2000], ".")
    steps = np.diff(values[~np.isnan(values)])
    is_counter = len(steps) > 1 and (np.all(steps == steps[0]) or (len(steps) > 10 and np.all(steps >= 0)))
    return not is_counter and not (table.has_header and _AN_ID.fullmatch(plain(table.names[index])))


def _best(table: Table, role: str, free: list[int], option: str | None = None) -> int | None:
    """Return the free column whose name most surely means ``role``."""
    ranks = {i: rank for i in free if (rank := report_rank(table.names[i], role)) is not None}
    best = [i for i, rank in ranks.items() if rank == min(ranks.values())]
    if len(best) > 1:
        option = option or role
        raise ValueError(
            f"The columns {[table.names[i] for i in best]} could each be the {role.replace('_', ' ')}. "
            f"Choose one, as in {advice(**{option: table.handle(best[0])})}."
        )
    return best[0] if best else None


def find_time(table: Table, given: dict[str, int]) -> dict[str, int]:
    """Return the columns that place each row: a ``time``, a ``date``, or both, or their parts."""
    found = {role: given[role] for role in ("time", "date") if role in given}
    kinds = {i: main_kind(table, i) for i in range(len(table.names)) if i not in given.values()}
    if "time" not in found and (time := _time_column(table, kinds)) is not None:
        found["time"] = time
        del kinds[time]
    has_own_date = "time" in found and main_kind(table, found["time"]) in ("stamp", "date")
    if "date" not in found and not has_own_date:
        found |= _date_columns(table, kinds)
    if "time" not in found and "date" in found:
        numbers = [i for i, kind in kinds.items() if kind == "number" and i != found["date"]]
        if hours := [i for i in numbers if _counts_the_hours(table, i, found["date"])]:
            found["time"] = hours[0]
    minute = table.find("minute")
    if minute is not None and "time" in found and main_kind(table, found["time"]) == "number":
        found["minute"] = minute
    if not found:
        raise ValueError(
            f"No column of times or dates was recognised among {table.names}. Name one with time= (--time)."
        )
    return found


def _time_column(table: Table, kinds: dict[int, str]) -> int | None:
    """Prefer clock times with a usual name, then hours with one, then any times that could be starts."""
    hours = [i for i, kind in kinds.items() if kind == "number" or _holds_hours(table, i)]
    clocks = [i for i, kind in kinds.items() if kind in ("stamp", "clock")]
    for choices in (clocks, hours):
        if (named := _best(table, "time", choices)) is not None:
            return named
    clocks = [i for i in clocks if kinds[i] == "stamp" or _could_be_starts(table, i)]
    # A date may be written with a midnight after it, beside the real time.
    undated = [i for i in clocks if role_of(table.names[i]) != "date"]
    return next(iter(undated or clocks), None)


def _could_be_starts(table: Table, index: int) -> bool:
    """Tell 9:30, the start of an interval, from 9:30, a mean wait."""
    if _A_LENGTH.search(plain(table.names[index])):
        return False
    texts = [str(cell).removeprefix("0 days ") for cell in cells.filled(table[index])]
    return 4 * sum(_ROUND_TIME.match(text) is not None for text in texts) >= 3 * len(texts)


def _date_columns(table: Table, kinds: dict[int, str]) -> dict[str, int]:
    named = [i for i in kinds if role_of(table.names[i]) == "date"]
    dates = [i for i, kind in kinds.items() if kind in ("date", "stamp")]
    parts = {part: index for part in ("year", "month", "day") if (index := table.find(part)) is not None}
    if not dates and len(parts) == 3:
        return parts
    choices = [i for i in named if i in dates] or dates or named
    return {"date": choices[0]} if choices else {}


def _counts_the_hours(table: Table, index: int, date: int) -> bool:
    """Say whether a column of numbers goes through the hours of each day, one at a time."""
    if re.search("queue|skill|site|line|id$", plain(table.names[index])):
        return False
    hours, _ = cells.parse_numbers(table[index], ".")
    steps = pd.Series(hours).groupby(table[date].ffill().to_numpy()).diff().dropna()
    steps = steps[steps != 0]
    return len(steps) > 0 and bool(7 < np.nanmax(hours) <= 24 and np.mean(steps == 1) >= 0.7)


def _holds_hours(table: Table, index: int) -> bool:
    sample = cells.filled(table[index], 20)
    return 2 * sum(bool(re.fullmatch(r"\d{1,4} ?(-|–|to) ?\d{1,4}", str(cell))) for cell in sample) > len(
        sample
    )


def find_measures(table: Table, given: dict[str, int], notes: list[str]) -> tuple[list[int], dict[str, int]]:
    """Return the columns whose sum is the count, unless it was given, and those of the optional measures."""
    free = [i for i in range(len(table.names)) if i not in given.values() and not cells.is_textual(table[i])]
    free = [i for i in free if main_kind(table, i) != "blank"]
    found = {role: given[role] for role in ("handle_time", "abandoned", "agents") if role in given}
    for role in ("handle_time", "abandoned", "agents"):
        if role not in found and (index := _best(table, role, free)) is not None:
            found[role] = index
            free.remove(index)
    if "count" in given:
        return [], found
    if (count := _best(table, "count", free)) is not None:
        return [count], found
    answered = _best(table, "answered", free, "count")
    if answered is not None and "abandoned" in found:
        notes.append(f"arrivals are {table.names[answered]!r} plus {table.names[found['abandoned']]!r}")
        return [answered, found["abandoned"]], found
    if answered is not None:
        notes.append(f"arrivals are {table.names[answered]!r}, which leaves out any who abandoned")
        return [answered], found
    whole = [i for i in free if holds_counts(table, i)]
    likely = [i for i in whole if may_be_counts(table, i)] or whole
    if len(likely) == 1:
        notes.append(f"arrivals are {table.names[likely[0]]!r}, the only column that holds counts")
        return likely, found
    if not likely:
        raise ValueError(
            f"No column of counts was recognised among {table.names}. Name it with count= (--count). If each "
            "row is one customer, use data.read_log (--kind log)."
        )
    raise ValueError(
        f"The columns {[table.names[i] for i in likely]} could each be the count. Choose one, as in "
        f"{advice(count=table.handle(likely[0]))}, or list several to sum them."
    )


def leave_out_totals(table: Table, columns: dict[str, int], faults: Faults) -> None:
    """Mark the rows that the columns of their time call totals, or that have neither a time nor a date."""
    totals = np.zeros(len(table), bool)
    for index in columns.values():
        if table[index].dtype.kind == "O":
            totals |= cells.convert(table[index], is_total, bool)
            faults.leave_out(
                cells.convert(table[index], plain) == (plain(table.names[index]) or None), "a header"
            )
    faults.leave_out(totals, TOTALS)
    timeless = cells.is_blank(table[columns.get("time", columns.get("date", columns.get("day", 0)))])
    if timeless.any():
        marked = [cells.convert(table[i].iloc[timeless], is_total, bool) for i in range(len(table.names))]
        faults.leave_out(faults.mask(np.flatnonzero(timeless)[np.any(marked, axis=0)]), TOTALS)


def leave_out_sums(counts: np.ndarray, placed: np.ndarray, faults: Faults) -> None:
    """Mark the rows with no time whose count is the sum of the rows above: totals in any language."""
    running = np.cumsum(np.where(placed, np.nan_to_num(counts), 0))
    unplaced = np.flatnonzero(~placed)
    since_last = np.diff(running[unplaced], prepend=0)
    sums = [since_last, np.diff(running[unplaced], append=running[-1]), running[unplaced], running[-1]]
    is_sum = np.any([counts[unplaced] == value for value in sums], axis=0)
    faults.leave_out(faults.mask(unplaced[is_sum]), TOTALS)


def queue_labels(table: Table, free: list[int]) -> pd.DataFrame:
    """Return the free columns that could name a queue, as text."""
    named = re.compile(r".*(queue|skill|split|group|site|team|channel|line|type|unit|id|name|code).*")
    labels = [
        i
        for i in free
        if main_kind(table, i) == "text" and cells.is_textual(table[i]) or _is_code(table, i, named)
    ]
    as_text = {
        i: cells.convert(table[i], lambda cell: "" if cell is None else cells.label(cell)) for i in labels
    }
    return pd.DataFrame(as_text, index=table.cells.index)


def _is_code(table: Table, index: int, named: re.Pattern[str]) -> bool:
    """Say whether a column has a few values such as 12 or Q1, and not measures such as 85%."""
    sample = cells.filled(table[index], 200)
    if main_kind(table, index) == "text" and all(str(cell)[0].isalpha() for cell in sample):
        return True
    name = plain(table.names[index])
    return bool(named.fullmatch(name)) and holds_counts(table, index) and 2 * len(set(sample)) <= len(sample)
