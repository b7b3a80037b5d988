"""What a plan has to achieve, and whether simulated outcomes achieve it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arguments import check_share
from ..workforce import check_workforce

type Per = Literal["interval", "day"]

_ROUNDING = 1e-12  # 16 of 20 must count as 80%
_NEIGHBOURHOOD = 0.05  # the share of scenarios, on each side of a quantile, that smooth it


@dataclass(frozen=True, kw_only=True)
class Goal:
    """The targets of ``plan`` and ``evaluate``. ``within`` is in seconds."""

    service_level: float | None = None
    within: float | None = None
    max_abandon: float | None = None
    probability: float | None = None
    max_occupancy: float | None = None
    per: Per = "interval"

    def __post_init__(self) -> None:
        for name in ("service_level", "max_abandon", "probability"):
            if (value := getattr(self, name)) is not None:
                check_share(value, name)
        check_workforce(None, self.max_occupancy)
        if self.per not in ("interval", "day"):
            raise ValueError(f"per={self.per!r} must be 'interval' or 'day'.")
        if self.service_level is not None and self.within is None:
            raise ValueError(
                f"service_level={self.service_level} needs within=, the time in which service must start."
            )
        if not self.has_promise and (self.probability is not None or self.per == "day"):
            raise ValueError("A target is needed: service_level= with within=, or max_abandon=.")

    @property
    def has_promise(self) -> bool:
        """Whether there is a target that each scenario meets or misses."""
        return self.service_level is not None or self.max_abandon is not None

    def require_reachable(self) -> None:
        """Refuse a goal for which no plan can be made."""
        if not self.has_promise and self.max_occupancy is None:
            raise ValueError("plan needs a target: service_level= with within=, or max_abandon=.")
        if self.probability == 1:
            raise ValueError(
                "probability=1 cannot be met: however many are on duty, more may call. Use one like 0.95."
            )
        if self.probability is None and (self.service_level == 1 or self.max_abandon == 0):
            target = "service_level=1" if self.service_level == 1 else "max_abandon=0"
            raise ValueError(
                f"{target} cannot be met in expectation: however many are on duty, more may call. Ease it, "
                "or ask for it with a chance, such as probability=0.9."
            )

    def meets(self, arrivals: np.ndarray, in_time: np.ndarray, lost: np.ndarray) -> np.ndarray:
        """Whether each outcome meets the targets. One with no arrivals has failed nobody, and does."""
        return self._margin(arrivals, in_time, lost) >= 0

    def holds(self, arrivals: np.ndarray, in_time: np.ndarray, lost: np.ndarray) -> bool:
        """Whether the targets are met often enough, or on average, over scenarios."""
        if self.probability is None:
            return self.slack(arrivals, in_time, lost) >= 0
        return bool(self.meets(arrivals, in_time, lost).mean() >= self.probability)

    def slack(self, arrivals: np.ndarray, in_time: np.ndarray, lost: np.ndarray) -> float:
        """By what share of arrivals the targets hold. Unlike a count of scenarios, it changes smoothly."""
        if self.probability is None:
            return float(self._spare(mean_share(in_time, arrivals, 1), mean_share(lost, arrivals, 0)))
        margins = np.sort(self._margin(arrivals, in_time, lost))
        reach = min(_NEIGHBOURHOOD, self.probability / 2, (1 - self.probability) / 2)
        low = min(int((1 - self.probability - reach) * len(margins)), len(margins) - 1)
        return float(margins[low : low + int(2 * reach * len(margins)) + 1].mean())

    def in_words(self) -> str:
        """The goal, to follow "for this target:"."""
        promises = []
        if self.service_level is not None:
            promises.append(f"{100 * self.service_level:g}% start service within {_spoken(self.within or 0)}")
        if self.max_abandon is not None:
            promises.append(f"at most {100 * self.max_abandon:g}% abandon")
        conditions = []
        if promises:
            span = "over each day" if self.per == "day" else "in each interval"
            chance = (
                "in expectation" if self.probability is None else f"with probability {self.probability:g}"
            )
            conditions.append(f"{' and '.join(promises)}, {span}, {chance}")
        if self.max_occupancy is not None:
            conditions.append(f"servers are busy at most {100 * self.max_occupancy:g}% of the time")
        return ", and ".join(conditions)

    def _margin(self, arrivals: np.ndarray, in_time: np.ndarray, lost: np.ndarray) -> np.ndarray:
        size = np.maximum(arrivals, 1)
        return self._spare(np.where(arrivals > 0, in_time / size, 1), lost / size)

    def _spare(self, level: np.ndarray, lost: np.ndarray) -> np.ndarray:
        spare = np.ones(np.shape(level))
        if self.service_level is not None:
            spare = np.minimum(spare, level - self.service_level)
        if self.max_abandon is not None:
            spare = np.minimum(spare, self.max_abandon - lost)
        return spare + _ROUNDING


def mean_share(part: np.ndarray, arrivals: np.ndarray, default: float) -> np.ndarray:
    """The mean of ``part / arrivals`` over the scenarios (the last axis) in which anyone arrived."""
    seen = np.count_nonzero(arrivals, axis=-1)
    total = (part / np.maximum(arrivals, 1)).sum(axis=-1)
    return np.where(seen > 0, total / np.maximum(seen, 1), default)


def occupancy(busy: np.ndarray, server_seconds: np.ndarray) -> np.ndarray:
    """The mean share of their time that servers work. Calls finished after going off duty do not raise it."""
    available = np.asarray(server_seconds)[..., None]
    return (np.minimum(busy, available) / np.maximum(available, _ROUNDING)).mean(axis=-1)


def _spoken(seconds: float) -> str:
    if seconds >= 3600 and seconds % 1800 == 0:
        return f"{seconds / 3600:g} h"
    if seconds >= 120 and seconds % 30 == 0:
        return f"{seconds / 60:g} min"
    return f"{seconds:.4g} s"
