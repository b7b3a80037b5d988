"""Putting what netCDF cannot hold, such as dates or ragged stats, into a form that it can."""

import datetime as dt
import warnings
from collections.abc import Hashable
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

_ZONE = "queuezoo_timezone"
_LEVELS = "queuezoo_levels"


def storable(idata: xr.DataTree) -> xr.DataTree:
    """Return a copy of a fit that netCDF can hold. It shares the arrays that needed no change."""
    return xr.DataTree.from_dict(
        {node.relative_to(idata): _storable(node.to_dataset(inherit=False)) for node in idata.subtree}
    )


def restored(idata: xr.DataTree) -> xr.DataTree:
    """Give a loaded fit's coordinates their time zones and levels again, in place."""
    for node in idata.subtree:
        group = node.to_dataset(inherit=False)
        zones = {name: group[name].attrs[_ZONE] for name in group.coords if _ZONE in group[name].attrs}
        for name, zone in zones.items():
            stamps = pd.DatetimeIndex(group[name].to_numpy(), tz="UTC").tz_convert(zone)
            group = group.assign_coords({name: (group[name].dims, stamps)})
        levels = [name for name in group.coords if _LEVELS in group[name].attrs]
        for dim in {group[name].dims[0] for name in levels}:
            own = sorted((n for n in levels if dim in group[n].dims), key=lambda n: group[n].attrs[_LEVELS])
            group = group.set_index({dim: own})
        if zones or levels:
            node.dataset = group
    return idata


def _storable(group: xr.Dataset) -> xr.Dataset:
    group = group.copy()
    for dim in list(group.dims):
        if isinstance(index := group.indexes.get(dim), pd.MultiIndex):
            group = group.reset_index(dim)
            for position, level in enumerate(index.names):
                group[level].attrs[_LEVELS] = position
    for name, variable in dict(group.variables).items():
        if not isinstance(variable.dtype, np.dtype) or variable.dtype.hasobject:
            plain = {name: _plain(name, variable)}
            group = group.assign_coords(plain) if name in group.coords else group.assign(plain)
    for holder in (group, *group.variables.values()):
        holder.attrs = {key: _attribute(value) for key, value in holder.attrs.items()}
    return group


def _attribute(value: object) -> object:
    if isinstance(value, bool | np.bool):
        return int(value)
    return str(value) if value is None or isinstance(value, dt.date | dt.timedelta) else value


def _plain(name: Hashable, variable: xr.Variable) -> xr.Variable:
    """The same values with a type of NumPy's own."""
    data: Any = variable.data
    items = list(data.ravel() if isinstance(data, np.ndarray) else data)
    present = [item for item in items if item is not None and item is not pd.NaT]
    attrs = dict(variable.attrs)

    def all_are(kind: type | tuple[type, ...]) -> bool:
        return all(isinstance(item, kind) for item in present)

    if len(present) == len(items) and all_are(str):
        values = np.array(items, object)
    elif all_are(dt.date) and len(zones := {str(getattr(item, "tzinfo", None)) for item in present}) == 1:
        attrs |= {} if zones == {"None"} else {_ZONE: zones.pop()}
        values = pd.to_datetime(items, utc=True).tz_localize(None).to_numpy()
    elif all_are(dt.timedelta):
        values = pd.to_timedelta(items).to_numpy()
    elif all_are(Number):
        values = np.array([np.nan if item is None else item for item in items])
    elif all_are((Number, list, np.ndarray)) and (rows := _padded(items)) is not None:
        return xr.Variable((*variable.dims, f"{name}_item"), rows.reshape(*variable.shape, -1), attrs)
    else:
        warnings.warn(f"netCDF cannot hold the values of {name!r}, so they are saved as text.", stacklevel=2)
        values = np.array([str(item) for item in items], object)
    return xr.Variable(variable.dims, values.reshape(variable.shape), attrs)


def _padded(items: list[object]) -> np.ndarray | None:
    """Lists of numbers as rows, filled out with NaN. ``pm.sample_smc`` has a list for each chain."""
    try:
        rows = [np.ravel(np.asarray(item, float)) for item in items]
    except (TypeError, ValueError):
        return None
    width = max(map(len, rows))
    return np.array([np.pad(row, (0, width - len(row)), constant_values=np.nan) for row in rows])
