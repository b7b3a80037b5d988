"""The laws of a queue's gaps, services and patience, for many draws at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..patience import Hazard


@dataclass(frozen=True)
class Mixture:
    """Erlang mixtures. Each array has the shape (draws, slots), and a slot of weight 0 is unused."""

    weights: np.ndarray
    means: np.ndarray
    shapes: np.ndarray

    def select(self, rows: np.ndarray) -> "Mixture":
        """Return some of the draws."""
        return Mixture(self.weights[rows], self.means[rows], self.shapes[rows])

    def moment(self, order: int) -> np.ndarray:
        """The mean of a whole power of the duration."""
        rising = np.prod([1 + i / self.shapes for i in range(order)], axis=0)
        return (self.weights * self.means**order * rising).sum(axis=1)

    @cached_property
    def mean(self) -> np.ndarray:
        """The mean duration."""
        return self.moment(1)

    @cached_property
    def variability(self) -> np.ndarray:
        """The variance over the squared mean, which is 1 for an exponential."""
        return self.moment(2) / self.mean**2 - 1

    @cached_property
    def phases(self) -> np.ndarray:
        """The number of exponential phases in all the components."""
        return np.where(self.weights > 0, self.shapes, 0).sum(axis=1).astype(np.int64)

    def log_transform(self, rate: np.ndarray) -> np.ndarray:
        """log E exp(-rate T), for a rate a draw. It may be negative, down to minus the slowest phase's."""
        scaled = np.where(self.weights > 0, rate[:, None] * self.means / self.shapes, 0)
        with np.errstate(over="ignore", divide="ignore"):
            less_one = (self.weights * np.expm1(-self.shapes * np.log1p(scaled))).sum(axis=1)
            return np.log1p(np.maximum(less_one, -1))


@dataclass(frozen=True)
class Laws:
    """All the parameters of a queue. Without ``patience``, nobody abandons."""

    gaps: Mixture
    services: Mixture
    patience: Hazard | None

    def __len__(self) -> int:
        return len(self.gaps.weights)

    def select(self, rows: np.ndarray) -> "Laws":
        """Return some of the draws."""
        patience = None if self.patience is None else self.patience.select(rows)
        return Laws(self.gaps.select(rows), self.services.select(rows), patience)

    def stretched(self, factor: np.ndarray) -> "Laws":
        """Return the same queues, with every gap multiplied by its draw's ``factor``."""
        gaps = Mixture(self.gaps.weights, self.gaps.means * factor[:, None], self.gaps.shapes)
        return Laws(gaps, self.services, self.patience)

    @property
    def arrival_rate(self) -> np.ndarray:
        """The arrivals in a unit of time."""
        return 1 / self.gaps.mean

    @property
    def load(self) -> np.ndarray:
        """The offered load, in servers."""
        return self.services.mean / self.gaps.mean

    @property
    def variability(self) -> np.ndarray:
        """That of the gaps plus that of the services, to which waits in heavy traffic are proportional."""
        return self.gaps.variability + self.services.variability

    def still_waiting(self, times: np.ndarray) -> np.ndarray:
        """The probability that patience lasts beyond a time, given one for each draw."""
        if self.patience is None:
            return np.ones(len(self))
        edges = self.patience.edges
        spent = np.clip(times[:, None] - edges, 0, np.diff(edges, append=np.inf))
        return np.exp(-(self.patience.rates * spent).sum(axis=1))
