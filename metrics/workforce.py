"""From servers on duty to people on the schedule."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

_ROUNDING = 1e-9  # 21 / (1 - 0.3) is a hair over 30 in floating point, and must not become 31


def check_workforce(shrinkage: float | None, max_occupancy: float | None) -> None:
    """Refuse a shrinkage or a cap on occupancy that is not a usable share."""
    if shrinkage is not None and not (isinstance(shrinkage, Real) and 0 <= shrinkage < 1):
        raise ValueError(
            f"shrinkage={shrinkage!r} must be the share of paid time spent off duty, from 0 to below 1, "
            "such as 0.3 for 30%."
        )
    if max_occupancy is not None and not (isinstance(max_occupancy, Real) and 0 < max_occupancy <= 1):
        raise ValueError(
            f"max_occupancy={max_occupancy!r} must be the largest share of time that a server may be busy, "
            "above 0 and at most 1, such as 0.85 for 85%."
        )


def to_schedule(servers: ArrayLike, shrinkage: float | None) -> np.ndarray:
    """The fewest people to schedule so that ``servers`` are on duty, when a share ``shrinkage`` is away."""
    return np.ceil(np.asarray(servers) / (1 - (shrinkage or 0)) - _ROUNDING).astype(int)
