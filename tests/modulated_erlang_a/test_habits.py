"""Ordinary habits that must give a right answer, a true note, or a refusal."""

import datetime as dt

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.linalg import expm

from queuezoo import data, diagnostics, metrics, models
from queuezoo.diagnostics.families import family_of
from queuezoo.diagnostics.families.modulated_erlang_a.tracking import filtered_regimes
from support import zoo
from support.checks import assert_mean

NAN = np.nan
SHORT = {"draws": 100, "tune": 50, "chains": 2, "log_likelihood": False}
UNIT_PRIORS = dict.fromkeys(("arrival_rate", "service_rate", "abandon_rate"), pm.Gamma.dist(1, 1))


def small_model(**options):
    """Its regimes are so weakly told apart that their labels swap all the time."""
    return models.modulated_erlang_a(zoo.switching((1.5, 2.0), duration=12, stay=4), **options)


def is_in_order(idata):
    return bool((idata.posterior["arrival_rate"].diff("regime") >= 0).all())


def notes_of(idata):
    return " ".join(diagnostics.check(idata).notes)


def test_a_label_free_deterministic_leaves_the_regimes_in_order():
    with small_model() as model:
        pm.Deterministic("peak_load", pt.max(model["arrival_rate"] / model["service_rate"]))
    idata = zoo.fit(model, **SHORT)
    assert is_in_order(idata) and "Regimes are in order" in notes_of(idata)


def test_var_names_leaves_the_regimes_in_order():
    whole = zoo.fit(small_model(), **SHORT)
    part = zoo.fit(small_model(), var_names=["service_rate"], **SHORT)
    assert is_in_order(whole)
    np.testing.assert_array_equal(part.posterior["service_rate"], whole.posterior["service_rate"])


def test_check_says_so_when_a_deterministic_keeps_the_labels():
    with small_model() as model:
        pm.Deterministic("first", model["arrival_rate"][0])
    idata = zoo.fit(model, **SHORT)
    np.testing.assert_array_equal(idata.posterior["first"], idata.posterior["arrival_rate"][..., 0])
    assert not is_in_order(idata)
    assert "not in order" in notes_of(idata) and "Regimes are in order" not in notes_of(idata)
    queue = metrics.from_posterior(idata, 3)
    assert (queue.in_regime(1).effective_arrival_rate >= queue.in_regime(0).effective_arrival_rate).all()


@pytest.mark.parametrize("sample", ["fit", "plain"])
def test_priors_changed_by_set_data_keep_their_labels_and_are_not_scored_as_the_old(sample):
    with pm.Model() as model:
        small_model(priors={"arrival_rate": pm.Gamma.dist(pm.Data("shape", np.array([20.0, 20.0])), 10)})
        pm.set_data({"shape": [40.0, 8.0]})
    stated = zoo.fit(small_model(priors={"arrival_rate": pm.Gamma.dist([40.0, 8.0], 10)}), **SHORT)
    if sample == "fit":
        idata = zoo.fit(model, **SHORT)
        assert diagnostics.log_evidence(idata).estimate == pytest.approx(
            diagnostics.log_evidence(stated).estimate, abs=0.2
        )
    else:
        options = {"chains": 2, "cores": 1, "quiet": True, "compute_convergence_checks": False}
        idata = pm.sample(100, tune=50, model=model, random_seed=1, **options)
        with pytest.raises(ValueError, match="arrival_rate"):
            diagnostics.log_evidence(idata)
    first = idata.posterior["arrival_rate"][..., 0]
    assert first.mean() > 2.5 and "keep their own labels" in notes_of(idata)
    np.testing.assert_allclose(metrics.from_posterior(idata, 3).in_regime(0).effective_arrival_rate, first)


@pytest.mark.parametrize("change", ["observed", "potential", "do", "lognormal"])
def test_the_evidence_refuses_an_altered_model(change):
    priors = {"service_rate": pm.LogNormal.dist(0, 1)} if change == "lognormal" else None
    with small_model(regimes=1, priors=priors) as model:
        if change == "observed":
            pm.Exponential("more", model["service_rate"][0], observed=[3.0, 4.0])
        elif change == "potential":
            pm.Potential("more", -model["service_rate"].sum())
    if change == "do":
        model = pm.do(model, {"service_rate": [1.0]})
    options = {"draws": 5, "tune": 5, "chains": 1, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    with pytest.raises(ValueError, match="The evidence.*'(service_rate|more)'"):
        diagnostics.log_evidence(zoo.fit(model, **options))


def assert_exact_posterior(log, **counts_and_exposures):
    posterior = zoo.fit(models.modulated_erlang_a(log, regimes=1, priors=UNIT_PRIORS)).posterior
    for name, (count, exposure) in counts_and_exposures.items():
        exact = stats.gamma(1 + count, scale=1 / (1 + exposure))
        assert stats.kstest(posterior[name].values.ravel(), exact.cdf).pvalue > 0.001, name


def test_those_still_in_service_or_waiting_at_a_guessed_close_count():
    log = data.QueueLog(arrival=[0, 1, 2, 3, 9], start=[0, 1, 4, NAN, NAN], end=[4, NAN, NAN, NAN, NAN])
    assert_exact_posterior(log, arrival_rate=(4, 9), service_rate=(1, 4 + 8 + 5), abandon_rate=(0, 2 + 6))


def test_the_drain_counts_against_arrivals_only_if_a_window_says_that_the_doors_were_open():
    times = {"arrival": [0, 1, 2, 4], "start": [0, 1, 2, 4], "end": [10, 12, 9, 20]}
    assert_exact_posterior(data.QueueLog(**times), arrival_rate=(3, 4), service_rate=(4, 44))
    assert_exact_posterior(data.QueueLog(**times, window=(0, None)), arrival_rate=(4, 4))
    assert_exact_posterior(data.QueueLog(**times, window=(0, 20)), arrival_rate=(4, 20), service_rate=(4, 44))


def long_stays(exported_after=np.inf):
    """Eight hours of arrivals at 20 an hour, who stay for 2 hours."""
    rng = np.random.default_rng(1)
    arrival = np.sort(rng.uniform(0, 8, 160))
    end = arrival + rng.exponential(2, 160)
    return data.QueueLog(arrival, arrival, np.where(end < exported_after, end, NAN), time_unit="h")


@pytest.mark.parametrize("exported_after", [8, np.inf])
def test_long_stays_give_the_true_load_however_the_export_ends(exported_after):
    idata = zoo.fit(models.modulated_erlang_a(long_stays(exported_after), regimes=1), draws=200)
    assert float(idata.posterior["arrival_rate"].mean()) == pytest.approx(20, rel=0.05)
    assert float(metrics.from_posterior(idata, 60).offered_load.mean()) == pytest.approx(40, rel=0.15)
    family = family_of(idata)
    observed = family.observed()
    rng = np.random.default_rng(1)
    copies = [family.replicate(draw, observed, None, rng) for draw in range(100)]
    for name in ("gaps", "services"):
        low, high = np.quantile([copy[name].mean() for copy in copies], [0.05, 0.95])
        assert low < observed[name].mean() < high


def test_the_drain_is_not_a_quiet_regime():
    idata = zoo.fit(models.modulated_erlang_a(long_stays()), draws=300, tune=100, log_likelihood=False)
    assert float(idata.posterior["arrival_rate"][..., 0].median()) > 10


def test_each_day_of_a_file_has_its_own_drain(tmp_path):
    hours = ("09", "09", "11")
    rows = [
        ",".join(f"2024-05-{day:02} {hour}:{minute:02}:00" for hour in hours)
        for day in (6, 7, 8)
        for minute in range(0, 60, 2)
    ]
    (tmp_path / "stays.csv").write_text("\n".join(["arrival,start,end", *rows]))
    log = data.read_log(tmp_path / "stays.csv", time_unit="min")
    idata = zoo.fit(models.modulated_erlang_a(log, regimes=1, priors=UNIT_PRIORS))
    assert_mean(idata.posterior["arrival_rate"][..., 0], (1 + 3 * 29) / (1 + 3 * 58))


def test_regime_probabilities_take_timedeltas():
    idata = zoo.fitted("modulated_erlang_a")
    times = [dt.timedelta(hours=1), np.timedelta64(90, "s")]
    expected = diagnostics.regime_probabilities(idata, [60, 1.5], draws=20)
    assert diagnostics.regime_probabilities(idata, times, draws=20).identical(expected)


@pytest.mark.parametrize("size", [1, 2, 3])
def test_filtered_regimes_use_only_the_past_of_their_own_period(size):
    log = data.QueueLog([1, 2, 11], [1, NAN, 11], [4, 3, NAN], window=[(0, 5), (10, 14)])
    rng = np.random.default_rng(size)
    rates = rng.gamma(2, 0.5, (2, 4, size))
    transition = np.broadcast_to((1 - np.eye(size)) / max(size - 1, 1), (2, size, size))
    found = filtered_regimes(log, [12.5, 2, 2.5, 2.25, 7, 10, -1, 1], rates, transition)
    arrival, service, abandon, switch = rates[1]
    generator = switch[:, None] * (transition[1] - np.eye(size))

    def quiet(time, serving=0, waiting=0):
        return expm((generator - np.diag(arrival + serving * service + waiting * abandon)) * time)

    start = np.ones(size)
    at_2 = start @ quiet(1) * arrival @ quiet(1, 1)
    weights = [
        start @ quiet(1) * arrival @ quiet(1.5, 1),
        at_2,
        at_2 * arrival @ quiet(0.5, 1, 1),
        at_2 * arrival @ quiet(0.25, 1, 1),
        *[start] * 3,
        start @ quiet(1),
    ]
    np.testing.assert_allclose(found[1], weights / np.sum(weights, axis=1, keepdims=True))


def test_a_rate_fixed_by_do_reaches_the_metrics_under_its_own_label():
    idata = zoo.fit(pm.do(small_model(), {"arrival_rate": [3.0, 1.0]}), **SHORT)
    np.testing.assert_allclose(metrics.from_posterior(idata, 3).in_regime(0).effective_arrival_rate, 3)
    assert "keep their own labels" in notes_of(idata)
    assert np.isfinite(diagnostics.regime_probabilities(idata, [5], draws=5)).all()
