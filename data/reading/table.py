"""Files and frames to a table of raw cells: encodings, delimiters, sheets and the header row."""

import codecs
import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .sources import Source, count_lines, files_of, refuse_if_long

HeaderScore = Callable[[Sequence[Any]], int]

_HEAD_ROWS = 200
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN_NUMBER = re.compile(r"-?\d*\.?\d*(e[-+]?\d+)?")


class Table(NamedTuple):
    """Cells under their header. ``cells`` has columns 0, 1, ... and is indexed by row number."""

    names: list[str]
    cells: pd.DataFrame
    delimiter: str = ""


def load_table(source: Source, sheet: str | int | None, encoding: str | None, score: HeaderScore) -> Table:
    """Load ``source``. ``score`` counts the wanted names in a row, and so finds the header."""
    tables = [
        _one(file.content, sheet, encoding, score) for file in files_of(source) if file.content is not None
    ]
    if any(table.names != tables[0].names for table in tables):
        raise ValueError("The files have different columns.")
    return tables[0]._replace(cells=pd.concat([table.cells for table in tables])) if tables[1:] else tables[0]


def _one(
    content: bytes | pd.DataFrame, sheet: str | int | None, encoding: str | None, score: HeaderScore
) -> Table:
    if isinstance(content, pd.DataFrame):
        return _from_frame(content)
    if content.startswith(b"PK\x03\x04"):
        return _from_workbook(content, sheet, score)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("This is an old Excel file (.xls), or a locked one. Save it as .xlsx or CSV.")
    if content.startswith((b"\x89HDF", b"PAR1", b"%PDF")):
        raise ValueError("This file is binary. Give a CSV, TSV or .xlsx file, or a DataFrame.")
    if sheet is not None:
        raise ValueError(f"sheet={sheet!r} was given, but this is a text file. Leave sheet= out.")
    return _from_text(_as_utf8(content, encoding, score), score)


def _from_frame(frame: pd.DataFrame) -> Table:
    refuse_if_long(len(frame))
    if frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    cells = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(len(frame)), axis=0)
    return Table([str(name) for name in frame.columns], cells, ",")


def _as_utf8(content: bytes, encoding: str | None, score: HeaderScore) -> bytes:
    """Recode to UTF-8 with plain line feeds."""
    encoding = encoding or next((name for mark, name in _BOMS if content.startswith(mark)), None)
    head = content[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding is not None or not content.isascii():
        try:
            text = content.decode(encoding or "utf-8")
        except LookupError:
            raise ValueError(f"encoding={encoding!r} is not an encoding. Try 'utf-8' or 'cp1252'.") from None
        except UnicodeError as error:
            if encoding is not None:
                raise ValueError(f"The file is not valid {encoding} ({error}). Set encoding=.") from None
            text = content.decode(_code_page(content, score), errors="replace")
        content = text.replace("\ufeff", "").encode()
    if b"\r" in content:
        content = (
            re.sub(b"\r+\n", b"\n", content) if b"\r\r\n" in content else content.replace(b"\r\n", b"\n")
        )
        content = content.replace(b"\r", b"\n")
    content = content.rstrip(b"\x00\x1a")
    if len(re.findall(b"[\x00-\x08]", content[:2000])) > 10:
        raise ValueError("This file is not text. Give a CSV, TSV or .xlsx file, or set encoding=.")
    return content.replace(b"\x00", b"")


def _code_page(content: bytes, score: HeaderScore) -> str:
    """Choose a legacy code page. Digits are the same in all of them, so only names can come out wrong."""
    from charset_normalizer import from_bytes

    head = content[:20_000]
    guesses = [match.encoding for match in from_bytes(head) if not match.encoding.startswith("utf")]
    pages = ["cp1252", *guesses[:3], "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932"]
    return max(pages, key=lambda page: score(re.split(r'[,;\t|"\r\n]', head[:2000].decode(page, "replace"))))


def _width(row: Sequence[Any]) -> int:
    """The position after the last filled cell."""
    return max((i + 1 for i, cell in enumerate(row) if cell is not None and str(cell).strip()), default=0)


def _header_row(rows: Sequence[Sequence[Any]], score: HeaderScore) -> tuple[int, int]:
    """Return the header's score and position: the row with most known names, else the first full row."""
    scores = [score(row) for row in rows[:60]]
    if max(scores, default=0) > 0:
        # A title block may hold "Date: ..." too, so among equals the widest row wins.
        best = max(range(len(scores)), key=lambda i: (scores[i], _width(rows[i]), -i))
        return scores[best], best
    widths = [_width(row) for row in rows]
    usual = Counter(width for width in widths if width).most_common(1)
    if not usual:
        raise ValueError("The table is empty. Give a file with a header row and one row a customer.")
    return 0, next(i for i, width in enumerate(widths) if width >= usual[0][0])


def _names(header: Sequence[Any]) -> list[str]:
    return ["" if cell is None else str(cell).strip() for cell in header[: _width(header)]]


def _from_text(content: bytes, score: HeaderScore) -> Table:
    refuse_if_long(count_lines(content))
    lines = content[:400_000].decode(errors="ignore").split("\n")[:_HEAD_ROWS]
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "))
    options = []
    for delimiter in declared[1] if declared else "\t;,| ":
        try:
            rows = list(
                csv.reader([line + "\n" for line in lines], delimiter=delimiter, skipinitialspace=True)
            )
        except csv.Error as error:
            raise ValueError(f"The file is not a table ({error}). Is a quotation mark left open?") from None
        found, at = _header_row(rows, score)
        body = [row for row in rows[at + 1 :] if _width(row)]
        regular = np.mean([_width(row) <= _width(rows[at]) <= len(row) for row in body] or [1]) > 0.5
        if delimiter != " " or (regular and found > max(option[0][0] for option in options)):
            options.append(((found, regular, _width(rows[at])), delimiter, at, rows[at], body))
    _, delimiter, at, header, body = max(options, key=lambda option: option[0])
    names = _names(header)
    longer = sum(_width(row) > len(names) for row in body)
    if longer > max(3, len(body) / 4):
        raise ValueError(
            f"The header has {len(names)} names but {longer} of the first rows have more cells. Name every "
            "column; if numbers have decimal commas, save the file with semicolons between cells."
        )
    # Text keeps "1.234" and "007" as written. Only numbers that cannot be misread take the fast path.
    plain = {
        i
        for i in range(len(names))
        if delimiter == "," and len(names) > 1 and all(_is_plain(row[i]) for row in body if len(row) > i)
    }
    width = max(len(row) for row in [header, *body])
    try:
        cells = pd.read_csv(
            io.BytesIO(content),
            sep=delimiter,
            skiprows=at,
            header=0,
            names=range(len(header)),
            index_col=False,
            usecols=range(min(len(names), width)),
            dtype={i: object for i in range(len(names)) if i not in plain},
            skip_blank_lines=False,
            skipinitialspace=True,
            keep_default_na=False,
            na_values=[""],
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        raise ValueError(f"The file is not a table ({error}). Is a quotation mark left open?") from None
    _refuse_swallowed_rows(content, cells, delimiter, at)
    return Table(
        names, cells.set_axis(range(at + 2, at + 2 + len(cells)), axis=0), delimiter if names[1:] else ""
    )


def _is_plain(cell: str) -> bool:
    return _PLAIN_NUMBER.fullmatch(cell) is not None and not re.match(r"0\d", cell)


def _refuse_swallowed_rows(content: bytes, cells: pd.DataFrame, delimiter: str, at: int) -> None:
    """A note may span lines, but two stray quotation marks turn whole rows into one cell."""
    if b'"' not in content or count_lines(content.rstrip(b"\n")) <= at + len(cells):
        return
    for _, column in cells.select_dtypes(exclude="number").items():
        for row, cell in enumerate(column):
            if isinstance(cell, str) and "\n" in cell:
                tail = cell.split("\n", 1)[1]
                if tail.count(delimiter) >= max(cells.shape[1] - 1, 1) and re.search(r"\d", tail):
                    raise ValueError(
                        f"A quotation mark in row {row + at + 2} runs on over the rows below. "
                        "Remove or close it."
                    )


def _from_workbook(content: bytes, sheet: str | int | None, score: HeaderScore) -> Table:
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError, ValueError) as error:
        raise ValueError(f"This is not a readable .xlsx file ({error}). Save it again, or as CSV.") from None
    sheets: dict[str, Any] = {page.title: page for page in book.worksheets}
    for page in sheets.values():
        page.reset_dimensions()
    if sheet is None:
        heads = {name: list(page.iter_rows(max_row=60, values_only=True)) for name, page in sheets.items()}
        filled = [name for name, rows in heads.items() if any(map(_width, rows))] or list(sheets)[:1]
        scores = {name: max(map(score, heads[name]), default=0) for name in filled}
        best = [name for name in filled if scores[name] == max(scores.values())]
        if len(best) > 1:
            raise ValueError(f"The sheets {best} could each be the log. Choose one with sheet= (--sheet).")
        sheet = best[0]
    elif sheet not in sheets:
        if not str(sheet).isdigit() or int(sheet) >= len(sheets):
            raise ValueError(f"sheet={sheet!r} is not in the workbook. Its sheets are {list(sheets)}.")
        sheet = list(sheets)[int(sheet)]
    rows = list(sheets[str(sheet)].iter_rows(values_only=True))
    _, at = _header_row(rows[:_HEAD_ROWS], score)
    names = _names(rows[at])
    body = [(*row, *[None] * len(names))[: len(names)] for row in rows[at + 1 :]]
    index = pd.RangeIndex(at + 2, at + 2 + len(body))
    return Table(names, pd.DataFrame(body, index=index, columns=pd.RangeIndex(len(names)), dtype=object))
