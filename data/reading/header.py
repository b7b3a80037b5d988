"""Which of a file's first rows is the header, if any is."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .cells import clean, is_number
from .dates import is_date
from .names import meaning_of, plain, role_of

type Row = Sequence[object]

ROWS_SEARCHED = 60
_CERTAIN = 10  # the score of one name that the user gave
_CLOCK = re.compile(r"\d:\d\d|^\d\d? ?([ap]m|h(\d\d)?)\b", re.IGNORECASE)


class Found(NamedTuple):
    """The table begins at row ``at``, which holds names if ``is_header`` and data otherwise."""

    score: int
    at: int
    is_header: bool


@dataclass(frozen=True)
class HeaderSearch:
    """The columns that the user ``named``, the ``labels`` that they expect, and if there is a ``header``."""

    named: tuple[str, ...]
    labels: tuple[str, ...]
    header: bool | None

    @classmethod
    def of(
        cls, columns: Iterable[object], where: object, header: bool | None, labels: Iterable[object] = ()
    ) -> "HeaderSearch":
        """Gather the text in a reader's options. Each of ``labels`` may be one label or several."""
        filters = where if isinstance(where, Mapping) else {}
        groups = [
            group if isinstance(group, list | tuple | set) else [group]
            for group in (*labels, *filters.values())
        ]
        return cls(
            tuple(name for name in (*columns, *filters) if isinstance(name, str)),
            tuple(label for group in groups for label in group if isinstance(label, str)),
            header,
        )

    def score(self, row: Row) -> int:
        """Rate a row as the header: names that the user gave count most, then usual names."""
        cells = {cell for cell in row if isinstance(cell, str) and len(cell) < 200}
        present = {plain(cell) for cell in cells}
        wanted = {plain(name) for name in self.named}
        positions = {name for name in wanted if name.isdecimal()}
        if not positions <= present:  # then they are columns' numbers, and a match is an accident
            wanted -= positions
        meanings = {meaning_of(cell) for cell in cells if not cell[:1].isdigit()} - {None}
        return _CERTAIN * (len(wanted & present) + _heads_a_grid(row)) + len(meanings)

    def find(self, rows: Sequence[Row]) -> Found:
        """Choose the row with most known names, or else the first full row."""
        widths = [width(row) for row in rows]
        commonest = Counter(filter(None, widths)).most_common(1)
        if not commonest:
            raise ValueError("The table is empty. Give a file with a header row and rows below it.")
        usual = commonest[0][0]
        scores = [self._score_in_place(rows, at, usual) for at in range(min(len(rows), ROWS_SEARCHED))]
        if self.header is not False and max(scores) > 0:
            # A title block may hold "Date: ..." too, so among equals the widest row wins.
            best = max(range(len(scores)), key=lambda at: (scores[at], widths[at], -at))
            return Found(scores[best], best, is_header=True)
        at = next(at for at, cells in enumerate(widths) if cells >= usual)
        if self.header or (self.header is None and not _is_data(rows, at)):
            return Found(0, at, is_header=True)
        while at > 0 and _is_data(rows, at - 1):  # the first rows may end in blanks
            at -= 1
        return Found(0, at, is_header=False)

    def _score_in_place(self, rows: Sequence[Row], at: int, usual_width: int) -> int:
        """A data row may hold words such as "completed", and a title words such as "calls"."""
        score = self.score(rows[at])
        may_be_numbers = any(name.isdecimal() for name in self.named) or _heads_a_grid(rows[at])
        if score == 0 or (score >= _CERTAIN and may_be_numbers):
            return score
        is_title = 2 * width(rows[at]) <= usual_width or _has_value(rows[at])
        return 0 if _is_data(rows, at) or (score == 1 and is_title) else score


def width(row: Row) -> int:
    """The position after the last filled cell."""
    return max((i + 1 for i, cell in enumerate(row) if cell is not None and str(cell).strip()), default=0)


def names_in(row: Row) -> list[str]:
    """A header's cells as text."""
    return ["" if cell is None else str(cell).strip() for cell in row[: width(row)]]


def kind_of(cell: object) -> str:
    """Class a cell as "blank", "number", "clock", "date", "stamp" (a date with a time) or "text"."""
    cell = clean(cell)
    if cell is None:
        return "blank"
    if is_number(cell):
        return "number"
    if isinstance(cell, dt.datetime):
        return "clock" if cell.year <= 1900 else "date" if cell.time() == dt.time() else "stamp"
    if isinstance(cell, dt.time | dt.timedelta):
        return "clock"
    text = str(cell)
    if len(text) < 60 and (clock := _CLOCK.search(text)):
        before = text[: clock.start()]
        if re.search(r"\d[-/. ]+\w+[-/., ]+\d|\d{8}", before):
            return "stamp"
        return "text" if re.search("[A-Za-z]{4}", before) else "clock"
    return "date" if len(text) < 40 and re.search(r"\d", text) and is_date(cell) else "text"


def _has_value(row: Row) -> bool:
    return any(kind_of(cell) not in ("blank", "text") for cell in row)


def _is_data(rows: Sequence[Row], at: int) -> bool:
    """Say whether a row holds values, of the same kinds as the row below it."""
    if not _has_value(rows[at]):
        return False
    kinds = [kind_of(cell) for cell in rows[at]]
    below = next((row for row in rows[at + 1 :] if width(row)), None)
    if below is None:
        return True
    pairs = [(own, other) for own, other in zip(kinds, map(kind_of, below)) if "blank" not in (own, other)]
    values = [(own, other) for own, other in pairs if (own, other) != ("text", "text")]
    if ("stamp", "stamp") in values:
        return True
    return bool(values) and all("text" not in pair for pair in values) and 2 * len(pairs) >= width(below)


def _heads_a_grid(row: Row) -> bool:
    """Say whether a row heads a table of days by times of day, or of times by days."""
    if len(row) < 3 or kind_of(row[0]) not in ("blank", "text"):
        return False
    corner = "" if row[0] is None else str(row[0]).strip()
    labels = [str(cell).strip() for cell in row[1:] if kind_of(cell) not in ("blank", "text")]
    if len(set(labels)) < max(2, len(labels), width(row) - 4):
        return False
    kinds = {kind_of(cell) for cell in row[1:]} - {"blank", "text"}
    if kinds == {"number"}:
        hours = [int(text) for text in labels if text.isdecimal()]
        in_a_run = len(hours) == len(labels) and hours == list(range(hours[0], hours[0] + len(hours)))
        return role_of(corner) == "date" and in_a_run
    if kinds == {"date"}:
        return not corner or meaning_of(corner) == "time"
    return kinds == {"clock"} and role_of(corner) == "date"
