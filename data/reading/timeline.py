"""All of a table's columns of times, put on one axis."""

import datetime as dt
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..clock import Clock, timestamp
from ..units import SECONDS
from . import cells, dates, days, zones
from .columns import DURATIONS, STAMPS, unit_in
from .stamps import DAY, Stamps, parse_stamps
from .table import Table


@dataclass(frozen=True)
class Options:
    """The options of ``read_log`` that settle how times are written."""

    time_unit: str
    decimal: str | None
    dayfirst: bool | None
    days: str | None
    timezone: str | None
    time_format: str | None


@dataclass
class Timeline:
    """Times by role, in the log's unit, with the cells that could not be read."""

    times: dict[str, np.ndarray] = field(default_factory=dict)
    unreadable: dict[str, np.ndarray] = field(default_factory=dict)
    clock: Clock | None = None
    notes: list[str] = field(default_factory=list)


def read_times(table: Table, roles: dict[str, int], options: Options, one_axis: np.ndarray) -> Timeline:
    """Parse every column of times in ``roles``. The rows in ``one_axis`` must share one time axis."""
    columns: dict[str, Any] = {
        role: table.cells[roles[role]] for role in (*STAMPS, *DURATIONS) if role in roles
    }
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
    if plain and any(_any(column.seconds) for column in stamps.values()):
        raise ValueError(
            f"Column {names[plain[0]]!r} holds numbers, but {names[next(iter(stamps))]!r} holds "
            "clock times. If "
            "the numbers are lengths of time, name the column with wait= or service=."
        )
    if empty := [
        role for role in columns if not _any(stamps[role].seconds if role in stamps else line.times[role])
    ]:
        example = next(iter(cells.filled(columns[empty[0]])), None)
        raise ValueError(
            f"Column {names[empty[0]]!r}, the {empty[0]}, "
            + (
                "is empty. Remove it"
                if example is None
                else f"has no readable time: {str(example)!r}. Give time_format="
            )
            + f", or name another with {empty[0]}=."
        )
    if plain:
        line.times.update({role: column.seconds for role, column in stamps.items()})
        line.unreadable.update({role: column.unreadable for role, column in stamps.items()})
        if "date" in roles:
            labels = table.cells.iloc[one_axis, roles["date"]]
            _refuse_restarts(line.times[plain[0]][one_axis], labels, names[plain[0]], names["date"])
    elif stamps:
        _place(line, {role: stamps[role] for role in STAMPS if role in stamps}, table, roles, options)
    return line


def _any(values: np.ndarray) -> bool:
    return not np.isnan(values).all()


def _refuse_restarts(times: np.ndarray, labels: Any, name: str, date_name: str) -> None:
    spans = pd.Series(times).groupby(labels.to_numpy()).agg(["min", "max"]).to_numpy()
    spans = spans[np.argsort(spans[:, 0])]
    if np.any(spans[1:, 0] < spans[:-1, 1]):
        raise ValueError(
            f"The numbers in {name!r} start again for each {date_name!r}. Name that column with periods= "
            "(--periods) to read each as a period of its own, or pick one with where=."
        )


def _is_day_fraction(values: np.ndarray) -> bool:
    """Say whether numbers are whole seconds written as days, and not just round numbers."""
    values = values[~np.isnan(values)][:5000]
    on_seconds = np.abs(values * DAY - np.round(values * DAY)) < 0.05
    return len(values) > 1 and bool(
        on_seconds.all() and np.any(np.abs(values * 1e3 - np.round(values * 1e3)) > 1e-4)
    )


def _serial_stamps(
    line: Timeline, roles: list[str], names: dict[str, str], options: Options
) -> dict[str, Stamps]:
    """Recognise numbers that are really dates: Excel's day numbers and Unix time."""
    kind = options.time_format
    if not roles or kind == "number" or not _any(values := line.times[roles[0]]):
        return {}
    low, high = np.nanquantile(values[:: max(1, len(values) // 5000)], [0.02, 0.98])
    stated = unit_in(names[roles[0]])
    scale, shift, label = DAY, dates.EXCEL_EPOCH, "Excel times"
    if kind != "excel":
        sample = values[~np.isnan(values)][:5000] * SECONDS[options.time_unit]
        whole_in_own_unit = np.all(np.abs(sample - np.round(sample)) < 1e-3)
        excel_range = stated is None and (
            0 <= low <= high < 2 or 30_000 < low <= high < min(60_000, low + 400)
        )
        if 1e9 < low <= high < 4e9 and stated in (None, "s"):
            scale, shift, label = 1.0, 0, "Unix time in seconds"
        elif 1e12 < low <= high < 4e12 and stated in (None, "ms"):
            scale, shift, label = 1e-3, 0, "Unix time in milliseconds"
        elif not excel_range or whole_in_own_unit or not _is_day_fraction(values):
            if (
                excel_range
                and low > 2
                and high < low + 40
                and options.time_unit == "s"
                and not whole_in_own_unit
            ):
                raise ValueError(
                    f"Column {names[roles[0]]!r} has numbers near {low:.0f}, which may be Excel "
                    "dates or seconds. "
                    "Set time_format='excel' or time_format='number' (--time-format)."
                )
            return {}
    line.notes.append(f"numbers read as {label}; time_format='number' takes them as they are")
    stamps = {}
    for role in roles:
        day, rest = np.divmod(line.times[role], DAY / scale)
        seconds = np.round(rest * scale, 6 if scale < DAY else 3)
        if scale == DAY and _is_day_fraction(line.times[role]):
            seconds = np.round(seconds)
        if scale == DAY and high < 2:
            stamps[role] = Stamps(seconds + DAY * day, line.unreadable[role])
        else:
            stamps[role] = Stamps(seconds, line.unreadable[role], day - shift)
    return stamps


def _date_column(table: Table, roles: dict[str, int]) -> int | None:
    """The column of dates, by its name or, failing that, by its cells."""
    unused = [i for i in range(len(table.names)) if i not in roles.values()]
    samples = {i: cells.filled(table.cells.iloc[:, i], 20) for i in unused}
    found = [i for i, sample in samples.items() if sample and all(map(dates.is_date, sample))]
    if "date" in roles or not found:
        return roles.get("date")
    if len(found) > 1:
        raise ValueError(
            f"The columns {[table.names[i] for i in found]} all hold dates. Choose one with date=."
        )
    return found[0]


def _date_stamps(stamps: dict[str, Stamps], table: Table, roles: dict[str, int], options: Options) -> str:
    """Fill in the day of every column that has dates, and of the first. Return why dates are unknown."""
    first_role, first = next(iter(stamps.items()))
    dated = first.day is not None or first.date_codes is not None
    if not dated and (index := _date_column(table, roles)) is not None:
        column = table.cells.iloc[:, index]
        codes, first.dates = cells.distinct(column)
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
    first = next(iter(stamps.values()))
    first_day = np.where(np.isnan(first.seconds), np.nan, np.asarray(first.day))
    base = float(np.nanmin(first_day)) if _any(first_day) else 0.0
    walls: dict[str, np.ndarray] = {}
    for role, column in stamps.items():
        wall = ((first_day if column.day is None else column.day) - base) * DAY + column.seconds
        walls[role] = wall if column.day is not None else days.follow(next(iter(walls.values())), wall)
    zone = zones.named_zone(options.timezone) if options.timezone else None
    zoned = [column for column in stamps.values() if column.offset is not None]
    if zone is None and not undated and not zoned:
        zones.refuse_clock_change(list(walls.values()), base)
    if zone is not None and undated and options.timezone != "UTC":
        raise ValueError(f"timezone={options.timezone!r} needs dates, but {undated}.")
    instants, previous = {}, None
    for role, wall in walls.items():
        offset = stamps[role].offset
        if zone is not None:
            offset = np.full(len(wall), np.nan) if offset is None else offset
            local = zones.local_offsets(np.where(np.isnan(offset), wall, np.nan), base, zone, previous)
            offset = np.where(np.isnan(offset), local, offset)
        elif zoned and np.any(~np.isnan(wall) & np.isnan(np.nan if offset is None else offset)):
            raise ValueError(
                "Some times have a UTC offset and others, in column "
                f"{table.names[roles[role]]!r}, have none. "
                "Name the zone of the latter with timezone= (--timezone), or give every time an offset."
            )
        instants[role] = wall if offset is None else wall - offset
        previous = instants[role] if previous is None else np.fmax(previous, instants[role])
    origin = timestamp(int(base * DAY), unit="s")
    changes: tuple[tuple[pd.Timestamp, float], ...] = ()
    if zone is not None or zoned:
        changes = (
            () if zone or first.zone else _offset_changes(next(iter(walls.values())), first.offset, origin)
        )
        zone = zone or first.zone or dt.timezone(dt.timedelta(seconds=changes[0][1] if changes else 0))
        origin = timestamp(origin.tz_localize(zone, ambiguous=True, nonexistent="shift_forward"))
    shift = base * DAY - origin.timestamp()
    for role, column in stamps.items():
        line.times[role] = (instants[role] + shift) / SECONDS[options.time_unit]
        line.unreadable[role] = column.unreadable | (np.isnan(instants[role]) & ~np.isnan(column.seconds))
    line.clock = Clock(origin, undated, changes)


def _offset_changes(
    wall: np.ndarray, offset: Any, origin: pd.Timestamp
) -> tuple[tuple[pd.Timestamp, float], ...]:
    """The wall time at which each new offset first appears."""
    if offset is None:
        return ()
    order = np.argsort(wall - offset)[: np.sum(~np.isnan(wall - offset))]
    changes = order[np.diff(offset[order], prepend=np.nan) != 0][:1000]
    # Clocks change in the small hours, so a day's first stamp speaks for the morning before it.
    since = np.minimum(wall[changes], wall[changes] // DAY * DAY + 3 * days.HOUR)
    return tuple(
        (timestamp(origin + dt.timedelta(seconds=s)), float(offset[i])) for s, i in zip(since, changes)
    )
