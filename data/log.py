"""The log of a queue: when each customer arrived, started service and left."""

import copy
import datetime as dt
import html
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .clock import Clock, time_of_day
from .durations import as_numbers, infer_resolution, refuse_where, with_facts
from .slots import Slots
from .units import SECONDS, unit_name

_COLUMNS = ("arrival", "start", "end", "service")


class QueueLog:
    """Customers of one queue, in order of arrival.

    Parameters
    ----------
    arrival, start, end : array-like, optional
        When each customer arrived, started service and left, as numbers or timedeltas. A NaN ``start``
        with an ``end`` is an abandonment. A NaN ``end`` is a customer still there at the close.
    window : (open, close) or a list of such pairs, optional
        When the queue was watched. The default runs from the first time to the last.
    service : array-like, optional
        Lengths of service, for logs that lack ``start`` or ``end``.
    time_unit : str, optional
        The unit of the numbers, which results then state. Timedeltas become this unit, or seconds.

    Attributes
    ----------
    periods : ndarray
        One (open, close) row for each stretch in which the queue was watched.
    dropped : DataFrame
        The ``row`` of the file and the ``reason``, for each row that was left out.

    Examples
    --------
    >>> log = QueueLog(arrival=[0, 4, 5], start=[0, 6, float("nan")], end=[6, 9, 7])
    >>> log.interarrival_times, log.service_times, log.abandoned
    (array([4., 1.]), array([6., 3.]), array([False, False,  True]))
    """

    def __init__(
        self,
        arrival: Any = None,
        start: Any = None,
        end: Any = None,
        window: Any = None,
        *,
        service: Any = None,
        time_unit: str | None = None,
    ) -> None:
        self.time_unit = None if time_unit is None else unit_name(time_unit)
        given = dict(zip(_COLUMNS, (arrival, start, end, service)))
        columns = {
            name: as_numbers(values, name, self.time_unit or "s")
            for name, values in given.items()
            if values is not None
        }
        _check_columns(columns)
        if "start" in columns and "end" in columns:
            columns["service"] = columns["end"] - columns["start"]
        self._key = next((name for name in _COLUMNS[:3] if name in columns), None)
        if self._key and not np.all(np.diff(columns[self._key]) >= 0):
            order = np.argsort(columns[self._key], kind="stable")
            columns = {name: values[order] for name, values in columns.items()}
        self._columns = columns
        self._earlier = {name: values[:0] for name, values in columns.items()}
        self.periods = self._as_periods(window)
        self.dropped = pd.DataFrame({"row": np.zeros(0, int), "reason": np.zeros(0, str)})
        # How far between() may stretch each period: the true opening hours are rarely in the file.
        self._reach = self.periods.copy() if window is not None else self._default_reach()
        self._guessed_closes = self.periods[:, 1] if window is None else np.zeros(0)
        self._clock: Clock | None = None
        self._first_gap: float | None = None
        self._notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(next(iter(self._columns.values())))

    @property
    def arrival(self) -> np.ndarray:
        """When each customer arrived."""
        return self._column("arrival").copy()

    @property
    def start(self) -> np.ndarray:
        """When each customer started service; NaN for those who did not."""
        return self._column("start").copy()

    @property
    def end(self) -> np.ndarray:
        """When each customer left; NaN for those still there at the close."""
        return self._column("end").copy()

    @property
    def abandoned(self) -> np.ndarray:
        """Whether each customer left without service."""
        if "start" not in self._columns or "end" not in self._columns:
            return np.zeros(len(self), bool)
        return np.isnan(self._columns["start"]) & ~np.isnan(self._columns["end"])

    @property
    def waiting_times(self) -> np.ndarray:
        """Each finished wait, whether it ended in service or abandonment."""
        left = self._column("start", "waiting_times")
        if "end" in self._columns:
            left = np.fmin(left, self._columns["end"])
        waits = left - self._column("arrival", "waiting_times")
        return with_facts(waits[~np.isnan(waits)], time_unit=self.time_unit)

    @property
    def interarrival_times(self) -> np.ndarray:
        """The gaps between arrivals, within each period."""
        gaps = self._gaps(self._column("arrival", "interarrival_times"))
        if self._first_gap is not None:
            gaps = np.append(self._first_gap, gaps)
        return with_facts(gaps, **self._facts())

    @property
    def service_times(self) -> np.ndarray:
        """The length of each completed service."""
        lengths = self._column("service", "service_times")
        return with_facts(lengths[~np.isnan(lengths)], time_unit=self.time_unit)

    @property
    def interdeparture_times(self) -> np.ndarray:
        """The gaps between the ends of services, within each period."""
        ends = self._column("end", "interdeparture_times")
        done = ~self.abandoned & ~np.isnan(ends)
        period = self._period_of(self._columns[self._key or "end"][done])
        order = np.lexsort((ends[done], period))
        gaps = np.diff(ends[done][order])[np.diff(period[order]) == 0]
        return with_facts(gaps, **self._facts())

    @cached_property
    def resolution(self) -> float:
        """The tick of the clock, or 0 if the times look exact."""
        steps = [np.diff(values[:20_000]) for name, values in self._columns.items() if name != "service"]
        return infer_resolution(np.concatenate([*steps, self._columns.get("service", np.zeros(0))[:20_000]]))

    def between(self, a: Any = None, b: Any = None) -> "QueueLog":
        """Return the customers who arrived from ``a`` up to, but not at, ``b``.

        Give numbers in the log's unit, dates with times, or None for an open end. Two times of day, such
        as ``"10:00"`` and ``"12:00"``, pick those hours on every day. Closed hours stay closed. Customers
        already there at ``a`` are not counted, but models of the queue's size still see them.

        Examples
        --------
        >>> len(QueueLog(arrival=[0, 4, 5, 9]).between(4, 9))
        2
        """
        if self._key is None:
            raise ValueError("between() needs times of arrival, start or end; this log has only durations.")
        spans = []
        for low, high in self._windows(a, b):
            for (opens, closes), (earliest, latest) in zip(self.periods, self._reach):
                span = (low if low >= earliest else opens, high if high <= latest else closes)
                if low <= span[0] <= span[1] <= high and span[0] < high:
                    spans.append((*span, high))
        everyone = self._everyone()
        key = everyone[self._key]
        inside, present = np.zeros(len(key), bool), np.zeros(len(key), bool)
        left = self._last_seen(everyone)
        for opens, closes, high in spans:
            inside |= (key >= opens) & (key <= closes) & (key < high)
            present |= (key < opens) & (left > opens)
        if not inside.any():
            raise ValueError(
                f"No customer arrived between {a!r} and {b!r}. The log runs from "
                f"{self._label(self.periods[0, 0])} to {self._label(self.periods[-1, 1])}."
            )
        part = copy.copy(self)
        part._columns = {name: values[inside] for name, values in everyone.items()}
        part._earlier = {name: values[present & ~inside] for name, values in everyone.items()}
        part.periods = np.array(spans)[:, :2]
        part._reach, part._first_gap = part.periods.copy(), None
        return part

    def slots(self, width: float | dt.timedelta) -> Slots:
        """Cut time into slots of ``width``, for the discrete-time models.

        Examples
        --------
        >>> QueueLog(arrival=[0, 1, 5, 8], window=(0, 9)).slots(3).arrival_counts
        array([2, 1, 1])
        """
        if isinstance(width, dt.timedelta):
            width = width.total_seconds() / SECONDS[self.time_unit or "s"]
        return Slots(self, width)

    def to_frame(self) -> pd.DataFrame:
        """Return one row a customer, with times in the log's unit."""
        return pd.DataFrame({**self._columns, "abandoned": self.abandoned})

    def __repr__(self) -> str:
        return "\n".join(["QueueLog", *(f"  {name:<12}{text}" for name, text in self._describe())])

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th style='text-align:left'>{name}</th><td "
            f"style='text-align:left'>{html.escape(text)}</td></tr>"
            for name, text in self._describe()
        )
        return f"<table><caption>QueueLog</caption>{rows}</table>"

    def _describe(self) -> list[tuple[str, str]]:
        unit = f" {self.time_unit}" if self.time_unit else ""
        customers = f"{len(self):,}"
        if "start" in self._columns and "end" in self._columns:
            customers += f", {self.abandoned.sum():,} abandoned"
            if still := np.isnan(self._columns["end"]).sum():
                customers += f", {still:,} still there at the close"
        spans = [f"{self._label(opens)} to {self._label(closes)}" for opens, closes in self.periods[:3]]
        more = "; ..." if len(self.periods) > 3 else ""
        reasons = self.dropped["reason"].str.replace(r" \(.*", "", regex=True).value_counts().head(3)
        why = ": " + "; ".join(f"{n:,} {reason}" for reason, n in reasons.items()) if len(reasons) else ""
        return [
            ("customers", customers),
            ("periods", f"{len(self.periods)}: {'; '.join(spans)}{more}" if spans else "none"),
            ("columns", ", ".join(self._columns)),
            ("time unit", self.time_unit or "not stated"),
            ("resolution", f"{self.resolution:.4g}{unit}" if self.resolution else "exact"),
            ("dropped", f"{len(self.dropped):,} rows of the file{why}"),
            *(("note", note) for note in self._notes),
        ]

    def _facts(self) -> dict[str, Any]:
        """What a fit keeps of its log, for checks and reports."""
        waits = np.asarray(self.waiting_times) if {"arrival", "start"} <= self._columns.keys() else None
        source = {
            name: text for name, text in self._describe() if name in ("customers", "periods", "dropped")
        }
        return {
            "time_unit": self.time_unit,
            "periods": len(self.periods),
            "abandoned": int(self.abandoned.sum()),
            "waits": waits,
            "source": source,
        }

    def _label(self, time: float) -> str:
        if self._clock is None:
            return f"{time:.10g}"
        return self._clock.label(time * SECONDS[self.time_unit or "s"])

    def _column(self, name: str, purpose: str = "") -> np.ndarray:
        if name not in self._columns:
            fix = "start= and end=, or service=" if name == "service" else f"{name}="
            raise ValueError(
                f"{purpose or 'This'} needs the {name} times, and this log has only "
                f"{', '.join(self._columns)}. Give {fix} when you read or build it."
            )
        return self._columns[name]

    def _everyone(self) -> dict[str, np.ndarray]:
        """The log's customers, and those who were already there when a window opened."""
        joined = {name: np.append(self._earlier[name], values) for name, values in self._columns.items()}
        order = np.argsort(joined[self._key or "service"], kind="stable")
        return {name: values[order] for name, values in joined.items()}

    def _last_seen(self, columns: dict[str, np.ndarray]) -> np.ndarray:
        """When each customer left; the close of their period for those who were still there."""
        key = columns[self._key or "end"]
        if "end" not in columns:
            return key
        return np.where(np.isnan(columns["end"]), self.periods[self._period_of(key), 1], columns["end"])

    def _period_of(self, times: np.ndarray) -> np.ndarray:
        return np.maximum(np.searchsorted(self.periods[:, 0], times, side="right") - 1, 0)

    def _gaps(self, times: np.ndarray) -> np.ndarray:
        times = times[times >= self.periods[0, 0]]
        return np.diff(times)[np.diff(self._period_of(times)) == 0]

    def _as_periods(self, window: Any) -> np.ndarray:
        stamps = [values for name, values in self._columns.items() if name != "service"]
        if not stamps:
            return np.zeros((0, 2))
        if window is None:
            return np.array([[np.nanmin(stamps[0]), np.nanmax(stamps)]])
        try:
            periods = np.array(window, dtype=float).reshape(-1, 2)
        except (TypeError, ValueError):
            periods = np.zeros((0, 2))
        edges = periods.ravel()
        if len(edges) == 0 or not np.isfinite(edges).all() or np.any(np.diff(edges) < 0):
            raise ValueError(
                f"window={window!r} must be (open, close), or a list of such pairs in order, with no close "
                "before its open."
            )
        closes = periods[np.maximum(np.searchsorted(periods[:, 0], stamps[0], side="right") - 1, 0), 1]
        advice = "it lies after the window closes. Widen window=, or cut the log with between()"
        refuse_where(stamps[0] > closes, stamps[0], str(self._key), advice)
        return periods

    def _default_reach(self) -> np.ndarray:
        slack = 10 * np.diff(self.periods) / max(len(self) - 1, 1)
        return self.periods + slack * [-1, 1]

    def _windows(self, a: Any, b: Any) -> list[tuple[float, float]]:
        unit = SECONDS[self.time_unit or "s"]
        first, last = time_of_day(a), time_of_day(b)
        if self._clock is not None and (first is not None or last is not None):
            if (first is None and a is not None) or (last is None and b is not None):
                raise ValueError(f"between({a!r}, {b!r}): give a date with both times, or with neither.")
            first, last = first or 0.0, 86400.0 if last is None else last
            last += 86400 * (last <= first)
            days = range(-1, int(self.periods[-1, 1] * unit // 86400) + 2)
            return [(self._clock.on_day(d, first) / unit, self._clock.on_day(d, last) / unit) for d in days]
        low, high = self._number(a, "a", -np.inf), self._number(b, "b", np.inf)
        if not low < high:
            raise ValueError(f"between({a!r}, {b!r}): the window's end must come after its start.")
        return [(low, high)]

    def _number(self, value: Any, name: str, default: float) -> float:
        if value is None or isinstance(value, Real):
            return default if value is None else float(value)
        if self._clock is None:
            raise ValueError(f"{name}={value!r}: this log's times are plain numbers, so give a number.")
        return self._clock.seconds(value, name) / SECONDS[self.time_unit or "s"]


def _check_columns(columns: dict[str, np.ndarray]) -> None:
    if not columns:
        raise ValueError("A QueueLog needs at least one of arrival=, start=, end= and service=.")
    lengths = {name: len(values) for name, values in columns.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"Every column needs one value a customer, but the lengths are {lengths}.")
    first = next(iter(columns))
    if lengths[first] == 0:
        raise ValueError(f"{first} is empty ([]). A log needs at least one customer.")
    refuse_where(np.isnan(columns[first]), columns[first], first, "every customer needs one; NaN is no time")
    for name, values in columns.items():
        refuse_where(np.isinf(values), values, name, "times must be finite. Use NaN for 'did not happen'")
    if "service" in columns:
        refuse_where(columns["service"] < 0, columns["service"], "service", "it cannot be negative")
    for early, late in (("arrival", "start"), ("start", "end"), ("arrival", "end")):
        if early in columns and late in columns:
            advice = f"the {late} is before the {early}. Are the columns swapped?"
            refuse_where(columns[late] < columns[early], columns[late], late, advice)
