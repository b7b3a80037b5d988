"""The law of patience, or of any other duration that was fitted with a piecewise-constant hazard."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .fits import draws_of


@dataclass(frozen=True)
class Hazard:
    """Laws of a duration, whose hazards are constant between the same edges.

    Each method returns the leading axes of ``rates``, followed by the axes of its argument.

    Attributes
    ----------
    edges : ndarray, shape (pieces,)
        Where each piece starts, from 0. The last piece has no end.
    rates : ndarray, shape (..., pieces)
        The hazard in each piece. If the last is 0, the duration may be infinite.

    Examples
    --------
    >>> law = Hazard(np.array([0.0, 10.0]), np.array([0.1, 0.01]))
    >>> law.survival([10, 110]).round(3), law.quantile(0.5).round(2)
    (array([0.368, 0.135]), np.float64(6.93))
    """

    edges: np.ndarray
    rates: np.ndarray

    @classmethod
    def from_fit(cls, idata: xr.DataTree, name: str = "patience") -> "Hazard | None":
        """Return a fit's laws, by chain and draw; None if it has no duration of that name."""
        if f"{name}_edges" not in idata["constant_data"]:
            return None
        edges = idata["constant_data"][f"{name}_edges"].to_numpy()
        return cls(edges, draws_of(idata, f"{name}_hazard").to_numpy())

    def select(self, rows: ArrayLike) -> "Hazard":
        """Return some of the laws, numbered as if their leading axes were flattened."""
        return Hazard(self.edges, self.rates.reshape(-1, len(self.edges))[np.asarray(rows)])

    def cumulative(self, times: ArrayLike) -> np.ndarray:
        """The integral of the hazard from 0 to each time."""
        times = np.maximum(np.asarray(times, float), 0)
        piece = np.searchsorted(self.edges, times, side="right") - 1
        rates = self.rates[..., piece]
        # A rate of 0 adds nothing, even over an infinite time.
        return self._at_edges()[..., piece] + rates * np.where(rates > 0, times - self.edges[piece], 0)

    def survival(self, times: ArrayLike) -> np.ndarray:
        """The probability of lasting longer than each time."""
        return np.exp(-self.cumulative(times))

    def log_likelihood(self, durations: ArrayLike, ended: ArrayLike) -> np.ndarray:
        """The log-density of each duration that ``ended``, and the log-survival of each other one."""
        piece = np.searchsorted(self.edges, np.asarray(durations, float), side="right") - 1
        with np.errstate(divide="ignore"):
            return np.where(ended, np.log(self.rates)[..., piece], 0) - self.cumulative(durations)

    def mean(self) -> np.ndarray:
        """The mean duration. It leans on the tail, of which censored data say little."""
        widths = np.diff(self.edges, append=np.inf)
        with np.errstate(divide="ignore", invalid="ignore"):
            within = np.where(self.rates > 0, -np.expm1(-self.rates * widths) / self.rates, widths)
        return (np.exp(-self._at_edges()) * within).sum(axis=-1)

    def quantile(self, probabilities: ArrayLike) -> np.ndarray:
        """The time by which each share of the durations has ended."""
        with np.errstate(divide="ignore"):
            levels = -np.log1p(-np.asarray(probabilities, float))
        leading = self.rates.shape[:-1]
        times = self._reaching(np.broadcast_to(levels.ravel(), (*leading, levels.size)))
        return times.reshape(leading + levels.shape)[()]

    def table(self, entries: int) -> np.ndarray:
        """Equally likely values: the quantile at the middle of each of ``entries`` equal shares."""
        return self.quantile((np.arange(entries) + 0.5) / entries)

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Draw ``size`` independent durations from each law."""
        return self._reaching(rng.standard_exponential((*self.rates.shape[:-1], size)))

    def _at_edges(self) -> np.ndarray:
        """The cumulative hazard at each edge."""
        totals = np.zeros(self.rates.shape)
        totals[..., 1:] = np.cumsum(self.rates[..., :-1] * np.diff(self.edges), axis=-1)
        return totals

    def _reaching(self, levels: np.ndarray) -> np.ndarray:
        """When each law's cumulative hazard reaches each of its ``levels``, of shape (..., values)."""
        at_edges = self._at_edges()
        piece = np.zeros(levels.shape, np.intp)
        for later in range(1, len(self.edges)):
            piece += at_edges[..., later, None] < levels
        left = levels - np.take_along_axis(at_edges, piece, axis=-1)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            beyond = np.where(left > 0, left / np.take_along_axis(self.rates, piece, axis=-1), 0)
        return self.edges[piece] + beyond
