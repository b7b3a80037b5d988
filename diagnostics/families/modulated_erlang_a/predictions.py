"""What a ``modulated_erlang_a`` fit predicts."""

from functools import cached_property, partial

import numpy as np
from scipy.linalg import expm

from ....custom_steps.modulated_erlang_a.arrays import LAMBDA, MU, THETA, jumps_of
from ....data import QueueLog
from ....models import modulated_erlang_a
from ..predictor import Counts, Entrant, Predictor
from .regimes import Parameters, parameter_draws
from .tracking import filtered_regimes

_PATHS_A_SCENARIO = 10
_STEPS = 256  # of a path of regimes, over the longest block
_REGIMES = "the rate switches between hidden regimes, not by the clock. Staff it with metrics.staffing"


class ModulatedPredictor(Predictor):
    """Exponential times at the rates of a hidden regime, which is followed through the data."""

    models = ("modulated_erlang_a",)
    entrants = {
        "erlang_a": Entrant(
            partial(modulated_erlang_a, regimes=1),
            1,
            "a steady queue in which every time is exponential (modulated_erlang_a with regimes=1). Staff it "
            "with metrics.staffing",
        ),
        "2_regimes": Entrant(
            partial(modulated_erlang_a, regimes=2), 5, f"{_REGIMES}, from modulated_erlang_a"
        ),
        "3_regimes": Entrant(
            partial(modulated_erlang_a, regimes=3), 6, f"{_REGIMES}, from modulated_erlang_a"
        ),
    }

    @property
    def has_patience(self) -> bool:
        return True

    @cached_property
    def _parameters(self) -> Parameters:
        rates, transition = parameter_draws(self.family.idata)
        return Parameters(rates[self.rows] / self.unit, transition[self.rows])

    @cached_property
    def _generators(self) -> np.ndarray:
        """G in each scenario, of shape (scenarios, K, K)."""
        jumps = np.array([jumps_of(*draw) for draw in zip(*self._parameters)])
        return jumps - jumps.sum(axis=2, keepdims=True) * np.eye(jumps.shape[1])

    @cached_property
    def _regimes(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct times of arrival, and the chance of each regime just before: (scenarios, times, K)."""
        log = self.data
        assert isinstance(log, QueueLog)
        rates, transition = self._parameters
        if not {"start", "end"} <= set(
            log.columns
        ):  # give everyone a service that says nothing of the regime
            log = QueueLog(log.arrival, log.arrival, log.arrival, window=log.periods)
            rates = rates.copy()
            rates[:, MU] = 1.0
        times = np.unique(log.arrival)
        return times, filtered_regimes(log, times, rates, transition)

    def _seen_by(self, scenario: int, arrival: np.ndarray) -> np.ndarray:
        """The chance of each regime, (n, K), given the log so far and that someone has just arrived."""
        times, before = self._regimes
        chances = before[scenario, np.searchsorted(times, arrival)] * self._parameters.rates[scenario, LAMBDA]
        return chances / chances.sum(axis=1, keepdims=True)

    def _survival(self, row: int, since: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """P(no event for t) = p exp((G - diag(rate)) t) 1, where p is the chance of each regime at first."""
        distinct, places = np.unique(lengths, return_inverse=True)
        total = np.zeros(lengths.shape)
        for scenario, generator in enumerate(self._generators):
            decay = generator - np.diag(self._parameters.rates[scenario, row])
            from_each_regime = expm(distinct[:, None, None] * decay).sum(axis=2)
            total += np.einsum("nk,npk->np", self._seen_by(scenario, since), from_each_regime[places])
        return total / len(self._generators)

    def gap_survival(self, since: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        return self._survival(LAMBDA, since, lengths)

    def service_survival(self, arrival: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        return self._survival(MU, arrival, lengths)

    def counts(self, opens: np.ndarray, closes: np.ndarray) -> Counts:
        """The rate summed along simulated paths, which start from the long-run shares of the regimes."""
        lengths = closes - opens
        step = lengths.max() / _STEPS
        scenario = np.repeat(np.arange(len(self._generators)), _PATHS_A_SCENARIO)
        moves = expm(step * self._generators)
        regime = self._pick(_long_run_shares(self._generators)[scenario])
        so_far = np.zeros((len(scenario), _STEPS + 1))
        for now in range(_STEPS):
            so_far[:, now + 1] = so_far[:, now] + step * self._parameters.rates[scenario, LAMBDA, regime]
            regime = self._pick(moves[scenario, regime])
        grid = step * np.arange(_STEPS + 1)
        return Counts(np.array([np.interp(lengths, grid, path) for path in so_far]))

    def _pick(self, chances: np.ndarray) -> np.ndarray:
        """Draw a regime for each row of ``chances``."""
        return np.sum(chances.cumsum(axis=1)[:, :-1] < self.rng.random((len(chances), 1)), axis=1)

    def _draw(self, row: int, scenario: int, arrival: np.ndarray) -> np.ndarray:
        """Exponential times at the rate of a regime that each arrival may find, as if it then lasted."""
        rates = self._parameters.rates[scenario, row]
        return (
            self.rng.standard_exponential(len(arrival)) / rates[self._pick(self._seen_by(scenario, arrival))]
        )

    def draw_services(self, scenario: int, arrival: np.ndarray) -> np.ndarray:
        return self._draw(MU, scenario, arrival)

    def draw_patience(self, scenario: int, arrival: np.ndarray) -> np.ndarray:
        return self._draw(THETA, scenario, arrival)


def _long_run_shares(generators: np.ndarray) -> np.ndarray:
    """Solve p G = 0 with p summing to 1, for each generator."""
    scale = np.maximum(np.abs(generators).max(axis=(1, 2), keepdims=True), 1e-300)
    system = generators / scale + 1  # since p (G + 1 1') = 1'
    return np.linalg.pinv(system).sum(axis=1)
