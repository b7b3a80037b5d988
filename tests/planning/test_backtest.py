from concurrent.futures import Future

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from queuezoo import data, diagnostics
from queuezoo.diagnostics.planning.replay import completed, replay
from queuezoo.diagnostics.planning.scores import crps_of_draws, crps_of_normal

QUICK = {"sampling": {"chains": 2, "draws": 200, "tune": 150}, "progressbar": False}


class InThisProcess:
    """An executor that spares each test the start of a worker."""

    def submit(self, function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future


def backtest(source, **options):
    return diagnostics.backtest(source, executor=InThisProcess(), **QUICK | options)


def test_crps_is_its_integral():
    law = stats.norm(3, 2)
    below = integrate.quad(lambda x: law.cdf(x) ** 2, -np.inf, 4.5)[0]
    above = integrate.quad(lambda x: law.sf(x) ** 2, 4.5, np.inf)[0]
    assert crps_of_normal(3.0, 2.0, 4.5) == pytest.approx(below + above)
    draws = law.rvs((10, 40_000), random_state=1)  # few draws of many forecasts, which shows any bias
    assert crps_of_draws(draws, 4.5).mean() == pytest.approx(below + above, abs=0.01)


def test_a_replay_by_hand():
    """In minutes from 09:00. One of two servers leaves at 10:00, and nobody is planned from 11:00."""
    arrival = np.array([50, 51, 59.5, 70, 119, 130]) + 540
    service = np.array([12, 30, 5, 5, 5, 5])
    log = data.QueueLog(arrival, arrival, arrival + service, time_unit="min", origin="2025-03-03")
    servers = pd.Series([2, 1], pd.date_range("2025-03-03 09:00", periods=2, freq="1h"))
    ends = servers.index + pd.Timedelta(hours=1)
    # The third waits 21.5 minutes, until both calls have ended, and the fourth 16.
    for within, in_time in ((60, [2, 1]), (16 * 60, [2, 2]), (21.5 * 60, [3, 2])):
        found = replay(log, servers, ends, within, np.random.default_rng(0))
        assert found.to_dict("list") == {"arrivals": [3, 2], "in_time": in_time, "lost": [0, 0]}


def test_patience_beyond_a_wait_restores_the_true_law():
    rng = np.random.default_rng(1)
    patience = rng.gamma(2, 1, 20_000)
    log = data.simulate(rng.exponential(1, 20_000), rng.exponential(2, 20_000), servers=2, patience=patience)
    customers = completed(log, rng)
    times = np.array([0.5, 1, 2, 3])
    np.testing.assert_allclose(
        (customers.patience[:, None] <= times).mean(axis=0), stats.gamma(2).cdf(times), atol=0.03
    )
    np.testing.assert_allclose(customers.patience[log.abandoned], patience[log.abandoned])
    assert (customers.patience[~log.abandoned] > (log.start - log.arrival)[~log.abandoned]).all()
    assert np.isin(customers.service, log.service_times).all()


@pytest.mark.slow
def test_promises_hold_on_simulated_weeks():
    options = {"every": "1h", "service_level": 0.8, "within": "20s", "probability": 0.8, "scenarios": 400}
    result = backtest(data.simulate_weeks(6, random_seed=3), history=21, **options)
    assert list(result.table.index) == ["2025-03-24", "2025-03-31", "2025-04-07", "all"]
    overall = result.table.loc["all"]
    assert len(result.plans) == 3 * (4 * 12 + 10 + 5)
    assert overall["met"] == pytest.approx(overall["stated_chance"], abs=0.07)
    assert overall["arrivals_covered"] == pytest.approx(0.9, abs=0.06)
    assert overall["crps_ratio"] < 1
    assert "promised too much" not in result.verdict
    assert result.plans["arrivals_observed"].sum() == result.forecasts["arrivals_observed"].sum()
    assert "what happened" in diagnostics.plot_plan(result.plans).legends[0].get_texts()[-1].get_text()


@pytest.mark.slow
def test_a_surge_that_the_fit_never_saw_fails_it():
    weeks = [data.simulate_weeks(2), data.simulate_weeks(1, start="2025-03-17", calls_a_day=1300)]
    frames = [
        {name: log.to_timestamps(getattr(log, name)) for name in ("arrival", "start", "end")} for log in weeks
    ]
    result = backtest(data.read_log(pd.concat(map(pd.DataFrame, frames))), scenarios=200)
    assert not result.ok
    assert "too narrow; plans promised too much" in result.verdict
    assert any("target is a default" in note for note in result.notes)


@pytest.mark.slow
def test_counts_have_their_forecasts_tested():
    counts = data.simulate_weeks(3).counts("1h")
    with pytest.warns(UserWarning, match="go unused: service_level"):
        result = backtest(counts, start="2025-03-17", days=2, windows=1, service_level=0.8)
    assert list(result.table.columns) == ["arrivals_covered", "crps_ratio"]
    assert len(result.forecasts) == 24
    assert result.plans.empty


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"days": 14}, "7 are needed"),
        ({"history": 28}, "28 are needed"),
        ({"start": "2026-01-01"}, "after the data"),
        ({"windows": 3}, "hold only 1"),
        ({"probabilty": 0.8}, "probabilty= is not an option"),
        ({"probability": 1}, "cannot be met"),
    ],
)
def test_what_cannot_be_tested_is_refused_before_any_fit(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        diagnostics.backtest(data.simulate_weeks(2, calls_a_day=50), executor=object(), **options)


def test_an_undated_log_is_refused():
    with pytest.raises(ValueError, match="needs dates"):
        diagnostics.backtest(data.simulate([1, 1], [1, 1]))
