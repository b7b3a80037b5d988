"""Which runs to make for a set of draws, and what they show."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .kernels import Runs
from .pooling import Estimate, Pool, draws_to_run
from .runs import Runner
from .traffic import LONGEST_MEMORY, Traffic, features_of

FEWEST_TO_POOL = 100
_MOST_POOLS = 8
_FEWEST_RUNS_A_POOL = 80
_RUNS_OF_A_LONE_DRAW = (6, 32)  # the fewest, and the usual
# In memories of the queue. From an empty start, a walk in heavy traffic would then leave a bias of 0.2%.
_WARM_UP, _SHORTEST_HALF = 3, 8
_SHORTEST_RUN, _LONGEST_HALF = 2500, 1_000_000  # customers


class _Batch(NamedTuple):
    """A pool's ``draws``, with its ``runs`` and their ``tallies`` (runs, 2, columns) of waits."""

    draws: np.ndarray
    runs: Runs
    tallies: np.ndarray
    pool: Pool


class Experiment:
    """Runs of about ``customers`` in all, or more where the draws' memories need it.

    Parameters
    ----------
    traffic : Traffic
    runner : Runner
    keys : ndarray of uint64, shape (draws,)
        Random bits, which fix each draw's customers.
    servers, customers : int
    pooled : bool
        Whether the draws are of one posterior, and many enough to share runs.

    Attributes
    ----------
    unit : ndarray, shape (draws,)
        The unit of time in each draw's tally of waits.
    customers : int
        How many were simulated.
    """

    def __init__(
        self,
        traffic: Traffic,
        runner: Runner,
        keys: np.ndarray,
        servers: int,
        customers: float,
        pooled: bool,
    ) -> None:
        self._traffic, self._runner, self._keys, self._servers = traffic, runner, keys, servers
        self._memory = np.clip(traffic.memory, 20, LONGEST_MEMORY)
        self.unit = np.empty(len(keys))
        if pooled:
            by_load = np.argsort(traffic.nearness - traffic.laws.load, kind="stable")
            pools = np.array_split(by_load, min(len(by_load) // FEWEST_TO_POOL, _MOST_POOLS))
            # Noise grows as the root of the memory, and the best split of a budget follows the noise.
            needs = np.array([len(draws) * np.sqrt(self._memory[draws].mean()) for draws in pools])
            budgets = customers * needs / needs.sum()
            self._batches = [self._pooled(draws, budget) for draws, budget in zip(pools, budgets)]
        else:
            self._batches = [self._alone(draw, customers / len(keys)) for draw in range(len(keys))]
        self.customers = sum(int(np.sum(batch.runs.warm_up + 2 * batch.runs.half)) for batch in self._batches)

    def _pooled(self, draws: np.ndarray, budget: float) -> _Batch:
        """Run each draw once or, if such runs would be too short, draws evenly spread over the pool."""
        count = int(np.clip(self._affordable(draws, budget), _FEWEST_RUNS_A_POOL, len(draws)))
        features = features_of(self._traffic.laws.select(draws), self._servers, self._traffic.wait[draws])
        simulated = draws_to_run(features, count)
        return self._batch(draws, features, simulated, budget / count)

    def _alone(self, draw: int, budget: float) -> _Batch:
        """Run one draw several times over."""
        draws = np.array([draw])
        count = int(
            max(np.clip(self._affordable(draws, budget), *_RUNS_OF_A_LONE_DRAW), budget / _LONGEST_HALF)
        )
        return self._batch(draws, np.zeros((1, 0)), np.zeros(count, np.int64), budget / count)

    def _affordable(self, draws: np.ndarray, budget: float) -> float:
        """How many runs that are long enough the budget allows."""
        return budget / max((_WARM_UP + 2 * _SHORTEST_HALF) * self._memory[draws].mean(), _SHORTEST_RUN)

    def _batch(
        self, draws: np.ndarray, features: np.ndarray, simulated: np.ndarray, customers: float
    ) -> _Batch:
        """Make a run of about ``customers`` for each of ``draws[simulated]``."""
        of_run = draws[simulated]
        repeat = np.arange(len(simulated)) - np.searchsorted(simulated, simulated)
        warm_up = _WARM_UP * self._memory[of_run]
        half = np.clip((customers - warm_up) / 2, _SHORTEST_HALF * self._memory[of_run], _LONGEST_HALF)
        keys = self._keys[of_run] + repeat.astype(np.uint64)
        runs = Runs(of_run, keys, warm_up.astype(np.int64), half.astype(np.int64))
        self.unit[draws] = unit = float(np.median(self._traffic.wait[draws]))
        tallies, luck = self._runner.waits(runs, unit)
        return _Batch(draws, runs, tallies, Pool(features, simulated, luck))

    def _by_draw(self, parts: list[np.ndarray]) -> np.ndarray:
        """Join an array for each batch, in the order of the draws. Missing last columns are 0."""
        joined = np.zeros((len(self._keys), *parts[0].shape[1:-1], max(part.shape[-1] for part in parts)))
        for batch, part in zip(self._batches, parts):
            joined[batch.draws, ..., : part.shape[-1]] = part
        return joined

    def waits(self) -> Estimate:
        """Each draw's expected tally of waits, (draws, columns)."""
        parts = [batch.pool.estimate(batch.tallies) for batch in self._batches]
        return Estimate(*(self._by_draw(list(field)) for field in zip(*parts)))

    def sizes(self, grid: np.ndarray) -> np.ndarray:
        """Each draw's expected ``Runner.sizes``, (draws, 2, sizes). This repeats the runs."""
        parts = []
        for batch in self._batches:
            tallies = self._runner.sizes(batch.runs, grid)
            estimate = batch.pool.estimate(tallies.reshape(len(tallies), 2, -1)).best
            parts.append(estimate.reshape(len(batch.draws), 2, -1))
        return self._by_draw(parts)

    @cached_property
    def halves(self) -> tuple[np.ndarray, np.ndarray]:
        """The draw of every half of every run, and its tally of waits, (halves, columns)."""
        draws = np.concatenate([batch.runs.draw for batch in self._batches]).repeat(2)
        return draws, np.concatenate([batch.tallies for batch in self._batches]).reshape(len(draws), -1)

    def errors(self, values: np.ndarray) -> np.ndarray:
        """Plausible errors, (draws, resamples), in a metric that has these ``values`` in the ``halves``."""
        rng = np.random.default_rng(0)
        ends = np.cumsum([len(batch.tallies) for batch in self._batches])
        parts = np.split(values.reshape(-1, 2), ends[:-1])
        return self._by_draw([batch.pool.errors(part, rng) for batch, part in zip(self._batches, parts)])
