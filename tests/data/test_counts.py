import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuezoo import data

NAN = np.nan


def log_at(*spans, every="1min", **options):
    times = [pd.date_range(first, last, freq=every) for first, last in spans]
    return data.read_log(pd.DataFrame({"arrival": times[0].append(times[1:])}), **options)


def coverage(counts):
    return {f"{time:%d %H:%M}": round(share, 2) for time, share in counts.to_frame()["coverage"].items()}


def test_the_edges_of_a_day_are_whole_and_those_of_an_export_or_a_window_are_not():
    log = log_at(
        ("2024-05-06 09:12", "2024-05-06 10:50"),
        ("2024-05-07 09:20", "2024-05-07 10:40"),
        ("2024-05-08 09:10", "2024-05-08 09:44"),
    )
    found = coverage(log.counts("30min"))
    assert {time: share for time, share in found.items() if share < 1} == {"08 09:30": 0.5}
    assert len(found) == 10
    cut = log.between("2024-05-07 09:40", "2024-05-07 10:15").counts("30min")
    assert coverage(cut) == {"07 09:30": 0.67, "07 10:00": 0.5} and cut.to_frame()["arrivals"].tolist() == [
        20,
        15,
    ]


def test_a_quiet_service_shows_its_zeros_early_and_late_in_the_day():
    rng = np.random.default_rng(1)
    hours = np.concatenate([24 * day + 9 + 8 * rng.random(rng.poisson(12)) for day in range(200)])
    log = data.read_log(pd.DataFrame({"arrival": pd.Timestamp("2024-05-01") + pd.to_timedelta(hours, "h")}))
    counts = log.counts("30min").to_frame()["arrivals"]
    by_time = counts.groupby(counts.index.time).mean()
    assert len(by_time) == 16 and np.abs(by_time - 0.75).max() < 4 * np.sqrt(0.75 / 200)


def test_time_spent_draining_is_not_counted_and_measures_belong_to_arrivals():
    log = data.QueueLog([0, 5, 12, 18], [0, NAN, 12, 18], [4, 9, 60, 20], time_unit="min")
    frame = log.counts(10).to_frame()
    assert frame[["arrivals", "handle_time", "abandoned"]].to_numpy().tolist() == [[2, 4, 1], [2, 25, 0]]
    assert not log.counts(10).dated


@pytest.mark.slow
@given(
    st.integers(0, 999), st.sampled_from(["2024-03-30", "2024-10-26"]), st.sampled_from(["15min", "1h", "1D"])
)
def test_counts_agree_with_pandas_through_a_change_of_the_clock(seed, day, interval):
    hours = np.random.default_rng(seed).uniform(0, 60, 500)
    log = data.QueueLog(hours, window=(0, 60), time_unit="h", origin=pd.Timestamp(day, tz="Europe/Berlin"))
    expected = pd.Series(1, log.to_timestamps(log.arrival)).resample(interval).sum()
    for counts in (log.counts(interval), log.counts("5min").resample(interval)):
        found = counts.to_frame()["arrivals"]
        assert found[found > 0].to_dict() == expected[expected > 0].to_dict()
    assert log.counts("15min").to_frame()["coverage"].sum() == pytest.approx(240)
    np.testing.assert_allclose(log.from_timestamps(log.to_timestamps(log.arrival)), log.arrival, atol=1e-9)


def test_summing_tells_closed_hours_from_missing_ones():
    days = [pd.date_range(f"2024-05-0{day} 09:00", periods=5, freq="15min") for day in (6, 7, 8)]
    table = pd.DataFrame({"arrivals": 2, "handle_time": 60.0, "agents": 3}, days[0].append(days[1:]))
    table.iloc[0] = [6, 120, 7]
    table = table.drop(days[1][2])
    hourly = data.IntervalCounts(table).resample("1h")
    assert [*coverage(hourly).values()] == [1, 1, 0.75, 1, 1, 1]
    assert hourly.to_frame().iloc[0].tolist() == [12, 1, 90, 4]
    assert len(hourly.between("10:00", "11:00")) == 3 and len(hourly.between("2024-05-07", "2024-05-08")) == 2


STARTS = pd.date_range("2024-05-06", periods=3, freq="30min")


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: data.IntervalCounts(pd.Series([1, 2.5, 3], STARTS)), "whole number"),
        (lambda: data.IntervalCounts(pd.Series([1, -2, 3], STARTS)), "0 or more"),
        (lambda: data.IntervalCounts(pd.Series(1, STARTS[[0, 0, 1]])), "its own start"),
        (lambda: data.IntervalCounts(pd.DataFrame({"calls": 1}, STARTS)), "needs 'arrivals'"),
        (lambda: data.IntervalCounts(pd.Series(1, STARTS), "1h"), "same length"),
        (lambda: data.IntervalCounts(pd.Series(1, STARTS)).resample("45min"), "not split"),
        (lambda: data.IntervalCounts(pd.Series(1, STARTS)).between("2025-01-01"), "No interval starts"),
        (lambda: data.QueueLog([1, 2], origin="2024-05-06").counts("7min"), "does not divide a day"),
        (lambda: data.QueueLog([1, 2]).counts("soon"), "positive length"),
        (lambda: data.QueueLog(service=[1, 2]).counts(1), "needs the arrival"),
        (lambda: data.QueueLog([1, 2]).to_timestamps([1]), "origin="),
    ],
)
def test_bad_input(action, message):
    with pytest.raises(ValueError, match=message):
        action()
