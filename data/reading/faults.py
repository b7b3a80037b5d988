"""The rows that are left out, and what the user is told of them."""

import numpy as np
import pandas as pd

from .messages import warn
from .table import Table

ALREADY_READ = "also in another file"
_ALWAYS_DROPPED = 5  # rows; beyond this, a share of the file must not be exceeded


class Faults:
    """The first reason, if any, for which each of a table's rows is left out.

    ``found`` marks those rows. ``expected`` marks the ones that are no error, such as a row of totals.
    """

    def __init__(self, table: Table) -> None:
        self.table = table
        self.found = np.zeros(len(table), bool)
        self.expected = np.zeros(len(table), bool)
        self.reasons = np.full(len(table), None, object)
        self.add(table.origin["too_long"].to_numpy(), "too many cells")

    def add(self, where: np.ndarray, reason: str, quote: int | None = None) -> None:
        """Mark the rows in the mask ``where`` as impossible. ``quote`` is the column whose cell to show."""
        new = where & ~self.found
        if new.any():
            cells = () if quote is None else self.table[quote].iloc[new]
            self.reasons[new] = [f"{reason} ({str(cell)[:40]!r})" for cell in cells] or reason
            self.found |= new

    def leave_out(self, where: np.ndarray, reason: str) -> None:
        """Mark rows that belong in such a file, but are not what is being read."""
        self.expected |= where & ~self.found
        self.add(where, reason)

    def mask(self, positions: np.ndarray) -> np.ndarray:
        """Return the mask of the rows at ``positions``."""
        where = np.zeros(len(self.found), bool)
        where[positions] = True
        return where

    def report(
        self, wanted: np.ndarray, roles: dict[str, int], strict: bool, most: float = 0.1
    ) -> pd.DataFrame:
        """Return the table of ``dropped``. Warn of a few impossible rows, and refuse many.

        Over the share ``most`` of the ``wanted`` rows, they point to a wrong column.
        """
        positions = np.flatnonzero(self.found & wanted)
        dropped = self.table.listing(positions, [*self.reasons[positions]])
        impossible = dropped.loc[~self.expected[positions]]
        rows = int(np.sum(wanted & ~self.expected))
        if impossible.empty:
            return dropped
        listed = "; ".join(
            f"row {entry['row']}{f' of {entry["file"]}' if 'file' in entry else ''}: {entry['reason']}"
            for entry in impossible.head(3).to_dict("records")
        )
        more = "; ..." * (len(impossible) > 3)
        summary = f"{len(impossible):,} of {rows:,} rows are impossible ({listed}{more})"
        if len(impossible) > max(_ALWAYS_DROPPED, most * rows) or 2 * len(impossible) > rows:
            used = {role: self.table.handle(index) for role, index in roles.items()}
            raise ValueError(
                f"{summary}. That is too many to drop: is a column wrong? The columns used were {used}. Name "
                "the right ones, or give time_format= (--time-format) if the times are written unusually."
            )
        if strict:
            raise ValueError(f"{summary}. Correct them, or read without strict to drop them.")
        warn(f"{summary}. They were dropped; .dropped lists them all.")
        return dropped
