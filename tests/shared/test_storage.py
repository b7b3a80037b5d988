"""Saved fits. Those in fixtures/ stand for released formats: never write them again, only add to them."""

import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

from queuezoo import diagnostics, metrics, models
from support import zoo

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize("name", zoo.BUILDERS)
def test_a_fit_of_format_1_opens_whole_and_works(name):
    path = FIXTURES / "format_1" / f"{name}.nc"
    idata, servers = models.load(path), zoo.SERVERS[name]
    with xr.open_datatree(path, engine="h5netcdf") as raw:
        assert all(set(node.data_vars) <= set(idata[group].data_vars) for group, node in raw.children.items())
    table = metrics.summary(idata, servers)
    assert table["median"]["mean_wait"] == pytest.approx(idata.attrs["expected_median_wait"], rel=1e-8)
    assert (
        len(diagnostics.check(idata).table) >= 3
        and len(diagnostics.predictive_check(idata, servers).table) >= 3
    )


def test_everything_works_in_a_new_process(tmp_path):
    models.save(zoo.fitted("modulated_erlang_a"), tmp_path / "fit.nc")
    script = (
        "import sys, xarray; from queuezoo import metrics; fit = xarray.open_datatree('fit.nc');"
        "print(metrics.summary(fit, 3)['mean']['prob_abandon'], 'pymc' in sys.modules);"
        "from queuezoo import diagnostics; print(diagnostics.log_evidence(fit).estimate)"
    )
    printed = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    ).stdout.split()
    assert float(printed[0]) == pytest.approx(
        metrics.summary(zoo.fitted("modulated_erlang_a"), 3)["mean"]["prob_abandon"]
    )
    assert printed[1] == "False"
    assert float(printed[2]) == pytest.approx(
        diagnostics.log_evidence(zoo.fitted("modulated_erlang_a")).estimate
    )


def test_a_failed_save_leaves_the_old_file(tmp_path):
    path, broken = tmp_path / "fit.nc", zoo.fitted("geo_geo_c").copy()
    models.save(broken, path)
    before = path.read_bytes()
    broken["posterior"].attrs["bad"] = {"netCDF": "cannot hold this"}
    with pytest.raises(TypeError):
        models.save(broken, path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_files_that_are_not_fits_of_this_release(tmp_path):
    (tmp_path / "log.csv").write_text("arrival\n1\n")
    with pytest.raises(ValueError, match="not a saved fit"):
        models.load(tmp_path / "log.csv")
    with pytest.raises(FileNotFoundError, match="no file"):
        models.load(tmp_path / "absent.nc")
    future = zoo.fitted("geo_geo_c").copy()
    future.attrs["queuezoo_format"] = 99
    models.save(future, tmp_path / "future.nc")
    with pytest.raises(ValueError, match="format 99.*Upgrade"):
        models.load(tmp_path / "future.nc")
