import arviz as az
import numpy as np
import pymc as pm
import pytest

from queuezoo import diagnostics, models
from support import zoo


def altered(name, variable, change):
    idata = zoo.fitted(name).copy(deep=True)
    change(idata.posterior[variable].values)
    return diagnostics.check(idata)


@pytest.mark.parametrize("name", zoo.BUILDERS)
def test_a_default_fit_passes(name):
    result = diagnostics.check(zoo.fitted(name))
    assert result.ok and "converged" in str(result) and "<table" in result._repr_html_()
    assert {"r_hat", "ess_bulk", "mcse_mean"} <= set(result.table)


def test_chains_that_disagree_fail():
    result = altered("gi_m_c", "service_rate", lambda values: np.multiply(values[0], 1.1, out=values[0]))
    assert not result.ok and "service_rate differs between chains" in result.verdict


def test_a_stuck_parameter_fails():
    assert (
        "service_prob never moved"
        in altered("geo_geo_c", "service_prob", lambda values: values.fill(0.4)).verdict
    )


def test_a_constant_k_passes_only_if_the_chains_agree_on_it():
    constant = altered("gi_m_c", "k", lambda values: values.fill(1))
    assert constant.ok and "no doubt" in constant.notes[0]
    assert not altered("gi_m_c", "k", lambda values: np.copyto(values, np.array([[1], [1], [2], [2]]))).ok


def test_labels_do_not_matter():
    idata = zoo.fitted("modulated_erlang_a").copy(deep=True)
    for name in ("arrival_rate", "service_rate", "abandon_rate", "switch_rate"):
        idata.posterior[name].values[0] = idata.posterior[name].values[0, :, ::-1].copy()
    assert diagnostics.check(idata).table.equals(diagnostics.check(zoo.fitted("modulated_erlang_a")).table)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"draws": 40}, "Do not trust"), ({"draws": 2}, "too few"), ({"chains": 1}, "one chain")],
)
def test_too_little_sampling_fails(options, message):
    result = diagnostics.check(zoo.fit(models.geo_geo_c([2, 3], [1, 2]), **options))
    assert not result.ok and message in result.verdict


def test_parts_of_a_fit():
    idata = zoo.fitted("gi_m_c")
    assert "one chain" in diagnostics.check(idata.sel(chain=0)).verdict
    assert "too few draws" in diagnostics.check(idata.isel(draw=0)).verdict
    assert diagnostics.check(idata.isel(draw=slice(None, None, 2))).ok
    with pytest.raises(TypeError, match="one group.*isel"):
        diagnostics.check(az.thin(idata, factor=2))
    with pytest.raises(TypeError, match="Expected a fit"):
        diagnostics.check("fit.nc")


def test_one_chain_of_named_queues():
    with pm.Model() as model, pm.Model(name="a"):
        models.batch_geo_c([2, 0, 3], [3, 1, 2])
    assert "a::arrival_rate" in diagnostics.check(zoo.fit(model).sel(chain=0)).table.index
