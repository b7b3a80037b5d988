import datetime as dt

import ciw
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

from queuezoo import data, metrics
from support import zoo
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


@pytest.mark.slow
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


def test_transient_from_a_rare_busy_regime_outgrows_the_steady_state():
    rates = RATES | {"arrival_rate": [0.2, 9], "generator": [[-1e-17, 1e-17], [0.01, -0.01]]}
    queue = metrics.modulated_erlang_a(**rates, servers=3)
    queue.__dict__["_tops"] = np.array([12])  # all that the steady state needs
    exact = linalg.expm(dense(3, 120, **rates) * 30)[1].reshape(-1, 2).sum(axis=1)
    np.testing.assert_allclose(queue.transient_pmf(range(121), 30, regime=1), exact, atol=1e-10)


def test_transient_settles_in_the_steady_state_or_grows_without_one():
    queue = metrics.modulated_erlang_a(**RATES, servers=3, capacity=9)
    np.testing.assert_allclose(
        queue.transient_pmf(range(10), 1e12, start=9), queue.size_pmf(range(10)), atol=1e-10
    )
    early, late = one_regime(3, 1, 0, 2).transient_mean([200, 300]).values
    assert late - early == pytest.approx(100, abs=1e-3)


def test_draws_solved_together_give_what_each_gives_alone():
    """Their tails differ by a factor of thousands, and one has no steady state."""
    rng = np.random.default_rng(1)
    arrival = rng.uniform(0.3, 1.2, (30, 3)) * [1, 1, 4]
    abandon = 10 ** rng.uniform(-5, 0.5, (30, 1)) * np.ones(3)
    arrival[7], abandon[7] = 5, 0
    generator = rng.gamma(2, 0.1, (30, 3, 3)) * (1 - np.eye(3))
    generator -= generator.sum(axis=-1, keepdims=True) * np.eye(3)

    def answers(draws):
        queue = metrics.modulated_erlang_a(
            arrival_rate=arrival[draws],
            service_rate=[1, 0.8, 1],
            abandon_rate=abandon[draws],
            generator=generator[draws],
            servers=2,
        )
        busy = queue.in_regime(2)
        values = [
            queue.mean_size,
            queue.size_pmf(3),
            queue.joint_pmf(1)[..., 1],
            queue.wait_cdf(2),
            queue.service_level(5),
        ]
        return np.array([*values, busy.mean_wait, busy.prob_abandon, queue.transient_mean(3)])

    together = answers(slice(None))
    assert np.isnan(together[0]).sum() == 1
    for draw in range(0, 30, 7):
        np.testing.assert_allclose(together[:, draw], answers(draw), rtol=1e-9, atol=1e-12)


def test_a_wait_of_many_steps_against_erlang_c():
    queue = one_regime(0.999, 1, 0, 1)
    np.testing.assert_allclose(queue.wait_cdf([3, 2500]), 1 - 0.999 * np.exp([-0.003, -2.5]), atol=1e-9)


def test_times_may_be_timedeltas():
    queue = metrics.from_posterior(zoo.fitted("modulated_erlang_a").isel(draw=slice(3)), 3)
    times = [dt.timedelta(seconds=30), np.timedelta64(2, "m")]
    assert queue.transient_mean(times).identical(queue.transient_mean([0.5, 2.0]))
    assert queue.transient_pmf([0, 1], times[0]).identical(queue.transient_pmf([0, 1], 0.5))
    assert queue.in_regime(1).service_level(times[0]).identical(queue.in_regime(1).service_level(0.5))
    with pytest.raises(ValueError, match="unit of these times is not known"):
        one_regime(1, 1, 1, 1).transient_mean(times[0])


def test_staffing_can_choose_the_room():
    fit = zoo.fitted("modulated_erlang_a").isel(draw=slice(5))
    table = metrics.staffing(fit, [4], capacity=[5, 9], max_abandon=0.5, max_blocked=0.05)
    expected = [
        float(metrics.from_posterior(fit, 4, capacity=room).size_pmf(room, at_arrival=True).mean())
        for room in (5, 9)
    ]
    np.testing.assert_allclose(table["prob_blocked"], expected)


@given(
    st.lists(st.floats(0.05, 8), min_size=8, max_size=8),
    st.integers(1, 12),
    st.sampled_from([1e-3, 1.0]),
    st.sampled_from([1e-3, 1.0]),
)
def test_the_truncation_bound_holds(rates, servers, speed, impatience):
    a, b = np.multiply(rates[6:], speed)
    parameters = {
        "arrival_rate": rates[:2],
        "service_rate": rates[2:4],
        "abandon_rate": np.multiply(rates[4:6], impatience),
        "generator": [[-a, a], [b, -b]],
    }
    queue = metrics.modulated_erlang_a(**parameters, servers=servers)
    top = int(queue.truncation)
    wide = metrics.modulated_erlang_a(**parameters, servers=servers)
    wide.__dict__["_tops"] = np.array([2 * top])
    assert float(wide.size_pmf(range(top + 1, 2 * top + 1)).sum()) <= 1e-13
    # Following customers down the queue must agree with Little's law, from which the overall values come.
    shares = queue.regime_prob.values * rates[:2] / float(queue.effective_arrival_rate)
    for name in ("mean_wait", "prob_abandon"):
        by_regime = [float(getattr(queue.in_regime(regime), name)) for regime in range(2)]
        assert shares @ by_regime == pytest.approx(float(getattr(queue, name)), rel=1e-8, abs=1e-10)


def test_a_brief_overload_with_no_abandonment_is_stable_and_bounded():
    """The busiest regime alone has no steady state, so only the drift bound applies."""
    rates = RATES | {"abandon_rate": [0, 0]}
    queue = metrics.modulated_erlang_a(**rates, servers=5)
    pmf = np.abs(linalg.null_space(dense(5, 300, **rates).T)).reshape(-1, 2).sum(axis=1)
    assert 30 < int(queue.truncation) < 300
    np.testing.assert_allclose(queue.size_pmf(range(301)), pmf / pmf.sum(), atol=1e-11)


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
