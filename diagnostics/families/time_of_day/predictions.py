"""What a ``time_of_day`` fit predicts."""

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ....data import QueueLog
from ....data.units import SECONDS
from ....metrics._time_of_day.fitted import Fitted
from ....metrics._time_of_day.forecasting import futures, rates_ahead
from ....metrics._time_of_day.horizon import first_unfinished, in_zone
from ....metrics.planning.futures import Futures, Law
from ....models import time_of_day
from ..predictor import SCENARIOS, Counts, Entrant, Predictor

_RATE_SCENARIOS = 1000  # bursts are rare, and it takes many scenarios to hold a few
_TAIL_ENTRIES = 20  # of a table of quantiles, from which its tail is extended


class TimeOfDayPredictor(Predictor):
    """Poisson arrivals at the forecast rates, and services whose mean follows the clock."""

    models = ("time_of_day",)
    needs_log = False
    entrants = {
        "time_of_day": Entrant(
            time_of_day, 9, "the rate follows the clock. Staff it with `queuezoo plan`, or metrics.plan"
        )
    }

    @property
    def has_services(self) -> bool:
        return self._futures.service is not None

    @property
    def has_patience(self) -> bool:
        return self._futures.patience is not None

    @cached_property
    def _fit(self) -> Fitted:
        return Fitted(self.family.idata)

    @cached_property
    def _span(self) -> pd.DatetimeIndex:
        """The data's first and last moments, on the fit's clock."""
        if not self.data.dated:
            raise ValueError("time_of_day predicts by the calendar, and these data have no dates.")
        if isinstance(self.data, QueueLog):
            stamps = self.data.to_timestamps([self.data.periods[0, 0], self.data.arrival[-1]])
        else:
            stamps = pd.DatetimeIndex(self.data.to_frame().index[[0, -1]])
        return in_zone(stamps, self._fit, "These data")

    def _over_the_span[T](self, simulate: Callable[..., T], *more: Any, scenarios: int) -> T:
        first, last = self._span.tz_localize(None).normalize()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*are no forecast")  # compare has its own word on overlaps
            days = (last - first).days + 1
            return simulate(self.family.idata, first, days, *more, scenarios=scenarios, rng=self.rng)

    @cached_property
    def _futures(self) -> Futures:
        return self._over_the_span(futures, scenarios=SCENARIOS)

    @cached_property
    def _edges(self) -> np.ndarray:
        """The edges of the fit's intervals, as the data's numbers."""
        origin = self.data.periods[0, 0] if isinstance(self.data, QueueLog) else 0.0
        elapsed = pd.TimedeltaIndex(self._futures.edges - self._span[0])
        return origin + np.asarray(elapsed.total_seconds()) / self._seconds

    @property
    def _seconds(self) -> float:
        return SECONDS[self.data.time_unit or "s"]

    def _interval_of(self, times: np.ndarray) -> np.ndarray:
        return np.clip(np.searchsorted(self._edges, times, side="right") - 1, 0, len(self._edges) - 2)

    def gap_survival(self, since: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """An interval's rate is forecast from earlier counts, then weighed by its own arrivals so far."""
        is_later = bool(self._span[-1].tz_localize(None) >= first_unfinished(self._fit))
        _, expected = self._over_the_span(
            rates_ahead, self.data if is_later else None, scenarios=_RATE_SCENARIOS
        )
        edges = self._edges
        rates = expected / np.diff(edges)
        # Minus the log of the chance that whole intervals stay empty, summed up to each edge.
        emptiness = np.append(0, np.cumsum(-np.log(np.exp(-np.minimum(expected, 700)).mean(axis=0))))
        survival = np.empty(lengths.shape)
        interval = self._interval_of(since)
        for k in np.unique(interval):
            here = np.flatnonzero(interval == k)
            rate = rates[:, k]
            # The i-th arrival after the interval's first has the likelihood rate ** i * exp(-rate * elapsed).
            logs = np.outer(np.arange(len(here)), np.log(np.maximum(rate, 1e-300)))
            logs -= np.outer(since[here] - since[here[0]], rate)
            weights = np.exp(logs - logs.max(axis=1, keepdims=True))
            weights /= weights.sum(axis=1, keepdims=True)
            ends = since[here, None] + lengths[here]
            inside = np.minimum(ends, edges[k + 1]) - since[here, None]
            beyond = np.maximum(np.interp(ends, edges, emptiness) - emptiness[k + 1], 0)
            for point in range(lengths.shape[1]):
                stays_empty = np.sum(weights * np.exp(-np.outer(inside[:, point], rate)), axis=1)
                survival[here, point] = stays_empty * np.exp(-beyond[:, point])
        return survival

    def counts(self, opens: np.ndarray, closes: np.ndarray) -> Counts:
        _, expected = self._over_the_span(rates_ahead, None, scenarios=_RATE_SCENARIOS)
        so_far = np.pad(np.cumsum(expected, axis=1), [(0, 0), (1, 0)])
        between = [np.interp(closes, self._edges, row) - np.interp(opens, self._edges, row) for row in so_far]
        return Counts(np.maximum(between, 0))

    def _scales(self, law: Law, scenario: int, arrival: np.ndarray) -> np.ndarray:
        scales = np.broadcast_to(law.scale, self._futures.arrivals.shape)[scenario]
        return scales[self._interval_of(arrival)] / self._seconds

    def service_survival(self, arrival: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        law = self._futures.service
        assert law is not None
        total = np.zeros(lengths.shape)
        for scenario in range(SCENARIOS):
            scaled = lengths / self._scales(law, scenario, arrival)[:, None]
            total += _table_survival(law.values[scenario % len(law.values)], scaled)
        return total / SCENARIOS

    def _draw(self, law: Law | None, scenario: int, arrival: np.ndarray) -> np.ndarray:
        if law is None:
            return np.full(len(arrival), np.inf)
        entries = self.rng.choice(law.values[scenario % len(law.values)], len(arrival))
        return entries * self._scales(law, scenario, arrival)

    def draw_services(self, scenario: int, arrival: np.ndarray) -> np.ndarray:
        return self._draw(self._futures.service, scenario, arrival)

    def draw_patience(self, scenario: int, arrival: np.ndarray) -> np.ndarray:
        return self._draw(self._futures.patience, scenario, arrival)


def _table_survival(table: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Join a table of equally likely values by straight lines, and give it an exponential tail."""
    values = np.sort(table)
    shares = 1 - (np.arange(len(values)) + 0.5) / len(values)
    knee = len(values) - min(_TAIL_ENTRIES, len(values))
    excess = max(values[knee:].mean() - values[knee], 1e-9 * values[-1])
    body = np.interp(lengths, np.append(0, values[: knee + 1]), np.append(1, shares[: knee + 1]))
    return body * np.exp(-np.maximum(lengths - values[knee], 0) / excess)
