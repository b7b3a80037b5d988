"""The layout of the Technion's "Anonymous Bank" call-centre files (Guedj and Mandelbaum)."""

import numpy as np
import pandas as pd

from .cells import distinct, parse_numbers
from .columns import plain
from .table import Table

_ROLES = {"date": "date", "arrival": "vruexit", "wait": "qtime", "service": "sertime", "outcome": "outcome"}
HEADER = ("vru_exit", "q_time", "ser_time")


def bank_roles(names: list[str]) -> dict[str, int] | None:
    """Return the roles of the columns if this is the bank's header.

    Its start and exit stamps disagree by a second or two, so the durations are used instead.
    """
    found = [plain(name) for name in names]
    if not set(_ROLES.values()) <= set(found):
        return None
    return {role: found.index(name) for role, name in _ROLES.items()}


def with_full_dates(table: Table, roles: dict[str, int]) -> Table:
    """Write the layout's YYMMDD dates with their century."""
    codes, cells = distinct(table.cells.iloc[:, roles["date"]])
    texts = [str(cell).removesuffix(".0") for cell in cells]
    short = [text.zfill(6) if text.isdigit() and len(text) <= 6 else None for text in texts]
    full = [
        cell if text is None else ("19" if text >= "69" else "20") + text for cell, text in zip(cells, short)
    ]
    frame = table.cells.copy(deep=False)
    frame[roles["date"]] = pd.Series(np.array(full, object)[codes], index=frame.index, dtype=object)
    return table._replace(cells=frame)


def not_customers(table: Table, roles: dict[str, int]) -> dict[str, np.ndarray]:
    """Return, by reason, the rows that the layout records but that never joined the queue."""
    codes, cells = distinct(table.cells.iloc[:, roles["outcome"]])
    outcome = np.array([plain(cell) for cell in cells])[codes]
    waited, _ = parse_numbers(table.cells.iloc[:, roles["wait"]], ".")
    return {
        "phantom call": outcome == "phantom",
        "hung up before queueing": (outcome == "hang") & (waited == 0),
    }
