import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import cloudpickle
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.model.transform.conditioning import change_value_transforms
from pytensor import wrap_py

from queuezoo import data, models
from queuezoo.models import many
from queuezoo.models.fingerprint import fingerprint
from support import zoo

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


@pytest.mark.slow
def test_neither_executor_nor_order_matters():
    assert same(models.fit_many(batches(), **OPTIONS), on_threads(dict(reversed(batches().items()))))
    assert not same(on_threads(batches()), on_threads(batches(), random_seed=4))


@pytest.mark.slow
def test_a_failure_and_a_dead_process_lose_nothing_else():
    named = {"dies": partial(os._exit, 1), "bad": partial(models.batch_geo_c, [1, 2], [0, 1]), **batches()}
    with pytest.warns(UserWarning, match="2 of 6 fits failed"):
        fits = models.fit_many(named, **OPTIONS)
    assert same(fits, on_threads(batches())) and "service_slots[0]" in fits.failures["bad"]
    with pytest.raises(KeyError, match="failed"):
        fits["dies"]


@pytest.mark.slow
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


@pytest.mark.slow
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


def with_prior(prior):
    return models.batch_geo_c([2, 0, 3], [3, 1, 2], priors={"arrival_rate": prior})


def custom(power):
    return with_prior(pm.CustomDist.dist(logp=lambda value: -(abs(value) ** power)))


def in_unit(unit):
    log = data.simulate([1, 2, 1], [3, 1, 2], time_unit=unit)
    return models.gi_m_c(log.interarrival_times, log.service_times)


def with_data(value):
    with pm.Model() as model:
        with_prior(pm.Gamma.dist(2, pm.Data("rate", 1.0)))
        pm.set_data({"rate": value})
    return model


def with_term(weight):
    with with_prior(pm.Gamma.dist(2, 1)) as model:
        pm.Potential("extra", weight(model["arrival_rate"]))
    return model


def with_bound(high):
    model = with_prior(pm.Gamma.dist(2, 1))
    return change_value_transforms(model, {"arrival_rate": pm.distributions.transforms.Interval(0, high)})


@pytest.mark.parametrize(
    ("build", "one", "other"),
    [
        (lambda law: with_prior(pm.Truncated.dist(law.dist(2, 1), upper=3)), pm.Gamma, pm.InverseGamma),
        (custom, 1, 2),
        (in_unit, "s", "min"),
        (with_data, 1.0, 2.0),
        (with_term, lambda rate: rate - 2 * rate, lambda rate: 2 * rate - rate),
        (with_bound, 3, 4),
    ],
    ids=["truncated", "logp", "unit", "set_data", "order of operands", "transform"],
)
def test_the_fingerprint_tells_models_apart(build, one, other):
    first, again, second = (fingerprint(build(option), {}) for option in (one, one, other))
    assert first is not None and first == again != second


@pytest.mark.parametrize("name", zoo.BUILDERS)
def test_every_default_model_has_a_fingerprint(name):
    model = zoo.BUILDERS[name]()
    assert fingerprint(model, {}) == fingerprint(cloudpickle.loads(cloudpickle.dumps(model)), {}) is not None


def test_what_cannot_be_read_is_fitted_again(tmp_path):
    opaque = wrap_py(itypes=[pt.dscalar], otypes=[pt.dscalar])(lambda rate: -rate)
    assert fingerprint(with_term(opaque), {}) is None
    named, stamps = {"a": batches()["day/1"]}, []
    for _ in range(2):
        on_threads(named, output=tmp_path, callback=lambda trace, draw: None, draws=5)
        stamps.append((tmp_path / "a.nc").stat().st_mtime_ns)
    assert stamps[0] != stamps[1]


def test_a_fit_that_cannot_be_saved_loses_nothing(tmp_path, monkeypatch):
    def save(idata, path):
        if path.name.endswith("1.nc"):
            raise TypeError("netCDF cannot hold it")
        models.save(idata, path)

    monkeypatch.setattr(many, "save", save)
    with pytest.warns(UserWarning, match="1 of 4 fits finished but could not be saved"):
        fits = on_threads(batches(), output=tmp_path)
    assert len(fits) == 4 and list(fits.unsaved) == ["day/1"] and len(list(tmp_path.iterdir())) == 3
