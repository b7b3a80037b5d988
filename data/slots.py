"""A continuous-time log, cut into slots for the discrete-time models."""

from functools import cached_property
from numbers import Real

import numpy as np

from .customers import Customers
from .durations import MAX_ROWS, with_facts
from .history import History, replay, services_overlap
from .watch import Watch

_EDGE = 1e-9  # in slots: a time on a boundary belongs to the later slot, whatever its rounding error


class Slots:
    """The inputs of the discrete-time models, named as the factories name them. See ``QueueLog.slots``."""

    def __init__(
        self, customers: Customers, watch: Watch, width: float, resolution: float, facts: dict[str, object]
    ) -> None:
        if not isinstance(width, Real) or not 0 < width < np.inf:
            raise ValueError(f"width={width!r}: a slot's width must be a positive number, in the log's unit.")
        self.width = float(width)
        self._customers = customers
        self._watch = watch
        self._resolution = resolution
        self._facts = facts
        arrival = customers.column("arrival", "slots()")
        arrival = arrival[arrival >= watch.opens[0]]
        self._period = watch.period_of(arrival)
        self._whole = np.floor((watch.closes - watch.opens) / self.width + _EDGE)
        if self._whole.sum() > MAX_ROWS:
            raise ValueError(
                f"width={width:g} makes {self._whole.sum():,.0f} slots; the limit is {MAX_ROWS:,}. Widen it."
            )
        self._slot = np.floor((arrival - watch.opens[self._period]) / self.width + _EDGE).astype(int)

    def __repr__(self) -> str:
        unit = f" {self._facts['time_unit']}" if self._facts["time_unit"] else ""
        left_out = int((self._slot >= self._whole[self._period]).sum())
        return (
            f"Slots: {self._whole.sum():,.0f} whole slots of {self.width:g}{unit}; "
            f"{left_out} of {len(self._slot):,} arrivals fall in a period's unfinished last slot"
        )

    @property
    def arrival_counts(self) -> np.ndarray:
        """Arrivals in each whole slot. A period's unfinished last slot is left out: it would count low.

        If a period's close was not given, its counts stop at the last arrival. After that the queue only
        drains, and the empty slots would understate the rate.
        """
        ticks = self.width / self._resolution if self._resolution else np.inf
        if ticks < 20 and abs(ticks - round(ticks)) > 1e-6:
            raise ValueError(
                f"width={self.width:g} is not a multiple of the clock's tick, {self._resolution:g}, so "
                "slots would hold unequal numbers of ticks. Use a multiple of the tick."
            )
        counts = [
            np.bincount(self._slot[self._period == index], minlength=open_slots)[:open_slots]
            for index, open_slots in enumerate(self._open_slots())
        ]
        return self._tag(np.concatenate(counts))

    @property
    def interarrival_slots(self) -> np.ndarray:
        """Slots from each arrival to the next, counted from 1."""
        self._require_single_arrivals()
        return self._tag(np.diff(self._slot)[np.diff(self._period) == 0])

    @property
    def service_slots(self) -> np.ndarray:
        """Each service as a whole number of slots, at least 1, with the total work unchanged.

        Rounding up would add half a slot to every service. So all lengths are first shrunk by the one
        factor that restores their total. An exponential length then becomes exactly geometric.
        """
        lengths = self._customers.completed_services() / self.width
        total = round(lengths.sum())
        if total < len(lengths) or total == 0:
            raise ValueError(
                f"width={self.width:g} is longer than the mean service, "
                f"{lengths.sum() * self.width / max(len(lengths), 1):.4g}. "
                "A service takes at least one slot, so the load would be overstated. Use a narrower slot."
            )
        low, high = 0.0, 2.0  # bisect for the largest factor that does not overshoot the total
        for _ in range(60):
            middle = (low + high) / 2
            if np.maximum(np.ceil(lengths * middle), 1).sum() > total:
                high = middle
            else:
                low = middle
        slots = np.maximum(np.ceil(lengths * low), 1)
        # Tied lengths all gain a slot at once, so the slots still missing are spread evenly among them.
        tied = np.flatnonzero(np.ceil(lengths * high) > slots)
        spare = min(int(total - slots.sum()), len(tied))
        slots[tied[np.arange(spare) * len(tied) // max(spare, 1)]] += 1
        limits = np.maximum(np.round(self._customers.service_limits() / self.width), slots)
        return self._tag(slots.astype(int), censored=self.censored_service_slots, limits=limits)

    @property
    def censored_service_slots(self) -> np.ndarray:
        """For each service that had not ended by the close, the slots that it passed without ending.

        Their running total is rounded, so that these too keep the total work unchanged.
        """
        slots = self._keeping_total(self._customers.censored_services())
        return slots[slots > 0]

    @property
    def arrivals(self) -> np.ndarray:
        """1 in each slot with an arrival, else 0, for the single-server Bernoulli queue.

        The model counts only the slots that ``arrival_counts`` has, and not those in which the queue drains.
        """
        return self._tag(self._history.arrivals, is_open=self._history.is_open)

    @property
    def completions(self) -> np.ndarray:
        """1 in each slot in which the single server finishes a customer, else 0.

        A service that had not ended by the close keeps the server busy for as long as it was seen.
        """
        return self._tag(self._history.completions, is_busy=self._history.is_busy)

    @cached_property
    def _history(self) -> History:
        """Replay each period's slotted arrivals and services through one server."""
        customers = self._customers
        start = customers.column("start")
        finishes = ~np.isnan(start + customers.column("end"))
        period = self._watch.period_of(customers.times["arrival"])
        slack = self._resolution + _EDGE * self.width
        if customers.abandoned.any() or any(
            services_overlap(start[period == index], customers.last_seen[period == index], slack)
            for index in range(len(self._whole))
        ):
            raise ValueError(
                "The Bernoulli queue has one server and no abandonment, but this log has overlapping "
                "services or customers who left unserved. Use models.geo_geo_c or models.batch_geo_c."
            )
        self._require_single_arrivals()

        work = np.zeros(len(customers), int)
        work[finishes] = self.service_slots
        work[~finishes] = self._keeping_total(np.nan_to_num(customers.last_seen - start)[~finishes])
        watched = customers.times["arrival"] >= self._watch.opens[0]
        parts = []
        for index, open_slots in enumerate(self._open_slots()):
            rows = watched & (period == index)
            parts.append(replay(self._slot[self._period == index], work[rows], finishes[rows], open_slots))
        return History(*map(np.concatenate, zip(*parts)))

    def _open_slots(self) -> list[int]:
        """How many of each period's slots are evidence on arrivals."""
        until_last_arrival = np.zeros(len(self._whole), int)
        np.maximum.at(until_last_arrival, self._period, self._slot + 1)
        whole = self._whole.astype(int)
        return np.where(self._watch.drains, np.minimum(until_last_arrival, whole), whole).tolist()

    def _keeping_total(self, lengths: np.ndarray) -> np.ndarray:
        """Round lengths to whole slots by their running total."""
        return np.diff(np.round(np.cumsum(lengths) / self.width), prepend=0).astype(int)

    def _require_single_arrivals(self) -> None:
        shared = np.sum((np.diff(self._slot) == 0) & (np.diff(self._period) == 0))
        if shared:
            smallest = np.min(self._watch.gaps(self._customers.times["arrival"]))
            narrower = f"use a width of at most {smallest:g}, or " if smallest > 0 else ""
            raise ValueError(
                f"width={self.width:g} is too wide for single arrivals: {shared:,} customers share a slot "
                f"with the one before. Instead, {narrower}fit the batch model: "
                f"models.batch_geo_c(log, slot={self.width:g}), or --model batch-geo-c."
            )

    def _tag(self, values: np.ndarray, **more: object) -> np.ndarray:
        return with_facts(values, slot=self.width, **self._facts, **more)
