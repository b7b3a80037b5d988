import numpy as np
import pytest
import xarray as xr

from queuezoo import metrics
from support import zoo
from support.checks import REFERENCE

CASES = [
    (name, case)
    for name in ("gi_m_c", "modulated_erlang_a", "geo_geo_c", "batch_geo_c")
    for case in REFERENCE[name]
]


@pytest.mark.parametrize(("name", "case"), CASES, ids=[f"{name} {case['servers']}" for name, case in CASES])
def test_reference_values(name, case):
    queue = getattr(metrics, name)(
        **{key: value for key, value in case.items() if key not in ("sizes", "waits", "expected")}
    )
    methods = {
        "size_pmf": lambda: queue.size_pmf(case["sizes"]),
        "size_pmf_at_arrival": lambda: queue.size_pmf(case["sizes"], at_arrival=True),
        "wait_cdf": lambda: queue.wait_cdf(case["waits"]),
    }
    for metric, expected in case["expected"].items():
        np.testing.assert_allclose(
            methods[metric]() if metric in methods else getattr(queue, metric), expected, rtol=0, atol=1e-9
        )


QUEUES = [
    lambda name=name, case=case: getattr(metrics, name)(
        **{k: v for k, v in case.items() if k not in ("sizes", "waits", "expected")}
    )
    for name, case in CASES
]
QUEUES += [
    lambda: metrics.m_g_1(arrival_rate=0.12, service_min=4, service_range=3),
    lambda: metrics.m_g_1(arrival_rate=0.4, service_log_mean=0, service_log_sd=0.6),
]


@pytest.mark.parametrize("build", QUEUES)
def test_every_queue_is_consistent_with_itself(build):
    queue, n = build(), np.arange(1500)
    size, waiting, busy = queue.size_pmf(n), queue.queue_pmf(n), queue.busy_pmf()
    np.testing.assert_allclose(
        [size.sum(), waiting.sum(), busy.sum(), queue.size_pmf(n, at_arrival=True).sum()], 1, atol=1e-9
    )
    np.testing.assert_allclose(
        [size.values @ n, waiting.values @ n], [queue.mean_size, queue.mean_queue], rtol=1e-7
    )
    assert float(busy @ busy["n"]) == pytest.approx(float(queue.utilization) * queue.servers)
    assert float(queue.prob_wait) == pytest.approx(1 - float(queue.wait_cdf(0)), abs=1e-9)
    assert float(queue.prob_wait) == pytest.approx(float(queue.busy_pmf(at_arrival=True)[-1]), abs=1e-9)
    far = 40 * float(queue.mean_wait / queue.prob_wait)
    assert float(queue.mean_capped_wait(far)) == pytest.approx(float(queue.mean_wait), rel=1e-3)
    assert float(queue.service_level(far)) == pytest.approx(1 - float(queue.prob_abandon), abs=1e-6)
    quantile = queue.wait_quantile(0.97)
    assert queue.wait_cdf(0.99 * quantile) < 0.97 <= queue.wait_cdf(quantile)


@pytest.mark.parametrize("name", zoo.BUILDERS)
def test_a_posterior_gives_values_by_chain_and_draw_that_are_nan_where_unstable(name):
    queue = metrics.from_posterior(zoo.fitted(name).isel(draw=slice(100)), min(zoo.SERVERS[name], 2))
    assert queue.stable.dtype == bool and queue.size_pmf([0, 1]).dims == ("chain", "draw", "n")
    values = [
        getattr(queue, metric)
        for metric in ("utilization", "prob_wait", "prob_abandon", "mean_size", "mean_wait")
    ]
    for value in [
        *values,
        queue.size_pmf(1),
        queue.queue_pmf(0),
        queue.busy_pmf()[..., 0],
        queue.wait_cdf(2),
        queue.service_level(2),
    ]:
        assert isinstance(value, xr.DataArray) and np.array_equal(value.isnull(), ~queue.stable)


@pytest.mark.parametrize("servers", [0, -1, 2.5, 10**6, None, "8"])
def test_bad_servers(servers):
    with pytest.raises(ValueError, match=f"servers={servers} "):
        metrics.summary(zoo.fitted("batch_geo_c"), servers)


def test_bad_sizes_and_times():
    queue = QUEUES[0]()
    with pytest.raises(ValueError, match="n has the value 1.5"):
        queue.size_pmf([1, 1.5])
    with pytest.raises(ValueError, match="t has the value -1"):
        queue.wait_cdf(-1)
