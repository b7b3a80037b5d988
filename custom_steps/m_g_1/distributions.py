"""Latent arrival times, and the departures that follow from them, as PyMC random variables."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor.random.op import RandomVariable

from ..._upstream import register_logp, register_support_point
from ..core.ops import core


class ArrivalTimesRV(RandomVariable):
    """The first n points of a Poisson process. The second parameter only says where a chain starts."""

    name = "queuezoo_arrival_times"
    signature = "(),(n)->(n)"
    dtype = "float64"
    _print_name = ("PoissonProcess", "\\operatorname{PoissonProcess}")

    def rng_fn(self, rng: np.random.Generator, *args: Any, **_: Any) -> Any:
        return np.cumsum(rng.exponential(1 / args[0], len(args[1])))


@register_logp(ArrivalTimesRV)
def _arrivals_logp(op: Any, values: Any, rng: Any, size: Any, rate: Any, start: Any, **_: Any) -> Any:
    v = values[0]
    ordered = pt.and_(v[0] >= 0, pt.all(v[1:] >= v[:-1]))
    return pt.switch(ordered, v.shape[0] * pt.log(rate) - rate * v[-1], -np.inf)


@register_support_point(ArrivalTimesRV)
def _arrivals_start(op: Any, rv: Any, rng: Any, size: Any, rate: Any, start: Any) -> Any:
    return start


class DeparturesRV(RandomVariable):
    """The gaps between departures from one server, given the arrival times and two service parameters."""

    signature = "(),(),()->()"
    dtype = "float64"
    lognormal: bool

    def rng_fn(self, rng: np.random.Generator, *args: Any, **_: Any) -> Any:
        v, location, spread = args[0], core(args[1], 0), core(args[2], 0)
        services = (
            rng.lognormal(location, spread, len(v))
            if self.lognormal
            else location + spread * rng.random(len(v))
        )
        done = np.cumsum(services)
        return np.diff(done + np.maximum.accumulate(v - done + services), prepend=0)


class UniformDeparturesRV(DeparturesRV):
    """Departures with uniform service, given its minimum and range."""

    name = "queuezoo_uniform_departures"
    _print_name = ("UniformDepartures", "\\operatorname{UniformDepartures}")
    lognormal = False


class LognormalDeparturesRV(DeparturesRV):
    """Departures with lognormal service, given the mean and standard deviation of its logarithm."""

    name = "queuezoo_lognormal_departures"
    _print_name = ("LognormalDepartures", "\\operatorname{LognormalDepartures}")
    lognormal = True


@register_logp(DeparturesRV)
def _departures_logp(
    op: Any, values: Any, rng: Any, size: Any, v: Any, location: Any, spread: Any, **_: Any
) -> Any:
    y = values[0]
    law = (
        pm.LogNormal.dist(location, spread) if op.lognormal else pm.Uniform.dist(location, location + spread)
    )
    services: Any = pt.minimum(y, pt.cumsum(y) - v)
    return pm.logp(law, services)
