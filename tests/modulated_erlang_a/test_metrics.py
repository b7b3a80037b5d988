import ciw
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

from queuezoo import data, metrics
from support.checks import assert_simulated, ciw_run, erlang_c, sizes_at

RATES = {
    "arrival_rate": [0.9, 2.1],
    "service_rate": [0.33, 0.36],
    "abandon_rate": [0.1, 0.25],
    "generator": [[-0.2, 0.2], [0.5, -0.5]],
}


def one_regime(arrival, service, abandon, servers, **options):
    return metrics.modulated_erlang_a(
        arrival_rate=[arrival],
        service_rate=[service],
        abandon_rate=[abandon],
        generator=[[0]],
        servers=servers,
        **options,
    )


def dense(servers, top, arrival_rate, service_rate, abandon_rate, generator):
    """Equation 5 of the paper."""
    n = np.arange(1, top + 1)
    q = np.kron(np.eye(top + 1), generator) + np.kron(np.eye(top + 1, k=1), np.diag(arrival_rate))
    q += np.kron(np.diag(np.minimum(n, servers), -1), np.diag(service_rate)) + np.kron(
        np.diag(np.maximum(n - servers, 0), -1), np.diag(abandon_rate)
    )
    return q - np.diag(q.sum(axis=1))


def test_one_regime_against_ciw_with_reneging():
    records = ciw_run(
        ciw.dists.Exponential(3.2), ciw.dists.Exponential(1.0), 3, 12_000, patience=ciw.dists.Exponential(0.6)
    )
    arrival, wait, end, served = np.array(
        [(r.arrival_date, r.waiting_time, r.exit_date, r.record_type == "service") for r in records]
    ).T
    queue = one_regime(3.2, 1, 0.6, 3)
    assert_simulated(1 - served, queue.prob_abandon)
    assert_simulated(wait > 0, queue.prob_wait)
    assert_simulated(wait, queue.mean_wait)
    assert_simulated(end - arrival, queue.mean_sojourn)
    assert_simulated(wait <= 0.4, queue.wait_cdf(0.4))
    assert_simulated((wait <= 0.4) * served, queue.service_level(0.4))
    assert_simulated(sizes_at(np.arange(11_900), arrival, end) == 4, queue.size_pmf(4))


def test_two_regimes_against_simulation():
    log, queue = (
        data.simulate_modulated(200_000, **RATES, servers=4, random_seed=1).between(0, 199_000),
        metrics.modulated_erlang_a(**RATES, servers=4),
    )
    assert_simulated(log.abandoned, queue.prob_abandon)
    for t in (0.0, 0.7, 3.0):
        assert_simulated(log.waiting_times <= t, queue.wait_cdf(t))
        assert_simulated(log.start - log.arrival <= t, queue.service_level(t))


def test_finite_capacity_and_regimes_against_a_dense_solve():
    queue = metrics.modulated_erlang_a(**RATES, servers=3, capacity=6)
    joint = linalg.null_space(dense(3, 6, **RATES).T).reshape(7, 2)
    joint /= joint.sum()
    admitted = joint[:6].sum(axis=0) @ RATES["arrival_rate"]
    np.testing.assert_allclose(queue.joint_pmf(range(8)), [*joint, [0, 0]], atol=1e-12)
    assert float(queue.effective_arrival_rate) == pytest.approx(admitted)
    assert float(queue.prob_blocked) == pytest.approx(
        1 - admitted / (joint.sum(axis=0) @ RATES["arrival_rate"])
    )
    assert float(queue.mean_wait) == pytest.approx(joint[4:].sum(axis=1) @ [1, 2, 3] / admitted)
    np.testing.assert_allclose(queue.in_regime(1).size_pmf(range(7)), joint[:, 1] / joint[:, 1].sum())
    np.testing.assert_allclose(queue.regime_prob, joint.sum(axis=0))


def test_slow_regimes_each_behave_as_plain_erlang_a():
    queue = metrics.modulated_erlang_a(**RATES | {"generator": [[-1e-9, 1e-9], [1e-9, -1e-9]]}, servers=4)
    for regime, rates in enumerate(zip(*list(RATES.values())[:3])):
        plain, part = one_regime(*rates, 4), queue.in_regime(regime)
        for name in ("mean_size", "mean_wait", "prob_abandon", "prob_wait", "utilization"):
            assert float(getattr(part, name)) == pytest.approx(float(getattr(plain, name)), rel=1e-5)
        np.testing.assert_allclose(part.service_level([0.5, 2]), plain.service_level([0.5, 2]), rtol=1e-5)


def test_infinite_servers_are_poisson():
    queue = one_regime(300, 0.5, 0, np.inf)
    np.testing.assert_allclose(
        queue.size_pmf([500, 600, 700]), stats.poisson.pmf([500, 600, 700], 600), rtol=1e-9
    )
    assert queue.prob_wait == 0 and queue.service_level(0) == pytest.approx(1) and queue.queue_pmf(0) == 1


def test_no_abandonment_is_erlang_c_at_500_servers():
    queue = one_regime(495, 1, 0, 500)
    assert float(queue.prob_wait) == pytest.approx(erlang_c(495, 500), rel=1e-9)
    assert float(queue.wait_cdf(0.3)) == pytest.approx(1 - erlang_c(495, 500) * np.exp(-1.5), rel=1e-9)
    assert not one_regime(501, 1, 0, 500).stable


@pytest.mark.parametrize(("start", "regime"), [(0, None), (30, 1)])
def test_transient_against_the_matrix_exponential(start, regime):
    queue, first = metrics.modulated_erlang_a(**RATES, servers=3), np.zeros((101, 2))
    first[start] = [5 / 7, 2 / 7] if regime is None else [0, 1]
    exact = np.array(
        [
            (first.ravel() @ linalg.expm(dense(3, 100, **RATES) * t)).reshape(-1, 2).sum(axis=1)
            for t in (9, 0, 1.5)
        ]
    )
    np.testing.assert_allclose(queue.transient_pmf(range(101), [9, 0, 1.5], start, regime), exact, atol=1e-10)
    np.testing.assert_allclose(
        queue.transient_mean([9, 0, 1.5], start, regime), exact @ np.arange(101), atol=1e-9
    )


@given(st.lists(st.floats(0.05, 8), min_size=8, max_size=8), st.integers(1, 12), st.sampled_from([1e-3, 1.0]))
def test_the_truncation_bound_holds(rates, servers, speed):
    a, b = np.multiply(rates[6:], speed)
    parameters = {
        "arrival_rate": rates[:2],
        "service_rate": rates[2:4],
        "abandon_rate": rates[4:6],
        "generator": [[-a, a], [b, -b]],
    }
    queue = metrics.modulated_erlang_a(**parameters, servers=servers)
    top = int(queue.truncation)
    wide = metrics.modulated_erlang_a(**parameters, servers=servers)
    wide.__dict__["_tops"] = np.array([2 * top])
    assert float(wide.size_pmf(range(top + 1, 2 * top + 1)).sum()) <= 1e-13
    assert float(queue.mean_wait * queue.effective_arrival_rate) == pytest.approx(
        float(queue.mean_queue), rel=1e-8, abs=1e-10
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"generator": [[-1, 2], [1, -1]]}, "sum of a row"),
        ({"generator": [[0, 0], [1, -1]]}, "reach every other"),
        ({"arrival_rate": [1, 2, 3]}, "3 regimes"),
        ({"abandon_rate": [-1, 0]}, "abandon_rate"),
        ({"capacity": 0}, "capacity=0"),
    ],
)
def test_bad_parameters(change, message):
    with pytest.raises(ValueError, match=message):
        metrics.modulated_erlang_a(**RATES | change, servers=2)
