"""Customers with no end: still there when the file was made, or gone without a record?"""

import numpy as np

from ..customers import Customers

_CHANCE = 1e-4
_OVERTAKEN_BY = 3


def lost_ends(customers: Customers) -> np.ndarray:
    """Say of each customer whether they cannot still have been there, so that their end must have been lost.

    Counted as still there, one such record in a day of short calls would double the mean service.
    """
    times = customers.times
    lost = np.zeros(len(customers), bool)
    if "start" in times and "end" in times:
        in_service = customers.unfinished & ~np.isnan(times["start"])
        lost |= _too_long(times["start"], times["end"], in_service, customers.last_seen)
    if "start" in times and "arrival" in times:
        waiting = np.isnan(customers.left_queue) & ~customers.abandoned
        lost |= _too_long(
            times["arrival"], times.get("end", customers.left_queue), waiting, customers.last_seen
        )
    return lost


def _too_long(began: np.ndarray, ended: np.ndarray, going_on: np.ndarray, close: np.ndarray) -> np.ndarray:
    """Mark the stays ``going_on`` that are far longer than any finished one, and that later ones overtook."""
    finished = ~np.isnan(ended - began)
    if not going_on.any() or not finished.any():
        return np.zeros(len(began), bool)
    lengths = (ended - began)[finished]
    so_far = np.where(going_on, close - began, 0.0)
    later = np.sort(began[finished])
    overtaken = np.searchsorted(later, close) - np.searchsorted(later, began, side="right") >= _OVERTAKEN_BY
    suspect = going_on & overtaken & (so_far > 2 * lengths.max())
    # After n exponential stays in a time T, the next exceeds t with chance (1 + t / T)^-n.
    exposure = max(lengths.sum() + so_far[~suspect].sum(), np.finfo(float).eps)
    lost = suspect & (len(lengths) * np.log1p(so_far / exposure) > -np.log(_CHANCE))
    # Once ends are known to go missing, that is the likelier reason for any record stay.
    return going_on & overtaken & (so_far > lengths.max()) if lost.any() else lost
