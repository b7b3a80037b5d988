"""Questions that a step asks of a model's graph before it trusts its own maths."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.scalar as ps
from pymc.pytensorf import extract_obs_data
from pytensor.compile.ops import TypeCastingOp
from pytensor.graph.traversal import ancestors
from pytensor.tensor.basic import Alloc
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.shape import SpecifyShape


class Prior(NamedTuple):
    """A distribution with known parameters. Gamma is (shape, rate), and includes the exponential."""

    family: str
    parameters: tuple[np.ndarray, ...]


def is_elemwise(var: Any, scalar_op: Any) -> bool:
    """Say whether ``var`` is the result of the given scalar operation."""
    return (
        var.owner is not None
        and isinstance(var.owner.op, Elemwise)
        and isinstance(var.owner.op.scalar_op, scalar_op)
    )


def unwrap(var: Any) -> Any:
    """Look through the operations that only name a value or pad its shape on the left."""
    while var.owner is not None:
        op = var.owner.op
        pads = isinstance(op, DimShuffle) and op.is_left_expand_dims
        if not (pads or isinstance(op, TypeCastingOp | SpecifyShape) or is_elemwise(var, ps.Identity)):
            break
        var = var.owner.inputs[0]
    return var


def inputs_of(rv: Any) -> list[Any]:
    """The parameters of a random variable, unwrapped."""
    return [unwrap(var) for var in rv.owner.op.dist_params(rv.owner)]


def random_parents(model: pm.Model, outputs: Sequence[Any]) -> list[Any]:
    """The model's random variables on which ``outputs`` directly depend."""
    rvs = set(model.basic_RVs)
    return [var for var in ancestors(outputs, blockers=rvs) if var in rvs]


def dependents(model: pm.Model, rv: Any) -> list[Any]:
    """The random variables and potentials whose log-density involves ``rv``."""
    terms = [(term, term.owner.inputs) for term in model.basic_RVs if term is not rv]
    terms += [(potential, [potential]) for potential in model.potentials]
    return [term for term, inputs in terms if rv in random_parents(model, inputs)]


def extra_term(model: pm.Model, rv: Any, expected: Sequence[Any]) -> str | None:
    """Say which term, besides the ``expected`` ones, depends on ``rv``."""
    extra = [term.name for term in dependents(model, rv) if not any(term is known for known in expected)]
    return f"the term {extra[0]!r} also depends on it" if extra else None


def evaluate(var: Any) -> np.ndarray:
    """Evaluate a small graph that has no random inputs, without compiling it."""
    if var.owner is None:
        return np.asarray(var.get_value() if hasattr(var, "get_value") else var.data)
    if isinstance(var.owner.op, DimShuffle | Alloc) or is_elemwise(var, ps.Reciprocal | ps.Cast):
        inputs = [evaluate(parent) for parent in var.owner.inputs]
        if isinstance(var.owner.op, Elemwise):
            value = inputs[0].astype(var.dtype)
            return np.asarray(1 / value if is_elemwise(var, ps.Reciprocal) else value)
        output: list[list[Any]] = [[None]]
        var.owner.op.perform(var.owner, inputs, output)
        return output[0][0]
    return np.asarray(var.eval(mode="FAST_COMPILE"))


def observations(model: pm.Model, rv: Any) -> np.ndarray:
    """The data of an observed variable."""
    return np.asarray(extract_obs_data(model.rvs_to_values[rv]))


def prior_of(model: pm.Model, rv: Any) -> Prior | None:
    """Describe the distribution of ``rv``; None if it is composite or has random parameters."""
    op = rv.owner.op
    if not hasattr(op, "rng_fn") or random_parents(model, rv.owner.inputs):
        return None
    family = str({"invgamma": "inverse_gamma"}.get(op.name, op.name))
    values = tuple(evaluate(var).astype(float) for var in inputs_of(rv))
    if family == "exponential":
        return Prior("gamma", (np.ones_like(values[0]), 1 / values[0]))
    if family == "gamma":
        return Prior("gamma", (values[0], 1 / values[1]))
    return Prior(family, values)


def as_beta(prior: Prior | None) -> Prior | None:
    """Return Uniform(0, 1) as the Beta(1, 1) that it is."""
    if (
        prior
        and prior.family == "uniform"
        and np.all(prior.parameters[0] == 0)
        and np.all(prior.parameters[1] == 1)
    ):
        return Prior("beta", (prior.parameters[1],) * 2)
    return prior
