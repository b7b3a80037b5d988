import datetime as dt
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from queuezoo import data

pytestmark = pytest.mark.filterwarnings("error")
MAY_6 = {"05-06 09:00": 4, "05-06 09:30": 7}
HOURS = {"05-06 09:00": 4, "05-06 10:00": 7}
TWO_DAYS = {"05-06 09:00": 4, "05-06 10:00": 7, "05-07 09:00": 5, "05-07 10:00": 6}
DAILY = {"05-06 00:00": 4, "05-07 00:00": 7}


def file(text):
    return io.BytesIO(text.replace(" / ", "\n").replace("@", "2024-05-06").encode())


def read(text, **options):
    return data.read_counts(file(text), **options)


def arrivals(counts):
    return {f"{time:%m-%d %H:%M}": n for time, n in counts.to_frame()["arrivals"].items()}


FORMS = [
    ("Date,Interval,Calls / @,09:00-09:30,4 / @,09:30-10:00,7", MAY_6),
    ("Date,Interval,Calls / @,09:00 – 09:29,4 / @,09:30 – 09:59,7", MAY_6),
    ("Date,Interval,Calls / @,9:00- 9:30AM,4 / @,9:30-10:00AM,7", MAY_6),
    ("Date,Time,Calls / @,11:30-12:00 PM,4 / @,12:00-12:30 PM,7", {"05-06 11:30": 4, "05-06 12:00": 7}),
    ("Date,Hour,Calls / @,9-10,4 / @,10-11,7", HOURS),
    ("Datum,Stunde,Calls / @,9,4 / @,10,7", HOURS),
    ("Date,Hour,Calls / @,9am,4 / @,10am,7", HOURS),
    ("Date,Hour,Calls / @,09h00,4 / @,10h00,7", HOURS),
    ("Date,Time,Calls / @,0900,4 / @,0930,7", MAY_6),
    ("Date,Time,Calls / @,9,4 / @,9.5,7", MAY_6),
    ("Date,Time,Calls / @,9.00,4 / @,9.30,7", MAY_6),
    ("Date,Hour,Minute,Calls / @,9,0,4 / @,9,30,7", MAY_6),
    ("Year,Month,Day,Hour,Calls / 2024,5,6,9,4 / 2024,5,6,10,7", HOURS),
    ("Date,Start Time,End Time,Offered,Answered / @,9:00,9:30,4,3 / @,9:30,10:00,7,7", MAY_6),
    ("Date,Time,Calls / @ 00:00:00,9:00,4 / @ 00:00:00,9:30,7", MAY_6),
    ("Period,Volume / @ 09:00 - @ 09:30,4 / @ 09:30 - @ 10:00,7", MAY_6),
    ("Period,Volume / @ 09:00-09:30,4 / @ 09:30-10:00,7", MAY_6),
    ("Interval End,Calls / @ 09:30,4 / @ 10:00,7", MAY_6),
    ("time,count / @T09:00:00-05:00,4 / @T09:30:00-05:00,7", MAY_6),
    ("time,count / @ 09:00-05:00,4 / @ 09:30-05:00,7", MAY_6),
    ("time,count / 1714986000,4 / 1714987800,7", MAY_6),
    ("time,count / 45418.375,4 / 45418.395833333,7", MAY_6),
    ("time,count / @,4 / @ 00:30,7", {"05-06 00:00": 4, "05-06 00:30": 7}),
    ("time;count / 6 May 2024 9:00;1.234 / 6 May 2024 9:30;7", {"05-06 09:00": 1234, "05-06 09:30": 7}),
    ('time,count / @ 9:00,"1,234" / @ 9:30,7', {"05-06 09:00": 1234, "05-06 09:30": 7}),
    ("Date,Calls,ASA,AHT / @,4,00:15,3:20 / 2024-05-07,7,00:30,3:10", DAILY),
    ("date,h09,h10 / @,4,7 / 2024-05-07,5,6", TWO_DAYS),
    ("Date,Time,,,ACD Calls,Aban Calls / @,9:00,-,9:30AM,3,1 / @,9:30,-,10:00AM,7,0", MAY_6),
    ("Date,Visits / @,4 / 2024-05-07,7", DAILY),
    ("Date,Visits / 20240506,4 / 20240507,7", DAILY),
    ("Date,09:00,10:00,Total / @,4,7,11 / 2024-05-07,5,6,11 / Total,9,13,22", TWO_DAYS),
    ("Calls by hour / Date,9,10 / @,4,7 / 2024-05-07,5,6", TWO_DAYS),
    ("Date,Day,09:00-10:00,10:00-11:00 / @,Mon,4,7 / 2024-05-07,Tue,5,6", TWO_DAYS),
    (",@,2024-05-07 / 09:00,4,5 / 10:00,7,6", TWO_DAYS),
    (
        "Date,Hour,Calls / @,9,4 / ,10,7 / @,Total,11 / 2024-05-07,9,5 / ,10,6 / ,,11 / Grand Total,,22",
        TWO_DAYS,
    ),
    ("Date,Time,Calls / @,00:00-24:00,11 / @,09:00-09:30,4 / @,09:30-10:00,7", MAY_6),
    ("Time,Calls / @ 9:00,4 / @ 9:30,7 / Yhteensä,11 / Printed by the night shift", MAY_6),
    (
        "Time,Queue,Calls / @ 9:00,A,1 / @ 9:00,B,3 / @ 9:00,All,4 / @ 9:30,A,2 / @ 9:30,B,5 / @ 9:30,All,7",
        MAY_6,
    ),
    ("Time,Skill,Calls / @ 9:00,11,2 / @ 9:00,12,2 / @ 9:30,11,2 / @ 9:30,12,5", MAY_6),
    ("Time,Answered,Abandoned / @ 9:00,3,1 / @ 9:30,7,0", MAY_6),
    ("Time,Calls / @ 9:30,7 / @ 9:00,4 / @ 10:00,", MAY_6),
]


@pytest.mark.parametrize(("text", "expected"), FORMS)
def test_forms(text, expected):
    assert arrivals(read(text, strict=True)) == expected


@pytest.mark.parametrize("text", [text for text, _ in FORMS])
def test_read_log_takes_none_of_those_forms_for_customers(text):
    with pytest.raises(ValueError, match="read_counts"):
        data.read_log(file(text))


@pytest.mark.parametrize(
    "text",
    [
        "arrival,service / 9:00,40 / 9:15,50 / 9:30,35 / 9:45,20 / 10:00,80 / 10:15,30 / 10:30,45",
        "id,time / 3,9:00 / 4,9:15 / 5,9:30 / 6,9:45 / 7,10:00 / 8,10:15 / 9,10:30",
        "timestamp,customers / @ 9:00,2 / @ 9:03,1 / @ 9:04,4 / @ 9:11,2 / @ 9:12,1 / @ 9:20,3",
        "date,arrival,count / @,9:00:12,1 / @,9:03:40,2 / 2024-05-07,9:01:02,1 / 2024-05-07,9:08:00,1",
        "day,arrivals,service / 1,5,3 / 1,9,2 / 2,15,3 / 2,18,3",
        "arrivals / 60 / 120 / 180 / 240",
    ],
)
def test_a_log_is_not_taken_for_counts(text):
    assert len(data.read_log(file(text))) == text.count(" / ")


def test_counts_under_unknown_names_are_known_by_their_grid_and_can_be_overruled():
    text = "Zeit;Anrufe / " + " / ".join(f"@ {hour}:00;{n}" for hour, n in enumerate([4, 9, 3, 8, 8, 2], 9))
    assert sum(arrivals(read(text)).values()) == 34
    with pytest.raises(ValueError, match="read_counts"):
        data.read_log(file(text))
    assert len(data.read_log(file(text), arrival="Zeit", force=True)) == 6


def test_queues_are_summed_or_picked_with_their_measures():
    text = (
        "Time,Queue,Offered,Abandoned,Abandon %,AHT,Agents / @ 9:00,A,12,2,17%,1:00,2"
        " / @ 9:00,B,30,0,0%,3:00,4.5"
        " / @ 9:30,A,0,0,0%,0:00,1 / @ 9:30,B,8,1,13%,2:00,3"
    )
    columns = ["arrivals", "abandoned", "handle_time", "agents"]
    assert read(text, time_unit="min").to_frame()[columns].to_numpy().tolist() == [
        [42, 2, 2.5, 6.5],
        [8, 1, 2, 4],
    ]
    one = read(text, where={"Queue": "A"})
    np.testing.assert_equal(one.to_frame()[columns].to_numpy(), [[12, 2, 60, 2], [0, 0, np.nan, 1]])
    assert one.dropped.empty and read(text, abandoned="Abandon %").to_frame()["abandoned"].tolist() == [2, 1]
    assert arrivals(read("Time,A,B / @ 9:00,1,3 / @ 9:30,2,5", count=["A", "B"])) == MAY_6


def test_a_missing_interval_is_absent_unless_the_user_says_that_it_is_zero():
    text = "Date,Hour,Calls / @,9,4 / @,11,1 / @,12,2 / 2024-05-07,10,5 / 2024-05-07,12,1"
    assert len(read(text)) == 5 and "missing='zero'" in repr(read(text))
    assert [*arrivals(read(text, missing="zero")).values()] == [4, 0, 1, 2, 0, 5, 0, 1]
    with pytest.warns(UserWarning, match="1 of 2 intervals lack a count for some"):
        read("Time,Queue,Calls / @ 9:00,A,1 / @ 9:00,B,3 / @ 9:30,A,2")


def test_hours_from_1_to_24_end_their_intervals():
    text = "Date,Hour,Calls / " + " / ".join(f"@,{hour},{hour}" for hour in range(1, 25))
    assert (
        arrivals(read(text))["05-06 00:00"] == 1 and arrivals(read(text, ending=False))["05-07 00:00"] == 24
    )


@pytest.mark.parametrize("day", ["2024-03-10", "2024-11-03"])
@pytest.mark.parametrize("interval", ["30min", "1h", "2h", "1D"])
@pytest.mark.parametrize("offsets", [False, True])
def test_a_change_of_the_clock_loses_and_doubles_nothing(day, interval, offsets):
    first = pd.Timestamp(day) - pd.Timedelta(days=1)
    starts = pd.date_range(first, periods=6 * 24, freq="30min", tz="America/New_York")
    truth = data.IntervalCounts(pd.Series(np.arange(len(starts)) % 7, starts)).resample(interval).to_frame()
    written = truth["arrivals"] if offsets else truth["arrivals"].tz_localize(None)
    text = written.to_csv(date_format="%Y-%m-%dT%H:%M:%S%z")
    counts = read(text, timezone=None if offsets else "America/New_York")
    assert counts.to_frame()["arrivals"].to_dict() == truth["arrivals"].to_dict()
    assert counts.interval == pd.Timedelta(interval) and counts.timezone == "America/New_York"
    assert truth["arrivals"].sum() == np.sum(np.arange(len(starts)) % 7)


def test_a_repeated_hour_with_no_zone_is_kept_even_if_its_counts_are_equal():
    text = "Date,Hour,Calls / " + " / ".join(f"2024-11-03,{hour},5" for hour in (0, 1, 1, 2, 3, 4))
    with pytest.warns(UserWarning, match="timezone='America/New_York'"):
        assert sum(arrivals(read(text)).values()) == 30


def test_counts_in_a_skipped_hour_are_kept():
    text = "Date,Hour,Calls / " + " / ".join(f"2024-03-10,{hour},5" for hour in range(5))
    assert [*arrivals(read(text, timezone="America/New_York")).values()] == [5, 5, 10, 5]


def test_overlapping_files_count_once_and_other_queues_are_summed():
    first = "Time,Calls / @ 9:00,4 / @ 9:30,7 / @ 10:00,2"
    with pytest.warns(UserWarning, match="overlap"):
        counts = data.read_counts([file(first), file("Calls,Time / 7,@ 9:30 / 6,@ 10:00 / 3,@ 10:30")])
    assert [*arrivals(counts).values()] == [4, 7, 6, 3] and len(counts.dropped) == 2
    with pytest.warns(UserWarning, match="summed"):
        counts = data.read_counts([file(first), file("Time,Calls / @ 9:00,1 / @ 9:30,1 / @ 10:00,1")])
    assert [*arrivals(counts).values()] == [5, 8, 3]


def test_bad_rows_are_dropped_under_a_warning():
    rows = [f"@ {hour}:00,{hour}" for hour in range(24)]
    rows[3:6] = ["@ 3:00,many", "@ 4:00,-1", "@ 5:07,5"]
    with pytest.warns(UserWarning, match="4 of 25 rows"):
        counts = read(" / ".join(["Time,Calls", *rows, rows[-1]]))
    assert len(counts) == 21 and counts.dropped["row"].tolist() == [5, 6, 7, 26]


def test_undated_and_headerless_counts():
    counts = read("9:00,4 / 9:30,7", time=0, count=1)
    assert not counts.dated and counts.to_frame().index.tolist() == [pd.Timedelta("9h"), pd.Timedelta("9.5h")]
    assert len(counts.between("9:30", None)) == 1
    week = read("Interval,Mon,Tue / 09:00,4,5 / 09:30,7,6").to_frame()["arrivals"]
    assert week.tolist() == [4, 7, 5, 6] and week.index[2] == pd.Timedelta("33h")


def test_workbooks_and_frames():
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in (
        ["Report"],
        ["Date", dt.time(9), dt.time(10)],
        [dt.datetime(2024, 5, 6), 4, 7],
        [dt.datetime(2024, 5, 7), 5, 6],
    ):
        book.active.append(row)
    book.save(buffer)
    counts = data.read_counts(io.BytesIO(buffer.getvalue()))
    frame = counts.to_frame()
    by_hour = pd.DataFrame({"date": frame.index.normalize(), "hour": frame.index.hour, "n": [4, 7, 5, 6]})
    for source in (frame, frame["arrivals"].rename_axis(None), by_hour):
        assert arrivals(data.read_counts(source)) == arrivals(counts) == TWO_DAYS


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Time,Calls / @ 9:00,4", {}, "interval='30min'"),
        ("Time,Calls / @ 9:00,4 / @ 9:30,7", {"interval": "1h"}, "resample"),
        ("Time,Calls / @ 9:00:03,4 / @ 9:00:50,7 / @ 9:02:11,1 / @ 9:09:00,3", {}, "read_log"),
        ("Time,Calls / @ 9:00,4.5 / @ 9:30,7.25", {}, "not a whole number"),
        ("Date,Calls / 2024-01-01,4 / 2024-02-01,5 / 2024-03-01,7", {}, "months"),
        ("Date,Slot,Calls / @,31,4 / @,32,5", {}, "not hours of the day"),
        ("Time,Calls / @ 9:00,4 / @ 9:30,7", {"missing": "drop"}, "missing='drop'"),
        ("Time,Calls / 06/05/2024 9:00,4 / 06/05/2024 9:30,7", {}, "dayfirst="),
        ("Name,Calls / a,4 / b,7", {}, "No column of times"),
        (
            "Time,Calls / @ 9:00,1 / @ 9:15,1 / " + " / ".join(f"2024-05-07 {h}:00,4" for h in range(9, 16)),
            {},
            "15 minutes long on some days, but 60",
        ),
    ],
)
def test_refusals(text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


@pytest.mark.slow
@settings(max_examples=40)
@given(
    st.sampled_from(
        ["%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M:%S", "%m/%d/%y %I:%M %p", "%d %b %Y,%H:%M", "%d.%m.%Y,%H%M"]
    ),
    st.sampled_from(["5min", "30min", "1h"]),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
    st.integers(0, 99),
)
def test_every_form_gives_the_same_counts(pattern, interval, delimiter, encoding, seed):
    rng = np.random.default_rng(seed)
    starts = pd.date_range("2024-05-12 20:00", periods=60, freq=interval)
    truth = pd.Series(rng.poisson(3, 60), starts)[rng.random(60) < 0.9]
    lines = [f"{time:{pattern}},{n},Zoë" for time, n in truth.sample(frac=1, random_state=seed).items()]
    text = "\r\n".join(["Café", "Date," * ("," in pattern) + "Time,Calls,Team", *lines]).replace(
        ",", delimiter
    )
    assert (
        data.read_counts(io.BytesIO(text.encode(encoding))).to_frame()["arrivals"].to_dict()
        == truth.to_dict()
    )
