import numpy as np
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from queuezoo import data, diagnostics, metrics, models
from queuezoo.custom_steps.m_g_1.filter import log_likelihood
from support import zoo
from support.checks import assert_mean

# Tables 4 and 2 of Shestopaloff and Neal, for (minimum, range, log rate).
PUBLISHED = {
    "frequent": ([7.929, 7.910, -1.483], [0.170, 0.240, 0.305]),
    "intermediate": ([3.961, 2.987, -1.732], [0.076, 0.109, 0.144]),
    "rare": ([1.700, 4.285, -4.455], [0.655, 2.071, 0.140]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLISHED)
def test_the_papers_tables(name):
    idata = zoo.fit(models.m_g_1(data.example(name), priors="paper"), draws=5000)
    posterior = idata.posterior
    for draws, mean, sd in zip(
        (posterior["service_min"], posterior["service_range"], np.log(posterior["arrival_rate"])),
        *PUBLISHED[name],
    ):
        assert_mean(draws, mean, slack=0.006)  # Table 1 is rounded to two decimals
        assert float(draws.std()) == pytest.approx(sd, rel=0.05)
    assert any("only from below" in note for note in diagnostics.check(idata).notes) == (name == "frequent")


@pytest.mark.slow
def test_lognormal_matches_quadrature_of_the_exact_likelihood():
    y = data.example("intermediate")[:15]
    priors = {
        "service_log_mean": pm.Uniform.dist(1, 2.5),
        "service_log_sd": pm.Uniform.dist(0.1, 0.8),
        "arrival_rate": pm.Uniform.dist(0, 0.6),
    }
    idata = zoo.fit(models.m_g_1(y, service="lognormal", priors=priors), draws=3000)
    middles = (np.arange(30) + 0.5) / 30
    grid = np.stack(np.meshgrid(1 + 1.5 * middles, 0.1 + 0.7 * middles, 0.6 * middles), axis=-1).reshape(
        -1, 3
    )
    likelihood = np.exp([log_likelihood(y, *point, True) for point in grid])
    for name, mean in zip(priors, np.average(grid, axis=0, weights=likelihood)):
        assert_mean(idata.posterior[name], mean, slack=0.001)
    evidence = diagnostics.log_evidence(idata)
    assert abs(evidence.estimate - np.log(likelihood.mean())) < 4 * evidence.error + 0.005


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.02, 0.14, 0.4])
@pytest.mark.parametrize("service", ["uniform", "lognormal"])
def test_a_long_log_converges_on_the_truth_without_its_arrival_times(rate, service):
    rng = np.random.default_rng(1)
    services = (
        rng.uniform(4, 7, 1200) if service == "uniform" else rng.lognormal(np.log(5.5) - 0.08, 0.4, 1200)
    )
    log = data.simulate(rng.exponential(1 / rate, 1200), services)
    idata = zoo.fit(
        models.m_g_1(np.diff(log.end, prepend=0), service=service),
        chains=2,
        draws=250,
        tune=250,
        m_g_1={"sweeps": 8},
    )
    assert "arrival_times" not in idata.posterior
    for name, truth in (("mean_service", 5.5), ("arrival_rate", rate)):
        draws = idata.posterior[name]
        assert abs(draws.mean("draw") - truth).max() < 4 * draws.std("draw").max()
    with pytest.raises(ValueError, match="keep_latent=True"):
        metrics.reconstruct(idata)


def test_arrival_times_of_a_long_log_are_kept_if_asked():
    model = models.m_g_1(np.random.default_rng(1).uniform(1, 5, 1100))
    assert zoo.fit(model, draws=5, tune=5, keep_latent=True).posterior["arrival_times"].shape == (4, 5, 1100)


@pytest.mark.slow
@settings(max_examples=12)
@given(
    st.lists(st.floats(1e-3, 1e4), min_size=2, max_size=12),
    st.sampled_from([("uniform", None), ("uniform", "paper"), ("lognormal", None)]),
)
def test_any_positive_data_have_a_valid_start(y, options):
    model = models.m_g_1(y, service=options[0], priors=options[1])
    assert np.isfinite(model.compile_logp(mode="FAST_COMPILE")(model.initial_point()))


def test_moves_switch_off_and_report():
    stats = zoo.fit(zoo.BUILDERS["m_g_1"](), m_g_1={"shift": False, "block": False}).sample_stats
    assert stats["accept_shift"].isnull().all() and stats["accept_block"].isnull().all()
    for move in ("metropolis", "range_scale", "rate_scale", "stretch"):
        assert 0.2 < stats[f"accept_{move}"].mean() < 0.5
    with pytest.raises(ValueError, match="Switch one back on"):
        zoo.fit(zoo.BUILDERS["m_g_1"](), m_g_1={"metropolis": False, "rate_scale": False, "direct": False})


@pytest.mark.slow
def test_known_service_and_a_rate_from_nuts():
    y, grid = data.example("intermediate"), np.linspace(0.05, 0.4, 300)
    priors = {"service_min": 4.0, "service_range": 3.0, "arrival_rate": pm.Weibull.dist(3, 0.12)}
    idata = zoo.fit(models.m_g_1(y, priors=priors), chains=2, tune=500)
    density = (
        np.exp([log_likelihood(y, 4.0, 3.0, rate, False) for rate in grid] - (grid / 0.12) ** 3) * grid**2
    )
    assert_mean(idata.posterior["arrival_rate"], np.average(grid, weights=density))


def test_bad_input():
    with pytest.raises(ValueError, match=r"interdeparture_times\[1\] is 0.*two customers at once"):
        models.m_g_1([3, 0, 2])
    with pytest.raises(ValueError, match=r"interdeparture_times\[2\] is 2.*at least 2.5"):
        models.m_g_1([3, 4, 2], priors={"service_min": pm.Uniform.dist(2.5, 5)})
    with pytest.raises(ValueError, match="service='gamma'"):
        models.m_g_1([3, 4, 2], service="gamma")
    with pytest.raises(ValueError, match="servers=2.*exactly one server"):
        metrics.summary(zoo.fitted("m_g_1"), servers=2)
