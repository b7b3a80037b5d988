"""A guess that moves the result must be right, or warn."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

from queuezoo import data

pytestmark = pytest.mark.filterwarnings("error")


def at_hours(hours, first="2024-05-06", **columns):
    return pd.DataFrame({"arrival": pd.Timestamp(first) + pd.to_timedelta(hours, "h"), **columns})


def read(text, **options):
    return data.read_log(io.StringIO(text.replace(" / ", "\n")), **options)


@pytest.mark.parametrize("bursts", [3, 8, 40])
def test_the_lulls_of_an_always_open_service_are_gaps_or_get_a_warning(bursts):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        hours = np.sort((rng.exponential(5, bursts).cumsum()[:, None] + rng.random((bursts, 30)) / 4).ravel())
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            log = data.read_log(at_hours(hours), time_unit="h")
        truth = np.diff(hours).mean()
        if log.interarrival_times.mean() < 0.8 * truth:
            assert len(caught) == 1 and f"{truth:.4g} h" in str(caught[0].message)


@pytest.mark.parametrize(
    ("is_open", "days", "periods"),
    [
        (lambda hours: (hours % 24 > 9) & (hours % 24 < 17), 2, 2),
        (lambda hours: (hours % 24 > 9) & (hours % 24 < 17) & (hours % 24 // 1 != 12), 5, 10),
        (lambda hours: (hours % 24 > 20) | (hours % 24 < 4), 4, 5),
        (lambda hours: hours % 168 < 120, 21, 3),
    ],
    ids=["nights", "lunch", "night shift", "weekends"],
)
def test_closures_that_recur_need_no_warning(is_open, days, periods):
    hours = np.random.default_rng(1).uniform(0, 24 * days, 24 * days * 40)
    log = data.read_log(at_hours(hours[is_open(hours)]))
    assert len(log.periods) == periods and log.interarrival_times.mean() == pytest.approx(90, rel=0.15)


def test_only_the_closures_that_recur_can_be_asked_for():
    hours = np.arange(0, 96, 0.02)
    frame = at_hours(hours[(hours % 24 > 9) & (hours % 24 < 17) & ((hours < 34) | (hours > 40))])
    with pytest.warns(UserWarning, match="periods='regular'"):
        assert len(data.read_log(frame).periods) == 5
    assert len(data.read_log(frame, periods="regular").periods) == 4


@pytest.mark.parametrize("seed", range(5))
def test_rows_that_were_left_out_do_not_lend_their_clusters(seed):
    cases = np.random.default_rng(seed).exponential(6, 60).cumsum()
    frame = at_hours((cases[:, None] + np.arange(8) / 60).ravel(), step=np.tile(range(8), 60))
    log = data.read_log(frame, where={"step": 0}, time_unit="h")
    assert log.interarrival_times.mean() == pytest.approx(np.diff(cases).mean())


@pytest.mark.parametrize("tick", [1, 24])
def test_the_tick_of_a_coarse_clock_is_not_a_closure(tick):
    hours = np.sort(np.random.default_rng(1).uniform(0, 30 * tick, 900)) // tick * tick
    assert len(read(at_hours(hours).to_csv(index=False)).periods) == 1


@pytest.mark.parametrize(
    ("row", "kept"),
    [
        ("b,110,1,234,served,x", False),
        ("Smith, J,110,5,served,x", False),
        ("b,110,1,234,served,", False),
        ("b,110,5,served,hello, world", True),
        ("b,110,5,served,x,,42", True),
        ("b,110,5,served,x,", True),
    ],
)
@pytest.mark.parametrize("before", [3, 300])
def test_a_stray_delimiter_drops_its_row_only_if_it_shifts_the_cells(row, kept, before):
    text = " / ".join(["name,arrival,service,outcome,note", *["a,10,200,served,x"] * before, row])
    if kept:
        assert read(text).service_times[-1] == 5
    else:
        with pytest.warns(UserWarning, match=f"row {before + 2}: too many cells"):
            assert len(read(text)) == before


@pytest.mark.parametrize(
    ("text", "options", "arrivals"),
    [
        ("t,result / 1,failed / 2,completed / 4,answered", {"arrival": 0}, [1, 2, 4]),
        ("1,completed,answered / 2,completed,answered", {"arrival": 0}, [1, 2]),
        ("0,5 / 2,7", {"arrival": "0", "end": "1"}, [0, 2]),
        ("0,1 / 2,7", {"arrival": "0", "end": "1"}, [2]),
        ("0,1 / 2,7", {"arrival": "0", "end": "1", "header": False}, [0, 2]),
        ("3, / 4,8 / 5,9", {"arrival": 0, "end": 1}, [3, 4, 5]),
        ("3 8 / 4 9", {"arrival": 0, "end": 1}, [3, 4]),
        ("arrival,2024 / 1,5 / 2,7", {}, [1, 2]),
        ("Calls / Total,2 / arrival,x,y / 1,a,b / 2,a,b", {}, [1, 2]),
    ],
)
def test_data_are_not_taken_for_the_header(text, options, arrivals):
    assert read(text, **options).arrival.tolist() == arrivals


def test_long_stays_and_nightly_habits_are_not_a_change_of_the_clock():
    hours = np.arange(0, 72, 0.1)
    assert len(data.read_log(at_hours(hours[hours % 24 // 1 != 2], "2024-10-05"), periods="none")) == 690
    stays = at_hours([1.5, 9, 14, 20], "2024-10-06")
    assert len(data.read_log(stays.assign(end=stays["arrival"] + pd.Timedelta("2h")))) == 4


def test_unix_times_are_in_utc_whatever_the_zone():
    log = read("arrival / 1730610000 / 1730613600 / 1730617200", timezone="America/New_York")
    assert set(log.interarrival_times) == {3600}
    assert log.to_timestamps(log.arrival).strftime("%H%z").tolist() == ["01-0400", "01-0500", "02-0500"]


def test_a_likely_name_is_the_arrival_only_if_its_times_come_just_before_the_starts():
    assert read("Call Time,Start / 08:59,09:00 / 09:03,09:05").waiting_times.tolist() == [60, 120]
    assert read("Call Time,Start / 03:00,09:00:00 / 05:00,09:05:00").columns == ("start",)


def test_stays_dated_only_by_day():
    log = read(
        "Admitted,Discharged / 2024-01-31,2024-02-02 / 2024-02-01,2024-02-09 / 2024-02-01,", time_unit="d"
    )
    assert log.interarrival_times.tolist() == [1, 0] and log.censored_service_times.tolist() == [8]


def test_dates_with_no_year_are_named():
    frame = pd.DataFrame({"date": ["3 Mar", "4 Mar"], "time": "09:00", "calls": [4, 6]})
    with pytest.warns(UserWarning, match="'3 Mar' have no year"):
        data.read_counts(frame)
    with warnings.catch_warnings(action="error"):
        data.read_counts(frame.assign(date=frame["date"] + " 2000"))
