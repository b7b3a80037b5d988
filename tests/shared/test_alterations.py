"""Models altered in random ordinary ways: ``fit`` agrees with PyMC's own sampler on their logp, or refuses.

Set QUEUEZOO_ALTERATIONS to a number of cases for each model, to try more.
"""

import functools
import os
import re

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.distributions.transforms import Interval
from pymc.model.transform.conditioning import change_value_transforms, remove_value_transforms
from scipy.stats import iqr

from queuezoo import diagnostics, metrics, models
from queuezoo.custom_steps.core.points import Field
from queuezoo.models.chains import our_steps
from support import zoo
from support.checks import Z_LIMIT, assert_mean, assert_same_mean

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Numba will use object mode")]

CASES = int(os.environ.get("QUEUEZOO_ALTERATIONS", 1))
UNCOMPILED = {"mode": "FAST_COMPILE"}  # these graphs are too small to repay compiling
GAPS, SERVICES = [0.31, 1.72, 0.94, 2.63, 0.55, 1.16], [2.17, 3.38, 1.29]
DEPARTURES = [2.51, 1.32, 4.13, 1.74, 3.05]

# Few data, so that an alteration moves the posterior far. Each has a parameter between 0 and 1, or nearly.
MODELS = {
    "batch_geo_c": (functools.partial(models.batch_geo_c, [1, 0, 0, 1], [3, 1, 2]), "arrival_rate"),
    "geo_geo_c": (functools.partial(models.geo_geo_c, [4, 6, 2], [3, 1, 2]), "service_prob"),
    "bernoulli_queue": (
        functools.partial(models.bernoulli_queue, [1, 0, 1, 0], [0, 0, 1, 1]),
        "arrival_prob",
    ),
    "ordered": (functools.partial(models.geo_geo_c, [4, 6, 2], [3, 1, 2], stable_with=1), None),
    "gi_m_c": (
        functools.partial(models.gi_m_c, GAPS, SERVICES, max_components=2, resolution=0),
        "service_rate",
    ),
    "gi_g_c": (functools.partial(models.gi_g_c, GAPS, SERVICES, max_components=2, resolution=0), None),
    "m_g_1": (functools.partial(models.m_g_1, DEPARTURES), "arrival_rate"),
    "lognormal": (functools.partial(models.m_g_1, DEPARTURES, service="lognormal"), "arrival_rate"),
    "modulated": (
        lambda **options: models.modulated_erlang_a(zoo.switching(duration=3), **options),
        "abandon_rate",
    ),
}
SLOTTED = ("batch_geo_c", "geo_geo_c", "bernoulli_queue", "ordered")


def pick(rng, options):
    return options[rng.integers(len(options))]


# Ways to give a prior. Each returns it, and may add to the enclosing model.
def default_prior(name):
    return None


def conjugate_prior(name):
    return pm.Beta.dist(2, 8) if name.endswith("prob") else pm.Gamma.dist(4, 20)


def truncated_prior(name):
    return pm.TruncatedNormal.dist(0.2, 0.1, lower=0, upper=1)


def known_value(name):
    return 0.3


def prior_on_data(name):
    return (pm.Beta if name.endswith("prob") else pm.Gamma).dist(4, pm.Data("belief", 5.0))


def hierarchical_prior(name):
    return (pm.Beta if name.endswith("prob") else pm.Gamma).dist(4, pm.Gamma("belief", 10, 0.5))


PRIORS = [default_prior, conjugate_prior, truncated_prior, known_value, prior_on_data, hierarchical_prior]


# Ways to alter a model that is built. Each returns the model to fit.
def potential(model, rv, rng):
    pm.Potential(f"extra{rng.integers(10**6)}", -4 * pt.log1p(rv).sum())
    return model


def conjugate_term(model, rv, rng):
    law = pm.Bernoulli if rv.name.endswith(("prob", "headroom")) else pm.Poisson
    law(f"extra{rng.integers(10**6)}", rv, observed=np.zeros((8, *rv.type.shape), int))
    return model


def other_term(model, rv, rng):
    pm.Normal(f"extra{rng.integers(10**6)}", pt.log(rv).mean(), 0.5, observed=-1.5)
    return model


def closure(model, rv, rng):
    def logp(value):
        return -value * pt.log1p(rv).sum()

    pm.CustomDist(f"extra{rng.integers(10**6)}", logp=logp, observed=4.0)
    return model


def deterministic(model, rv, rng):
    pm.Deterministic(f"extra{rng.integers(10**6)}", pt.sort(rv.ravel())[-1])
    return model


def a_value(rv):
    return np.full(rv.type.shape, 0.25) * (1 + np.arange(np.prod(rv.type.shape)).reshape(rv.type.shape))


def intervention(model, rv, rng):
    return pm.do(model, {rv: a_value(rv)})


def observed_parameter(model, rv, rng):
    return pm.observe(model, {rv: a_value(rv)})


def new_observations(model, rv, rng):
    observed = model.observed_RVs[0]
    values = model.rvs_to_values[observed].eval()
    if values.ndim == 2:  # the length and kind of each event
        return pm.observe(model, {observed: values * [0.5, 1]})
    return pm.observe(model, {observed: 1 - values if observed.name.endswith("arrivals") else values * 2})


def no_transforms(model, rv, rng):
    return remove_value_transforms(model)


def narrow_interval(model, rv, rng):
    start = Field(model, rv).read(model.initial_point())
    return change_value_transforms(model, {rv: Interval(0.5 * start.min(), 1.1 * start.max())})


def wide_interval(model, rv, rng):
    return change_value_transforms(model, {rv: Interval(0, None)})


def copied(model, rv, rng):
    return model.copy()


CHANGES = [
    *(potential, conjugate_term, other_term, closure, deterministic),
    *(intervention, observed_parameter, new_observations),
    *(no_transforms, narrow_interval, wide_interval, copied),
]


def altered(kind, rng):
    """A model, its queue's prefix, and what was done to it."""
    factory, parameter = MODELS[kind]
    prior = pick(rng, PRIORS) if parameter and rng.random() < 0.5 else default_prior
    name = pick(rng, ["", "desk"])
    with pm.Model() as model:
        given = prior(parameter)
        with pm.Model(name=name):
            factory(priors=None if given is None else {parameter: given})
    story = [name, prior.__name__]
    for _ in range(rng.integers(1, 3)):
        rvs = [rv for rv in model.free_RVs if model.rvs_to_transforms[rv] is not None]
        if len(rvs) > 1:
            change, rv = pick(rng, CHANGES), pick(rng, rvs)
            with model:
                model = change(model, rv, rng)
            story.append(f"{change.__name__}({rv.name})")
            if change is closure:  # a copy of the model would not hold the variable that it closes over
                break
    if prior is prior_on_data:
        pm.set_data({"belief": 25.0}, model=model)
    return model, name, story


def fitted(model):
    """The fit; None if it was refused in a way that names a variable."""
    slow_path = {"compile_kwargs": UNCOMPILED, "nuts_sampler": "pymc"} if our_steps(model) is None else {}
    try:
        return zoo.fit(model, chains=1, draws=400, tune=200, **slow_path)
    except ValueError as error:
        words = set(re.findall(r"[\w:]+\w", str(error)))
        assert words & set(model.named_vars), f"The refusal names no variable: {error}"
        return None


def points_of(model, idata):
    fields = {rv.name: Field(model, rv) for rv in model.free_RVs}
    columns = {field.name: field.encode(idata.posterior[name].values[0]) for name, field in fields.items()}
    return [{name: values[i, ...] for name, values in columns.items()} for i in range(400)]


def assert_metropolis_is_balanced(model, idata):
    """From draws of the posterior, Metropolis accepts a jump exactly as often as its opposite.

    A jump moves all of a variable's elements alike, so that it keeps them in their order.
    """
    logp = model.compile_logp(**UNCOMPILED)
    points = points_of(model, idata)[::2]
    here = np.array([logp(point) for point in points])
    assert np.isfinite(here).all()
    for name in (var.name for var in model.continuous_value_vars):
        jump = 0.5 * np.median(iqr([point[name] for point in points], axis=0))
        up, down = (
            np.exp(np.minimum([logp(point | {name: point[name] + size}) for point in points] - here, 0))
            for size in (jump, -jump)
        )
        unseen = Z_LIMIT / len(points)  # the chance of a region that no draw visited
        assert_mean(np.nan_to_num([up]) - np.nan_to_num([down]), 0, slack=unseen)


def assert_pymc_agrees(model, idata):
    with model:
        step = pm.Metropolis(compile_kwargs=UNCOMPILED)
        start = {rv.name: idata.posterior[rv.name].values[0, -1] for rv in model.free_RVs}
        theirs = pm.sample(
            1200,
            tune=300,
            chains=1,
            step=step,
            initvals=start,
            random_seed=2,
            quiet=True,
            compute_convergence_checks=False,
        )
    for name, draws in theirs.posterior.data_vars.items():
        if np.ptp(draws.values):
            assert_same_mean(idata.posterior[name], draws)


def assert_shortcuts_hold_or_refuse(model, idata, name):
    """The exact predictives agree with the draws, and the evidence with importance sampling of the logp."""
    queue = models.submodel(idata, name) if name else idata
    arrival = "arrival_rate" if "arrival_counts" in queue.observed_data else "arrival_prob"
    for of, parameter in (("arrivals", arrival), ("completion", "service_prob")):
        try:
            pmf = metrics.predictive_pmf(queue, of, np.arange(40))
        except ValueError:
            continue
        assert_mean(queue.posterior[parameter], float(pmf @ pmf["n"]))
    try:
        evidence = diagnostics.log_evidence(queue).estimate
    except ValueError:
        return
    logp, rng = model.compile_logp(**UNCOMPILED), np.random.default_rng(0)
    names = [var.name for var in model.value_vars]
    draws = np.array([[point[name] for name in names] for point in points_of(model, idata)])
    noise = rng.logistic(size=(600, len(names)))
    proposed = draws.mean(axis=0) + draws.std(axis=0) * noise
    log_proposal = (-noise - 2 * np.logaddexp(0, -noise) - np.log(draws.std(axis=0))).sum(axis=1)
    weights = np.array([logp(dict(zip(names, map(np.asarray, row)))) for row in proposed]) - log_proposal
    ratios = np.exp(np.nan_to_num(weights, nan=-np.inf) - evidence)
    assert abs(ratios.mean() - 1) < Z_LIMIT * ratios.std() / np.sqrt(len(ratios))


@pytest.mark.parametrize("case", range(CASES))
@pytest.mark.parametrize("kind", MODELS)
def test_fit_agrees_with_pymc_or_refuses(kind, case):
    model, name, story = altered(kind, np.random.default_rng([case, *kind.encode()]))
    print(story)
    idata = fitted(model)
    if idata is None:
        print("refused")
        return
    diagnostics.check(idata)
    with np.errstate(all="ignore"):
        if kind in SLOTTED:
            assert_pymc_agrees(model, idata)
            assert_shortcuts_hold_or_refuse(model, idata, name)
        else:
            assert_metropolis_is_balanced(model, idata)
