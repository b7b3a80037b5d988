"""Opening hours and odd days, which are found before any sampling."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from queuezoo import data, models
from queuezoo.data.time_of_day import calendar
from queuezoo.data.time_of_day.history import Kind
from support.time_of_day import arrivals, rates, sorted_days


def hours_of(expected):
    """The hours in which the rates of the last week, from a Monday, are positive."""
    return expected.to_numpy()[-7 * 24 :].reshape(7, 24) > 0


def odd_cells(days):
    rows, slots = np.nonzero(days.kind > Kind.BEYOND)
    return {
        (str(days.history.dates[row]), int(slot)): Kind(days.kind[row, slot])
        for row, slot in zip(rows, slots)
    }


@pytest.mark.parametrize("mean", [3, 50, 5000])
@pytest.mark.parametrize("omits_zeros", [False, True])
def test_each_weekday_has_its_own_hours_despite_strays(mean, omits_zeros):
    expected = rates(mean=mean, weekdays=range(6))
    times = expected.index
    expected[(times.day_of_week == 4) & (times.hour >= 13)] = 0
    counts = arrivals(expected)
    counts[["2024-03-06 03:00", "2024-03-17 01:00"]] = 1
    days = sorted_days(counts[counts > 0] if omits_zeros else counts, omits_zeros=omits_zeros)
    assert np.array_equal(days.hours, hours_of(expected))


def test_a_closed_lunch_hour_and_a_night_shift():
    expected = rates(hours=(0, 24))
    expected[expected.index.hour.isin([2, 3, 4, 5, 12])] = 0
    assert np.array_equal(sorted_days(arrivals(expected)).hours, hours_of(expected))


@pytest.mark.parametrize(("mean", "days"), [(0.3, 28), (0.3, 364), (1, 7), (3000, 28)])
def test_a_queue_that_never_closes_has_no_closed_hour_and_few_odd_cells(mean, days):
    found = sorted_days(arrivals(rates(days, mean=mean, hours=(0, 24))))
    assert found.hours.all()
    assert np.mean(found.kind != Kind.ORDINARY) < 0.01


def test_zeros_that_an_export_leaves_out_still_count():
    counts = arrivals(rates(mean=0.7, hours=(0, 24)))
    assert sorted_days(counts[counts > 0], omits_zeros=True).mean_count == pytest.approx(
        counts.mean(), rel=0.02
    )


def test_hours_follow_the_latest_weeks():
    expected = pd.concat([rates(350), rates(28, hours=(8, 22), start="2025-02-17")])
    days = sorted_days(arrivals(expected))
    assert np.array_equal(days.hours, hours_of(expected))
    assert days.is_ordinary[-28:, 18:22].mean() > 0.95 and not days.is_ordinary[:-28, 18:22].any()


def test_a_weekday_that_is_mostly_holidays_stays_open():
    counts = arrivals(rates())
    for date in ("2024-03-06", "2024-03-13", "2024-03-27"):
        counts[date] = 0
    assert np.array_equal(sorted_days(counts).hours, hours_of(rates()))


def test_it_finds_each_kind_of_odd_cell_and_no_other():
    counts = arrivals(rates(mean=100))
    counts["2024-03-05"] = 0  # an unflagged holiday
    counts["2024-03-08 13:00":"2024-03-08 23:00"] = 0  # a half day
    counts["2024-03-14 10:00"] *= 9
    counts["2024-03-20"] //= 3
    counts = counts.drop(counts["2024-03-25 11:00":"2024-03-25 12:00"].index)  # a gap in the recording
    days = sorted_days(counts, ["2024-03-28", "2024-12-25"])
    spells = [
        ("2024-03-05", range(8, 18), Kind.EMPTY),
        ("2024-03-08", range(13, 18), Kind.EMPTY),
        ("2024-03-14", [10], Kind.BUSY),
        ("2024-03-20", range(8, 18), Kind.QUIET),
        ("2024-03-25", [11, 12], Kind.EMPTY),
        ("2024-03-28", range(8, 18), Kind.HOLIDAY),
    ]
    assert odd_cells(days) == {(date, slot): kind for date, slots, kind in spells for slot in slots}
    assert days.closures.astype(str).tolist() == ["2024-03-05", "2024-03-28"]


@pytest.mark.slow
def test_ordinary_weeks_seldom_raise_a_false_alarm():
    alarms = [bool(odd_cells(sorted_days(arrivals(rates(mean=100), seed)))) for seed in range(40)]
    assert np.mean(alarms) <= 0.15


def test_a_lasting_change_of_level_is_not_odd():
    counts = arrivals(rates(35) * np.repeat([1, 2], [30 * 24, 5 * 24]))
    assert sorted_days(counts).is_ordinary[-5:, 8:18].mean() > 0.9


@pytest.mark.slow
@settings(max_examples=25)
@given(
    st.floats(-1, 8),
    st.sampled_from(["30min", "2h", "12h", "D"]),
    st.integers(7, 30),
    st.floats(0, 0.7),
    st.integers(0, 99),
)
def test_sorting_is_consistent_on_any_counts(log_mean, freq, length, noise_sd, seed):
    days = sorted_days(arrivals(rates(length, freq, 3 * np.exp(log_mean), (0, 24)), seed, noise_sd))
    assert np.array_equal(days.kind == Kind.CLOSED, ~days.hours[days.history.weekday])
    assert np.isfinite(days.usual).all() and days.is_ordinary.mean() > 0.5


@pytest.mark.parametrize(("mean", "stays_open"), [(2, True), (30, False)])
def test_one_days_empty_last_slot_closes_it_only_if_many_were_expected(mean, stays_open):
    counts = rates(7, "30min", mean=mean).round().astype(int)
    counts["2024-03-07 17:30"] = 0
    hours = sorted_days(counts).hours
    assert hours[3, 35] == stays_open and hours[3, 16:35].all() and not hours[3, 36:].any()


def test_a_backlog_skips_weekends_and_further_closures_and_halves():
    hours = np.arange(7)[:, None] < 5
    dates = np.arange("2024-03-27", "2024-04-05", dtype="datetime64[D]")
    easter = np.array(["2024-03-29", "2024-04-01"], "datetime64[D]")
    table = calendar.after_columns(dates, easter, easter[:0], hours).set_index(dates.astype(str))
    assert list(table) == ["closure", "holiday", "2024-04-02"] and not table["holiday"].any()
    assert table["closure"][table["closure"] > 0].to_dict() == {"2024-04-02": 1, "2024-04-03": 0.5}


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (lambda: data.QueueLog(arrival=np.arange(99.0)), {}, "needs dates"),
        (lambda: data.IntervalCounts(arrivals(rates(3))), {}, "too little history"),
        (lambda: data.IntervalCounts(arrivals(rates(14, mean=0.01))), {}, "too little history"),
        (lambda: data.IntervalCounts(arrivals(rates(70, "7D", hours=(0, 24)))), {}, "divide a day"),
        (None, {"interval": "20min"}, "not a multiple"),
        (None, {"holidays": ["03/04/2024"]}, "day-first"),
        (None, {"holidays": [20240304]}, "not a date"),
        (None, {"priors": {"service_noise_sd": 0.1}}, "service_noise_sd"),
        (None, {"priors": {"noise_sd": 0}}, "positive"),
        (None, {"priors": "paper"}, "mapping"),
        (None, {"covariates": pd.Series([1.0], pd.to_datetime(["2024-03-04"]))}, "no value.*2024-03-05"),
        (None, {"covariates": pd.Series(1.0, pd.date_range("2024-03-04", periods=14))}, "the same on every"),
        (None, {"covariates": rates(14)}, "one row a date"),
        (None, {"covariates": pd.Series("wet", pd.date_range("2024-03-04", periods=14))}, "get_dummies"),
    ],
)
def test_bad_input_is_named(source, options, message):
    with pytest.raises(ValueError, match=message):
        models.time_of_day(source() if source else data.IntervalCounts(arrivals(rates(14))), **options)


def test_a_weekday_that_the_history_misses_is_named():
    with pytest.warns(UserWarning, match="no Saturday or Sunday"):
        models.time_of_day(data.IntervalCounts(arrivals(rates(5))))


def test_the_bank_s_known_odd_days(shared_data):
    log = data.read_log([shared_data / "bank_1999" / f"0{month}.txt.gz" for month in (2, 3, 4)])
    days = sorted_days(log.counts("30min").to_frame()["arrivals"], omits_zeros=True)
    odd = odd_cells(days)
    assert {f"1999-{day}" for day in ("03-02", "03-08", "03-31", "04-01", "04-06", "04-07")} <= {
        date for date, _ in odd
    }
    assert odd["1999-02-14", 43] == Kind.BUSY
    assert (
        days.hours[[6, 0, 1, 2, 3], 14:].all()
        and not days.hours[4, 29:].any()
        and not days.hours[5, :38].any()
    )
