"""Saved fits. Those in fixtures/ stand for released formats: never write them again, only add to them."""

import datetime as dt
import os
import stat
import subprocess
import sys
import threading
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

from queuezoo import diagnostics, metrics, models
from queuezoo.data.files import replacing
from support import zoo

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize("name", sorted(path.stem for path in FIXTURES.glob("format_1/*.nc")))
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


@pytest.mark.slow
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


DAYS = pd.date_range("2024-03-30", periods=3)


def with_coordinate(labels):
    with models.batch_geo_c([2, 0, 3], [3, 1, 2]) as model:
        model.add_coord("day", labels)
        pm.Deterministic("expected", model["arrival_rate"] * np.arange(3), dims="day")
    return zoo.fit(model, draws=5)


@pytest.mark.parametrize(
    "labels",
    [
        DAYS,
        DAYS.date,
        DAYS.to_pydatetime(),
        DAYS.tz_localize("Europe/Paris"),
        DAYS - DAYS[0],
        ["a", "é", "$"],
    ],
    ids=["stamps", "dates", "datetimes", "zoned", "timedeltas", "text"],
)
def test_dates_and_text_as_coordinates_come_back(labels, tmp_path):
    models.save(with_coordinate(labels), tmp_path / "fit.nc")
    found = models.load(tmp_path / "fit.nc").posterior.indexes["day"]
    assert list(found) == [pd.Timestamp(label) if type(label) is dt.date else label for label in labels]


def test_other_coordinates_are_saved_as_text_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="'day'.*as text"):
        models.save(with_coordinate(DAYS.to_period("D")), tmp_path / "fit.nc")
    assert models.load(tmp_path / "fit.nc").posterior["day"][0] == "2024-03-30"


def test_stacked_draws_come_back(tmp_path):
    idata = zoo.fitted("geo_geo_c").copy()
    idata["stacked"] = idata.posterior.to_dataset().stack(sample=("draw", "chain"))
    models.save(idata, tmp_path / "fit.nc")
    xr.testing.assert_equal(models.load(tmp_path / "fit.nc")["stacked"].dataset, idata["stacked"].dataset)


@pytest.mark.slow
def test_a_fit_by_smc_saves(tmp_path):
    options = {"chains": 2, "cores": 1, "progressbar": False, "compute_convergence_checks": False}
    model = models.batch_geo_c([2, 0, 3], [3, 1, 2])
    idata = pm.sample_smc(40, model=model, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"}, **options)
    idata["sample_stats"]["ragged"] = xr.Variable("chain", np.array([[0.1, 1.0], [1.0]], object))
    models.save(idata, tmp_path / "fit.nc")
    loaded = models.load(tmp_path / "fit.nc")
    assert metrics.summary(loaded, 9).equals(metrics.summary(idata, 9))
    assert np.nanmax(loaded.sample_stats["beta"]) == 1
    np.testing.assert_equal(loaded.sample_stats["ragged"].values, [[0.1, 1], [1, np.nan]])


def test_one_chain_saves_and_one_group_is_refused(tmp_path):
    idata = zoo.fitted("geo_geo_c")
    models.save(idata.sel(chain=0), tmp_path / "fit.nc")
    assert models.load(tmp_path / "fit.nc").posterior["arrival_prob"].shape == (1000,)
    for use in (
        lambda part: models.save(part, tmp_path / "thin.nc"),
        lambda part: models.submodel(part, "a"),
    ):
        with pytest.raises(TypeError, match="one group.*isel"):
            use(az.thin(idata, factor=2))


@pytest.mark.skipif(os.name != "posix", reason="it needs POSIX files")
class TestWhatIsThereAlready:
    @pytest.mark.parametrize("mode", [0o600, 0o664])
    def test_a_file_keeps_its_mode_and_a_link_stays_a_link(self, mode, tmp_path):
        path, link = tmp_path / "fit.nc", tmp_path / "latest.nc"
        path.touch()
        path.chmod(mode)
        link.symlink_to(path)
        models.save(zoo.fitted("geo_geo_c"), link)
        assert stat.S_IMODE(path.stat().st_mode) == mode and link.is_symlink()
        assert "posterior" in models.load(path).children

    def test_a_private_file_is_never_readable_by_others(self, tmp_path):
        (tmp_path / "fit.nc").touch(0o600)
        with replacing(tmp_path / "fit.nc") as temporary:
            temporary.write_text("secret")
            assert stat.S_IMODE(temporary.stat().st_mode) == 0o600

    def test_a_pipe_is_sent_the_fit(self, tmp_path):
        pipe, received = tmp_path / "pipe", tmp_path / "fit.nc"
        os.mkfifo(pipe)
        reader = threading.Thread(target=lambda: received.write_bytes(pipe.read_bytes()), daemon=True)
        reader.start()
        models.save(zoo.fitted("geo_geo_c"), pipe)
        reader.join(30)
        assert pipe.is_fifo() and "posterior" in models.load(received).children
