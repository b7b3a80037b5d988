"""What a number of servers has to achieve."""

import warnings
from dataclasses import dataclass

import numpy as np

from .arguments import check_share
from .base import QueueMetrics
from .costs import Costs
from .summarise import interval, stable_mean

_SHARES = ("service_level", "max_abandon", "max_blocked", "probability", "min_prob_stable")
_WITH_ABANDONMENT = (
    "Fit modulated_erlang_a (regimes=1 is Erlang-A), gi_g_c or time_of_day to a log that has abandonments."
)


@dataclass(frozen=True, kw_only=True)
class Targets:
    """The arguments of ``staffing`` that decide which rows are feasible. ``within`` is in the fit's unit."""

    service_level: float | None
    within: float | None
    max_abandon: float | None
    max_blocked: float | None
    max_occupancy: float | None
    probability: float | None
    min_prob_stable: float
    costs: Costs | None

    def __post_init__(self) -> None:
        for name in _SHARES:
            if (value := getattr(self, name)) is not None:
                check_share(value, name)
        if self.min_prob_stable < 0.5:
            raise ValueError(
                f"min_prob_stable={self.min_prob_stable} would allow a queue that is probably unstable. "
                "Use 0.5 or more."
            )
        if self.service_level is not None and self.within is None:
            raise ValueError(
                f"service_level={self.service_level} needs within=, the time in which service must start."
            )
        has_other_aim = self.costs is not None or self.max_occupancy is not None
        if not self._has_promise and (self.probability is not None or not has_other_aim):
            raise ValueError(
                "staffing needs a target: service_level= with within=, max_abandon= or max_blocked=. Or give "
                "costs= or max_occupancy= alone."
            )

    @property
    def _has_promise(self) -> bool:
        """Whether there is a target that each draw meets or misses."""
        return any(target is not None for target in (self.service_level, self.max_abandon, self.max_blocked))

    def require_answerable(self, queue: QueueMetrics) -> None:
        """Refuse a target that the model would meet only because the thing cannot happen in it."""
        if self.max_abandon is not None and not queue.can_abandon:
            raise ValueError(
                f"max_abandon={self.max_abandon}, but nobody can abandon in this model, so any stable number "
                f"of servers would seem enough. {_WITH_ABANDONMENT}"
            )
        if self.costs and self.costs.abandoned and not queue.can_abandon:
            warnings.warn(
                f"Nobody can abandon in this model, so that cost counts for nothing. {_WITH_ABANDONMENT}",
                stacklevel=3,
            )
        about_blocking = self.max_blocked is not None or (self.costs and self.costs.blocked)
        if about_blocking and queue.capacity is None:
            raise ValueError(
                "Nobody is blocked while the room is endless. Give capacity=, the most customers that the "
                "system holds, or several to choose among."
            )

    def judge(self, queue: QueueMetrics, ci_prob: float) -> dict[str, float | bool]:
        """Return a row of the staffing table."""
        meets = queue.stable.values  # for each draw
        on_average = True
        row: dict[str, float | bool] = {"prob_stable": float(meets.mean())}
        caps = {"utilization": None, "prob_wait": None, "prob_abandon": self.max_abandon}
        if queue.capacity is not None:
            caps["prob_blocked"] = self.max_blocked
        for name, cap in caps.items():
            values = getattr(queue, name).values
            row[name] = stable_mean(values)
            if cap is not None:
                on_average &= row[name] <= cap
                meets = meets & (values <= cap)
        if self.within is not None:
            level = np.nan_to_num(queue.service_level(self.within).values)
            row |= _with_interval("service_level", level, ci_prob)
            row["service_level_mc_error"] = queue.monte_carlo_error("service_level", self.within)
            on_average &= row["service_level"] >= (self.service_level or 0)
            meets = meets & (level >= (self.service_level or 0))
        if self._has_promise:
            row["prob_meets"] = float(meets.mean())
        if self.costs is not None:
            row |= _with_interval("cost", self.costs.of(queue), ci_prob)
        row["feasible"] = bool(
            row["prob_stable"] >= self.min_prob_stable
            and (self.max_occupancy is None or row["utilization"] <= self.max_occupancy)
            and (on_average if self.probability is None else row["prob_meets"] >= self.probability)
        )
        return row

    def in_words(self, unit: str) -> str:
        """The goal, to follow "for this target:"."""
        promises = []
        if self.service_level is not None:
            promises.append(f"{100 * self.service_level:g}% start service within {self.within:.4g} {unit}")
        if self.max_abandon is not None:
            promises.append(f"at most {100 * self.max_abandon:g}% abandon")
        if self.max_blocked is not None:
            promises.append(f"at most {100 * self.max_blocked:g}% are turned away")
        conditions = []
        if promises:
            certainty = (
                "in expectation" if self.probability is None else f"with probability {self.probability:g}"
            )
            conditions.append(f"{' and '.join(promises)}, {certainty}")
        if self.max_occupancy is not None:
            conditions.append(f"servers are busy at most {100 * self.max_occupancy:g}% of the time")
        goal = ", and ".join(conditions)
        if self.costs is None:
            return goal
        return f"the lowest expected cost at which {goal}" if goal else "the lowest expected cost"


def _with_interval(name: str, values: np.ndarray, ci_prob: float) -> dict[str, float]:
    _, lower, upper = interval(values, ci_prob)
    return {name: stable_mean(values), f"{name}_lower": lower, f"{name}_upper": upper}
