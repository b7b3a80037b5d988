"""Which customers abandoned, from a column of outcomes."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .cells import distinct
from .columns import plain

_GAVE_UP = re.compile(
    r"aban.*|hang(up)?|hungup|reneg.*|lost|left|lwbs|dropped|missed|gaveup|(un|not)(answered|served)"
)
_STAYED = re.compile(
    r"served?|serviced|agent|answer(ed)?|completed?|handled|ok|done|seen|success(ful)?|finished"
)
_STILL_THERE = re.compile(r"(still)?waiting|censored|queued|in(queue|service|progress)|open|pending")
_FLAGS = {"1": 1.0, "true": 1.0, "yes": 1.0, "y": 1.0, "x": 1.0, "0": 0.0, "false": 0.0, "no": 0.0, "n": 0.0}
_VAGUE_NAMES = ("status", "result", "callstatus", "calloutcome", "callresult", "state")


def label(cell: Any) -> str:
    """A cell as text to compare: 1, 1.0 and "1" are the same."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", str(cell).strip()).casefold()


def find_outcome(names: Sequence[str], table: pd.DataFrame) -> int | None:
    """Find a vaguely named column, such as "status", that does speak of abandonment."""
    for index, name in enumerate(names):
        if plain(name) in _VAGUE_NAMES and any(
            _GAVE_UP.fullmatch(plain(c)) for c in distinct(table.iloc[:, index])[1]
        ):
            return index
    return None


def read_outcomes(column: pd.Series, name: str, abandoned: Any) -> np.ndarray:
    """Return 1 for those who abandoned, 0 for those who did not, and NaN where the cell is blank."""
    codes, cells = distinct(column)
    seen = sorted({str(cell) for cell in cells if cell is not None})
    if abandoned is not None:
        wanted = {label(value) for value in np.atleast_1d(np.array(abandoned, object))}
        if wanted and not wanted & set(map(label, seen)):
            raise ValueError(f"abandoned={abandoned!r} is not in column {name!r}, which holds {seen[:12]}.")
        return np.array([np.nan if cell is None else float(label(cell) in wanted) for cell in cells])[codes]
    values = [np.nan if cell is None else _meaning(cell, plain(name)) for cell in cells]
    if unknown := [str(cell) for cell, value in zip(cells, values) if value is None]:
        raise ValueError(
            f"Column {name!r} holds {seen[:12]}, and it is not clear whether {unknown[0]!r} is "
            "an abandonment. "
            f"List the values that are, as in abandoned={unknown[:1]} (--abandoned), or "
            "abandoned=[] for none."
        )
    return np.array(values, float)[codes]


def _meaning(cell: Any, name: str) -> float | None:
    flag = _FLAGS.get(label(cell))
    if flag is not None and (_GAVE_UP.fullmatch(name.removeprefix("is")) or _STAYED.fullmatch(name)):
        return 1 - flag if _STAYED.fullmatch(name) else flag
    if _GAVE_UP.fullmatch(plain(cell)):
        return 1.0
    if _STILL_THERE.fullmatch(plain(cell)) or plain(cell) == name:  # the latter is a repeated header
        return np.nan
    return 0.0 if _STAYED.fullmatch(plain(cell)) else None
