"""The M/G/1 model's random variables: hidden arrival times, the departures, and unfinished services."""

import inspect
from collections.abc import Sequence
from typing import Any, ClassVar, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import normal_lccdf
from pymc.initial_point import InitialPoint
from pymc.logprob.abstract import ValuedRV
from pymc.stats.log_density import compute_log_density
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable
from scipy.special import log_ndtr

from ..._upstream import printed_as, register_logp, register_support_point
from ..core.graph import Var, is_fixed, is_random
from ..core.ops import core
from .filter import one_step_terms

_MARGIN = 1e-6  # the share of the room below the shortest gap by which a starting service avoids its edge


def draw_services(
    rng: np.random.Generator, size: int, location: float, spread: float, lognormal: bool
) -> np.ndarray:
    """Draw service times from either law."""
    return rng.lognormal(location, spread, size) if lognormal else location + spread * rng.random(size)


def log_survival(
    lengths: np.ndarray, location: np.ndarray, spread: np.ndarray, lognormal: bool
) -> np.ndarray:
    """Return log P(S > length), with the parameters' shape and then that of ``lengths`` (m,)."""
    location = location[..., None]
    spread = spread[..., None]
    if lognormal:
        return log_ndtr((location - np.log(lengths)) / spread)
    with np.errstate(divide="ignore"):
        return np.log(np.clip((location + spread - lengths) / spread, 0, 1))


@printed_as("PoissonProcess")
class ArrivalTimesRV(RandomVariable):
    """The first n points of a Poisson process, given its rate.

    The other two parameters only say where a chain starts, which must be where the data are possible. They
    are the observed gaps, and a time that no service is shorter than.
    """

    name = "queuezoo_arrival_times"
    signature = "(),(n),()->(n)"
    dtype = "float64"

    def rng_fn(self, rng: np.random.Generator, *args: Any, **_: object) -> Any:
        rate, gaps, *_rest = args
        return np.cumsum(rng.exponential(1 / rate, len(gaps)))


@register_logp(ArrivalTimesRV)
def _arrivals_logp(
    op: Op, values: Sequence[Var], rng: Var, size: Var, rate: Var, *start: Var, **_: object
) -> Var:
    """Equations 2 and 3: n log(rate) - rate v[n-1], if the times are in order."""
    (v,) = values
    ordered = pt.and_(v[0] >= 0, pt.all(v[1:] >= v[:-1]))
    return pt.switch(ordered, v.shape[0] * pt.log(rate) - rate * v[-1], -np.inf)


@register_support_point(ArrivalTimesRV)
def _arrivals_start(op: Op, rv: Var, rng: Var, size: Var, rate: Var, gaps: Var, shortest: Var) -> Var:
    """Everyone finds the server idle, and takes barely more than the shortest service."""
    started = [var for var in ancestors([shortest]) if var.owner and isinstance(var.owner.op, InitialPoint)]
    if any(is_random(var) and var not in started for var in ancestors([shortest], blockers=started)):
        # It was observed, and PyMC would start from a draw of it. We know only that it is below the gaps.
        return pt.cumsum(gaps) - gaps.min() * (1 - _MARGIN)
    return pt.cumsum(gaps) - (shortest + _MARGIN * (gaps.min() - shortest))


class DeparturesRV(RandomVariable):
    """The gaps between departures from one server, given the arrival times and two service parameters.

    The last parameter is the arrival rate, which only ``pm.compute_log_likelihood`` needs.
    """

    signature = "(),(),(),()->()"
    dtype = "float64"
    lognormal: ClassVar[bool]

    def rng_fn(self, rng: np.random.Generator, *args: Any, **_: object) -> Any:
        v, location, spread, *_rest = args
        services = draw_services(rng, len(v), core(location, 0), core(spread, 0), self.lognormal)
        # Equation 1, x[i] = u[i] + max(x[i-1], v[i]), with the loop unrolled.
        work_done = np.cumsum(services)
        idle_so_far = np.maximum.accumulate(v - (work_done - services))
        return np.diff(work_done + idle_so_far, prepend=0)


@printed_as("UniformDepartures")
class UniformDeparturesRV(DeparturesRV):
    """Departures with uniform service, given its minimum and range."""

    name = "queuezoo_uniform_departures"
    lognormal = False


@printed_as("LognormalDepartures")
class LognormalDeparturesRV(DeparturesRV):
    """Departures with lognormal service, given the mean and standard deviation of its logarithm."""

    name = "queuezoo_lognormal_departures"
    lognormal = True


@register_logp(DeparturesRV)
def _departures_logp(
    op: DeparturesRV,
    values: Sequence[Var],
    rng: Var,
    size: Var,
    v: Var,
    location: Var,
    spread: Var,
    rate: Var,
    **_: object,
) -> Var:
    """Equation 4: the log-density of each service, min(y[i], x[i] - v[i])."""
    (y,) = values
    if _is_for_comparing_models() and _are_hidden_arrivals(v):
        return OneStepTerms(op.lognormal)(y, location, spread, rate)
    law = (
        pm.LogNormal.dist(location, spread) if op.lognormal else pm.Uniform.dist(location, location + spread)
    )
    return pm.logp(law, cast(Var, pt.minimum(y, pt.cumsum(y) - v)))


def _is_for_comparing_models() -> bool:
    """Say whether ``pm.compute_log_likelihood`` is asking.

    It takes the observed variables' part of the log-density, which here holds the hidden arrival times
    fixed. LOO on that favours whichever law is narrower. PyMC has no hook for other terms, and the joint
    density must stay as it is, so the caller is recognised by its frame.
    """
    frame = inspect.currentframe()
    while frame is not None and frame.f_code is not compute_log_density.__code__:
        frame = frame.f_back
    return frame is not None


def _are_hidden_arrivals(v: Var) -> bool:
    """Say whether ``v`` is the value of the factory's Poisson process, and not data or a user's own."""
    if v.owner is not None and isinstance(v.owner.op, ValuedRV):
        _, v = v.owner.inputs
    return str(v.name).endswith("arrival_times") and v.owner is None and not is_fixed([v])


class OneStepTerms(Op):
    """Each gap's log-density given the gaps before it, with the arrival times integrated out."""

    __props__ = ("lognormal",)

    def __init__(self, lognormal: bool) -> None:
        self.lognormal = lognormal

    def __str__(self) -> str:
        return "queuezoo_one_step_terms"  # the prefix hushes PyTensor's warning that it runs in Python

    def make_node(self, *inputs: Var) -> Apply:
        return Apply(self, [pt.as_tensor(var) for var in inputs], [pt.dvector()])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: list[list[Any]]) -> None:
        y, location, spread, rate = inputs
        output_storage[0][0] = one_step_terms(y, location, spread, rate, self.lognormal).reshape(len(y))


class CensoredServicesRV(RandomVariable):
    """Services, each cut off at the time for which it was watched, given the two service parameters."""

    signature = "(),(),()->()"
    dtype = "float64"
    lognormal: ClassVar[bool]

    def rng_fn(self, rng: np.random.Generator, *args: Any, **_: object) -> Any:
        watched, location, spread, *_rest = args
        services = draw_services(rng, len(watched), core(location, 0), core(spread, 0), self.lognormal)
        return np.minimum(services, watched)


@printed_as("CensoredUniform")
class CensoredUniformRV(CensoredServicesRV):
    """Uniform services, cut off."""

    name = "queuezoo_censored_uniform"
    lognormal = False


@printed_as("CensoredLognormal")
class CensoredLognormalRV(CensoredServicesRV):
    """Lognormal services, cut off."""

    name = "queuezoo_censored_lognormal"
    lognormal = True


@register_logp(CensoredServicesRV)
def _censored_logp(
    op: CensoredServicesRV,
    values: Sequence[Var],
    rng: Var,
    size: Var,
    watched: Var,
    location: Var,
    spread: Var,
    **_: object,
) -> Var:
    """log P(S > watched) for a service that was cut off, and the density of one that ended sooner."""
    (length,) = values
    if op.lognormal:
        ended = pm.logp(pm.LogNormal.dist(location, spread), length)
        going_on = normal_lccdf(location, spread, pt.log(watched))
    else:
        ended = pm.logp(pm.Uniform.dist(location, location + spread), length)
        going_on = pt.log(pt.clip((location + spread - watched) / spread, 0, 1))
    return pt.switch(length < watched, ended, pt.switch(pt.eq(length, watched), going_on, -np.inf))


class _StartsElsewhere:
    """Mixed into a prior's operation, to give it another starting value."""

    start: float


@register_support_point(_StartsElsewhere)
def _given_start(op: _StartsElsewhere, *_: Var) -> Var:
    return pt.constant(op.start, dtype="float64")


def start_at(rv: Var, value: float) -> None:
    """Make PyMC start a scalar variable with a plain prior at ``value``.

    An ``initval`` would do the same, but ``pm.do``, ``pm.observe``, ``Model.copy`` and
    ``pm.compute_log_likelihood`` all refuse a model that has one.
    """
    kind = type(rv.owner.op)
    started = type(kind.__name__, (_StartsElsewhere, kind), {"__module__": __name__, "start": value})
    op = object.__new__(started)
    vars(op).update(vars(rv.owner.op))
    rv.owner.op = op
