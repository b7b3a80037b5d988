"""From a table's rows to a log: its periods, its close and its notes."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..clock import Clock, Moment, in_units
from ..customers import STAMPS, Customers, close_for_each
from ..log import QueueLog
from ..units import SECONDS
from ..watch import Watch
from . import periods
from .faults import Faults
from .messages import advice, warn
from .rows import Rows
from .table import Column, Table
from .timeline import Timeline, require_one_of
from .unfinished import lost_ends

RULES = ("auto", "regular", "none")


@dataclass(frozen=True)
class Settings:
    """The options that logs and event logs share, as ``read_log`` describes them.

    ``periods`` is one of ``RULES``, and ``labels`` numbers each row's period instead, if the user gave them.
    """

    time_unit: str
    periods: str
    labels: np.ndarray | None
    unfinished: str
    exported: Moment | None
    strict: bool

    def __post_init__(self) -> None:
        require_one_of("unfinished", self.unfinished, ("auto", "censored", "lost"))


def period_labels(table: Table, column: Column) -> np.ndarray | None:
    """Number each row's period, if ``periods=`` names a column or the files."""
    if column in RULES:
        return None
    if column == "file" and table.find("file") is None:
        return table.origin["file"].to_numpy()
    index = table.position(column, "periods= is 'auto', 'regular', 'none', 'file' or a column")
    return pd.factorize(table[index].ffill())[0]


def assemble(
    rows: Rows,
    line: Timeline,
    valid: np.ndarray,
    wanted: np.ndarray,
    settings: Settings,
    latest: float = np.nan,
) -> QueueLog:
    """Build the log of the ``wanted`` rows. All ``valid`` rows bear witness to the opening hours.

    ``latest`` is the time of the last thing that the file records, if that may be no customer's.
    """
    if not np.any(valid & wanted):
        raise ValueError("No row of the table is a customer who joined the queue.")
    for doubt in line.doubts:
        if settings.strict:
            raise ValueError(f"{doubt}, or read without strict.")
        warn(f"{doubt}.")
    customers, watch, clock = _customers(rows, line, valid, wanted, settings, latest)
    lost = _lost(customers, settings.unfinished)
    if lost.any():
        line.notes.append(_told_of_lost(customers, lost, settings))
        seen = np.fmax(customers.times[customers.key or "start"], customers.left_queue)
        customers = replace(customers, last_seen=np.where(lost, seen, customers.last_seen))
    log = QueueLog.from_parts(customers, watch, clock, settings.time_unit)
    log.notes = tuple(line.notes)
    return log


def lost_rows(rows: Rows, line: Timeline, faults: Faults, settings: Settings, latest: float) -> np.ndarray:
    """Return the mask of the rows whose customer has no end, and cannot still have been there."""
    valid = np.flatnonzero(~faults.found)
    times = {role: values[valid] for role, values in rows.times.items()}
    close = np.full(len(valid), _recorded_until(latest, line.clock, settings))
    return faults.mask(valid[_lost(Customers.from_times(times, close), settings.unfinished)])


def _lost(customers: Customers, unfinished: str) -> np.ndarray:
    if unfinished == "auto":
        return lost_ends(customers)
    waiting = np.isnan(customers.left_queue) & ~customers.abandoned & ("start" in customers.times)
    return (customers.unfinished | waiting) & (unfinished == "lost")


def _told_of_lost(customers: Customers, lost: np.ndarray, settings: Settings) -> str:
    note = f"{lost.sum():,} customers whose end is missing count as arrivals, but not as still there"
    if settings.unfinished == "auto":
        so_far = (customers.last_seen - customers.times[customers.key or "start"])[lost]
        warn(
            f"{lost.sum():,} customers have no end, and would have been there for up to {so_far.max():,.6g} "
            f"{settings.time_unit} at the close: far longer than anyone who left. Their ends were taken to "
            f"be missing from the file. If they were still there, give {advice(unfinished='censored')}."
        )
    return note


def _recorded_until(latest: float, clock: Clock | None, settings: Settings) -> float:
    if settings.exported is None:
        return latest
    exported = in_units(settings.exported, "exported", clock, SECONDS[settings.time_unit])
    if exported < latest:
        last = f"{latest:g}" if clock is None else clock.label(latest * SECONDS[settings.time_unit])
        raise ValueError(f"exported={settings.exported!r} comes before the file's last time, {last}.")
    return exported


def _customers(
    rows: Rows, line: Timeline, valid: np.ndarray, wanted: np.ndarray, settings: Settings, latest: float
) -> tuple[Customers, Watch, Clock | None]:
    times, gave_up_at, clock = rows.times, rows.gave_up_at, line.clock
    stamps = [role for role in STAMPS if role in times]
    watch = Watch.given(np.zeros((0, 2)))
    keep = np.flatnonzero(valid & wanted)
    if stamps:
        last_seen = np.fmax.reduce([gave_up_at, *(times[role] for role in stamps)])
        if settings.labels is not None:
            valid = valid & wanted
            shift = periods.end_to_end(times[stamps[0]], last_seen, settings.labels, valid)
            if shift.any():
                times = {role: values + shift * (role in STAMPS) for role, values in times.items()}
                last_seen, gave_up_at, clock, latest = last_seen + shift, gave_up_at + shift, None, np.nan
        order = np.flatnonzero(valid)
        order = order[np.argsort(times[stamps[0]][order], kind="stable")]
        keep = order[wanted[order]]
        watch = _watch(times[stamps[0]][order], last_seen[order], order, wanted, line, settings)
        latest = _recorded_until(np.fmax(latest, last_seen[order].max()), clock, settings)

    kept = {role: values[keep] for role, values in times.items()}
    server = None if rows.server is None else rows.server[keep]
    customers = Customers.from_times(kept, close_for_each(kept, watch, latest), server)
    customers = customers.with_abandonments(rows.abandoned[keep], gave_up_at[keep])
    return customers, watch, clock


def _watch(
    key: np.ndarray,
    last_seen: np.ndarray,
    order: np.ndarray,
    wanted: np.ndarray,
    line: Timeline,
    settings: Settings,
) -> Watch:
    """Find the periods. ``key`` and ``last_seen`` belong to the rows in ``order``."""
    from_gaps = "gap" in line.times and "arrival" not in line.times
    chosen = wanted[order]
    if settings.labels is not None:
        breaks = periods.given_breaks(np.flatnonzero(np.diff(settings.labels[order])) + 1, chosen)
    elif settings.periods == "none" or "gap" in line.times:
        breaks = periods.given_breaks(np.zeros(0, int), chosen)
    else:
        unit = SECONDS[settings.time_unit]
        arrivals = periods.Arrivals(key * unit, last_seen * unit, on_clock=line.clock is not None)
        breaks = periods.find_breaks(arrivals, chosen, only_regular=settings.periods == "regular")
        if len(breaks.wanted):
            line.notes.append(_told_of_closures(key[chosen], breaks, settings.time_unit))
    spans, reach = periods.opening_hours(key, last_seen, chosen, breaks)
    # A file of gaps begins at an arrival that it does not list.
    first_gap = from_gaps and len(spans) == 1 and wanted.all() and not np.isnan(line.times["gap"][0])
    if first_gap:
        spans[0, 0] = 0.0
    reach[:, 0] = np.minimum(reach[:, 0], spans[:, 0])
    return replace(Watch.guessed(spans, reach), opens_at_arrival=bool(first_gap))


def _told_of_closures(times: np.ndarray, breaks: periods.Breaks, unit: str) -> str:
    """Warn if closures that do not recur move the rate. Return the note for the log."""
    guessed, regular, unbroken = (
        periods.mean_gap(times, opening) for opening in (breaks.wanted, breaks.regular, np.zeros(0, int))
    )
    doubtful = len(breaks.wanted) - len(breaks.regular)
    if doubtful and (np.isnan(guessed) or guessed < (1 - periods.TOLERANCE) * regular):
        otherwise = f"if the service was open, it is {_figure(regular)} {unit}. In that case give "
        if len(breaks.regular):
            otherwise += (
                f"{advice(periods='regular')}. If it never closes, the mean gap is {_figure(unbroken)} "
            )
            otherwise += f"{unit}: give "
        stretches = "A long empty stretch was" if doubtful == 1 else f"{doubtful:,} long empty stretches were"
        warn(
            f"{stretches} taken for closed hours, with no daily or weekly pattern to confirm it. That makes "
            f"the mean gap {_figure(guessed)} {unit}; {otherwise}{advice(periods='none')}."
        )
    return (
        f"closures were inferred from long empty stretches, so the mean gap is {_figure(guessed)} {unit}; "
        f"periods='none' reads them as gaps, and gives {_figure(unbroken)} {unit}"
    )


def _figure(value: float) -> str:
    return "unknown" if np.isnan(value) else f"{value:.0f}" if value >= 1000 else f"{value:.4g}"
