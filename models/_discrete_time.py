"""The discrete-time queues of Çağlar and Soyer (2012). Rates and probabilities are for one slot."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pymc as pm
import xarray as xr
from pymc.distributions.transforms import logodds
from scipy import stats
from scipy.special import gammaln, xlog1py, xlogy

from ..custom_steps import ConjugateStep, OrderedStep
from ..custom_steps.core.graph import Var, prior_of
from ..custom_steps.core.ops import random_variable
from ..custom_steps.discrete_time.distributions import ScaledBetaRV, service_probability
from ..data import QueueLog
from ..data.durations import as_numbers, facts_of, is_timedelta, refuse_where, require_two
from ..data.slots import Slots
from .aliases import Duration, Numbers, Priors
from .building import FINISHING, Builder, Finishing, shared_fact, whole_number
from .records import Record

_PROBABILITIES = ["arrival_prob", "service_prob"]
_MOST_SERVERS = 1000


def geo_geo_c(
    interarrival_slots: QueueLog | Slots | Numbers,
    service_slots: Numbers | None = None,
    *,
    slot: Duration | str | None = None,
    stable_with: int | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Model a queue with geometric gaps and services: at most one arrival a slot, any number of servers.

    Parameters
    ----------
    interarrival_slots : QueueLog, Slots or array-like
        A log; or ``log.slots(width)``; or the gaps between arrivals in whole slots, counted from 1. A log's
        services that were still running at its close count as censored.
    service_slots : array-like, optional
        With an array of gaps, the services in whole slots, counted from 1.
    slot : float, timedelta or str, optional
        With a log, the width of a slot. A number is in the log's unit.
    stable_with : int, optional
        Use the ordered Dirichlet prior, under which this many servers are stable.
    priors : None, "paper" or mapping
        None and "paper" are Beta(1, 1). A mapping may replace either probability or, with ``stable_with``,
        ``ordered``: a Dirichlet with three parameters.

    Returns
    -------
    pm.Model
        Its posterior has ``arrival_prob``, ``service_prob`` and ``offered_load``.

    Examples
    --------
    >>> from queuezoo import data
    >>> desk = data.QueueLog(arrival=[0, 4, 10, 12], service=[3, 1, 2, 4])
    >>> model = geo_geo_c(desk, slot=1, stable_with=1, priors={"ordered": pm.Dirichlet.dist([1, 2, 3])})
    >>> [rv.name for rv in model.free_RVs]
    ['arrival_prob', 'headroom']
    """
    inputs = _arrays("geo_geo_c", slot, interarrival_slots=interarrival_slots, service_slots=service_slots)
    gaps = _whole(inputs["interarrival_slots"], "interarrival_slots")
    services = _whole(inputs["service_slots"], "service_slots")
    build = Builder("geo_geo_c", priors, _PROBABILITIES if stable_with is None else ["ordered"])
    with build.model:
        arrival, service = _probabilities(build, stable_with)
        pm.Geometric("interarrival_slots", arrival, observed=gaps, dims=[build.dim("gap", len(gaps))])
        _observe_services(build, service, services, inputs["service_slots"])
        return _finish(build, inputs)


def bernoulli_queue(
    arrivals: QueueLog | Slots | Numbers,
    completions: Numbers | None = None,
    *,
    slot: Duration | str | None = None,
    stable_with: int | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Model one server, watched slot by slot from empty.

    A customer who arrives in one slot can finish in the next. Every busy slot counts, so a service that was
    still running at the close counts for as long as it was seen.

    Parameters
    ----------
    arrivals : QueueLog, Slots or array-like
        A log of one server; or ``log.slots(width)``; or 1 or 0 for each slot, by whether somebody arrived.
    completions : array-like, optional
        With an array of arrivals, 1 or 0 for each slot, by whether a service ended.
    slot : float, timedelta or str, optional
        With a log, the width of a slot. A number is in the log's unit.
    stable_with : int, optional
        As for ``geo_geo_c``.
    priors : None, "paper" or mapping
        As for ``geo_geo_c``.

    Returns
    -------
    pm.Model
        Its posterior has ``arrival_prob``, ``service_prob`` and ``offered_load``.

    Examples
    --------
    >>> model = bernoulli_queue([1, 0, 1, 0], [0, 0, 1, 1])
    >>> [rv.name for rv in model.observed_RVs]
    ['arrivals', 'completions']
    """
    inputs = _arrays("bernoulli_queue", slot, arrivals=arrivals, completions=completions)
    came = _binary(inputs["arrivals"], "arrivals")
    left = _binary(inputs["completions"], "completions")
    if len(came) != len(left):
        raise ValueError(
            f"arrivals has {len(came)} slots and completions has {len(left)}. Give both for every slot."
        )
    present_before = np.cumsum(came - left) - (came - left)  # equation 2.13
    # A log knows more: where its doors were shut, and where it lost sight of a service.
    is_open = facts_of(inputs["arrivals"]).get("is_open", np.ones(len(came), bool))
    is_busy = facts_of(inputs["completions"]).get("is_busy", present_before > 0)
    advice = "the system was empty. It starts empty, and nobody finishes in the slot of their arrival"
    refuse_where((left == 1) & ~is_busy, left, "completions", advice)
    if not is_busy.any():
        raise ValueError(
            "arrivals has no 1 before its last slot, so the server was never busy. Give a longer history."
        )

    build = Builder("bernoulli_queue", priors, _PROBABILITIES if stable_with is None else ["ordered"])
    with build.model:
        arrival, service = _probabilities(build, stable_with)
        pm.Bernoulli(
            "arrivals", arrival, observed=came[is_open], dims=[build.dim("slot", int(is_open.sum()))]
        )
        # An empty system says nothing about service, so only the busy slots are observations (equation 2.12).
        pm.Bernoulli(
            "completions", service, observed=left[is_busy], dims=[build.dim("busy_slot", int(is_busy.sum()))]
        )
        return _finish(build, inputs)


def batch_geo_c(
    arrival_counts: QueueLog | Slots | Numbers,
    service_slots: Numbers | None = None,
    *,
    slot: Duration | str | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Model a queue with a Poisson number of arrivals in each slot, and geometric services.

    Parameters
    ----------
    arrival_counts : QueueLog, Slots or array-like
        A log; or ``log.slots(width)``; or the number of arrivals in each slot. A log's services that were
        still running at its close count as censored.
    service_slots : array-like, optional
        With an array of counts, the services in whole slots, counted from 1.
    slot : float, timedelta or str, optional
        With a log, the width of a slot. A number is in the log's unit.
    priors : None, "paper" or mapping
        The service probability is Beta(1, 1). The paper gives no numbers for the rate's gamma prior, so
        both None and "paper" make it worth one arrival. A mapping may replace either.

    Returns
    -------
    pm.Model
        Its posterior has ``arrival_rate``, ``service_prob`` and ``offered_load``.

    Examples
    --------
    >>> [rv.name for rv in batch_geo_c(log, slot="10s").free_RVs]
    ['arrival_rate', 'service_prob']
    """
    inputs = _arrays("batch_geo_c", slot, arrival_counts=arrival_counts, service_slots=service_slots)
    counts = _whole(inputs["arrival_counts"], "arrival_counts", least=0)
    services = _whole(inputs["service_slots"], "service_slots")
    build = Builder("batch_geo_c", priors, ["arrival_rate", "service_prob"])
    with build.model:
        rate = build.prior("arrival_rate", pm.Gamma.dist(1.0, len(counts) / max(counts.sum(), 1)))
        service = build.prior("service_prob", pm.Beta.dist(1.0, 1.0))
        ConjugateStep.offer(build.model, build.free, {"arrival_rate": rate, "service_prob": service})
        pm.Deterministic("offered_load", rate / service)
        pm.Poisson("arrival_counts", rate, observed=counts, dims=[build.dim("slot", len(counts))])
        _observe_services(build, service, services, inputs["service_slots"])
        return _finish(build, inputs)


def _arrays(factory: str, slot: Duration | str | None, **given: object) -> dict[str, object]:
    """Return a factory's two arrays by name: from a log and a width, from its slots, or as given."""
    (first_name, first), (second_name, second) = given.items()
    if isinstance(first, QueueLog | Slots) and second is not None:
        raise ValueError(
            f"{factory} takes its {second_name} from the log. Give the log alone, and any width as slot=."
        )
    if isinstance(first, QueueLog):
        if slot is None:
            raise ValueError(
                f"{factory} needs the width of a slot to cut a log, as in {factory}(log, slot=10). Make it "
                "well below the mean service."
            )
        first = first.slots(slot)
    elif slot is not None:
        raise ValueError(f"slot={slot!r} is for cutting a QueueLog, but {first_name} is in slots already.")
    if isinstance(first, Slots):
        return {name: getattr(first, name) for name in given}
    if second is None:
        raise ValueError(
            f"{factory} needs {second_name} as well as {first_name}, or else a QueueLog and slot=."
        )
    return given


def _whole(values: object, name: str, least: int = 1) -> np.ndarray:
    if is_timedelta(values):
        raise ValueError(
            f"{name} holds timedeltas, not numbers of slots. Convert a log with log.slots(width)."
        )
    numbers = as_numbers(values, name)
    is_whole = np.isfinite(numbers) & (numbers >= least) & (numbers == np.round(numbers))
    advice = f"it must be a whole number, {least} or more. To convert times, use log.slots(width)"
    refuse_where(~is_whole, numbers, name, advice)
    require_two(numbers, name)
    return numbers.astype(np.int64)


def _binary(values: object, name: str) -> np.ndarray:
    numbers = as_numbers(values, name)
    advice = "it must be 0 or 1. For several a slot, use batch_geo_c"
    refuse_where(~np.isin(numbers, (0, 1)), numbers, name, advice)
    require_two(numbers, name)
    return numbers.astype(np.int64)


def _observe_services(build: Builder, service_prob: Var, services: np.ndarray, source: object) -> None:
    """Add the finished services, and those that their ``source`` knows were still running at the close."""
    dim = build.dim("service", len(services))
    pm.Geometric("service_slots", service_prob, observed=services, dims=[dim])
    facts = facts_of(source)
    if np.isfinite(facts.get("limits", np.inf)).any():  # the predictive check must cut its services short too
        pm.Data("service_limits", np.asarray(facts["limits"], float), dims=[dim])
    if len(facts.get("censored", ())):
        # No completion in n slots has the probability (1 - p)^n, which is P(S > n) and is conjugate.
        slots = build.constant("censored_service_slots", facts["censored"], "censored_service")
        nothing = np.zeros(len(facts["censored"]), np.int64)
        dims = [build.model.name_for("censored_service")]
        pm.Binomial("censored_completions", slots, service_prob, observed=nothing, dims=dims)


def _probabilities(build: Builder, stable_with: int | None) -> tuple[Var, Var]:
    if stable_with is None:
        arrival, service = (build.prior(name, pm.Beta.dist(1.0, 1.0)) for name in _PROBABILITIES)
        ConjugateStep.offer(build.model, build.free, {"arrival_prob": arrival, "service_prob": service})
    else:
        arrival, service = _ordered(build, float(whole_number(stable_with, "stable_with", _MOST_SERVERS)))
    pm.Deterministic("offered_load", arrival / service)
    return arrival, service


def _ordered(build: Builder, servers: float) -> tuple[Var, Var]:
    """Equation 3.13: (arrival / servers, service - arrival / servers, 1 - service) is Dirichlet."""
    a1, a2, a3 = _concentration(build)
    scaled_beta = random_variable(ScaledBetaRV(), a1, a2 + a3, servers)
    arrival = build.model.register_rv(scaled_beta, "arrival_prob", default_transform=logodds)
    headroom = pm.Beta("headroom", a2, a3)
    service = pm.Deterministic("service_prob", service_probability(arrival, headroom, servers))
    found = {"arrival_prob": arrival, "headroom": headroom, "service_prob": service}
    OrderedStep.offer(build.model, [arrival, headroom], found)
    described = f"dirichlet({a1:.4g}, {a2:.4g}, {a3:.4g}), stable with {servers:.0f} server(s)"
    build.record["priors"]["ordered"] = described
    return arrival, service


def _concentration(build: Builder) -> list[float]:
    given = build.given.get("ordered", pm.Dirichlet.dist(np.ones(3)))
    prior = prior_of(build.model, given) if getattr(given, "owner", None) else None
    if prior is not None and prior.family == "dirichlet":
        (concentration,) = prior.parameters
        if concentration.shape == (3,) and concentration.min() > 0:
            return concentration.tolist()
    raise ValueError(
        "priors['ordered'] must be a Dirichlet with three positive numbers: pm.Dirichlet.dist([1, 1, 1])."
    )


def _finish(build: Builder, inputs: dict[str, object]) -> pm.Model:
    facts = {fact: shared_fact(fact, **inputs) for fact in ("time_unit", "slot")}
    return build.finish(next(iter(inputs.values())), **facts)


def _geometric(slots: np.ndarray, p: np.ndarray) -> np.ndarray:
    return np.log(p) + xlog1py(slots - 1, -p)


def _bernoulli(happened: np.ndarray, p: np.ndarray) -> np.ndarray:
    return np.log(np.where(happened, p, 1 - p))


def _poisson(counts: np.ndarray, rate: np.ndarray) -> np.ndarray:
    return xlogy(counts, rate) - rate - gammaln(counts + 1)


class _Law(NamedTuple):
    parameter: str
    log_pmf: Callable[[np.ndarray, np.ndarray], np.ndarray]


_LAWS = {
    "interarrival_slots": _Law("arrival_prob", _geometric),
    "service_slots": _Law("service_prob", _geometric),
    "arrivals": _Law("arrival_prob", _bernoulli),
    "completions": _Law("service_prob", _bernoulli),
    "arrival_counts": _Law("arrival_rate", _poisson),
}


def _pointwise(idata: xr.DataTree, record: Record) -> dict[str, np.ndarray]:
    observed = idata["observed_data"]
    terms = {}
    for name, law in _LAWS.items():
        if name in observed:
            distinct, rows = np.unique(observed[name].to_numpy(), return_inverse=True)
            terms[name] = law.log_pmf(distinct, idata["posterior"][law.parameter].to_numpy()[..., None])[
                ..., rows
            ]
    if "censored_completions" in observed:
        terms["censored_completions"] = stats.binom.logpmf(
            observed["censored_completions"].to_numpy(),
            idata["constant_data"]["censored_service_slots"].to_numpy(),
            idata["posterior"]["service_prob"].to_numpy()[..., None],
        )
    return terms


FINISHING.update(
    dict.fromkeys(("geo_geo_c", "bernoulli_queue", "batch_geo_c"), Finishing(pointwise=_pointwise))
)
