"""When a queue was watched: its periods, and how well the edges of each are known."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pandas as pd

from .units import SECONDS

# A guessed edge may lie this many gaps between arrivals beyond the nearest event.
REACH_IN_GAPS = 10


class Edge(IntEnum):
    """How the opening or the close of a period is known."""

    GIVEN = 0  # stated by the user
    CLOSURE = 1  # the event nearest to a stretch in which the doors seem to have been shut
    END_OF_DATA = 2  # the first or last event of all, where the export may have cut a day short


@dataclass(frozen=True)
class Watch:
    """The periods in which a queue was watched. Each array has one (open, close) row a period.

    Attributes
    ----------
    periods : ndarray
        The times of opening and closing, in order.
    edges : ndarray
        The ``Edge`` of each of those times.
    reach : ndarray
        How far ``within`` may stretch each period, since the true opening hours are rarely in a file.
    bounds : ndarray
        The window that the user asked for around each period; infinite if there was none.
    opens_at_arrival : bool
        Whether the first period opens at an arrival that the log does not list, as in a file of gaps.
    """

    periods: np.ndarray
    edges: np.ndarray
    reach: np.ndarray
    bounds: np.ndarray
    opens_at_arrival: bool = False

    @classmethod
    def given(cls, periods: np.ndarray) -> "Watch":
        """Return periods whose edges are all known."""
        return cls(periods, np.full(periods.shape, Edge.GIVEN), periods.copy(), periods.copy())

    @classmethod
    def guessed(cls, periods: np.ndarray, reach: np.ndarray) -> "Watch":
        """Return periods that run from one event to another."""
        edges = np.full(periods.shape, Edge.CLOSURE)
        edges[0, 0] = edges[-1, 1] = Edge.END_OF_DATA
        return cls(periods, edges, reach, np.tile([-np.inf, np.inf], (len(periods), 1)))

    @classmethod
    def of_window(cls, window: object, time_unit: str, first: float, last: float, customers: int) -> "Watch":
        """Read ``QueueLog``'s ``window``. ``first`` and ``last`` are the times of the outermost events."""
        try:
            edges = (None, None) if window is None else window
            listed = edges.ravel() if isinstance(edges, np.ndarray) else np.array(edges, object).ravel()
            periods = np.array([_number(edge, time_unit) for edge in listed]).reshape(-1, 2)
        except (TypeError, ValueError):
            periods = np.zeros((0, 2))
        stated = ~np.isnan(periods)
        if len(periods):
            periods[0, 0] = periods[0, 0] if stated[0, 0] else first
            periods[-1, 1] = periods[-1, 1] if stated[-1, 1] else last
        if len(periods) == 0 or not np.isfinite(periods).all() or np.any(np.diff(periods.ravel()) < 0):
            raise ValueError(
                f"window={window!r} must be (open, close), or a list of such pairs in order, with no close "
                "before its open."
            )
        slack = REACH_IN_GAPS * (last - first) / max(customers - 1, 1) if window is None else 0.0
        return cls(
            periods,
            edges=np.where(stated, Edge.GIVEN, Edge.END_OF_DATA),
            reach=periods + np.array([-slack, slack]),
            bounds=np.where(stated, periods, [-np.inf, np.inf]),
        )

    @property
    def opens(self) -> np.ndarray:
        """When each period opens."""
        return self.periods[:, 0]

    @property
    def closes(self) -> np.ndarray:
        """When each period closes."""
        return self.periods[:, 1]

    @property
    def drains(self) -> np.ndarray:
        """Whether each close is only the last event, so that arrivals may have stopped before it."""
        return self.edges[:, 1] != Edge.GIVEN

    def period_of(self, times: np.ndarray) -> np.ndarray:
        """Return the last period to open by each time; 0 for times before the first."""
        return np.maximum(np.searchsorted(self.opens, times, side="right") - 1, 0)

    def gaps(self, arrivals: np.ndarray) -> np.ndarray:
        """Return the gaps between sorted ``arrivals`` that lie within one period."""
        arrivals = arrivals[arrivals >= self.opens[0]]
        gaps = np.diff(arrivals)[np.diff(self.period_of(arrivals)) == 0]
        return np.append(arrivals[0] - self.opens[0], gaps) if self.opens_at_arrival else gaps

    def within(self, windows: Iterable[tuple[float, float]]) -> "Watch":
        """Return the parts of the periods inside ``windows``, stretched to them where they can reach."""
        periods, edges, bounds = [], [], []
        for low, high in windows:
            reached = np.column_stack([low >= self.reach[:, 0], high <= self.reach[:, 1]])
            spans = np.where(reached, [low, high], self.periods)
            opens, closes = spans.T
            inside = (low <= opens) & (opens <= closes) & (closes <= high) & (opens < high)
            periods.append(spans[inside])
            edges.append(np.where(reached, Edge.GIVEN, self.edges)[inside])
            bounds.append(np.clip(self.bounds[inside], low, high))
        joined = np.concatenate(periods)
        return Watch(joined, np.concatenate(edges), joined.copy(), np.concatenate(bounds))


def _number(edge: float | dt.timedelta | np.timedelta64 | None, time_unit: str) -> float:
    if isinstance(edge, dt.timedelta | np.timedelta64):
        return pd.Timedelta(edge).total_seconds() / SECONDS[time_unit]
    return np.nan if edge is None else float(edge)
