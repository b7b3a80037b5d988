"""Saving and loading fits, and taking one queue out of a fit of several."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from .building import FORMAT_VERSION, RECORD


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Refuse a path that cannot be written, so that callers can find out before long work."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise IsADirectoryError(f"{str(path)!r} is a folder. Give the name of a file.")
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot write {str(path)!r}: the folder {str(target.parent)!r} does not exist."
        )
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"Cannot write {str(path)!r}: its folder is read-only. Choose another.")
    return target


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary file that takes the place of ``path`` only if the block succeeds."""
    target = check_writable(path).resolve()
    temporary = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield temporary
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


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
    1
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
            f"{str(path)!r} has format {newest}, and this release reads up to {FORMAT_VERSION}. Upgrade queuezoo."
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
