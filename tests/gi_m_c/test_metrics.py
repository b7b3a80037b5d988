import ciw
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from queuezoo import metrics
from support.checks import assert_simulated, ciw_run, erlang_c, sizes_at


@pytest.mark.parametrize("load", [3.0, 250.0, 480.0, 499.0, 499.999])
def test_erlang_c_at_500_servers(load):
    queue = metrics.gi_m_c(
        weights=[0.3, 0.7], means=[1 / load] * 2, shapes=[1, 1], service_rate=1, servers=500
    )
    assert float(queue.prob_wait) == pytest.approx(erlang_c(load, 500), rel=1e-8, abs=1e-250)
    assert float(queue.mean_wait) == pytest.approx(erlang_c(load, 500) / (500 - load), rel=1e-7, abs=1e-250)


def test_equations_12_to_14_in_high_precision():
    weights, means, shapes, c = [0.25, 0.75], [0.004, 0.025], [3, 40], 60
    queue = metrics.gi_m_c(weights=weights, means=means, shapes=shapes, service_rate=1, servers=c)
    with mpmath.workdps(120):

        def transform(s):
            return sum(w * (1 + s * mpmath.mpf(m) / nu) ** -nu for w, m, nu in zip(weights, means, shapes))

        sigma = mpmath.findroot(lambda x: transform(c * (1 - x)) - x, 0.6)
        g = [transform(p) for p in range(c + 1)]
        products = [mpmath.fprod(x / (1 - x) for x in g[1 : p + 1]) for p in range(c + 1)]
        terms = [
            mpmath.binomial(c, p) / products[p] / (1 - g[p]) * (c * (1 - g[p]) - p) / (c * (1 - sigma) - p)
            for p in range(1, c + 1)
        ]
        u = [products[n] * sum(terms[n:]) / (1 / (1 - sigma) + sum(terms)) for n in range(c)]
        exact = [
            float(sum((-1) ** (m - n) * mpmath.binomial(m, n) * u[m] for m in range(n, c)))
            for n in range(c - 1)
        ]
    np.testing.assert_allclose(queue.size_pmf(range(c - 1), at_arrival=True), exact, rtol=1e-9)


@pytest.mark.slow
def test_against_ciw():
    gaps = ciw.dists.MixtureDistribution([ciw.dists.Gamma(2, 0.1), ciw.dists.Gamma(9, 0.7 / 9)], [0.4, 0.6])
    records = ciw_run(gaps, ciw.dists.Exponential(1.0), 3, 20_000)
    arrival, wait, end = np.array([(r.arrival_date, r.waiting_time, r.exit_date) for r in records]).T
    queue = metrics.gi_m_c(weights=[0.4, 0.6], means=[0.2, 0.7], shapes=[2, 9], service_rate=1, servers=3)
    sizes = sizes_at(np.arange(19_900), arrival, end)
    assert_simulated(wait > 0, queue.prob_wait)
    assert_simulated(wait, queue.mean_wait)
    assert_simulated(wait <= 0.5, queue.service_level(0.5))
    assert_simulated(sizes, queue.mean_size)
    for n in (0, 2, 5):
        assert_simulated(sizes == n, queue.size_pmf(n))
        assert_simulated(sizes_at(arrival, arrival, end) == n, queue.size_pmf(n, at_arrival=True))


@given(
    st.integers(1, 500),
    st.floats(0.001, 0.97),
    st.floats(0.01, 0.99),
    st.floats(0.01, 100),
    st.integers(1, 900),
    st.integers(1, 900),
)
def test_probabilities_are_valid_and_balance_the_load(servers, utilization, weight, ratio, first, second):
    scale = 1 / (servers * utilization * (weight + (1 - weight) * ratio))
    queue = metrics.gi_m_c(
        weights=[weight, 1 - weight],
        means=[scale, scale * ratio],
        shapes=[first, second],
        service_rate=1,
        servers=servers,
    )
    found, sigma = queue.size_pmf(range(servers), at_arrival=True).values, float(queue.sigma)
    assert np.all(found >= 0) and 0 <= sigma < 1
    assert found.sum() + float(queue.prob_wait) == pytest.approx(1)
    assert float(queue.size_pmf(range(servers)).sum()) + utilization * found[-1] / (
        1 - sigma
    ) == pytest.approx(1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weights": [0.5, 0.4]}, "sum of weights"),
        ({"shapes": [1, 2.5]}, "shapes"),
        ({"means": [1]}, "one value a component"),
        ({"service_rate": np.nan}, "service_rate"),
        ({"capacity": 1}, "below servers=2"),
        ({"capacity": 10**6}, "Leave it out"),
    ],
)
def test_bad_parameters(change, message):
    with pytest.raises(ValueError, match=message):
        metrics.gi_m_c(
            **{"weights": [0.5, 0.5], "means": [1, 2], "shapes": [1, 2], "service_rate": 1, "servers": 2}
            | change
        )


@pytest.mark.parametrize(
    ("load", "servers", "capacity"),
    [(0.7, 1, 1), (2.5, 3, 3), (2.5, 3, 9), (3.0, 3, 40), (9.0, 3, 700), (0.01, 40, 60), (480.0, 500, 530)],
)
def test_a_capacity_with_poisson_arrivals_is_m_m_c_k(load, servers, capacity):
    queue = metrics.gi_m_c(
        weights=[0.3, 0.7],
        means=[0.5 / load] * 2,
        shapes=[1, 1],
        service_rate=2,
        servers=servers,
        capacity=capacity,
    )
    n = np.arange(capacity + 1)
    pmf = special.softmax(np.append(0, np.cumsum(np.log(load / np.minimum(n[1:], servers)))))
    for at_arrival in (True, False):
        found = queue.size_pmf(range(capacity + 3), at_arrival)
        np.testing.assert_allclose(found, [*pmf, 0, 0], rtol=1e-8, atol=1e-11)
    queued = pmf[servers:-1] / (1 - pmf[-1])
    waits = stats.gamma(1 + np.arange(len(queued)), scale=0.5 / servers)
    assert queue.stable and float(queue.prob_blocked) == pytest.approx(pmf[-1], rel=1e-8)
    assert float(queue.mean_size) == pytest.approx(pmf @ n)
    assert float(queue.prob_wait) == pytest.approx(queued.sum())
    assert float(queue.service_level(0.3)) == pytest.approx((1 - queued @ waits.sf(0.3)) * (1 - pmf[-1]))
    capped = integrate.quad(lambda t: queued @ waits.sf(t), 0, 0.8)[0]
    assert float(queue.mean_capped_wait(0.8)) == pytest.approx(capped)


def test_a_capacity_against_ciw():
    ciw.seed(1)
    gaps = ciw.dists.MixtureDistribution([ciw.dists.Gamma(2, 0.05), ciw.dists.Gamma(9, 0.05)], [0.4, 0.6])
    network = ciw.create_network(
        arrival_distributions=[gaps],
        service_distributions=[ciw.dists.Exponential(1.0)],
        number_of_servers=[3],
        queue_capacities=[2],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(10_000)
    records = sorted(simulation.get_all_records(), key=lambda record: record.arrival_date)
    blocked = np.array([record.record_type == "rejection" for record in records])
    arrival, wait, end = np.array([(r.arrival_date, r.waiting_time, r.exit_date) for r in records]).T
    sizes = sizes_at(np.arange(9_900), arrival[~blocked], end[~blocked])
    queue = metrics.gi_m_c(
        weights=[0.4, 0.6], means=[0.1, 0.45], shapes=[2, 9], service_rate=1, servers=3, capacity=5
    )
    assert_simulated(blocked, queue.prob_blocked)
    assert_simulated(wait[~blocked] > 0, queue.prob_wait)
    assert_simulated(wait[~blocked], queue.mean_wait)
    assert_simulated(wait <= 0.3, queue.service_level(0.3))
    assert_simulated(sizes, queue.mean_size)
    for n in (0, 3, 5):
        assert_simulated(sizes == n, queue.size_pmf(n))


def test_a_capacity_that_is_never_reached_changes_nothing():
    parameters = {"weights": [0.4, 0.6], "means": [0.02, 0.07], "shapes": [3, 150], "service_rate": 1}
    endless = metrics.gi_m_c(**parameters, servers=24)
    roomy = metrics.gi_m_c(**parameters, servers=24, capacity=400)
    np.testing.assert_allclose(roomy.size_pmf(range(3, 60)), endless.size_pmf(range(3, 60)), rtol=1e-9)
    np.testing.assert_allclose(roomy.wait_cdf([0, 0.1, 1]), endless.wait_cdf([0, 0.1, 1]), rtol=1e-9)
