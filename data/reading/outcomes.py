"""Which customers abandoned, from a column of outcomes."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from .cells import as_text, distinct, label
from .messages import advice, either, few
from .names import plain
from .table import Table

type Labels = str | float | Iterable[str | float]

GAVE_UP = re.compile(
    r"(call|caller|customer)?"
    r"(aban.*|hang(up)?|hungup|reneg.*|lost|left|lwbs|dropped|missed|gaveup|(un|not)(answered|served)|noanswer)"
)
_STAYED = re.compile(
    r"(call)?(served?|serviced|agent|answer(ed)?|completed?|handled|ok|done|seen|success(ful)?|finished)"
)
_STILL_THERE = re.compile(r"(still)?waiting|censored|queued|in(queue|service|progress)|open|pending")
_FLAGS = {"1": 1.0, "true": 1.0, "yes": 1.0, "y": 1.0, "x": 1.0, "0": 0.0, "false": 0.0, "no": 0.0, "n": 0.0}
_VAGUE_NAMES = ("status", "result", "callstatus", "calloutcome", "callresult", "state")


def as_list(labels: Labels) -> list[object]:
    """One label or several, as a list."""
    return [*labels] if isinstance(labels, Iterable) and not isinstance(labels, str) else [labels]


def find_outcome(table: Table, abandoned: Labels | None) -> int | None:
    """Find a vaguely named column, such as "status", that speaks of abandonment, or one with its labels."""
    wanted = set() if abandoned is None else set(map(label, as_list(abandoned)))
    vague = [index for index, name in enumerate(table.names) if plain(name) in _VAGUE_NAMES]
    if not wanted:
        return next(
            (i for i in vague if any(GAVE_UP.fullmatch(plain(c)) for c in distinct(table[i])[1])), None
        )
    texts = [i for i in range(len(table.names)) if i in vague or table[i].dtype.kind == "O"]
    holds = [i for i in texts if wanted & {label(cell) for cell in distinct(table[i])[1]}]
    named = [i for i in holds if i in vague] or [i for i in holds if not all(map(str.isdigit, wanted))]
    return named[0] if len(named) == 1 else None


def read_outcomes(
    column: pd.Series, name: str, abandoned: Labels | None, used: np.ndarray, unserved: np.ndarray
) -> np.ndarray:
    """Return 1 for those who abandoned, 0 for those who did not, and NaN where the cell does not say.

    Only the labels in the ``used`` rows must be clear. ``unserved`` marks the rows with no sign of a service.
    """
    codes, cells = distinct(column)
    codes = codes % len(cells)
    seen = sorted({as_text(cell) for cell in cells if cell is not None})
    if abandoned is not None:
        wanted = set(map(label, as_list(abandoned)))
        if wanted and not wanted & set(map(label, seen)):
            raise ValueError(
                f"abandoned={abandoned!r} is not in column {name!r}, which holds {few(seen)}. If nobody "
                f"abandoned, give {advice(abandoned=[])}."
            )
        return np.array([np.nan if cell is None else float(label(cell) in wanted) for cell in cells])[codes]

    meanings = [np.nan if cell is None else _meaning(cell, plain(name)) for cell in cells]
    rows = np.bincount(codes[used], minlength=len(cells))
    rows_unserved = np.bincount(codes[used & unserved], minlength=len(cells))
    unclear = [i for i, meaning in enumerate(meanings) if meaning is None and rows[i]]
    # Where the known abandonments show no service, any label that always shows one is not an abandonment.
    known = [i for i, meaning in enumerate(meanings) if meaning == 1 and rows[i]]
    settled = (
        bool(known) and rows_unserved[known].sum() == rows[known].sum() and not rows_unserved[unclear].any()
    )
    if unclear and not settled:
        likely = sorted(
            {as_text(cells[i]) for i in [*known, *unclear] if i in known or 2 * rows_unserved[i] > rows[i]}
        )
        example = as_text(cells[unclear[0]])
        choices = either("abandoned", likely, []) if likely else either("abandoned", [], [example])
        raise ValueError(
            f"Column {name!r} holds {few(seen)}, and it is not clear whether {example!r} is an abandonment. "
            f"List the values that are, if any: {choices}."
        )
    return np.array([0.0 if meaning is None else meaning for meaning in meanings])[codes]


def _meaning(cell: object, name: str) -> float | None:
    flag = _FLAGS.get(label(cell))
    if flag is not None and (GAVE_UP.fullmatch(name.removeprefix("is")) or _STAYED.fullmatch(name)):
        return 1 - flag if _STAYED.fullmatch(name) else flag
    if GAVE_UP.fullmatch(plain(cell)):
        return 1.0
    if _STILL_THERE.fullmatch(plain(cell)) or plain(cell) == name:  # the latter is a repeated header
        return np.nan
    return 0.0 if _STAYED.fullmatch(plain(cell)) else None
