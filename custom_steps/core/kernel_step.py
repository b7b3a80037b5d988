"""The part of a step that is the same for every kernel: its state, its batches and its sweeps."""

from collections.abc import Callable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from pymc.step_methods.compound import StepMethodState
from pymc.step_methods.state import dataclass_state

from .claims import ClaimedStep
from .points import Field, Point

_WINDOWS = 5


class Batch(NamedTuple):
    """Successive draws, along the first axis of every array.

    A stat may be one value for them all. ``summaries`` holds a few numbers a draw that do not depend on
    labels, to judge mixing by in warm-up.
    """

    values: dict[Field, np.ndarray]
    stats: list[Any]
    summaries: np.ndarray | None


@dataclass_state
class KernelStepState(StepMethodState):
    """Everything that a chain carries from one draw to the next."""

    tune: bool
    state: Any
    last: dict[str, np.ndarray]
    ready: list[Any]
    sweeps: int
    scales: np.ndarray
    counts: np.ndarray
    history: list[np.ndarray]
    warm_up: int
    window: int


class KernelStep(ClaimedStep):
    """Runs a kernel for several sweeps a draw, and for several draws a call.

    A call into Numba costs as much as many sweeps, so draws are made ahead and handed out one by one. If
    the point is ever not the one last returned, they are thrown away and the state is rebuilt from it. A
    step that depends on other steps' variables does that at every draw.

    In warm-up, the sweeps a draw grow until successive draws are nearly independent, within a limit set
    by the size of the data. They are then frozen.
    """

    _state_class = KernelStepState
    patience: Any = 1.0  # by what factor each summary may mix more slowly than the usual aim

    def configure(self, inputs: list[str], sweeps: int | None, least: float, most: float) -> None:
        """Name the other entries of the point that the kernel depends on, and bound the sweeps a draw."""
        if sweeps is not None and (not isinstance(sweeps, Integral) or sweeps < 1):
            raise ValueError(f"sweeps={sweeps!r} must be a whole number, 1 or more, or None to tune it.")
        self.is_alone = not inputs
        self.least = sweeps or max(1, round(least))
        # Beside another step, slow mixing may be that step's, which more sweeps here would not cure.
        self.most = sweeps or max(self.least, round(min(most, 5 * least) if inputs else most))
        self.sweeps_a_call = 0 if inputs else 2 * most
        self._restart(self.default_tune_steps or 0)

    def _restart(self, tune: int) -> None:
        self.tune, self.warm_up, self.window = tune > 0, 0, max(tune // _WINDOWS, 40)
        self.state: Any = None
        self.last: dict[str, np.ndarray] = {}
        self.ready: list[Any] = []
        self.history: list[np.ndarray] = []
        self.sweeps, self.scales = self.least, self.first_scales()
        self.counts = np.zeros_like(self.scales)  # proposals accepted and tried, if the kernel reports them

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self._restart(tune)

    def stop_tuning(self) -> None:
        self.tune = False
        if self.ready:  # they were made with older settings, and the state has run on past them
            self.last = {}

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        if not (self.last and self.is_alone and self._continues(point)):
            self.state, self.ready = self.load(point), []
        if not self.ready:
            self._refill()
        self.last, stats = self.ready.pop()
        return point | self.last, [stats]

    def _continues(self, point: Point) -> bool:
        for name, value in self.last.items():
            if point[name] is not value and point[name].tobytes() != value.tobytes():
                return False
        return True

    def take(self, count: int, names: list[str], progress: Callable[[int], Any]) -> dict[str, np.ndarray]:
        """Return what the next ``count`` calls of ``step`` would: the stats, and its part of ``names``.

        This ends the chain. It is for a step that is alone, and has made a draw since warm-up.
        """
        ready = [point | stats for point, stats in reversed(self.ready)]
        columns: dict[str, list[Any]] = {
            name: [np.array([draw[name] for draw in ready])] if ready else []
            for name in (*(self.last.keys() & names), *self.stat_names)
        }
        made, self.last = len(ready), {}
        progress(min(made, count))
        while made < count:
            batch = self.advance(draws := self._batch_size())
            for field, values in batch.values.items():
                if field.name in columns:
                    columns[field.name].append(field.encode(values))
            for name, values in zip(self.stat_names, batch.stats):
                columns[name].append(np.full(draws, values))
            progress(min(draws, count - made))
            made += draws
        return {name: np.concatenate(parts)[:count] for name, parts in columns.items()}

    def _batch_size(self) -> int:
        return int(max(1, min(10 if self.tune else 250, self.sweeps_a_call // self.sweeps)))

    def _refill(self) -> None:
        batch = self.advance(draws := self._batch_size())
        points: list[Point] = [{} for _ in range(draws)]
        for field, values in batch.values.items():
            name, encoded = field.name, field.encode(values)
            for i, entry in enumerate(points):
                entry[name] = encoded[i, ...]
        stats = [dict(zip(self.stat_names, batch.stats))] * draws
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
            time = autocorrelation_time(np.array(self.history), self.patience)
            factor = min(time / 1.5, 8) if time > 2.5 else 0.7 if time < 1.3 else 1
            self.sweeps = int(np.clip(round(self.sweeps * factor), self.least, self.most))
            self.history = []

    def first_scales(self) -> np.ndarray:
        """The proposal scales with which a chain starts, if the kernel has any."""
        return np.zeros(0)

    def load(self, point: Point) -> Any:
        """Build the kernel's state from ``point``."""
        raise NotImplementedError

    def advance(self, draws: int) -> Batch:
        """Run the kernel on from ``self.state``."""
        raise NotImplementedError


def autocorrelation_time(series: np.ndarray, divisors: Any = 1.0) -> float:
    """The largest autocorrelation time among the columns, summed while the correlation is clear."""
    moving = np.ptp(series, axis=0) > 0
    centred = (series - series.mean(axis=0))[:, moving]
    power = np.abs(np.fft.rfft(centred, 2 * len(series), axis=0)) ** 2
    covariance = np.fft.irfft(power, axis=0)[: len(series) // 2]
    correlation = covariance[1:] / covariance[0]
    clear = np.cumprod(correlation > 1.5 / np.sqrt(len(series)), axis=0)
    times = (1 + 2 * (correlation * clear).sum(axis=0)) / np.broadcast_to(divisors, moving.shape)[moving]
    return float(np.max(times, initial=1))
