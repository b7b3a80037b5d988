"""Single cells to numbers: blanks, decimal marks and lengths of time."""

import datetime as dt
import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..units import SECONDS, SPELLINGS
from .messages import either

_BLANKS = frozenset(
    ["", "na", "n/a", "nan", "nat", "null", "none", "#n/a", "<na>", "-", "--", "–", "—", "\\n"]
)
_NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_SPAN = re.compile(r"(-)?(?:(\d+)(?: days?,? \+?|-))?(?:(\d+):)?(\d*):([0-5]\d(?:[.,]\d+)?)")
_WITH_UNIT = re.compile(r"(\d+(?:\.\d+)?) ?([a-z]+) ?")
_EXCEL_DAY_ZERO = dt.datetime(1899, 12, 31)


def clean(cell: Any) -> Any:
    """Trim a cell; return None if it is blank."""
    if not isinstance(cell, str):
        return None if pd.isna(cell) else cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u200b", "")
    cell = cell.strip().lstrip("'")
    if cell.startswith('="'):
        cell = cell[1:].strip('"')
    blank = (len(cell) < 5 and cell.lower() in _BLANKS) or cell.startswith("0000-00-00")  # MySQL's "never"
    return None if blank else cell


def as_text(cell: object) -> str:
    """A cell as text, in which 1, 1.0 and "1" are the same."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", str(cell).strip())


def label(cell: object) -> str:
    """A cell as text to compare, whatever its case."""
    return unicodedata.normalize("NFKC", as_text(cell)).casefold()


def convert(column: pd.Series, function: Callable[[Any], object], dtype: type = object) -> np.ndarray:
    """Apply ``function`` to each distinct cleaned cell, None for a blank, and return the result by row."""
    codes, cells = distinct(column)
    return np.fromiter(map(function, cells), dtype, len(cells))[codes]


def texts(column: pd.Series) -> np.ndarray:
    """Return each cell as text, or None if it is blank."""
    return convert(column, lambda cell: None if cell is None else as_text(cell))


def is_blank(column: pd.Series) -> np.ndarray:
    """Say of each cell whether it is blank."""
    if column.dtype.kind != "O":
        return column.isna().to_numpy()
    return convert(column, lambda cell: cell is None, bool)


def distinct(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Return each row's index into the cleaned distinct cells, the last of which is None."""
    codes, values = pd.factorize(column.to_numpy(object))
    return codes, [*map(clean, values.tolist()), None]


def filled(column: pd.Series, rows: int = 200) -> list[Any]:
    """A sample of cleaned cells that are not blank."""
    present = (
        column.dropna() if len(column) < 50 * rows else column.iloc[:: len(column) // (10 * rows)].dropna()
    )
    return [cell for cell in map(clean, present.iloc[:: max(1, len(present) // rows)]) if cell is not None]


def is_number(cell: Any) -> bool:
    """Say whether a cleaned cell is a number, in any notation."""
    if isinstance(cell, str):
        return _NUMBER.fullmatch(cell) is not None and not re.search(r"\d[.,]\d\d?[.,]", cell)
    return isinstance(cell, int | float | np.number) and not isinstance(cell, bool)


def is_numeric(column: pd.Series) -> bool:
    """Say whether most of a column's cells are numbers."""
    if column.dtype.kind in "fiu":
        return True
    sample = filled(column)
    return 2 * sum(map(is_number, sample)) > len(sample)


def is_textual(column: pd.Series) -> bool:
    """Say whether a column holds words or flags, with no digit in most cells."""
    sample = filled(column)
    return 2 * sum(not re.search(r"\d", str(cell)) for cell in sample) > len(sample)


def decimal_mark(columns: dict[str, pd.Series], delimiter: str) -> str:
    """Find the decimal mark that the numeric ``columns`` share, or ask for it."""
    cells = [(name, cell) for name, column in columns.items() for cell in filled(column, 2000)]
    texts = [(name, cell) for name, cell in cells if isinstance(cell, str) and is_number(cell)]
    votes, unclear = {".": 0, ",": 0}, []
    for name, text in texts:
        marks = re.sub(r"[^.,]", "", text)
        if re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", text):
            unclear.append((name, text, marks))
        elif marks:
            repeated = len(marks) > 1 and len(set(marks)) == 1
            votes[{".": ",", ",": "."}[marks[0]] if repeated else marks[-1]] += 1
    if any(votes.values()) or not unclear:
        return "," if votes[","] > votes["."] else "."
    name, text, mark = unclear[0]
    has_whole_numbers = any(cell.isdigit() and cell != "0" for _, cell in texts)
    if (mark, delimiter) in ((".", ","), (",", ";")) or (mark == "." and not has_whole_numbers):
        return mark
    raise ValueError(
        f"In column {name!r}, {text!r} may be {text.replace(mark, '.')} or {text.replace(mark, '')}. "
        f"Say which mark is the decimal one: {either('decimal', '.', ',')}."
    )


def _number(cell: Any, decimal: str) -> float:
    if not is_number(cell):
        return np.nan
    if isinstance(cell, str):
        groups = "., '".replace(decimal, "")
        if any(mark in cell for mark in groups):
            if not re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{groups}]\d{{3}})+([{decimal}]\d*)?", cell):
                return np.nan
            cell = re.sub(f"[{groups}]", "", cell)
        cell = cell.replace(decimal, ".")
    try:
        return float(cell)
    except ValueError:
        return np.nan


def parse_numbers(column: pd.Series, decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a column's numbers, and which cells were neither blank nor readable."""
    if column.dtype.kind in "fiu":
        values = column.to_numpy(float, na_value=np.nan)
        return np.where(np.isinf(values), np.nan, values), np.isinf(values)
    codes, cells = distinct(column)
    values = np.array([_number(cell, decimal) for cell in cells])
    return spread(codes, cells, np.where(np.isinf(values), np.nan, values))


def spread(codes: np.ndarray, cells: list[Any], values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Carry the values of distinct cells back to rows, with a mask of the unreadable ones."""
    unreadable = np.isnan(values) & np.array([cell is not None for cell in cells])
    return values[codes], unreadable[codes]


def seconds_of(cell: Any) -> float:
    """Read a time or timedelta object as seconds; Excel's are good to a millisecond."""
    if isinstance(cell, dt.datetime) and cell.year <= 1900:
        cell = cell - _EXCEL_DAY_ZERO
    if isinstance(cell, dt.timedelta):
        return cell.total_seconds()
    if isinstance(cell, dt.time):
        return 3600 * cell.hour + 60 * cell.minute + cell.second + cell.microsecond / 1e6
    return np.nan


def _span(cell: Any) -> float:
    if not isinstance(cell, str):
        return 0.0 if is_number(cell) and cell == 0 else seconds_of(cell)
    if match := _SPAN.fullmatch(cell):
        days, hours, minutes, seconds = (
            float((part or "0").replace(",", ".")) for part in match.groups()[1:]
        )
        return (-1 if match[1] else 1) * (86400 * days + 3600 * hours + 60 * minutes + seconds)
    parts = _WITH_UNIT.findall(cell.lower())
    units = [SPELLINGS.get("min" if unit == "m" else unit) for _, unit in parts]
    if parts and all(units) and not _WITH_UNIT.sub("", cell.lower()):
        return sum(float(value) * SECONDS[str(unit)] for (value, _), unit in zip(parts, units))
    return 0.0 if cell == "0" else np.nan


def parse_spans(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Return lengths written as ``mm:ss``, ``h:mm:ss``, ``2m 5s`` or timedeltas, in seconds."""
    if column.dtype.kind == "m":
        return column.dt.total_seconds().to_numpy(float, na_value=np.nan), np.zeros(len(column), bool)
    codes, cells = distinct(column)
    return spread(codes, cells, np.array([_span(cell) for cell in cells]))
