"""The arrays that this model's kernels share, and the names of their rows.

With K regimes, ``rates`` has shape (4, K), and its rows are the paper's arrival rates, service rates,
abandonment rates and holding rates. ``transition`` is its P, and ``jumps`` is its generator off the
diagonal, G_ij = rho_i P_ij (equation 1). Both have shape (K, K) and a zero diagonal.
"""

from typing import NamedTuple

import numpy as np

from ..._compiling import compiled

# The rows of ``rates``. The first three also index whatever is kept for each kind of event.
LAMBDA, MU, THETA, RHO = range(4)
RATES = ("arrival_rate", "service_rate", "abandon_rate", "switch_rate")
EVENT_RATES, ALL_RATES = 3, 4

# What ends a stretch, with the codes of data.events. An event's rate is in row ``kind - ARRIVAL``.
NOTHING, ARRIVAL, COMPLETION, ABANDONMENT = range(4)


class Events(NamedTuple):
    """A log, cut into stretches in which the numbers present are constant.

    Attributes
    ----------
    length : (stretches,) float
    kind : (stretches,) int
        The event that ends each stretch.
    at_risk : (stretches, 3) float
        What multiplies lambda, mu and theta: 1 while arrivals can come, the number in service, and the number
        waiting. The paper has 1, min(z, c) and (z - c)+.
    opens : (stretches,) bool
        Whether the stretch is the first of its period.
    """

    length: np.ndarray
    kind: np.ndarray
    at_risk: np.ndarray
    opens: np.ndarray


class Path(NamedTuple):
    """The hidden path, with the periods laid end to end. It has an entry for each opening and each switch.

    Attributes
    ----------
    times : (entries,) float
    regimes : (entries,) int
        The regime from that time on.
    """

    times: np.ndarray
    regimes: np.ndarray


def empty_path(room: int) -> Path:
    """Make room for a kernel to write a path."""
    return Path(np.empty(room), np.empty(room, np.int64))


@compiled
def add_entry(path: Path, entries: int, time: float, regime: int) -> int:
    """Write an entry after the first ``entries``, if there is room. Return the new count either way."""
    if entries < len(path.times):
        path.times[entries] = time
        path.regimes[entries] = regime
    return entries + 1


def jumps_of(rates: np.ndarray, transition: np.ndarray) -> np.ndarray:
    """Equation 1 off its diagonal: G_ij = rho_i P_ij."""
    jumps = np.multiply(rates[RHO, :, None], transition, order="C")
    np.fill_diagonal(jumps, 0.0)
    return jumps


def off_diagonal(regimes: int) -> np.ndarray:
    """A mask of shape (K, K) that picks out each regime's others."""
    return ~np.eye(regimes, dtype=bool)


def edges_of(events: Events) -> np.ndarray:
    """When each stretch begins, with the periods laid end to end; and then when the last one ends."""
    return np.append(0.0, np.cumsum(events.length))
