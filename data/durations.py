"""Arrays of durations: checking them, and finding the tick of the clock behind them."""

import datetime as dt
from typing import Any

import numpy as np
import pandas as pd

from .units import SECONDS

MAX_ROWS = 10_000_000


class Measured(np.ndarray):
    """An array that remembers its log's time unit and other facts, until its values change.

    Slices, arithmetic and changes in place all forget, so ``gaps / 3600`` never claims to be in seconds.
    """

    _facts: dict[str, Any] | None = None
    _total: float = 0.0

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False, /) -> Any:
        plain = np.asarray(array)
        return plain[()] if return_scalar else plain

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __reduce__(self) -> Any:
        return _rebuild, (np.asarray(self), facts_of(self))


def _rebuild(values: np.ndarray, facts: dict[str, Any]) -> np.ndarray:
    return with_facts(values, **facts)


def with_facts(values: np.ndarray, **facts: Any) -> np.ndarray:
    """Return a copy of ``values`` that carries ``facts``."""
    measured = np.array(values).view(Measured)
    measured._facts, measured._total = facts, float(np.sum(values))
    return measured


def facts_of(values: object) -> dict[str, Any]:
    """Return what ``values`` still knows of its log; nothing for any other array."""
    if isinstance(values, Measured) and values._facts and float(np.asarray(values).sum()) == values._total:
        return values._facts
    return {}


def _is_symbolic(values: object) -> bool:
    """Recognise PyTensor's variables without importing it."""
    return type(values).__module__.startswith(("pytensor", "pymc")) and hasattr(values, "owner")


def is_timedelta(values: Any) -> bool:
    """Say whether ``values`` holds timedeltas, of NumPy, pandas or the standard library."""
    if _is_symbolic(values):
        return False
    if getattr(getattr(values, "dtype", None), "kind", "O") != "O":
        return values.dtype.kind == "m"
    try:
        return isinstance(next(iter(values)), dt.timedelta | np.timedelta64)
    except (TypeError, StopIteration):
        return False


def as_numbers(values: Any, name: str, time_unit: str = "s") -> np.ndarray:
    """Return a new one-dimensional float array; timedeltas become ``time_unit``."""
    if _is_symbolic(values):
        raise TypeError(
            f"{name} is a symbolic variable, such as pm.Data. A factory reads its data once, to set sizes "
            "and default priors, so give the values (variable.get_value()) and build a new model for new "
            "data."
        )
    if is_timedelta(values):
        return np.array(pd.to_timedelta(pd.Index(values)).total_seconds()) / SECONDS[time_unit]
    if getattr(getattr(values, "dtype", None), "kind", "") == "M":
        raise ValueError(f"{name} holds dates, not lengths of time. Read them with data.read_log first.")
    try:
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must hold numbers or timedeltas ({error}). To parse text or dates, use data.read_log."
        ) from None
    if numbers.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, but has shape {numbers.shape}. Pass one column.")
    if len(numbers) > MAX_ROWS:
        raise ValueError(f"{name} has {len(numbers):,} values; the limit is {MAX_ROWS:,}. Pass a part of it.")
    return numbers


def refuse_where(bad: np.ndarray, values: np.ndarray, name: str, advice: str) -> None:
    """Raise an error that names the first position at which ``bad`` is true."""
    if bad.any():
        first, count = int(np.argmax(bad)), int(bad.sum())
        others = f" (and {count - 1} more)" if count > 1 else ""
        raise ValueError(
            f"{name}[{first}] is {values[first]:g}{others}: {advice}" + "." * (advice[-1] != "?")
        )


def require_two(values: np.ndarray, name: str) -> None:
    """Refuse an empty array and a single observation."""
    if len(values) == 0:
        raise ValueError(f"{name} is empty ([]). Pass at least 2 observations; is the window too narrow?")
    if len(values) == 1:
        raise ValueError(f"{name} has a single observation ([{values[0]:g}]). Pass at least 2.")


def as_durations(values: Any, name: str, time_unit: str = "s") -> np.ndarray:
    """Return ``values`` as finite, non-negative floats, or say which one is not."""
    numbers = as_numbers(values, name, time_unit)
    refuse_where(~np.isfinite(numbers), numbers, name, "times must be finite, not NaN or inf. Remove it")
    refuse_where(numbers < 0, numbers, name, "times cannot be negative. Are the rows in order?")
    require_two(numbers, name)
    if not numbers.any():
        raise ValueError(f"{name} is 0 throughout. The clock is too coarse to measure these times.")
    return numbers


def infer_resolution(values: np.ndarray) -> float:
    """Return the largest tick of which all ``values`` are multiples, or 0 if there is none.

    Only ratios are used, so the answer scales with the unit.
    """
    distinct = np.unique(np.append(np.abs(values[np.isfinite(values)]), 0.0))
    steps = np.diff(distinct)
    steps = steps[steps > 1e-6 * distinct.mean()]
    if len(steps) == 0:
        return 0.0
    sample = distinct[:: max(1, len(distinct) // 200)]
    for parts in range(1, 101):
        tick = _fit_tick(sample, steps.min() / parts)
        if tick and (tick := _fit_tick(distinct, tick)):
            return float(f"{tick:.12g}")
    return 0.0


def _fit_tick(values: np.ndarray, tick: float) -> float:
    """Refine ``tick`` on ever larger values, so that its error never adds up to a whole tick."""
    for reach in (1e2, 1e4, np.inf):
        near = values[values <= reach * tick]
        ticks = np.round(near / tick)
        if ticks.any():
            tick = float(near @ ticks / (ticks @ ticks))
            if np.abs(near / tick - ticks).max() > 1e-3:
                return 0.0
    return tick
