"""The Erlang mixture and its number of components as PyMC random variables."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.tensor.random.op import RandomVariable

from ..._upstream import register_logp, register_support_point
from ..core.graph import evaluate
from ..core.ops import core
from .erlang import mixture_log_density


class ComponentCountRV(RandomVariable):
    """A whole number from 1 up, with the given probabilities."""

    name = "queuezoo_count"
    signature = "(p)->()"
    dtype = "int64"
    _print_name = ("Count", "\\operatorname{Count}")

    def rng_fn(self, rng: np.random.Generator, *args: Any, **_: Any) -> Any:
        probabilities, size = args
        return 1 + rng.choice(probabilities.shape[-1], size=size, p=core(probabilities, 1))


@register_logp(ComponentCountRV)
def _count_logp(op: Any, values: Any, rng: Any, size: Any, probabilities: Any, **_: Any) -> Any:
    padded: Any = pt.concatenate([[0.0], core(probabilities, 1), [0.0]])
    return pt.log(padded[pt.clip(values[0], 0, padded.shape[0] - 1)])


@register_support_point(ComponentCountRV)
def _count_start(op: Any, rv: Any, rng: Any, size: Any, probabilities: Any) -> Any:
    return 1 + probabilities.argmax()


def mixture_weights(k: Any, raw_weights: Any, size: int) -> Any:
    """Normalise the first ``k`` of ``size`` gamma variates, which makes them Dirichlet given k."""
    used = raw_weights * pt.lt(np.arange(size), k)
    return used / used.sum()


class ErlangMixtureRV(RandomVariable):
    """Gaps from a mixture of Erlang distributions, recorded by a clock with the given tick."""

    name = "queuezoo_erlang_mixture"
    signature = "(k),(k),(k),()->()"
    dtype = "float64"
    _print_name = ("ErlangMixture", "\\operatorname{ErlangMixture}")

    def rng_fn(self, rng: np.random.Generator, *args: Any, **_: Any) -> Any:
        weights, means, shapes = (core(array, 1) for array in args[:3])
        tick, size = core(args[3], 0), args[4]
        component = rng.choice(len(weights), size=size, p=weights / weights.sum())
        gaps = rng.gamma(shapes[component], means[component] / shapes[component])
        return np.floor(gaps / tick + rng.random(size)) * tick if tick > 0 else gaps


class RoundedLogProb(Op):
    """The log-probability of each rounded gap."""

    __props__ = ()

    def __str__(self) -> str:
        return "queuezoo_rounded_log_prob"

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor(x).astype("float64") for x in inputs], [pt.dvector()])

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        distinct, rows = np.unique(inputs[0], return_inverse=True)
        parameters = (np.array(x, ndmin=2) for x in inputs[2:])
        output_storage[0][0] = mixture_log_density(distinct, float(inputs[1]), *parameters)[0, rows]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [grad_not_implemented(self, i, x) for i, x in enumerate(inputs)]


@register_logp(ErlangMixtureRV)
def _mixture_logp(op: Any, values: Any, rng: Any, size: Any, *parameters: Any, **_: Any) -> Any:
    gaps, tick = values[0], evaluate(parameters[3]).item()
    weights, means, shapes = (core(array, 1) for array in parameters[:3])
    if tick > 0:
        return RoundedLogProb()(gaps, tick, weights, means, shapes)
    rates, column = shapes / means, gaps[..., None]
    terms = shapes * pt.log(rates) - pt.gammaln(shapes) + (shapes - 1) * pt.log(column) - rates * column
    log_weights = pt.switch(weights > 0, pt.log(pt.maximum(weights, 1e-300)), -np.inf)
    return pt.logsumexp(log_weights + terms, axis=-1)
