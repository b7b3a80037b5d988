from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest

from queuezoo import data, diagnostics, models
from queuezoo.custom_steps.core import conjugate
from support import zoo

SMALL = {
    "gi_m_c": lambda: models.gi_m_c([3, 1, 0, 7, 4, 2], [2, 5]),
    "modulated_erlang_a": lambda: models.modulated_erlang_a(zoo.switching(duration=4)),
    "m_g_1": lambda: models.m_g_1(data.example("intermediate")[:8], priors="paper"),
    "ordered": lambda: models.geo_geo_c([4, 6, 2], [3, 1, 2], stable_with=2),
}


def calibrate(model, replicates):
    with ThreadPoolExecutor(1) as here:
        return diagnostics.calibrate(model, replicates, executor=here, progressbar=False, draws=200, tune=100)


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALL)
def test_our_samplers_pass(name):
    result = calibrate(SMALL[name](), 100)
    assert result.ok, result
    assert len(result.ranks) == 100 and len(diagnostics.plot_calibration(result).axes) >= len(result.table)
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize(
    "broken",
    [lambda data: (data.size, data.sum()), lambda data: (0, 0)],
    ids=["counts from 0", "ignores the data"],
)
def test_a_broken_sampler_is_caught(monkeypatch, broken):
    monkeypatch.setitem(conjugate.UPDATES, "geometric", conjugate.Update("beta", broken))
    result = calibrate(models.geo_geo_c(np.ones(30), np.ones(30)), 30)
    assert not result.ok and "not calibrated" in result.verdict


def test_bad_input():
    with pytest.raises(TypeError, match="needs a model"):
        diagnostics.calibrate(models.gi_m_c)
    with SMALL["ordered"]() as model:
        pm.Potential("extra", model["headroom"])
    with pytest.raises(ValueError, match="'extra'"):
        diagnostics.calibrate(model)
