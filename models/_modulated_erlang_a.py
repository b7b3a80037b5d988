"""The Markov-modulated Erlang-A queue: arrivals, service and abandonment under hidden regimes."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from ..custom_steps import ModulatedStep
from ..custom_steps.core.ops import random_variable
from ..custom_steps.modulated_erlang_a.arrays import RATES, jumps_of, off_diagonal
from ..custom_steps.modulated_erlang_a.distributions import ModulatedEventsRV, Stretches, as_events
from ..custom_steps.modulated_erlang_a.filter import one_step_ahead
from ..custom_steps.modulated_erlang_a.step import parameter_names, transition_matrix
from ..data import QueueLog
from ..data.events import ABANDONMENT, ARRIVAL, COMPLETION, NOTHING, Events, events_of
from ..data.units import SECONDS
from .aliases import Priors
from .building import FINISHING, Builder, Finishing, whole_number
from .records import Record

MAX_REGIMES = 8
_PAPER_PRIOR = 0.01  # both the shape and the rate of every gamma
# By default a stay is expected to last so many gaps between arrivals, or this share of the log if less.
_GAPS_A_STAY = 50
_STAYS_A_LOG = 20
_STAYS_FOLLOWED = 2


def modulated_erlang_a(log: QueueLog, *, regimes: int = 2, priors: Priors = None) -> pm.Model:
    """Model a queue with abandonment whose rates follow a hidden Markov process.

    The posterior has ``arrival_rate``, ``service_rate``, ``abandon_rate`` and ``switch_rate`` (dimension
    ``regime``), and ``transition``, the chance of each next regime. ``fit`` orders regimes by arrival rate,
    unless their priors differ or a variable of yours depends on their labels. The number of servers is not
    needed, because the log says how many were in service.

    Parameters
    ----------
    log : QueueLog
        With arrival, start and end. Its periods share parameters, and each opens in an unknown regime.
        Customers still there at a close count for the time that they were seen. Where no window states
        the close, the time after the last arrival says nothing of the arrival rate.
    regimes : int
        From 1, which is plain Erlang-A, to 8.
    priors : None, "paper" or mapping
        None is exponential and scaled to the log. A mapping may replace any of the four rates, and
        ``transition`` (a Dirichlet over each regime's others).

    Returns
    -------
    pm.Model
        The enclosing model if there is one. Sample it with ``fit``.

    Examples
    --------
    >>> log = QueueLog(arrival=[0, 4, 5], start=[0, 6, float("nan")], end=[6, 9, 7])
    >>> modulated_erlang_a(log, regimes=3)["transition"].type.shape
    (3, 3)
    """
    if not isinstance(log, QueueLog):
        raise TypeError(f"log must be a QueueLog, not {type(log).__name__}. Make one with data.read_log.")
    size = whole_number(regimes, "regimes", MAX_REGIMES)
    events = informative_events(log)
    if len(log) < 2 or events.length.sum() <= 0:
        raise ValueError(
            f"log has {len(log)} customer(s) over a time of {events.length.sum():g}. Give it at least "
            "2, over some time."
        )
    admits = _admits(log, events)
    build = Builder("modulated_erlang_a", priors, [*RATES, "transition"])
    with build.model as model:
        dims = [build.dim("regime", size), build.dim("next_regime", size)]
        by_regime = dims[:1]
        found = {}
        for name, mean_time in _mean_times(events, admits).items():
            default = (
                pm.Gamma.dist(_PAPER_PRIOR, _PAPER_PRIOR) if build.paper else pm.Gamma.dist(1.0, mean_time)
            )
            if name in parameter_names(size):
                found[name] = build.prior(name, default, size, by_regime)
            else:
                found[name] = pm.Deterministic(name, pt.zeros(size), dims=by_regime)
        rates = [pt.specify_shape(found[name], size) for name in RATES]
        if "destination" in parameter_names(size):
            found["destination"] = _destination(
                build, size, [*by_regime, build.dim("other_regime", size - 1)]
            )
            transition = transition_matrix(found["destination"], size)
        else:
            transition = pt.as_tensor(np.ones((1, 1)) if size == 1 else 1 - np.eye(2))
        transition = pm.Deterministic("transition", transition, dims=dims)

        columns = Stretches(
            limit=np.where(events.kind == NOTHING, events.length, np.inf),
            serving=events.serving,
            waiting=events.waiting,
            opens=events.opens,
            admits=admits,
        )
        stretches = build.constant("stretches", np.column_stack(columns), "stretch", "stretch_column")
        found["events"] = model.register_rv(
            random_variable(ModulatedEventsRV(), *rates, transition, stretches, size=len(events.length)),
            "events",
            observed=np.column_stack([events.length, events.kind]),
            dims=[model.name_for("stretch"), build.dim("event_column", 2)],
        )
        ModulatedStep.offer(model, build.free, found)
        build.constant("stretch_times", events.time, "stretch")
        build.constant("follow_up", _follow_up(log, events, admits), "period")
        build.constant("observed_gaps", log.interarrival_times, "observed_gap")
        build.constant("observed_services", log.service_times, "observed_service")
        return build.finish(
            log.interarrival_times, time_unit=log.time_unit, resolution=log.resolution, **_clock(log)
        )


def informative_events(log: QueueLog) -> Events:
    """List a log's events, less any arrival that only marks a guessed opening: it was bound to be there."""
    events = events_of(log)
    is_guessed, _ = _guessed_edges(log, events)
    marks_opening = is_guessed & events.opens & (events.length == 0) & (events.kind == ARRIVAL)
    return events._replace(kind=np.where(marks_opening, NOTHING, events.kind))


def _guessed_edges(log: QueueLog, events: Events) -> np.ndarray:
    """For each stretch, whether its period's opening was guessed; and then the same of its close."""
    period = np.searchsorted(log.periods[:, 0], events.time[events.opens], side="right") - 1
    return log.guessed_edges[period][np.cumsum(events.opens) - 1].T


def _admits(log: QueueLog, events: Events) -> np.ndarray:
    """Whether an arrival in each stretch would have been in the log.

    A guessed close is the last departure. The doors may have shut, or the export stopped taking arrivals,
    at any time after the last arrival, so the drain that follows is no sign of a lull.
    """
    row = np.arange(len(events.kind))
    last_arrival = np.maximum.reduceat(np.where(events.kind == ARRIVAL, row, -1), row[events.opens])
    _, is_guessed = _guessed_edges(log, events)
    return ~is_guessed | (row <= last_arrival[np.cumsum(events.opens) - 1])


def _follow_up(log: QueueLog, events: Events, admits: np.ndarray) -> np.ndarray:
    """How long the log followed each period's customers after it stopped admitting them.

    Predictive checks cut their replicates short in the same way. Where everyone was seen to leave, this is
    twice the longest stay, so that next to nobody in a replicate outlasts it.
    """
    opens = events.time[events.opens]
    shuts = opens + np.add.reduceat(events.length * admits, np.flatnonzero(events.opens))
    everyone = log.everyone()
    arrival = everyone.times["arrival"]
    follow_up = np.full(len(opens), _STAYS_FOLLOWED * np.max(everyone.last_seen - arrival))
    cut_short = everyone.unfinished
    period = np.maximum(np.searchsorted(opens, arrival[cut_short], side="right") - 1, 0)
    follow_up[period] = np.maximum(everyone.last_seen[cut_short] - shuts[period], 0)
    return follow_up


def _destination(build: Builder, size: int, dims: list[str]) -> TensorVariable:
    given = build.given.get("transition")
    if given is not None and getattr(getattr(given, "type", None), "shape", (0,))[-1:] != (size - 1,):
        raise ValueError(
            f"priors['transition'] must be a distribution over the {size - 1} other regimes, such as "
            f"pm.Dirichlet.dist({[1] * (size - 1)})."
        )
    return build.prior("destination", pm.Dirichlet.dist(np.ones(size - 1)), size, dims, key="transition")


def _mean_times(events: Events, admits: np.ndarray) -> dict[str, float]:
    """For each rate, the mean time to its event over the whole log. Its prior is worth one such event."""
    duration = events.length.sum()
    counts = np.bincount(events.kind, minlength=ABANDONMENT + 1)
    gap = (events.length @ admits or duration) / max(counts[ARRIVAL], 1)
    service = events.length @ events.serving / max(counts[COMPLETION], 1) or gap
    patience = events.length @ events.waiting / counts[ABANDONMENT] if counts[ABANDONMENT] else 0.0
    return {
        "arrival_rate": gap,
        "service_rate": service,
        "abandon_rate": patience or service,
        "switch_rate": min(_GAPS_A_STAY * gap, duration / _STAYS_A_LOG),
    }


def _clock(log: QueueLog) -> dict[str, list[tuple[float, str]]]:
    """Where each period opens, so that plots can show the time of day."""
    if log.clock is None:
        return {}
    unit = SECONDS[log.time_unit or "s"]
    return {"period_clocks": [(float(opens), log.clock.label(opens * unit)) for opens, _ in log.periods]}


def by_arrival_rate(posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """Return the parameters with the regimes of each draw in order of arrival rate."""
    order = np.argsort(posterior["arrival_rate"].to_numpy(), axis=-1, kind="stable")
    ordered = {name: np.take_along_axis(posterior[name].to_numpy(), order, axis=-1) for name in RATES}
    rows = np.take_along_axis(posterior["transition"].to_numpy(), order[..., None], axis=-2)
    ordered["transition"] = np.take_along_axis(rows, order[..., None, :], axis=-1)
    if "destination" in posterior:
        others = off_diagonal(order.shape[-1])
        ordered["destination"] = ordered["transition"][..., others].reshape(posterior["destination"].shape)
    return ordered


def _pointwise(idata: xr.DataTree, record: Record) -> dict[str, np.ndarray]:
    events = as_events(
        idata["observed_data"]["events"].to_numpy(), idata["constant_data"]["stretches"].to_numpy()
    )
    posterior = idata["posterior"]
    rates = np.stack([posterior[name].to_numpy() for name in RATES], axis=-2)
    transition = posterior["transition"].to_numpy()
    terms = np.empty((posterior.sizes["chain"], posterior.sizes["draw"], len(events.length)))
    for draw in np.ndindex(terms.shape[:-1]):
        terms[draw] = one_step_ahead(events, rates[draw], jumps_of(rates[draw], transition[draw]))
    return {"events": terms}


FINISHING["modulated_erlang_a"] = Finishing(by_arrival_rate, _pointwise, cheap_size=4e6)
