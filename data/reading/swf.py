"""The Standard Workload Format of the Parallel Workloads Archive, version 2.2: 18 numbers for each job."""

import io
import re
import zoneinfo
from dataclasses import replace

import numpy as np
import pandas as pd

from .layout import Layout
from .table import Table
from .timeline import Options

_FIELDS = [
    *("job", "submit (s)", "wait (s)", "run (s)", "processors", "cpu time", "memory"),
    *("requested processors", "requested time", "requested memory", "status", "user", "group"),
    *("application", "queue", "partition", "preceding job", "think time"),
]
_JOB, _SUBMIT, _WAIT, _RUN = range(4)
_STATUS = _FIELDS.index("status")
_PART_OF_A_JOB = (2, 3, 4)  # a run that will be continued, and the last run of a job that ended or failed
_CANCELLED = 5  # before it started, or while it ran
_DATED = "submit (Unix time)"
_LINE = re.compile(rb"[ \t]*(-?[\d.]+(e[-+]?\d+)?[ \t]+){17}-?[\d.]+\s*")


def table_of(text: bytes) -> Table | None:
    """Return the jobs, if the file has this shape. The format's -1, for "not known", becomes a blank."""
    first = re.search(rb"^[ \t]*[^;\s].*$", text, re.MULTILINE)
    if first is None or not _LINE.fullmatch(first[0]):
        return None
    comments = text[: first.start()].decode()
    if ";" not in comments and b"-1" not in first[0].split():
        return None
    lines = re.sub(rb";.*", b"", text)
    try:
        cells = pd.read_csv(io.BytesIO(lines), sep=r"\s+", names=range(len(_FIELDS)), dtype=float)
    except ValueError as error:
        raise ValueError(
            f"The file begins in the Standard Workload Format, but a line does not have its {len(_FIELDS)} "
            f"numbers ({str(error).strip()}). Correct or remove that line."
        ) from None
    rows = np.flatnonzero([bool(line.strip()) for line in lines.split(b"\n")]) + 1
    cut_short = cells[len(_FIELDS) - 1].isna()
    cells = cells.where(cells != -1)
    cells.loc[cut_short, _SUBMIT] = np.nan
    table = Table.of(_FIELDS, cells, rows)
    if start := re.search(r";\s*UnixStartTime:\s*([1-9]\d*)", comments):
        zone = re.search(r";\s*TimeZoneString:\s*(\S+)", comments)
        table = table.with_column(_SUBMIT, table[_SUBMIT] + int(start[1]), _DATED)
        table = replace(table, zone=zone[1] if zone and zone[1] in zoneinfo.available_timezones() else None)
    return table


def layout_of(table: Table, options: Options) -> Layout | None:
    """Return the format's layout, if ``table_of`` made this table."""
    if table.names[_WAIT : len(_FIELDS)] != _FIELDS[_WAIT:]:
        return None
    is_part = table[_STATUS].isin(_PART_OF_A_JOB)
    jobs = [table.origin["file"], table[_JOB]]
    # A job that ran in parts also has a line for the whole. If that is missing, its first part stands for it.
    has_whole = (~is_part).groupby(jobs).transform("any").eq(True)
    stands_in = is_part & ~has_whole & (is_part.groupby(jobs).cumsum() == 1)
    run = table[_RUN].mask(stands_in, table[_RUN].groupby(jobs).transform("sum"))
    never_ran = (table[_STATUS] == _CANCELLED) & ~(run > 0)

    roles = {"arrival": _SUBMIT, "wait": _WAIT, "service": _RUN}
    notes = ["read as the Standard Workload Format"]
    no_wait = table[_WAIT].isna() & ~never_ran & ~is_part
    if no_wait.mean() > 0.1:
        del roles["wait"]
        notes.append(f"waits are left out, since {no_wait.sum():,} jobs have none")
    if run.isna().all():
        del roles["service"]
    dated = table.names[_SUBMIT] == _DATED
    return Layout(
        table.with_column(_RUN, run),
        roles,
        replace(options, time_format="unix" if dated else "number", timezone=options.timezone or table.zone),
        excluded={"part of a job that has its own line": (is_part & ~stands_in).to_numpy()},
        gave_up=never_ran.to_numpy(float),
        always_open=True,
        notes=notes,
    )
