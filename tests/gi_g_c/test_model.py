"""The GI/G/c model from end to end: its sampler, its checks, and what it predicts."""

import functools
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import ciw
import numpy as np
import pymc as pm
import pytest
from scipy import stats

from queuezoo import data, diagnostics, metrics, models
from queuezoo.custom_steps import ErlangMixtureStep, HazardStep
from queuezoo.data.simulator import run_queue
from queuezoo.metrics.patience import Hazard
from support import zoo
from support.checks import Z_LIMIT, assert_mean, ciw_run, joint_test


def calls(size=300, seed=1, patience=90.0, services=None, servers=3, load=2.7):
    """Calls on a clock of whole seconds. The log closes on the last arrival, with some still there."""
    rng = np.random.default_rng(seed)
    service = rng.gamma(4, 15, size) if services is None else services
    arrival = np.cumsum(rng.exponential(service.mean() / load, size))
    outcome = run_queue(arrival, service, servers, patience=patience * rng.weibull(2, size))
    close = np.ceil(arrival[-1])
    start, end = (np.where(times < close, np.floor(times), np.nan) for times in (outcome.start, outcome.end))
    return data.QueueLog(np.floor(arrival), start, end, window=(0, close), time_unit="s")


@functools.cache
def fitted():
    """Shared between tests, so never change it."""
    return zoo.fit(models.gi_g_c(calls()), draws=500)


@pytest.mark.slow
def test_a_fit_recovers_service_and_patience():
    log, idata = calls(), fitted()
    assert len(log.censored_service_times) and log.abandoned.sum() > 20
    assert diagnostics.check(idata).ok and diagnostics.predictive_check(idata, 3, progressbar=False).ok
    assert not diagnostics.predictive_check(idata, 6, progressbar=False).table["ok"]["waits"]
    assert metrics.service_family(idata)["exponential"] < 0.01
    t = np.array([20, 45, 90])
    density = metrics.service_density(idata, t).mean(["chain", "draw"]).values
    assert density == pytest.approx(stats.gamma.pdf(t, 4, scale=15), rel=0.25)
    low, high = np.quantile(Hazard.from_fit(idata).survival(45), [0.001, 0.999])
    assert low < np.exp(-0.25) < high


@pytest.mark.slow
def test_a_saved_fit_gives_the_same_metrics_and_a_report(tmp_path):
    idata = fitted().isel(draw=slice(0, 50))
    models.save(idata, tmp_path / "fit.nc")
    again = models.load(tmp_path / "fit.nc")
    before, after = (
        metrics.summary(one, 3, within=20, capacity=6, customers=500_000) for one in (idata, again)
    )
    assert before.equals(after) and (before["mc_error"].dropna() > 0).all()
    page = diagnostics.report(again, tmp_path / "page.html", staff=[4, 5], progressbar=False).read_text()
    assert "The services" in page and "Patience" in page


def test_a_fit_saved_in_format_2_opens_and_gives_its_metrics():
    idata = models.load(Path(__file__).parents[1] / "fixtures" / "format_2" / "gi_g_c.nc")
    expected = {
        "offered_load": 2.95622,
        "prob_wait": 0.61962,
        "prob_abandon": 0.09058,
        "prob_blocked": 0.08643,
        "mean_wait": 15.93489,
    }
    queue = metrics.from_posterior(idata, 3, capacity=6, customers=2_000_000)
    for name, value in expected.items():
        assert float(getattr(queue, name).mean()) == pytest.approx(value, rel=0.01)
    assert diagnostics.check(idata).table.index[-1] == "median_patience"


@pytest.mark.slow
def test_exponential_service_is_recognised_and_gives_the_metrics_of_gi_m_c():
    log = zoo.calls(600)
    general, special = (zoo.fit(factory(log), draws=300) for factory in (models.gi_g_c, models.gi_m_c))
    assert "patience_hazard" not in general.posterior
    assert metrics.service_family(general)["exponential"] > 0.5
    ours, theirs = (metrics.from_posterior(idata, 4) for idata in (general, special))
    assert ours.exact.mean() > 0.5 and not ours.can_abandon
    assert_mean(ours.prob_wait, float(theirs.prob_wait.mean()), slack=0.005)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")  # the draws are few
def test_loo_prefers_a_free_shape_for_regular_services():
    priors = {"service_shapes": pm.Geometric.dist(1 - 1e-12)}
    exponential = zoo.fit(models.gi_g_c(calls(), service_components=1, priors=priors), draws=200, tune=100)
    table = diagnostics.compare({"exponential": exponential, "free": fitted().isel(draw=slice(0, 200))})
    assert table.index[0] == "free" and table["difference"].iloc[1] < -3 * table["difference_error"].iloc[1]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Pickle, copy, and deepcopy support")  # from within Ciw
@pytest.mark.parametrize("kind", ["regular", "long-tailed"])
def test_predicted_waits_are_those_of_ciw_on_the_logs_own_values(kind):
    rng = np.random.default_rng(3)
    services = rng.normal(100, 8, 3000) if kind == "regular" else rng.lognormal(4, 1.3, 3000)
    log = calls(3000, patience=np.inf, services=services, servers=4, load=3.0)
    idata = zoo.fit(models.gi_g_c(log), chains=2, draws=750, tune=150, log_likelihood=False)
    t = np.array([0, 20, 60, 200])
    predicted = (
        metrics.from_posterior(idata, 4, customers=3_000_000).wait_cdf(t).mean(["chain", "draw"]).values
    )

    gaps, services = np.asarray(log.interarrival_times), np.asarray(log.service_times)
    # Going through all the values in turn, in a new order each time, spares Ciw most of its own noise.
    shuffled = (np.concatenate([rng.permutation(values) for _ in range(35)]) for values in (gaps, services))
    laws = [ciw.dists.Sequential(values.tolist()) for values in shuffled]
    waits = np.array([record.waiting_time for record in ciw_run(*laws, 4, 100_000 * gaps.mean())])
    assert predicted == pytest.approx((waits[:, None] <= t).mean(axis=0), abs=0.02)


def small_model():
    """Eight customers on a coarse clock: three are cut off in service, and two abandon."""
    nan = np.nan
    log = data.QueueLog(
        arrival=[0, 1, 3, 4, 6, 7, 9, 11],
        start=[0, 2, nan, 7, 8, nan, 10, nan],
        end=[2, 2, 5, nan, nan, 10, nan, nan],
        window=(0, 12),
    )
    priors = {"patience_hazard": pm.Gamma.dist(2, 6)}
    for prefix in ("", "service_"):
        priors |= {f"{prefix}means": pm.InverseGamma.dist(4, 9), f"{prefix}shapes": pm.Geometric.dist(0.3)}
    return models.gi_g_c(log, priors=priors, max_components=3, resolution=1)


@pytest.mark.slow
def test_the_steps_keep_the_joint_distribution_under_censoring():
    model, count = small_model(), 1200
    simulated = pm.sample_prior_predictive(
        count, model=model, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"}
    )
    prior, logs = (simulated[group].to_dataset().isel(chain=0) for group in ("prior", "prior_predictive"))
    limits = model["service_times_limit"].get_value()
    assert 0.2 < (logs["service_times"].values >= limits).mean() < 0.8
    parts = ("k", "raw_weights", "means", "shapes")
    steps = {
        "service_times": ErlangMixtureStep(
            [model[f"service_{part}"] for part in parts], model=model, sweeps=3
        ),
        "patience_times": HazardStep(model=model),
    }
    columns = {name: values.values for name, values in (*prior.items(), *logs.items())}
    turns = iter(range(count))

    def statistics(point, services, waits):
        k = int(point["service_k"])
        weights, means = (np.exp(point[f"service_{part}_log__"][:k]) for part in ("raw_weights", "means"))
        log_mean = np.log(weights @ means / weights.sum())
        log_hazard = point["patience_hazard_log__"][0]
        cut_off = np.mean(services >= limits)
        of_service = [k, log_mean, log_mean**2, log_mean * cut_off, np.log(point["service_shapes"][0])]
        return [*of_service, log_hazard, log_hazard**2, log_hazard * np.log(waits.mean())]

    def replicate(rng):
        draw = {name: values[turn] for turn in [next(turns)] for name, values in columns.items()}
        before = {name: draw[name] for name in ("service_k", "service_shapes")}
        for name in ("service_raw_weights", "service_means", "patience_hazard"):
            before[f"{name}_log__"] = np.log(draw[name])
        after = before
        for name, step in steps.items():
            model.rvs_to_values[model[name]].data = draw[name]
            rvs = [model.values_to_rvs[var] for var in step.vars]
            step.prepare(model, rvs, rvs[0].tag.queuezoo_claim.find(model))
            step.setup_chain(rng, 0, 1)
            step.sweeps_a_call = 0
            after = step.step(after)[0]
        return [statistics(point, draw["service_times"], draw["patience_times"]) for point in (before, after)]

    assert joint_test(replicate, count) < Z_LIMIT


@pytest.mark.slow
def test_calibration():
    with ThreadPoolExecutor(1) as here:
        result = diagnostics.calibrate(
            small_model(), 60, executor=here, draws=100, tune=20, progressbar=False
        )
    assert result.ok and {"mean_service", "median_patience", "log_likelihood"} <= set(result.ranks)


@pytest.mark.slow
def test_arrays_need_not_be_paired_and_services_may_be_0():
    rng = np.random.default_rng(1)
    services = np.round(rng.lognormal(1, 1.5, 120)) * (rng.random(120) > 0.2)
    idata = zoo.fit(models.gi_g_c(rng.exponential(5, 40), services), chains=2, draws=200, tune=200)
    assert np.isfinite(idata.log_likelihood["service_times"]).all()
    assert diagnostics.predictive_check(idata, progressbar=False).table["ok"]["shape of services"]
    with pytest.raises(ValueError, match="no law of patience"):
        diagnostics.plot_patience(idata)


def test_patience_can_be_forced_either_way():
    assert "patience_hazard" not in models.gi_g_c(calls(60), patience=False).named_vars
    assert "patience_hazard" in models.gi_g_c(calls(60, patience=np.inf), patience=True).named_vars


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([1, 2, 3],), {}, "both the gaps and the services"),
        ((calls(30), [1, 2]), {}, "a log alone"),
        (([1, 2], [3, 4]), {"patience": True}, "needs the waits"),
        ((calls(30),), {"patience": 60}, "True, False or None"),
        (([1, 2], [3, -4]), {}, r"service_times\[1\]"),
        (([1, 2], [3, 4]), {"priors": "paper"}, "no paper"),
        (([1, 2], [3, 4]), {"priors": {"patience_hazard": 1.0}}, "does not have"),
        (([1, 2], [3, 4]), {"service_components": 0}, "service_components=0"),
    ],
)
def test_bad_arguments_are_named(arguments, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        models.gi_g_c(*arguments, **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bank", "canteen", "grill"])
def test_real_services_have_the_models_shape(shared_data, bank, name):
    if name == "bank":
        weekdays = data.read_log(bank).between("1999-02-07", "1999-02-12")
        arguments = [weekdays.between("10:00", "12:00")]
    elif name == "canteen":
        arguments = [data.read_log(shared_data / "canteen.csv", arrival="wk", start="wmd", end="wsd")]
    else:
        arrivals, services = (
            data.read_log(shared_data / f"grill_{part}.csv") for part in ("arrivals", "services")
        )
        arguments = [arrivals.interarrival_times, services.service_times]
    idata = zoo.fit(models.gi_g_c(*arguments), chains=1, draws=200, tune=200, log_likelihood=False)
    assert diagnostics.predictive_check(idata, progressbar=False).table["ok"]["shape of services"]
    assert metrics.service_family(idata)["exponential"] < 0.01
