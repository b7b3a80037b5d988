"""Write a log in the forms that people use, and read it back."""

import csv
import datetime as dt
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from queuezoo import data

EXCEL_ZERO = dt.datetime(1899, 12, 30)
DATED = {
    "iso": lambda t: t.isoformat(),
    "fraction": lambda t: t.isoformat(" ", "milliseconds"),
    "zulu": lambda t: t.isoformat() + "Z",
    "offset": lambda t: t.isoformat() + "+05:30",
    "day first": lambda t: f"{t:%d/%m/%Y %H:%M:%S}",
    "month first": lambda t: f"{t.month}/{t.day}/{t:%y} {t.hour % 12 or 12}:{t:%M:%S %p}",
    "dotted": lambda t: f"{t:%d.%m.%Y %H:%M:%S}",
    "named": lambda t: f"{t:%d %b %Y %H:%M:%S}",
    "serial": lambda t: round((t - EXCEL_ZERO) / dt.timedelta(days=1), 9),
    "unix": lambda t: (t - dt.datetime(1970, 1, 1)).total_seconds(),
    "object": lambda t: t,
}
CLOCKS = {
    "24 h": lambda t: f"{t.hour}:{t:%M:%S}",
    "12 h": lambda t: f"{t:%I:%M:%S %p}".lower(),
    "time object": lambda t: t.time(),
}
DATES = [lambda t: t.date(), lambda t: f"{t:%d/%m/%Y}", lambda t: f"{t:%m/%d/%Y}", lambda t: f"{t:%Y%m%d}"]
LENGTHS = [float, lambda s: f"{s // 60:.0f}:{s % 60:02.0f}", lambda s: dt.timedelta(seconds=s)]
HEADERS = [str, str.upper, lambda name: f" {name.title()} Time ", lambda name: f"{name}_time"]


@st.composite
def forms(draw):
    style = draw(st.sampled_from([*DATED, *CLOCKS]))
    dated = style in DATED or draw(st.booleans())
    return {
        "seed": draw(st.integers(0, 99)),
        "stamp": (DATED | CLOCKS)[style],
        "date": draw(st.sampled_from(DATES)) if style in CLOCKS and dated else None,
        "days": draw(st.integers(1, 3)) if dated else 1,
        "opens": draw(st.sampled_from([9.0, 11.9, 23.8])),
        "length": draw(st.sampled_from([None, *LENGTHS])),
        "header": draw(st.sampled_from(HEADERS)),
        "shuffle": draw(st.booleans()),
        "clutter": draw(st.booleans()),
        "container": draw(st.sampled_from(["text", "text", "text", "xlsx", "frame"])),
        "delimiter": draw(st.sampled_from(",;\t")),
        "encoding": draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])),
        "newline": draw(st.sampled_from(["\n", "\r\n", "\r"])),
    }


def rows_of(logs, form):
    names = ["arrival", "wait", "service"] if form["length"] else ["arrival", "start", "end"]
    header, rows = ["Name", *map(form["header"], names), *["Date"] * bool(form["date"])], []
    for day, log in enumerate(logs):
        opens = dt.datetime(2024, 5, 14 + day) + dt.timedelta(hours=form["opens"])
        for arrival, start, end in zip(log.arrival, log.start, log.end):
            times = [None if np.isnan(t) else opens + dt.timedelta(seconds=t) for t in (arrival, start, end)]
            cells = [time and form["stamp"](time) for time in times]
            if form["length"]:
                cells[1:] = (
                    form["length"](np.fmin(start, end) - arrival),
                    times[1] and form["length"](end - start),
                )
            rows.append(["Zoë", *cells, *([form["date"](times[0])] if form["date"] else [])])
    if form["shuffle"]:
        rows = [rows[i] for i in np.random.default_rng(1).permutation(len(rows))]
    if form["clutter"] and form["container"] != "frame":
        return [
            ["Queue study, café"],
            [],
            header,
            *rows[:5],
            [],
            [*rows[5], None, "check"],
            *rows[6:],
            [None] * 4,
        ]
    return [header, *rows]


def saved(rows, form):
    if form["container"] == "frame":
        return pd.DataFrame(rows[1:], columns=rows[0])
    buffer = io.BytesIO()
    if form["container"] == "xlsx":
        book = openpyxl.Workbook()
        book.active.append(["Notes"])
        sheet = book.create_sheet("Log")
        for row in rows:
            sheet.append(row)
        book.save(buffer)
    else:
        text, mark = io.StringIO(), "," if form["delimiter"] == ";" else "."
        cells = [
            [str(float(cell)).replace(".", mark) if isinstance(cell, float) else cell for cell in row]
            for row in rows
        ]
        csv.writer(text, delimiter=form["delimiter"], lineterminator=form["newline"]).writerows(cells)
        buffer.write(text.getvalue().encode(form["encoding"]))
    buffer.seek(0)
    return buffer


@pytest.mark.slow
@settings(max_examples=150)
@given(forms())
@pytest.mark.filterwarnings("ignore:A long empty stretch")
def test_every_form_gives_the_same_log(form):
    rng = np.random.default_rng(form["seed"])
    logs = [
        data.simulate(
            1 + rng.exponential(40, 40),
            rng.exponential(70, 40),
            servers=2,
            patience=rng.exponential(90, 40),
            resolution=1,
        )
        for _ in range(form["days"])
    ]
    log = data.read_log(saved(rows_of(logs, form), form), strict=True)
    assert len(log.periods) == form["days"] and log.resolution == 1
    for name in ("interarrival_times", "service_times", "waiting_times", "abandoned"):
        np.testing.assert_allclose(
            getattr(log, name), np.concatenate([getattr(one, name) for one in logs]), atol=1e-6
        )
