import ciw
import mpmath
import numpy as np
import pytest

from queuezoo import data, metrics, models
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
