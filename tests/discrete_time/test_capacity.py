"""The slotted solver against a dense solve of its chain, and finite room against simulation."""

import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from queuezoo import metrics
from support import zoo
from support.checks import assert_simulated


def slotted(rate, mu, servers, batches, **options):
    if batches:
        return metrics.batch_geo_c(arrival_rate=rate, service_prob=mu, servers=servers, **options)
    return metrics.geo_geo_c(arrival_prob=rate, service_prob=mu, servers=servers, **options)


def dense(rate, mu, servers, batches, capacity):
    """The sizes at a slot's end, and those that an arrival finds."""
    n = np.arange(capacity + 1)
    law = stats.poisson(rate) if batches else stats.bernoulli(rate)
    leaving = stats.binom.pmf(n[:, None] - n, np.minimum(n, servers)[:, None], mu)
    joining = np.triu(law.pmf(n)[np.abs(n - n[:, None])])
    joining[:, -1] = law.sf(capacity - n - 1)
    system = (leaving @ joining - np.eye(len(n))).T
    system[-1] = 1
    sizes = np.linalg.solve(system, n == capacity)
    found = np.convolve(sizes @ leaving, law.sf(n) / rate)[:capacity]
    return sizes, np.append(found, 1 - found.sum())


def assert_matches(queue, sizes, found, mu):
    n, servers = np.arange(len(sizes)), queue.servers
    np.testing.assert_allclose(queue.size_pmf(n), sizes, rtol=0, atol=1e-10)
    np.testing.assert_allclose(queue.size_pmf(n, at_arrival=True), found, rtol=0, atol=1e-10)
    assert float(queue.size_pmf(servers, at_arrival=True)) == pytest.approx(found[servers], abs=1e-10)
    assert float(queue.prob_blocked) == pytest.approx(found[-1], abs=1e-10)
    assert float(queue.mean_size) == pytest.approx(sizes @ n, rel=1e-9, abs=1e-9)
    for wait in (0, 1, 7):
        served = found[:-1] @ stats.binom.sf(n[:-1] - servers, servers * wait, mu)
        assert float(queue.service_level(wait)) == pytest.approx(served, abs=1e-10)
        assert float(queue.wait_cdf(wait)) == pytest.approx(served / (1 - found[-1]), abs=1e-9)


@given(st.integers(1, 60), st.integers(0, 40), st.floats(0.003, 0.999), st.floats(0.02, 6), st.booleans())
def test_any_finite_room_matches_a_dense_solve(servers, room, mu, load, batches):
    rate = load * mu * servers if batches else min(load * mu * servers, 0.999)
    queue = slotted(rate, mu, servers, batches, capacity=servers + room)
    assert queue.stable
    assert_matches(queue, *dense(rate, mu, servers, batches, servers + room), mu)
    assert float(queue.size_pmf(servers + room + 1, at_arrival=True)) == 0


@pytest.mark.parametrize("load", [0.5, 0.8, 0.93])
@pytest.mark.parametrize(
    ("mu", "batches"), [(0.001, False), (0.0002, True), (0.005, True), (0.05, True), (0.6, True)]
)
def test_500_servers_match_a_dense_solve(mu, batches, load):
    """Only the levels near 500 are solved, and the rest are taken to be Poisson."""
    assert_matches(
        slotted(500 * load * mu, mu, 500, batches), *dense(500 * load * mu, mu, 500, batches, 950), mu
    )


def test_a_room_that_never_fills_changes_nothing():
    endless, vast = (slotted(1.7, 0.2, 10, True, capacity=capacity) for capacity in (None, 10**9))
    assert float(vast.prob_blocked) == float(endless.prob_blocked) == 0
    assert float(vast.mean_wait) == pytest.approx(float(endless.mean_wait), rel=1e-12)
    assert vast.wait_quantile(0.9) == endless.wait_quantile(0.9)
    with pytest.raises(ValueError, match="capacity=None"):
        _ = slotted(2.7, 0.2, 10, True, capacity=10**9).mean_wait


def test_no_waiting_room_tends_to_erlang_b():
    erlang_b = stats.poisson.pmf(5, 4) / stats.poisson.cdf(5, 4)
    assert float(slotted(4e-6, 1e-6, 5, True, capacity=5).prob_blocked) == pytest.approx(erlang_b, abs=1e-5)


def test_an_overloaded_room_against_simulation():
    rng, servers, capacity, mu = np.random.default_rng(1), 3, 7, 0.4
    present, blocked, waits, delays = [], [], [], []
    for slot, count in enumerate(rng.poisson(1.5, 40_000)):
        for customer in present[:servers]:
            if customer.setdefault("start", slot) == slot:
                waits.append(slot - 1 - customer["arrival"])
            if rng.random() < mu:
                customer["end"] = slot
                delays.append(slot - customer["arrival"])
        present = [customer for customer in present if "end" not in customer]
        for _ in range(count):
            blocked.append(len(present) == capacity)
            present += [] if blocked[-1] else [{"arrival": slot}]
    queue = slotted(1.5, mu, servers, True, capacity=capacity)
    assert_simulated(blocked, queue.prob_blocked)
    assert_simulated(waits, queue.mean_wait)
    assert_simulated(np.minimum(waits, 2), queue.mean_capped_wait(2))
    assert_simulated(np.greater(waits, 0), queue.prob_wait)
    assert_simulated(delays, queue.mean_delay)
    assert_simulated(np.less_equal(delays, 4), queue.delay_cdf(4))


def test_a_fit_takes_a_capacity_and_timedeltas():
    queue = metrics.from_posterior(zoo.fitted("batch_geo_c"), servers=2, capacity=4)
    assert queue.stable.all() and 0.05 < queue.prob_blocked.mean() < 0.5
    assert queue.delay_cdf(dt.timedelta(minutes=2)).equals(queue.delay_cdf(120.0))
    timed = slotted(0.2, 0.3, 1, False, slot=dt.timedelta(minutes=1))
    assert timed.wait_cdf(np.timedelta64(3, "m")).item() == slotted(0.2, 0.3, 1, False).wait_cdf(3).item()
    with pytest.raises(ValueError, match="capacity=1 is below servers=2"):
        slotted(0.2, 0.3, 2, False, capacity=1)
