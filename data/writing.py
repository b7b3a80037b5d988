"""Tables written for a spreadsheet, in which text stays text and is never run as a formula."""

import csv
import datetime as dt
import io
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd

from .files import check_writable, replacing

_DELIMITERS = {".csv": ",", ".tsv": "\t"}
# A formula may also open a cell's later part, in a spreadsheet that splits cells at semicolons or tabs.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_ROWS_IN_A_SHEET = 2**20


def check_table_path(path: str | os.PathLike[str]) -> Path:
    """Refuse a path that ``write_table`` cannot write, so that callers can find out before long work."""
    if Path(path).suffix.lower() not in (*_DELIMITERS, ".xlsx"):
        raise ValueError(f"Cannot tell the format of {str(path)!r}. End its name in .csv, .tsv or .xlsx.")
    return check_writable(path)


def write_table(table: pd.DataFrame, path: str | os.PathLike[str], *, index: bool = True) -> None:
    """Write ``table`` as CSV, TSV or xlsx, by the ending of ``path``.

    In a workbook, text is stored as text. In a text file, a cell that a spreadsheet would run gets an
    apostrophe in front, which the readers here take off again.
    """
    suffix = check_table_path(path).suffix.lower()
    flat = table.reset_index(allow_duplicates=True) if index else table
    content = _workbook(flat) if suffix == ".xlsx" else _text(flat, _DELIMITERS[suffix])
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def _inert(cell: object) -> object:
    return _FORMULA.sub(r"\1'", cell) if isinstance(cell, str) else cell


def _text(table: pd.DataFrame, delimiter: str) -> bytes:
    columns = [
        column if column.dtype.kind in "biufmM" else column.astype(object).map(_inert)
        for _, column in table.items()
    ]
    text = pd.concat(columns, axis=1).to_csv(
        index=False,
        header=[str(_inert(str(name))) for name in table.columns],
        sep=delimiter,
        quoting=csv.QUOTE_MINIMAL,
        lineterminator="\n",
    )
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs the mark to see UTF-8


def _workbook(table: pd.DataFrame) -> bytes:
    import openpyxl
    from openpyxl.utils import get_column_letter

    if len(table) >= _ROWS_IN_A_SHEET:
        raise ValueError(f"A sheet cannot hold {len(table):,} rows. Write a .csv file instead.")
    book = openpyxl.Workbook()
    sheet = book.worksheets[0]
    for number, (name, column) in enumerate(table.items(), start=1):
        for row, value in enumerate([str(name), *_for_excel(column)], start=1):
            cell = sheet.cell(
                row, number, _NOT_IN_XML.sub("\ufffd", value) if isinstance(value, str) else value
            )
            if isinstance(value, str):
                cell.data_type = "s"
        width = 20 if column.dtype.kind in "MO" else 10
        sheet.column_dimensions[get_column_letter(number)].width = max(width, len(str(name)) + 2)
    sheet.freeze_panes = "A2"
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _for_excel(column: pd.Series) -> list[str | float | dt.date | dt.time | dt.timedelta | None]:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        # Excel has no time zones. The wall clock will do, unless it repeats an hour.
        wall = column.dt.tz_localize(None)
        column = wall if wall.nunique() == column.nunique() else column.astype(str)
    values = []
    for value, missing in zip(column.tolist(), column.isna()):
        plain = isinstance(value, int | dt.date | dt.time | dt.timedelta) and not getattr(
            value, "tzinfo", None
        )
        finite = isinstance(value, float) and np.isfinite(value)
        values.append(None if missing else value if plain or finite else str(value))
    return values
