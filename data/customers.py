"""The columns of a log, with one value a customer."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .durations import refuse_where
from .watch import Watch

STAMPS = ("arrival", "start", "end")
COLUMNS = (*STAMPS, "service")


class Patience(NamedTuple):
    """Each customer's ``time`` in the queue, and whether it ended because they ``abandoned``.

    For everyone else, served or still waiting at the close, patience is only known to exceed ``time``.
    """

    time: np.ndarray
    abandoned: np.ndarray


@dataclass(frozen=True)
class Customers:
    """What is known of each customer.

    Attributes
    ----------
    times : dict
        Those of ``COLUMNS`` that the log has, in that order. NaN is "did not happen, or not yet".
    abandoned : ndarray
        Whether each left without service.
    left_queue : ndarray
        When each started service or abandoned; NaN if still waiting, or if the log does not say.
    last_seen : ndarray
        When each left, or the last time at which one who has no end is known to have been there.
    followed_until : ndarray
        The time after which an end would have been missed; infinite in a log that misses none.
    server : ndarray or None
        Who served each; None for nobody.
    """

    times: dict[str, np.ndarray]
    abandoned: np.ndarray
    left_queue: np.ndarray
    last_seen: np.ndarray
    followed_until: np.ndarray
    server: np.ndarray | None = None

    @classmethod
    def from_times(
        cls, times: dict[str, np.ndarray], still_there_at: np.ndarray, server: np.ndarray | None = None
    ) -> "Customers":
        """Work out the rest from the times. ``still_there_at`` is used for those who have no end."""
        times = dict(times)
        unknown = np.full(len(still_there_at), np.nan)
        abandoned = np.zeros(len(unknown), bool)
        left_queue = times.get("start", unknown)
        if "start" in times and "end" in times:
            times["service"] = times["end"] - times["start"]
            abandoned = np.isnan(times["start"]) & ~np.isnan(times["end"])
            left_queue = np.fmin(times["start"], times["end"])
        last_seen = next((times[name] for name in STAMPS if name in times), unknown)
        if "end" in times:
            last_seen = np.where(np.isnan(times["end"]), np.fmax(still_there_at, left_queue), times["end"])
        elif "start" in times:
            last_seen = np.where(np.isnan(left_queue), still_there_at, last_seen)
        misses_ends = "end" in times and np.isnan(times["end"]).any()
        followed_until = np.fmax(still_there_at, last_seen) if misses_ends else np.full(len(unknown), np.inf)
        return cls(times, abandoned, left_queue, last_seen, followed_until, server)

    def with_abandonments(self, abandoned: np.ndarray, gave_up_at: np.ndarray) -> "Customers":
        """Add those whom an outcome says abandoned, though their times may not show it."""
        left_queue = np.where(abandoned, gave_up_at, self.left_queue)
        last_seen = np.where(
            abandoned, np.fmax(gave_up_at, self.times.get("arrival", np.nan)), self.last_seen
        )
        abandoned = abandoned | self.abandoned
        server = None if self.server is None else np.where(abandoned, np.array(None), self.server)
        return replace(self, abandoned=abandoned, left_queue=left_queue, last_seen=last_seen, server=server)

    def __len__(self) -> int:
        return len(self.abandoned)

    @property
    def key(self) -> str | None:
        """The name of the time by which customers are ordered; None if there are only durations."""
        return next((name for name in STAMPS if name in self.times), None)

    @property
    def unfinished(self) -> np.ndarray:
        """Whether each has no end, in a log that has ends, and did not abandon."""
        if "end" not in self.times:
            return np.zeros(len(self), bool)
        return np.isnan(self.times["end"]) & ~self.abandoned

    def column(self, name: str, purpose: str = "This") -> np.ndarray:
        """Return one of ``times``, or say that ``purpose`` needs it."""
        if name in self.times:
            return self.times[name]
        fix = "start= and end=, or service=" if name == "service" else f"{name}="
        no_queue = ""
        if name != "end" and "end" in self.times and self.key != "end":
            no_queue = " If nobody waits, as in a ward, read it with queue=False (--no-queue)."
        raise ValueError(
            f"{purpose} needs the {name} times, and this log has only {', '.join(self.times)}. "
            f"Give {fix} when you read or build it.{no_queue}"
        )

    def take(self, rows: np.ndarray) -> "Customers":
        """Return the customers picked by a mask or by positions."""
        return Customers(
            {name: values[rows] for name, values in self.times.items()},
            self.abandoned[rows],
            self.left_queue[rows],
            self.last_seen[rows],
            self.followed_until[rows],
            None if self.server is None else self.server[rows],
        )

    def in_order(self) -> "Customers":
        """Return the customers sorted by ``key``."""
        if self.key is None or np.all(np.diff(self.times[self.key]) >= 0):
            return self
        return self.take(np.argsort(self.times[self.key], kind="stable"))

    def followed_by(self, others: "Customers") -> "Customers":
        """Return these customers and ``others``, of the same log, in order."""
        return Customers(
            {name: np.append(values, others.times[name]) for name, values in self.times.items()},
            np.append(self.abandoned, others.abandoned),
            np.append(self.left_queue, others.left_queue),
            np.append(self.last_seen, others.last_seen),
            np.append(self.followed_until, others.followed_until),
            None if self.server is None or others.server is None else np.append(self.server, others.server),
        ).in_order()

    def completed_services(self) -> np.ndarray:
        """Return the length of each service that ended."""
        lengths = self.column("service", "service_times")
        return lengths[~np.isnan(lengths)]

    def service_limits(self) -> np.ndarray:
        """Return the longest that each completed service could have lasted and still be seen to end."""
        completed = ~np.isnan(self.column("service", "service_times"))
        if "start" not in self.times:
            return np.full(completed.sum(), np.inf)
        return (self.followed_until - self.times["start"])[completed]

    def censored_services(self) -> np.ndarray:
        """Return how long each service that had not ended is known to have lasted."""
        if "start" not in self.times:
            return np.zeros(0)
        so_far = (self.last_seen - self.times["start"])[self.unfinished]
        return so_far[so_far > 0]

    def patience(self) -> Patience:
        """Return each customer's time in the queue, and how it ended."""
        self.column("start", "patience")
        self.require_times_of_abandonment("patience")
        until = np.where(np.isnan(self.left_queue), self.last_seen, self.left_queue)
        return Patience(np.maximum(until - self.column("arrival", "patience"), 0), self.abandoned.copy())

    def require_times_of_abandonment(self, purpose: str) -> None:
        """Refuse a log that says who abandoned, but not when."""
        if untimed := np.sum(self.abandoned & np.isnan(self.left_queue)):
            raise ValueError(
                f"{purpose} needs to know when customers abandoned, and for {untimed:,} of them this log "
                "does not say. Name a column that does with wait= or end= when you read it."
            )


def close_for_each(times: dict[str, np.ndarray], watch: Watch, recorded_until: float) -> np.ndarray:
    """Return the time at which each customer would still have been there, if they have no end.

    That is the close of their period. But where others' stays are followed from one period into the next,
    as in a ward that admits by day, a missing end means "not by the end of the recording".
    """
    key = next(iter(times.values()))
    if len(watch.periods) == 0:
        return np.full(len(key), np.nan)
    period = watch.period_of(key)
    next_opening = np.append(watch.opens[1:], np.inf)[period]
    if "end" in times and np.any(times["end"] > next_opening):
        return np.full(len(key), recorded_until)
    return np.append(watch.closes[:-1], recorded_until)[period]


def check_times(times: dict[str, np.ndarray]) -> None:
    """Refuse columns that cannot be one queue's customers."""
    if not times:
        raise ValueError("A QueueLog needs at least one of arrival=, start=, end= and service=.")
    lengths = {name: len(values) for name, values in times.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"Every column needs one value a customer, but the lengths are {lengths}.")
    first = next(iter(times))
    if lengths[first] == 0:
        raise ValueError(f"{first} is empty ([]). A log needs at least one customer.")
    refuse_where(np.isnan(times[first]), times[first], first, "every customer needs one; NaN is no time")
    for name, values in times.items():
        refuse_where(np.isinf(values), values, name, "times must be finite. Use NaN for 'did not happen'")
    if "service" in times:
        refuse_where(times["service"] < 0, times["service"], "service", "it cannot be negative")
    for early, late in (("arrival", "start"), ("start", "end"), ("arrival", "end")):
        if early in times and late in times:
            advice = f"the {late} is before the {early}. Are the columns swapped?"
            refuse_where(times[late] < times[early], times[late], late, advice)


def watch_of(times: dict[str, np.ndarray], window: object, time_unit: str) -> Watch:
    """Return the periods of ``QueueLog``'s ``window``, and refuse customers who come after they close."""
    stamps = {name: values for name, values in times.items() if name in STAMPS}
    if not stamps:
        return Watch.given(np.zeros((0, 2)))
    name, key = next(iter(stamps.items()))
    watch = Watch.of_window(window, time_unit, key.min(), np.nanmax([*stamps.values()]), len(key))
    advice = "it lies after the window closes. Widen window=, or cut the log with between()"
    refuse_where(key > watch.closes[watch.period_of(key)], key, name, advice)
    return watch


def server_names(server: ArrayLike | None, customers: int) -> np.ndarray | None:
    """Return ``QueueLog``'s ``server`` as text, with None for a missing value."""
    if server is None:
        return None
    if np.shape(server) != (customers,):
        raise ValueError(f"server has shape {np.shape(server)}. Give one name for each of {customers} rows.")
    codes, names = pd.factorize(np.asarray(server, object))
    return np.array([*map(str, names), None], object)[codes]
