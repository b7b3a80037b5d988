"""The GI/M/c queue with Erlang-mixture arrivals, of Ausín, Lillo and Wiper (2001, 2004)."""

import numpy as np
import pymc as pm
import xarray as xr

from ..custom_steps import ConjugateStep
from ..custom_steps.core.graph import Var
from ..custom_steps.core.ops import random_variable
from ..custom_steps.gi_m_c.distributions import CensoredExponentialRV
from ..data import QueueLog
from ..data.durations import as_durations, facts_of
from .aliases import Duration, Durations, Priors
from .building import FINISHING, Builder, Finishing, shared_fact
from .erlang_mixture import add_erlang_mixture, add_limits, by_mean, limits_of, log_likelihood, prior_names
from .records import Record


def gi_m_c(
    interarrival_times: QueueLog | Durations,
    service_times: Durations | None = None,
    *,
    components: int | None = None,
    resolution: Duration | None = None,
    priors: Priors = None,
    max_components: int = 10,
) -> pm.Model:
    """Model gaps between arrivals as a mixture of k Erlang distributions, and service as exponential.

    Customers who were still being served when the log closed count as censored.

    Parameters
    ----------
    interarrival_times : QueueLog or array-like
        The log. Or the gaps between arrivals, as numbers or timedeltas.
    service_times : array-like, optional
        Only with an array of gaps, in the same unit. The two need not be paired. A log's own
        ``service_times`` bring its censored services with them; a slice or a copy of them does not.
    components : int, optional
        Fixes k. By default k is unknown, from 1 to ``max_components``.
    resolution : float or timedelta, optional
        The tick of the clock; 0 for exact times. The default is inferred from the gaps.
    priors : None, "paper" or mapping
        None is weak and free of the unit. A mapping may replace ``k``, ``weights`` (Dirichlet), ``means``
        (inverse gamma), ``shapes`` (geometric) and ``service_rate`` (anything).
    max_components : int
        At most 30.

    Returns
    -------
    pm.Model
        Its posterior has ``k``, ``weights``, ``means`` and ``shapes`` (dimension ``component``),
        ``service_rate``, ``mean_interarrival`` and ``offered_load``. Components beyond k have weight 0.

    Examples
    --------
    >>> from queuezoo import data
    >>> log = data.simulate([12, 40, 0, 7, 31], [50, 95, 20, 8, 61], servers=2)
    >>> model = gi_m_c(log, priors={"service_rate": pm.Gamma.dist(2, 100)})
    >>> sorted(rv.name for rv in model.observed_RVs)
    ['interarrival_times', 'service_times']
    """
    if isinstance(interarrival_times, QueueLog):
        if service_times is not None:
            raise ValueError(
                "gi_m_c was given a log and service_times too. Give the log alone; or, to use other "
                "services, give log.interarrival_times and them."
            )
        service_times = interarrival_times.service_times
        interarrival_times = interarrival_times.interarrival_times
    elif service_times is None:
        raise TypeError("gi_m_c needs a QueueLog, or both interarrival_times and service_times.")
    unit = shared_fact("time_unit", interarrival_times=interarrival_times, service_times=service_times)
    gaps = as_durations(interarrival_times, "interarrival_times", unit or "s")
    services = as_durations(service_times, "service_times", unit or "s")
    known = facts_of(service_times)
    build = Builder("gi_m_c", priors, [*prior_names(components=components), "service_rate"])
    with build.model:
        mixture = add_erlang_mixture(
            build,
            "interarrival_times",
            gaps,
            dim="gap",
            resolution=resolution,
            time_unit=unit,
            components=components,
            max_components=max_components,
        )
        rate = _add_service(build, services, known.get("censored"), known.get("limits"))
        mean_gap = pm.Deterministic("mean_interarrival", mixture.mean)
        pm.Deterministic("offered_load", 1 / (rate * mean_gap))
        return build.finish(interarrival_times, time_unit=unit, resolution=mixture.tick)


def _add_service(
    build: Builder, services: np.ndarray, censored: np.ndarray | None, limits: np.ndarray | None
) -> Var:
    """Add exponential service, and return its rate. A gamma prior gives the posterior of equation 4,

    Gamma(a + services that ended, b + all the time spent in service).
    """
    seen, limit = add_limits(build, "service_times", "service", services, censored, limits)
    worth = 1e-3 if build.paper else 1.0  # in observations; the paper's prior is the improper limit
    rate = build.prior("service_rate", pm.Gamma.dist(worth, worth * seen.sum() / len(services)))
    dims = [build.dim("service", len(seen))]
    if limit is None:
        pm.Exponential("service_times", rate, observed=seen, dims=dims)
    else:
        likelihood = random_variable(CensoredExponentialRV(), rate, limit, size=len(seen))
        build.model.register_rv(likelihood, "service_times", observed=seen, dims=dims)
    ConjugateStep.offer(build.model, build.free, {"service_rate": rate})
    return rate


def _pointwise(idata: xr.DataTree, record: Record) -> dict[str, np.ndarray]:
    rate = idata["posterior"]["service_rate"].to_numpy()[..., None]
    seen = idata["observed_data"]["service_times"].to_numpy()
    has_ended = seen < limits_of(idata, "service_times")
    return {
        "interarrival_times": log_likelihood(idata, "interarrival_times", record["resolution"]),
        "service_times": has_ended * np.log(rate) - rate * seen,
    }


FINISHING["gi_m_c"] = Finishing(by_mean, _pointwise)
