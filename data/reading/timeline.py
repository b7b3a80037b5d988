"""All of a table's columns of times, put on one axis."""

import datetime as dt
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..clock import Clock, timestamp
from ..units import DAY, HOUR, SECONDS, unit_name
from . import cells, dates, days, zones
from .messages import advice, either
from .names import DURATIONS, unit_in
from .stamps import Stamps, parse_stamps
from .table import Table

# The roles whose columns hold points in time: a log's three, and the one of an event or an interval.
STAMPS = ("arrival", "start", "end", "time")
_LAST_REAL_DAY = 1000 * 365  # after 1970; databases write 2999-12-31 or 9999-12-31 for "not yet"
_NUMBER_FORMATS = ("excel", "unix", "number")


@dataclass(frozen=True)
class Options:
    """The options that settle how times and numbers are written, as ``read_log`` describes them.

    ``check_clock`` says whether to look for a change of the clock in times that name no zone. ``cases``
    numbers each row's customer, in a table of events.
    """

    time_unit: str = "s"
    decimal: str | None = None
    dayfirst: bool | None = None
    days: str | None = None
    timezone: str | None = None
    time_format: str | None = None
    check_clock: bool = True
    cases: np.ndarray | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "time_unit", unit_name(self.time_unit))
        require_one_of("days", self.days, (None, "one", "many"))
        require_one_of("decimal", self.decimal, (None, ".", ","))
        if self.time_format not in (None, *_NUMBER_FORMATS) and "%" not in str(self.time_format):
            raise ValueError(
                f"time_format={self.time_format!r} must be 'excel', 'unix', 'number' or a pattern "
                "like '%H.%M'."
            )


def require_one_of(name: str, value: object, allowed: tuple[object, ...]) -> None:
    """Refuse an option's unknown value."""
    if value not in allowed:
        choices = " or ".join(repr(choice) for choice in allowed if choice is not None)
        raise ValueError(f"{name}={value!r} must be {choices}.")


@dataclass
class Timeline:
    """Times by role, in the log's unit, with the cells that could not be read.

    ``notes`` say what was inferred, and ``doubts`` what was guessed and deserves a warning.
    """

    times: dict[str, np.ndarray] = field(default_factory=dict)
    unreadable: dict[str, np.ndarray] = field(default_factory=dict)
    clock: Clock | None = None
    in_utc: bool = False  # whether the file has Unix times
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def read_times(table: Table, roles: dict[str, int], options: Options, one_axis: np.ndarray) -> Timeline:
    """Parse every column of times in ``roles``. The rows in ``one_axis`` must share one time axis."""
    columns = {role: table[roles[role]] for role in (*STAMPS, *DURATIONS) if role in roles}
    names = {role: table.names[index] for role, index in roles.items()}
    patterned = options.time_format is not None and "%" in options.time_format
    numeric = [r for r, c in columns.items() if cells.is_numeric(c) and not (patterned and r in STAMPS)]
    decimal = options.decimal or cells.decimal_mark({names[r]: columns[r] for r in numeric}, table.delimiter)
    unit = SECONDS[options.time_unit]
    line = Timeline()
    for role in numeric:
        line.times[role], line.unreadable[role] = cells.parse_numbers(columns[role], decimal)
    stamps = _serial_stamps(line, [role for role in numeric if role in STAMPS], names, options)
    excel = "Excel" in "".join(line.notes)
    for role in columns:
        if role in line.times and role not in stamps:
            stated = unit_in(names[role]) or ("d" if excel and _is_day_fraction(line.times[role]) else None)
            if stated not in (None, options.time_unit):
                line.times[role] = np.round(line.times[role] * SECONDS[str(stated)], 6 - 3 * excel) / unit
        elif role in DURATIONS:
            seconds, line.unreadable[role] = cells.parse_spans(columns[role])
            line.times[role] = seconds / unit
        elif role not in stamps:
            stamps[role] = parse_stamps(
                columns[role], names[role], options.time_format if patterned else None
            )
    plain = [role for role in numeric if role in STAMPS and role not in stamps and _any(line.times[role])]
    clocks = [role for role, column in stamps.items() if _any(column.seconds)]
    if plain and clocks:
        as_length = {"wait" if plain[0] == "start" else "service": table.handle(roles[plain[0]])}
        raise ValueError(
            f"Column {names[plain[0]]!r} holds numbers, but {names[clocks[0]]!r} holds clock times. If the "
            f"numbers are lengths of time, say which, as in {advice(**as_length)}."
        )
    for role, column in columns.items():
        if not _any(stamps[role].seconds if role in stamps else line.times[role]):
            example = next(iter(cells.filled(column)), None)
            fault = "is empty. Remove it"
            if example is not None:
                fault = f"has no readable time: {str(example)!r}. Give time_format= (--time-format)"
            raise ValueError(f"Column {names[role]!r}, the {role}, {fault}, or name another with {role}=.")
    if plain:
        line.times.update({role: column.seconds for role, column in stamps.items()})
        line.unreadable.update({role: column.unreadable for role, column in stamps.items()})
        if "date" in roles:
            labels = table[roles["date"]].iloc[one_axis]
            _refuse_restarts(line.times[plain[0]][one_axis], labels, names[plain[0]], names["date"])
    elif stamps:
        _place(line, {role: stamps[role] for role in STAMPS if role in stamps}, table, roles, options)
    return line


def _any(values: np.ndarray) -> bool:
    return not np.isnan(values).all()


def _refuse_restarts(times: np.ndarray, labels: pd.Series, name: str, date_name: str) -> None:
    spans = pd.Series(times).groupby(labels.to_numpy()).agg(["min", "max"]).to_numpy()
    spans = spans[np.argsort(spans[:, 0])]
    if np.any(spans[1:, 0] < spans[:-1, 1]):
        raise ValueError(
            f"The numbers in {name!r} start again for each {date_name!r}. Give {advice(periods=date_name)} "
            "to read each as a period of its own, or pick one with where=."
        )


def _is_day_fraction(values: np.ndarray) -> bool:
    """Say whether numbers are whole seconds written as days, and not just round numbers."""
    values = values[~np.isnan(values)][:5000]
    on_seconds = np.abs(values * DAY - np.round(values * DAY)) < 0.05
    return len(values) > 1 and bool(
        on_seconds.all() and np.any(np.abs(values * 1e3 - np.round(values * 1e3)) > 1e-4)
    )


class _Serial(NamedTuple):
    """A way of writing dates as numbers: the ``seconds`` in 1, and the number of the day 1970-01-01."""

    name: str
    seconds: float
    epoch: int


_EXCEL = _Serial("Excel times", DAY, dates.EXCEL_EPOCH)
_UNIX = _Serial("Unix time in seconds", 1.0, 0)
_UNIX_MS = _Serial("Unix time in milliseconds", 1e-3, 0)


def _serial_kind(values: np.ndarray, name: str, options: Options) -> _Serial | None:
    """Recognise numbers that are really dates, from their range: the years 1982 to 2064, or so."""
    if options.time_format in _NUMBER_FORMATS:
        return {"excel": _EXCEL, "unix": _UNIX, "number": None}[options.time_format]
    known = values[~np.isnan(values)]
    low, high = np.quantile(known[:: max(1, len(known) // 5000)], [0.02, 0.98])
    stated = unit_in(name)
    if 1e9 < low <= high < 4e9 and stated in (None, "s"):
        return _UNIX
    if 1e12 < low <= high < 4e12 and stated in (None, "ms"):
        return _UNIX_MS
    sample = known[:5000] * SECONDS[options.time_unit]
    whole_in_own_unit = np.all(np.abs(sample - np.round(sample)) < 1e-3)
    in_excels_range = 0 <= low <= high < 2 or 30_000 < low <= high < min(60_000, low + 400)
    if stated is not None or whole_in_own_unit or not in_excels_range:
        return None
    if _is_day_fraction(values):
        return _EXCEL
    if low > 2 and high < low + 40 and options.time_unit == "s":
        raise ValueError(
            f"Column {name!r} has numbers near {low:.0f}, which may be Excel dates or seconds. "
            f"Set {either('time_format', 'excel', 'number')}."
        )
    return None


def _serial_stamps(
    line: Timeline, roles: list[str], names: dict[str, str], options: Options
) -> dict[str, Stamps]:
    """Turn columns of Excel's day numbers or Unix times into stamps."""
    if not roles or not _any(values := line.times[roles[0]]):
        return {}
    kind = _serial_kind(values, names[roles[0]], options)
    if kind is None:
        return {}
    if options.time_format != "unix":
        line.notes.append(f"numbers read as {kind.name}; time_format='number' takes them as they are")
    undated = kind is _EXCEL and np.nanquantile(values, 0.98) < 2
    stamps = {}
    for role in roles:
        day, rest = np.divmod(line.times[role], DAY / kind.seconds)
        seconds = np.round(rest * kind.seconds, 3 if kind is _EXCEL else 6)
        if kind is _EXCEL and _is_day_fraction(line.times[role]):
            seconds = np.round(seconds)
        if undated:
            stamps[role] = Stamps(seconds + DAY * day, line.unreadable[role])
        else:
            stamps[role] = Stamps(seconds, line.unreadable[role], day - kind.epoch, in_utc=kind is not _EXCEL)
    return stamps


def _date_column(table: Table, roles: dict[str, int]) -> int | None:
    """The column of dates, by its name or, failing that, by its cells."""
    unused = [i for i in range(len(table.names)) if i not in roles.values()]
    samples = {i: cells.filled(table[i], 20) for i in unused}
    found = [i for i, sample in samples.items() if sample and all(map(dates.is_date, sample))]
    if "date" in roles or not found:
        return roles.get("date")
    if len(found) > 1:
        raise ValueError(
            f"The columns {[table.names[i] for i in found]} all hold dates. Choose one, as in "
            f"{advice(date=table.handle(found[0]))}."
        )
    return found[0]


def _date_stamps(stamps: dict[str, Stamps], table: Table, roles: dict[str, int], options: Options) -> str:
    """Fill in the day of every column that has dates, and of the first. Return why dates are unknown."""
    first_role, first = next(iter(stamps.items()))
    dated = first.day is not None or first.date_codes is not None
    if not dated and (index := _date_column(table, roles)) is not None:
        codes, first.dates = cells.distinct(table[index])
        first.dates = [d.split("T")[0].removesuffix(" 00:00:00") if _is_iso(d) else d for d in first.dates]
        first.date_codes = codes % len(first.dates)
        roles["date"] = index
    written = [column for column in stamps.values() if column.date_codes is not None]
    numbers, undated = dates.parse_days(
        [date for column in written for date in column.dates], options.dayfirst
    )
    for column in written:
        column.day, numbers = numbers[: len(column.dates)][column.date_codes], numbers[len(column.dates) :]
    if "date" in roles and not dated and first.day is not None:
        if np.isnan(first.day).all() and first.date_codes is not None:  # labels, such as Monday or 1, 2, 3
            first.day = np.where(first.date_codes < len(first.dates) - 1, first.date_codes, np.nan)
            undated = "the file's days are labels, not dates"
            returns = np.any(np.diff(first.day[~np.isnan(first.day)]) < 0)
            if returns and not all(map(cells.is_number, first.dates[:-1])):
                raise ValueError(
                    f"The days in column {table.names[roles['date']]!r} come round again, as weekdays "
                    "do, so it is not "
                    "clear which rows share a day. Give real dates, or sort the rows by day if "
                    "it is one week."
                )
        blank = np.array([date is None for date in first.dates])[first.date_codes]
        if blank.mean() > 0.5:  # a date written only on each day's first row
            first.day = pd.Series(first.day).ffill().to_numpy()
    if first.day is None or not dated:
        cut = days.afternoon_cut(np.concatenate([column.seconds for column in stamps.values()]))
        for column in stamps.values():
            column.seconds = column.seconds + DAY / 2 * (column.seconds < cut)
    if first.day is None:
        name = table.names[roles[first_role]]
        first.day = days.number_days(first.seconds * (not first.elapsed), name, options.days)
        return "the file has no dates"
    return undated


def _is_iso(cell: Any) -> bool:
    return isinstance(cell, str) and cell[:4].isdigit() and cell[4:5] == "-"


def _place(
    line: Timeline, stamps: dict[str, Stamps], table: Table, roles: dict[str, int], options: Options
) -> None:
    """Turn days, times of day and zones into time since the first midnight."""
    undated = _date_stamps(stamps, table, roles, options)
    for column in stamps.values():
        if column.day is not None:
            column.seconds = np.where(column.day > _LAST_REAL_DAY, np.nan, column.seconds)
    first = next(iter(stamps.values()))
    line.in_utc = first.in_utc
    first_day = np.where(np.isnan(first.seconds), np.nan, np.asarray(first.day))
    base = float(np.nanmin(first_day)) if _any(first_day) else 0.0
    walls: dict[str, np.ndarray] = {}
    for role, column in stamps.items():
        wall = ((first_day if column.day is None else column.day) - base) * DAY + column.seconds
        walls[role] = wall if column.day is not None else days.follow(next(iter(walls.values())), wall)
    zone = zones.named_zone(options.timezone) if options.timezone else None
    if zone is not None and undated and options.timezone != "UTC":
        raise ValueError(f"timezone={options.timezone!r} needs dates, but {undated}.")
    zoned = any(column.offset is not None for column in stamps.values())
    if options.check_clock and not (zone or undated or zoned or first.in_utc):
        zones.refuse_clock_change(list(walls.values()), base)
    if zone is not None:
        instants = _instants_in_zone(line, walls, stamps, base, zone, options.cases)
    else:
        instants = {role: wall - _offsets(stamps[role], zoned) for role, wall in walls.items()}
        for role, wall in walls.items():
            if np.any(np.isnan(instants[role]) & ~np.isnan(wall)):
                raise ValueError(
                    f"Some times have a UTC offset and others, in column {table.names[roles[role]]!r}, have "
                    f"none. Name the zone of the latter, as in {advice(timezone='UTC')}, or give every time "
                    "an offset."
                )
    line.clock = Clock(timestamp(int(base * DAY), unit="s"), undated)
    if zone is not None or zoned:
        first_instants = next(iter(instants.values()))
        line.clock = _zoned_clock(
            line, first, next(iter(walls.values())), first_instants, base, zone, undated
        )
    shift = base * DAY - line.clock.origin.timestamp()
    for role, column in stamps.items():
        line.times[role] = (instants[role] + shift) / SECONDS[options.time_unit]
        line.unreadable[role] = column.unreadable | (np.isnan(instants[role]) & ~np.isnan(column.seconds))


def _offsets(column: Stamps, zoned: bool) -> np.ndarray:
    """Each time's own offset from UTC. One that has none gets NaN among ``zoned`` times, and else 0."""
    if column.offset is not None:
        return column.offset
    return np.full(len(column.seconds), np.nan if zoned and not column.in_utc else 0.0)


def _instants_in_zone(
    line: Timeline,
    walls: dict[str, np.ndarray],
    stamps: dict[str, Stamps],
    base: float,
    zone: dt.tzinfo,
    cases: np.ndarray | None,
) -> dict[str, np.ndarray]:
    """Return each column in UTC. Times that carry no offset of their own are in ``zone``."""
    own = {role: _offsets(stamps[role], zoned=True) for role in walls}
    naive = {role: np.where(np.isnan(own[role]), wall, np.nan) for role, wall in walls.items()}
    instants: dict[str, np.ndarray] = {}
    for role, wall in walls.items():
        if instants:
            local = zones.later_offsets(naive[role], base, zone, np.fmax.reduce([*instants.values()]))
        else:
            local, doubts = zones.first_offsets([*naive.values()], base, zone, cases)
            line.doubts += doubts
        instants[role] = wall - np.where(np.isnan(own[role]), local, own[role])
    return instants


def _zoned_clock(
    line: Timeline,
    first: Stamps,
    wall: np.ndarray,
    instants: np.ndarray,
    base: float,
    zone: dt.tzinfo | None,
    undated: str,
) -> Clock:
    """Start the clock at the first midnight, in the zone that was named or that the offsets show."""
    midnight = timestamp(int(base * DAY), unit="s")
    zone = zone or first.zone
    changes = () if zone else _offset_changes(wall, first.offset, midnight)
    if len(changes) > 1 and (zone := zones.matching_zone(instants + base * DAY, wall - instants)):
        line.notes.append(f"the UTC offsets change as in {zone}; timezone= names another zone")
        changes = ()
    zone = zone or dt.timezone(dt.timedelta(seconds=changes[0][1] if changes else 0))
    if first.in_utc and _any(instants):  # west of Greenwich, the first local day may be the one before
        earliest = timestamp(base * DAY + np.nanmin(instants), unit="s", tz=zone)
        midnight = timestamp(earliest.date())
    origin = timestamp(midnight.tz_localize(zone, ambiguous=True, nonexistent="shift_forward"))
    return Clock(origin, undated, changes if len(changes) > 1 else ())


def _offset_changes(
    wall: np.ndarray, offset: np.ndarray | None, origin: pd.Timestamp
) -> tuple[tuple[pd.Timestamp, float], ...]:
    """The wall time at which each new offset first appears."""
    if offset is None:
        return ()
    order = np.argsort(wall - offset)[: np.sum(~np.isnan(wall - offset))]
    changes = order[np.diff(offset[order], prepend=np.nan) != 0][:1000]
    # Clocks change in the small hours, so a day's first stamp speaks for the morning before it.
    since = np.minimum(wall[changes], wall[changes] // DAY * DAY + 3 * HOUR)
    return tuple(
        (timestamp(origin + dt.timedelta(seconds=s)), float(offset[i])) for s, i in zip(since, changes)
    )
