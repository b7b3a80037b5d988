"""What ``plan`` and ``evaluate`` share: from a fit and the user's arguments to a simulation."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd
import xarray as xr

from ...data.grid import midnight
from ...data.time_of_day.history import ONE_DAY, Kind
from .._time_of_day.fitted import Fitted
from .._time_of_day.forecasting import futures as futures_of
from .._time_of_day.horizon import Start
from ..arguments import Times
from ..fits import record_of
from .futures import Futures
from .goal import Goal
from .inputs import check_count, seconds_between, with_laws
from .simulation import Roster, Simulation
from .table import tabulate

_FORECAST_OPTIONS = ("seen", "holidays", "covariates")
_LAST_FEW = 0.05  # of a day's usual arrivals
_PILOT = 50  # scenarios, to learn the opening hours and the volume
_FEWEST, _MOST = 300, 2000  # scenarios, unless the user chooses
_CUSTOMERS_A_DAY = 4_000_000  # over all scenarios, which bounds the time
_CUSTOMERS_A_ROW = 8_000_000  # likewise, which bounds the memory
_CELLS = 4_000_000  # scenarios times intervals, which does too
_RAREST_MISSES = 20  # the scenarios that may miss the target, without which a high chance cannot be judged


class Forecaster(Protocol):
    """Anything that simulates futures, in seconds. Tests and benchmarks give one in place of a fit."""

    def __call__(self, start: Start, days: int, *, scenarios: int, rng: np.random.Generator) -> Futures: ...


def unit_of_fit(source: xr.DataTree | Forecaster) -> str:
    """The unit in which plain numbers are taken."""
    if callable(source):
        return "s"
    record = record_of(source)
    if record.get("steady", True):
        raise ValueError(
            f"This is a fit of {record['model']}, which is steady and knows no dates. Fit models.time_of_day "
            "to plan days, or use metrics.staffing for the long run."
        )
    return record["time_unit"] or "s"


def first_day_ahead(idata: xr.DataTree) -> dt.date:
    """The first opening day that a fit's data do not hold, in full or all but its last few arrivals."""
    days = Fitted(idata).days
    usual = days.usual[-1]
    is_over = usual[days.kind[-1] == Kind.BEYOND].sum() <= _LAST_FEW * usual.sum()
    first = days.history.dates[-1] + ONE_DAY * int(is_over)
    return np.busday_offset(first, 0, roll="forward", weekmask=days.hours.any(axis=1)).item()


@dataclass
class Problem:
    """The days to simulate, and how. The same arguments always give the same customers."""

    source: xr.DataTree | Forecaster
    start: Start
    days: int
    goal: Goal
    service: Times | None
    patience: Times | None
    capacity: int | None
    scenarios: int | None
    random_seed: int | np.random.Generator | None
    forecast_options: dict[str, object]

    def __post_init__(self) -> None:
        if unknown := [name for name in self.forecast_options if name not in _FORECAST_OPTIONS]:
            raise TypeError(
                f"{unknown[0]}= is not an option of a plan, nor one of its forecast's: "
                f"{', '.join(_FORECAST_OPTIONS)}. Check its spelling."
            )

    @cached_property
    def pilot(self) -> Futures:
        """A few scenarios."""
        futures = self._futures(_PILOT, "pilot")
        assert futures.patience is not None
        if (
            self.goal.max_abandon is not None
            and self.capacity is None
            and np.isinf(futures.patience.values).all()
        ):
            raise ValueError(
                f"max_abandon={self.goal.max_abandon}, but nobody abandons here, so any number of servers "
                "would seem enough. Give patience=, such as '5min', or fit a log that has abandonments."
            )
        return futures

    def simulation(self, starts: pd.DatetimeIndex, ends: pd.DatetimeIndex, draft: bool = False) -> Simulation:
        """The customers on which results are stated or, for a ``draft``, half as many others."""
        purpose = "draft" if draft else "stated"
        scenarios = self._scenarios(starts, ends) // (2 if draft else 1)
        seed = int(self._generator(f"{purpose} customers").integers(2**63))
        return Simulation(
            self._futures(scenarios, purpose), starts, ends, self.goal.within or 0.0, self.capacity, seed
        )

    def table(
        self, roster: Roster, starts: pd.DatetimeIndex, staffed: np.ndarray, shrinkage: float | None
    ) -> pd.DataFrame:
        """What the roster delivers, with the facts that a reader needs in ``attrs``."""
        table = tabulate(roster, self.goal, starts, staffed, shrinkage)
        table.attrs = {
            "goal": self.goal.in_words(),
            "service_level": self.goal.service_level,
            "within_seconds": self.goal.within,
            "max_abandon": self.goal.max_abandon,
            "probability": self.goal.probability,
            "per": self.goal.per,
            "scenarios": roster.simulation.scenarios,
            "assumed": list((self.pilot.assumed or {}).values()),
        }
        return table

    @cached_property
    def _entropy(self) -> int:
        if not (self.random_seed is None or isinstance(self.random_seed, np.random.Generator)):
            check_count(self.random_seed, "random_seed", 0)
        return int(np.random.default_rng(self.random_seed).integers(2**63))

    def _generator(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self._entropy, *purpose.encode()])

    def _futures(self, scenarios: int, purpose: str) -> Futures:
        options = {"scenarios": scenarios, "rng": self._generator(purpose), **self.forecast_options}
        if callable(self.source):
            futures = self.source(self.start, self.days, **options)
        else:
            futures = futures_of(self.source, self.start, self.days, **options)
        return with_laws(futures, self.service, self.patience, unit_of_fit(self.source))

    def _scenarios(self, starts: pd.DatetimeIndex, ends: pd.DatetimeIndex) -> int:
        """As many as are quick. A large queue needs fewer, since one server more or less matters less."""
        needed = int(np.ceil(_RAREST_MISSES / (1 - min(self.goal.probability or 0, 0.999)) - 1e-6))
        if self.scenarios is not None:
            return check_count(self.scenarios, "scenarios", 20)
        arrivals = self.pilot.arrivals.mean(axis=0)
        edges = self.pilot.edges
        busiest_day = np.bincount(pd.factorize(midnight(edges[:-1]))[0], arrivals).max()
        quick = np.clip(_CUSTOMERS_A_DAY / max(busiest_day, 1), _FEWEST, _MOST)
        peak_rate = (arrivals / seconds_between(edges[:-1], edges[1:])).max()
        longest_row = seconds_between(starts, ends).max(initial=0)
        busiest_row = min(peak_rate * longest_row, arrivals.sum())
        fitting = min(_CUSTOMERS_A_ROW / max(busiest_row, 1), _CELLS / max(len(arrivals), len(starts)))
        return max(int(min(max(quick, needed), fitting)) // 100 * 100, 100)
