"""Plans and rosters on futures whose law is known, so that no fit is needed."""

import datetime as dt
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuezoo.data.simulator import run_queue
from queuezoo.metrics.planning.answers import evaluate, plan
from queuezoo.metrics.planning.futures import Futures, Law
from queuezoo.metrics.planning.goal import Goal
from queuezoo.metrics.planning.inputs import with_laws
from queuezoo.metrics.planning.search import Bracket, Search
from queuezoo.metrics.planning.simulation import Simulation

DAY = "2025-03-03"
TARGET = {"service_level": 0.8, "within": 20}
LAWS = {"service": 180, "patience": 300}


def world(calls, opens=8, sd=0.0, zone=None, open_before=False, **laws):
    """Poisson calls, with these means in the half-hours from ``opens``, times lognormal noise."""

    def futures(start, days, *, scenarios, rng):
        edges = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=days), freq="30min", tz=zone)
        profile = np.zeros(48)
        profile[2 * opens : 2 * opens + len(calls)] = calls
        means = profile[2 * edges[:-1].hour + edges[:-1].minute // 30]
        arrivals = rng.poisson(means * rng.lognormal(0, sd, (scenarios, 1)))
        return Futures(edges, arrivals, means > 0, open_before=open_before, **laws)

    return futures


HUMP = world([20, 30, 60, 80, 90, 70, 40, 25], sd=0.15)


def hourly(servers, opens="08:00"):
    return pd.Series(servers, pd.date_range(f"{DAY} {opens}", periods=len(servers), freq="1h"))


@pytest.fixture(scope="module")
def table():
    return plan(HUMP, DAY, 2, every="1h", probability=0.8, **TARGET, **LAWS)


def test_a_plan_has_every_interval_and_zeros_when_closed(table):
    assert table.index.equals(pd.date_range(DAY, periods=48, freq="1h"))
    closed = ~table.index.hour.isin(range(8, 12))
    assert (table[closed].drop(columns="feasible") == 0).all(axis=None)
    assert (table.loc[~closed, "prob_meets"] >= 0.8).all()
    assert table["feasible"].all()
    expected = np.exp(0.15**2 / 2) * np.array([50, 140, 160, 65] * 2)
    np.testing.assert_allclose(table.loc[~closed, "arrivals"], expected, rtol=0.02)


def test_its_own_servers_give_a_plan_back_and_none_is_spare(table):
    options = {"probability": 0.8, **TARGET, **LAWS}
    pd.testing.assert_frame_equal(evaluate(HUMP, table["servers"], **options), table)
    for time in table.index[table["servers"] > 0]:
        fewer = table["servers"] - (table.index == time)
        assert not evaluate(HUMP, fewer, **options)["feasible"].all()


@pytest.mark.parametrize("capacity", [None, 11])
def test_a_roster_delivers_what_whole_days_run_one_by_one_do(capacity):
    """The roster is short at the peak, so its queue carries over, and its hours cut no half-hour's law."""
    servers = [4, 6, 10, 3]
    found = evaluate(HUMP, hourly(servers), capacity=capacity, scenarios=4000, **TARGET, **LAWS)
    rng = np.random.default_rng(1)
    levels, lost, busy = [], [], []
    for counts in HUMP(DAY, 1, scenarios=1200, rng=rng).arrivals[:, 16:24]:
        arrival = np.sort(1800 * (np.repeat(np.arange(8), counts) + rng.random(counts.sum())))
        service, patience = rng.exponential([[180], [300]], (2, len(arrival)))
        changes = [3600, 7200, 10800]
        out = run_queue(arrival, service, servers, changes=changes, patience=patience, capacity=capacity)
        hour = (arrival // 3600).astype(int)
        levels.append(np.bincount(hour, out.start - arrival <= 20) / np.bincount(hour))
        lost.append(np.bincount(hour, ~out.served) / np.bincount(hour))
        work = np.clip(3600 * np.arange(5)[:, None] - out.start, 0, service)[:, out.served].sum(axis=1)
        busy.append(np.minimum(np.diff(work) / 3600 / servers, 1))
    pairs = {"service_level": levels, "prob_meets": np.array(levels) >= 0.8, "prob_abandon": lost}
    for name, values in (pairs | {"utilization": busy}).items():
        error = np.std(values, axis=0) * np.sqrt(1 / 1200 + 1 / 4000)
        assert (abs(found[name] - np.mean(values, axis=0)) <= 4 * error + 1e-3).all(), name
    np.testing.assert_allclose(found["service_level_lower"], np.quantile(levels, 0.05, axis=0), atol=0.04)
    np.testing.assert_allclose(found["service_level_upper"], np.quantile(levels, 0.95, axis=0), atol=0.04)


def test_a_steady_day_gives_erlang_c_and_the_usual_schedule():
    steady = world([100] * 48, opens=0, open_before=True)
    options = {"service": "3min", "shrinkage": 0.3, "scenarios": 200, **TARGET}
    found = plan(steady, DAY, every="24h", max_occupancy=0.85, **options).iloc[0]
    assert (found["servers"], found["scheduled"]) == (14, 20)
    assert found["service_level"] == pytest.approx(0.888, abs=4 * found["service_level_mc_error"])
    assert found["utilization"] == pytest.approx(10 / 14, abs=0.005)
    assert plan(steady, DAY, every="24h", max_occupancy=0.6, **options)["servers"].item() == 17


WARD = world([1] * 24 + [5] * 24, opens=0, open_before=True)  # busy until midnight


def test_a_queue_that_never_closes_starts_with_last_evening_s_work():
    options = {"every": "1h", "service": "2h", "service_level": 0.8, "within": "15min", "scenarios": 400}
    servers = plan(WARD, DAY, 2, **options)["servers"].to_numpy()
    np.testing.assert_allclose(servers[:4], servers[24:28], atol=2)


@pytest.mark.parametrize("per", ["interval", "day"])
def test_a_plan_does_not_live_on_overtime(per):
    """With hours to wait and hours of service, one server in every other hour would meet the target."""
    options = {"every": "1h", "service": "3h", "service_level": 0.8, "within": "2h", "scenarios": 200}
    servers = plan(world([4] * 48, opens=0, open_before=True), DAY, per=per, **options)["servers"]
    assert servers.min() >= 0.75 * 24  # of the offered load


@pytest.mark.slow
def test_stated_chances_and_their_errors_hold_on_other_scenarios():
    large = world([300, 400, 500, 400], sd=0.1)
    options = {"probability": 0.8, **TARGET, **LAWS}
    truth, surprises = {}, []
    for seed in range(1, 25):
        found = plan(large, DAY, scenarios=200, random_seed=seed, **options).query("servers > 0")
        if (key := tuple(found["servers"])) not in truth:
            truth[key] = evaluate(large, found["servers"], scenarios=3000, **options)["prob_meets"]
        surprises.append((found["prob_meets"] - truth[key]) / found["prob_meets_mc_error"])
    assert abs(np.mean(surprises)) < 0.6
    assert 0.7 < np.std(surprises) < 1.4


def test_a_cap_on_abandonment():
    found = plan(HUMP, DAY, every="1h", max_abandon=0.03, **LAWS).query("servers > 0")
    assert (found["prob_abandon"] <= 0.03).all()
    assert (evaluate(HUMP, found["servers"] - 1, **LAWS)["prob_abandon"] > 0.03).all()


@pytest.mark.parametrize("probability", [None, 0.8])
def test_the_whole_day_takes_the_fewest_hours_of_any_roster(probability):
    small = world([10, 10, 60, 60, 25, 25], sd=0.15)
    options = {"per": "day", "probability": probability, "scenarios": 1000, **TARGET, **LAWS}
    found = plan(small, DAY, every="1h", **options).query("servers > 0")
    assert found["feasible"].all()
    assert found["day_prob_meets" if probability else "day_service_level"].min() >= 0.8
    for change in itertools.product(range(-2, 3), repeat=3):
        if sum(change) == -1 and (roster := found["servers"] + np.array(change)).min() > 0:
            assert not evaluate(small, roster, **options)["feasible"].any(), change


def test_whole_days_keep_the_cap_on_occupancy():
    options = {"every": "1h", "per": "day", "scenarios": 400, **TARGET, **LAWS}
    assert plan(HUMP, DAY, **options)["utilization"].max() > 0.65
    assert plan(HUMP, DAY, max_occupancy=0.65, **options)["utilization"].max() <= 0.65


def test_a_server_is_added_where_the_neighbours_can_shed_more():
    """Hour by hour, the fewest leave a queue that costs the next hour more than they saved."""
    futures = with_laws(WARD(DAY, 1, scenarios=300, rng=np.random.default_rng(1)), "3h", None, "s")
    edges = futures.edges[::2]
    search = Search(Goal(service_level=0.8, within=3600), least=1, most=100)
    hour_by_hour = search.settle(search.draft(Simulation(futures, edges[:-1], edges[1:], 3600, None, seed=1)))
    traded = search.trade(hour_by_hour)
    assert traded.servers.sum() < hour_by_hour.servers.sum()
    assert search.raise_short_rows(traded).servers.sum() < hour_by_hour.servers.sum()


def test_rows_may_cut_the_intervals_of_the_fit():
    found = plan(HUMP, DAY, every="20min", scenarios=1000, **TARGET, **LAWS)["arrivals"]
    expected = np.exp(0.15**2 / 2) * np.array([40, 50, 60]) / 3
    np.testing.assert_allclose(found.between_time("08:00", "08:40"), expected, rtol=0.04)


def test_days_when_the_clocks_change():
    always = world([5] * 48, opens=0, zone="Europe/London")
    for day, hours in (("2025-03-30", 23), ("2025-10-26", 25)):
        found = plan(always, day, every="1h", scenarios=100, **TARGET, **LAWS)
        assert len(found) == hours
        again = evaluate(always, found["servers"].tz_convert("UTC"), scenarios=100, **TARGET, **LAWS)
        pd.testing.assert_frame_equal(again, found, check_freq=False, check_index_type=False)


def test_times_may_be_timedeltas_and_what_is_assumed_is_said(table):
    times = {"within": np.timedelta64(20, "s"), "service": "3min", "patience": dt.timedelta(minutes=5)}
    same = plan(
        HUMP, dt.date(2025, 3, 3), 2, every=dt.timedelta(hours=1), service_level=0.8, probability=0.8, **times
    )
    pd.testing.assert_frame_equal(same, table)
    assert "exponential, with the mean that you gave, 180 s" in table.attrs["assumed"][0]
    sampled = plan(HUMP, DAY, service=[60, 300], scenarios=100, **TARGET)
    assert "Nobody abandons" in sampled.attrs["assumed"][1]
    assert sampled["prob_abandon"].max() == 0


def test_each_interval_has_its_own_scale_of_service():
    scale = np.where(np.arange(48) < 18, 60.0, 240.0)
    found = evaluate(world([50] * 6, service=Law(np.ones((1, 1)), scale)), hourly([20, 20, 20]))
    np.testing.assert_allclose(found["utilization"].iloc[[0, 2]], [100 / 60 / 20, 400 / 60 / 20], rtol=0.02)


def test_rosters_of_shifts_and_with_gaps():
    options = {"scenarios": 200, **TARGET, **LAWS}
    shifts = pd.Series([5, 12, 6], pd.to_datetime([f"{DAY} 08:00", f"{DAY} 09:00", f"{DAY} 11:00"]))
    np.testing.assert_allclose(evaluate(HUMP, shifts, **options)["arrivals"], [50, 300, 65], rtol=0.06)
    with pytest.warns(UserWarning, match="no row from 2025-03-03 09:00"):
        evaluate(HUMP, hourly([5, 9, 9, 5]).drop(f"{DAY} 09:00"), every="1h", **options)
    nobody = evaluate(HUMP, hourly([5, 0, 12, 6]), **options)
    assert nobody["service_level"].iloc[1] < 0.02
    assert nobody["prob_abandon"].iloc[1] > 0.85


@pytest.mark.parametrize("per", ["interval", "day"])
def test_a_target_beyond_the_most_servers_is_flagged(per):
    with pytest.warns(UserWarning, match="cannot be met in [24] of 4 open intervals.*max_servers=7"):
        found = plan(HUMP, DAY, every="1h", per=per, max_servers=7, scenarios=200, **TARGET, **LAWS)
    assert found["servers"].max() == 7
    assert not found["feasible"][f"{DAY} 10:00"]


@pytest.mark.parametrize("per", ["interval", "day"])
def test_a_closed_day_needs_nobody(per):
    assert plan(world([]), DAY, per=per, **TARGET, **LAWS)["servers"].tolist() == [0] * 48


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"service_level": None}, "needs a target"),
        ({"within": None}, "needs within="),
        ({"service_level": 80}, "between 0 and 1"),
        ({"service_level": 1}, "cannot be met in expectation"),
        ({"probability": 1}, "cannot be met"),
        ({"max_abandon": 0.05, "patience": None}, "nobody abandons"),
        ({"service": None}, "Give service="),
        ({"every": 30}, "from a minute to a day"),
        ({"every": "7h"}, "does not divide a day"),
        ({"per": "week"}, "'interval' or 'day'"),
        ({"shrinkage": 30}, "shrinkage=30"),
        ({"min_servers": 5, "max_servers": 4}, "max_servers=4"),
        ({"random_seed": -1}, "random_seed=-1"),
    ],
)
def test_bad_requests_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        plan(HUMP, DAY, **TARGET | LAWS | arguments)


@pytest.mark.parametrize(
    ("roster", "message"),
    [
        (pd.Series([3, 4]), "DatetimeIndex"),
        (hourly([3, 4.5]), "4.5 at 2025-03-03 09:00"),
        (hourly([3, np.nan]), "whole number"),
        (pd.concat([hourly([3]), hourly([4])]), "repeated time"),
        (hourly([3, 4]).tz_localize("UTC"), "time zone"),
    ],
)
def test_bad_rosters_are_refused(roster, message):
    with pytest.raises((TypeError, ValueError), match=message):
        evaluate(HUMP, roster, **LAWS)


@given(st.integers(-5, 60), st.integers(-5, 60), st.integers(1, 9))
def test_a_bracket_finds_the_threshold(start, threshold, stride):
    bracket = Bracket(start, 0, 50, stride)
    while not bracket.done:
        bracket.record(bracket.trial >= threshold)
    assert bracket.trial == np.clip(threshold, 0, 50)
