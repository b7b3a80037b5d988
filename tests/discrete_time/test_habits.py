"""The slotted models from a log, with unfinished services, and after a user has altered them."""

import datetime as dt

import numpy as np
import pymc as pm
import pytest
from pymc.distributions.transforms import Interval, log
from pymc.model.transform.conditioning import change_value_transforms, remove_value_transforms
from pymc.sampling.mcmc import assign_step_methods
from scipy import special, stats

from queuezoo import data, diagnostics, metrics, models
from support import zoo
from support.checks import assert_mean, assert_same_mean

NAN = np.nan
ARRAYS = {
    models.geo_geo_c: ("interarrival_slots", "service_slots"),
    models.bernoulli_queue: ("arrivals", "completions"),
    models.batch_geo_c: ("arrival_counts", "service_slots"),
}
# Services of 3, 1 and 2 slots; one that has run for 9 at the close; and somebody who is still waiting.
DESK = data.QueueLog(
    [2, 3, 8, 11, 15], [2, 5, 8, 11, NAN], [5, 6, 10, NAN, NAN], window=(0, 20), time_unit="s"
)


def observed(model, name):
    return model.rvs_to_values[model[name]].data.astype(int).tolist()


@pytest.mark.parametrize("factory", ARRAYS)
def test_every_form_counts_the_unfinished_service(factory):
    cut = DESK.slots(1)
    by_name = {name: getattr(cut, name) for name in ARRAYS[factory]}
    forms = [
        factory(DESK, slot=1),
        factory(DESK, slot=dt.timedelta(seconds=1)),
        factory(cut),
        factory(**by_name),
    ]
    first, *others = (zoo.fit(model, chains=2) for model in forms)
    assert all(other.posterior.equals(first.posterior) for other in others)
    exact = stats.beta(1 + 3, 1 + 3 + 9)
    assert stats.kstest(first.posterior["service_prob"].values.ravel(), exact.cdf).pvalue > 0.001
    assert float(metrics.predictive_pmf(first, "completion", 1)) == pytest.approx(exact.mean())
    assert metrics.from_posterior(first, 1).time_unit == "s"
    p = first.posterior["service_prob"]
    terms = [
        values.sum(values.dims[2]) for name, values in first.log_likelihood.items() if "arriv" not in name
    ]
    np.testing.assert_allclose(sum(terms), 3 * np.log(p) + 12 * np.log1p(-p))


def test_evidence_and_the_ordered_prior_count_it_too():
    evidence = diagnostics.log_evidence(zoo.fit(models.geo_geo_c(DESK, slot=1), draws=10))
    assert evidence.estimate == pytest.approx(special.betaln(5, 10) + special.betaln(4, 13))
    idata = zoo.fit(models.geo_geo_c(DESK, slot=1, stable_with=1))
    assert "ordered_sweeps" in idata.sample_stats
    service = stats.beta(4, 13)
    stable = stats.beta(5, 10).cdf
    assert_mean(
        idata.posterior["service_prob"], service.expect(lambda p: p * stable(p)) / service.expect(stable)
    )


def test_a_ward_exported_early_gives_the_true_stay_and_passes_its_checks():
    rng = np.random.default_rng(1)
    arrival = np.cumsum(rng.exponential(0.5, 940))
    end = arrival + rng.exponential(120, 940)
    early = data.QueueLog(arrival, arrival, np.where(end < arrival[-1], end, NAN))
    idata = zoo.fit(models.batch_geo_c(early, slot=5))
    stay = 5 / idata.posterior["service_prob"]
    assert abs(stay.mean() - 120) < 3 * stay.std() < 120 - early.service_times.mean()
    assert diagnostics.predictive_check(idata, progressbar=False).ok


def test_the_drain_tells_of_service_but_not_of_arrivals():
    drained = data.QueueLog([0, 1, 2, 3], [0, 5, 10, 15], [5, 10, 15, 20])
    model = models.bernoulli_queue(drained, slot=1)
    assert observed(model, "arrivals") == [1, 1, 1, 1]
    assert observed(model, "completions") == [0, 0, 0, 0, 1] * 4
    cut_short = models.bernoulli_queue(drained.between(0, 6), slot=1)
    assert observed(cut_short, "arrivals") == [1, 1, 1, 1, 0, 0]
    assert observed(cut_short, "completions") == [0, 0, 0, 0, 1] * 4


def test_an_unfinished_service_is_not_carried_into_the_next_period():
    days = data.QueueLog([1, 6, 103], [1, 6, 103], [3, NAN, 105], window=[(0, 10), (100, 110)])
    model = models.bernoulli_queue(days, slot=1)
    assert np.flatnonzero(observed(model, "arrivals")).tolist() == [1, 6, 13]
    assert observed(model, "completions") == [0, 1, 0, 0, 0, 0, 0, 1]


def test_exact_answers_refuse_an_altered_model_and_spare_what_it_leaves():
    with models.batch_geo_c([2, 0, 3], [3, 1, 2]) as model:
        pm.Poisson("more", model["arrival_rate"], observed=[10] * 50)
    for idata in (zoo.fit(model), pm.sample(model=model, random_seed=1, chains=2, cores=1, quiet=True)):
        assert_mean(idata.posterior["arrival_rate"], 506 / 53.6)
        with pytest.raises(ValueError, match="'more'|altered"):
            metrics.predictive_pmf(idata, "arrivals", range(30))
        with pytest.raises(ValueError, match="'more'|altered"):
            diagnostics.log_evidence(idata)
        assert float(metrics.predictive_pmf(idata, "completion", 1)) == pytest.approx(0.5)


def test_exact_answers_follow_new_data():
    model = pm.observe(models.geo_geo_c([2, 1], [3, 1]), {"service_slots": [9, 9]})
    assert float(metrics.predictive_pmf(zoo.fit(model, draws=10), "completion", 1)) == pytest.approx(3 / 20)


def test_the_ordered_step_copes_with_other_transforms():
    model = models.geo_geo_c([2, 1, 5, 3], [3, 1, 2], stable_with=1)
    expected = zoo.fit(model).posterior
    for changed in (
        remove_value_transforms(model),
        change_value_transforms(model, {"arrival_prob": log, "headroom": Interval(-1, 2)}),
    ):
        idata = zoo.fit(changed)
        assert "ordered_sweeps" in idata.sample_stats
        for name in ("arrival_prob", "headroom"):
            assert idata.posterior[name].min() > 0 and idata.posterior[name].max() < 1
            assert_same_mean(idata.posterior[name], expected[name])


def test_a_transform_that_narrows_the_ordered_prior_sends_both_variables_to_nuts():
    model = models.geo_geo_c([2, 1, 5, 3], [3, 1, 2], stable_with=1)
    with change_value_transforms(model, {"arrival_prob": Interval(0.3, 0.9)}) as narrowed:
        assert list(assign_step_methods(narrowed)[1]) == [pm.NUTS]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: models.batch_geo_c(DESK), r"batch_geo_c\(log, slot=10\)"),
        (lambda: models.batch_geo_c(DESK, 10), "slot="),
        (lambda: models.geo_geo_c(DESK.slots(1), slot=2), "in slots already"),
        (lambda: models.geo_geo_c([1, 2], [1, 2], slot=2), "in slots already"),
        (lambda: models.bernoulli_queue([1, 0]), "needs completions"),
        (lambda: metrics.predictive_pmf(zoo.fitted("geo_geo_c"), "gap", 1, slots=3), "only to of='arrivals'"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
