import datetime as dt

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from queuezoo import metrics
from support import zoo
from support.checks import erlang_c


def mmc(load, service_rate=1.0):
    load = np.asarray(load, float)
    return lambda c: metrics.gi_m_c(
        weights=[1],
        means=1 / (load[..., None] * service_rate),
        shapes=[1],
        service_rate=service_rate,
        servers=c,
    )


def test_fewest_servers_that_meet_a_service_level():
    table = metrics.staffing(mmc(10), range(9, 18), service_level=0.8, within=0.1)
    expected = [0, 0] + [1 - erlang_c(10, c) * np.exp(-(c - 10) * 0.1) for c in range(11, 18)]
    np.testing.assert_allclose(table["service_level"], expected, atol=1e-10)
    assert table.index[table["best"]].tolist() == [9 + np.argmax(np.array(expected) >= 0.8)]


def test_a_chosen_probability_asks_for_more_than_expectation():
    queue, targets = mmc(np.linspace(8, 12, 101)), {"service_level": 0.8, "within": 0.1}
    usual, sure = (metrics.staffing(queue, **targets, probability=p) for p in (None, 0.95))
    best = sure.attrs["best"]
    assert best > usual.attrs["best"] and sure["prob_meets"][best] >= 0.95 > sure["prob_meets"][best - 1]


def test_linear_part_of_the_papers_table_2():
    costs = metrics.Costs(busy=1.5, idle=1, served=-0.05)
    table = metrics.staffing(mmc(2.658, 1 / 275.16), [6, 7], costs=costs)
    np.testing.assert_allclose(table["cost"], [7.3282, 8.3282], atol=5e-4)


@pytest.mark.parametrize("queue_loss", ["step", "linear"])
@pytest.mark.parametrize("wait_loss", ["step", "linear"])
def test_each_loss_against_m_m_c(queue_loss, wait_loss):
    costs = {"busy": 2, "idle": 1, "served": -0.5, "queue": 3, "wait": 7, "queue_limit": 4, "wait_limit": 0.6}
    table = metrics.staffing(
        mmc(3, 2.0), [4, 30], costs=costs | {"queue_loss": queue_loss, "wait_loss": wait_loss}
    )
    waits = erlang_c(3, 4)
    queue = waits * (0.75**5 if queue_loss == "step" else sum(0.75**n for n in range(1, 5)))
    wait = waits * (np.exp(-1.2) if wait_loss == "step" else (1 - np.exp(-1.2)) / 2)
    assert table["cost"][4] == pytest.approx(2 * 3 + 1 - 0.5 * 6 + 3 * queue + 7 * wait)


def test_a_probably_unstable_size_is_never_best_though_it_looks_cheapest():
    table = metrics.staffing(mmc(np.linspace(2.5, 4.5, 41)), range(2, 8), costs={"idle": 1, "busy": 1})
    assert table["cost"].idxmin() == 3 and table.attrs["best"] == 5 and np.isnan(table["cost"][2])
    with pytest.warns(UserWarning, match="None of the sizes 2 to 4"):
        assert not metrics.staffing(mmc(np.linspace(2.5, 4.5, 41)), range(2, 5), costs={"idle": 1})[
            "best"
        ].any()


def test_a_cap_or_a_cost_on_abandonment():
    idata = zoo.fitted("modulated_erlang_a").isel(draw=slice(50))
    capped = metrics.staffing(idata, range(1, 10), max_abandon=0.03)
    best = capped.attrs["best"]
    assert capped["prob_abandon"][best] <= 0.03 < capped["prob_abandon"][best - 1]
    cheap, dear = (
        metrics.staffing(idata, range(1, 12), costs={"busy": 1, "idle": 1, "abandoned": cost}).attrs["best"]
        for cost in (2, 40)
    )
    assert cheap < dear


@pytest.mark.parametrize("name", zoo.BUILDERS)
@pytest.mark.filterwarnings("ignore:None of")
def test_every_model_can_be_staffed_and_summarised(name):
    idata = zoo.fitted(name).isel(draw=slice(50))
    table = metrics.staffing(idata, service_level=0.8, within=5)
    assert table.index.name == "servers" and table["service_level"].is_monotonic_increasing
    assert table["best"].sum() == (name != "m_g_1")
    summary = metrics.summary(idata, zoo.SERVERS[name])
    means = summary.loc[["mean_size", "mean_queue", "mean_wait"]]
    assert (
        means["mean"].isna().all()
        and (means["lower"] < means["median"]).all()
        and (means["median"] < means["upper"]).all()
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs a target"),
        ({"service_level": 80, "within": 20}, "service_level=80"),
        ({"service_level": 0.8}, "needs within"),
        ({"service_level": 0.8, "within": -2}, "within has the value -2"),
        ({"costs": {"wait": 1}}, "needs wait_limit"),
        ({"costs": {"wage": 1}}, "costs names 'wage'"),
        ({"costs": {"idle": 1}, "servers": range(4)}, "servers=0"),
        ({"costs": {"idle": 1}, "servers": []}, "is empty"),
        ({"costs": {"idle": 1}, "min_prob_stable": 0.1}, "probably unstable"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        metrics.staffing(mmc(2), **options)


def test_things_that_are_not_fits():
    with pytest.raises(TypeError, match="models.fit"):
        metrics.summary(zoo.BUILDERS["geo_geo_c"](), 2)
    with pytest.raises(ValueError, match="not a fit of a queuezoo model"):
        metrics.summary(xr.DataTree.from_dict({"posterior": xr.Dataset()}), 2)


def test_on_duty_and_to_schedule_as_pyworkforce_gives():
    targets = {"service_level": 0.8, "within": 20, "max_occupancy": 0.85, "shrinkage": 0.3}
    table = metrics.staffing(mmc(10, 1 / 180), **targets)  # 100 calls in 30 minutes, 3 minutes each
    assert table.attrs["best"] == 14 and table["scheduled"][14] == 20
    assert metrics.staffing(mmc(10), [21], max_occupancy=0.5, shrinkage=0.3)["scheduled"][21] == 30


def test_a_cap_on_occupancy_can_be_what_decides():
    assert metrics.staffing(mmc(10), service_level=0.5, within=1, max_occupancy=0.35).attrs["best"] == 29


def test_abandonment_is_refused_where_nobody_can_abandon():
    with pytest.raises(ValueError, match="nobody can abandon.*modulated_erlang_a"):
        metrics.staffing(zoo.fitted("batch_geo_c"), max_abandon=0.02)
    with pytest.warns(UserWarning, match="counts for nothing"):
        metrics.staffing(mmc(2), costs={"idle": 1, "abandoned": 5})


def test_no_option_is_swallowed():
    idata, target = zoo.fitted("batch_geo_c"), {"service_level": 0.8, "within": 20}
    for call in (
        lambda: metrics.staffing(mmc(2), shrinkge=0.3, **target),
        lambda: metrics.staffing(idata, shrinkge=0.3, **target),
        lambda: metrics.summary(idata, 3, shrinkge=0.3),
        lambda: metrics.summary(mmc(2)(3), shrinkge=0.3),
    ):
        with pytest.raises(TypeError, match="shrinkge="):
            call()
    with pytest.raises(TypeError, match="servers="):
        metrics.summary(mmc(2)(3), servers=4)


def test_at_the_most_servers_the_advice_is_not_to_try_more():
    with pytest.warns(UserWarning, match="2000 is the most") as caught:
        metrics.staffing(mmc(5000), service_level=0.8, within=1)
    assert "Try more" not in str(caught[0].message)


def finite_mmc(servers, capacity):
    return metrics.modulated_erlang_a(
        arrival_rate=[3],
        service_rate=[1],
        abandon_rate=[0],
        generator=[[0]],
        servers=servers,
        capacity=capacity,
    )


def blocking(load, servers, capacity):
    sizes = np.cumprod([1.0] + [load / min(n, servers) for n in range(1, capacity + 1)])
    return sizes[-1] / sizes.sum()


def test_choosing_the_room_as_well_as_the_servers():
    costs = {"busy": 1, "idle": 1, "blocked": 4, "room": 0.1}
    table = metrics.staffing(finite_mmc, range(2, 8), capacity=range(3, 16), costs=costs)
    expected = {
        (c, k): c + 4 * 3 * blocking(3, c, k) + 0.1 * (k - c)
        for c in range(2, 8)
        for k in range(max(c, 3), 16)
    }
    assert table["cost"].to_dict() == pytest.approx(expected)
    assert (table.attrs["best"], table.attrs["best_capacity"]) == min(expected, key=expected.get)
    capped = metrics.staffing(finite_mmc, [4], capacity=range(4, 30), max_blocked=0.01)
    room = capped.attrs["best_capacity"]
    assert blocking(3, 4, room) <= 0.01 < blocking(3, 4, room - 1)
    with pytest.raises(ValueError, match="Give capacity="):
        metrics.staffing(mmc(2), max_blocked=0.01)


@pytest.mark.parametrize(
    "minute", ["1min", np.timedelta64(1, "m"), dt.timedelta(minutes=1), pd.Timedelta("1min")]
)
def test_timedeltas_are_taken_wherever_a_time_is(minute):
    idata = zoo.fitted("batch_geo_c").isel(draw=slice(20))
    queue = metrics.from_posterior(idata, 3)
    for name in ("service_level", "wait_cdf", "mean_capped_wait"):
        xr.testing.assert_equal(getattr(queue, name)(minute), getattr(queue, name)(60.0))
    xr.testing.assert_equal(queue.wait_cdf([20, minute]), queue.wait_cdf([20.0, 60.0]))
    tables = [
        metrics.staffing(idata, service_level=0.8, within=t, costs={"idle": 1, "wait": 0.1, "wait_limit": t})
        for t in (minute, 60)
    ]
    pd.testing.assert_frame_equal(*tables)
    pd.testing.assert_frame_equal(*(metrics.summary(idata, 3, within=t) for t in (minute, 60)))
    with pytest.raises(ValueError, match="unit of these times is not known"):
        mmc(2)(3).service_level(minute)


def test_one_chain_of_a_fit_works_and_one_group_is_explained():
    idata = zoo.fitted("batch_geo_c").isel(draw=slice(20))
    pd.testing.assert_frame_equal(
        metrics.summary(idata.sel(chain=0), 3), metrics.summary(idata.sel(chain=[0]), 3)
    )
    with pytest.raises(TypeError, match=r"isel\(draw=slice"):
        metrics.summary(az.thin(idata, factor=2), 3)
