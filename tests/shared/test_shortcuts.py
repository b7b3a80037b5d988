"""A shortcut is taken only where it is proven to apply."""

import json
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from pymc.distributions import transforms
from pymc.model.transform.conditioning import change_value_transforms, remove_value_transforms
from pymc.model.transform.optimization import freeze_dims_and_data, freeze_model

from queuezoo import custom_steps, diagnostics, metrics, models
from queuezoo.custom_steps.core.points import Field
from queuezoo.metrics.fits import record_of
from queuezoo.metrics.provenance import provenance_of
from queuezoo.models.chains import our_steps
from queuezoo.models.records import queues_of
from support import zoo
from support.checks import assert_mean

PLAIN = {"chains": 2, "cores": 1, "random_seed": 1, "quiet": True, "compute_convergence_checks": False}
SHORT = {"chains": 1, "draws": 100, "tune": 50}


def batches(**priors):
    return models.batch_geo_c([2, 0, 3], [3, 1, 2], priors=priors)


def regimes(**priors):
    return models.modulated_erlang_a(zoo.switching(duration=4), priors=priors)


def is_in_order(idata):
    return bool((np.diff(idata.posterior["arrival_rate"]) >= 0).all())


def with_closure(rate):
    return pm.CustomDist.dist(logp=lambda value: pm.logp(pm.Exponential.dist(rate), value))


@pytest.mark.parametrize(
    "prior",
    [
        lambda: pm.Gamma.dist(20, pm.Exponential.dist(0.05)),
        lambda: 1 / pm.Gamma.dist(2, 2),
        lambda: pm.Truncated.dist(pm.Gamma.dist(2, pm.Exponential.dist(1)), upper=3),
        lambda: with_closure(pm.Exponential.dist(1)),
    ],
    ids=["nested", "expression", "truncated", "closure"],
)
def test_a_random_variable_of_no_model_is_refused(prior):
    with pytest.raises(ValueError, match="'arrival_rate'.*no variable of the model"):
        batches(arrival_rate=prior())


def test_a_hyperparameter_of_a_closed_block_is_refused():
    with pm.Model():
        scale = pm.Gamma("scale", 2, 1)
    with pytest.raises(ValueError, match="'scale', which belongs to another model"):
        batches(arrival_rate=pm.Gamma.dist(2, scale))


def test_the_prior_of_k_cannot_be_random():
    with pm.Model(), pytest.raises(ValueError, match="'k'.*'mean'"):
        models.gi_m_c([1, 2], [1, 2], priors={"k": pm.Poisson.dist(pm.Gamma("mean", 2, 1))})


def test_composite_priors_are_still_taken():
    mixed = pm.Mixture.dist([0.5, 0.5], [pm.Gamma.dist(2, 1), pm.Gamma.dist(9, 1)])
    for prior in (mixed, pm.Truncated.dist(pm.Gamma.dist(2, 1), upper=3)):
        assert [rv.name for rv in batches(arrival_rate=prior).free_RVs] == ["arrival_rate", "service_prob"]


@pytest.mark.parametrize("closes_over", ["variable", "value"])
def test_a_density_that_closes_over_a_rate_is_seen(closes_over):
    with batches() as model:
        rate = model["arrival_rate"]
        rate = rate if closes_over == "variable" else pt.exp(model.rvs_to_values[rate])
        pm.CustomDist("more", logp=lambda value: pm.logp(pm.Poisson.dist(rate), value), observed=[10.0] * 50)
    assert our_steps(model) is None
    with pytest.raises(ValueError, match="'arrival_rate'.*'more'"):
        custom_steps.ConjugateStep([model["arrival_rate"]], model=model)


def added(law, name, values):
    with batches() as model:
        law("more", model[name], observed=values)
    return model


IMPOSSIBLE = {
    "more": lambda: added(pm.Poisson, "arrival_rate", [4, -1]),
    "service_slots": lambda: pm.observe(batches(), {"service_slots": [3, 0, 2]}),
    "arrival_counts": lambda: batches(arrival_rate=0.0),
    "interarrival_times": lambda: pm.observe(
        models.gi_m_c([1.5, 2.25], [1, 2], resolution=0), {"interarrival_times": [1.0, -2.0]}
    ),
}


@pytest.mark.parametrize("name", IMPOSSIBLE)
def test_impossible_data_are_refused(name):
    with pytest.raises(ValueError, match=f"'{name}' are impossible"):
        zoo.fit(IMPOSSIBLE[name]())


@pytest.mark.parametrize(
    "sample", [zoo.fit, lambda model: pm.sample(model=model, **PLAIN)], ids=["fit", "plain"]
)
def test_an_added_conjugate_term_stops_the_exact_results_that_it_bears_on(sample):
    idata = sample(added(pm.Poisson, "arrival_rate", [10] * 50))
    assert_mean(idata.posterior["arrival_rate"], (1 + 5 + 500) / (0.6 + 3 + 50))
    with pytest.raises(ValueError, match="'arrival_rate'"):
        metrics.predictive_pmf(idata, "arrivals", 1)
    with pytest.raises(ValueError, match="'arrival_rate'"):
        diagnostics.log_evidence(idata)
    assert metrics.predictive_pmf(idata, "completion", 1) == pytest.approx(4 / 8)


def test_unaltered_models_keep_their_shortcuts_however_they_are_sampled():
    expected = diagnostics.log_evidence(zoo.fit(batches(), draws=5)).estimate
    with batches() as beside:
        pm.Normal("unrelated", observed=1.0)
        pm.Deterministic("twice", 2 * beside["arrival_rate"])
    fits = [
        zoo.fit(model, draws=5) for model in (beside, batches().copy(), remove_value_transforms(batches()))
    ]
    for idata in (*fits, pm.sample(5, model=batches(), **PLAIN)):
        assert diagnostics.log_evidence(idata).estimate == expected


@pytest.mark.parametrize("name", zoo.BUILDERS)
@pytest.mark.parametrize("rebuild", [pm.Model.copy, freeze_dims_and_data, freeze_model])
def test_a_copy_of_any_model_is_found_unaltered(name, rebuild):
    (queue,) = queues_of(rebuild(zoo.BUILDERS[name]()))
    assert not queue.audit.changed and not queue.audit.changed_data and not queue.record["altered"]


@pytest.mark.slow
@pytest.mark.parametrize("freeze", [freeze_dims_and_data, freeze_model])
def test_a_frozen_model_is_finished_like_any_other(freeze):
    idata = zoo.fit(freeze(batches()), **SHORT)
    assert "arrival_counts" in idata.log_likelihood
    assert provenance_of(idata).obstacle(["arrival_rate", "service_prob"]) is None


def test_a_fit_without_proof_has_no_shortcut():
    idata = pm.sample(5, model=batches(), **PLAIN)
    del idata["sample_stats"]
    with pytest.raises(ValueError, match="does not show"):
        diagnostics.log_evidence(idata)


def test_a_fit_of_format_1_with_an_added_term_has_no_shortcut():
    idata = models.load(Path(__file__).parents[1] / "fixtures" / "format_1" / "batch_geo_c.nc")
    assert provenance_of(idata).obstacle(["arrival_rate", "service_prob"]) is None
    idata["observed_data"]["more"] = xr.Variable("more_dim_0", [10] * 50)
    assert "'more'" in provenance_of(idata).obstacle(["arrival_rate"])


def test_a_queue_that_lends_its_rate_to_another_is_altered():
    with pm.Model() as model:
        with pm.Model(name="a"):
            batches()
        with pm.Model(name="b"):
            batches(arrival_rate=model["a::arrival_rate"])
    idata = zoo.fit(model)
    assert_mean(idata.posterior["b::arrival_rate"], (1 + 5 + 5) / (0.6 + 3 + 3))
    assert provenance_of(models.submodel(idata, "a")).altered == {
        "arrival_rate": "the term 'b::arrival_counts' depends on 'a::arrival_rate'"
    }


def test_a_named_queue_takes_and_records_the_enclosing_models_variables():
    with pm.Model() as model:
        scale, prob = pm.Gamma("scale", 2, 1), pm.Beta("prob", 1, 1)
        with pm.Model(name="a"):
            batches(arrival_rate=pm.Gamma.dist(2, scale), service_prob=prob)
    record = json.loads(model.coords["a::queuezoo_record"][0])
    assert record["hyperparameters"] == {}
    assert record["priors"] == {
        "arrival_rate": "Gamma, depending on scale",
        "service_prob": "set by the enclosing model (prob)",
    }


def test_set_data_reaches_an_older_step_the_record_and_the_shortcuts():
    with pm.Model() as model:
        batches(arrival_rate=pm.Gamma.dist(2, pm.Data("rate", 1.0)))
        step = custom_steps.ConjugateStep()
        point = step.step(model.initial_point())[0]
        pm.set_data({"rate": 1e6})
    assert np.exp(step.step(point)[0]["arrival_rate_log__"]) < 1e-3
    pm.set_data({"rate": 32.0}, model=model)
    plain, ours = pm.sample(model=model, step=step, **PLAIN), zoo.fit(model)
    for idata in (plain, ours):
        assert_mean(idata.posterior["arrival_rate"], 7 / 35)
    assert record_of(plain)["priors"]["arrival_rate"] == "Gamma, depending on rate"
    assert record_of(ours)["priors"]["arrival_rate"] == "gamma(2, 32)"
    assert metrics.predictive_pmf(ours, "arrivals", 0) == pytest.approx((35 / 36) ** 7)


def test_a_step_older_than_a_term_refuses():
    with batches() as model:
        step = custom_steps.ConjugateStep()
        pm.Potential("extra", -(model["arrival_rate"] ** 2))
        with pytest.raises(ValueError, match="'extra'"):
            pm.sample(step=step, **PLAIN)


def test_a_prior_that_cannot_follow_set_data_refuses():
    with pm.Model() as model:
        models.gi_m_c([1, 2], [1, 2], priors={"k": pm.Poisson.dist(pm.Data("mean", 2.0))})
        pm.set_data({"mean": 5.0})
    with pytest.raises(ValueError, match="'mean' has changed.*again"):
        zoo.fit(model)


def test_regimes_are_not_relabelled_once_set_data_tells_them_apart():
    with pm.Model() as model:
        regimes(arrival_rate=pm.Gamma.dist(50, pm.Data("rates", [25.0, 25.0])))
    assert provenance_of(zoo.fit(model, **SHORT)).ordered
    pm.set_data({"rates": [5.0, 100.0]}, model=model)
    idata = zoo.fit(model, **SHORT)
    assert (np.diff(idata.posterior["arrival_rate"]) < 0).all()
    assert not provenance_of(idata).ordered and not provenance_of(idata).exchangeable


@pytest.mark.slow
def test_only_a_deterministic_that_depends_on_labels_stops_their_ordering():
    with regimes() as model:
        pm.Deterministic("busiest", (model["arrival_rate"] / model["service_rate"]).max())
    idata = zoo.fit(model, **SHORT)
    assert is_in_order(idata) and provenance_of(idata).ordered
    with model:
        pm.Deterministic("first", model["arrival_rate"][0])
    idata = zoo.fit(model, **SHORT)
    assert not is_in_order(idata) and not provenance_of(idata).ordered
    assert "are in order" not in " ".join(diagnostics.check(idata).notes)


def test_var_names_changes_no_draw():
    whole = zoo.fit(regimes(), **SHORT)
    part = zoo.fit(regimes(), var_names=["service_rate"], **SHORT)
    assert list(part.posterior.data_vars) == ["service_rate"] and is_in_order(whole)
    assert part.posterior["service_rate"].equals(whole.posterior["service_rate"])


@pytest.mark.slow
def test_a_slice_whose_length_varies_between_draws():
    with models.gi_m_c([3, 1, 40, 7, 4, 62], [2, 5]) as model:
        k = model["k"]
        pm.Deterministic("d", pt.dot(model["weights"][:k], model["means"][:k]))
    idata = zoo.fit(model, **SHORT)
    assert np.ptp(idata.posterior["k"].values) > 0 and provenance_of(idata).ordered
    np.testing.assert_allclose(idata.posterior["d"], idata.posterior["mean_interarrival"])


@pytest.mark.parametrize("fix", [pm.do, pm.observe])
def test_a_fixed_parameter(fix):
    idata = zoo.fit(fix(batches(), {"arrival_rate": 1.5}))
    assert_mean(idata.posterior["service_prob"], 4 / 8)
    assert record_of(idata)["priors"]["arrival_rate"] == "known to be 1.5"
    assert np.ptp(idata.log_likelihood["arrival_counts"].values, axis=(0, 1)).max() == 0
    verdict = diagnostics.check(idata)
    assert verdict.ok and "'arrival_rate' was" in verdict.notes[-1]
    assert metrics.from_posterior(idata, 9).offered_load.equals(1.5 / idata.posterior["service_prob"])
    with pytest.raises(ValueError, match="arrival_rate"):
        diagnostics.log_evidence(idata)


def test_a_replaced_likelihood_gets_no_pointwise_terms():
    model = pm.do(models.geo_geo_c([4, 6, 2], [3, 1, 2]), {"service_slots": np.array([1, 1, 1])})
    assert "log_likelihood" not in zoo.fit(model, draws=5).children
    with pytest.raises(ValueError, match="'service_slots'"):
        zoo.fit(model, draws=5, log_likelihood=True)


def test_a_transform_is_kept_by_our_step_only_if_it_leaves_the_prior_whole():
    def transformed(*bounds):
        return change_value_transforms(batches(), {"arrival_rate": transforms.Interval(*bounds)})

    assert_mean(zoo.fit(transformed(0, None)).posterior["arrival_rate"], 6 / 3.6)
    assert our_steps(transformed(0, 1)) is None and our_steps(transformed(2, None)) is None


@pytest.mark.slow
def test_a_start_outside_a_transform_is_refused():
    model = change_value_transforms(zoo.BUILDERS["m_g_1"](), {"arrival_rate": transforms.Interval(0, 0.01)})
    with pytest.raises(ValueError, match="'arrival_rate' starts outside.*initvals"):
        zoo.fit(model, **SHORT)
    idata = zoo.fit(model, initvals={"arrival_rate": 0.005}, **SHORT)
    assert (idata.posterior["arrival_rate"] < 0.01).all()


@pytest.mark.parametrize(
    "transform",
    [
        None,
        transforms.log,
        transforms.logodds,
        transforms.simplex,
        *(transforms.Interval(*bounds) for bounds in ((-1, 3), (0.1, None), (None, 2))),
    ],
)
def test_our_transforms_are_pymcs(transform):
    with pm.Model() as model:
        rv = pm.Normal("x", shape=3, default_transform=transform)
    field, values = Field(model, rv), np.array([0.2, 0.3, 0.5])
    encoded = transform.forward(values, *rv.owner.inputs).eval(mode="FAST_COMPILE") if transform else values
    np.testing.assert_allclose(field.encode(values), encoded, atol=1e-7)
    np.testing.assert_allclose(field.read({field.name: field.encode(values)}), values)
