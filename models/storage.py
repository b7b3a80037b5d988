"""Saving and loading fits, and taking one queue out of a fit of several."""

import json
from pathlib import Path

import xarray as xr

from ..data.files import replacing
from .aliases import FilePath
from .netcdf import restored, storable
from .records import FORMAT_VERSION, RECORD, RECORD_DIM


def save(idata: xr.DataTree, path: FilePath) -> None:
    """Write a fit as netCDF. The file is either whole or left as it was, and keeps its permissions.

    Parameters
    ----------
    idata : DataTree
        From ``models.fit``, ``pm.sample`` or ``pm.sample_smc``.
    path : str or Path

    Returns
    -------
    None

    Examples
    --------
    >>> save(idata, "fit.nc")
    """
    _require_whole_fit(idata)
    with replacing(path) as temporary:
        storable(idata).to_netcdf(temporary, engine="h5netcdf")


def load(path: FilePath) -> xr.DataTree:
    """Read a saved fit into memory.

    Parameters
    ----------
    path : str or Path
        A file from ``save``, of this release or an earlier one.

    Returns
    -------
    DataTree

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
    formats = [_format_of(idata, prefix) for prefix in queue_prefixes(idata)]
    if not formats:
        raise ValueError(f"{str(path)!r} holds no queuezoo model. Open it with arviz.from_netcdf instead.")
    newest = max(*formats, int(idata.attrs.get("queuezoo_format", 0)))
    if newest > FORMAT_VERSION:
        raise ValueError(
            f"{str(path)!r} has format {newest}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade queuezoo."
        )
    return restored(idata)


def submodel(idata: xr.DataTree, name: str) -> xr.DataTree:
    """Return the part of a fit that was built inside ``pm.Model(name=name)``, as a fit of its own.

    Parameters
    ----------
    idata : DataTree
        A fit of a model that holds named queues.
    name : str

    Returns
    -------
    DataTree
        Its variables and dimensions have lost the prefix ``name::``.

    Examples
    --------
    >>> import pymc as pm
    >>> from queuezoo import models
    >>> with pm.Model() as week, pm.Model(name="monday"):
    ...     _ = models.batch_geo_c([2, 0, 3], [3, 1, 2])
    >>> "arrival_rate" in submodel(models.fit(week, progressbar=False), "monday").posterior
    True
    """
    _require_whole_fit(idata)
    prefix = f"{name}::"
    if prefix not in queue_prefixes(idata):
        names = [other.removesuffix("::") for other in queue_prefixes(idata) if other]
        raise ValueError(f"This fit has no queue named {name!r}. Its named queues are {names}.")
    groups = {}
    for group, node in idata.children.items():
        kept = [key for key in node.data_vars if str(key).startswith(prefix) or key == "diverging"]
        if kept:
            part = node.to_dataset()[kept]
            own = {key for key in (*part.variables, *part.dims) if str(key).startswith(prefix)}
            groups[group] = part.rename({key: str(key).removeprefix(prefix) for key in own})
    tree = xr.DataTree.from_dict(groups)
    tree.attrs.update(idata.attrs)
    if _format_of(idata, prefix) == 1:
        tree.attrs["queuezoo_terms_beside"] = "\n".join(_terms_beside(idata, prefix))
    return tree


def queue_prefixes(idata: xr.DataTree) -> list[str]:
    """What stands before the names of each queue's variables: ``"name::"``, or nothing."""
    names = map(str, idata["constant_data"].data_vars if "constant_data" in idata.children else ())
    return [name.removesuffix(RECORD) for name in names if name.rpartition("::")[2] == RECORD]


def _format_of(idata: xr.DataTree, prefix: str) -> int:
    return int(idata["constant_data"].to_dataset()[prefix + RECORD][0])


def _terms_beside(idata: xr.DataTree, prefix: str) -> list[str]:
    """The observations outside a queue that may bear on it. A fit of format 1 has no audit to tell."""

    def is_unrelated(other: str) -> bool:
        record = json.loads(str(idata["constant_data"].to_dataset()[other + RECORD_DIM].values[0]))
        return not any(prefix in text for text in record["priors"].values())

    harmless = (prefix, *(other for other in queue_prefixes(idata) if other and is_unrelated(other)))
    observed = map(str, idata["observed_data"].data_vars if "observed_data" in idata.children else ())
    return [name for name in observed if not name.startswith(harmless)]


def _require_whole_fit(idata: object) -> None:
    if isinstance(idata, xr.Dataset | xr.DataTree) and "draw" in idata.dims:
        raise TypeError(
            "This is one group of a fit, as az.thin and az.extract return, and it lacks the model's data. "
            "Give the whole fit; to thin it, use idata.isel(draw=slice(None, None, 5))."
        )
    if not isinstance(idata, xr.DataTree):
        raise TypeError(f"Expected a fit, not {type(idata).__name__}. Get one from models.fit(model).")
