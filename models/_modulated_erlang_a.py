"""The Markov-modulated Erlang-A queue: arrivals, service and abandonment under hidden regimes."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from ..custom_steps import ModulatedStep
from ..custom_steps.core.ops import random_variable
from ..custom_steps.modulated_erlang_a.distributions import ModulatedEventsRV, as_events, as_rates
from ..custom_steps.modulated_erlang_a.filter import one_step_ahead
from ..custom_steps.modulated_erlang_a.step import RATES, transition_matrix
from ..data import QueueLog
from ..data.events import ABANDONMENT, ARRIVAL, COMPLETION, NOTHING, Events, events_of
from ..data.units import SECONDS
from .building import FINISHING, Builder, Finishing, whole_number

MAX_REGIMES = 8


def modulated_erlang_a(log: QueueLog, *, regimes: int = 2, priors: Any = None) -> pm.Model:
    """Model a queue with abandonment whose rates follow a hidden Markov process.

    The posterior has ``arrival_rate``, ``service_rate``, ``abandon_rate`` and ``switch_rate`` (dimension
    ``regime``), and ``transition``, the chance of each next regime. ``fit`` orders regimes by arrival rate.
    The number of servers is not needed, because the log says how many were in service.

    Parameters
    ----------
    log : QueueLog
        With arrival, start and end. Its periods share parameters, and each opens in an unknown regime.
    regimes : int
        From 1, which is plain Erlang-A, to 8.
    priors : None, "paper" or mapping
        None is exponential and scaled to the log. A mapping may replace any of the four rates, and
        ``transition`` (a Dirichlet over each regime's others).

    Examples
    --------
    >>> log = QueueLog(arrival=[0, 4, 5], start=[0, 6, float("nan")], end=[6, 9, 7])
    >>> modulated_erlang_a(log, regimes=3)["transition"].type.shape
    (3, 3)
    """
    if not isinstance(log, QueueLog):
        raise TypeError(f"log must be a QueueLog, not {type(log).__name__}. Make one with data.read_log.")
    size = whole_number(regimes, "regimes", MAX_REGIMES)
    events = events_of(log)
    if len(log) < 2 or events.length.sum() <= 0:
        raise ValueError(
            f"log has {len(log)} customer(s) over a time of {events.length.sum():g}. Give it at least "
            "2, over some time."
        )
    build = Builder("modulated_erlang_a", priors, [*RATES, "transition"])
    defaults = [
        pm.Gamma.dist(*((0.01, 0.01) if build.paper else (1.0, scale))) for scale in _prior_scales(events)
    ]
    with build.model as model:
        dims = [build.dim("regime", size), build.dim("next_regime", size)]
        names = RATES if size > 1 else RATES[:3]
        found = {name: build.prior(name, default, size, dims[:1]) for name, default in zip(names, defaults)}
        if size == 1:
            found["switch_rate"] = pm.Deterministic("switch_rate", pt.zeros(1), dims=dims[:1])
        rates = [pt.specify_shape(found[name], size) for name in RATES]
        transition: Any = pt.as_tensor(np.ones((1, 1)) if size == 1 else 1 - np.eye(2))
        if size > 2:
            others = [dims[0], build.dim("other_regime", size - 1)]
            found["destination"] = _destination(build, size, others)
            transition = transition_matrix(found["destination"], size)
        transition = pm.Deterministic("transition", transition, dims=dims)

        limit = np.where(events.kind == NOTHING, events.length, np.inf)
        columns = np.column_stack([limit, events.serving, events.waiting, events.opens])
        stretches = build.constant("stretches", columns, "stretch", "stretch_column")
        found["events"] = model.register_rv(
            random_variable(ModulatedEventsRV(), *rates, transition, stretches, size=len(limit)),
            "events",
            observed=np.column_stack([events.length, events.kind]),
            dims=[model.name_for("stretch"), build.dim("event_column", 2)],
        )
        ModulatedStep.offer(model, build.free, found)
        build.constant("stretch_times", events.time, "stretch")
        build.constant("observed_gaps", log.interarrival_times, "observed_gap")
        build.constant("observed_services", log.service_times, "observed_service")
        return build.finish(
            log.interarrival_times, time_unit=log.time_unit, resolution=log.resolution, **_clock(log)
        )


def _destination(build: Builder, size: int, dims: list[str]) -> Any:
    given = build.given.get("transition")
    if given is not None and getattr(getattr(given, "type", None), "shape", (0,))[-1:] != (size - 1,):
        raise ValueError(
            f"priors['transition'] must be a distribution over the {size - 1} other regimes, such as "
            f"pm.Dirichlet.dist({[1] * (size - 1)})."
        )
    return build.prior("destination", pm.Dirichlet.dist(np.ones(size - 1)), size, dims, key="transition")


def _prior_scales(events: Events) -> list[float]:
    """The mean time to each kind of event, over the whole log. Each prior is worth one such event."""
    duration = events.length.sum()
    counts = np.bincount(events.kind, minlength=4)
    gap = duration / max(counts[ARRIVAL], 1)
    service = events.length @ events.serving / max(counts[COMPLETION], 1) or gap
    patience = events.length @ events.waiting / counts[ABANDONMENT] if counts[ABANDONMENT] else 0.0
    return [gap, service, patience or service, min(50 * gap, duration / 20)]


def _clock(log: QueueLog) -> dict[str, Any]:
    """Where each period opens, so that plots can show the time of day."""
    if log._clock is None:
        return {}
    opens = [log._clock.label(time * SECONDS[log.time_unit or "s"]) for time in log.periods[:, 0]]
    return {"period_clocks": [[float(time), label] for time, label in zip(log.periods[:, 0], opens)]}


def by_arrival_rate(posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """Return the parameters with the regimes of each draw in order of arrival rate."""
    order = np.argsort(posterior["arrival_rate"].to_numpy(), axis=-1, kind="stable")
    ordered = {name: np.take_along_axis(posterior[name].to_numpy(), order, axis=-1) for name in RATES}
    rows = np.take_along_axis(posterior["transition"].to_numpy(), order[..., None], axis=-2)
    ordered["transition"] = np.take_along_axis(rows, order[..., None, :], axis=-1)
    if "destination" in posterior:
        others = ~np.eye(order.shape[-1], dtype=bool)
        ordered["destination"] = ordered["transition"][..., others].reshape(posterior["destination"].shape)
    return ordered


def _pointwise(idata: xr.DataTree, record: dict[str, Any]) -> dict[str, np.ndarray]:
    events = as_events(
        idata["observed_data"]["events"].to_numpy(), idata["constant_data"]["stretches"].to_numpy()
    )
    parameters = [idata["posterior"][name].to_numpy() for name in (*RATES, "transition")]
    terms = np.empty((*parameters[0].shape[:2], len(events.length)))
    for draw in np.ndindex(terms.shape[:2]):
        terms[draw] = one_step_ahead(events, *as_rates(*(values[draw] for values in parameters)))
    return {"events": terms}


FINISHING["modulated_erlang_a"] = Finishing(by_arrival_rate, _pointwise, cheap_size=4e6)
