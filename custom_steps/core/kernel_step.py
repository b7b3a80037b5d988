"""The part of a step that is the same for every kernel: its state, its batches and its sweeps."""

import copy
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from pymc.step_methods.compound import StepMethodState
from pymc.step_methods.state import DataClassState, dataclass_state
from pymc.util import RandomGenerator

from ..._interrupts import Watch
from ..._upstream import with_sampling_state
from .blueprint import Audit
from .claims import ClaimedStep
from .mixing import retuned_sweeps
from .points import Field, Point

type Stats = dict[str, Any]

_WINDOWS = 5  # into which warm-up is cut; the sweeps are tuned after each but the first
_SHORTEST_WINDOW = 40
_BATCH_IN_WARM_UP = 10  # draws; tuning happens between batches
_BATCH = 250
_GROWTH_BESIDE_OTHERS = 5


class Batch(NamedTuple):
    """Successive draws, along the first axis of every array.

    A stat may be one value for them all. ``summaries`` holds a few numbers a draw that do not depend on
    labels, to judge mixing by in warm-up.
    """

    values: Mapping[Field, np.ndarray]
    stats: Sequence[np.ndarray | float]
    summaries: np.ndarray | None


@dataclass_state
class KernelStepState(StepMethodState):
    """Everything that a chain carries from one draw to the next."""

    tune: bool
    state: Any  # the kernel's own, from ``load`` and ``advance``
    tuning: Any  # what the step adapts, from ``first_tuning``
    last: Point  # the step's part of the point that it last returned
    ready: list[tuple[Point, Stats]]  # draws made ahead, the next one last
    sweeps: int
    history: list[np.ndarray]  # the summaries of the present window
    warm_up: int  # draws of warm-up so far
    window: int


@with_sampling_state(KernelStepState)
class KernelStep(ClaimedStep):
    """Runs a kernel for several sweeps a draw, and for several draws a call.

    A call into Numba costs as much as many sweeps, so draws are made ahead and handed out one by one. If
    the point is ever not the one last returned, they are thrown away and the state is rebuilt from it. A
    step that depends on other steps' variables does that at every draw.

    In warm-up, the sweeps a draw grow until successive draws are nearly independent, within a limit set
    by the size of the data. They are then frozen.
    """

    patience: np.ndarray | float = 1.0  # by what factor each summary may mix more slowly than the usual aim
    _watch = Watch()  # for Ctrl-C, while a chain runs
    _draws_left = 0

    def first_tuning(self) -> Any:
        """Return the ``tuning`` with which a chain starts: whatever the step adapts or counts as it runs."""
        return None

    def load(self, point: Point) -> Any:
        """Build the kernel's state from ``point``."""
        raise NotImplementedError

    def advance(self, draws: int) -> Batch:
        """Run the kernel on from ``self.state``."""
        raise NotImplementedError

    def configure(self, inputs: list[str], sweeps: int | None, least: float, most: float) -> None:
        """Name the other entries of the point that the kernel depends on, and bound the sweeps a draw."""
        if sweeps is not None and (not isinstance(sweeps, Integral) or sweeps < 1):
            raise ValueError(f"sweeps={sweeps!r} must be a whole number, 1 or more, or None to tune it.")
        self.is_alone = not inputs
        self.sweeps_a_call = 2 * most if self.is_alone else 0
        if not self.is_alone:  # slow mixing may be another step's, which more sweeps here would not cure
            most = min(most, _GROWTH_BESIDE_OTHERS * least)
        self.least = sweeps or max(1, round(least))
        self.most = sweeps or max(self.least, round(most))
        self._restart(self.default_tune_steps or 0)

    def _proof(self, prefix: str, audited: Audit | None) -> dict[str, bool]:
        """Say whose posterior is the factory's own. Stats are a step's only word in a plain ``pm.sample``."""
        proof = {}
        for rv in self._rvs:
            is_as_built = audited is not None and rv.name not in audited.affected
            proof[f"{prefix}as_built_{rv.name.removeprefix(prefix)}"] = is_as_built
        return proof

    def _restart(self, tune: int) -> None:
        self.tune = tune > 0
        self.warm_up = 0
        self.window = max(tune // _WINDOWS, _SHORTEST_WINDOW)
        self.state: Any = None
        self.last: Point = {}
        self.ready: list[tuple[Point, Stats]] = []
        self.history: list[np.ndarray] = []
        self.sweeps = self.least
        self.tuning = self.first_tuning()

    def setup_chain(self, rng: RandomGenerator, tune: int, draws: int) -> None:
        self.follow_model()
        super().setup_chain(rng, tune, draws)
        self._restart(tune)
        self._watch.stop()
        self._watch = Watch().start()
        self._draws_left = tune + draws

    @property
    def sampling_state(self) -> DataClassState:
        self._watch.pressed = False  # pm.sample reads this as it starts, so an earlier Ctrl-C is over
        return super().sampling_state

    @sampling_state.setter
    def sampling_state(self, state: DataClassState) -> None:
        # pm.sample catches Ctrl-C within a chain and starts the next. It sets this in between, uncaught.
        watch, self._watch = self._watch, Watch()
        watch.stop()
        if watch.pressed:
            raise KeyboardInterrupt
        ClaimedStep.sampling_state.fset(self, state)  # pyright: ignore[reportOptionalCall]

    def stop_tuning(self) -> None:
        self.tune = False
        if self.ready:  # they were made with older settings, and the state has run on past them
            self.last = {}

    def rehearse(self, point: Point) -> Point:
        trial = copy.copy(self)
        trial.rng = np.random.default_rng(0)
        trial._restart(tune=0)
        trial._draws_left = trial.sweeps_a_call = 0
        return trial.step(point)[0]

    def step(self, point: Point) -> tuple[Point, list[Stats]]:
        self._repeat_lost_interrupt()
        was_tuning = self.tune
        if self.follow_model():
            self.tune = was_tuning
        if not (self.last and self.is_alone and self._continues(point)):
            self.state = self.load(point)
            self.ready = []
        if not self.ready:
            self._refill()
        self.last, stats = self.ready.pop()
        self._draws_left -= 1
        if self._draws_left == 0:
            self._watch.stop()
        return point | self.last, [stats]

    def _repeat_lost_interrupt(self) -> None:
        """Python swallows a Ctrl-C that comes while it runs some object's ``__del__``."""
        if self._watch.pressed and self._draws_left > 0:
            self._draws_left = 0
            raise KeyboardInterrupt

    def _continues(self, point: Point) -> bool:
        for name, value in self.last.items():
            if point[name] is not value and point[name].tobytes() != value.tobytes():
                return False
        return True

    def take(self, count: int, names: list[str], progress: Callable[[int], object]) -> dict[str, np.ndarray]:
        """Return what the next ``count`` calls of ``step`` would: the stats, and its part of ``names``.

        This ends the chain. It is for a step that is alone, and has made a draw since warm-up.
        """
        ready = [point | stats for point, stats in reversed(self.ready)]
        columns: dict[str, list[np.ndarray]] = {
            name: [np.array([draw[name] for draw in ready])] if ready else []
            for name in (*(self.last.keys() & names), *self.stat_names)
        }
        self.last = {}
        made = len(ready)
        progress(min(made, count))
        while made < count:
            self._repeat_lost_interrupt()
            draws = self._batch_size()
            batch = self.advance(draws)
            for field, values in batch.values.items():
                if field.name in columns:
                    columns[field.name].append(field.encode(values))
            for name, values in zip(self.stat_names, batch.stats):
                columns[name].append(np.full(draws, values))
            progress(min(draws, count - made))
            made += draws
        constants = {name: np.full(count, value) for name, value in self.constant_stats.items()}
        return {name: np.concatenate(parts)[:count] for name, parts in columns.items()} | constants

    def _batch_size(self) -> int:
        largest = _BATCH_IN_WARM_UP if self.tune else _BATCH
        return int(max(1, min(largest, self.sweeps_a_call // self.sweeps)))

    def _refill(self) -> None:
        draws = self._batch_size()
        batch = self.advance(draws)
        points: list[Point] = [{} for _ in range(draws)]
        for field, values in batch.values.items():
            encoded = field.encode(values)
            for i, point in enumerate(points):
                point[field.name] = encoded[i, ...]  # the dots keep a scalar an array, as PyMC wants
        stats = [dict(zip(self.stat_names, batch.stats)) | self.constant_stats] * draws
        for name, values in zip(self.stat_names, batch.stats):
            if isinstance(values, np.ndarray):
                stats = [row | {name: value} for row, value in zip(stats, values.tolist())]
        self.ready = list(zip(points, stats))[::-1]
        if self.tune:
            self.warm_up += draws
            if batch.summaries is not None and self.least < self.most and self.warm_up > self.window:
                self._tune_sweeps(batch.summaries)

    def _tune_sweeps(self, summaries: np.ndarray) -> None:
        self.history.extend(summaries)
        if len(self.history) >= self.window:
            sweeps = retuned_sweeps(self.sweeps, np.array(self.history), self.patience)
            self.sweeps = int(np.clip(sweeps, self.least, self.most))
            self.history = []
