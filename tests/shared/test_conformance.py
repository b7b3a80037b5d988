"""PyMC's rules for a step, run over every step."""

from copy import deepcopy
from dataclasses import asdict

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from pymc.sampling.mcmc import assign_step_methods
from pymc.step_methods.state import equal_dataclass_values

from queuezoo import custom_steps, data, diagnostics, metrics, models
from queuezoo.metrics.fits import record_of
from support import zoo


def timetable():
    """Arrivals alone, so that there is one step."""
    counts = data.simulate_weeks(2).counts("4h").to_frame()["arrivals"]
    return models.time_of_day(data.IntervalCounts(counts, "4h"))


# Each step, a model that uses it, and a variable that it samples.
CASES = {
    "mixture": (custom_steps.ErlangMixtureStep, zoo.BUILDERS["gi_m_c"], "means"),
    "modulated": (
        custom_steps.ModulatedStep,
        lambda: zoo.BUILDERS["modulated_erlang_a"](regimes=3),
        "abandon_rate",
    ),
    "m_g_1": (custom_steps.MG1Step, zoo.BUILDERS["m_g_1"], "service_range"),
    "lognormal": (custom_steps.MG1Step, lambda: zoo.BUILDERS["m_g_1"](service="lognormal"), "service_log_sd"),
    "hazard": (custom_steps.HazardStep, lambda: models.gi_g_c(zoo.switching(duration=30)), "patience_hazard"),
    "time_of_day": (custom_steps.TimeOfDayStep, timetable, "profile"),
    "conjugate": (custom_steps.ConjugateStep, zoo.BUILDERS["batch_geo_c"], "service_prob"),
    "ordered": (custom_steps.OrderedStep, lambda: zoo.BUILDERS["geo_geo_c"](stable_with=2), "headroom"),
}
SHORT = {"draws": 60, "tune": 60, "chains": 2, "compute_convergence_checks": False, "quiet": True}


@pytest.fixture(params=CASES)
def case(request):
    step, build, name = CASES[request.param]
    return step, build(), name


def chosen_for(model, name):
    return next(
        step
        for step, chosen in assign_step_methods(model)[1].items()
        if model.rvs_to_values[model[name]] in chosen
    )


def settings(tuning):
    """What a step has tuned, without the tallies that it keeps for its stats."""
    if isinstance(tuning, np.ndarray) and tuning.dtype.names:
        return {name: tuning[name] for name in tuning.dtype.names if name not in ("accepted", "tried")}
    return tuning


def run(step, point, draws):
    points = []
    for _ in range(draws):
        point, _ = step.step(point)
        points.append(point)
    return points


def test_plain_sample_picks_it_for_our_variables_only(case):
    step, model, name = case
    with model:
        pm.Gamma("unrelated", 2, 1)
    assert chosen_for(model, name) is step
    assert chosen_for(model, "unrelated") is pm.NUTS


def test_start_has_a_finite_density(case):
    assert np.isfinite(case[1].compile_logp(mode="FAST_COMPILE")(case[1].initial_point()))


@pytest.mark.slow
def test_seed_fixes_the_draws_however_chains_are_shared_out(case):
    _, model, name = case
    one, two, other = (
        zoo.fit(model, draws=250, tune=100, cores=cores, random_seed=seed)
        for cores, seed in ((1, 1), (3, 1), (1, 2))
    )
    xr.testing.assert_equal(one.posterior.to_dataset(), two.posterior.to_dataset())
    assert not np.array_equal(one.posterior[name], other.posterior[name])
    assert len({chain.tobytes() for chain in one.posterior[name].values}) == 4


@pytest.mark.slow
def test_plain_sample_with_progress_bar_spawn_and_netcdf(case, tmp_path):
    _, model, name = case
    here = pm.sample(model=model, random_seed=1, cores=1, **SHORT | {"quiet": False, "progressbar": True})
    spawned = pm.sample(model=model, random_seed=1, cores=2, mp_ctx="spawn", **SHORT)
    xr.testing.assert_equal(here.posterior.to_dataset(), spawned.posterior.to_dataset())
    here.to_netcdf(tmp_path / "plain.nc")
    loaded = models.load(tmp_path / "plain.nc")
    for group in here.children:
        xr.testing.assert_equal(loaded[group].to_dataset(), here[group].to_dataset())
    if record_of(here).get("steady", True):
        assert metrics.summary(loaded, 1).equals(metrics.summary(here, 1))
    finished = zoo.fit(model, draws=60, tune=60, chains=2)
    assert np.allclose(diagnostics.check(loaded).table["mean"], diagnostics.check(finished).table["mean"])


def test_sampling_state_and_pickle_resume_the_chain(case):
    step, model, _ = case
    sampler = step(model=model, rng=1)
    point = run(sampler, model.initial_point(), 137)[-1]
    state, copy = sampler.sampling_state, cloudpickle.loads(cloudpickle.dumps(sampler))
    expected = run(sampler, point, 120)
    assert equal_dataclass_values(run(copy, point, 120), expected)
    fresh = step(model=model, rng=2)
    fresh.sampling_state = state
    np.testing.assert_equal(asdict(fresh.sampling_state), asdict(state))  # a move that is off has NaN stats
    assert equal_dataclass_values(run(fresh, point, 120), expected)


def test_setup_chain_forgets_and_stop_tuning_freezes(case):
    step, model, _ = case
    sampler, start, runs = step(model=model), model.initial_point(), []
    for _ in range(2):
        sampler.setup_chain(np.random.default_rng(1), 200, 200)
        runs.append(run(sampler, start, 200))
    assert equal_dataclass_values(*runs)
    sampler.stop_tuning()
    sweeps, tuning = sampler.sweeps, deepcopy(sampler.tuning)
    run(sampler, runs[0][-1], 300)
    assert sampler.sweeps == sweeps
    np.testing.assert_equal(settings(sampler.tuning), settings(tuning))


@pytest.mark.parametrize("term", ["potential", "observed"])
def test_an_added_term_goes_to_nuts_or_is_refused_by_name(case, term):
    step, model, name = case
    with model:
        if term == "potential":
            pm.Potential("extra", -pt.sum(model[name] ** 2))
        else:
            pm.Normal("extra", pt.sum(model[name]), 1, observed=0.3)
    if chosen_for(model, name) is step:
        with pytest.raises(ValueError, match=f"'{name}'.*'extra'"):
            zoo.fit(model, draws=5, tune=5)
    else:
        assert chosen_for(model, name) is pm.NUTS
    with pytest.raises(ValueError, match="'extra'"):
        step([model[name]], model=model)


def test_a_copy_is_judged_afresh(case):
    step, model, name = case
    model.rvs_to_initial_values.update(dict.fromkeys(model.free_RVs))
    copy = model.copy()
    assert (
        zoo.fit(copy, draws=20, tune=20)
        .posterior[name]
        .equals(zoo.fit(model, draws=20, tune=20).posterior[name])
    )
    with copy:
        pm.Potential("extra", -pt.sum(copy[name] ** 2))
    assert step.takes(model, model[name])
    with pytest.raises(ValueError, match="'extra'"):
        step([copy[name]], model=copy)


def test_prior_and_posterior_predictive_sampling(case):
    _, model, _ = case
    options = {"model": model, "random_seed": 1, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    prior = pm.sample_prior_predictive(5, **options).prior_predictive
    idata = zoo.fit(model, draws=5, tune=20, chains=1)
    posterior = pm.sample_posterior_predictive(idata, progressbar=False, **options).posterior_predictive
    for name, observed in idata.observed_data.data_vars.items():
        for simulated in (prior[name], posterior[name]):
            assert simulated.shape == (1, 5, *observed.shape) and np.isfinite(simulated).all()
            assert not np.array_equal(simulated[0, 0], simulated[0, 1])
