import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from queuezoo import data
from queuezoo.data.durations import facts_of, infer_resolution
from queuezoo.data.events import events_of
from support import zoo

NAN = np.nan


def test_unsorted_customers_who_abandon_or_are_still_there():
    log = data.QueueLog(arrival=[5, 0, 7, 4, 8], start=[NAN, 0, 9, 6, NAN], end=[7, 6, NAN, 9, NAN])
    assert len(log) == 5 and log.abandoned.tolist() == [False, False, True, False, False]
    assert log.interarrival_times.tolist() == [4, 1, 2, 1] and log.service_times.tolist() == [6, 3]
    assert log.interdeparture_times.tolist() == [3] and log.waiting_times.tolist() == [0, 2, 2, 2]
    assert "1 abandoned, 2 still there" in repr(log) and "resolution" in log._repr_html_()


def test_no_gap_crosses_a_closure():
    log = data.QueueLog(
        arrival=[1, 3, 101, 105], start=[1, 3, 101, 105], end=[2, 6, 103, 106], window=[(0, 10), (100, 110)]
    )
    assert log.interarrival_times.tolist() == [2, 4] and log.interdeparture_times.tolist() == [4, 3]
    assert log.between(2, 104).periods.tolist() == [[2, 10], [100, 104]]
    assert log.slots(5).arrival_counts.tolist() == [2, 0, 1, 1]


def test_the_time_that_a_queue_takes_to_drain_is_not_counted_as_empty_slots():
    times = {"arrival": [0, 1, 5], "start": [0, 1, 5], "end": [4, 20, 9]}
    simulated = data.simulate([0, 1, 4], [4, 19, 4], servers=3)
    for log in (data.QueueLog(**times), data.read_log(pd.DataFrame(times)), simulated):
        assert log.slots(2).arrival_counts.tolist() == [2, 0, 1]
        assert log.between(0, 10).slots(2).arrival_counts.tolist() == [2, 0, 1, 0, 0]
    assert len(data.QueueLog(**times, window=(0, 20)).slots(2).arrival_counts) == 10


def test_between_keeps_those_already_there_out_of_the_count_but_in_the_events():
    part = data.QueueLog(arrival=[0, 1, 4, 6], start=[0, 5, 7, 9], end=[5, 7, 9, 12]).between(3, 6)
    events = events_of(part)
    assert len(part) == 1 and part.service_times.tolist() == [2]
    assert (events.length.tolist(), events.serving.tolist()[0], events.waiting.tolist()[0]) == (
        [1, 1, 1],
        1,
        1,
    )


@given(st.integers(0, 1000), st.floats(0, 2000), st.floats(300, 2000))
def test_events_account_for_all_time_and_all_customers(seed, start, length):
    rng = np.random.default_rng(seed)
    whole = data.simulate(
        rng.exponential(15, 300),
        rng.exponential(30, 300),
        servers=2,
        patience=rng.exponential(40, 300),
        resolution=5,
    )
    part = whole.between(start, start + length)
    events, (opens, closes) = events_of(part), part.periods[0]
    assert events.length.sum() == pytest.approx(closes - opens) and np.sum(events.kind == 1) == len(part)
    assert events.length @ events.serving == pytest.approx(
        np.nansum(np.clip(whole.end, opens, closes) - np.clip(whole.start, opens, closes))
    )
    assert (
        events.serving[events.kind == 2].min(initial=1) >= 1
        and events.waiting[events.kind == 3].min(initial=1) >= 1
    )


def test_the_time_unit_is_forgotten_once_values_change():
    gaps = zoo.calls().interarrival_times
    assert facts_of(gaps)["time_unit"] == facts_of(pickle.loads(pickle.dumps(gaps)))["time_unit"] == "s"
    assert not facts_of(gaps / 60) and isinstance(gaps.mean(), float)
    np.divide(gaps, 60, out=gaps)
    assert not facts_of(gaps)


@given(
    st.sampled_from([1.0, 5.0, 0.01, 1 / 60, 1 / 3600]), st.integers(0, 1000), st.sampled_from([3, 25, 900])
)
def test_resolution_is_inferred_in_any_unit(tick, seed, mean):
    exact = np.random.default_rng(seed).exponential(mean, 100)
    assert infer_resolution(np.diff((np.floor(exact.cumsum()) + 1e5) * tick)) == pytest.approx(tick, rel=1e-8)
    assert infer_resolution(exact * tick) == 0


@pytest.mark.parametrize("width", [1, 20, 100])
@pytest.mark.parametrize("tick", [0, 1])
def test_slots_keep_the_load_and_make_exponential_services_geometric(width, tick):
    rng = np.random.default_rng(1)
    log = data.simulate(rng.exponential(30, 5000), rng.exponential(150, 5000), servers=9, resolution=tick)
    slots = log.slots(width).service_slots
    assert slots.min() == 1 and slots.sum() * width == pytest.approx(log.service_times.sum(), abs=width)
    n = np.arange(1, 500)
    assert np.abs(np.mean(slots <= n[:, None], axis=1) - stats.geom.cdf(n, 1 / slots.mean())).max() < 0.025


def test_slots_of_a_single_server_give_one_history():
    cut = data.simulate([2, 1, 5, 3], [3, 1, 2, 4]).slots(1)
    assert cut.interarrival_slots.tolist() == [1, 5, 3] and cut.service_slots.tolist() == [3, 1, 2, 4]
    assert np.flatnonzero(cut.arrivals).tolist() == [2, 3, 8, 11] and np.flatnonzero(
        cut.completions
    ).tolist() == [5, 6, 10, 15]


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: data.QueueLog(arrival=[]), "arrival is empty"),
        (lambda: data.QueueLog(arrival=[1, NAN]), r"arrival\[1\] is nan"),
        (lambda: data.QueueLog(arrival=[1, np.inf]), r"arrival\[1\] is inf"),
        (lambda: data.QueueLog([1, 2], [1, 5], [2, 4]), r"end\[1\] is 4: the end is before the start"),
        (lambda: data.QueueLog([1, 2], [1]), "lengths"),
        (lambda: data.QueueLog([1, 2], window=(5, 0)), r"window=\(5, 0\)"),
        (lambda: data.QueueLog([1, 9], window=(0, 5)), "after the window closes"),
        (lambda: data.QueueLog([1, 2], time_unit="weeks"), "time_unit='weeks'"),
        (lambda: data.QueueLog([1, 2]).service_times, "has only arrival"),
        (lambda: data.QueueLog([1, 2]).between(2, 1), "end must come after"),
        (lambda: data.QueueLog([1, 2]).between(50, 60), "No customer arrived"),
        (lambda: data.QueueLog([1, 2]).between("10:00", "11:00"), "plain numbers"),
        (lambda: zoo.calls().slots(0), "width=0"),
        (lambda: zoo.calls().slots(1e-9), "limit"),
        (lambda: zoo.calls().slots(20).interarrival_slots, "too wide for single arrivals.*batch_geo_c"),
        (lambda: zoo.calls().slots(500).service_slots, "longer than the mean service"),
        (lambda: zoo.calls().slots(2.5).arrival_counts, "multiple of the clock's tick"),
        (lambda: zoo.calls().slots(1).completions, "one server"),
        (lambda: data.simulate([1, 2], [1, 2], servers=0), "servers=0"),
        (lambda: data.example("nothing"), "Choose from"),
    ],
)
def test_bad_input(action, message):
    with pytest.raises(ValueError, match=message):
        action()
