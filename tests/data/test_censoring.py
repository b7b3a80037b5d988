import io

import numpy as np
import pandas as pd
import pytest

from queuezoo import data
from queuezoo.data.durations import facts_of
from queuezoo.data.events import events_of

NAN = np.nan
pytestmark = pytest.mark.filterwarnings("error")


def mean_service(log):
    return (log.service_times.sum() + log.censored_service_times.sum()) / len(log.service_times)


def test_times_so_far_are_on_the_log_and_on_its_arrays():
    log = data.QueueLog([0, 1, 2, 3, 4], [0, 1, 4, NAN, NAN], [4, NAN, NAN, 6, NAN], window=(0, 9))
    assert log.censored_service_times.tolist() == facts_of(log.service_times)["censored"].tolist() == [8, 5]
    assert facts_of(log.service_times)["limits"].tolist() == [9]
    assert facts_of(log.slots(1).service_slots)["censored"].tolist() == [8, 5]
    assert log.patience.time.tolist() == [0, 0, 2, 3, 5] and log.patience.abandoned.tolist() == [
        0,
        0,
        0,
        1,
        0,
    ]
    assert log.between(0, 2).censored_service_times.tolist() == [8]


@pytest.mark.parametrize("by_day_only", [False, True])
def test_stays_cut_off_by_the_export_give_the_true_mean(by_day_only):
    rng = np.random.default_rng(1)
    admitted = np.sort(rng.uniform(0, 240, 4000))
    admitted = admitted[(admitted % 24 > 8) & (admitted % 24 < 18)] if by_day_only else admitted
    left = admitted + rng.exponential(100, len(admitted))
    hours = pd.DataFrame({"Admitted": admitted, "Discharged": np.where(left < 240, left, NAN)})
    log = data.read_log(
        hours.apply(lambda h: pd.Timestamp("2024-05-01") + pd.to_timedelta(h, "h")), time_unit="h"
    )
    assert len(log) == len(admitted) and log.service_times.mean() < 60
    assert mean_service(log) == pytest.approx(100, rel=3 / np.sqrt(len(log.service_times)))


def test_the_close_is_the_last_time_in_the_whole_file_or_the_time_of_export():
    frame = pd.DataFrame({"arrival": [0, 1, 2], "start": [0, 1, 2], "end": [3, NAN, 7], "ward": [*"aab"]})
    assert data.read_log(frame, where={"ward": "a"}).censored_service_times.tolist() == [6]
    assert data.read_log(frame, exported=10).censored_service_times.tolist() == [9]
    with pytest.raises(ValueError, match="before the file's last time"):
        data.read_log(frame, exported=5)


def test_an_end_that_was_lost_is_not_a_service_that_lasted_all_day():
    rng = np.random.default_rng(1)
    whole = data.simulate(rng.exponential(60, 500), rng.exponential(100, 500), servers=3)
    frame = whole.to_frame()[["arrival", "start", "end"]]
    frame.loc[[10, 50], "end"] = NAN
    frame.loc[30, ["start", "end"]] = NAN
    with pytest.warns(UserWarning, match="3 customers have no end.*unfinished='censored'"):
        log = data.read_log(frame)
    assert len(log) == 500 and mean_service(log) == pytest.approx(whole.service_times.mean(), rel=0.01)
    events = events_of(log)
    assert events.length @ events.serving == pytest.approx(log.service_times.sum())
    assert log.patience.time.max() <= whole.waiting_times.max()
    assert mean_service(data.read_log(frame, unfinished="censored")) > 1.5 * mean_service(log)


@pytest.mark.parametrize(
    ("text", "waits"),
    [
        ("arrival,service,outcome\n0,5,served\n1,0,abandoned\n2,3,served", None),
        ("arrival,outcome\n0,served\n1,abandoned\n2,served", None),
        ("arrival,start,service,outcome\n0,0,5,served\n1,,,abandoned\n2,5,3,served", None),
        ("arrival,wait,outcome\n0,0,served\n1,4,abandoned\n2,3,served", [0, 4, 3]),
        ("arrival,wait,service,outcome\n0,0,5,served\n1,,0,abandoned\n2,3,3,served", None),
    ],
)
def test_abandonments_survive_without_a_wait_or_an_end(text, waits):
    log = data.read_log(io.StringIO(text))
    assert log.abandoned.tolist() == [False, True, False] and log.between(1, 3).abandoned.sum() == 1
    if "service" in log.columns:
        assert log.service_times.tolist() == [5, 3] and len(log.censored_service_times) == 0
    if waits:
        assert log.patience.time.tolist() == waits
    else:
        with pytest.raises(ValueError, match="patience needs"):
            _ = log.patience


@pytest.mark.parametrize("never", ["9999-12-31 00:00:00", "0000-00-00 00:00:00", "NULL"])
def test_a_databases_way_of_writing_no_end(never):
    text = f"start,end\n2024-05-06 09:00:00,{never}\n2024-05-06 09:01:00,2024-05-06 09:03:00"
    log = data.read_log(io.StringIO(text))
    assert (log.service_times.tolist(), log.censored_service_times.tolist()) == ([120], [180])
