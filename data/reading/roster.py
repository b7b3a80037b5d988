"""A roster's file: a plan as it was written, or as a spreadsheet saved it again."""

import numpy as np
import pandas as pd

from . import cells
from .faults import Faults
from .header import HeaderSearch
from .intervals import read_starts
from .loading import load_table
from .sources import Source
from .timeline import Options


def read_roster(source: Source, *, dayfirst: bool | None = None, encoding: str | None = None) -> pd.Series:
    """Return the column ``servers`` by the column ``time``. A row that lacks either is refused."""
    table = load_table(source, HeaderSearch.of(["time", "servers"], None, None), None, encoding)
    time, count = (table.position(name, "The roster") for name in ("time", "servers"))
    faults = Faults(table)
    starts = read_starts(table, {"time": time}, Options(dayfirst=dayfirst), faults)
    if starts.undated:
        raise ValueError(f"A roster's times need dates, but {starts.undated}.")
    servers, _ = cells.parse_numbers(table[count], ".")
    faults.add(np.asarray(starts.stamps.isna()), "no readable time")
    faults.add(~(servers >= 0) | (servers % 1 > 0), "servers is not a whole number, 0 or more", count)
    if faults.found.any():
        rows = np.flatnonzero(faults.found)[:1]
        first = table.listing(rows, [*faults.reasons[rows]]).iloc[0]
        raise ValueError(f"Row {first['row']} of the roster: {first['reason']}. Correct it, or delete it.")
    return pd.Series(servers.astype(int), starts.stamps)
