"""Files that cover the same hours."""

import numpy as np
import pandas as pd

from .faults import ALREADY_READ, Faults
from .messages import advice, warn

_NEARLY_ALL = 0.9


def leave_out_repeats(times: dict[str, np.ndarray], wanted: np.ndarray, dated: bool, faults: Faults) -> None:
    """Mark the rows that two files share, and warn of files that overlap in any way.

    Two exports of one queue agree on nearly all of their common hours. Files of different queues or
    servers do not, and are merged.
    """
    table = faults.table
    if len(table.files) < 2 or [*times] == ["service"]:
        return
    key = next(iter(times.values()))
    positions = np.flatnonzero(~faults.found)
    file_of = table.origin["file"].to_numpy()
    parts = [
        rows for rows in np.split(positions, np.flatnonzero(np.diff(file_of[positions])) + 1) if len(rows)
    ]
    names = [table.files[file_of[rows[0]]] for rows in parts]
    first, last = np.array([(key[rows].min(), key[rows].max()) for rows in parts]).reshape(-1, 2).T
    repeating, interleaved = [], []
    for at, own in enumerate(parts):
        earlier = np.flatnonzero((first[:at] <= last[at]) & (last[:at] >= first[at]))
        if len(earlier) == 0:
            continue
        low, high = max(first[at], first[earlier].min()), min(last[at], last[earlier].max())
        theirs = np.concatenate([parts[other] for other in earlier])
        own, theirs = (
            rows[(key[rows] >= low) & (key[rows] <= high) & ~faults.found[rows]] for rows in (own, theirs)
        )
        repeats = _repeats(times, own, theirs, faults)
        faults.leave_out(faults.mask(repeats), ALREADY_READ)
        pair = f"{names[earlier[-1]]!r} and {names[at]!r}"
        if len(repeats):
            repeating.append(pair)
        elif low < high and wanted[own].any() and wanted[theirs].any():
            interleaved.append(pair)
    if repeating:
        repeats = np.sum((faults.reasons == ALREADY_READ) & wanted)
        warn(f"The files overlap, first {repeating[0]}. {repeats:,} rows that are in two files count once.")
    if interleaved:
        apart = "" if dated else f" If each file is a day of its own, give {advice(periods='file')}."
        warn(
            f"The files overlap in time but hold different customers, first {interleaved[0]}. They were "
            f"merged into one queue.{apart}"
        )


def _repeats(times: dict[str, np.ndarray], own: np.ndarray, theirs: np.ndarray, faults: Faults) -> np.ndarray:
    """Return the rows to leave out, of a file's ``own`` and the earlier files' in their common hours."""
    frame = pd.DataFrame(times)
    same, their_same = _matched(frame, own, theirs)
    stale = np.zeros(0, int)
    if "end" in times:  # someone who was still there at one export has an end in the other
        key = frame.iloc[:, :1]
        rest, their_rest = np.setdiff1d(own, same), np.setdiff1d(theirs, their_same)
        open_rows, their_open = (rows[np.isnan(times["end"][rows])] for rows in (rest, their_rest))
        stale, newer = _matched(key, their_open, rest)
        own_stale, _ = _matched(key, np.setdiff1d(open_rows, newer), np.setdiff1d(their_rest, stale))
        stale = np.append(stale, own_stale)
    found = np.append(same, stale)
    if len(found) >= max(3, _NEARLY_ALL * min(len(own), len(theirs))):
        return found
    # Otherwise equal times may be chance, and only rows that are equal throughout are repeats.
    cells = faults.table.cells
    if cells.shape[1] < 2:
        return found if len(found) == min(len(own), len(theirs)) > 1 else np.zeros(0, int)
    identical, _ = _matched(cells, own, theirs)
    return np.union1d(identical, stale) if len(found) == min(len(own), len(theirs)) else identical


def _matched(frame: pd.DataFrame, own: np.ndarray, theirs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pair off equal rows of ``frame``, one to one. Return those of each side that found a partner."""
    both = frame.iloc[np.append(own, theirs)]
    content = both.groupby([*both.columns], dropna=False, sort=False).ngroup().to_numpy()

    def numbered(contents: np.ndarray) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([contents, pd.Series(contents).groupby(contents).cumcount()])

    mine, others = map(numbered, np.split(content, [len(own)]))
    return own[mine.isin(others)], theirs[others.isin(mine)]
