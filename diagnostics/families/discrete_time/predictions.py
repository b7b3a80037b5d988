"""What a slotted fit predicts, in continuous time.

If a slot is one tick of the data's clock, times are whole slots, just as the model has them. A wider slot
only gathers what happened at finer times. So its arrivals are spread evenly over it, and a geometric service
stands for the exponential one of the same mean, as in ``log.slots``.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import pymc as pm

from ....data import QueueLog
from ....models import batch_geo_c, geo_geo_c
from ..predictor import Counts, Entrant, Predictor, averaged, exponential_survival

_COARSE = 0.05  # a tick, over the mean service, from which time is better counted in slots
_IN_SLOTS = "a steady queue that moves in slots. Staff it with metrics.staffing"


def _in_ticks(factory: Callable[..., pm.Model], log: QueueLog) -> pm.Model:
    if log.resolution < _COARSE * log.service_times.mean():
        raise ValueError("The clock is fine beside a service, so there is no need to count time in slots.")
    return factory(log, slot=log.resolution)


class SlottedPredictor(Predictor):
    """Single or batch arrivals in each slot, and geometric services."""

    models = ("geo_geo_c", "bernoulli_queue", "batch_geo_c")
    entrants = {
        "geo_geo_c": Entrant(partial(_in_ticks, geo_geo_c), 0, _IN_SLOTS),
        "batch_geo_c": Entrant(partial(_in_ticks, batch_geo_c), 0, _IN_SLOTS),
    }

    @cached_property
    def _slot(self) -> float:
        if self.family.record["slot"] is None:
            raise ValueError(
                f"This {self.family.record['model']} fit does not know how wide its slots are, so it cannot "
                "predict a log. Build it from a QueueLog, with slot=."
            )
        return self.family.record["slot"] * self.unit

    @cached_property
    def _whole_slots(self) -> bool:
        return isinstance(self.data, QueueLog) and self.data.resolution > 0.99 * self._slot

    @cached_property
    def _batches(self) -> bool:
        return self.family.record["model"] == "batch_geo_c"

    @cached_property
    def _arrivals_a_slot(self) -> np.ndarray:
        return self.draws("arrival_rate" if self._batches else "arrival_prob")

    @cached_property
    def _service_prob(self) -> np.ndarray:
        return self.draws("service_prob")

    def gap_survival(self, since: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        if self._batches:
            return exponential_survival(self._arrivals_a_slot / self._slot, lengths)
        if self._whole_slots:
            return _geometric_survival(self._arrivals_a_slot, lengths / self._slot)

        def spread(t: np.ndarray) -> np.ndarray:
            # The gap is K slots plus the difference of two uniforms, which is triangular on (-1, 1).
            whole, part = np.divmod(t / self._slot, 1)
            p = self._arrivals_a_slot[:, None]
            at_whole = np.where(whole > 0, p * (1 - p) ** np.maximum(whole - 1, 0), 0)  # P(K = whole)
            at_next = p * (1 - p) ** whole
            return at_whole * (1 - part) ** 2 / 2 + at_next * (1 - part**2 / 2) + (1 - p) ** (whole + 1)

        return averaged(spread, lengths)

    def counts(self, opens: np.ndarray, closes: np.ndarray) -> Counts:
        expected = np.outer(self._arrivals_a_slot, (closes - opens) / self._slot)
        return Counts(expected, 1.0 if self._batches else 1 - self._arrivals_a_slot[:, None])

    def service_survival(self, arrival: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        if self._whole_slots:
            return _geometric_survival(self._service_prob, lengths / self._slot)
        return exponential_survival(self._service_prob / self._slot, lengths)

    def draw_services(self, scenario: int, arrival: np.ndarray) -> np.ndarray:
        if self._whole_slots:
            return self._slot * self.rng.geometric(self._service_prob[scenario], len(arrival))
        return self.rng.exponential(self._slot / self._service_prob[scenario], len(arrival))


def _geometric_survival(probabilities: np.ndarray, slots: np.ndarray) -> np.ndarray:
    return averaged(lambda k: (1 - probabilities[:, None]) ** k, np.floor(slots))
