"""Small invented files, each with the fault of a real export."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from queuezoo import data

CASES = Path(__file__).with_name("cases")
pytestmark = pytest.mark.filterwarnings("error")


def assert_figures(log, **expected):
    figures = {
        "customers": lambda: len(log),
        "abandoned": lambda: log.abandoned.sum(),
        "gap": lambda: log.interarrival_times.mean(),
        "wait": lambda: log.waiting_times.mean(),
        "service": lambda: log.service_times.mean(),
    }
    assert {name: figures[name]() for name in expected} == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("events.csv", dict(where={"activity": "register"}), dict(customers=5, gap=27_900)),
        ("lull.csv", dict(periods="none"), dict(gap=302.9)),
        (
            "call_records.csv",
            dict(abandoned="NO ANSWER"),
            dict(customers=8, abandoned=3, gap=180, service=150),
        ),
        ("bank_unsorted_night.txt", {}, dict(customers=5, abandoned=1, gap=105, wait=6, service=100)),
        ("bank_unsorted_night.txt", dict(where={"outcome": "AGENT"}), dict(customers=4)),
        ("bank_unsorted_night.txt", dict(where={"date": 990328}), dict(customers=5)),
        ("bank_nobody_abandons.txt", {}, dict(customers=5, abandoned=0, service=100)),
        ("outcomes_none_abandoned.csv", dict(abandoned=[]), dict(customers=6, gap=360, wait=30, service=120)),
        ("slurm.txt", {}, dict(customers=6, gap=300)),
        ("stays.csv", {}, dict(customers=6, gap=2 * 3600, wait=0, service=40 * 3600)),
        ("stays.csv", dict(arrival=2, start=2, end=3), dict(customers=6, wait=0, service=40 * 3600)),
        ("stays.csv", dict(start=2, end=3), dict(gap=2 * 3600, service=40 * 3600)),
        ("call_time.csv", {}, dict(customers=8, abandoned=1, wait=20)),
        ("no_header.csv", dict(arrival=8, start=9, end=10), dict(customers=5, gap=120, wait=10, service=40)),
        ("queue_log", {}, dict(customers=3, abandoned=1, gap=45, wait=31.7, service=90)),
        ("jobs.swf", {}, dict(customers=5, gap=65, wait=26, service=60)),
    ],
)
def test_logs(name, options, expected):
    assert_figures(data.read_log(CASES / name, **options), **expected)


@pytest.mark.parametrize(
    ("name", "arrivals", "intervals", "length"),
    [
        ("counts.csv", 440, 8, "30min"),
        ("counts_with_handle_time.csv", 440, 8, "30min"),
        ("counts_by_date_and_hour.csv", 72, 10, "1h"),
    ],
)
def test_counts(name, arrivals, intervals, length):
    counts = data.read_counts(CASES / name)
    assert counts.to_frame()["arrivals"].sum() == arrivals
    assert (len(counts), counts.interval) == (intervals, pd.Timedelta(length))
    with pytest.raises(ValueError, match="read_counts"):
        data.read_log(CASES / name)


def test_the_load_of_counts_with_handle_times():
    counts = data.read_counts(CASES / "counts_with_handle_time.csv")
    frame = counts.to_frame()
    assert frame["arrivals"] @ frame["handle_time"] / (8 * 1800) == pytest.approx(6.1, abs=0.05)
    assert "a load of 6.1" in repr(counts)


def test_events():
    log = data.read_events(CASES / "events.csv", arrival="register", start="triage", end="leave")
    assert_figures(log, customers=5, gap=27_900, wait=180, service=660)
    with pytest.raises(ValueError, match="read_events"):
        data.read_log(CASES / "events.csv")


def test_a_lull_is_a_closure_only_with_a_warning_that_gives_both_figures():
    with pytest.warns(UserWarning, match=r"138 s.*302\.9 s"):
        data.read_log(CASES / "lull.csv")


def test_a_row_with_too_many_cells_is_named():
    with pytest.warns(UserWarning, match="row 4: too many cells"):
        log = data.read_log(CASES / "extra_cell.csv")
    assert log.service_times.tolist() == [200, 950, 310, 620]


def test_a_repeated_hour_in_doubt_keeps_its_customers():
    with pytest.warns(UserWarning, match="hour from 2024-11-03 01:00"):
        log = data.read_log(CASES / "repeated_hour.csv", timezone="America/New_York")
    assert len(log) == 10 and set(log.waiting_times) == {60} and set(log.service_times) == {120}
    assert np.ptp(log.arrival) == (60 + 95) * 60
