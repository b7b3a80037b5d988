import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

from queuezoo import data, diagnostics, metrics, models
from support import zoo
from support.checks import assert_mean


def follows(draws, law):
    return stats.kstest(draws.values.ravel(), law.cdf).pvalue > 0.001


def test_geometric_and_bernoulli_models_agree_on_one_history():
    gaps, services = [2, 1, 5, 3], [3, 1, 2]
    arrivals, completions = np.zeros((2, 11), int)
    arrivals[[1, 2, 7, 10]] = completions[[4, 5, 9]] = 1
    for model in (
        models.geo_geo_c(gaps, services, priors="paper"),
        models.bernoulli_queue(arrivals, completions, priors="paper"),
    ):
        idata = zoo.fit(model)
        assert follows(idata.posterior["arrival_prob"], stats.beta(5, 8)) and follows(
            idata.posterior["service_prob"], stats.beta(4, 4)
        )
        assert diagnostics.log_evidence(idata).estimate == pytest.approx(
            special.betaln(5, 8) + special.betaln(4, 4)
        )


def test_batch_posterior_and_evidence():
    counts, priors = (
        np.array([2, 0, 5]),
        {"arrival_rate": pm.Gamma.dist(2, 0.5), "service_prob": pm.Beta.dist(2, 3)},
    )
    idata = zoo.fit(models.batch_geo_c(counts, [3, 1], priors=priors))
    assert follows(idata.posterior["arrival_rate"], stats.gamma(9, scale=1 / 3.5))
    arrivals = stats.gamma(2, scale=2).expect(lambda rate: stats.poisson.pmf(counts, rate).prod())
    services = stats.beta(2, 3).expect(lambda p: stats.geom.pmf([3, 1], p).prod())
    assert diagnostics.log_evidence(idata).estimate == pytest.approx(np.log(arrivals * services))


def test_closed_form_predictives():
    idata, n = zoo.fit(models.geo_geo_c([2, 1, 5, 3], [3, 1, 2]), draws=10), np.arange(6)
    batch = zoo.fit(
        models.batch_geo_c([2, 0, 5], [3, 1, 2], priors={"arrival_rate": pm.Gamma.dist(2, 0.5)}), draws=10
    )
    arrival, service, rate = stats.beta(5, 8), stats.beta(4, 4), stats.gamma(9, scale=1 / 3.5)
    for fit, of, slots, law, pmf in (
        (idata, "gap", 1, arrival, stats.geom.pmf),
        (idata, "service", 1, service, stats.geom.pmf),
        (idata, "completion", 1, service, stats.bernoulli.pmf),
        (idata, "arrivals", 1, arrival, stats.bernoulli.pmf),
        (idata, "arrivals", 4, arrival, lambda k, p: stats.binom.pmf(k, 4, p)),
        (batch, "arrivals", 1, rate, stats.poisson.pmf),
        (batch, "arrivals", 3, rate, lambda k, mean: stats.poisson.pmf(k, 3 * mean)),
        (batch, "gap", 1, rate, lambda k, mean: stats.geom.pmf(k, 1 - np.exp(-mean))),
    ):
        expected = [law.expect(lambda value, k=k, pmf=pmf: pmf(k, value)) for k in n]
        np.testing.assert_allclose(metrics.predictive_pmf(fit, of, n, slots=slots), expected, atol=1e-7)


@pytest.mark.slow
def test_another_prior_goes_to_nuts():
    idata = zoo.fit(
        models.geo_geo_c([2, 1, 5, 3], [3, 1, 2], priors={"service_prob": pm.Uniform.dist(0.5, 1)}), chains=2
    )
    assert_mean(idata.posterior["service_prob"], stats.beta(4, 4).expect(lb=0.5, conditional=True))
    with pytest.raises(ValueError, match="no conjugate posterior"):
        metrics.predictive_pmf(idata, "service", 1)


@pytest.mark.parametrize(
    ("servers", "concentration", "size", "arrival", "service"),
    [
        (1, (1, 1, 1), 12, 0.3, 0.4),
        (3, (2.0, 0.5, 1.5), 12, 0.6, 0.2),
        (2, (3, 1.5, 7), 2, 0.5, 0.5),
        (1, (1, 1, 1), 100_000, 0.2, 0.5),
        (1, (3, 2, 1), 100_000, 0.3, 0.3),
        (4, (1, 1, 1), 100_000, 0.9, 0.1),
    ],
    ids=["small", "many servers", "mostly prior", "stable", "on the border", "unstable"],
)
def test_ordered_posterior_matches_quadrature(servers, concentration, size, arrival, service):
    rng = np.random.default_rng(1)
    gaps, services = rng.geometric(arrival, size), rng.geometric(service, size)
    idata = zoo.fit(
        models.geo_geo_c(
            gaps, services, stable_with=servers, priors={"ordered": pm.Dirichlet.dist(concentration)}
        )
    )
    lam, mu = idata.posterior["arrival_prob"].values, idata.posterior["service_prob"].values
    assert np.all(lam < servers * mu) and diagnostics.check(idata).ok

    def middles(draws, power=1):
        low, high = (
            max(draws.mean() - 14 * draws.std(), 0) ** (1 / power),
            min(draws.mean() + 14 * draws.std(), 1) ** (1 / power),
        )
        return low + (high - low) * (np.arange(900) + 0.5) / 900

    # Equation 3.16, over the arrival probability and the square root of the gap, which may have a pole at 0.
    a, root = np.meshgrid(middles(lam), middles(mu - lam / servers, 2))
    m = np.minimum(a / servers + root**2, 1)
    (a1, a2, a3), inside = concentration, m < 1
    log_density = (
        (a1 - 1 + size) * np.log(a) + special.xlog1py(gaps.sum() - size, -a) + (2 * a2 - 1) * np.log(root)
    )
    log_density += size * np.log(m) + special.xlog1py(a3 - 1 + services.sum() - size, -m * inside)
    weights = np.exp(np.where(inside, log_density, -np.inf) - log_density[inside].max())
    for draws, values in ((lam, a), (mu, m), (mu - lam / servers, root**2)):
        mean = np.average(values, weights=weights)
        assert_mean(draws, mean)
        assert_mean((draws - mean) ** 2, np.average((values - mean) ** 2, weights=weights))


def test_the_ordered_models_density_is_the_dirichlet():
    model = models.geo_geo_c([2, 3], [1, 2], stable_with=2, priors={"ordered": pm.Dirichlet.dist([2, 3, 4])})
    x, mu = 0.6 / 2, 0.5
    point = {
        "arrival_prob_logodds__": special.logit(0.6),
        "headroom_logodds__": special.logit((mu - x) / (1 - x)),
    }
    found = model.compile_logp(vars=model.free_RVs, jacobian=False, mode="FAST_COMPILE")(point)
    dirichlet = stats.dirichlet([2, 3, 4]).pdf([x, mu - x, 1 - mu])
    assert np.exp(found) == pytest.approx(dirichlet * (1 - x) / 2 / stats.beta(2, 7).cdf(0.5))


def test_metrics_of_a_slotted_log_are_in_its_time_unit():
    cut = zoo.calls().slots(20)
    bare = zoo.fit(models.batch_geo_c(np.asarray(cut.arrival_counts), np.asarray(cut.service_slots)))
    in_slots, in_seconds = (
        metrics.summary(bare, 3, within=2),
        metrics.summary(zoo.fitted("batch_geo_c"), 3, within=40),
    )
    assert (in_slots["unit"]["mean_wait"], in_seconds["unit"]["mean_wait"]) == ("slots", "s")
    assert in_seconds["median"]["mean_wait"] == pytest.approx(20 * in_slots["median"]["mean_wait"])
    assert in_seconds["mean"]["service_level"] == in_slots["mean"]["service_level"]
    with pytest.raises(ValueError, match="differ in their slot"):
        models.batch_geo_c(cut.arrival_counts, data.simulate([9, 9], [50, 70]).slots(5).service_slots)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: models.geo_geo_c([2, 1.5], [1, 2]), r"interarrival_slots\[1\] is 1.5"),
        (lambda: models.geo_geo_c([2, 1], [1, 2, 0]), r"service_slots\[2\] is 0"),
        (lambda: models.batch_geo_c([-1, 1], [1, 2]), r"arrival_counts\[0\] is -1"),
        (lambda: models.bernoulli_queue([1, 2, 0], [0, 0, 1]), r"arrivals\[1\] is 2"),
        (lambda: models.bernoulli_queue([1, 0, 0], [0, 1, 1]), r"completions\[2\] is 1.*empty"),
        (lambda: models.bernoulli_queue([1, 0], [1, 0]), r"completions\[0\] is 1.*empty"),
        (lambda: models.bernoulli_queue([1, 0], [0, 0, 1]), "2 slots and completions has 3"),
        (lambda: models.geo_geo_c([2, 1], [1, 2], stable_with=0), "stable_with=0"),
        (lambda: models.geo_geo_c([2, 1], [1, 2], stable_with=1, priors={"arrival_prob": 0.1}), "ordered"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ValueError, match=message):
        build()
