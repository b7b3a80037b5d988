"""Formats that are known by their shape, with every way in which a call or a job can end."""

import io

import numpy as np
import pandas as pd
import pytest

from queuezoo import data

NAN = np.nan
pytestmark = pytest.mark.filterwarnings("error")


def times(log):
    return log.to_frame()[["arrival", "start", "end"]].to_numpy() - log.arrival[0]


def queue_log(*events):
    lines = [f"{1714986000 + int(event.split('|')[0])}|{event.split('|', 1)[1]}" for event in events]
    return io.StringIO("\n".join(["1714985000|NONE|NONE|NONE|QUEUESTART|", *lines]))


@pytest.mark.parametrize(
    "end", ["COMPLETEAGENT", "COMPLETECALLER", "TRANSFER", "BLINDTRANSFER", "ATTENDEDTRANSFER"]
)
def test_asterisk_calls_that_were_served(end):
    log = data.read_log(
        queue_log(
            '0|1.1|q|NONE|ENTERQUEUE||"Ann <100>|1',
            "4|1.1|q|SIP/2|RINGNOANSWER|4000",
            "5|1.1|q|SIP/3|AGENTDUMP|",
            "6|NONE|q|SIP/2|PAUSE|lunch",
            "9|1.1|q|SIP/1|CONNECT|9|1.2|3",
            f"30|1.1|q|SIP/1|{end}|a|b|9|21|1",
        )
    )
    assert times(log).tolist() == [[0, 9, 30]] and log.server.tolist() == ["SIP/1"]


@pytest.mark.parametrize(
    "end", ["ABANDON", "EXITWITHKEY", "EXITWITHTIMEOUT", "EXITEMPTY", "AGENTDUMP", "SYSCOMPAT"]
)
def test_asterisk_calls_that_were_not(end):
    log = data.read_log(queue_log("0|1.1|q|NONE|ENTERQUEUE||100|1", f"7|1.1|q|NONE|{end}|1|1|7"))
    np.testing.assert_equal(times(log), [[0, NAN, 7]])


def test_asterisk_calls_that_change_queue_or_cross_the_ends_of_the_file():
    events = [
        "0|0.9|a|SIP/1|COMPLETEAGENT|1|50|1",
        "1|1.1|a|NONE|ENTERQUEUE||100|1",
        "11|1.1|a|NONE|EXITWITHTIMEOUT|1|1|10",
        "11|1.1|b|NONE|ENTERQUEUE||100|1",
        "15|1.1|b|SIP/1|CONNECT|4|1.2|3",
        "40|NONE|b|SIP/2|ADDMEMBER|",
    ]
    with pytest.warns(UserWarning, match="row 2: no arrival"):
        assert len(data.read_log(queue_log(*events))) == 2
    log = data.read_log(queue_log(*events), where={"queue": "b"}, timezone="America/Los_Angeles")
    assert log.censored_service_times.tolist() == [25]
    assert log.to_timestamps(log.arrival)[0] == pd.Timestamp(1714986011, unit="s", tz="UTC")


def swf(*jobs, head="; Version: 2.2"):
    lines = [
        f"  {n}  {submit} {wait} {run} 1 -1 -1 1 -1 -1 {status} 1 1 -1 {n % 2} -1 -1 -1"
        for n, submit, wait, run, status in jobs
    ]
    return io.StringIO("\n".join([head, *lines, ""]))


def test_swf_jobs_that_fail_are_cancelled_or_run_in_parts():
    log = data.read_log(
        swf(
            (1, 0, 2, 10, 0),
            (2, 5, 3, -1, 5),
            (3, 6, 1, 4, 5),
            (4, 8, 0, 30, 1),
            (4, 8, 0, 10, 2),
            (4, 8, 5, 20, 3),
            (5, 9, 1, 3, 2),
            (5, 9, 1, 4, 4),
        )
    )
    np.testing.assert_equal(times(log), [[0, 2, 12], [5, NAN, 8], [6, 7, 11], [8, 8, 38], [9, 10, 17]])
    assert log.dropped["row"].tolist() == [6, 7, 9]


def test_swf_with_dates_and_without_waits():
    head = "; UnixStartTime: 749458803\n; TimeZoneString: US/Pacific"
    jobs = [(n, 10 * n, -1, 5, -1) for n in range(4)]
    log = data.read_log(swf(*jobs, head=head), where={"queue": 0})
    assert log.columns == ("arrival", "service") and log.interarrival_times.tolist() == [20]
    assert str(log.to_timestamps(log.arrival)[0]) == "1993-10-01 00:00:03-07:00"


SACCT = [
    ["JobID", "Submit", "Start", "End", "State"],
    ["1", "00", "01", "09", "COMPLETED"],
    ["1.batch", "01", "01", "09", "COMPLETED"],
    ["1.0", "02", "02", "08", "COMPLETED"],
    ["2_1", "02", "None", "04", "CANCELLED by 1001"],
    ["2_2", "03", "05", "05", "CANCELLED+"],
    ["3+0", "04", "06", "08", "CANCELLED"],
    ["4", "05", "06", "07", "TIMEOUT"],
    ["5", "06", "07", "Unknown", "RUNNING"],
    ["6", "07", "30", "Unknown", "PENDING"],
    ["7", "07", "None", "08", "REVOKED"],
    ["8", "08", "08", "09", "RESIZING"],
    ["8", "09", "09", "12", "OUT_OF_ME+"],
]


@pytest.mark.parametrize("form", ["|", ",", "fixed", "ending in |"])
def test_sacct(form):
    rows = [
        [row[0], *(f"2024-05-06T09:00:{t}" if t.isdigit() else t for t in row[1:4]), row[4]] for row in SACCT
    ]
    if form == "fixed":
        lines = [" ".join(cell.rjust(19) for cell in row) for row in [rows[0], ["-" * 19] * 5, *rows[1:]]]
    else:
        lines = [form[-1].join(row) + "|" * (len(form) > 1) for row in rows]
    log = data.read_log(io.StringIO("\n".join(lines)))
    expected = [
        [0, 1, 9],
        [2, NAN, 4],
        [3, NAN, 5],
        [4, 6, 8],
        [5, 6, 7],
        [6, 7, NAN],
        [7, NAN, NAN],
        [8, 8, 12],
    ]
    np.testing.assert_equal(times(log), expected)
    assert log.censored_service_times.tolist() == [5] and (log.dropped["reason"] == "a job step").sum() == 2


def test_sacct_with_elapsed_times_and_ids_that_look_like_numbers():
    log = data.read_log(
        io.StringIO(
            "JobID,Submit,Elapsed,State\n7,2024-05-06T09:00:00,1-00:00:05,FAILED\n"
            "7.0,2024-05-06T09:00:01,00:00:03,FAILED\n8,2024-05-06T09:01:00,00:00:09,RUNNING"
        )
    )
    assert len(log) == 2 and log.service_times.tolist() == [86405]


def test_the_banks_layout_says_who_served():
    rows = [
        "date vru_entry vru_exit q_time outcome ser_time server",
        "990209 23:59:00 23:59:10 0 AGENT 5 ANN",
        "990209 23:59:50 23:59:58 0 AGENT 5 NO_SERVER",
    ]
    log = data.read_log(io.StringIO("\n".join(rows).replace(" ", "\t")))
    assert log.interarrival_times.tolist() == [48] and log.server.tolist() == ["ANN", None]
