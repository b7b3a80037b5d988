"""From any source to one table."""

import os
from dataclasses import replace

import numpy as np
import pandas as pd

from . import asterisk, swf
from .header import HeaderSearch
from .sources import ZIP_MARK, Source, files_of, refuse_if_long
from .table import Table, join
from .text import as_utf8, from_text
from .workbook import from_workbook, parquet_frame


def load_table(source: Source, search: HeaderSearch, sheet: str | int | None, encoding: str | None) -> Table:
    """Load the files of ``source`` as one table."""
    tables: list[Table] = []
    names: list[str] = []
    skipped: list[str] = []
    for file in files_of(source):
        if file.content is None or (isinstance(file.content, bytes) and not file.content):
            skipped.append(file.name)
            continue
        try:
            tables.append(_without_blank_rows(_load_one(file.content, sheet, encoding, search)))
        except ValueError as error:
            if isinstance(source, str | os.PathLike) and file.name == os.fspath(source):
                raise
            if isinstance(source, pd.DataFrame | pd.Series) or hasattr(source, "read"):
                raise
            raise ValueError(f"In {file.name!r}: {error}") from None
        names.append(file.name)
        refuse_if_long(sum(map(len, tables)))
    if not tables:
        raise ValueError(f"There is no table to read. The files are empty, or of other kinds: {skipped}.")
    used = [i for i, table in enumerate(tables) if len(table)]
    if not used:
        raise ValueError(f"The table is empty below its header, {tables[0].names}. It needs rows of data.")
    skipped += [name for name, table in zip(names, tables) if not len(table)]
    table = join([tables[i] for i in used], [names[i] for i in used])
    notes = [*table.notes]
    if len(used) > 1:
        notes.append(f"{len(used):,} files were read as one")
    if skipped:
        notes.append(f"no rows came from {', '.join(skipped)}")
    if not table.has_header:
        notes.append("there is no header, so columns are numbered from 0")
    return replace(table, notes=tuple(notes))


def _load_one(
    content: bytes | pd.DataFrame, sheet: str | int | None, encoding: str | None, search: HeaderSearch
) -> Table:
    if isinstance(content, pd.DataFrame):
        return _from_frame(content)
    if content.startswith(ZIP_MARK):
        return from_workbook(content, sheet, search)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("This is an old Excel file (.xls), or a locked one. Save it as .xlsx or CSV.")
    if content.startswith((b"\x89HDF", b"%PDF", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!")):
        raise ValueError(
            "This file is binary, or packed in an unusual way. Give a CSV, TSV, xlsx or Parquet file, "
            "as it is or in a gzip or zip."
        )
    is_parquet = content.startswith(b"PAR1")
    if sheet is not None:
        kind = "Parquet" if is_parquet else "text"
        raise ValueError(f"sheet={sheet!r} was given, but this is a {kind} file. Leave it out.")
    if is_parquet:
        return _from_frame(parquet_frame(content))
    text = as_utf8(content, encoding, search)
    for known_shape in (asterisk.table_of, swf.table_of):
        if (table := known_shape(text)) is not None:
            return table
    return from_text(text, search)


def _from_frame(frame: pd.DataFrame) -> Table:
    refuse_if_long(len(frame))
    names = frame.index.names
    if any(name is not None and name not in frame.columns for name in names):
        frame = frame.reset_index(allow_duplicates=True)
    elif isinstance(frame.index, pd.DatetimeIndex) and not any(kind.kind == "M" for kind in frame.dtypes):
        frame = frame.reset_index(names="index", allow_duplicates=True)
    for at, (_, column) in enumerate(frame.items()):
        if column.dtype == object and not all(map(pd.api.types.is_hashable, column.dropna().head(100))):
            frame = frame.copy(deep=False)
            frame.isetitem(at, column.astype(str))  # lists and mappings, as in nested Parquet columns
    return Table.of([*map(str, frame.columns)], frame, np.arange(len(frame)), ",")


def _without_blank_rows(table: Table) -> Table:
    blank = np.ones(len(table), bool)
    for _, column in table.cells.items():
        rest = column.iloc[blank] if not blank.all() else column
        empty = rest.isna().to_numpy(copy=True)
        if rest.dtype.kind == "O" and len(rest) < 50_000:
            empty |= np.array([isinstance(cell, str) and not cell.strip() for cell in rest], bool)
        blank[blank] = empty
    return table.take(~blank) if blank.any() else table
