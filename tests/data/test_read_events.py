import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from queuezoo import data

NAN = np.nan
LABELS = dict(arrival="in", start="seen", end="out", abandon="quit")
pytestmark = pytest.mark.filterwarnings("error")


def read(events, **options):
    return data.read_events(
        io.StringIO("case event time\n" + events.replace(", ", "\n")), **(LABELS | options)
    )


def times(log):
    return log.to_frame()[["arrival", "start", "end"]].to_numpy()


@settings(max_examples=25)
@given(st.integers(0, 999), st.sampled_from([1, 20]))
def test_shuffled_events_give_back_their_log(seed, tick):
    rng = np.random.default_rng(seed)
    draws = [rng.exponential(mean, 60) for mean in (30, 70, 60)]
    log = data.simulate(draws[0], draws[1], servers=2, patience=draws[2], resolution=tick)
    ends = np.where(log.abandoned, "quit", "out")
    parts = [(log.arrival, "in"), (log.start, "seen"), (log.end, ends), (log.end, "note")]
    events = pd.concat(
        pd.DataFrame({"case": range(60), "event": label, "time": t}) for t, label in parts
    ).dropna()
    events["time"] = pd.Timestamp("2024-05-06") + pd.to_timedelta(events["time"], "s")
    found = data.read_events(events.sample(frac=1, random_state=seed), **LABELS)
    assert sorted(map(str, times(found))) == sorted(map(str, times(log))) and found.dropped.empty


def test_missing_and_repeated_events_are_accounted_for():
    sound = ", ".join(f"s{i} in {100 + i}, s{i} seen {101 + i}, s{i} out {103 + i}" for i in range(6))
    with pytest.warns(UserWarning, match="5 of 30 rows"):
        log = read(
            "a in 1, a in 2, a seen 3, a seen 4, a out 5, b seen 6, b out 7, c in 8, c out 9, d in 10, "
            f"d seen 11, e note 12, f in 107, {sound}",
            abandon=None,
        )
    assert dict(log.dropped.to_numpy()) == {
        3: "repeated arrival",
        5: "repeated start",
        7: "no arrival",
        9: "an end, but no start and no abandonment",
        11: "no end, and too long ago to be still there",
        13: "a case with none of the events",
    }
    np.testing.assert_equal(times(log)[[0, -1]], [[1, 3, 5], [107, NAN, NAN]])


def test_a_case_that_comes_back_is_a_new_customer_even_at_the_same_moment():
    log = read("a in 1, a in 5, a quit 5, a seen 6, a out 9, a in 20, a seen 20, a out 20")
    np.testing.assert_equal(times(log), [[1, NAN, 5], [5, 6, 9], [20, 20, 20]])


def test_one_label_may_end_both_a_service_and_a_wait():
    assert read("a in 1, a seen 2, a out 5, b in 3, b out 4", abandon="out").abandoned.tolist() == [
        False,
        True,
    ]


def test_logs_without_starts_or_ends():
    assert read("a in 1, a out 5", start=None, abandon=None, queue=False).service_times.tolist() == [4]
    log = read("a in 1, a seen 2, b in 3, b quit 7", end=None)
    assert log.columns == ("arrival", "start") and log.patience.time.tolist() == [1, 4]


def test_a_process_mining_export():
    frame = pd.DataFrame(
        [
            ["c1", "Register", "complete", "2024-05-06T09:00:00+02:00", "desk", "urgent"],
            ["c1", "Triage", "start", "2024-05-06T09:04:00+02:00", "Ann", None],
            ["c1", "Triage", "complete", "2024-05-06T09:10:00+02:00", "Ann", None],
            ["c2", "Register", "complete", "2024-05-06T09:01:00+02:00", "desk", "routine"],
        ],
        columns=["case:concept:name", "concept:name", "lifecycle", "time:timestamp", "org:resource", "class"],
    )
    labels = dict(arrival="Register+complete", start="Triage+start", end="Triage+complete")
    log = data.read_events(frame, event=[1, 2], server="org:resource", where={"class": "urgent"}, **labels)
    assert (log.service_times.tolist(), log.server.tolist(), len(log)) == ([360], ["Ann"], 1)


def test_a_case_stays_in_one_pass_of_a_repeated_hour():
    visits = [
        "0:55 0:58 1:02",
        "1:40 1:45 1:50",
        "1:05 1:06 1:09",
        "1:55 1:58 1:03",
        "1:20 1:21 1:22",
        "1:50 1:57 2:01",
    ]
    rows = [
        (case, label, f"2024-11-03 0{time}")
        for case, visit in enumerate(visits)
        for label, time in zip(("in", "seen", "out"), visit.split())
    ]
    frame = pd.DataFrame(rows, columns=["case", "event", "time"])
    with pytest.warns(UserWarning, match="repeats"):
        log = data.read_events(
            frame, timezone="America/New_York", time_unit="min", **LABELS | {"abandon": None}
        )
    assert sorted(log.end - log.arrival) == pytest.approx([2, 4, 7, 8, 10, 11])


def test_customers_who_come_back_are_not_an_event_log():
    rng = np.random.default_rng(1)
    visits = {
        "id": rng.integers(0, 50, 200),
        "activity": rng.choice([*"abc"], 200),
        "time": np.arange(200) ** 2,
    }
    assert len(data.read_log(pd.DataFrame(visits))) == 200


def test_labels_choose_the_code_page():
    text = "case,event,time\n1,пришёл,0\n1,принят,4".encode("cp1251")
    assert data.read_events(io.BytesIO(text), arrival="пришёл", start="принят").waiting_times.tolist() == [4]


def test_usual_labels_need_no_option():
    log = data.read_events(
        io.StringIO("id,event,time\n1,arrived,0\n1,answered,2\n2,arrived,3\n2,abandoned,4\n1,ended,9")
    )
    np.testing.assert_equal(times(log), [[0, 2, 9], [3, NAN, 4]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "sen"}, "matches no event.*'seen'"),
        ({"arrival": None}, "arrival= must"),
        ({"start": "in"}, "two meanings.*queue=False"),
        ({"case": "who"}, "no column 'who'"),
        ({"strict": True}, "repeated end"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        read("a in 1, a seen 2, a out 5, a out 6, b in 2, b quit 3", **options)
