import ciw
import mpmath
import numpy as np
import pytest
from scipy import special, stats

from queuezoo import data, metrics, models
from queuezoo.data.simulator import run_queue
from support import zoo
from support.checks import assert_simulated, ciw_run, sizes_at


@pytest.mark.parametrize(
    ("law", "parameters"),
    [
        (ciw.dists.Uniform(0.4, 2.0), {"service_min": 0.4, "service_range": 1.6}),
        (ciw.dists.Lognormal(-0.2, 0.8), {"service_log_mean": -0.2, "service_log_sd": 0.8}),
    ],
)
def test_against_ciw(law, parameters):
    records = ciw_run(ciw.dists.Exponential(0.55), law, 1, 80_000)
    arrival, wait, end = np.array([(r.arrival_date, r.waiting_time, r.exit_date) for r in records]).T
    queue, sizes = metrics.m_g_1(arrival_rate=0.55, **parameters), sizes_at(np.arange(79_000), arrival, end)
    assert_simulated(wait, queue.mean_wait)
    assert_simulated(sizes, queue.mean_size)
    assert_simulated(sizes > 0, queue.utilization)
    for point in (0, 1, 2, 5):
        assert_simulated(sizes == point, queue.size_pmf(point))
        assert_simulated(wait <= point, queue.wait_cdf(point))


@pytest.mark.parametrize("load", [0.3, 0.9, 0.99])
def test_waits_with_constant_service_match_erlangs_formula(load):
    times = [0, 0.4, 1, 1.7, 6.3, 25.5, 150.2]
    with mpmath.workdps(200):
        rate = mpmath.mpf(load)
        exact = [
            float(
                (1 - rate)
                * sum(
                    (rate * (k - mpmath.mpf(t))) ** k
                    / mpmath.factorial(k)
                    * mpmath.exp(rate * (mpmath.mpf(t) - k))
                    for k in range(int(t) + 1)
                )
            )
            for t in times
        ]
    queue = metrics.m_g_1(arrival_rate=load, service_min=1, service_range=0)
    np.testing.assert_allclose(queue.wait_cdf(times), exact, atol=1e-4)


def test_the_rebuilt_queue_covers_the_real_one():
    rng = np.random.default_rng(1)
    log = data.simulate(rng.exponential(7, 200), rng.uniform(4, 7, 200))
    rebuilt = metrics.reconstruct(zoo.fit(models.m_g_1(np.diff(log.end, prepend=0)), draws=250))
    for name, truth in (
        ("wait", log.waiting_times),
        ("size", sizes_at(rebuilt["t"].values + 1e-9, log.arrival, log.end)),
    ):
        lower, upper = rebuilt[name].quantile([0.05, 0.95], ["chain", "draw"]).values
        assert np.mean((lower <= truth) & (truth <= upper)) > 0.8
        assert np.corrcoef(rebuilt[name].mean(["chain", "draw"]), truth)[0, 1] > 0.6


def test_an_always_busy_server_is_pointed_out():
    with pytest.warns(UserWarning, match="only from below"):
        metrics.summary(zoo.fit(models.m_g_1(data.example("frequent")), draws=100))


LAWS = {
    "constant": {"service_min": 1.0, "service_range": 0.0},
    "narrow": {"service_min": 0.73, "service_range": 0.54},
    "from zero": {"service_min": 0.0, "service_range": 2.0},
    "lognormal": {"service_log_mean": -0.125, "service_log_sd": 0.5},
    "long-tailed": {"service_log_mean": -0.72, "service_log_sd": 1.2},
}


def quantiles_of(law, shares):
    if "service_min" in law:
        return law["service_min"] + law["service_range"] * shares
    return np.exp(law["service_log_mean"] + law["service_log_sd"] * special.ndtri(shares))


@pytest.mark.parametrize(("load", "capacity"), [(0.7, 4), (1.0, 12), (2.5, 6)])
@pytest.mark.parametrize("law", LAWS)
def test_finite_room_against_simulation(law, load, capacity):
    rng, size = np.random.default_rng(1), 400_000
    arrival = np.cumsum(rng.exponential(1 / load, size))
    run = run_queue(arrival, quantiles_of(LAWS[law], rng.random(size)), 1, capacity=capacity)
    waits = (run.start - arrival)[run.served]
    sizes = sizes_at(np.linspace(0, arrival[-1], 100_000), arrival[run.served], run.end[run.served])
    queue = metrics.m_g_1(arrival_rate=load, capacity=capacity, **LAWS[law])
    assert_simulated(run.blocked, queue.prob_blocked)
    assert_simulated(waits, queue.mean_wait)
    assert_simulated(sizes, queue.mean_size)
    assert_simulated(sizes == capacity - 1, queue.size_pmf(capacity - 1))
    for t in np.quantile(waits, [0.4, 0.7, 0.95]):
        assert_simulated(waits <= t, queue.wait_cdf(t))
        assert_simulated(run.start - arrival <= t, queue.service_level(t))


@pytest.mark.parametrize("load", [0.4, 1.0, 6.0])
def test_finite_room_against_a_dense_solve(load):
    capacity, law = 9, stats.uniform(0.73, 0.54)
    arrivals = np.array([law.expect(lambda s, j=j: stats.poisson.pmf(j, load * s)) for j in range(capacity)])
    moves = np.zeros((capacity, capacity))
    for left in range(capacity):
        lowest = max(left - 1, 0)
        moves[left, lowest:] = arrivals[: capacity - lowest]
    moves[:, -1] += 1 - moves.sum(axis=1)
    found = np.linalg.matrix_power(moves, 4096)[0]
    queue = metrics.m_g_1(arrival_rate=load, capacity=capacity, **LAWS["narrow"])
    sizes = queue.size_pmf(range(capacity + 2)).values
    np.testing.assert_allclose(sizes[:capacity] / (1 - sizes[capacity]), found, atol=1e-10)
    assert sizes.sum() == pytest.approx(1) and 1 - sizes[0] == pytest.approx(float(queue.utilization))


@pytest.mark.parametrize("law", LAWS)
def test_the_limits_of_room(law):
    """No room is Erlang B. Room for two waits out one service. Ample room is Pollaczek and Khinchine."""
    none, one, ample, endless = (
        metrics.m_g_1(arrival_rate=0.6, capacity=capacity, **LAWS[law]) for capacity in (1, 2, 3000, None)
    )
    assert float(none.prob_blocked) == pytest.approx(0.6 / 1.6) and none.wait_cdf([0, 3]).values.tolist() == [
        1,
        1,
    ]
    services, times = quantiles_of(LAWS[law], (np.arange(100_000) + 0.5) / 100_000), [0, 0.3, 0.9, 2.2, 40]
    exact = [np.exp(-0.6 * np.maximum(services - t, 0)).mean() for t in times]
    np.testing.assert_allclose(one.wait_cdf(times), exact, atol=2e-4)
    np.testing.assert_allclose(ample.wait_cdf(times), endless.wait_cdf(times), atol=3e-4)
    assert float(ample.mean_wait) == pytest.approx(float(endless.mean_wait), rel=1e-3)


@pytest.mark.parametrize(("load", "capacity"), [(1.0, 40), (1.5, 60), (200.0, 5)])
@pytest.mark.parametrize("law", ["constant", "narrow", "lognormal"])
def test_the_finite_waits_have_littles_mean(law, load, capacity):
    queue = metrics.m_g_1(arrival_rate=load, capacity=capacity, **LAWS[law])
    times = np.linspace(0, 3 * capacity, 6001)
    assert np.trapezoid(1 - queue.wait_cdf(times), times) == pytest.approx(float(queue.mean_wait), rel=5e-3)


def test_a_fit_takes_a_capacity():
    queue = metrics.from_posterior(zoo.fitted("m_g_1").isel(draw=slice(50)), capacity=3)
    assert queue.stable.all() and 0.05 < queue.prob_blocked.mean() < 0.25
    with pytest.raises(ValueError, match="capacity=None"):
        _ = metrics.m_g_1(arrival_rate=2, capacity=10**9, **LAWS["narrow"]).mean_wait
