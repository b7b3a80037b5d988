"""A table of raw cells, with the file and row that each came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np
import pandas as pd

from .cells import distinct, label
from .messages import few
from .names import plain

type Column = str | int  # a name, or a position from 0
type Where = Mapping[Column, object] | Mapping[str, object]


@dataclass(frozen=True)
class Table:
    """Cells under their header.

    Attributes
    ----------
    names : list of str
        The header; "0", "1", ... if there is none.
    cells : DataFrame
        With columns 0, 1, ...
    origin : DataFrame
        For each row of ``cells``: its ``row`` as a spreadsheet numbers it, its ``file`` as a position in
        ``files``, and whether it is ``too_long`` to trust.
    lacks : dict
        For each column that some file does not have, that file's name.
    zone : str or None
        The time zone that the file itself states.
    """

    names: list[str]
    cells: pd.DataFrame
    origin: pd.DataFrame
    delimiter: str = ""
    has_header: bool = True
    files: tuple[str, ...] = ()
    lacks: dict[int, str] = field(default_factory=dict)
    zone: str | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        names: Sequence[str] | None,
        cells: pd.DataFrame,
        rows: np.ndarray,
        delimiter: str = "",
        too_long: np.ndarray | None = None,
    ) -> "Table":
        """Return the table of one file. ``names`` is None if it has no header."""
        origin = pd.DataFrame({"row": rows, "file": 0, "too_long": False if too_long is None else too_long})
        cells = cells.set_axis(range(cells.shape[1]), axis=1).reset_index(drop=True)
        header = [*map(str, range(cells.shape[1]) if names is None else names)]
        return cls(header, cells, origin, delimiter, has_header=names is not None)

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, index: int) -> pd.Series:
        return cast(pd.Series, self.cells[index])

    def take(self, rows: np.ndarray | slice) -> "Table":
        """Return the rows picked by a mask, positions or a slice."""
        cells, origin = (frame.iloc[rows].reset_index(drop=True) for frame in (self.cells, self.origin))
        return replace(self, cells=cells, origin=origin)

    def with_column(self, index: int, values: np.ndarray | pd.Series, name: str | None = None) -> "Table":
        """Return the table with one column replaced, or added if ``index`` is one past the last."""
        cells = self.cells.copy(deep=False)
        cells[index] = values if isinstance(values, pd.Series) else pd.Series(values, dtype=values.dtype)
        names = [*self.names[:index], self.names[index] if name is None else name, *self.names[index + 1 :]]
        return replace(self, names=names, cells=cells)

    def find(self, *names: str) -> int | None:
        """Return the column that has the first of ``names``, whatever its case and spacing."""
        own = [plain(name) for name in self.names]
        return next((own.index(plain(name)) for name in names if plain(name) in own), None)

    def position(self, column: Column, argument: str) -> int:
        """Return the column that the user gave for ``argument``, by name or by position from 0."""
        found = [i for i, name in enumerate(self.names) if name == str(column)]
        if isinstance(column, str):
            found = found or [i for i, name in enumerate(self.names) if plain(name) == plain(column)]
        if len(found) > 1:
            raise ValueError(
                f"{argument}: {len(found)} columns are called {column!r}. Give the position of one: {found}."
            )
        if found:
            return found[0]
        if str(column).isdecimal() and int(column) < len(self.names):
            return int(column)
        if not self.has_header:
            raise ValueError(
                f"{argument}: there is no column {column!r}. The table has no header, so give a position "
                f"from 0 to {len(self.names) - 1}."
            )
        garbled = not "".join([*self.names, str(column)]).isascii()
        raise ValueError(
            f"{argument}: there is no column {column!r}. The columns are {self.names}."
            + " If their letters look wrong, set encoding= (--encoding)." * garbled
        )

    def handle(self, index: int) -> Column:
        """Return what the user must write to mean this column."""
        name = self.names[index]
        return name if self.has_header and name and self.names.count(name) == 1 else index

    def require_everywhere(self, indices: Sequence[int]) -> None:
        """Refuse to use a column that one of the files lacks."""
        for index in indices:
            if index in self.lacks:
                raise ValueError(
                    f"{self.lacks[index]!r} has no column {self.names[index]!r}, as the other files do. "
                    "Give the files the same header, or read them one at a time."
                )

    def selected(self, where: Where | None, blank_passes: np.ndarray | None = None) -> np.ndarray:
        """Say which rows have the values in ``where``. Rows in ``blank_passes`` may also be blank there."""
        if where is not None and not isinstance(where, Mapping):
            raise TypeError(f"where={where!r} must map columns to values, as in where={{'type': 'NE'}}.")
        wanted = np.ones(len(self), bool)
        for name, value in (where or {}).items():
            index = self.position(name, "where=")
            self.require_everywhere([index])
            codes, found = distinct(self[index])
            values = {label(one) for one in (value if pd.api.types.is_list_like(value) else [value])}  # pyright: ignore
            matches = np.array([cell is not None and label(cell) in values for cell in found])[codes]
            if not (wanted & matches).any():
                seen = sorted({str(cell) for cell in found if cell is not None})
                raise ValueError(f"where={where} matches no row. Column {name!r} holds {few(seen)}.")
            if blank_passes is not None:
                matches |= blank_passes & np.array([cell is None for cell in found])[codes]
            wanted &= matches
        return wanted

    def listing(self, positions: np.ndarray, reasons: Sequence[str]) -> pd.DataFrame:
        """Return the table of ``dropped`` for the rows at ``positions``."""
        origin = self.origin.iloc[positions]
        dropped = pd.DataFrame({"row": origin["row"].to_numpy(), "reason": pd.array(reasons, dtype=str)})
        if len(self.files) > 1:
            dropped["file"] = np.array(self.files)[origin["file"].to_numpy()]
        return dropped


def join(tables: Sequence[Table], files: Sequence[str]) -> Table:
    """Put the files' tables one below another, with their columns matched by name."""
    if len(tables) == 1:
        return replace(tables[0], files=tuple(files))
    position: dict[tuple[str, int], int] = {}  # by name, and by how often that name came before
    names: list[str] = []
    parts = []
    for table in tables:
        own = [plain(name) for name in table.names]
        keys = [(name, own[:i].count(name)) for i, name in enumerate(own)]
        for key, name in zip(keys, table.names):
            if key not in position:
                position[key] = len(names)
                names.append(name)
        parts.append(table.cells.set_axis([position[key] for key in keys], axis=1))
    lacks = {i: file for part, file in zip(parts, files) for i in range(len(names)) if i not in part}
    delimiters = {table.delimiter for table in tables}
    return Table(
        names,
        pd.concat(parts, ignore_index=True).reindex(columns=range(len(names))),
        pd.concat([table.origin.assign(file=i) for i, table in enumerate(tables)], ignore_index=True),
        delimiter=delimiters.pop() if len(delimiters) == 1 else "",
        has_header=any(table.has_header for table in tables),
        files=tuple(files),
        lacks=lacks,
        zone=tables[0].zone,
        notes=tuple(dict.fromkeys(note for table in tables for note in table.notes)),
    )
