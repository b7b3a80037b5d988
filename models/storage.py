"""Saving and loading fits, and taking one queue out of a fit of several."""

import os
from pathlib import Path
from typing import Any

import xarray as xr

from ..data.files import replacing
from .records import FORMAT_VERSION, RECORD


def save(idata: xr.DataTree, path: str | os.PathLike[str]) -> None:
    """Write a fit as netCDF. The file is either whole or left as it was.

    Examples
    --------
    >>> save(idata, "fit.nc")
    """
    with replacing(path) as temporary:
        idata.to_netcdf(temporary, engine="h5netcdf")


def load(path: str | os.PathLike[str]) -> xr.DataTree:
    """Read a saved fit into memory.

    Examples
    --------
    >>> save(idata, "fit.nc")
    >>> load("fit.nc").attrs["queuezoo_format"].item()
    2
    """
    source = Path(path).expanduser()
    if not source.is_file():
        raise FileNotFoundError(
            f"There is no file {str(path)!r}. Save a fit with models.save or `queuezoo fit --out`."
        )
    try:
        with xr.open_datatree(source, engine="h5netcdf") as opened:
            idata = opened.load()
    except (OSError, ValueError) as error:
        raise ValueError(
            f"{str(path)!r} is not a saved fit, or is damaged ({error}). Give a .nc file from a fit."
        ) from None
    constants: Any = idata["constant_data"].data_vars if "constant_data" in idata.children else {}
    versions = [int(values[0]) for name, values in constants.items() if name.rpartition("::")[2] == RECORD]
    if not versions:
        raise ValueError(f"{str(path)!r} holds no queuezoo model. Open it with arviz.from_netcdf instead.")
    if (newest := max(*versions, int(idata.attrs.get("queuezoo_format", 0)))) > FORMAT_VERSION:
        raise ValueError(
            f"{str(path)!r} has format {newest}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade queuezoo."
        )
    return idata


def submodel(idata: xr.DataTree, name: str) -> xr.DataTree:
    """Return the part of a fit that was built inside ``pm.Model(name=name)``, as a fit of its own.

    Examples
    --------
    >>> import pymc as pm
    >>> from queuezoo import models
    >>> with pm.Model() as week, pm.Model(name="monday"):
    ...     _ = models.batch_geo_c([2, 0, 3], [3, 1, 2])
    >>> "arrival_rate" in submodel(models.fit(week, progressbar=False), "monday").posterior
    True
    """
    prefix, groups = f"{name}::", {}
    if "constant_data" not in idata.children or prefix + RECORD not in idata["constant_data"]:
        names = [
            str(key).removesuffix(f"::{RECORD}")
            for node in idata.subtree
            for key in node.data_vars
            if str(key).endswith(f"::{RECORD}")
        ]
        raise ValueError(f"This fit has no queue named {name!r}. Its named queues are {names}.")
    for group, node in idata.children.items():
        kept = [key for key in node.data_vars if str(key).startswith(prefix) or key == "diverging"]
        if kept:
            part = node.to_dataset()[kept]
            own = {key for key in (*part.variables, *part.dims) if str(key).startswith(prefix)}
            groups[group] = part.rename({key: str(key).removeprefix(prefix) for key in own})
    tree = xr.DataTree.from_dict(groups)
    tree.attrs.update(idata.attrs)
    return tree
