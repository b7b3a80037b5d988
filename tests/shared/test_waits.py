"""Who was on duty, and the waits that really happened."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuezoo import data, diagnostics, models
from support import zoo


def with_names(log, **options):
    """Give each service to the first server who is free."""
    free_at, names = [], []
    for start, end in zip(log.start, log.end):
        who = next((i for i, time in enumerate(free_at) if time <= start), len(free_at))
        free_at[who : who + 1] = [end]
        names.append(f"agent {who}")
    return data.QueueLog(log.arrival, log.start, log.end, server=names, time_unit="s", **options)


@pytest.fixture(scope="module")
def busy():
    rng = np.random.default_rng(1)
    log = data.simulate(rng.exponential(40, 1500), rng.exponential(100, 1500), servers=3, resolution=1)
    return with_names(log, origin="2025-03-03 08:10")


@given(
    st.lists(
        st.tuples(st.integers(0, 60), st.integers(1, 9), st.sampled_from("abc")), min_size=1, max_size=12
    ),
    st.integers(0, 8),
)
def test_on_duty_against_a_count_at_each_moment(calls, max_idle):
    starts, lengths, names = (np.array(column) for column in zip(*calls))
    ends = starts + lengths
    roster = diagnostics.on_duty(data.QueueLog(starts, starts, ends, server=names), max_idle)
    for moment in np.arange(starts.min(), 70) + 0.5:
        expected = 0
        for name in set(names):
            began, to_come = (names == name) & (starts < moment), (names == name) & (starts > moment)
            last_end = ends[began].max(initial=-99)
            expected += last_end > moment or starts[to_come].min(initial=999) - last_end <= max_idle
        assert roster.asof(moment) == expected


def test_the_true_model_and_roster_predict_each_hour(busy):
    idata = zoo.fit(models.batch_geo_c(busy, slot=10), draws=100)
    hours = diagnostics.hourly_service_level(idata, busy, 3)
    assert hours.index[0] == pd.Timestamp("2025-03-03 08:00") and hours["arrivals"].sum() == len(busy)
    assert hours.attrs["real"] == pytest.approx(np.mean(busy.waiting_times <= 20))
    assert hours["real"].between(hours["lower"], hours["upper"]).mean() > 0.7
    later = pd.Series([3, 6], pd.to_datetime(["2025-03-03 00:00", "2025-03-03 16:00"]))
    more = diagnostics.hourly_service_level(idata, busy, later)
    assert (
        more["on_duty"].iloc[[1, -1]].tolist() == [3, 6]
        and more["predicted"]["2025-03-03 17:00":].min() > 0.9
    )


def test_a_roster_that_is_worked_out_comes_with_how_much_its_rule_matters(busy):
    hours = diagnostics.hourly_service_level(zoo.fit(models.batch_geo_c(busy, slot=10), draws=100), busy)
    by_rule = hours.attrs["by_rule"]
    assert (
        list(by_rule) == [150, 600, 1200]
        and by_rule[150] < by_rule[1200]
        and "rule" in hours.attrs["verdict"]
    )
    plt.close(diagnostics.plot_service_level(hours))


@pytest.mark.slow
def test_the_predictive_check_uses_who_served(busy):
    right, slow = (
        diagnostics.predictive_check(
            zoo.fit(models.batch_geo_c(busy, slot=10, priors=priors), draws=100), log=busy
        )
        for priors in (None, {"service_prob": 0.07})
    )
    assert right.table["ok"]["waits"] and "That rule alone" in right.notes[-1]
    assert not slow.table["ok"]["waits"]


def test_a_log_that_does_not_say_who_served():
    with pytest.raises(ValueError, match="server="):
        diagnostics.on_duty(zoo.calls())
