"""Forecasts and futures, against the rates that made the data."""

import functools
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from queuezoo import data, diagnostics, metrics, models
from queuezoo.metrics._time_of_day.fitted import Fitted
from queuezoo.metrics._time_of_day.following import one_step_terms
from queuezoo.metrics._time_of_day.forecasting import futures, rates_ahead
from queuezoo.metrics._time_of_day.laws import abandoning
from queuezoo.metrics._time_of_day.wander import Wander
from queuezoo.metrics.planning.problem import first_day_ahead
from support import zoo
from support.time_of_day import arrivals, quick_fit, rates

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")]
NEXT = "2024-04-01"  # the Monday after four weeks
WEEKDAYS = rates(35, mean=100, weekdays=range(5))
COUNTS = arrivals(WEEKDAYS, level_sd=0.1)
PAST = COUNTS[:"2024-03-31"]


@functools.cache
def plain():
    return quick_fit(PAST, draws=600)


def table(idata, *args, **options):
    """A forecast, with a row a draw."""
    forecast = metrics.forecast(idata, *args, **options)
    return pd.DataFrame(forecast.values.reshape(-1, forecast.sizes["time"]), columns=forecast.indexes["time"])


def totals(idata, start, **options):
    return table(idata, start, **options).sum(axis=1)


def simulated(idata, start=NEXT, days=5, scenarios=500):
    return futures(idata, start, days, scenarios=scenarios, rng=np.random.default_rng(1))


def test_every_interval_has_a_row_and_closed_ones_hold_0():
    forecast = metrics.forecast(plain(), NEXT, days=7)
    assert forecast.dims == ("chain", "draw", "time") and forecast.dtype.kind == "i"
    assert forecast.indexes["time"].equals(WEEKDAYS[NEXT:].index)
    assert np.array_equal(forecast.any(["chain", "draw"]), WEEKDAYS[NEXT:] > 0)
    assert forecast.equals(metrics.forecast(plain(), pd.Timestamp(NEXT).date(), 7))
    assert not forecast.equals(metrics.forecast(plain(), NEXT, 7, random_seed=1))
    assert not metrics.forecast(plain(), "2024-04-06", 2).any()


@pytest.mark.parametrize(("mean", "hours"), [(0.4, (0, 24)), (30, (0, 24)), (5000, (8, 18))])
def test_forecasts_are_calibrated_at_any_size(mean, hours):
    ranks, ratios, rng = [], [], np.random.default_rng(1)
    for seed in range(4):
        counts = arrivals(rates(42, "2h", mean, hours), seed)
        actual = counts[NEXT:][rates(14, "2h", mean, hours).to_numpy() > 0]
        draws = table(quick_fit(counts[:"2024-03-31"]), NEXT, 14)[actual.index]
        ranks.append((draws < actual).mean() + rng.random(len(actual)) * (draws == actual).mean())
        ratios.append(draws.to_numpy().mean() / actual.mean())
    assert 0.84 < np.mean(np.abs(np.concatenate(ranks) - 0.5) < 0.45) < 0.96
    assert np.mean(ratios) == pytest.approx(1, abs=0.15 if mean < 1 else 0.05)


def test_odd_days_neither_move_nor_widen_ordinary_ones_and_bursts_recur():
    counts = PAST.copy()
    counts["2024-03-05"] = 0
    counts["2024-03-14 10:00"] *= 9
    counts["2024-03-20 13:00":"2024-03-20 23:00"] = 0
    idata = quick_fit(counts, draws=600)
    odd, clean = (table(fit, NEXT, 5).loc[:, WEEKDAYS[NEXT:"2024-04-05"] > 0] for fit in (idata, plain()))
    assert odd.median().sum() == pytest.approx(clean.median().sum(), rel=0.04)
    widths = [(draws.quantile(0.9) - draws.quantile(0.1)).sum() for draws in (odd, clean)]
    assert widths[0] == pytest.approx(widths[1], rel=0.15)
    # One of 19 days had a burst, in one of its 10 hours.
    assert (odd > 4 * odd.median()).to_numpy().mean() == pytest.approx(1 / 190, rel=0.3)
    assert odd.min().min() > 0
    listed = diagnostics.odd_days(idata)
    assert listed.index.strftime("%m-%d").tolist() == ["03-05", "03-14", "03-20"]
    assert listed.iloc[2, :5].tolist() == ["empty", "13:00", "18:00", False, 0]
    assert "2024-03-14" in diagnostics.check(idata).notes[0]


def test_the_level_carries_over_closed_days_and_then_fades():
    counts = arrivals(rates(84, mean=300, weekdays=range(5)), level_sd=0.15, noise_sd=0.03)
    idata = quick_fit(counts)
    usual = rates(1, mean=300).sum()
    for factor in (0.75, 1.3):
        friday = (rates(1, mean=300 * factor, start="2024-05-31")).round().astype(int)
        monday, later = (
            totals(idata, day, seen=friday).median() / usual for day in ("2024-06-03", "2024-06-24")
        )
        assert 0.3 < np.log(monday) / np.log(factor) < 1
        assert abs(np.log(later)) < abs(np.log(monday))


def test_the_rest_of_today_follows_its_morning_whether_seen_or_fitted():
    before = table(plain(), NEXT)
    morning = (1.25 * before.mean().iloc[:12]).round().astype(int)
    seen = table(plain(), NEXT, seen=morning)
    refitted = table(quick_fit(pd.concat([PAST, morning]), draws=600), NEXT)
    for draws in (seen, refitted):
        assert (draws[morning.index] == morning).all(axis=None)
    rest = [
        draws.iloc[:, 12:].sum(axis=1) / before.mean().iloc[12:].sum() for draws in (before, seen, refitted)
    ]
    assert 1.08 < rest[1].mean() < 1.25
    assert rest[1].mean() == pytest.approx(rest[2].mean(), abs=0.04)
    assert rest[1].std() / rest[1].mean() < 0.8 * rest[0].std() / rest[0].mean()
    assert table(plain(), f"{NEXT} 12:20", seen=morning).columns[[0, -1]].hour.tolist() == [12, 23]


def test_a_burst_or_a_closure_that_is_seen_later_does_not_move_the_level():
    monday = WEEKDAYS[NEXT].round().astype(int)
    burst = monday.where(monday.index.hour != 16, 9 * monday)
    usual = totals(plain(), "2024-04-02", seen=monday).mean()
    for seen in (burst, 0 * monday, monday // 3):
        assert totals(plain(), "2024-04-02", seen=seen).mean() == pytest.approx(usual, rel=0.08)


def test_the_filter_agrees_with_importance_sampling():
    """One draw's terms on the first day, simulated from their prior and weighted by three counts."""
    fit = Fitted(plain())
    fit.rows = np.zeros(200_000, int)
    wander, rng = Wander(fit), np.random.default_rng(1)
    terms = rng.standard_normal((len(fit.rows), len(wander.names) + 1))
    usual = fit.weekly(0)[:, :3] + fit.regressions(fit.days.fitted_dates[:1])
    log_rates = usual + wander.draw_day(terms, np.arange(3), 0, rng)
    log_weights = stats.poisson(np.exp(log_rates)).logpmf(PAST.iloc[8:11]).cumsum(axis=1)
    fit = Fitted(plain())
    fit.rows = np.zeros(1, int)
    expected = special.logsumexp(log_weights, axis=0) - np.log(len(terms))
    assert one_step_terms(fit)[0, :3].cumsum() == pytest.approx(expected, abs=0.03)


def test_one_step_rates_use_only_earlier_counts():
    def ahead(seen):
        return rates_ahead(plain(), NEXT, 2, seen, scenarios=300, rng=np.random.default_rng(1))[1].mean(
            axis=0
        )

    seen = COUNTS[NEXT:"2024-04-02"]
    one, other = ahead(seen), ahead(seen + 25 * (seen.index == f"{NEXT} 12:00"))
    assert np.array_equal(one[:13], other[:13]) and other[13] > one[13] + 3


def test_holidays_are_like_past_ones_and_the_day_after_has_its_own_effect():
    holidays = pd.to_datetime(["2024-03-06", "2024-03-19", "2024-04-04", "2024-04-15", "2024-05-01"])
    expected = rates(70, mean=300, weekdays=range(5))
    expected[expected.index.normalize().isin(holidays)] *= 0.4
    expected[expected.index.normalize().isin(holidays + pd.offsets.BDay())] *= 1.3
    idata = quick_fit(arrivals(expected, level_sd=0.02), holidays=[*holidays, "2024-05-17"])
    usual = rates(1, mean=300).sum()
    shares = [totals(idata, day).median() / usual for day in ("2024-05-16", "2024-05-17", "2024-05-20")]
    assert shares == pytest.approx([1, 0.4, 1.3], rel=0.1)
    assert totals(idata, "2024-05-14", holidays=["2024-05-14"]).median() / usual == pytest.approx(
        0.4, rel=0.1
    )


def test_a_closure_just_before_the_cut_brings_its_backlog_and_its_doubt():
    closed = pd.to_datetime(["2024-03-06", "2024-03-19", "2024-04-04", "2024-04-15"])
    expected = rates(45, mean=300, weekdays=range(5))
    for later, factor in ((1, 1.3), (2, np.sqrt(1.3))):
        expected[expected.index.normalize().isin(closed + pd.offsets.BDay(later))] *= factor
    whole = arrivals(expected, level_sd=0.02, noise_sd=0.02)
    whole = whole[(expected > 0) & ~whole.index.normalize().isin(closed)]
    cut = data.IntervalCounts(whole).between(None, "2024-04-16")
    stale = data.IntervalCounts(whole[:"2024-04-15"]).between(None, "2024-04-16")  # perhaps just out of date
    after, unaware = (
        np.log(totals(quick_fit(counts), "2024-04-16") / rates(1, mean=300).sum()) for counts in (cut, stale)
    )
    assert [after.mean(), unaware.mean()] == pytest.approx([np.log(1.3), 0], abs=0.06)
    assert after.std() > 0.07 > unaware.std()


def test_a_cut_log_knows_how_far_its_record_is_complete():
    log = data.simulate_weeks(2, calls_a_day=50)
    cut = log.between(None, "2025-03-10")  # its last call is on Saturday the 8th
    assert cut.counts().resample("1h").complete_until == pd.Timestamp("2025-03-10")
    assert cut.between(None, "2025-03-09").counts().complete_until == pd.Timestamp("2025-03-09")
    assert cut.between("2025-03-04", "2025-04-01").counts().complete_until == pd.Timestamp("2025-03-10")
    assert log.between(None, "2025-04-01").counts().complete_until is None


@pytest.mark.parametrize(("last", "first"), [("2024-03-29 12:00", "2024-03-29"), ("2024-03-29 17:00", NEXT)])
def test_a_plan_starts_after_a_day_that_is_all_but_over(last, first):
    counts = arrivals(rates(28, "30min", mean=100, weekdays=range(5)))[:last]
    assert str(first_day_ahead(quick_fit(counts, draws=20))) == first


def test_holidays_that_were_closed_stay_closed_and_unknown_ones_are_named():
    counts = PAST.drop(PAST["2024-03-12"].index)
    found = simulated(quick_fit(counts, holidays=["2024-03-12", "2024-04-02"]), days=2)
    assert found.is_open[:24].any() and not found.is_open[24:].any() and not found.arrivals[:, 24:].any()
    with pytest.warns(UserWarning, match="no holiday to learn from"):
        metrics.forecast(plain(), NEXT, holidays=NEXT)


def test_covariates_are_learnt_in_their_own_units_and_needed_ahead():
    dates = pd.date_range("2024-03-04", periods=43)
    mailed = pd.Series(1000.0 * np.random.default_rng(1).integers(0, 3, 43), dates, name="mailed")
    expected = rates(42, mean=200) * np.exp(1e-4 * np.repeat(mailed.to_numpy()[:42], 24))
    counts = arrivals(expected, level_sd=0.03)
    idata = quick_fit(counts, covariates=mailed)
    effect = idata.posterior["covariate_effect"].sel(covariate_effect_term="mailed")
    assert float(effect.mean()) == pytest.approx(1e-4, rel=0.2)
    none, many = (totals(idata, dates[-1], covariates=0 * mailed[-1:] + value).mean() for value in (0, 2000))
    assert many / none == pytest.approx(np.exp(0.2), rel=0.05)
    with pytest.raises(ValueError, match="no value of 'mailed' for 2024-04-16"):
        metrics.forecast(idata, dates[-1], 2)
    with warnings.catch_warnings(action="ignore"):  # so few draws leave some Pareto tails rough
        ranked = diagnostics.compare({"plain": quick_fit(counts, holidays="2024-03-12"), "mailed": idata})
    assert ranked.index[0] == "mailed" and ranked["difference"].iloc[1] < -5
    with pytest.raises(ValueError, match="different data"):
        diagnostics.compare({"one": idata, "other": plain()})


def test_daily_totals_over_years_have_their_seasons():
    expected = rates(800, "D", 500, (0, 24))
    times = expected.index
    expected *= np.exp(0.2 * np.cos(2 * np.pi * times.day_of_year / 365) + 0.15 * (times.day == 1))
    idata = quick_fit(arrivals(expected, noise_sd=0.02, level_sd=0.02)[:730], draws=200)
    assert np.abs(table(idata, times[730], 70).mean() / expected[730:] - 1).max() < 0.07


@pytest.mark.parametrize(
    ("start", "sunday", "hours"), [("2024-03-04", "2024-03-31", 23), ("2024-09-30", "2024-10-27", 25)]
)
def test_the_profile_follows_the_wall_clock_through_a_change(start, sunday, hours):
    expected = rates(35, mean=200, hours=(0, 12), start=start, tz="Europe/London")
    counts = arrivals(expected, level_sd=0.01, noise_sd=0.01)
    ahead = table(quick_fit(counts[: 27 * 24]), sunday).mean()
    assert len(ahead) == hours and np.allclose(ahead, expected[sunday], rtol=0.08)
    through = quick_fit(counts)
    assert diagnostics.odd_days(through).empty
    assert str(table(through, expected.index[-1] + pd.Timedelta(hours=1)).columns.tz) == "Europe/London"


def long_stays(rng):
    """Stays of two shapes, longer for afternoon arrivals, of which a fifth outlast the log."""
    arrival = np.sort(rng.uniform(0, 14 * 24, 4000))
    stay = rng.choice([0.2, 1.8], 4000) * rng.gamma(20, 1 / 20, 4000) * np.where(arrival % 24 < 12, 50, 80)
    end = np.where(arrival + stay < 14 * 24, arrival + stay, np.nan)
    return data.QueueLog(arrival, arrival, end, window=(0, 14 * 24), time_unit="h", origin="2024-03-04")


def test_services_keep_their_shape_and_hourly_means_under_censoring():
    law = simulated(quick_fit(long_stays(np.random.default_rng(1)), interval="6h"), "2024-03-18", 1).service
    assert law.scale.mean(axis=0) / 3600 == pytest.approx([50, 50, 80, 80], rel=0.1)
    assert np.quantile(law.values, [0.25, 0.75]) == pytest.approx([0.2, 1.77], rel=0.1)


def test_a_log_gives_service_and_patience_and_passes_its_checks():
    idata = zoo.timetable()
    found = simulated(idata, "2025-03-31")
    assert found.service.scale[:, found.is_open].mean() == pytest.approx(180, rel=0.03)
    assert np.median(found.service.values) == pytest.approx(np.exp(-(0.9**2) / 2), rel=0.03)
    assert np.quantile(found.patience.values, 0.2) == pytest.approx(-300 * np.log(0.8), rel=0.1)
    assert not found.assumed and not found.open_before and "noise" not in idata.posterior
    assert diagnostics.check(idata).ok and diagnostics.predictive_check(idata, progressbar=False).ok


def test_the_predictive_check_sees_counts_that_alternate():
    expected = rates(mean=300)
    signs = np.repeat(np.random.default_rng(1).choice([-1, 1], 28), 24) * (-1) ** np.arange(len(expected))
    verdict = diagnostics.predictive_check(
        quick_fit(arrivals(expected * (1 + 0.1 * signs))), progressbar=False
    )
    assert not verdict.table["ok"]["correlation within days"]


def erlang_a(rate, service, patience, servers):
    sizes = np.arange(1, 3000)
    deaths = np.minimum(sizes, servers) / service + np.maximum(sizes - servers, 0) / patience
    chances = special.softmax(np.append(0, np.cumsum(np.log(rate / deaths))))
    return chances[1:] @ np.maximum(sizes - servers, 0) / patience / rate


@pytest.mark.parametrize(
    "case", [(1, 3, 2, 4), (1, 3, 20, 2), (100, 3, 5, 290), (100, 3, 5, 330), (0.1, 1, 90, 9)]
)
def test_the_share_who_abandon_is_erlang_a_s(case):
    assert abandoning(*np.array(case, float)) == pytest.approx(erlang_a(*case), abs=1e-9)


def test_counts_give_handle_times_and_with_agents_patience():
    frame = (
        PAST[PAST > 0]
        .to_frame("arrivals")
        .assign(handle_time=lambda f: np.where(f.index.hour < 13, 200.0, 300.0))
    )
    frame["agents"] = np.ceil(frame["arrivals"] * frame["handle_time"] / 3600)
    shares = [erlang_a(n / 3600, mean, 400, agents) for n, mean, agents in frame.to_numpy()]
    frame["abandoned"] = np.random.default_rng(1).binomial(frame["arrivals"], shares)
    found = simulated(quick_fit(frame))
    assert found.service.scale.mean(axis=0)[[9, 16]] == pytest.approx([200, 300], rel=0.03)
    assert found.service.values.mean() == pytest.approx(1) and "exponential" in found.assumed["service"]
    assert found.patience.scale == pytest.approx(400, rel=0.25)
    found = simulated(quick_fit(frame.drop(columns="agents")))
    assert found.patience is None and "patience=" in found.assumed["patience"]
    assert simulated(plain()).service is None


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("2023-01-01",), {}, "before them"),
        (("2026-01-01",), {}, "days after them"),
        (("01/04/2024",), {}, "day-first"),
        ((5,), {}, "not a date"),
        ((NEXT, 0), {}, "whole number"),
        (("2024-04-01 00:00+01:00",), {}, "time zone"),
        ((NEXT,), {"seen": PAST}, "nothing later"),
        ((NEXT,), {"covariates": pd.Series([1.0], pd.to_datetime([NEXT]))}, "no covariates"),
    ],
)
def test_bad_requests_are_named(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        metrics.forecast(plain(), *arguments, **options)


@pytest.mark.parametrize(
    ("start", "message"), [("2024-03-11", "no forecast"), ("2024-08-01", "123 days after")]
)
def test_doubtful_starts_get_a_warning(start, message):
    with pytest.warns(UserWarning, match=message):
        assert totals(plain(), start).mean() == pytest.approx(WEEKDAYS[NEXT].sum(), rel=0.25)


def test_steady_and_dated_metrics_point_to_each_other():
    for call in (
        lambda: metrics.summary(plain(), 5),
        lambda: metrics.staffing(plain(), service_level=0.8, within=20),
    ):
        with pytest.raises(ValueError, match="metrics.plan"):
            call()
    with pytest.raises(ValueError, match="metrics.staffing"):
        metrics.forecast(zoo.fitted("batch_geo_c"), NEXT)


def test_a_saved_fit_forecasts_the_same_without_pymc(tmp_path):
    models.save(plain(), tmp_path / "fit.nc")
    script = (
        "import sys, xarray; from queuezoo import metrics; idata = xarray.open_datatree(sys.argv[1]); "
        f"print(int(metrics.forecast(idata, '{NEXT}').sum()), 'pymc' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script, tmp_path / "fit.nc"], capture_output=True, text=True)
    assert done.stdout.split() == [str(totals(plain(), NEXT).sum()), "False"], done.stderr


def test_a_fit_of_format_2_still_works():
    idata = models.load(Path(__file__).parents[1] / "fixtures" / "format_2" / "time_of_day.nc")
    means = [totals(idata, "2025-03-17", random_seed=seed).mean() for seed in range(10)]
    assert np.mean(means) == pytest.approx(idata.attrs["expected_arrivals"], rel=0.03)
    assert diagnostics.odd_days(idata)["kind"].tolist() == ["holiday"]
    assert simulated(idata, "2025-03-17").patience is not None


def test_a_named_queue_forecasts_as_its_own_fit():
    import pymc as pm

    with pm.Model() as model, pm.Model(name="sales"):
        models.time_of_day(data.IntervalCounts(PAST))
    idata = models.submodel(zoo.fit(model, chains=1, tune=80, draws=200), "sales")
    assert totals(idata, NEXT).mean() == pytest.approx(totals(plain(), NEXT).mean(), rel=0.03)
