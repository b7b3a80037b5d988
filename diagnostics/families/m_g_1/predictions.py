"""What an ``m_g_1`` fit predicts of the arrivals and services that it inferred from departures."""

from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
from scipy import stats

from ....data import QueueLog
from ....models import m_g_1
from ..predictor import Counts, Entrant, Predictor, averaged, exponential_survival


def _for_one_server(log: QueueLog) -> pm.Model:
    served = ~np.isnan(log.start)
    starts, ends = np.sort(log.start[served]), np.sort(log.end[served])
    if log.abandoned.any() or np.any(starts[1:] < ends[:-1] - log.resolution):
        raise ValueError(
            "It has one server who serves everyone, but here services overlap or people give up."
        )
    return m_g_1(log, service="lognormal")


class MG1Predictor(Predictor):
    """Poisson arrivals, and uniform or lognormal services."""

    models = ("m_g_1",)
    entrants = {
        "m_g_1": Entrant(
            _for_one_server,
            2,
            "one server, with Poisson arrivals and lognormal services. See metrics.summary",
        )
    }

    @cached_property
    def _arrival_rate(self) -> np.ndarray:
        return self.draws("arrival_rate") / self.unit

    @cached_property
    def _service(self) -> tuple[Any, dict[str, np.ndarray]]:
        """SciPy's law of service, and its arguments in each scenario."""
        if self.family.record["service"] == "uniform":
            shortest = self.draws("service_min") * self.unit
            return stats.uniform, {"loc": shortest, "scale": self.draws("service_range") * self.unit}
        median = np.exp(self.draws("service_log_mean")) * self.unit
        return stats.lognorm, {"s": self.draws("service_log_sd"), "scale": median}

    def gap_survival(self, since: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        return exponential_survival(self._arrival_rate, lengths)

    def counts(self, opens: np.ndarray, closes: np.ndarray) -> Counts:
        return Counts(np.outer(self._arrival_rate, closes - opens))

    def service_survival(self, arrival: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        law, arguments = self._service
        columns = {name: values[:, None] for name, values in arguments.items()}
        return averaged(lambda t: law.sf(t, **columns), lengths)

    def draw_services(self, scenario: int, arrival: np.ndarray) -> np.ndarray:
        law, arguments = self._service
        chosen = {name: values[scenario] for name, values in arguments.items()}
        return law.rvs(**chosen, size=len(arrival), random_state=self.rng)
