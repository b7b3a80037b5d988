"""What a fit predicts of data that it may never have seen. Each model's folder has its own subclass."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...data import IntervalCounts, QueueLog
from ...data.units import SECONDS
from .base import Family

if TYPE_CHECKING:
    import pymc as pm

SCENARIOS = 200
_PREDICTORS: dict[str, type["Predictor"]] = {}


class Counts(NamedTuple):
    """A forecast of the arrivals in blocks of time, as equally likely scenarios.

    Attributes
    ----------
    expected : ndarray, shape (scenarios, blocks)
    dispersion : ndarray, shape (scenarios, 1), or float
        The variance over the mean, within a scenario. It is 1 for Poisson arrivals.
    """

    expected: np.ndarray
    dispersion: np.ndarray | float = 1.0


class Entrant(NamedTuple):
    """A model that ``compare_zoo`` may try.

    Attributes
    ----------
    build : function
        From a log or counts to a ``pm.Model``. It raises a ValueError that says why if it does not apply.
    complexity : int
        Among models that tie, the lowest is recommended.
    meaning : str
        What it says of the queue if this model is the one to use, and what to do next.
    """

    build: Callable[[Any], "pm.Model"]
    complexity: int
    meaning: str


class Predictor:
    """A fit's predictions of ``data``. Times, taken or returned, are in those data's unit and clock.

    Attributes
    ----------
    models : tuple of str
        The factories whose fits this class serves.
    entrants : dict
        The forms of them that ``compare_zoo`` tries, by name. They take counts too unless ``needs_log``.
    rows : ndarray, shape (SCENARIOS,)
        The draw behind each scenario, counted along the chains.
    unit : float
        The fit's unit of time, measured in the data's.
    """

    models: tuple[str, ...] = ()
    entrants: dict[str, Entrant] = {}
    needs_log = True

    def __init_subclass__(cls) -> None:
        _PREDICTORS.update(dict.fromkeys(cls.models, cls))

    def __init__(self, family: Family, data: QueueLog | IntervalCounts, rng: np.random.Generator) -> None:
        self.family = family
        self.data = data
        self.rng = rng
        self.rows = np.arange(SCENARIOS) * family.size // SCENARIOS
        self.unit = _unit_in(family.record.get("time_unit"), data.time_unit)

    @property
    def has_services(self) -> bool:
        """Whether the fit knows the lengths of service."""
        return True

    @property
    def has_patience(self) -> bool:
        """Whether its customers may give up."""
        return False

    def draws(self, name: str) -> np.ndarray:
        """A parameter in each scenario, in the fit's own unit."""
        values = self.family.draws(name).values
        return values.reshape(-1, *values.shape[2:])[self.rows]

    def gap_survival(self, since: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """The probability that nobody comes for ``lengths`` (n, points) after the arrivals at ``since`` (n,).

        It may use all that the data show before each arrival, and nothing later.
        """
        raise NotImplementedError

    def counts(self, opens: np.ndarray, closes: np.ndarray) -> Counts:
        """Forecast the arrivals between each open and close, from the fit alone."""
        raise NotImplementedError

    def service_survival(self, arrival: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """The probability that the service of each ``arrival`` (n,) outlasts ``lengths`` (n, points)."""
        raise NotImplementedError

    def draw_services(self, scenario: int, arrival: np.ndarray) -> np.ndarray:
        """Draw a service for each arrival."""
        raise NotImplementedError

    def draw_patience(self, scenario: int, arrival: np.ndarray) -> np.ndarray:
        """Draw how long each arrival would wait."""
        return np.full(len(arrival), np.inf)


def predictor_of(family: Family, data: QueueLog | IntervalCounts, rng: np.random.Generator) -> Predictor:
    """Return a fit's predictions of ``data``."""
    return _PREDICTORS[family.record["model"]](family, data, rng)


def zoo_for(data: QueueLog | IntervalCounts) -> dict[str, Entrant]:
    """Every entrant that takes this kind of data, simplest first."""
    kinds = [kind for kind in _PREDICTORS.values() if isinstance(data, QueueLog) or not kind.needs_log]
    entrants = {name: entrant for kind in kinds for name, entrant in kind.entrants.items()}
    return dict(sorted(entrants.items(), key=lambda pair: pair[1].complexity))


def averaged(survival: Callable[[np.ndarray], np.ndarray], lengths: np.ndarray) -> np.ndarray:
    """Average over scenarios a ``survival``, from (m,) lengths to (scenarios, m), at each distinct length."""
    distinct, places = np.unique(lengths, return_inverse=True)
    return survival(distinct).mean(axis=0)[places].reshape(lengths.shape)


def exponential_survival(rates: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The survival of an exponential length, averaged over the scenarios' ``rates``."""
    return averaged(lambda t: np.exp(-np.outer(rates, t)), lengths)


def _unit_in(fitted: str | None, wanted: str | None) -> float:
    """Numbers with no stated unit are taken to share the other side's."""
    return 1.0 if fitted is None or wanted is None else SECONDS[fitted] / SECONDS[wanted]
