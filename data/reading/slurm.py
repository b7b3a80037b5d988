"""The output of Slurm's ``sacct``: a line for each job, and one for each of its steps."""

import numpy as np
import pandas as pd

from .cells import convert, is_blank, parse_spans, texts
from .layout import Layout
from .names import role_of
from .table import Table
from .timeline import Options

# A state may be cut short with a "+" or run on, as in "CANCELLED by 1001", so its first letters decide.
_WAITING = ("PEND", "PD", "REQUEUE_")
_RUNNING = ("RUNN", "SUSP", "STOP", "CONF", "COMPLETING", "RESIZ")
_WITHDRAWN = ("CANC", "DEAD")
_ENDED = ("COMPLETE", "FAILED", "TIMEOUT", "OUT_OF", "NODE_F", "BOOT_F", "PREEMPT", "REQUEUED", "REVO")
_STATES = (*_WAITING, *_RUNNING, *_WITHDRAWN, *_ENDED)
_NO_TIME = ("Unknown", "None", "INVALID")


def layout_of(table: Table, options: Options) -> Layout | None:
    """Return sacct's layout, if the table has its columns."""
    job = table.find("JobID", "JobIDRaw")
    state = table.find("State")
    found = {"arrival": table.find("Submit"), "start": table.find("Start"), "end": table.find("End")}
    if job is None or not _is_sacct(table, state, has_submit=found["arrival"] is not None):
        return None
    if found["start"] is None or found["end"] is None:
        found["service"] = table.find("Elapsed", "ElapsedRaw")
    roles = {role: index for role, index in found.items() if index is not None}
    states = np.full(len(table), "") if state is None else convert(table[state], lambda s: str(s).upper())

    def in_state(beginnings: str | tuple[str, ...]) -> np.ndarray:
        return convert(pd.Series(states), lambda text: str(text).startswith(beginnings), bool)

    cells = {
        role: convert(table[i], lambda cell: None if cell in _NO_TIME else cell) for role, i in roles.items()
    }
    ids = pd.Series(texts(table[job]), dtype=str)  # in which step 100.0 has become 100
    is_first_step = convert(table[job], lambda cell: str(cell).endswith(".0"), bool) & ids.duplicated()
    is_step = (ids.str.contains(".", regex=False) | is_first_step).to_numpy()
    continued = _join_resized(cells, states, ids.where(~is_step), in_state("RESIZ"))
    # With --truncate, and for a job that is only planned, sacct prints times that have not come.
    for role in cells.keys() - {"arrival"}:
        cells[role][in_state(_WAITING if role == "start" else _WAITING + _RUNNING)] = None
    for role, values in cells.items():
        name = "ElapsedRaw (s)" if table.find("ElapsedRaw") == roles[role] else None
        table = table.with_column(roles[role], values, name)
    roles = {role: index for role, index in roles.items() if not is_blank(table[index]).all()}
    if not roles:
        return None

    notes = ["read as the output of Slurm's sacct"]
    if arrays := ids.str.contains("_[", regex=False).sum():
        notes.append(f"{arrays:,} job arrays that had not been split into tasks count as one job each")
    return Layout(
        table,
        roles,
        options,
        excluded={
            "a job step": is_step,
            "revoked, to run on another cluster": in_state(("REVO", "RV")),
            "a later record of a resized job": continued,
        },
        gave_up=_never_ran(cells, in_state(_WITHDRAWN)).astype(float),
        always_open=True,
        ends_are_stated=state is not None,
        notes=notes,
    )


def _is_sacct(table: Table, state: int | None, has_submit: bool) -> bool:
    """Tell sacct's output from another table of jobs, whose own columns and outcomes must hold."""
    if any(role_of(name) in ("arrival", "wait", "service", "gap", "outcome") for name in table.names):
        return False
    if state is None:
        return has_submit
    is_known = convert(table[state], lambda text: str(text).upper().startswith(_STATES), bool)
    return bool(is_known.mean() > 0.5)


def _join_resized(
    cells: dict[str, np.ndarray], states: np.ndarray, ids: pd.Series, resizing: np.ndarray
) -> np.ndarray:
    """Give a resized job's first record the end and state of its last. Return the records after the first."""
    continued = np.zeros(len(ids), bool)
    positions = np.flatnonzero(ids.isin(ids.loc[resizing].dropna()))
    for _, records in pd.Series(positions).groupby(ids.to_numpy()[positions]):
        first, last = records.iloc[0], records.iloc[-1]
        states[first] = states[last]
        if "end" in cells:
            cells["end"][first] = cells["end"][last]
        continued[records.iloc[1:]] = True
    return continued


def _never_ran(cells: dict[str, np.ndarray], withdrawn: np.ndarray) -> np.ndarray:
    """Find the jobs that ended unstarted. Older versions give a cancelled job its end as its start."""
    if "start" in cells and "end" in cells:
        unstarted = pd.isna(cells["start"]) & pd.notna(cells["end"])
        return unstarted | (withdrawn & (cells["start"] == cells["end"]))
    never = np.zeros(len(withdrawn), bool)
    if "start" in cells:
        never |= pd.isna(cells["start"])
    if "service" in cells:
        never |= parse_spans(pd.Series(cells["service"]))[0] == 0
    return withdrawn & never
