"""Excel workbooks and Parquet files to tables."""

import io
import itertools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd

from . import sources
from .header import ROWS_SEARCHED, HeaderSearch, Row, names_in, width
from .messages import advice
from .table import Table


@contextmanager
def _damage_explained(kind: str, remedy: str) -> Iterator[None]:
    """A damaged file can make its parser raise anything at all."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of styles and extensions, which are not read
            yield
    except MemoryError:
        raise
    except Exception as error:
        cause = str(error).split("\n")[0][:200] or type(error).__name__
        raise ValueError(f"This is not a readable {kind} file ({cause}). {remedy}") from None


def from_workbook(content: bytes, sheet: str | int | None, search: HeaderSearch) -> Table:
    """Read one sheet of an xlsx file."""
    import openpyxl

    remedy = "It may be damaged: save it again, or as CSV."
    with _damage_explained(".xlsx", remedy):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        pages = {page.title: page for page in book.worksheets}
        if not pages:
            raise ValueError("it has no sheet")
        for page in pages.values():
            page.reset_dimensions()  # pyright: ignore  (some programs state a wrong size)
        heads = {
            name: [*page.iter_rows(max_row=ROWS_SEARCHED, values_only=True)] if sheet is None else []
            for name, page in pages.items()
        }
    chosen = _best_sheet(heads, search) if sheet is None else _named_sheet([*pages], sheet)
    with _damage_explained(".xlsx", remedy):
        most = sources.MAX_ROWS + sources.HEAD_ROWS + 1
        rows = [*itertools.islice(pages[chosen].iter_rows(values_only=True), most)]
    sources.refuse_if_long(len(rows))
    found = search.find(rows[: sources.HEAD_ROWS])
    skipped = found.at + found.is_header
    names = names_in(rows[found.at]) if found.is_header else None
    columns = len(names) if names else max(map(width, rows[: sources.HEAD_ROWS]))
    body = [(*row, *[None] * columns)[:columns] for row in rows[skipped:]]
    cells = pd.DataFrame(body, columns=pd.RangeIndex(columns), dtype=object)
    return Table.of(names, cells, np.arange(len(body)) + skipped + 1)


def _best_sheet(heads: Mapping[str, Sequence[Row]], search: HeaderSearch) -> str:
    filled = [name for name, rows in heads.items() if any(map(width, rows))]
    scores = {name: search.find(heads[name]).score for name in filled}
    best = [name for name in filled if scores[name] == max(scores.values())] or [*heads][:1]
    if len(best) > 1:
        raise ValueError(f"The sheets {best} could each be the data. Choose one: {advice(sheet=best[0])}.")
    return best[0]


def _named_sheet(names: list[str], sheet: str | int) -> str:
    if sheet in names:
        return str(sheet)
    if not str(sheet).isdecimal() or int(sheet) >= len(names):
        raise ValueError(f"sheet={sheet!r} is not in the workbook. Its sheets are {names}.")
    return names[int(sheet)]


def parquet_frame(content: bytes) -> pd.DataFrame:
    """Read a Parquet file, if its stated size is within the limits."""
    try:
        import pyarrow.parquet
    except ImportError:
        raise ValueError(
            "Reading Parquet needs pyarrow. Install it with: pip install 'queuezoo[parquet]'"
        ) from None
    remedy = "It may be damaged or cut short: export it again."
    with _damage_explained("Parquet", remedy):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        facts = file.metadata
        size = sum(facts.row_group(group).total_byte_size for group in range(facts.num_row_groups))
    sources.refuse_if_long(facts.num_rows)
    # Runs of equal values take no room in the file, but 8 bytes each in memory.
    sources.Budget().require(max(size, 8 * facts.num_rows * facts.num_columns), "The Parquet file")
    with _damage_explained("Parquet", remedy):
        return file.read().to_pandas()
