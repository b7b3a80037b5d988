"""The parameters of the modulated Erlang-A queue, as its solvers take them."""

from typing import NamedTuple

import numpy as np

# Added to every rate of leaving, so that a regime in which nobody leaves divides nothing by 0.
TRICKLE = 1e-250


class Rates(NamedTuple):
    """The parameters of many draws. Draws lie along the last axis, so that a loop over them uses SIMD.

    Attributes
    ----------
    arrival, service, abandon : (K, draws)
        The paper's lambda, mu and theta.
    jumps : (K, K, draws)
        Its generator G, with 0 on the diagonal.
    """

    arrival: np.ndarray
    service: np.ndarray
    abandon: np.ndarray
    jumps: np.ndarray

    def of(self, draws: np.ndarray) -> "Rates":
        """The rates of some of the draws."""
        return Rates(*(values.take(draws, axis=-1) for values in self))

    def deaths(self, sizes: np.ndarray, servers: int) -> np.ndarray:
        """Equation 5's rate of leaving, min(n, c) mu + (n - c)+ theta, of shape (sizes, K, draws)."""
        serving = np.minimum(sizes, servers).astype(float)[:, None, None]
        waiting = sizes[:, None, None] - serving
        return serving * self.service + waiting * self.abandon + TRICKLE
