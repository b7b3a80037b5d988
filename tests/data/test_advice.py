"""Every message's advice must work when it is followed, in Python and on the command line."""

import inspect
import re
import shlex
import warnings
from pathlib import Path

import pytest

from queuezoo import data
from queuezoo.cli import main
from queuezoo.cli.arguments import build_parser

CASES = Path(__file__).with_name("cases")
MINUTES = " / ".join(f"{hour}:{minute:02}" for hour in (9, 10) for minute in range(0, 60, 3))
BUSY = " / ".join(f"{t},{t},{t + 3 if t != 10 else ''}" for t in range(0, 400, 10))
LOG, COUNTS, EVENTS = data.read_log, data.read_counts, data.read_events
# The reader, a file that it refuses or warns of, and the customers or intervals once advice is followed.
TROUBLES = [
    (LOG, CASES / "no_header.csv", 5),
    (LOG, CASES / "outcomes_none_abandoned.csv", 6),
    (LOG, CASES / "lull.csv", 22),
    (EVENTS, CASES / "events.csv", 5),
    (
        LOG,
        "Ward,Age,Ut,In / A,50,2024-05-07 14:00,2024-05-06 08:00 / A,31,2024-05-08 10:00,2024-05-06 10:00",
        2,
    ),
    (LOG, "nr,pris,c,a,b / 1,70,9,2,4 / 2,15,15,5,9 / 3,40,21,11,15 / 4,12,30,12,21", 4),
    (LOG, "Kunde,Kommt um,Dauer / x,09:00:10,00:03:00 / y,09:04:00,00:01:10", 2),
    (LOG, "Booked for,answered / 09:00:10,09:01:00 / 09:04:00,09:04:10", 2),
    (LOG, "arrival,Arrival Time / 1,2 / 3,4", 2),
    (LOG, "arrival,arrival / 1,2 / 3,4", 2),
    (LOG, "arrival / 01/02/2024 10:00 / 02/02/2024 10:00", 2),
    (LOG, "arrival\tx / 900\ta / 1,200\tb", 2),
    (LOG, "arrival / 45000.51 / 45000.5213", 2),
    (LOG, "arrival / " + " / ".join(f"{m}:30" for m in range(20, 40)), 20),
    (LOG, f"arrival / {MINUTES} / {MINUTES}", 80),
    (LOG, "day,arrival / Mon,5 / Mon,9 / Tue,2 / Tue,8", 4),
    (LOG, "arrival,end / 9:00,45 / 9:05,30", 2),
    (LOG, "arrival / 2024-01-05T10:00:00Z / 2024-01-05T10:05:00", 2),
    (LOG, "start,end / 2024-03-31 00:58,2024-03-31 02:03", 1),
    (LOG, "arrival,start,end,outcome / 0,0,5,A / 1,,3,Gone away", 2),
    (LOG, "a,b,arrival / 2024-05-06,2024-05-09,9:00 / 2024-05-06,2024-05-08,9:05", 2),
    (LOG, f"arrival,start,end / {BUSY}", 40),
    (COUNTS, "Time,A,B / 2024-05-06 9:00,1,3 / 2024-05-06 9:30,2,5", 2),
    (COUNTS, "Time,Calls / 2024-05-06 9:00,4", 1),
    (COUNTS, "Date,Calls / 01/02/2024,4 / 02/02/2024,5 / 03/02/2024,3", 3),
    (COUNTS, "Date,Hour,Calls / " + " / ".join(f"2024-11-03,{hour},5" for hour in (0, 1, 1, 2, 3)), 5),
    (
        EVENTS,
        "Fall,Was,Wann / 7,da,9:00 / 7,dran,9:01 / 8,da,9:02 / 8,dran,9:04 / 9,da,9:05 / 9,dran,9:09",
        3,
    ),
]


@pytest.fixture
def path(tmp_path):
    def write(content):
        if isinstance(content, Path):
            return content
        (tmp_path / "data.csv").write_text(content.replace(" / ", "\n"))
        return tmp_path / "data.csv"

    return write


@pytest.mark.parametrize(("reader", "content", "size"), TROUBLES)
def test_advice_in_python(reader, content, size, path):
    options = {}
    for _ in range(3):
        try:
            with warnings.catch_warnings(action="error"):
                found = reader(path(content), **options)
        except (ValueError, UserWarning) as trouble:
            value = r"(?:'[^']*'|\[[^]]*\]|\w+)"
            advised = re.search(rf"((?:\w+={value}(?:, )?)+)(?: or \w+={value})?\)? \(--", str(trouble))
            assert advised, trouble
            options |= eval(f"dict({advised[1]})")
        else:
            break
    assert options and len(found) == size


@pytest.mark.parametrize(("reader", "content", "size"), TROUBLES)
def test_advice_on_the_command_line(reader, content, size, path, capsys):
    flags = [] if reader is LOG else ["--kind", reader.__name__.removeprefix("read_")]
    for _ in range(3):
        with warnings.catch_warnings(action="always"):
            main(["read", str(path(content)), *flags])
        output, trouble = capsys.readouterr()
        if not trouble:
            break
        flags += shlex.split(re.search(r"\((--.*?)( or --.*?)?\)", " ".join(trouble.split()))[1])
    assert not trouble and re.search(rf"(customers|intervals) +{size}\b", output)
    assert max(map(len, output.splitlines())) <= 100


def test_every_option_has_a_flag():
    flags = build_parser().parse_args(["read", "file"]).reading_flags
    for reader in (LOG, COUNTS, EVENTS):
        assert set([*inspect.signature(reader).parameters][1:]) <= set(flags)


@pytest.mark.parametrize(
    ("words", "code", "shown"),
    [
        ("counts.csv", 0, "holds counts by interval.*arrivals +440"),
        ("counts.csv --kind log", 0, "customers +8"),
        ("counts.csv --from 10:00 --to 11:00", 0, "arrivals +131"),
        ("counts.csv --periods none", 1, "--periods does not apply to counts"),
        ("events.csv --arrival register --start triage --end leave", 0, "log of events.*mean 660"),
        ("events.csv --arrival register --start blood --start xray --end leave", 0, "mean 480"),
        ("queue_log queue_log", 0, "customers +3,.*overlap"),
        ("bank_u*.txt --where outcome=AGENT", 0, "customers +4"),
        ("stays.csv --time-unit h", 0, "mean 40,"),
    ],
)
@pytest.mark.filterwarnings("always")
def test_the_command_line_sees_the_kind_of_file(words, code, shown, monkeypatch, capsys):
    monkeypatch.chdir(CASES)
    assert main(["read", *words.split()]) == code
    assert re.search(shown, "".join(capsys.readouterr()), re.DOTALL)
