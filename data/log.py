"""The log of a queue: when each customer arrived, started service and left."""

import copy
import datetime as dt
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from . import display
from .binning import count_arrivals
from .clock import Clock, Moment, timestamp, windows_between, zone_name
from .counts import IntervalCounts
from .customers import (
    COLUMNS,
    STAMPS,
    Customers,
    Patience,
    check_times,
    close_for_each,
    server_names,
    watch_of,
)
from .durations import as_numbers, infer_resolution, with_facts
from .slots import Slots
from .units import SECONDS, Length, as_timedelta, unit_name
from .watch import Edge, Watch

type Window = tuple[float | None, float | None] | ArrayLike

_ROWS_FOR_RESOLUTION = 20_000


class QueueLog:
    """Customers of one queue, in order of arrival.

    Parameters
    ----------
    arrival, start, end : array-like, optional
        When each customer arrived, started service and left, as numbers or timedeltas. A NaN ``start``
        with an ``end`` is an abandonment. A NaN ``end`` is a customer still there at the close.
    window : (open, close) or a list of such pairs, optional
        When the queue was watched. The default runs from the first time to the last, as does a None in
        place of the first opening or the last close.
    service : array-like, optional
        Lengths of service, for logs that lack ``start`` or ``end``.
    time_unit : str, optional
        The unit of the numbers, which results then state. Timedeltas become this unit, or seconds.
    server : array-like, optional
        Who served each customer.
    origin : str or datetime, optional
        The date and time of time 0, with a time zone if there is one. It makes the log dated.

    Attributes
    ----------
    dropped : DataFrame
        The ``row`` and the ``reason`` for each row that was left out, and its ``file`` if there were several.
    notes : tuple of str
        What the reader inferred.

    Examples
    --------
    >>> log = QueueLog(arrival=[0, 4, 5], start=[0, 6, float("nan")], end=[6, 9, 7])
    >>> log.interarrival_times, log.service_times, log.abandoned
    (array([4., 1.]), array([6., 3.]), array([False, False,  True]))
    """

    def __init__(
        self,
        arrival: ArrayLike | None = None,
        start: ArrayLike | None = None,
        end: ArrayLike | None = None,
        window: Window | None = None,
        *,
        service: ArrayLike | None = None,
        time_unit: str | None = None,
        server: ArrayLike | None = None,
        origin: str | dt.date | np.datetime64 | None = None,
    ) -> None:
        time_unit = None if time_unit is None else unit_name(time_unit)
        times = {
            name: as_numbers(values, name, time_unit or "s")
            for name, values in zip(COLUMNS, (arrival, start, end, service))
            if values is not None
        }
        check_times(times)
        watch = watch_of(times, window, time_unit or "s")
        closes = close_for_each(times, watch, watch.closes.max(initial=-np.inf))
        customers = Customers.from_times(times, closes, server_names(server, len(closes)))
        clock = None if origin is None else Clock(timestamp(origin))
        self._fill(customers, watch, clock, time_unit or ("s" if clock else None))

    @classmethod
    def from_parts(cls, customers: Customers, watch: Watch, clock: Clock | None, time_unit: str) -> Self:
        """Put a log together from parts that a reader has already checked.

        :meta private:
        """
        log = cls.__new__(cls)
        log._fill(customers, watch, clock, time_unit)
        return log

    def _fill(self, customers: Customers, watch: Watch, clock: Clock | None, time_unit: str | None) -> None:
        self.time_unit = time_unit
        self.clock = clock
        self.dropped = display.nothing_dropped()
        self.notes: tuple[str, ...] = ()
        self._customers = customers.in_order()
        self._earlier = customers.take(np.zeros(0, int))  # those already there when a window opened
        self._watch = watch
        self._complete_until: pd.Timestamp | None = None  # as in IntervalCounts

    def __len__(self) -> int:
        return len(self._customers)

    @property
    def periods(self) -> np.ndarray:
        """One (open, close) row for each stretch in which the queue was watched."""
        return self._watch.periods

    @property
    def guessed_edges(self) -> np.ndarray:
        """Whether each time in ``periods`` is only the nearest event, because no window stated it."""
        return self._watch.edges != Edge.GIVEN

    @property
    def columns(self) -> tuple[str, ...]:
        """Which of ``arrival``, ``start``, ``end`` and ``service`` the log has."""
        return tuple(self._customers.times)

    @property
    def arrival(self) -> np.ndarray:
        """When each customer arrived."""
        return self._customers.column("arrival").copy()

    @property
    def start(self) -> np.ndarray:
        """When each customer started service; NaN for those who did not."""
        return self._customers.column("start").copy()

    @property
    def end(self) -> np.ndarray:
        """When each customer left; NaN for those still there at the close."""
        return self._customers.column("end").copy()

    @property
    def abandoned(self) -> np.ndarray:
        """Whether each customer left without service."""
        return self._customers.abandoned.copy()

    @property
    def server(self) -> np.ndarray | None:
        """Who served each customer, as text, with None for nobody; None if the log does not say."""
        return None if self._customers.server is None else self._customers.server.copy()

    @property
    def waiting_times(self) -> np.ndarray:
        """Each finished wait, whether it ended in service or abandonment."""
        self._customers.column("start", "waiting_times")
        waits = self._customers.left_queue - self._customers.column("arrival", "waiting_times")
        return with_facts(waits[~np.isnan(waits)], time_unit=self.time_unit)

    @property
    def patience(self) -> Patience:
        """Each customer's ``time`` in the queue, so far if still waiting, and whether they ``abandoned``."""
        return self._customers.patience()

    @property
    def interarrival_times(self) -> np.ndarray:
        """The gaps between arrivals, within each period."""
        arrival = self._customers.column("arrival", "interarrival_times")
        return with_facts(self._watch.gaps(arrival), **self._facts())

    @property
    def service_times(self) -> np.ndarray:
        """The length of each completed service. Models given this array also count the censored ones."""
        return with_facts(
            self._customers.completed_services(),
            time_unit=self.time_unit,
            censored=self.censored_service_times,
            limits=self._customers.service_limits(),
        )

    @property
    def censored_service_times(self) -> np.ndarray:
        """The time in service so far of each customer who was still being served at the close."""
        return self._customers.censored_services()

    @property
    def interdeparture_times(self) -> np.ndarray:
        """The gaps between the ends of services, within each period."""
        customers = self._customers
        ends = customers.column("end", "interdeparture_times")
        done = ~customers.abandoned & ~np.isnan(ends)
        period = self._watch.period_of(customers.times[customers.key or "end"][done])
        order = np.lexsort((ends[done], period))
        gaps = np.diff(ends[done][order])[np.diff(period[order]) == 0]
        return with_facts(gaps, censored=self.censored_service_times, **self._facts())

    @cached_property
    def resolution(self) -> float:
        """The tick of the clock, or 0 if the times look exact."""
        heads = {name: values[:_ROWS_FOR_RESOLUTION] for name, values in self._customers.times.items()}
        steps = [np.diff(values) if name in STAMPS else values for name, values in heads.items()]
        return infer_resolution(np.concatenate(steps))

    @property
    def dated(self) -> bool:
        """Whether the log's times can be placed on the calendar."""
        return self.clock is not None and not self.clock.undated

    @property
    def timezone(self) -> str | None:
        """The name of the log's time zone; None if its times name none."""
        return None if self.clock is None else zone_name(self.clock.origin.tz)

    def to_timestamps(self, times: ArrayLike) -> pd.DatetimeIndex:
        """Return the dates and times of a dated log's numbers.

        Parameters
        ----------
        times : array-like
            Times in the log's unit, such as ``log.arrival``.

        Returns
        -------
        DatetimeIndex
            In the log's time zone, if it has one. NaN becomes NaT.

        Examples
        --------
        >>> log = QueueLog(arrival=[0, 90], time_unit="min", origin="2024-05-06 09:00")
        >>> log.to_timestamps(log.arrival)[1]
        Timestamp('2024-05-06 10:30:00')
        """
        return self._calendar().timestamps(np.atleast_1d(np.asarray(times, float)) * self._unit)

    def from_timestamps(self, stamps: ArrayLike | Sequence[dt.date] | dt.date) -> np.ndarray:
        """Return a dated log's numbers for dates and times.

        Parameters
        ----------
        stamps : array-like
            Datetimes, or text in ISO form. Those with no time zone are taken to be in the log's.

        Returns
        -------
        ndarray
            Times in the log's unit.

        Examples
        --------
        >>> log = QueueLog(arrival=[0, 90], time_unit="min", origin="2024-05-06 09:00")
        >>> log.from_timestamps(["2024-05-06 10:00"])
        array([60.])
        """
        index = pd.DatetimeIndex([stamps] if pd.api.types.is_scalar(stamps) else stamps)
        return self._calendar().since_origin(index) / self._unit

    def between(self, a: Moment | None = None, b: Moment | None = None) -> Self:
        """Return the customers who arrived from ``a`` up to, but not at, ``b``.

        Closed hours stay closed. Customers already there at ``a`` are not counted, but models of the
        queue's size still see them.

        Parameters
        ----------
        a, b : float, timedelta, str or datetime, optional
            Numbers in the log's unit, dates with times, or None for an open end. Two times of day, such
            as ``"10:00"`` and ``"12:00"``, pick those hours on every day.

        Returns
        -------
        QueueLog

        Examples
        --------
        >>> len(QueueLog(arrival=[0, 4, 5, 9]).between(4, 9))
        2
        """
        if self._customers.key is None:
            raise ValueError("between() needs times of arrival, start or end; this log has only durations.")
        windows = windows_between(a, b, self.clock, self._unit, self._watch.closes[-1])
        watch = self._watch.within(windows)
        everyone = self.everyone()
        key = everyone.times[self._customers.key]
        inside = np.zeros(len(key), bool)
        if len(watch.periods):
            period = watch.period_of(key)
            window_ends = np.array([high for _, high in windows])
            window_end = window_ends[np.searchsorted(window_ends, watch.opens, side="right")]
            inside = (key >= watch.opens[period]) & (key <= watch.closes[period]) & (key < window_end[period])
        if not inside.any():
            raise ValueError(
                f"No customer arrived between {a!r} and {b!r}. The log runs from "
                f"{self._label(self.periods[0, 0])} to {self._label(self.periods[-1, 1])}."
            )
        next_opening = np.append(watch.opens, np.inf)[np.searchsorted(watch.opens, key, side="right")]
        part = copy.copy(self)
        part._customers = everyone.take(inside)
        part._earlier = everyone.take(~inside & (everyone.last_seen > next_opening))
        part._watch = watch
        if self.clock is not None:
            cut, last = windows[-1][1] * self._unit, key.max() * self._unit
            part._complete_until = self.clock.complete_until(cut, last, self._complete_until)
        return part

    def everyone(self) -> Customers:
        """Return the log's customers, with those who were already there when a window opened.

        :meta private:
        """
        return self._earlier.followed_by(self._customers) if len(self._earlier) else self._customers

    def counts(self, interval: Length = "30min") -> IntervalCounts:
        """Count the arrivals in each interval of the wall clock.

        Intervals in which the queue was closed or not watched are left out. One that a window or an end of
        the export cuts short has a ``coverage`` below 1.

        Parameters
        ----------
        interval : str, timedelta or float
            Such as ``"30min"``. It must divide a day, or be a whole number of days.

        Returns
        -------
        IntervalCounts
            With the ``handle_time`` and the number ``abandoned`` of each interval's arrivals, if known.

        Examples
        --------
        >>> log = QueueLog(arrival=[5, 20, 70], window=(0, 90), time_unit="min", origin="2024-05-06 09:00")
        >>> log.counts("30min").to_frame()["arrivals"].tolist()
        [2, 0, 1]
        """
        width = as_timedelta(interval, "interval", self.time_unit)
        frame = count_arrivals(self._customers, self._watch, self.clock, self._unit, width)
        counts = IntervalCounts(frame, width, time_unit=self.time_unit or "s")
        counts.complete_until = self._complete_until
        return counts

    def slots(self, width: Length) -> Slots:
        """Cut time into slots, for the discrete-time models.

        Parameters
        ----------
        width : float, timedelta or str
            The length of a slot. A number is in the log's unit.

        Returns
        -------
        Slots
            Its attributes are the arrays that those models take.

        Examples
        --------
        >>> QueueLog(arrival=[0, 1, 5, 8], window=(0, 9)).slots(3).arrival_counts
        array([2, 1, 1])
        """
        if isinstance(width, str | dt.timedelta | np.timedelta64):
            width = as_timedelta(width, "width", self.time_unit).total_seconds() / self._unit
        return Slots(self._customers, self._watch, width, self.resolution, self._facts())

    def to_frame(self) -> pd.DataFrame:
        """Return one row a customer.

        Returns
        -------
        DataFrame
            The log's ``columns``, in its unit, and ``abandoned``.

        Examples
        --------
        >>> QueueLog(arrival=[0, 4], service=[6, 3]).to_frame()
           arrival  service  abandoned
        0      0.0      6.0      False
        1      4.0      3.0      False
        """
        return pd.DataFrame({**self._customers.times, "abandoned": self.abandoned})

    def __repr__(self) -> str:
        return display.as_text("QueueLog", self._describe())

    def _repr_html_(self) -> str:
        return display.as_html("QueueLog", self._describe())

    def _describe(self) -> list[tuple[str, str]]:
        unit = f" {self.time_unit}" if self.time_unit else ""
        customers = f"{len(self):,}"
        if {"start", "end"} <= set(self.columns) or self._customers.abandoned.any():
            customers += f", {self._customers.abandoned.sum():,} abandoned"
            if still := self._customers.unfinished.sum():
                customers += f", {still:,} still there at the close"
        spans = [f"{self._label(opens)} to {self._label(closes)}" for opens, closes in self.periods[:3]]
        more = "; ..." if len(self.periods) > 3 else ""
        return [
            ("customers", customers),
            ("periods", f"{len(self.periods)}: {'; '.join(spans)}{more}" if spans else "none"),
            ("columns", ", ".join(self.columns) + ", server" * (self._customers.server is not None)),
            ("time unit", self.time_unit or "not stated"),
            ("resolution", f"{self.resolution:.4g}{unit}" if self.resolution else "exact"),
            ("dropped", display.describe_dropped(self.dropped)),
            *(("note", note) for note in self.notes),
        ]

    def _facts(self) -> dict[str, object]:
        """What a fit keeps of its log, for checks and reports."""
        waits = np.asarray(self.waiting_times) if {"arrival", "start"} <= set(self.columns) else None
        source = {
            name: text for name, text in self._describe() if name in ("customers", "periods", "dropped")
        }
        since_1970 = self.periods * self._unit + self._calendar().origin.timestamp() if self.dated else None
        return {
            "time_unit": self.time_unit,
            "watched": None if since_1970 is None else since_1970.tolist(),
            "periods": len(self.periods),
            "abandoned": int(self._customers.abandoned.sum()),
            "waits": waits,
            "source": source,
        }

    @property
    def _unit(self) -> float:
        """The seconds in the log's unit."""
        return SECONDS[self.time_unit or "s"]

    def _label(self, time: float) -> str:
        return f"{time:.10g}" if self.clock is None else self.clock.label(time * self._unit)

    def _calendar(self) -> Clock:
        if self.clock is None:
            raise ValueError("This log's times are plain numbers. Give QueueLog an origin= to date them.")
        if self.clock.undated:
            raise ValueError(f"This needs a dated log, but {self.clock.undated}.")
        return self.clock
