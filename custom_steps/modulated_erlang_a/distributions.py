"""The events of a modulated Erlang-A queue as a PyMC random variable."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.tensor.random.op import RandomVariable

from ..._upstream import register_logp
from ..core.ops import core
from . import filter as regime_filter
from .filter import Events

STRETCH_COLUMNS = ("limit", "serving", "waiting", "opens")


def as_events(observed: np.ndarray, stretches: np.ndarray) -> Events:
    """Pack (length, kind) rows and their ``STRETCH_COLUMNS`` for the kernels."""
    _, serving, waiting, opens = (np.array(column, float) for column in stretches.T)
    return Events(
        np.array(observed[:, 0], float), observed[:, 1].astype(np.int64), serving, waiting, opens > 0
    )


def as_rates(*parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the table of the four rates, and the generator off its diagonal."""
    rates, transition = np.array(parameters[:4], float), parameters[4]
    return rates, np.ascontiguousarray(rates[3][:, None] * transition * (1 - np.eye(len(transition))))


class ModulatedEventsRV(RandomVariable):
    """The length and closing event of each stretch, given how many were in service and waiting in it.

    A stretch that the log ends with no event, at the start of a service or the close, has that ``limit``.
    """

    name = "queuezoo_modulated_events"
    signature = "(k),(k),(k),(k),(k,k),(4)->(2)"
    dtype = "float64"
    _print_name = ("ModulatedErlangA", "\\operatorname{ModulatedErlangA}")

    def rng_fn(self, rng: np.random.Generator, *args: Any, **_: Any) -> Any:
        stretches = args[5]
        limits = as_events(np.column_stack([stretches[:, 0], np.zeros(len(stretches))]), stretches)
        return regime_filter.simulate_stretches(rng, limits, *as_rates(*_unpadded(args)))


def _unpadded(parameters: Any) -> list[Any]:
    return [*(core(rates, 1) for rates in parameters[:4]), core(parameters[4], 2)]


class _FilterOp(Op):
    __props__ = ()

    def __str__(self) -> str:
        return f"queuezoo_{type(self).__name__}"

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [grad_not_implemented(self, i, x) for i, x in enumerate(inputs)]


class ForwardFilter(_FilterOp):
    """The one-step-ahead terms. Its gradient is that of their sum, so they must be weighted equally."""

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor(x).astype("float64") for x in inputs], [pt.dvector()])

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        output_storage[0][0] = regime_filter.one_step_ahead(as_events(*inputs[:2]), *as_rates(*inputs[2:]))

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[index > 1] for index in range(7)]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        weights = cotangents[0]
        weight = pt.switch(pt.eq(weights.min(), weights.max()), weights[0], np.nan)
        parts: Any = FilterGradient()(*inputs)
        return [DisconnectedType()(), DisconnectedType()(), *(weight * part for part in parts)]


class FilterGradient(_FilterOp):
    """The gradient of the log-likelihood in the four rates and the transition matrix."""

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [x.type() for x in inputs[2:]])

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        d_rates, d_jumps = regime_filter.gradient(as_events(*inputs[:2]), *as_rates(*inputs[2:]))
        parts = [*d_rates[:3].copy(), (d_jumps * inputs[6]).sum(axis=1), d_jumps * inputs[5][:, None]]
        for storage, part in zip(output_storage, parts):
            storage[0] = part


@register_logp(ModulatedEventsRV)
def _events_logp(op: Any, values: Any, rng: Any, size: Any, *parameters: Any, **_: Any) -> Any:
    return ForwardFilter()(values[0], parameters[5], *_unpadded(parameters))
