"""Known answers on real logs. They are not part of the project, so these skip without them."""

import numpy as np
import pymc as pm
import pytest

from queuezoo import data, diagnostics, metrics, models
from queuezoo.diagnostics.convergence import label_free
from support import zoo
from support.checks import assert_mean

DAY = ("1999-02-09 07:00", "1999-02-10 00:00")


def test_every_file_loads(shared_data, bank):
    for where, counts in ((None, (1386, 229)), ({"type": "NE"}, (127, 5))):
        log = data.read_log(bank, where=where, strict=True)
        assert (
            len(log.periods) == 14 and (len(log.between(*DAY)), log.between(*DAY).abandoned.sum()) == counts
        )
    assert (
        len(data.read_log(shared_data / "canteen.csv", arrival="wk", start="wmd", end="wsd").service_times)
        == 81
    )
    gaps = data.read_log(shared_data / "grill_arrivals.csv").interarrival_times
    assert (len(gaps), np.sum(gaps == 0)) == (1433, 93)
    assert len(data.read_log(shared_data / "grill_services.csv").service_times) == 110
    assert len(data.read_log(shared_data / "llm_requests.csv").interarrival_times) == 8818


@pytest.mark.slow
def test_two_hours_can_be_staffed_and_a_whole_day_drifts(bank):
    hours, day = (
        data.read_log(bank).between(*window) for window in (("1999-02-09 10:00", "1999-02-09 12:00"), DAY)
    )
    idata = zoo.fit(models.gi_m_c(hours.interarrival_times, hours.service_times))
    assert diagnostics.check(idata).ok and diagnostics.predictive_check(idata).table["ok"]["drift"]
    assert metrics.staffing(idata, range(5, 15), service_level=0.8, within=20)["best"].sum() == 1
    result = diagnostics.predictive_check(
        zoo.fit(models.gi_m_c(day.interarrival_times, day.service_times), draws=100, tune=100)
    )
    assert any("drifts" in note and "shorter window" in note for note in result.notes)


@pytest.mark.slow
def test_chains_agree_on_a_day_that_three_regimes_can_share_out_in_two_ways(bank):
    log = data.read_log(bank).between("1999-02-11 06:00", "1999-02-12 00:00")
    idata = zoo.fit(models.modulated_erlang_a(log, regimes=3), log_likelihood=False)
    two_are_quiet = (idata.posterior["arrival_rate"].isel(regime=1) < 1.35 / 60).mean("draw")
    assert diagnostics.check(idata).ok and two_are_quiet.min() > 0.01


def known_answer_fits(bank, where):
    log = data.read_log(bank, where=where, time_unit="min").between(*DAY)
    log = log.between(None, np.nextafter(log.end.max(), np.inf))
    priors = {
        name: pm.Exponential.dist(rate)
        for name, rate in (
            ("arrival_rate", 1),
            ("service_rate", 3),
            ("abandon_rate", 3),
            ("switch_rate", 100),
        )
    }
    one, two = (
        zoo.fit(models.modulated_erlang_a(log, regimes=k, priors=priors), log_likelihood=False)
        for k in (1, 2)
    )
    return label_free(two), diagnostics.log_evidence(two).estimate - diagnostics.log_evidence(one).estimate


@pytest.mark.slow
@pytest.mark.parametrize(
    ("where", "means", "log_bayes_factor"),
    [
        (None, "0.938 2.109 0.334 0.362 0.099 0.246 0.0069 0.0111", 96.5),
        ({"type": "NE"}, "0.04 0.18 0.25 0.21 0.21 0.09 0.011 0.006", 3.7),
    ],
)
def test_two_regimes_on_9_february(bank, where, means, log_bayes_factor):
    draws, found = known_answer_fits(bank, where)
    assert found == pytest.approx(log_bayes_factor, abs=0.3)
    for values, text in zip(draws.values(), means.split()):
        assert_mean(values, float(text), slack=0.5 * 10.0 ** -len(text.split(".")[1]))
