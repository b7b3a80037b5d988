import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from queuezoo import data, models
from queuezoo.cli import main
from support import zoo

QUICK = "--draws 100 --tune 100 --seed 1 --cores 1"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    zoo.calls().to_frame().to_csv("calls.csv", index=False)
    data.simulate([4, 9, 2, 7, 1, 12] * 5, [3, 1, 4, 2, 2, 5] * 5).to_frame().to_csv("desk.csv", index=False)


@pytest.fixture
def run(capsys):
    def run(command):
        try:
            code = main(command.split())
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        assert max(map(len, out.splitlines()), default=0) <= 100
        return code, " ".join(out.split()), " ".join(err.split())

    return run


def test_help_imports_nothing_heavy():
    script = (
        "import sys, contextlib; from queuezoo.cli import main\nwith contextlib.suppress(SystemExit): "
        "main(['--help'])\n"
    )
    script += "assert not {'pymc', 'numba', 'pandas'} & set(sys.modules)"
    assert (
        "staff"
        in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        "calls.csv --from 100 --to 4000 --components 1",
        "calls.csv --model gi-g-c",
        "calls.csv --model modulated-erlang-a --regimes 1",
        "desk.csv --model m-g-1 --service-law lognormal",
        "desk.csv --model geo-geo-c --slot 1 --stable-with 1",
        "desk.csv --model bernoulli-queue --slot 1",
        "calls.csv --model batch-geo-c --slot 10",
    ],
)
def test_fit_then_staff(run, options):
    code, out, _ = run(f"fit {options} {QUICK} --out fit.nc --verbose")
    assert code == 0 and "r_hat" in out and models.load("fit.nc").posterior.sizes["draw"] == 100
    code, out, _ = run("staff fit.nc --service-level 60% --within 20")
    assert code == 0 and "prob_stable" in out and "60% start service within 20 s" in out
    assert out.startswith(("Staff ", "The target is not met")) and "r_hat" not in out


@pytest.mark.slow
def test_one_command_ranks_the_zoo(run):
    code, out, _ = run(
        "compare calls.csv --only erlang_a --only m_g_1 --only gi_m_c --servers 3 --report zoo.html"
    )
    assert code == 0 and out.startswith("Use erlang_a") and "- m_g_1: It has one server" in out
    assert "The waits that really happened" in Path("zoo.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_failed_check_is_in_the_same_sentence_as_the_answer(run):
    data.simulate(np.linspace(5, 60, 300), np.full(300, 60), servers=9).to_frame().to_csv(
        "drift.csv", index=False
    )
    fitted = run("fit drift.csv --model batch-geo-c --slot 10 --staff 1-9 --seed 1 --out fit.nc")[1]
    for out in (fitted, run("staff fit.nc")[1]):
        assert re.match(r"Staff \d servers.*do not rely on this.*drift", out.split(". ")[0])
        assert "not about any one hour or another day" in out and "queuezoo plan" in out


@pytest.mark.slow
def test_compare_and_report_on_saved_fits(run):
    for k in (1, 2):
        assert run(f"fit calls.csv --components {k} {QUICK} --out k{k}.nc")[0] == 0
    assert "LOO" in run("compare k1.nc k2.nc")[1]
    zoo.calls(seed=2).to_frame().to_csv("later.csv", index=False)
    assert "waits" in run("compare k1.nc k2.nc --on later.csv --servers 3 --verbose")[1]
    assert "best_servers" in run("compare k1.nc k2.nc --predictions --servers 3")[1]
    assert (
        "lowest expected cost"
        in run("staff k1.nc --servers 2-6 --cost idle=1 --cost queue=2 --cost queue_limit=10")[1]
    )
    assert run("report k1.nc --servers 3")[0] == 0 and "Metrics with 3 servers" in Path("k1.html").read_text(
        encoding="utf-8"
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("read absent.csv", "no file"),
        ("read .", "is a folder"),
        ("fit calls.csv --arrival nothing", "no column 'nothing'"),
        ("fit calls.csv --from 900 --to 100", "must come after"),
        ("fit calls.csv --from noon", "plain numbers"),
        ("fit calls.csv --servers 0", "--servers: 0"),
        ("fit calls.csv --regimes 2", "does not apply"),
        ("fit calls.csv --model modulated-erlang-a --regimes 99", "regimes=99"),
        ("fit calls.csv --model batch-geo-c", "needs --slot"),
        ("fit calls.csv --model geo-geo-c --slot 30", "batch-geo-c"),
        ("fit desk.csv --model m-g-1 --servers 2", "exactly one server"),
        ("fit calls.csv --out calls.csv", "input"),
        ("fit calls.csv --out absent/fit.nc", "does not exist"),
        (f"fit calls.csv {QUICK} --cost wage=1 --out old.nc", "costs names 'wage'"),
        ("compare calls.csv old.nc", "use --on"),
        ("compare old.nc --report page.html", "is for a log"),
        ("compare old.nc --sheet 2", "how to read a log"),
        ("compare calls.csv --only nothing", "must name some"),
        ("staff calls.csv", "not a saved fit"),
        ("staff old.nc --servers 9-5", "must be like"),
    ],
)
def test_bad_input_gives_a_message_and_spares_files(run, command, message):
    Path("old.nc").write_text("old")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    code, _, err = run(command)
    assert code in (1, 2) and message in err and "Traceback" not in err
    assert before == {path: path.read_bytes() for path in Path().iterdir()}
