"""Checking and flattening what users pass to the metrics."""

from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

MAX_SERVERS = 2000


def check_servers(servers: Any) -> int:
    """Return the number of servers, or say what is wrong with it."""
    whole = isinstance(servers, Real) and not isinstance(servers, bool) and float(servers).is_integer()
    if not whole or not 1 <= float(servers) <= MAX_SERVERS:
        raise ValueError(f"servers={servers} must be a whole number from 1 to {MAX_SERVERS}.")
    return int(float(servers))


def check_share(value: Any, name: str) -> float:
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
    """Return sizes or times as a flat array."""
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


def _same_labels(one: xr.DataArray, other: xr.DataArray) -> bool:
    return all(one.get_index(dim).equals(other.get_index(dim)) for dim in one.dims)


def flatten(**parameters: tuple[Any, int]) -> tuple[xr.DataArray, list[np.ndarray]]:
    """Broadcast (value, number of own dimensions) pairs over draws.

    Return an array with the draws' dimensions, and each parameter with those made into one first axis.
    """
    arrays, own = [], []
    for name, (value, ndim) in parameters.items():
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
