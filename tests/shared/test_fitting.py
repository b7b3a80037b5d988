from unittest import mock

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

from queuezoo import diagnostics, metrics, models
from queuezoo.diagnostics.convergence import label_free
from queuezoo.models import chains, workers
from support import zoo
from support.checks import assert_mean


@pytest.mark.parametrize("seed", [None, 2**70, [3, 4]])
def test_fit_notes_its_format_and_a_seed_that_repeats_it(seed, tmp_path):
    model = zoo.BUILDERS["batch_geo_c"]()
    first = zoo.fit(model, random_seed=seed, draws=5)
    models.save(first, tmp_path / "fit.nc")
    recorded = models.load(tmp_path / "fit.nc").attrs["random_seed"]
    assert first.attrs["queuezoo_format"] == 2
    for again in (zoo.fit(model, random_seed=form, draws=5) for form in (recorded, str(recorded))):
        assert first.posterior["arrival_rate"].equals(again.posterior["arrival_rate"])


@pytest.mark.parametrize("name", zoo.BUILDERS)
def test_draws_in_bulk_are_those_of_plain_sampling(name):
    model, options = zoo.BUILDERS[name](), {"draws": 300, "tune": 50, "chains": 2, "cores": 1, "quiet": True}
    plain = pm.sample(model=model, random_seed=1, compute_convergence_checks=False, **options)
    ours = models.fit(model, random_seed=1, log_likelihood=False, **options)
    for found, expected in zip(label_free(ours).values(), label_free(plain).values(), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-12)
    xr.testing.assert_equal(ours.sample_stats.to_dataset(), plain.sample_stats.to_dataset())


def test_progress_is_shown(capsys):
    models.fit(zoo.BUILDERS["batch_geo_c"](), draws=50)
    assert "100%" in capsys.readouterr().err


def test_components_in_use_come_first_in_order_of_mean():
    posterior = zoo.fitted("gi_m_c").posterior
    used = posterior["weights"].values > 0
    assert np.array_equal(used, np.arange(10) < posterior["k"].values[..., None])
    assert np.all(np.diff(posterior["means"].values)[used[..., 1:]] > 0)
    np.testing.assert_allclose(
        (posterior["weights"] * posterior["means"]).sum("component"), posterior["mean_interarrival"]
    )


def test_labels_that_the_user_relies_on_are_left_alone():
    model = zoo.BUILDERS["gi_m_c"](components=2)
    with model:
        pm.Deterministic("first", model["means"][0])
    posterior = zoo.fit(model, draws=50, tune=50).posterior
    assert np.array_equal(posterior["first"], posterior["means"][..., 0])


def test_log_likelihood_is_stored_while_cheap():
    model = models.batch_geo_c(np.ones(6000), [2, 3])
    assert "log_likelihood" not in zoo.fit(model).children
    assert zoo.fit(model, draws=10).log_likelihood["arrival_counts"].shape == (4, 10, 6000)
    assert "log_likelihood" not in zoo.fit(model, draws=10, log_likelihood=False).children


@pytest.mark.slow
def test_a_hierarchical_model_of_two_queues():
    services = {"a": [0.5, 1.0, 0.3], "b": [2.0, 4.0, 3.0]}
    with pm.Model() as model:
        scale = pm.Gamma("scale", 3, 1)
        for name, times in services.items():
            with pm.Model(name=name):
                models.gi_m_c([1.5, 2.25, 0.7], times, priors={"service_rate": pm.Gamma.dist(2, scale)})
    idata = zoo.fit(model, chains=2, draws=1500)
    grid = np.linspace(0.01, 25, 3000)
    density = stats.gamma(3).pdf(grid) * grid**4 / ((grid + 1.8) * (grid + 9)) ** 5
    assert_mean(idata.posterior["scale"], np.average(grid, weights=density))
    assert_mean(
        models.submodel(idata, "b").posterior["service_rate"], np.average(5 / (grid + 9), weights=density)
    )
    assert {"scale", "a::k", "b::offered_load"} <= set(diagnostics.check(idata).table.index)
    assert "interarrival_times" in models.submodel(idata, "a").log_likelihood
    assert metrics.summary(models.submodel(idata, "a"), 3)["mean"]["prob_stable"] > 0.9
    with pytest.raises(ValueError, match=r"named queues \['a', 'b'\]"):
        metrics.summary(idata, 3)


@pytest.mark.slow
def test_a_variable_of_the_enclosing_model_as_a_prior():
    with pm.Model() as model:
        rate = pm.Gamma("shared", 2, 1)
        assert models.batch_geo_c([2, 0, 5], [3, 1], priors={"arrival_rate": rate}) is model
        with pytest.raises(ValueError, match="already has a queue"):
            models.batch_geo_c([2, 0, 5], [3, 1])
    assert_mean(zoo.fit(model, chains=2, nuts_sampler="pymc").posterior["arrival_rate"], 9 / 4)
    with pytest.raises(ValueError, match="another model"):
        models.batch_geo_c([2, 0, 5], [3, 1], priors={"arrival_rate": rate})


def test_an_intervention_is_respected():
    idata = zoo.fit(pm.do(zoo.BUILDERS["gi_m_c"](), {"k": 2, "service_rate": 0.02}), draws=100, tune=100)
    assert ((idata.posterior["weights"] > 0).sum("component") == 2).all()
    np.testing.assert_allclose(
        metrics.from_posterior(idata, 3).offered_load, 50 / idata.posterior["mean_interarrival"]
    )


def test_new_observations_are_respected():
    model = pm.observe(
        models.batch_geo_c([2, 0, 5], [3, 1], priors={"arrival_rate": pm.Gamma.dist(1, 1)}),
        {"arrival_counts": [9, 9, 9]},
    )
    assert_mean(zoo.fit(model).posterior["arrival_rate"], 7)


def test_bad_input():
    with pytest.raises(TypeError, match="needs a pm.Model"):
        models.fit(zoo.calls())
    with pytest.raises(ValueError, match="draws=0"):
        models.fit(zoo.BUILDERS["batch_geo_c"](), draws=0)
    with pytest.raises(ValueError, match="var_names.*'arrival_rate'"):
        models.fit(zoo.BUILDERS["batch_geo_c"](), var_names=["arival_rate"])
    for seed in (-1, 1.5, "from a generator"):
        with pytest.raises(ValueError, match="random_seed"):
            models.fit(zoo.BUILDERS["batch_geo_c"](), random_seed=seed)
    with pm.Model(), pytest.raises(TypeError, match="pm.Data"):
        models.batch_geo_c(pm.Data("counts", [2, 0, 3]), [3, 1])


def test_target_accept_without_nuts_warns_and_changes_nothing():
    with pytest.warns(UserWarning, match="target_accept has no effect"):
        idata = zoo.fit(zoo.BUILDERS["batch_geo_c"](), target_accept=0.95)
    assert idata.posterior["arrival_rate"].equals(zoo.fitted("batch_geo_c").posterior["arrival_rate"])


@pytest.mark.parametrize("worth", [pytest.param(0, marks=pytest.mark.slow), np.inf], ids=["long", "short"])
def test_without_fork_long_fits_spawn_and_give_the_same_draws(monkeypatch, worth):
    model, options = zoo.BUILDERS["geo_geo_c"](stable_with=1), {"draws": 300, "tune": 100}
    spawned = mock.Mock(wraps=workers.spawned)
    monkeypatch.setattr(workers, "can_fork", lambda: False)
    monkeypatch.setattr(workers, "spawned", spawned)
    monkeypatch.setattr(chains, "_SECONDS_TO_JUDGE", 0)
    monkeypatch.setattr(chains, "_SECONDS_WORTH_SPAWNING", worth)
    shared, alone = (zoo.fit(model, cores=cores, **options) for cores in (2, 1))
    assert spawned.call_count == (worth == 0)
    for group in alone.children:
        xr.testing.assert_equal(shared[group].to_dataset(), alone[group].to_dataset())
