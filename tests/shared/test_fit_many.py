import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pymc as pm
import pytest

from queuezoo import models

OPTIONS = {"random_seed": 3, "progressbar": False, "draws": 50}


def batches(first=2):
    return {f"day/{day}": models.batch_geo_c([first, day, 3], [3, 1, 2]) for day in range(4)}


def same(one, other):
    return one.keys() == other.keys() and all(
        one[name].posterior["arrival_rate"].equals(other[name].posterior["arrival_rate"]) for name in one
    )


def on_threads(named, **options):
    with ThreadPoolExecutor(2) as threads:
        return models.fit_many(named, threads, **OPTIONS | options)


def test_neither_executor_nor_order_matters():
    assert same(models.fit_many(batches(), **OPTIONS), on_threads(dict(reversed(batches().items()))))
    assert not same(on_threads(batches()), on_threads(batches(), random_seed=4))


def test_a_failure_and_a_dead_process_lose_nothing_else():
    named = {"dies": partial(os._exit, 1), "bad": partial(models.batch_geo_c, [1, 2], [0, 1]), **batches()}
    with pytest.warns(UserWarning, match="2 of 6 fits failed"):
        fits = models.fit_many(named, **OPTIONS)
    assert same(fits, on_threads(batches())) and "service_slots[0]" in fits.failures["bad"]
    with pytest.raises(KeyError, match="failed"):
        fits["dies"]


def test_a_rerun_skips_only_what_is_finished_and_unchanged(tmp_path):
    first = on_threads(batches(), output=tmp_path)
    files = sorted(tmp_path.iterdir())
    files[0].write_bytes(b"damaged")
    changed = batches() | {
        "day/1": batches(7)["day/1"],
        "day/2": models.batch_geo_c([2, 2, 3], [3, 1, 2], priors={"service_prob": pm.Beta.dist(2, 1)}),
    }
    stamps = [file.stat().st_mtime_ns for file in files]
    second = on_threads(changed, output=tmp_path)
    assert [file.stat().st_mtime_ns == stamp for file, stamp in zip(files, stamps)] == [
        False,
        False,
        False,
        True,
    ]
    assert same(second, on_threads(changed)) and not same(first, second)
    assert on_threads(changed, output=tmp_path, draws=20)["day/3"].posterior.sizes["draw"] == 20


def test_a_dask_cluster_that_loses_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    marker = tmp_path / "died"

    def dies_once():
        if not marker.exists():
            marker.touch()
            os._exit(1)
        return models.batch_geo_c([2, 0, 3], [3, 1, 2])

    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster) as client:
        fits = models.fit_many(batches() | {"day/0": dies_once}, client, **OPTIONS)
    assert marker.exists() and same(fits, on_threads(batches()))
