"""The counts that matter when a chain is uniformised: the rest have a probability below 1e-14."""

import math

from ..._compiling import compiled


@compiled
def fewest_steps(mean: float) -> int:
    """The first count of a Poisson distribution that matters."""
    return int(max(mean - 7.7 * math.sqrt(mean), 0.0))


@compiled
def most_steps(mean: float) -> int:
    """The last count that matters, or one that no run will reach."""
    return int(min(mean + 7.7 * math.sqrt(mean) + 10, 1e18))
