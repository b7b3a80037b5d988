"""Numba kernels, ``(rng, state, data) -> (state, info)``. Nothing here knows about PyMC."""

from collections.abc import Callable
from typing import Any, cast

from numba import njit

_OPTIONS: dict[str, Any] = {"cache": True, "error_model": "numpy"}
# Without its runtime Numba counts no references to arrays, which is most of the cost of a small function.
_LIGHT: dict[str, Any] = {**_OPTIONS, "_nrt": False, "no_cfunc_wrapper": True}


def allocating[F: Callable[..., Any]](function: F) -> F:
    """Compile a function that makes or returns arrays."""
    return cast(F, njit(**_OPTIONS)(function))


def compiled[F: Callable[..., Any]](function: F) -> F:
    """Compile a function that works only in the arrays it is given."""
    return cast(F, njit(**_LIGHT)(function))


def vectorised[F: Callable[..., Any]](function: F) -> F:
    """Compile such a function, over finite numbers, letting its sums be reordered to use SIMD."""
    return cast(F, njit(**_LIGHT, fastmath=True)(function))
