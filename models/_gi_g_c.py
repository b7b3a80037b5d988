"""The GI/G/c queue: Erlang mixtures for both the gaps and the services, and patience of any shape."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from ..data import QueueLog
from ..data.customers import Patience
from ..data.durations import as_durations, facts_of
from .aliases import Duration, Durations, PriorOrValue
from .building import FINISHING, Builder, Finishing, shared_fact, whole_number
from .erlang_mixture import MAX_COMPONENTS, add_erlang_mixture, by_mean, log_likelihood, prior_names
from .patience import add_hazard, hazard_pointwise
from .records import Record


def gi_g_c(
    log: QueueLog | Durations,
    service_times: Durations | None = None,
    *,
    priors: Mapping[str, PriorOrValue] | None = None,
    patience: bool | None = None,
    components: int | None = None,
    service_components: int | None = None,
    max_components: int = 10,
    resolution: Duration | None = None,
) -> pm.Model:
    """Model gaps and services as Erlang mixtures of unknown size, and patience by its hazard.

    The posterior has ``k``, ``weights``, ``means`` and ``shapes`` for the gaps; those names after
    ``service_`` for the services; ``mean_interarrival``, ``mean_service`` and ``offered_load``; and, with
    patience, ``patience_hazard``. Services still going on at the close count as censored.

    Parameters
    ----------
    log : QueueLog or array-like
        A log; or the gaps between arrivals, as numbers or timedeltas, with ``service_times`` beside them.
    service_times : array-like, optional
        In the unit of the gaps. They need not be paired with them.
    priors : mapping, optional
        The default is weak and free of the unit. A mapping may replace ``k``, ``weights`` (Dirichlet),
        ``means`` (inverse gamma) and ``shapes`` (geometric); those names after ``service_``; and
        ``patience_hazard`` (anything).
    patience : bool, optional
        Whether customers may give up. By default they may if any in the log did.
    components, service_components : int, optional
        Fix the number of components of the gaps, or of the services.
    max_components : int
        The most components in a mixture whose number is not fixed.
    resolution : float or timedelta, optional
        The tick of the clock; 0 for exact times. The default is inferred, for gaps and services apart.

    Returns
    -------
    pm.Model

    Examples
    --------
    >>> log = QueueLog(arrival=[0, 4, 5, 11], start=[0, 6, float("nan"), 11], end=[6, 9, 7, 15])
    >>> sorted(rv.name for rv in gi_g_c(log).observed_RVs)
    ['interarrival_times', 'patience_times', 'service_times']
    """
    waits = _waits_to_fit(log, patience)
    gaps_given, services_given = _durations(log, service_times)
    unit = shared_fact("time_unit", interarrival_times=gaps_given, service_times=services_given)
    gaps = as_durations(gaps_given, "interarrival_times", unit or "s")
    services = as_durations(services_given, "service_times", unit or "s")
    if isinstance(priors, str):
        raise ValueError(f"priors={priors!r}: gi_g_c is from no paper. Leave priors out, or give a mapping.")
    if service_components is not None:
        whole_number(service_components, "service_components", MAX_COMPONENTS)
    names = [*prior_names("", components), *prior_names("service_", service_components)]
    build = Builder("gi_g_c", priors, names if waits is None else [*names, "patience_hazard"])
    with build.model:
        shared: dict[str, Any] = {
            "resolution": resolution,
            "time_unit": unit,
            "max_components": max_components,
        }
        gap = add_erlang_mixture(
            build, "interarrival_times", gaps, dim="gap", components=components, **shared
        )
        service = add_erlang_mixture(
            build,
            "service_times",
            services,
            dim="service",
            prefix="service_",
            censored=facts_of(services_given).get("censored"),
            limits=facts_of(services_given).get("limits"),
            components=service_components,
            **shared,
        )
        if waits is not None:
            add_hazard(build, waits.time, waits.abandoned, typical=float(services.mean()))
        pm.Deterministic("mean_interarrival", gap.mean)
        pm.Deterministic("mean_service", service.mean)
        pm.Deterministic("offered_load", service.mean / gap.mean)
        return build.finish(gaps_given, time_unit=unit, resolution=gap.tick, service_resolution=service.tick)


def _durations(log: QueueLog | Durations, service_times: Durations | None) -> tuple[Durations, Durations]:
    """The gaps and the services, however they were given."""
    if isinstance(log, QueueLog):
        if service_times is not None:
            raise ValueError(
                "Give a log alone or, for services from elsewhere, gi_g_c(log.interarrival_times, services)."
            )
        return log.interarrival_times, log.service_times
    if service_times is None:
        raise TypeError(
            f"gi_g_c needs a QueueLog, or both the gaps and the services, but was given one "
            f"{type(log).__name__}. Read a file with data.read_log."
        )
    return log, service_times


def _waits_to_fit(log: QueueLog | Durations, patience: bool | None) -> Patience | None:
    """The censored waits; None if nobody is to give up."""
    if not (patience is None or isinstance(patience, bool | np.bool_)):
        raise ValueError(
            f"patience={patience!r} must be True, False or None. It is fitted to the log's waits."
        )
    if not isinstance(log, QueueLog):
        if patience:
            raise ValueError("patience=True needs the waits, so give a QueueLog in place of the arrays.")
        return None
    if not (log.abandoned.any() if patience is None else patience):
        return None
    try:
        return log.patience
    except ValueError as error:
        raise ValueError(f"{error} Or give patience=False, to model a queue that nobody leaves.") from None


def _by_mean(posterior: xr.Dataset) -> dict[str, np.ndarray]:
    return by_mean(posterior) | by_mean(posterior, "service_")


def _pointwise(idata: xr.DataTree, record: Record) -> dict[str, np.ndarray]:
    terms = {
        "interarrival_times": log_likelihood(idata, "interarrival_times", record["resolution"]),
        "service_times": log_likelihood(idata, "service_times", record["service_resolution"], "service_"),
    }
    return terms | hazard_pointwise(idata) if "patience_times" in idata["observed_data"] else terms


FINISHING["gi_g_c"] = Finishing(_by_mean, _pointwise)
