"""Simulated futures: all that a plan needs to know of a fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Law:
    """A law of durations, in seconds, in a form that is quick to draw from.

    In scenario ``s`` and interval ``k``, a duration is ``scale[s, k]`` times an entry of
    ``values[s % len(values)]``, each entry being as likely as any other.

    Attributes
    ----------
    values : ndarray, shape (tables, entries)
        Quantiles, or a sample, in any order. One table serves all scenarios; several carry doubt about the
        shape. A patience may be infinite.
    scale : ndarray or float
        Positive, and broadcastable to (scenarios, intervals).
    """

    values: np.ndarray
    scale: np.ndarray | float = 1.0


@dataclass(frozen=True)
class Futures:
    """Equally likely, independent scenarios of the same stretch of time.

    Attributes
    ----------
    edges : DatetimeIndex, shape (intervals + 1,)
        The start of each interval, and the end of the last. Closed intervals are among them.
    arrivals : ndarray of int, shape (scenarios, intervals)
        How many arrive. Within an interval they are spread at random.
    is_open : ndarray of bool, shape (intervals,)
        Nobody arrives in a closed interval.
    service, patience : Law or None
        None if the fit knows nothing of it.
    open_before : bool
        Whether the queue is open just before the first edge, so that it does not start empty.
    assumed : mapping
        Under ``"service"`` or ``"patience"``, a sentence on what that law assumes beyond the data.
    """

    edges: pd.DatetimeIndex
    arrivals: np.ndarray
    is_open: np.ndarray
    service: Law | None = None
    patience: Law | None = None
    open_before: bool = False
    assumed: dict[str, str] | None = None
