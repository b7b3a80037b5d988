import numpy as np
import pandas as pd
import pytest

from queuezoo import data, metrics, models
from support import zoo

TARGET = {"service_level": 0.8, "within": 20}


def batch_fit(mean_gap, seconds=1, unit="s"):
    rng = np.random.default_rng(1)
    log = data.simulate(
        rng.exponential(mean_gap, 300) / seconds,
        rng.exponential(60, 300) / seconds,
        servers=9,
        time_unit=unit,
    )
    slots = log.slots(10 / seconds)
    return zoo.fit(models.batch_geo_c(slots.arrival_counts, slots.service_slots), draws=50)


@pytest.fixture(scope="module")
def fits():
    return {"quiet": batch_fit(30), "busy": batch_fit(12)}


def test_expectations_and_probabilities_are_the_weighted_means_of_the_models(fits):
    apart = [metrics.staffing(fit, range(3, 10), **TARGET) for fit in fits.values()]
    together = metrics.staffing(fits, range(3, 10), weights={"busy": 1, "quiet": 3}, **TARGET)
    for column in ("prob_stable", "service_level", "prob_meets"):
        np.testing.assert_allclose(together[column], 0.75 * apart[0][column] + 0.25 * apart[1][column])


def test_doubt_about_the_model_reaches_the_decision(fits):
    table = pd.DataFrame({"weight": {"quiet": 0.8, "busy": 0.2}})
    alone = metrics.staffing(fits["quiet"], probability=0.9, **TARGET).attrs["best"]
    assert metrics.staffing(fits, weights=table, probability=0.9, **TARGET).attrs["best"] > alone + 1


def test_fits_in_other_units_are_brought_to_the_first_ones(fits):
    mixed = {"quiet": fits["quiet"], "busy": batch_fit(12, 60, "min")}
    same, converted = (
        metrics.summary(each, 8, within=20, weights={"quiet": 1, "busy": 1}) for each in (fits, mixed)
    )
    pd.testing.assert_frame_equal(same, converted)


@pytest.mark.parametrize(
    ("weights", "message"),
    [(None, "needs weights="), ({"quiet": 1}, "one for each"), ({"quiet": -1, "busy": 2}, "0 or more")],
)
def test_bad_weights(fits, weights, message):
    with pytest.raises((TypeError, ValueError), match=message):
        metrics.summary(fits, 8, weights=weights)
