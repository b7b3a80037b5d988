r"""What heavy-traffic theory says of each draw: how long its waits are, and how long it remembers its past.

Write c for the servers, s for the mean service, r for the load a server, and v for the variability of the
gaps plus that of the services. While every server is busy, the wait that arrivals are offered is a random
walk. Over one customer it falls by about (1 - r) s / c, with the variance v (s / c)^2. So as r rises to 1,

    the wait becomes exponential, with the mean v s / (2 c (1 - r)),

and the walk takes v / (1 - r)^2 customers to forget where it was.
"""

from dataclasses import dataclass

import numpy as np

from .laws import Laws

# Runs are planned for a memory of at most this many customers.
LONGEST_MEMORY = 50_000

# No queue with endless room and patience is simulated with less slack, 1 - r, than the lesser of these: one
# for few servers, and one in standard deviations of the number present, for many.
_SLACK = 0.06
_SLACK_IN_DEVIATIONS = 0.2
_NEVER_FULL = 40  # a room of this many typical queues turns nobody away


@dataclass(frozen=True)
class Traffic:
    """What to simulate for each draw, and on what scales. Each array has one value a draw.

    Attributes
    ----------
    laws : Laws
        Those to simulate. A draw near saturation has its gaps stretched.
    nearness : ndarray
        The draw's own slack over that of the queue simulated: 1, or less if the gaps were stretched.
    limit_wait : ndarray
        The mean of the draw's own wait in the heavy-traffic limit, where ``nearness`` is below 1.
    wait, queue : ndarray
        The rough size of the simulated queue's wait and length, when there is one.
    memory : ndarray
        The number of customers over which the simulated queue forgets its past.
    """

    laws: Laws
    nearness: np.ndarray
    limit_wait: np.ndarray
    wait: np.ndarray
    queue: np.ndarray
    memory: np.ndarray


def traffic_of(laws: Laws, servers: int, capacity: int | None) -> Traffic:
    """Size up stable draws."""
    room = np.inf if capacity is None else capacity - servers
    variability = laws.variability
    slack = 1 - laws.load / servers
    least = np.minimum(_SLACK, _SLACK_IN_DEVIATIONS * np.sqrt(variability / (2 * servers)))
    least = np.maximum(least, np.minimum(np.sqrt(2 * variability / LONGEST_MEMORY), 0.5))
    limit_queue = variability / (2 * np.maximum(slack, 1e-300))
    eased = (slack < least) & (slack > 0) & (limit_queue < room / _NEVER_FULL) & (laws.patience is None)
    between_ends = laws.services.mean / servers
    simulated = laws.stretched(np.where(eased, (1 - slack) / (1 - least), 1.0))

    queue = _typical_queue(simulated, servers, room)
    busyness = simulated.load / servers
    by_chance = 4 * queue**2 / variability
    by_drift = 2 * queue * np.maximum(busyness, 1) / np.maximum(np.abs(1 - busyness), 1e-12)
    # The long services, which hold most of the variance, are remembered for as long as they last.
    long_service = laws.services.moment(3) / (3 * laws.services.moment(2))
    memory = np.minimum(by_chance, by_drift) + 2 * long_service * simulated.arrival_rate + variability
    return Traffic(
        laws=simulated,
        nearness=np.where(eased, slack / least, 1.0),
        limit_wait=np.where(eased, limit_queue, 1.0) * between_ends,
        wait=queue * between_ends,
        queue=queue,
        memory=memory,
    )


def _typical_queue(laws: Laws, servers: int, room: float) -> np.ndarray:
    """The wait, counted in ends of service, at which the walk's pull back to 0 matches its noise.

    That is the q with q (1 - r P(patience > q s / c)) = v / 2, found by bisection on its logarithm.
    """
    busyness = laws.load / servers
    between_ends = laws.services.mean / servers
    low = np.log(laws.variability / 2)
    high = np.full(len(laws), np.log(1e12))
    for _ in range(25):
        middle = (low + high) / 2
        queue = np.exp(middle)
        pull = queue * (1 - busyness * laws.still_waiting(queue * between_ends))
        too_short = pull < laws.variability / 2
        low, high = np.where(too_short, middle, low), np.where(too_short, high, middle)
    return 1 / (np.exp(-high) + 1 / (room + 1))


def features_of(laws: Laws, servers: int, wait: np.ndarray) -> np.ndarray:
    """Return smooth summaries of the draws, (draws, features), in which their metrics are nearly linear.

    The first is the spare servers in standard deviations. ``wait`` is each draw's typical wait.
    """

    def standard(values: np.ndarray) -> np.ndarray:
        spread = values.std()
        return (values - values.mean()) / spread if spread > 1e-9 else np.zeros(len(values))

    gaps, services = laws.gaps, laws.services
    spare = standard((servers - laws.load) / np.sqrt(laws.load))
    congestion = standard(np.log(wait / services.mean))
    tail = standard(np.log(services.variability))
    linear = [spare, congestion, tail, standard(np.log(gaps.variability)), standard(np.log(services.mean))]
    curved = [spare**3, congestion**2, tail**2, *(spare * column for column in linear[:4])]
    shape = [gaps.log_transform(rate / gaps.mean) for rate in (0.2, 2)]
    shape += [services.log_transform(rate / services.mean) for rate in (0.5, 4)]
    if laws.patience is not None:
        shape += list(laws.patience.survival(np.median(wait) * np.array([0.1, 0.3, 1, 2])).T)
    return np.column_stack([*linear, *curved, *map(standard, shape)])
