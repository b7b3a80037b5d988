"""Time units, by the names that people give them."""

import datetime as dt
import re
from numbers import Real

import numpy as np
import pandas as pd

HOUR = 3600.0
DAY = 86400.0
SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": HOUR, "d": DAY}

# A length of time, as users give it: a number in the data's unit, a timedelta, or text such as "30min".
type Length = float | str | dt.timedelta | np.timedelta64

SPELLINGS = {
    spelling: unit
    for unit, spellings in {
        "ms": "ms msec millis millisecond milliseconds",
        "s": "s sec secs second seconds",
        "min": "min mins minute minutes",
        "h": "h hr hrs hour hours",
        "d": "d day days",
    }.items()
    for spelling in spellings.split()
}


def unit_name(time_unit: object) -> str:
    """Return the short name of a time unit, such as ``"min"`` for ``"minutes"``."""
    name = SPELLINGS.get(str(time_unit).strip().lower())
    if name is None:
        raise ValueError(f"time_unit={time_unit!r} is not a unit of time. Use one of {', '.join(SECONDS)}.")
    return name


def as_timedelta(length: Length, name: str, time_unit: str | None) -> pd.Timedelta:
    """Return a positive length of time. A number is in ``time_unit``, or else in seconds."""
    try:
        if isinstance(length, dt.timedelta | np.timedelta64):
            found = pd.Timedelta(length)
        elif isinstance(length, Real) or re.fullmatch(r"[\d.]+", str(length).strip()):
            found = pd.Timedelta(seconds=float(length) * SECONDS[time_unit or "s"])
        elif (match := re.fullmatch(r"([\d.]*) ?([a-z]+)", str(length).lower())) and match[2] in SPELLINGS:
            found = pd.Timedelta(seconds=float(match[1] or 1) * SECONDS[SPELLINGS[match[2]]])
        else:
            found = pd.Timedelta(length)
    except (TypeError, ValueError, OverflowError):
        found = pd.NaT
    if isinstance(length, bool) or not isinstance(found, pd.Timedelta) or found <= pd.Timedelta(0):
        raise ValueError(f"{name}={length!r} must be a positive length of time, such as '30min' or '1h'.")
    return found
