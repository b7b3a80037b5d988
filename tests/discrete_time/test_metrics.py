import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from queuezoo import metrics
from support.checks import assert_simulated, erlang_c


def test_equation_2_5():
    lam, mu, n = 0.35, 0.4, np.arange(60)
    exact = (1 - lam / mu) * (lam * (1 - mu) / (mu * (1 - lam))) ** n / (1 - mu) ** (n > 0)
    np.testing.assert_allclose(
        metrics.geo_geo_c(arrival_prob=lam, service_prob=mu, servers=1).size_pmf(n), exact, rtol=1e-11
    )


@pytest.mark.slow
@pytest.mark.parametrize("batches", [False, True])
def test_against_a_slot_by_slot_simulation(batches):
    rng, rate, mu, servers, slots = (
        np.random.default_rng(1),
        1.9 if batches else 0.6,
        0.6 if batches else 0.2,
        4,
        300_000,
    )
    present, sizes, waits, delays, found = [], [], [], [], []
    for slot, count in enumerate(rng.poisson(rate, slots) if batches else rng.binomial(1, rate, slots)):
        for customer in present[:servers]:
            if len(customer) == 1:
                customer.append("started")
                waits.append(slot - 1 - customer[0])
            if rng.random() < mu:
                customer[1] = "done"
                delays.append(slot - customer[0])
        present = [customer for customer in present if customer[-1] != "done"]
        found += range(len(present), len(present) + count)
        present += [[slot] for _ in range(count)]
        sizes.append(len(present))
    shared = {"service_prob": mu, "servers": servers}
    queue = (
        metrics.batch_geo_c(arrival_rate=rate, **shared)
        if batches
        else metrics.geo_geo_c(arrival_prob=rate, **shared)
    )
    assert_simulated(waits, queue.mean_wait)
    assert_simulated(delays, queue.mean_delay)
    assert queue.delay_cdf(0) == 0
    for point in (1, 3, 5):
        assert_simulated(np.equal(sizes, point), queue.size_pmf(point))
        assert_simulated(np.equal(found, point), queue.size_pmf(point, at_arrival=True))
        assert_simulated(np.less(waits, point), queue.wait_cdf(point - 1))
        assert_simulated(np.less_equal(delays, point), queue.delay_cdf(point))


def assert_balanced(queue, batch, mu, top):
    """One slot of the chain leaves the distribution as it was."""
    n = np.arange(top + queue.servers)
    pmf, survivors = queue.size_pmf(n).values, np.zeros(len(n))
    for done in range(queue.servers + 1):
        survivors[: len(n) - done] += (pmf * stats.binom.pmf(done, np.minimum(n, queue.servers), mu))[done:]
    assert pmf.min() >= 0
    np.testing.assert_allclose(np.convolve(survivors, batch)[:top], pmf[:top], atol=1e-12)


@pytest.mark.parametrize("mu", [0.004, 0.2, 0.9, 1.0])
def test_200_servers_at_a_load_of_0_99(mu):
    queue = metrics.batch_geo_c(arrival_rate=198 * mu, service_prob=mu, servers=200)
    assert_balanced(queue, stats.poisson.pmf(range(500), 198 * mu), mu, 2000)
    pmf = queue.size_pmf(range(5000)).values
    assert pmf.sum() == pytest.approx(1, abs=1e-10) and pmf @ np.minimum(range(5000), 200) == pytest.approx(
        198, abs=1e-8
    )
    assert float(queue.mean_capped_wait(40 / mu)) == pytest.approx(float(queue.mean_wait), rel=1e-7)


@given(st.integers(1, 40), st.floats(0.001, 1), st.floats(0.001, 0.995), st.booleans())
def test_any_stable_queue_is_balanced(servers, mu, load, batches):
    rate = load * mu * servers if batches else min(load * mu * servers, 1)
    shared = {"service_prob": mu, "servers": servers}
    queue = (
        metrics.batch_geo_c(arrival_rate=rate, **shared)
        if batches
        else metrics.geo_geo_c(arrival_prob=rate, **shared)
    )
    assert_balanced(queue, stats.poisson.pmf(range(150), rate) if batches else [1 - rate, rate], mu, 150)
    assert float(queue.busy_pmf().values @ np.arange(servers + 1)) == pytest.approx(
        rate / mu, rel=1e-7, abs=1e-12
    )


@pytest.mark.parametrize(
    ("function", "argument"), [(metrics.geo_geo_c, "arrival_prob"), (metrics.batch_geo_c, "arrival_rate")]
)
def test_shrinking_slots_tend_to_erlang_c(function, argument):
    waits = erlang_c(4, 5)
    for slot in (1e-1, 1e-2, 1e-3, 1e-5):
        queue = function(**{argument: 4 * slot}, service_prob=slot, servers=5, slot=slot)
        found = [queue.prob_wait, queue.mean_wait, queue.wait_cdf(0.5)]
        np.testing.assert_allclose(found, [waits, waits, 1 - waits * np.exp(-0.5)], atol=4 * slot)
