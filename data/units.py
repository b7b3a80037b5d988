"""Time units, by the names that people give them."""

SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}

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
