"""What a queue costs to run."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from .arguments import Time, one_time, points
from .base import QueueMetrics


@dataclass(frozen=True, kw_only=True)
class Costs:
    """The cost in a unit of time, as in equation 22 of Ausín, Lillo and Wiper (2004). Gains are negative.

    Parameters
    ----------
    busy, idle : float
        For each busy and each idle server, in a unit of time.
    served, abandoned, blocked : float
        For each customer served, each who gives up, and each who finds the system full.
    room : float
        For each waiting place, in a unit of time. It needs a ``capacity``.
    queue, wait : float
        Multiply the loss from the queue's length and the loss from a customer's wait.
    queue_limit : int
    wait_limit : float or timedelta
        The thresholds of those losses. They must be finite, or the expected cost would not exist.
    queue_loss, wait_loss : {"linear", "step"}
        The length or wait, capped at its limit (equation 24); or 1 if it is over the limit (equation 23).

    Examples
    --------
    >>> Costs(busy=1.5, idle=1, served=-0.05, queue=0.01, queue_limit=20).queue_loss
    'linear'
    """

    busy: float = 0.0
    idle: float = 0.0
    served: float = 0.0
    abandoned: float = 0.0
    blocked: float = 0.0
    room: float = 0.0
    queue: float = 0.0
    wait: float = 0.0
    queue_limit: int | None = None
    wait_limit: Time | None = None
    queue_loss: str = "linear"
    wait_loss: str = "linear"

    def __post_init__(self) -> None:
        for name in ("busy", "idle", "served", "abandoned", "blocked", "room", "queue", "wait"):
            if not isinstance(value := getattr(self, name), Real) or not np.isfinite(float(value)):
                raise ValueError(f"The cost {name}={value!r} must be a finite number.")
        for name in ("queue", "wait"):
            loss, limit = getattr(self, f"{name}_loss"), getattr(self, f"{name}_limit")
            if loss not in ("linear", "step"):
                raise ValueError(f"{name}_loss={loss!r} must be 'linear' or 'step'.")
            if limit is None and getattr(self, name):
                raise ValueError(
                    f"A cost on the {name} needs {name}_limit: without one its expected value is infinite."
                )
        if self.queue_limit is not None:
            points(self.queue_limit, "queue_limit", whole=True)
        if self.wait_limit is not None:
            one_time(self.wait_limit, "wait_limit", "s")  # any unit will do to check it

    def of(self, queue: QueueMetrics) -> np.ndarray:
        """Return each draw's cost in a unit of time."""
        if self.room and queue.capacity is None:
            raise ValueError("A cost on the room needs capacity=, the most customers that the system holds.")
        busy = queue.servers * queue.utilization.values
        entering = queue.effective_arrival_rate.values
        gave_up = queue.prob_abandon.values
        cost = self.busy * busy + self.idle * (queue.servers - busy)
        cost = cost + entering * (self.served * (1 - gave_up) + self.abandoned * gave_up)
        if queue.capacity is not None:
            turned_away = (queue.offered_load / queue.mean_service * queue.prob_blocked).values
            cost = cost + self.blocked * turned_away + self.room * max(queue.capacity - queue.servers, 0)
        if self.queue:
            cost = cost + self.queue * self._queue_loss(queue)
        if self.wait:
            cost = cost + self.wait * self._wait_loss(queue)
        return cost

    def _queue_loss(self, queue: QueueMetrics) -> np.ndarray:
        assert self.queue_limit is not None
        longer = 1 - queue.queue_pmf(np.arange(self.queue_limit + 1)).values.cumsum(axis=-1)
        return longer[..., -1] if self.queue_loss == "step" else longer[..., :-1].sum(axis=-1)

    def _wait_loss(self, queue: QueueMetrics) -> np.ndarray:
        assert self.wait_limit is not None
        if self.wait_loss == "step":
            return 1 - queue.wait_cdf(self.wait_limit).values
        return queue.mean_capped_wait(self.wait_limit).values


def as_costs(costs: Costs | Mapping[str, Any] | None) -> Costs | None:
    """Return what a user gave as ``costs``, or say what is wrong with it."""
    if isinstance(costs, Mapping):
        names = [field.name for field in fields(Costs)]
        if unknown := [name for name in costs if name not in names]:
            raise ValueError(f"costs names {unknown[0]!r}. The costs are {names}.")
        return Costs(**costs)
    if costs is not None and not isinstance(costs, Costs):
        raise TypeError(f"costs={costs!r} must be a metrics.Costs or a mapping of its arguments.")
    return costs
