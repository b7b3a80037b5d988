import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from queuezoo import data
from queuezoo.data.events import events_of
from queuezoo.data.reading import sources


def read(text, **options):
    return data.read_log(
        io.BytesIO(text if isinstance(text, bytes) else text.replace(" / ", "\n").encode()), **options
    )


def stamps(times):
    return "arrival\n" + "\n".join(map(str, times))


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("arrivalTimes / 5 / 9 / 7", {}, {"interarrival_times": [2, 2]}),
        ("Departure / 5 / 9 / 7.5", {}, {"interdeparture_times": [2.5, 1.5]}),
        ("gap / 1,5 / 2 / 0,25", {}, {"interarrival_times": [1.5, 2, 0.25]}),
        ("Service time (min) / 1.5 / 2", {}, {"service_times": [90, 120]}),
        ("service / 1:30 / 1:00:05 / 2m 5s", {"time_unit": "s"}, {"service_times": [90, 3605, 125]}),
        ("interarrival,service / 2,5 / 3,1", {}, {"interarrival_times": [2, 3], "service_times": [5, 1]}),
        ("start,duration / 9:00,0:30 / 9:02,1:00", {"time_unit": "minutes"}, {"interdeparture_times": [2.5]}),
        ("arrival,end,service / 0,5,3 / 1,9,4", {}, {"waiting_times": [2, 4]}),
        ("a,b,c / 1,2,4 / 3,4,9", {"arrival": "A", "start": " b", "end": "c"}, {"service_times": [2, 5]}),
        ("timestamp,status / 1700000000123,200 / 1700000001623,500", {}, {"interarrival_times": [1.5]}),
        ('arrival / 900 / "1,200.5" / "12,000"', {}, {"interarrival_times": [300.5, 10799.5]}),
        ("arrival;x / 900;a / 1.200;b", {"decimal": ","}, {"interarrival_times": [300]}),
        (
            "arrival,start,end / 23:59:00,23:59:50,00:00:20 / 00:00:05,00:00:20,00:01:00",
            {},
            {"interarrival_times": [65], "service_times": [30, 40]},
        ),
        (
            "arrival,start,end / 12:58:00,12:59:50,1:00:20 / 1:00:05,1:00:20,1:01:00",
            {},
            {"interarrival_times": [125], "service_times": [30, 40]},
        ),
        (
            "arrival,start,end / 12:40:00,12:41:00,12:42:00 / 12:58:00,12:59:50,1:00:20",
            {},
            {"service_times": [60, 30]},
        ),
        (
            "arrival / 11:59:00 AM / 12:01:00 PM / 1:00:00 PM",
            {"periods": "none"},
            {"interarrival_times": [120, 3540]},
        ),
        ("arrival / 09.00.05 / 09.01.00", {}, {"interarrival_times": [55]}),
        ("arrival / 58:30 / 59:10", {"time_format": "%M:%S"}, {"interarrival_times": [40]}),
        ("arrival / 0.500011574 / 0.500208333", {}, {"interarrival_times": [17]}),
        ("arrival / 01/02/2024 10:00 / 01/02/2024 10:05", {}, {"interarrival_times": [300]}),
        ("arrival / 01/02/2024 23:59 / 02/02/2024 00:01", {"dayfirst": True}, {"interarrival_times": [120]}),
        (
            "arrival / 2024-03-31T00:59:00+00:00 / 2024-03-31T02:01:00+01:00",
            {},
            {"interarrival_times": [120]},
        ),
        (
            "start,end / 2024-03-31 00:58,2024-03-31 02:03 / 2024-03-31 02:03,2024-03-31 02:04",
            {"timezone": "Europe/London"},
            {"service_times": [300, 60]},
        ),
        (
            "arrival,end / 2024-10-27 01:50,2024-10-27 01:02 / 2024-10-27 01:05,2024-10-27 01:06",
            {"timezone": "Europe/London"},
            {"interarrival_times": [900], "interdeparture_times": [240]},
        ),
        (
            "arrival,wait,service,outcome / 0,0,5,Served / 1,3,0,ABANDONED / 2,3,1,served",
            {},
            {"abandoned": [0, 1, 0], "service_times": [5, 1], "waiting_times": [0, 3, 3]},
        ),
        ("arrival,start,end,abandoned / 0,0,5,0 / 1,3,3,1", {}, {"abandoned": [0, 1]}),
        (
            "arrival,start,end,code / 0,0,5,A / 1,3,3,Q",
            {"outcome": "code", "abandoned": "Q"},
            {"abandoned": [0, 1]},
        ),
        ("arrival,start,end,Status / 0,0,5,answered / 1,3,3,hung up", {}, {"abandoned": [0, 1]}),
        ("arrival,start,end / 0,0,5 / 1,NA,3 / 2,-,-", {}, {"abandoned": [0, 1, 0], "waiting_times": [0, 2]}),
        (
            "arrival,type / 1,a / 2,b / 4,c / 8,a",
            {"where": {"Type": ["a", "c"]}},
            {"interarrival_times": [3, 4]},
        ),
        ("day,arrival / Mon,5 / Mon,9 / Tue,2 / Tue,8", {"periods": "day"}, {"interarrival_times": [4, 6]}),
        (b"arrival,note\n1,a\x00b\n3,c", {}, {"interarrival_times": [2]}),
        ("sep=; / arrival;note / 1;a,b,c / 3;d", {}, {"interarrival_times": [2]}),
        ('arrival,note / 1,"two\nlines" / 3,x', {}, {"interarrival_times": [2]}),
        ("Приход;x\n1;я\n4;ю".encode("cp1251"), {"arrival": "Приход"}, {"interarrival_times": [3]}),
    ],
)
def test_forms(text, options, expected):
    log = read(text, strict=True, **options)
    for name, values in expected.items():
        np.testing.assert_allclose(getattr(log, name), values)


MINUTES = [f"{hour}:{minute:02}" for hour in (9, 10) for minute in range(0, 60, 3)]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "empty"),
        ("arrival,end", {}, "empty below its header"),
        ("id,wk,wmd / 1,2,3", {}, r"\['id', 'wk', 'wmd'\].*read_log\(path, arrival='wk', start='wmd'\)"),
        ("1,2 / 3,4", {}, "no header"),
        ("arrival,Arrival Time / 1,2", {}, "could each be the arrival.*arrival='arrival'"),
        ("arrival / 1", {"start": "begun"}, r"no column 'begun'.*\['arrival'\]"),
        ("arrival / 01/02/2024 10:00 / 02/02/2024 10:00", {}, "day-first or month-first.*dayfirst="),
        ("arrival / 13/02/2024 10:00 / 02/14/2024 10:00", {}, "mix day-first and month-first"),
        ("arrival\tx / 900\ta / 1,200\tb", {}, "decimal="),
        ("arrival,end / 1,5,2,5 / 2,5,3,5 / 3,5,4,5 / 4,5,6,5", {}, "more cells"),
        ("arrival / 45000.51 / 45000.5213", {}, "time_format='excel'"),
        (stamps(f"{m}:30" for m in range(20, 40)), {}, "minutes and seconds"),
        (stamps(MINUTES * 2), {}, "days='many' or days='one'"),
        (
            "day,arrival / Mon,5 / Mon,9 / Tue,2 / Tue,8".replace("Mon", "1").replace("Tue", "2"),
            {},
            "periods=",
        ),
        ("day,arrival / Mon,5 / Mon,9 / Tue,2 / Tue,8", {}, "periods="),
        ("arrival,end / 9:00,45 / 9:05,30", {}, "holds numbers.*service="),
        ("arrival / 2024-01-05T10:00:00Z / 2024-01-05T10:05:00", {}, "timezone="),
        ("start,end / 2024-03-31 00:58,2024-03-31 02:03", {}, "clocks seem to change.*timezone="),
        (stamps(f"2024-11-03 01:{m}" for m in (10, 30, 55, 12, 40)), {}, "clocks seem to change"),
        (
            stamps(f"2024-11-03 01:{m}" for m in (10, 12, 30)),
            {"timezone": "America/New_York", "strict": True},
            "repeats",
        ),
        ("arrival / 2024-01-05 10:00", {"timezone": "Mars"}, "timezone='Mars'"),
        ("arrival,start,end,outcome / 0,0,5,A / 1,3,3,Q", {}, r"abandoned=\['A'\]"),
        ("arrival,type / 1,a", {"where": {"type": "z"}}, r"matches no row.*\['a'\]"),
        ('arrival,note / 1,"open / 2,x / 3,shut" / 4,y', {}, "quotation mark"),
        ("arrival,start,end / 1,2, / 3,4,", {}, "'end', the end, is empty"),
        ("arrival,wait,service / 1,n/a,5 / 3,4,2 / 4,4,2", {"strict": True}, "row 2: a service but no wait"),
        ("day,arrival / Mon,9:00 / Tue,9:10 / Mon,9:05", {}, "come round again"),
        ("arrival / 1", {"sheet": "Log"}, "text file"),
        (b"\x00\x01\x02binary" * 40, {}, "not text"),
        (b"PK\x03\x04broken", {}, "not a readable .xlsx"),
    ],
)
def test_refusals_name_the_cause_and_the_fix(text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_a_few_impossible_rows_are_dropped_under_one_warning():
    rows = [f"{t},{t + 1},{t + 3}" for t in range(10, 40)]
    rows[2], rows[5], rows[9] = "12,11,15", ",16,18", "19,soon,22"
    text = "Title\n\narrival,start,end\n" + "\n".join(rows)
    with pytest.warns(UserWarning, match="3 of 30 rows") as caught:
        log = read(text)
    assert len(caught) == 1 and len(log) == 27 and "3 rows" in repr(log)
    assert log.dropped.to_numpy().tolist() == [
        [6, "start before arrival"],
        [9, "missing arrival"],
        [13, "unreadable start ('soon')"],
    ]
    with pytest.raises(ValueError, match="row 6: start before arrival"):
        read(text, strict=True)
    with pytest.raises(ValueError, match="too many.*is a column wrong"):
        read(text, arrival="start", start="arrival")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (stamps(f"2024-05-{day} {time}" for day in (14, 15) for time in MINUTES), {}),
        (stamps(MINUTES * 2), {"days": "many"}),
        (
            stamps(
                MINUTES
                + [time.replace("9:", "14:", 1) if time[0] == "9" else "15" + time[2:] for time in MINUTES]
            ),
            {},
        ),
        ("Tanggal,arrival\n" + "\n".join(f"{day}/5/2024,{time}" for day in (14, 15) for time in MINUTES), {}),
        (
            "day,arrival\n" + "\n".join(f"{day},{time}" for day in ("Monday", "Tuesday") for time in MINUTES),
            {},
        ),
        (
            "date,arrival\n"
            + "\n".join(
                f"{f'2024-05-{day}' * (time == '9:00')},{time}" for day in (14, 15) for time in MINUTES
            ),
            {},
        ),
    ],
    ids=["dated", "undated", "two shifts", "date under another name", "named days", "date on first row only"],
)
@pytest.mark.filterwarnings("ignore:A long empty stretch")
def test_closed_hours_are_never_a_gap(text, options):
    log = read(text, strict=True, **options)
    assert len(log.periods) == 2 and log.interarrival_times.tolist() == [180] * 78


def test_sparse_arrivals_round_the_clock_are_one_period_and_sparse_days_are_many():
    rng, first = np.random.default_rng(1), pd.Timestamp("2024-05-01")
    hours = rng.exponential(1.5, 400).cumsum()
    assert len(data.read_log(pd.DataFrame({"arrival": first + pd.to_timedelta(hours, "h")})).periods) == 1
    open_hours = hours[(hours % 24 > 8) & (hours % 24 < 18)]
    log = data.read_log(pd.DataFrame({"arrival": first + pd.to_timedelta(open_hours, "h")}))
    assert len(log.periods) == len(set(open_hours // 24)) and log.interarrival_times.max() < 10 * 3600


def test_someone_still_waiting_is_exposed_only_until_the_close():
    rows = [f"2024-05-{day} {time},{time},{time}:30" for day in (14, 15) for time in MINUTES]
    rows[39] = "2024-05-14 10:54:10,,"
    events = events_of(log := read("arrival,start,end\n" + "\n".join(rows)))
    assert not log.abandoned.any() and events.length @ events.waiting == 20


def test_windows_by_date_and_by_time_of_day():
    log = read(stamps(f"2024-05-{day} {time}" for day in (14, 15) for time in MINUTES))
    assert (
        len(log.between("2024-05-15", "2024-05-15 24:00")) == 40 and len(log.between("9:30", "10:00")) == 20
    )
    assert np.diff(log.between("2024-05-15", None).periods).sum() == 117 * 60
    with pytest.raises(ValueError, match="day-first or month-first"):
        read("arrival / 01/02/2024 10:00 / 01/02/2024 10:05").between("2024-02-01", None)


def test_the_banks_layout():
    header = "vru+line call_id type date vru_exit q_time outcome ser_start ser_time"
    rows = [
        "A 1 PS 990209 7:02:56 10 AGENT 7:03:05 100",
        "A 2 NE 990209 7:01:00 30 HANG 0:00:00 0",
        "A 3 PS 990209 7:04:00 0 HANG 0:00:00 0",
        "A 4 PS 990209 7:05:00 4 PHANTOM 0:00:00 0",
    ]
    log = read("\n".join([header, *rows]).replace(" ", "\t"), strict=True, time_unit="min")
    np.testing.assert_allclose(
        log.to_frame()[["arrival", "start", "end"]] * 60 - 7 * 3600, [[60, np.nan, 90], [176, 186, 286]]
    )
    assert log.dropped["reason"].tolist() == [
        "hung up before queueing",
        "phantom call",
    ] and "1999-02-09 07:01:00" in repr(log)


def test_sheets(tmp_path):
    book = openpyxl.Workbook()
    for sheet, last in ((book.active, 3), (book.create_sheet("Tuesday"), 8)):
        for row in (["arrival"], [1], [last]):
            sheet.append(row)
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(ValueError, match="sheet="):
        data.read_log(tmp_path / "log.xlsx")
    assert [
        data.read_log(tmp_path / "log.xlsx", sheet=sheet).interarrival_times[0] for sheet in ("Tuesday", 0)
    ] == [7, 2]


def test_a_frame_with_a_zone_is_left_unchanged():
    frame = pd.DataFrame(
        {"arrival": pd.date_range("2024-03-31 00:00", periods=9, freq="20min", tz="Europe/London")}
    )
    before, log = frame.copy(), data.read_log(frame)
    assert (
        set(log.interarrival_times) == {1200}
        and len(log.between("2024-03-31 02:00", None)) == 6
        and frame.equals(before)
    )


def test_the_limit_on_rows(monkeypatch):
    monkeypatch.setattr(sources, "MAX_ROWS", 100)
    with pytest.raises(ValueError, match="limit is 100"):
        read(stamps(range(1000)))
