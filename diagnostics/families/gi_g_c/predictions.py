"""What a ``gi_g_c`` fit predicts."""

from functools import cached_property

import numpy as np

from ....metrics.patience import Hazard
from ....models import gi_g_c
from ..erlang_mixture import MixtureScenarios
from ..predictor import Counts, Entrant, Predictor


class GIGCPredictor(Predictor):
    """Independent gaps and services from their mixtures, and patience from its hazard."""

    models = ("gi_g_c",)
    entrants = {
        "gi_g_c": Entrant(
            gi_g_c, 4, "a steady queue whose times have shapes of their own. Staff it with metrics.staffing"
        )
    }

    @cached_property
    def _gaps(self) -> MixtureScenarios:
        return MixtureScenarios.of(self)

    @cached_property
    def _services(self) -> MixtureScenarios:
        return MixtureScenarios.of(self, "service_")

    @cached_property
    def _patience(self) -> Hazard | None:
        return Hazard.from_fit(self.family.idata)

    @property
    def has_patience(self) -> bool:
        return self._patience is not None

    def gap_survival(self, since: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        return self._gaps.survival(lengths)

    def counts(self, opens: np.ndarray, closes: np.ndarray) -> Counts:
        return self._gaps.counts(closes - opens)

    def service_survival(self, arrival: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        return self._services.survival(lengths)

    def draw_services(self, scenario: int, arrival: np.ndarray) -> np.ndarray:
        return self._services.draw(scenario, len(arrival), self.rng)

    def draw_patience(self, scenario: int, arrival: np.ndarray) -> np.ndarray:
        if self._patience is None:
            return super().draw_patience(scenario, arrival)
        return self.unit * self._patience.select(self.rows[scenario]).draw(self.rng, len(arrival))
