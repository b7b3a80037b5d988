"""What a ``gi_m_c`` fit predicts."""

from functools import cached_property

import numpy as np

from ....models import gi_m_c
from ..erlang_mixture import MixtureScenarios
from ..predictor import Counts, Entrant, Predictor, exponential_survival


class GIMCPredictor(Predictor):
    """Independent gaps from the mixture, and exponential services."""

    models = ("gi_m_c",)
    entrants = {
        "gi_m_c": Entrant(
            gi_m_c, 3, "a steady queue with exponential services. Staff it with metrics.staffing"
        )
    }

    @cached_property
    def _gaps(self) -> MixtureScenarios:
        return MixtureScenarios.of(self)

    @cached_property
    def _service_rate(self) -> np.ndarray:
        return self.draws("service_rate") / self.unit

    def gap_survival(self, since: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        return self._gaps.survival(lengths)

    def counts(self, opens: np.ndarray, closes: np.ndarray) -> Counts:
        return self._gaps.counts(closes - opens)

    def service_survival(self, arrival: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        return exponential_survival(self._service_rate, lengths)

    def draw_services(self, scenario: int, arrival: np.ndarray) -> np.ndarray:
        return self.rng.exponential(1 / self._service_rate[scenario], len(arrival))
