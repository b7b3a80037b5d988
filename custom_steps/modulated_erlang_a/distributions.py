"""The events of a modulated Erlang-A queue as a PyMC random variable."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op, OutputStorageType
from pytensor.tensor.random.op import RandomVariable

from ..._upstream import printed_as, register_logp
from ..core.ops import core
from . import filter as regime_filter
from .arrays import EVENT_RATES, LAMBDA, MU, NOTHING, RATES, RHO, THETA, Events, jumps_of
from .simulation import simulate_stretches


class Inputs[T](NamedTuple):
    """The parameters of ``ModulatedEventsRV``, as tensors or as arrays."""

    arrival_rate: T
    service_rate: T
    abandon_rate: T
    switch_rate: T
    transition: T
    stretches: T


class Stretches(NamedTuple):
    """The columns of the ``stretches`` that a fit keeps, on which the events' distribution is conditional.

    ``limit`` is the length of a stretch that the log ends with no event, at the start of a service or at the
    close; it is infinite for the others. ``admits`` is whether an arrival would have been in the log, which
    fits of format 1 take for granted.
    """

    limit: np.ndarray
    serving: np.ndarray
    waiting: np.ndarray
    opens: np.ndarray
    admits: np.ndarray | float = 1.0


def as_events(observed: np.ndarray, stretches: np.ndarray) -> Events:
    """Pack a (length, kind) row and a row of ``Stretches`` for each stretch, for the kernels."""
    length, kind = observed.T
    given = Stretches(*stretches.T)
    at_risk = np.empty((len(length), EVENT_RATES))
    at_risk[:, LAMBDA] = given.admits
    at_risk[:, MU] = given.serving
    at_risk[:, THETA] = given.waiting
    return Events(
        length=np.array(length, float),
        kind=kind.astype(np.int64),
        at_risk=at_risk,
        opens=given.opens > 0,
    )


def _as_rates(inputs: Inputs[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the kernels' ``rates`` and ``jumps``."""
    rates = np.array([getattr(inputs, name) for name in RATES], float)
    return rates, jumps_of(rates, inputs.transition)


def _unpadded(parameters: Sequence[Any]) -> Inputs[Any]:
    """The inputs, as tensors or arrays, without the dimensions that PyTensor puts in front of them."""
    *rates, transition, stretches = parameters
    return Inputs._make([*(core(row, 1) for row in rates), core(transition, 2), stretches])


@printed_as("ModulatedErlangA")
class ModulatedEventsRV(RandomVariable):
    """The length and closing event of each stretch, given how many were in service and waiting in it."""

    name = "queuezoo_modulated_events"
    signature = "(k),(k),(k),(k),(k,k),(c)->(2)"
    dtype = "float64"

    def rng_fn(self, rng: np.random.Generator, *args: Any, **_: object) -> Any:
        *parameters, _size = args
        inputs = _unpadded(parameters)
        limit = Stretches(*inputs.stretches.T).limit
        eventless = as_events(np.column_stack([limit, np.full(len(limit), NOTHING)]), inputs.stretches)
        return np.column_stack(simulate_stretches(rng, eventless, *_as_rates(inputs)))


class _FilterOp(Op):
    """An operation whose last inputs are the observed (length, kind) rows, and then the ``Inputs``."""

    __props__ = ()

    def __str__(self) -> str:
        return f"queuezoo_{type(self).__name__}"

    def pullback(self, inputs: Sequence[Variable], outputs: object, cotangents: Any) -> list[Variable]:
        return [grad_not_implemented(self, place, var) for place, var in enumerate(inputs)]


class ForwardFilter(_FilterOp):
    """The one-step-ahead terms, and the filter, which the gradient uses again.

    The gradient is that of the terms' sum, so they must be weighted equally.
    """

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(
            self, [pt.as_tensor(var).astype("float64") for var in inputs], [pt.dvector(), pt.dmatrix()]
        )

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], output_storage: OutputStorageType) -> None:
        observed, *parameters = inputs
        given = Inputs(*parameters)
        events = as_events(observed, given.stretches)
        for storage, part in zip(output_storage, regime_filter.forward(events, *_as_rates(given))):
            storage[0] = part

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[name not in ("observed", "stretches"), False] for name in ("observed", *Inputs._fields)]

    def pullback(
        self, inputs: Sequence[Variable], outputs: Sequence[Variable], cotangents: Any
    ) -> list[Variable]:
        _, filtered = outputs
        weights, _ = cotangents
        weight: Any = pt.switch(pt.eq(weights.min(), weights.max()), weights[0], np.nan)
        derivatives = [weight * part for part in FilterGradient().make_node(filtered, *inputs).outputs]
        return [DisconnectedType()(), *derivatives, DisconnectedType()()]


class FilterGradient(_FilterOp):
    """The gradient of the log-likelihood in the four rates and the transition matrix, given the filter."""

    def make_node(self, *inputs: Variable) -> Apply:
        _filtered, _observed, *parameters, _stretches = inputs
        return Apply(self, list(inputs), [var.type() for var in parameters])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], output_storage: OutputStorageType) -> None:
        filtered, observed, *parameters = inputs
        given = Inputs(*parameters)
        rates, jumps = _as_rates(given)
        d_rates, d_jumps = regime_filter.gradient(
            as_events(observed, given.stretches), rates, jumps, filtered
        )
        # The chain rule, through jumps_ij = rho_i P_ij.
        d_switch_rate = (d_jumps * given.transition).sum(axis=1)
        d_transition = d_jumps * rates[RHO, :, None]
        for storage, part in zip(output_storage, [*d_rates[:EVENT_RATES], d_switch_rate, d_transition]):
            storage[0] = part


@register_logp(ModulatedEventsRV)
def _events_logp(
    op: Op, values: Sequence[Variable], rng: Variable, size: Variable, *parameters: Variable, **_: object
) -> object:
    (observed,) = values
    inputs: list[Any] = [observed, *_unpadded(parameters)]
    log_densities, _filtered = ForwardFilter().make_node(*inputs).outputs
    return log_densities
