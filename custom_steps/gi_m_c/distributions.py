"""The Erlang mixture, its number of components, and censored exponential service as PyMC variables."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.tensor.random.op import RandomVariable

from ..._upstream import printed_as, register_logp, register_support_point
from ..core.graph import Var, evaluate
from ..core.ops import core
from .kernel import log_likelihoods
from .packing import pack_mixtures, pack_sample


@printed_as("Count")
class ComponentCountRV(RandomVariable):
    """A whole number from 1 up, with the given probabilities."""

    name = "queuezoo_count"
    signature = "(p)->()"
    dtype = "int64"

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


def mixture_weights(k: Var, raw_weights: Var, size: int) -> Var:
    """Normalise the first ``k`` of ``size`` gamma variates, which makes them Dirichlet given k."""
    used = raw_weights * pt.lt(np.arange(size), k)
    return used / used.sum()


@printed_as("ErlangMixture")
class ErlangMixtureRV(RandomVariable):
    """The lesser of a limit and a length from an Erlang mixture, as a clock with the given tick records it.

    Its parameters are the weights, means, shapes, tick and limit. One that reaches its limit is censored.
    """

    name = "queuezoo_erlang_mixture"
    signature = "(k),(k),(k),(),()->()"
    dtype = "float64"

    def rng_fn(self, rng: np.random.Generator, *args: Any, **_: Any) -> Any:
        weights, means, shapes = (core(array, 1) for array in args[:3])
        tick, limits, size = args[3:]
        component = rng.choice(len(weights), size=size, p=weights / weights.sum())
        lengths = rng.gamma(shapes[component], means[component] / shapes[component])
        if core(tick, 0) > 0:
            lengths = np.floor(lengths / tick + rng.random(size)) * tick
        return np.minimum(lengths, limits)


def mixture_log_likelihood(
    lengths: np.ndarray,
    limits: ArrayLike,
    tick: float,
    weights: np.ndarray,
    means: np.ndarray,
    shapes: np.ndarray,
) -> np.ndarray:
    """Return the log-likelihood of each of ``lengths``, after the parameters' axes but for their last.

    It is a density for an exact length, and a probability for one that is rounded or censored.
    """
    is_valid = (shapes >= 1) & (means > 0) & (means < np.inf)
    rows = [values.reshape(-1, values.shape[-1]) for values in (weights * is_valid, means, shapes)]
    mixtures = pack_mixtures(np.full(len(rows[0]), weights.shape[-1]), *rows)
    is_possible = (lengths >= 0) & (lengths <= np.asarray(limits)) & (lengths < np.inf)
    sample, places = pack_sample(np.where(is_possible, lengths, 0.0), limits, tick)
    terms = log_likelihoods(mixtures, sample)[:, places]
    terms[:, ~is_possible] = -np.inf
    return terms.reshape(*weights.shape[:-1], len(lengths))


class MixtureLogLikelihood(Op):
    """``mixture_log_likelihood``, for PyTensor."""

    __props__ = ()

    def __str__(self) -> str:
        return "queuezoo_mixture_log_likelihood"

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor(x).astype("float64") for x in inputs], [pt.dvector()])

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        lengths, limits, tick, weights, means, shapes = inputs
        output_storage[0][0] = mixture_log_likelihood(lengths, limits, float(tick), weights, means, shapes)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [grad_not_implemented(self, i, x) for i, x in enumerate(inputs)]


@register_logp(ErlangMixtureRV)
def _mixture_logp(op: Any, values: Any, rng: Any, size: Any, *parameters: Any, **_: Any) -> Any:
    lengths = values[0]
    weights, means, shapes = (core(array, 1) for array in parameters[:3])
    tick = evaluate(parameters[3]).item()
    limits = parameters[4]
    if tick > 0 or np.isfinite(evaluate(limits)).any():
        return MixtureLogLikelihood()(lengths, limits, tick, weights, means, shapes)
    rates = shapes / means
    column = lengths[..., None]
    terms = shapes * pt.log(rates) - pt.gammaln(shapes) + (shapes - 1) * pt.log(column) - rates * column
    log_weights = pt.switch(weights > 0, pt.log(pt.maximum(weights, 1e-300)), -np.inf)
    return pt.logsumexp(log_weights + terms, axis=-1)


@printed_as("CensoredExponential")
class CensoredExponentialRV(RandomVariable):
    """The lesser of a limit and an exponential length. Its parameters are the rate and the limit."""

    name = "queuezoo_censored_exponential"
    signature = "(),()->()"
    dtype = "float64"
    conjugate_to = "gamma"

    def rng_fn(self, rng: np.random.Generator, *args: Any, **_: Any) -> Any:
        rate, limits, size = args
        return np.minimum(rng.exponential(1 / rate, size), limits)

    def sufficient(self, seen: np.ndarray, limits: np.ndarray) -> tuple[float, float]:
        """What the data add to a gamma prior's shape and rate."""
        return float(np.sum(seen < limits)), float(seen.sum())


@register_logp(CensoredExponentialRV)
def _censored_logp(op: Any, values: Any, rng: Any, size: Any, rate: Var, limits: Var, **_: Any) -> Var:
    seen = values[0]
    logp = pt.switch(seen < limits, pt.log(rate), 0.0) - rate * seen
    return pt.switch((seen >= 0) & (seen <= limits) & (rate > 0), logp, -np.inf)
