"""``read_events``: a log with a row for each event."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from ..clock import Moment
from ..log import QueueLog
from . import cells
from .assemble import Settings, period_labels
from .event_log import log_of_events
from .header import HeaderSearch
from .kinds import event_columns
from .loading import load_table
from .messages import advice, few, warn
from .names import is_bare_time, plain, role_of
from .outcomes import GAVE_UP, Labels, as_list
from .sources import Source
from .suggestions import main_kind, time_columns
from .table import Column, Table, Where
from .timeline import Options
from .visits import Event, Step

_STEPS = {"arrival": Step.ARRIVAL, "start": Step.START, "end": Step.END, "abandon": Step.ABANDON}


def read_events(
    source: Source,
    *,
    case: Column | None = None,
    event: Column | Sequence[Column] | None = None,
    time: Column | None = None,
    arrival: Labels | None = None,
    start: Labels | None = None,
    end: Labels | None = None,
    abandon: Labels | None = None,
    date: Column | None = None,
    server: Column | None = None,
    where: Where | None = None,
    queue: bool | None = None,
    periods: Column = "auto",
    unfinished: Literal["auto", "censored", "lost"] = "auto",
    exported: Moment | None = None,
    sheet: str | int | None = None,
    header: bool | None = None,
    time_unit: str = "s",
    dayfirst: bool | None = None,
    days: Literal["one", "many"] | None = None,
    timezone: str | None = None,
    time_format: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    strict: bool = False,
) -> QueueLog:
    """Read a log that has a case, an event and a time on each row.

    The first event of each kind in a visit counts, and a case that arrives again later is a new customer.
    Repeated events, and visits that lack one, are listed in ``log.dropped``.

    Parameters
    ----------
    source : path, pattern, open file, DataFrame, or a list of these
        As for ``read_log``.
    case, event, time : str or int, optional
        The columns, by name or position from 0. Usual names are found without help. Several columns for
        ``event`` are joined by "+", to give labels such as ``"triage+start"``.
    arrival, start, end, abandon : label or list of labels, optional
        The events that mean joining the queue, starting service, ending it, and leaving unserved. Other
        events are passed over. If none is given, labels such as "arrived" are recognised. A label in both
        ``end`` and ``abandon`` is an abandonment when no start came before it.
    date, server : str or int, optional
        The columns of the date, if ``time`` has none, and of who served, which is read at the start.
    where : mapping, optional
        Keep only rows with these values. Rows after the arrival may also be blank there.
    queue, periods, unfinished, exported, sheet, header, time_unit, dayfirst, days, timezone, time_format, \
decimal, encoding, strict
        As for ``read_log``.

    Returns
    -------
    QueueLog

    Examples
    --------
    >>> frame = pd.DataFrame({"case": [1, 1, 2, 1, 2], "time": [0, 5, 8, 30, 20],
    ...                       "activity": ["register", "triage", "register", "leave", "walk out"]})
    >>> log = read_events(frame, arrival="register", start="triage", end="leave", abandon="walk out")
    >>> log.waiting_times, log.abandoned
    (array([ 5., 12.]), array([False,  True]))
    """
    options = Options(time_unit, decimal, dayfirst, days, timezone, time_format)
    label_columns = [] if event is None else [event] if isinstance(event, str | int) else [*event]
    given = dict(case=case, time=time, date=date, server=server)
    named = {role: name for role, name in given.items() if name is not None}
    search = HeaderSearch.of([*named.values(), *label_columns], where, header, [arrival, start, end, abandon])
    table = load_table(source, search, sheet, encoding)
    roles = {role: table.position(name, f"{role}=") for role, name in named.items()}
    described_by = [table.position(name, "event=") for name in label_columns]
    if described_by:
        roles["event"] = described_by[0]
    roles = _find_columns(table, roles)
    described_by = described_by or [roles["event"]]

    labels = _labels(table, described_by)
    meant = {
        role: as_list(value)
        for role, value in zip(_STEPS, (arrival, start, end, abandon))
        if value is not None
    }
    notes: list[str] = []
    if not meant:
        meant = _usual_labels(table, labels, roles)
        notes.append("events were taken as " + ", ".join(f"{role}={found}" for role, found in meant.items()))
    if meant.keys() >= {"end", "abandon"} and "start" not in meant and queue is not False:
        raise ValueError(
            "Some cases abandon, so there is a queue, but no event says when the others left it. Give that "
            "event with start= (--start), or leave out end= to read only the arrivals and abandonments."
        )
    steps, ends_unserved = _steps(table, labels, meant, roles)
    meaning = Event(
        steps,
        case=[roles["case"]],
        label=described_by,
        time=roles["time"],
        date=roles.get("date"),
        server=roles.get("server"),
        has_starts="start" in meant,
        has_ends="end" in meant,
        ends_unserved=ends_unserved,
        notes=tuple(notes),
    )
    settings = Settings(
        options.time_unit, str(periods), period_labels(table, periods), unfinished, exported, strict
    )
    return log_of_events(table, meaning, where, queue, options, settings)


def _find_columns(table: Table, given: dict[str, int]) -> dict[str, int]:
    roles = {
        role: index for role, index in event_columns(table).items() if index not in given.values()
    } | given
    free = [i for i in range(len(table.names)) if i not in roles.values()]
    clocks = time_columns(table, free, dates_too=False) or time_columns(table, free, dates_too=True)
    named = [i for i in free if is_bare_time(table.names[i]) or plain(table.names[i]).endswith("timestamp")]
    times = [i for i in named if i in clocks] or clocks or named
    if "time" not in roles and len(times) == 1:
        roles["time"] = times[0]
    absent = [role for role in ("case", "event", "time") if role not in roles]
    if not absent:
        return roles
    # By content: the event has the fewest labels, and the case has the most that still repeat.
    sizes = {
        i: table[i].nunique() for i in free if i not in times and main_kind(table, i) in ("text", "number")
    }
    repeating = sorted((i for i, size in sizes.items() if 1 < size < len(table)), key=sizes.__getitem__)
    words = [i for i in repeating if cells.is_textual(table[i])] or repeating
    guesses = {"time": times[:1], "event": words[:1]}
    guesses["case"] = [i for i in repeating if "event" not in absent or i not in words[:1]][-1:]
    example = {role: table.handle(guesses[role][0]) for role in absent if guesses[role]}
    remedy = f"By what they hold, try {advice(**example)}." if len(example) == len(absent) else "Name each."
    raise ValueError(
        f"The column for {' and '.join(f'{r}=' for r in absent)} is not clear among {table.names}. {remedy}"
    )


def _labels(table: Table, columns: list[int]) -> pd.Series:
    parts = [
        pd.Series(cells.convert(table[i], lambda c: "" if c is None else cells.as_text(c))) for i in columns
    ]
    return parts[0].str.cat(parts[1:], sep="+") if parts[1:] else parts[0]


def _in_usual_order(table: Table, labels: pd.Series, case: int) -> list[str]:
    """List the labels of at least half the cases by how far into a case they usually come, then the rest."""
    by_case = labels.groupby(table[case].to_numpy())
    place = (by_case.cumcount() / by_case.transform("size")).groupby(labels).agg(["mean", "size"])
    common = place["size"] >= by_case.ngroups / 2
    return [*map(str, place.assign(rare=~common).sort_values(["rare", "mean"]).index)][: max(common.sum(), 1)]


def _usual_labels(table: Table, labels: pd.Series, roles: dict[str, int]) -> dict[str, list[object]]:
    meant: dict[str, list[object]] = {}
    for label in labels.unique():
        role = role_of(label) or ("abandon" if GAVE_UP.fullmatch(plain(label)) else None)
        role = "abandon" if role == "outcome" and GAVE_UP.fullmatch(plain(label)) else role
        if role in _STEPS:
            meant.setdefault(str(role), []).append(label)
    if "arrival" in meant and len(meant) > 1:
        return meant
    raise ValueError(f"Say which events mean what. {_suggestion(table, labels, roles)}")


def _suggestion(table: Table, labels: pd.Series, roles: dict[str, int]) -> str:
    order = _in_usual_order(table, labels, roles["case"])
    example = dict(zip(("arrival", "start", "end"), [*order[:2], *order[2:][-1:]]))
    return (
        f"The events are {few(sorted(labels.unique()), 30)}. By their order, try {advice(**example)}. "
        "Those that mean leaving unserved go in abandon= (--abandon)."
    )


def _steps(
    table: Table, labels: pd.Series, meant: dict[str, list[object]], roles: dict[str, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the step of each row, and whether it is an end that may also be an abandonment."""
    if not meant.get("arrival"):
        raise ValueError(
            f"arrival= must give the event of joining the queue. {_suggestion(table, labels, roles)}"
        )
    codes, seen = pd.factorize(labels.to_numpy(object))
    matches = {
        role: np.isin([*map(cells.label, seen)], [*map(cells.label, given)]) for role, given in meant.items()
    }
    steps = np.full(len(seen), Step.OTHER)
    for role in ("abandon", "end", "start", "arrival"):
        if role not in matches:
            continue
        if not matches[role].any() and meant[role]:
            problem = f"{role}={meant[role]} matches no event."
            if role != "abandon":
                raise ValueError(f"{problem} {_suggestion(table, labels, roles)}")
            warn(f"{problem} Nobody was taken to abandon. The events are {few(sorted(seen), 30)}.")
        if role != "end" and (twice := matches[role] & (steps != Step.OTHER)).any():
            remedy = f"If nobody waits, leave start= out and give {advice(queue=False)}."
            raise ValueError(f"The event {seen[twice][0]!r} is given two meanings. {remedy}")
        steps[matches[role]] = _STEPS[role]
    return steps[codes], (matches.get("abandon", np.zeros(len(seen), bool)) & (steps == Step.END))[codes]
