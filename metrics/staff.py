"""How many servers to staff: by cost, by service level, or both."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .arguments import MAX_SERVERS, check_servers, check_share, points
from .base import QueueMetrics
from .fits import from_posterior, record_of
from .summarise import interval, stable_mean


@dataclass(frozen=True, kw_only=True)
class Costs:
    """The cost in a unit of time, as in equation 22 of Ausín, Lillo and Wiper (2004). Gains are negative.

    Parameters
    ----------
    busy, idle : float
        For each busy and each idle server, in a unit of time.
    served, abandoned : float
        For each customer served, and each who gives up.
    queue, wait : float
        Multiply the loss from the queue's length and the loss from a customer's wait.
    queue_limit, wait_limit : float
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
    queue: float = 0.0
    wait: float = 0.0
    queue_limit: int | None = None
    wait_limit: float | None = None
    queue_loss: str = "linear"
    wait_loss: str = "linear"

    def __post_init__(self) -> None:
        for name in ("busy", "idle", "served", "abandoned", "queue", "wait"):
            if not isinstance(value := getattr(self, name), Real) or not np.isfinite(float(value)):
                raise ValueError(f"The cost {name}={value!r} must be a finite number.")
        for name in ("queue", "wait"):
            loss, limit = getattr(self, f"{name}_loss"), getattr(self, f"{name}_limit")
            if loss not in ("linear", "step"):
                raise ValueError(f"{name}_loss={loss!r} must be 'linear' or 'step'.")
            if limit is not None:
                points(limit, f"{name}_limit", whole=name == "queue")
            elif getattr(self, name):
                raise ValueError(
                    f"A cost on the {name} needs {name}_limit: without one its expected value is infinite."
                )

    def of(self, queue: QueueMetrics) -> np.ndarray:
        """Return each draw's cost in a unit of time."""
        busy, entering, gave_up = (
            queue.servers * queue.utilization,
            queue.effective_arrival_rate,
            queue.prob_abandon,
        )
        cost = self.busy * busy + self.idle * (queue.servers - busy)
        cost = (cost + entering * (self.served * (1 - gave_up) + self.abandoned * gave_up)).values
        if self.queue and self.queue_limit is not None:
            longer = 1 - queue.queue_pmf(np.arange(self.queue_limit + 1)).values.cumsum(axis=-1)
            cost = cost + self.queue * (
                longer[..., -1] if self.queue_loss == "step" else longer[..., :-1].sum(axis=-1)
            )
        if self.wait and self.wait_limit is not None:
            loss = (
                1 - queue.wait_cdf(self.wait_limit)
                if self.wait_loss == "step"
                else queue.mean_capped_wait(self.wait_limit)
            )
            cost = cost + self.wait * loss.values
        return cost


def staffing(
    idata: Any,
    servers: Iterable[int] | None = None,
    *,
    service_level: float | None = None,
    within: float | None = None,
    max_abandon: float | None = None,
    probability: float | None = None,
    costs: Costs | Mapping[str, Any] | None = None,
    min_prob_stable: float = 0.95,
    ci_prob: float = 0.9,
    **options: Any,
) -> pd.DataFrame:
    """Tabulate each number of servers, and mark the best.

    The best is the cheapest that meets every target or, without ``costs``, the fewest. If none does, no row
    is best and a warning says so. An unstable draw has a service level of 0; other columns are given
    stability.

    Parameters
    ----------
    idata : DataTree, or a function from servers to QueueMetrics
    servers : iterable of int, optional
        The default runs from the offered load to well above it.
    service_level, within : float, optional
        The share of arrivals who must start service within a time.
    max_abandon : float, optional
        The largest share of arrivals who may give up.
    probability : float, optional
        Meet the targets with this posterior probability. The default meets them in expectation.
    costs : Costs or mapping, optional
    min_prob_stable : float
        Cost given stability flatters too few servers, so a less certain number is never best.
    ci_prob : float
        The probability of the ``_lower`` to ``_upper`` intervals.
    **options
        For ``from_posterior``.

    Examples
    --------
    >>> table = staffing(idata, range(5, 15), service_level=0.8, within=20)
    >>> table.index.name, int(table["best"].sum())
    ('servers', 1)
    """
    costs = _checked(service_level, within, max_abandon, probability, costs)
    if check_share(min_prob_stable, "min_prob_stable") < 0.5:
        raise ValueError(
            f"min_prob_stable={min_prob_stable} would allow a queue that is probably unstable. "
            "Use 0.5 or more."
        )
    check_share(ci_prob, "ci_prob")
    queue_with: Any = idata if callable(idata) else partial(from_posterior, idata, **options)
    sizes = (
        _default_sizes(idata, queue_with)
        if servers is None
        else sorted(
            {
                check_servers(c)
                for c in np.atleast_1d(np.array(servers if np.isscalar(servers) else list(servers), object))
            }
        )
    )
    if not sizes:
        raise ValueError(f"servers={servers!r} is empty. Give the numbers to compare, such as range(5, 15).")
    rows, unit = [], None
    for size in sizes:
        queue = queue_with(size)
        unit, meets = queue.time_unit, queue.stable.values
        row = {"prob_stable": float(meets.mean())}
        row |= {
            name: stable_mean(getattr(queue, name)) for name in ("utilization", "prob_wait", "prob_abandon")
        }
        on_average = max_abandon is None or row["prob_abandon"] <= max_abandon
        meets = meets & (max_abandon is None or queue.prob_abandon.values <= max_abandon)
        if within is not None:
            row |= _spread(
                "service_level", level := np.nan_to_num(queue.service_level(within).values), ci_prob
            )
            on_average &= row["service_level"] >= (service_level or 0)
            meets = meets & (level >= (service_level or 0))
        if service_level is not None or max_abandon is not None:
            row["prob_meets"] = float(meets.mean())
        if costs is not None:
            row |= _spread("cost", costs.of(queue), ci_prob)
        feasible = row["prob_stable"] >= min_prob_stable and (
            on_average if probability is None else row["prob_meets"] >= probability
        )
        rows.append(row | {"feasible": bool(feasible)})
    table = pd.DataFrame(rows, index=pd.Index(sizes, name="servers"))
    allowed = table.loc[table["feasible"]]
    best = None if allowed.empty else int(allowed["cost"].idxmin() if costs is not None else allowed.index[0])
    table["best"] = table.index == best
    goal = _goal(service_level, within, max_abandon, probability, costs, unit or "time units")
    table.attrs = {
        "best": best,
        "goal": goal,
        "time_unit": unit,
        "within": within,
        "service_level": service_level,
        "ci_prob": ci_prob,
    }
    if best is None:
        more = "" if not callable(idata) and record_of(idata).get("single_server") else " Try more servers."
        warnings.warn(
            f"None of the sizes {sizes[0]} to {sizes[-1]} is stable enough and meets the targets.{more}",
            stacklevel=2,
        )
    elif costs is not None and best == sizes[-1] and len(sizes) > 1:
        warnings.warn(f"The cost is still falling at {best} servers. Try more.", stacklevel=2)
    return table


def _spread(name: str, values: np.ndarray, ci_prob: float) -> dict[str, float]:
    _, lower, upper = interval(values, ci_prob)
    return {name: stable_mean(values), f"{name}_lower": lower, f"{name}_upper": upper}


def _checked(service_level: Any, within: Any, max_abandon: Any, probability: Any, costs: Any) -> Costs | None:
    for name, value in (
        ("service_level", service_level),
        ("max_abandon", max_abandon),
        ("probability", probability),
    ):
        if value is not None:
            check_share(value, name)
    if within is not None and len(points(within, "within")) > 1:
        raise ValueError(f"within={within!r} must be one time.")
    if service_level is not None and within is None:
        raise ValueError(
            f"service_level={service_level} needs within=, the time in which service must start."
        )
    if service_level is None and max_abandon is None and (costs is None or probability is not None):
        raise ValueError(
            "staffing needs a target: service_level= with within=, or max_abandon=. Or give costs= alone."
        )
    if isinstance(costs, Mapping):
        names = [field.name for field in fields(Costs)]
        if unknown := [name for name in costs if name not in names]:
            raise ValueError(f"costs names {unknown[0]!r}. The costs are {names}.")
        return Costs(**costs)
    if costs is not None and not isinstance(costs, Costs):
        raise TypeError(f"costs={costs!r} must be a metrics.Costs or a mapping of its arguments.")
    return costs


def _default_sizes(idata: Any, queue_with: Callable[[int], QueueMetrics]) -> list[int]:
    if not callable(idata) and record_of(idata).get("single_server"):
        return [1]
    queue = queue_with(1)
    low, peak = np.median(queue._load), np.quantile(queue._peak_load(), 0.75)
    return list(
        range(int(np.clip(low, 1, MAX_SERVERS)), int(min(peak + 3 * np.sqrt(peak) + 3, MAX_SERVERS)) + 1)
    )


def _goal(service_level: Any, within: Any, max_abandon: Any, probability: Any, costs: Any, unit: str) -> str:
    targets = (
        []
        if service_level is None
        else [f"{100 * service_level:g}% start service within {within:.4g} {unit}"]
    )
    targets += [] if max_abandon is None else [f"at most {100 * max_abandon:g}% abandon"]
    certainty = "in expectation" if probability is None else f"with probability {probability:g}"
    parts = ["the lowest expected cost"] * (costs is not None) + [
        f"{' and '.join(targets)}, {certainty}"
    ] * bool(targets)
    return " at which ".join(parts)
