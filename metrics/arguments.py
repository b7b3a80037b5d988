"""Checking and flattening what users pass to the metrics."""

import datetime as dt
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..data.units import SECONDS, as_timedelta

MAX_SERVERS = 2000

type Time = float | str | dt.timedelta | np.timedelta64
type Times = ArrayLike | dt.timedelta | Sequence[Time]
type Parameter = ArrayLike | xr.DataArray  # one value, or one for each draw


def check_servers(servers: object) -> int:
    """Return the number of servers, or say what is wrong with it."""
    if isinstance(servers, Real) and not isinstance(servers, bool):
        count = float(servers)
        if count.is_integer() and 1 <= count <= MAX_SERVERS:
            return int(count)
    raise ValueError(f"servers={servers} must be a whole number from 1 to {MAX_SERVERS}.")


def check_capacity(capacity: object, servers: float = 1) -> int | None:
    """Return the most customers that the system holds, or None for no limit; or say what is wrong."""
    if capacity is None:
        return None
    if isinstance(capacity, bool) or not isinstance(capacity, Integral) or int(capacity) < 1:
        raise ValueError(f"capacity={capacity!r} must be a whole number, 1 or more, or None for no limit.")
    if int(capacity) < servers:
        raise ValueError(
            f"capacity={capacity} is below servers={servers}. It counts those in service too, so use "
            f"capacity={servers} for no waiting room."
        )
    return int(capacity)


def check_share(value: object, name: str) -> float:
    """Return a probability that the user gave, or say what is wrong with it."""
    if not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise ValueError(f"{name}={value!r} must be between 0 and 1, such as 0.8 for 80%.")
    return float(value)


def require(valid: Any, values: np.ndarray, name: str, wanted: str) -> None:
    """Refuse parameters that are not finite or not ``valid``."""
    bad = ~(valid & np.isfinite(values))
    if bad.any():
        raise ValueError(f"{name} has the value {values[bad].flat[0]:g}, but must be {wanted}.")


def points(values: Any, name: str, whole: bool = False) -> np.ndarray:
    """Return numbers, 0 or more, as a flat array. For times, use ``times``."""
    if is_duration(values):
        raise ValueError(f"{name}={values!r} is a length of time, but must be a plain number.")
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name}={values!r} must be a number or a list of numbers, in the fit's time unit."
        ) from None
    if array.ndim > 1 or array.size == 0:
        raise ValueError(f"{name} has shape {array.shape}, but must be a number or a list of numbers.")
    require(
        (array >= 0) & ((array == np.round(array)) | (not whole)),
        array,
        name,
        f"a {'whole' if whole else 'finite'} number, 0 or more",
    )
    return array.ravel().astype(np.int64 if whole else float)


def is_duration(values: object) -> bool:
    """Say whether ``values`` is a timedelta of any library, or text such as "20s", or holds one."""
    if isinstance(values, str):
        return values[:1].isdecimal() and values[-1:].isalpha()
    if isinstance(values, list | tuple):
        return any(map(is_duration, values))
    if getattr(getattr(values, "dtype", None), "kind", "") == "O":
        return any(map(is_duration, np.ravel(np.asarray(values))))
    return isinstance(values, dt.timedelta) or getattr(getattr(values, "dtype", None), "kind", "") == "m"


def in_unit(values: Any, name: str, unit: str | None) -> Any:
    """Return ``values`` with timedeltas, or text such as "20s", as numbers of ``unit`` in the same shape."""
    if getattr(getattr(values, "dtype", None), "kind", "") == "M":
        raise ValueError(f"{name} holds dates, but must be a length of time.")
    if not is_duration(values):
        return values
    if unit not in SECONDS:
        raise ValueError(
            f"{name} has a unit, but the unit of these times is not known. Give a plain number, or fit a "
            "log that has a time_unit."
        )
    if isinstance(values, str):
        values = as_timedelta(values, name, None)
    if isinstance(values, list | tuple) or np.ndim(values):
        each = values if isinstance(values, list | tuple) else np.asarray(values)
        return np.array([in_unit(value, name, unit) for value in each])
    return pd.to_timedelta(np.asarray(values)[()]) / pd.to_timedelta(SECONDS[unit], "s")


def times(values: Times, name: str, unit: str | None) -> np.ndarray:
    """Return lengths of time, given as numbers or timedeltas, as a flat array in ``unit``."""
    return points(in_unit(values, name, unit), name)


def one_time(value: Time, name: str, unit: str | None) -> float:
    """Return one length of time in ``unit``."""
    found = times(value, name, unit)
    if len(found) > 1:
        raise ValueError(f"{name}={value!r} must be one time.")
    return float(found[0])


def _same_labels(one: xr.DataArray, other: xr.DataArray) -> bool:
    return all(one.get_index(dim).equals(other.get_index(dim)) for dim in one.dims)


def flatten(**parameters: tuple[Any, int]) -> tuple[xr.DataArray, list[np.ndarray]]:
    """Broadcast (value, number of own dimensions) pairs over draws.

    Return an array with the draws' dimensions, and each parameter with those made into one first axis.
    """
    arrays, own = [], []
    for name, (value, ndim) in parameters.items():
        if is_duration(value):
            raise ValueError(f"{name} holds timedeltas. Give parameters as plain numbers, all in one unit.")
        if not isinstance(value, xr.DataArray):
            try:
                value = np.array(value, float, ndmin=ndim)
            except (TypeError, ValueError):
                raise ValueError(f"{name}={value!r} must be numbers.") from None
            if value.ndim > ndim + 2:
                raise ValueError(
                    f"{name} has shape {value.shape}. Give it named dimensions, as an xarray.DataArray."
                )
            value = xr.DataArray(
                value, dims=[*("chain", "draw")[2 + ndim - value.ndim :], *(f"own{i}" for i in range(ndim))]
            )
        value = value.transpose("chain", "draw", ..., missing_dims="ignore")
        if value.size == 0:
            raise ValueError(f"{name} is empty.")
        arrays.append(value)
        own.append(value.dims[value.ndim - ndim :])
    template, *others = (a.isel(dict.fromkeys(dims, 0), drop=True) for a, dims in zip(arrays, own))
    if not all(other.sizes == template.sizes and _same_labels(other, template) for other in others):
        template = xr.broadcast(template, *others)[0]  # slow, and one fit's draws never need it
    flat = []
    for array, dims in zip(arrays, own):
        sizes = {**template.sizes, **{dim: array.sizes[dim] for dim in dims}}
        values = array.variable.set_dims(sizes).values
        flat.append(np.array(values, float, order="C").reshape(template.size, *values.shape[template.ndim :]))
    return template, flat
