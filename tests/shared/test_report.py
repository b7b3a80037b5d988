import re

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest

from queuezoo import data, diagnostics, metrics, models
from support import zoo

SECTIONS = [
    "Verdict",
    "Data",
    "Priors",
    "Convergence",
    "Predictive checks",
    "Metrics",
    "Staffing",
    "Versions and seed",
]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def small(name):
    return zoo.fitted(name).isel(draw=slice(150))


@pytest.mark.slow
@pytest.mark.parametrize("name", zoo.BUILDERS)
def test_report_is_one_offline_page_in_which_text_stays_text(name, tmp_path):
    path = diagnostics.report(
        small(name),
        tmp_path / "page.html",
        servers=zoo.SERVERS[name],
        title="<script>{{ 6 * 7 }} & é</script>",
    )
    page = path.read_text(encoding="utf-8")
    assert [heading.split(" with")[0] for heading in re.findall("<h2>(.*?)</h2>", page)] == SECTIONS
    assert "<script" not in page and "&lt;script&gt;{{ 6 * 7 }} &amp; é" in page
    sources = re.findall(r'(?:src|href)="(.{5})', page)
    assert len(sources) >= 3 and set(sources) == {"data:"}
    assert list(tmp_path.iterdir()) == [path] and not plt.get_fignums()


@pytest.mark.slow
def test_report_of_a_poor_plain_fit_says_so(tmp_path):
    idata = zoo.fit(zoo.BUILDERS["batch_geo_c"](), draws=20)
    idata.attrs.clear()
    page = diagnostics.report(idata, tmp_path / "page.html", servers=1).read_text(encoding="utf-8")
    assert "Do not trust" in page and "only models.fit stores it" in page and "target is a default" in page


def test_a_failed_report_leaves_the_old_one(tmp_path):
    (tmp_path / "page.html").write_text("old")
    with pytest.raises(ValueError, match="servers=0"):
        diagnostics.report(small("geo_geo_c"), tmp_path / "page.html", servers=0)
    assert (tmp_path / "page.html").read_text() == "old"


def test_plots_show_the_metrics_with_their_units():
    idata = small("gi_m_c")
    ax = diagnostics.plot_wait(idata, 3).axes[0]
    t, shown = ax.lines[0].get_data()
    assert ax.get_xlabel() == "Wait (s)"
    np.testing.assert_allclose(shown, metrics.from_posterior(idata, 3).wait_cdf(t).mean(["chain", "draw"]))
    assert sum(
        bar.get_height() for bar in diagnostics.plot_components(idata).axes[0].patches
    ) == pytest.approx(1)
    table = metrics.staffing(idata, service_level=0.8, within=20, costs={"idle": 1})
    assert [ax.get_ylabel() for ax in diagnostics.plot_staffing(table).axes] == [
        "Share served within 20 s",
        "Cost / s",
    ]
    with pytest.raises(ValueError, match="unstable"):
        diagnostics.plot_size(idata, 1)
    with pytest.raises(ValueError, match="needs a fit of m_g_1"):
        diagnostics.plot_queue(idata)


def test_regimes_are_found_where_they_were_in_each_period():
    arrivals = np.concatenate(
        [np.arange(0, 50, 2.0), np.arange(50, 100, 0.2), np.arange(500, 550, 0.2), np.arange(550, 600, 2.0)]
    )
    log = data.QueueLog(arrivals, arrivals, arrivals + 0.1, window=[(0, 100), (500, 600)])
    idata = zoo.fit(models.modulated_erlang_a(log), draws=100, tune=100)
    busy = diagnostics.regime_probabilities(idata, [25, 75, 300, 525, 575]).sel(regime=1)
    np.testing.assert_allclose(busy, [0, 1, np.nan, 1, 0], atol=0.05)
    paths = diagnostics.regime_paths(idata, 5)
    np.testing.assert_allclose((paths["end"] - paths["start"]).groupby(paths["draw"]).sum(), 200)
    assert not ((paths["start"] > 100) & (paths["start"] < 500)).any()
    assert diagnostics.plot_regimes(idata).axes[1].get_xlabel() == "Time (time units)"


@pytest.mark.slow
def test_a_recommendation_carries_a_failed_check_in_the_same_sentence(tmp_path):
    rng = np.random.default_rng(1)
    log = data.simulate(
        rng.exponential(np.linspace(15, 80, 500)), rng.exponential(60, 500), servers=5, time_unit="s"
    )
    path = diagnostics.report(zoo.fit(models.batch_geo_c(log, slot=10)), tmp_path / "page.html")
    answers = re.findall(r"Staff \d+ servers.*", path.read_text(encoding="utf-8"))
    assert len(answers) == 2
    for answer in answers:
        assert re.search("do not rely on this.*drift", answer.split(". ")[0])
        assert "long run at these rates" in answer and "queuezoo plan" in answer


@pytest.mark.slow
def test_a_dollar_in_a_name_is_no_mathematics(tmp_path):
    with pm.Model():
        model = zoo.BUILDERS["batch_geo_c"]()
        pm.Deterministic(r"cost_$^_$\oops", 3 * model["arrival_rate"])
    page = diagnostics.report(zoo.fit(model, draws=100), tmp_path / "page.html").read_text(encoding="utf-8")
    assert r"cost_$^_$\oops" in page


@pytest.mark.slow
def test_a_report_that_chooses_the_room_too(tmp_path):
    targets = {"capacity": range(3, 9), "max_blocked": 0.02, "shrinkage": 0.25}
    page = diagnostics.report(small("gi_m_c"), tmp_path / "page.html", **targets).read_text(encoding="utf-8")
    assert (
        re.search(r"Staff \d servers on duty \(\d to schedule\) with room for \d", page)
        and "prob_blocked" in page
    )
