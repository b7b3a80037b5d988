"""Text files to tables: encodings, delimiters, and rows that do not fit their header."""

import codecs
import csv
import io
import re
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from .header import Found, HeaderSearch, kind_of, names_in, width
from .sources import HEAD_ROWS, count_lines, refuse_if_long
from .table import Table

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gbk", "cp949")
_PLAIN_NUMBER = re.compile(r"-?\d*\.?\d*(e[-+]?\d+)?")
_RULE = re.compile(r" *-+( +-+)+ *")  # under the header of a table whose columns have fixed widths


class _Head(NamedTuple):
    """A file's first rows, split at one delimiter."""

    delimiter: str
    found: Found
    first: list[str]
    body: list[list[str]]

    @property
    def regular(self) -> bool:
        """Whether most rows have as many cells as the first."""
        return bool(np.mean([width(row) <= self.columns <= len(row) for row in self.body] or [1]) > 0.5)

    @property
    def columns(self) -> int:
        """The number of columns."""
        if self.found.is_header:
            return width(self.first)
        return Counter(map(len, [self.first, *self.body])).most_common(1)[0][0]


def as_utf8(content: bytes, encoding: str | None, search: HeaderSearch) -> bytes:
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
                raise ValueError(
                    f"The file is not valid {encoding} ({error}). Set encoding= (--encoding)."
                ) from None
            text = _decoded(content, search)
        content = text.replace("\ufeff", "").encode()
    if b"\r" in content:
        content = (
            re.sub(b"\r+\n", b"\n", content) if b"\r\r\n" in content else content.replace(b"\r\n", b"\n")
        )
        content = content.replace(b"\r", b"\n")
    content = content.rstrip(b"\x00\x1a")
    if len(re.findall(b"[\x00-\x08]", content[:2000])) > 10:
        raise ValueError(
            "This file is not text. Give a CSV, TSV, xlsx or Parquet file, or set encoding= (--encoding)."
        )
    refuse_if_long(count_lines(content))
    return content.replace(b"\x00", b"")


def _decoded(content: bytes, search: HeaderSearch) -> str:
    """Decode text that is not UTF-8. Digits are the same in all code pages, so only words can be wrong."""
    from charset_normalizer import from_bytes

    text = content.decode(errors="surrogateescape")
    strays = re.compile("[\udc80-\udcff]")
    sample = re.sub("[\x00-\x7f]+", "", text[:1_000_000])
    if 4 * len(strays.findall(sample)) < len(sample):  # UTF-8, with a few letters pasted in from Windows
        return strays.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)

    def known_words(page: str) -> int:
        text = content[:20_000].decode(page, "replace")
        labels = sum(label.casefold() in text.casefold() for label in search.labels)
        return labels + search.score(re.split(r'[,;\t|"\r\n]', text[:2000]))

    guesses = [
        match.encoding for match in from_bytes(content[:20_000]) if not match.encoding.startswith("utf")
    ]
    return content.decode(max(["cp1252", *guesses[:3], *_CODE_PAGES], key=known_words), errors="replace")


def _first_lines(content: bytes) -> list[str]:
    """Return the lines in which to look for a header."""
    return content[:400_000].decode(errors="ignore").split("\n")[:HEAD_ROWS]


def from_text(content: bytes, search: HeaderSearch) -> Table:
    """Read UTF-8 text as a table."""
    lines = _first_lines(content)
    if rule := next((at for at, line in enumerate(lines[:10]) if _RULE.fullmatch(line)), 0):
        return _from_fixed_widths(content, lines, rule)
    head = _split_head(lines, search)
    longer = sum(width(row) > head.columns for row in head.body)
    if longer > max(3, len(head.body) / 4):
        raise ValueError(
            f"The header has {head.columns} names but {longer} of the first rows have more cells. Name every "
            "column; if numbers have decimal commas, save the file with semicolons between cells."
        )
    skipped = head.found.at + head.found.is_header
    cells, ragged = _cells(content, head, skipped)
    _refuse_swallowed_rows(content, cells, head.delimiter, skipped)
    return Table.of(
        names_in(head.first) if head.found.is_header else None,
        cells,
        rows=np.arange(len(cells)) + skipped + 1,
        delimiter=head.delimiter if head.columns > 1 else "",
        too_long=_too_long(content, head, skipped, len(cells)) if ragged else None,
    )


def _not_a_table(error: Exception) -> ValueError:
    return ValueError(f"The file is not a table ({error}). Is a quotation mark left open?")


def _split_head(lines: list[str], search: HeaderSearch) -> _Head:
    """Try each delimiter, and keep the one that gives the best header and the most regular rows."""
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "))
    heads: list[_Head] = []
    for delimiter in declared[1] if declared else "\t;,| ":
        try:
            rows = [*csv.reader([line + "\n" for line in lines], delimiter=delimiter, skipinitialspace=True)]
        except csv.Error as error:
            raise _not_a_table(error) from None
        found = search.find(rows)
        head = _Head(delimiter, found, rows[found.at], [row for row in rows[found.at + 1 :] if width(row)])
        # Spaces also lie inside names and stamps, so they are the delimiter only on better evidence.
        if delimiter == " " and heads:
            only_numbers = all(_PLAIN_NUMBER.fullmatch(cell) for row in head.body for cell in row)
            unsplit = only_numbers and not found.is_header and max(other.columns for other in heads) == 1
            if not head.regular or not (unsplit or found.score > max(other.found.score for other in heads)):
                continue
        heads.append(head)
    return max(heads, key=lambda head: (head.found.score, head.regular, head.columns))


def _usual_length(head: _Head) -> int:
    """The number of cells in most rows, with the empty ones that trailing delimiters make."""
    return max(head.columns, Counter(map(len, head.body or [head.first])).most_common(1)[0][0])


def _cells(content: bytes, head: _Head, skipped: int) -> tuple[pd.DataFrame, bool]:
    """Return the cells, and whether some rows have more of them than is usual."""
    # Text keeps "1.234" and "007" as written. Only numbers that cannot be misread take the fast path.
    rows = head.body if head.found.is_header else [head.first, *head.body]
    may_be_plain = head.delimiter == "," and head.columns > 1
    length = _usual_length(head)
    as_text = [
        i
        for i in range(length)
        if not (may_be_plain and all(_is_plain(row[i]) for row in rows if len(row) > i))
    ]

    def parse(text: bytes, cut_long_rows: bool) -> pd.DataFrame:
        return pd.read_csv(
            io.BytesIO(text),
            sep=head.delimiter,
            skiprows=skipped,
            header=None,
            names=range(length),
            index_col=False,
            usecols=range(length) if cut_long_rows else None,
            dtype=dict.fromkeys(as_text, object),
            skip_blank_lines=False,
            skipinitialspace=True,
            keep_default_na=False,
            na_values=[""],
            low_memory=False,
        ).iloc[:, : head.columns]

    ragged = any(len(row) > length or width(row) > head.columns for row in rows)
    if not ragged and length == head.columns:
        try:
            return parse(content, cut_long_rows=False), False
        except pd.errors.ParserError:
            pass  # a later row is too long
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.ParserWarning)  # of the cells that it cuts off
            return parse(content, cut_long_rows=True), True
    except pd.errors.ParserError as error:
        raise _not_a_table(error) from None


def _is_plain(cell: str) -> bool:
    return _PLAIN_NUMBER.fullmatch(cell) is not None and not re.match(r"0\d", cell)


def _too_long(content: bytes, head: _Head, skipped: int, size: int) -> np.ndarray:
    """Find the rows that a stray delimiter has shifted. A remark beside a sound row does no harm."""
    sound = [row for row in head.body if width(row) <= head.columns and len(row) <= _usual_length(head)]
    seen = [{kind_of(row[i]) for row in sound if i < len(row)} for i in range(head.columns)]
    holds_values = [bool(kinds - {"blank", "text"}) for kinds in seen] + [False]
    holds_text = ["text" in kinds or kinds <= {"blank"} for kinds in seen] + [True]
    length = _usual_length(head)
    too_long = np.zeros(size, bool)
    text = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")
    try:
        for at, row in enumerate(csv.reader(text, delimiter=head.delimiter, skipinitialspace=True), -skipped):
            if 0 <= at < size and len(row) > head.columns and (len(row) > length or row[head.columns]):
                kinds = map(kind_of, row[: head.columns + 1])
                too_long[at] = not all(
                    kind == "blank" or (holds_text if kind == "text" else holds_values)[i]
                    for i, kind in enumerate(kinds)
                )
    except csv.Error as error:
        raise _not_a_table(error) from None
    return too_long


def _refuse_swallowed_rows(content: bytes, cells: pd.DataFrame, delimiter: str, skipped: int) -> None:
    """A note may span lines, but two stray quotation marks turn whole rows into one cell."""
    if b'"' not in content or count_lines(content.rstrip(b"\n")) < skipped + len(cells):
        return
    for _, column in cells.select_dtypes(exclude="number").items():
        for row, cell in enumerate(column):
            if isinstance(cell, str) and "\n" in cell:
                tail = cell.split("\n", 1)[1]
                if tail.count(delimiter) >= max(cells.shape[1] - 1, 1) and re.search(r"\d", tail):
                    raise ValueError(
                        f"A quotation mark in row {row + skipped + 1} runs on over the rows below. "
                        "Remove or close it."
                    )


def _from_fixed_widths(content: bytes, lines: list[str], rule: int) -> Table:
    """Read a table whose columns are marked by the runs of dashes in line ``rule``, as sacct prints it."""
    starts = [0, *(gap.end() for gap in re.finditer("(?<=-) +(?=-)", lines[rule]))]
    spans = [slice(start, end) for start, end in zip(starts, [*starts[1:], None])]
    body = content.decode().split("\n")[rule + 1 :]
    cells = pd.DataFrame({i: [line[span].strip() or None for line in body] for i, span in enumerate(spans)})
    names = [lines[rule - 1][span].strip() for span in spans]
    return Table.of(names, cells.astype(object), np.arange(len(body)) + rule + 2)
