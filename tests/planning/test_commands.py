"""From a fit to a plan, its pictures, its report and the command line."""

import re
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from queuezoo import data, diagnostics, metrics, models
from queuezoo.cli import main
from queuezoo.diagnostics.planning.advice import advise
from support import zoo

pytestmark = pytest.mark.slow
MONDAY = "2025-03-31"
QUICK = "--chains 1 --draws 200 --tune 150"
TARGET = {"service_level": 0.8, "within": 20, "scenarios": 400}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.fixture
def run(capsys):
    def run(line):
        code = main(line.split())
        out, err = capsys.readouterr()
        assert max(map(len, out.splitlines()), default=0) <= 100
        return code, out, err

    return run


def test_a_plan_agrees_with_the_forecast_and_survives_a_reload():
    table = metrics.plan(zoo.timetable(), MONDAY, 7, **TARGET)
    forecast = metrics.forecast(zoo.timetable(), MONDAY, 7).mean(["chain", "draw"]).to_series()
    assert table.index.equals(forecast.index)
    np.testing.assert_allclose(table["arrivals"], forecast, rtol=0.08)
    assert (table.loc["2025-04-06", "servers"] == 0).all()
    models.save(zoo.timetable(), "fit.nc")
    pd.testing.assert_frame_equal(metrics.plan(models.load("fit.nc"), MONDAY, 7, **TARGET), table)


def test_a_busy_morning_raises_the_afternoon():
    morning = data.simulate_weeks(1, start=MONDAY, calls_a_day=1100).between(MONDAY, f"{MONDAY} 12:00")
    usual = metrics.plan(zoo.timetable(), f"{MONDAY} 12:00", **TARGET)
    busy = metrics.plan(zoo.timetable(), f"{MONDAY} 12:00", seen=morning, **TARGET)
    assert busy.index[0] == pd.Timestamp(f"{MONDAY} 12:00")
    assert busy["servers"].sum() > usual["servers"].sum() + 5


def test_steady_fits_far_days_and_unknown_options_are_refused():
    with pytest.raises(ValueError, match="time_of_day"):
        metrics.plan(zoo.fitted("gi_m_c"), MONDAY, **TARGET)
    with pytest.raises(ValueError, match="days after them"):
        metrics.plan(zoo.timetable(), "2031-01-01", **TARGET)
    with pytest.raises(TypeError, match="probabilty"):
        metrics.plan(zoo.timetable(), MONDAY, probabilty=0.8, **TARGET)


def test_the_pictures_draw_the_table():
    table = metrics.plan(zoo.timetable(), MONDAY, 9, every="1h", **TARGET)
    axes = [ax for ax in diagnostics.plot_plan(table).axes if ax.get_visible()]
    assert len(axes) == 2 * 8
    on_duty = next(patch for patch in axes[0].patches if patch.get_label() == "on duty").get_data()
    assert on_duty.values.tolist() == table.loc[MONDAY, "servers"].iloc[8:20].tolist()
    assert on_duty.edges.tolist() == list(range(8, 21))


def test_a_recommendation_carries_a_failed_check():
    advice = advise(zoo.timetable(), days=1, **TARGET)
    assert advice.recommendation().startswith(
        f"Staff {advice.table['server_hours'].sum():.0f} server-hours on Mon"
    )
    doubted = replace(advice, convergence=replace(advice.convergence, ok=False))
    assert "do not rely on this" in doubted.recommendation().split(". ")[0]


def test_the_report_of_given_servers_keeps_text_as_text():
    path = diagnostics.report(
        zoo.timetable(), "page.html", title="<b>$1", servers=5, days=1, progressbar=False
    )
    page = path.read_text(encoding="utf-8")
    assert "&lt;b&gt;$1" in page
    assert re.search(r"The roster has 60 server-hours.*not met in \d+ of 24", page)
    assert "target is a default" in page


def test_from_counts_to_a_plan_and_back(run):
    data.simulate_weeks(2).counts("1h").to_frame()[["arrivals"]].to_csv("counts.csv")
    code, _, err = run("plan counts.csv")
    assert code == 1
    assert "--mean-service" in err

    options = "--mean-service 3min --probability 80% --shrinkage 0.3"
    code, out, _ = run(
        f"plan counts.csv {options} --days 2 {QUICK} --out plan.csv --report plan.html --save-fit fit.nc"
    )
    table = pd.read_csv("plan.csv", index_col="time")
    assert code == 0
    assert out.startswith(
        f"Staff {table['servers'].sum()} server-hours from Mon 2025-03-17 to Tue 2025-03-18"
    )
    assert "Nobody abandons" in out
    assert (table["scheduled"] == np.ceil(table["servers"] / 0.7 - 1e-9)).all()
    assert Path("plan.html").read_text(encoding="utf-8").count("<img") >= 2

    code, out, _ = run(f"plan fit.nc {options} --roster plan.csv --out again.csv")
    assert out.startswith("The roster has")
    pd.testing.assert_frame_equal(pd.read_csv("again.csv", index_col="time"), table)
    assert "fit already" in run("plan fit.nc --draws 10")[2]
    assert "already this command's input" in run("plan counts.csv --out counts.csv")[2]
    assert "makes its own" in run("backtest fit.nc")[2]


def test_backtest_prints_its_verdict_first(run):
    log = data.simulate_weeks(2, calls_a_day=200)
    stamps = {name: log.to_timestamps(getattr(log, name)) for name in ("arrival", "start", "end")}
    pd.DataFrame(stamps).to_csv("calls.csv", index=False)
    code, out, _ = run(
        f"backtest calls.csv --days 2 --windows 1 {QUICK} --every 1h --probability 0.8 --out hours.csv"
    )
    hours = pd.read_csv("hours.csv")
    assert code == 0
    assert f"{hours['met'].mean():.2f} of {len(hours)} met it" in " ".join(out.split("\n\n")[0].split())


def test_demo_leads_with_a_plan(run):
    code, out, _ = run("demo --report demo.html")
    assert code == 0
    assert re.match(r"Staff \d+ server-hours from Mon 2025-03-31 to Sun 2025-04-06", out)
    assert "do not rely" not in " ".join(out.split())
    assert "<h2>Verdict" in Path("demo.html").read_text(encoding="utf-8")
