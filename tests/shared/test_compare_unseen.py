"""Ranking any models on data that they did not see."""

import re
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

from queuezoo import data, diagnostics, metrics, models
from queuezoo.diagnostics.families import family_of
from queuezoo.diagnostics.families.predictor import predictor_of
from queuezoo.diagnostics.scoring import ranking, scores
from queuezoo.diagnostics.scoring import zoo as whole_zoo
from queuezoo.diagnostics.scoring.plots import calibration_curve
from queuezoo.diagnostics.scoring.unseen import Blocks, Unseen
from support import zoo

QUICK = {"draws": 100, "tune": 150, "chains": 2}


def scored(idata, log, servers=None):
    return scores.score(predictor_of(family_of(idata), log, np.random.default_rng(0)), Unseen(log, servers))


def known_erlang_a(log, seconds=1):
    known = {"arrival_rate": seconds / 30, "service_rate": seconds / 60}
    return zoo.fit(models.modulated_erlang_a(log, regimes=1, priors=known), **QUICK)


def test_scores_of_known_rates_are_the_textbook_probabilities():
    unseen = zoo.calls(300, seed=2)
    parts, cut = scored(known_erlang_a(zoo.calls()), unseen).parts, Unseen(unseen, None)

    def recorded_at_least(ticks, mean):  # a clock rounds an exponential up or down at random
        return np.where(ticks > 0, mean * (np.exp(-(ticks - 1) / mean) - np.exp(-ticks / mean)), 1)

    for part, lengths, mean in (("gaps", cut.gaps, 30), ("services", cut.services, 60)):
        expected = recorded_at_least(lengths.low, mean) - recorded_at_least(lengths.high, mean)
        np.testing.assert_allclose(parts[part].probability, expected, rtol=1e-7)
    assert np.all((cut.gaps.low <= unseen.interarrival_times) & (unseen.interarrival_times < cut.gaps.high))
    poisson = stats.poisson.pmf(cut.blocks.arrivals, (cut.blocks.closes - cut.blocks.opens) / 30)
    np.testing.assert_allclose(parts["counts"].probability, poisson, rtol=1e-7)


@pytest.mark.parametrize("shape", [0.4, 4])
def test_counts_of_renewals_against_a_simulation(shape):
    times = np.cumsum(np.random.default_rng(1).gamma(shape, 1 / shape, 2_000_000))
    counts = np.bincount((times // 20).astype(int))[:-1]
    values = np.arange(counts.max() + 1)
    terms = scores._count_terms(np.full((1, len(values)), 20.0), 1 / shape, Blocks(values, values, values))
    assert np.abs(terms.probability - np.bincount(counts) / len(counts)).sum() / 2 < 0.02


def test_units_and_slots_are_brought_to_one_scale():
    log, unseen = zoo.calls(), zoo.calls(200, seed=2)
    in_minutes = [
        data.QueueLog(*(t / 60 for t in (one.arrival, one.start, one.end)), window=(0, None), time_unit="min")
        for one in (log, unseen)
    ]
    slotted = models.batch_geo_c(
        log, slot=10, priors={"service_prob": 1 / 6, "arrival_rate": pm.Gamma.dist(1e10, 3e10)}
    )
    fits = {
        "s": known_erlang_a(log),
        "min": known_erlang_a(in_minutes[0], 60),
        "slots": zoo.fit(slotted, **QUICK),
    }
    table = diagnostics.compare(fits, on=unseen)
    np.testing.assert_allclose(table["score"], table["score"].iloc[0], atol=0.01)
    np.testing.assert_allclose(
        diagnostics.compare(fits, on=in_minutes[1])["score"], table["score"], atol=0.01
    )
    assert table["within_noise"].all() and "within noise" in table.attrs["verdict"]


def test_a_recommendation_claims_nothing_of_the_queue_when_all_models_tie():
    options = {"only": ["erlang_a", "gi_m_c"], "executor": zoo.in_this_process(), "progressbar": False}
    result = diagnostics.compare_zoo(zoo.calls(), **options, **QUICK)
    assert result.table["within_noise"].all()
    assert "cannot tell the models apart" in result.recommendation.split(". ")[0]


def own_data(name):
    """A large log from each kind of model, its factory, and its servers."""
    rng = np.random.default_rng(1)
    gaps = data.erlang_mixture(6000, [0.6, 0.4], [12, 55], [1, 6], random_seed=rng)
    if name == "gi_m_c":
        return data.simulate(gaps, rng.exponential(60, 6000), servers=3, resolution=1), models.gi_m_c, 3
    if name == "gi_g_c":
        services, patience = rng.gamma(3, 25, 6000), rng.gamma(2, 20, 6000)
        return data.simulate(gaps, services, servers=3, patience=patience), models.gi_g_c, 3
    if name == "m_g_1":
        log = data.simulate(rng.exponential(9, 3000), rng.uniform(4, 7, 3000))
        return log, models.m_g_1, 1
    if name == "geo_geo_c":
        log = data.simulate(rng.geometric(0.2, 6000), rng.geometric(0.4, 6000))
        return log, lambda part: models.geo_geo_c(part, slot=1), 1
    return zoo.switching(duration=2400), models.modulated_erlang_a, 3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gi_m_c", "gi_g_c", "m_g_1", "geo_geo_c", "modulated_erlang_a"])
def test_a_true_models_predictions_are_calibrated(name):
    log, factory, servers = own_data(name)
    fitted, unseen = whole_zoo.split(log, 0.5)
    parts = scored(zoo.fit(factory(fitted), **QUICK), unseen, servers).parts
    for part in ("gaps", "services"):
        # The Kolmogorov-Smirnov limit at 0.001 for two samples, since the fit has its own error.
        assert np.abs(calibration_curve(parts[part])).max() < 1.95 * np.sqrt(2 / len(parts[part].time)), part
    assert np.abs(calibration_curve(parts["waits"])).max() < 0.05
    assert np.abs(calibration_curve(parts["counts"])).max() < 1.95 * np.sqrt(2 / len(parts["counts"].time))


def test_errors_allow_for_dependence_in_time():
    rng = np.random.default_rng(1)
    stretch = np.repeat(np.arange(10), 100)
    gaps = [
        ranking.gap_between(rng.normal(size=10)[stretch] + rng.normal(size=1000), 0.0, stretch)
        for _ in range(1000)
    ]
    assert np.mean([gap.error**2 for gap in gaps]) == pytest.approx(10 * 100**2 + 1000, rel=0.06)
    assert np.mean([gap.within_noise for gap in gaps]) == pytest.approx(0.95, abs=0.025)


def test_stacking_finds_the_mixture_that_made_the_data():
    rng = np.random.default_rng(1)
    values = rng.normal(np.where(rng.random(5000) < 0.3, 3, 0))
    logs = np.array([stats.norm(mean).logpdf(values) for mean in (0, 3, 9)])
    np.testing.assert_allclose(ranking.stacking_weights(logs), [0.7, 0.3, 0], atol=0.025)


@pytest.mark.slow
def test_a_part_that_a_model_lacks_is_shown_so_and_left_out_of_the_total():
    fitted, unseen = whole_zoo.split(zoo.switching(duration=300), 0.5)
    built = {"serves all": models.gi_m_c(fitted), "regimes": models.modulated_erlang_a(fitted)}
    fits = {name: zoo.fit(model, **QUICK) for name, model in built.items()}
    table = diagnostics.compare(fits, on=unseen, servers=3)
    assert (
        list(table.index) == ["regimes", "serves all"] and "leaves out abandonment" in table.attrs["verdict"]
    )
    assert (
        np.isnan(table["abandonment"]["serves all"]) and table["not_predicted"]["serves all"] == "abandonment"
    )
    np.testing.assert_allclose(table["score"], table[["gaps", "counts", "services", "waits"]].sum(axis=1))
    assert metrics.summary(fits, 6, weights=table)["mean"]["prob_stable"] == 1
    figure = diagnostics.plot_comparison(table)
    assert "abandonment (not in the total)" in [ax.get_title() for ax in figure.axes]
    plt.close(figure)
    with pytest.raises(ValueError, match="give on="):
        diagnostics.compare(fits)


@pytest.mark.parametrize("name", ["gi_m_c", "batch_geo_c"])
def test_a_warning_if_the_data_were_fitted_and_none_if_they_were_not(name):
    fits = {name: zoo.fitted(name)}
    with pytest.warns(UserWarning, match="overlaps"):
        assert diagnostics.compare(fits, on=zoo.calls().between(1000, None))["warning"].all()
    with warnings.catch_warnings(action="error", category=UserWarning):
        diagnostics.compare(fits, on=zoo.calls(seed=2))


def test_overlap_of_dated_logs_goes_by_the_calendar():
    log = data.simulate_weeks(1, calls_a_day=100)
    fits = {"early": zoo.fit(models.batch_geo_c(log.between(None, "2025-03-06"), slot=30), **QUICK)}
    with pytest.warns(UserWarning, match="overlaps"):
        diagnostics.compare(fits, on=log.between("2025-03-05", None).counts("1h"))
    with warnings.catch_warnings(action="error", category=UserWarning):
        diagnostics.compare(fits, on=log.between("2025-03-06", None))


def test_weeks_are_held_out_whole():
    fitted, unseen = whole_zoo.split(data.simulate_weeks(4, calls_a_day=50), 0.25)
    assert unseen.to_timestamps(unseen.arrival).normalize().nunique() == 6
    assert fitted.to_timestamps(fitted.arrival)[-1] < pd.Timestamp("2025-03-24")


def log_from(kind):
    rng = np.random.default_rng(1)
    if kind == "time_of_day":
        return data.simulate_weeks(2, calls_a_day=150)
    if kind == "2_regimes":
        rates = {"arrival_rate": [4, 16], "service_rate": [8, 8], "abandon_rate": [4, 4]}
        log = data.simulate_modulated(
            24 * 10, **rates, generator=[[-0.2, 0.2], [0.2, -0.2]], servers=3, random_seed=rng
        )
    else:
        gaps = data.erlang_mixture(2000, [0.6, 0.4], [0.05, 0.225], [1, 6], random_seed=rng)
        services = rng.exponential(0.2, 2000) if kind == "gi_m_c" else rng.gamma(4, 0.05, 2000)
        log = data.simulate(gaps, services, servers=3)
    return data.QueueLog(log.arrival, log.start, log.end, log.periods, time_unit="h", origin="2025-03-03")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["gi_m_c", "gi_g_c", "2_regimes", "time_of_day"])
def test_the_true_kind_comes_first_or_ties_and_a_wrong_one_does_not(kind, tmp_path):
    names = ["erlang_a", "gi_m_c", "gi_g_c", "2_regimes", "time_of_day", "m_g_1"]
    result = diagnostics.compare_zoo(
        log_from(kind), only=names, progressbar=False, executor=zoo.in_this_process(), **QUICK
    )
    assert result.table["within_noise"][kind] and not result.table["within_noise"]["erlang_a"]
    assert result.best == kind and result.recommendation.startswith(f"Use {kind}")
    assert list(result.left_out) == ["m_g_1"]
    if kind == "time_of_day":
        page = result.report(tmp_path / "page.html", "<b>$a_$</b>").read_text(encoding="utf-8")
        assert "Where each model fails" in re.findall("<h2>(.*?)</h2>", page) and "&lt;b&gt;$a_$" in page
        assert "Behind on the arrivals in each block" in page and not plt.get_fignums()
        with pytest.raises(ValueError, match="metrics.plan"):
            metrics.staffing(result.fits, weights=result.table, service_level=0.8, within=20)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"on": [1, 2, 3]}, "must be a QueueLog"),
        ({"on": data.QueueLog([0, 1])}, "at least 5"),
        ({"on": data.QueueLog(range(9)), "servers": 2}, "have none"),
        ({"servers": 2}, "Give on="),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        diagnostics.compare({"one": zoo.fitted("batch_geo_c")}, **options)
