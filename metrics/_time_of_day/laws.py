"""The laws of service and patience in a fit, in the form that plans take."""

import numpy as np
from scipy import optimize, special

from ...data.units import SECONDS
from ..patience import Hazard
from ..planning.futures import Law
from .fitted import Fitted

_ENTRIES, _TABLES = 1024, 32
_PATIENCE_RANGE = (0.02, 100.0)  # in mean services


def service_law(fit: Fitted, means: np.ndarray | None) -> tuple[Law | None, str]:
    """The law of services with these means, by scenario and interval; and what it assumes."""
    if means is None:
        return None, ""
    seconds = means * SECONDS[fit.record["time_unit"]]
    if fit.has("service_table"):
        return Law(fit.constants["service_table"].to_numpy()[None], seconds), ""
    note = "The counts give only mean handle times, so services are taken to be exponential about those."
    return Law(_exponential_table(), seconds), note


def patience_law(fit: Fitted) -> tuple[Law | None, str]:
    """The law of patience, and what it assumes."""
    unit = SECONDS[fit.record["time_unit"]]
    if (hazard := Hazard.from_fit(fit.idata)) is not None:
        return Law(unit * hazard.select(fit.rows[:_TABLES]).table(_ENTRIES)), ""
    if not fit.record["abandoned"]:
        return None, ""
    mean = _patience_from_staffing(fit) if fit.has("staffed_intervals") else None
    if mean is None:
        return None, (
            f"{fit.record['abandoned']:,} customers abandoned, but the data do not say how long they "
            "waited, or how many agents were on duty, so their patience is unknown. Give it with "
            "patience=."
        )
    note = (
        f"Patience is taken to be exponential with a mean of {mean * unit:.0f} s, at which Erlang A gives "
        "as many abandonments as the counts have, with their agents."
    )
    return Law(_exponential_table(), mean * unit), note


def _exponential_table() -> np.ndarray:
    """The mean of each equally likely slice of an exponential of mean 1."""
    left = np.linspace(1, 0, _ENTRIES + 1)
    return -_ENTRIES * np.diff(left - special.xlogy(left, left))[None]


def _patience_from_staffing(fit: Fitted) -> float | None:
    """The mean patience that explains the abandonments of the ordinary intervals; None if there is none."""
    arrivals, service, abandoned, agents = fit.constants["staffed_intervals"].to_numpy().T
    usable = (arrivals > 0) & (service > 0) & (agents >= 1)
    arrivals, service, abandoned, agents = (
        values[usable] for values in (arrivals, service, abandoned, agents)
    )
    if not abandoned.any():
        return None
    rate = arrivals / (fit.record["interval"] / SECONDS[fit.record["time_unit"]])

    def surplus(log_mean: float) -> float:
        return arrivals @ abandoning(rate, service, np.exp(log_mean), agents) - abandoned.sum()

    low, high = np.log(np.multiply(_PATIENCE_RANGE, service.mean()))
    if not surplus(low) > 0 > surplus(high):
        return None
    return float(np.exp(np.asarray(optimize.brentq(surplus, low, high, xtol=1e-4))))


def abandoning(rate: np.ndarray, service: np.ndarray, patience: float, servers: np.ndarray) -> np.ndarray:
    """The share who abandon in Erlang A, given mean service and patience. ``servers`` need not be whole.

    With a = rate * service, x = servers * patience / service and y = rate * patience, the states with all
    servers busy weigh A = 1F1(1; x + 1; y) times the first of them, and those below weigh 1 / B - 1 times it,
    where B is Erlang's loss formula. Of those who wait, the share 1 - (x / y)(1 - 1 / A) abandons.
    """
    load, x, y = rate * service, servers * patience / service, rate * patience
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        log_first = servers * np.log(load) - load - special.gammaln(servers + 1)
        below = np.exp(np.log(special.gammaincc(servers, load)) - log_first)
        # The series of 1F1 is quick only for y below x. Above, the gamma function cannot underflow.
        log_above = y - x * np.log(y) + special.gammaln(x + 1) + np.log(special.gammainc(x, y))
        above = np.where(y < x, special.hyp1f1(1, x + 1, np.minimum(y, x)), np.exp(log_above))
        return np.nan_to_num((1 - x / y * (1 - 1 / above)) / (1 + below / above))
