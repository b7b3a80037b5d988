"""Questions that a step asks of a model's graph before it trusts its own maths."""

from collections.abc import Iterable, Sequence
from types import UnionType
from typing import Any, NamedTuple, cast

import numpy as np
import pymc as pm
import pytensor.scalar as ps
from pymc.distributions.custom import CustomDistRV
from pymc.logprob.abstract import MeasurableOp
from pymc.pytensorf import extract_obs_data
from pytensor.compile.ops import TypeCastingOp
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.basic import Alloc
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.shape import SpecifyShape
from pytensor.tensor.type import TensorType

# A variable of a PyTensor graph. PyTensor's own type has an optional owner and an untyped operation, so
# under it every question about a graph would need a cast.
type Var = Any

_TRUSTED_PACKAGES = ("pytensor", "pymc", __name__.partition(".")[0])


class Prior(NamedTuple):
    """A distribution with known parameters. Gamma is (shape, rate), and includes the exponential."""

    family: str
    parameters: tuple[np.ndarray, ...]


def is_elemwise(var: Var, scalar_op: type | UnionType) -> bool:
    """Say whether ``var`` is the result of the given scalar operation."""
    return (
        var.owner is not None
        and isinstance(var.owner.op, Elemwise)
        and isinstance(var.owner.op.scalar_op, scalar_op)
    )


def is_random(var: Var) -> bool:
    """Say whether ``var`` is a draw from a distribution, in a model or not."""
    return var.owner is not None and isinstance(var.owner.op, RandomVariable | MeasurableOp)


def is_from_library(op: object) -> bool:
    """Say whether an operation is PyTensor's, PyMC's or ours, and so does what its name says."""
    package = type(op).__module__.partition(".")[0]
    return package in _TRUSTED_PACKAGES and not isinstance(op, CustomDistRV)


def is_plain(rv: Var) -> bool:
    """Say whether ``rv`` has a known law, whose density involves its parameters and nothing else."""
    return rv.owner is not None and isinstance(rv.owner.op, RandomVariable) and is_from_library(rv.owner.op)


def unwrap(var: Var) -> Var:
    """Look through the operations that only name a value or pad its shape on the left."""
    while var.owner is not None:
        op = var.owner.op
        pads = isinstance(op, DimShuffle) and op.is_left_expand_dims
        if not (pads or isinstance(op, TypeCastingOp | SpecifyShape) or is_elemwise(var, ps.Identity)):
            break
        var = var.owner.inputs[0]
    return var


def inputs_of(rv: Var) -> list[Var]:
    """The parameters of a random variable, unwrapped."""
    return [unwrap(var) for var in rv.owner.op.dist_params(rv.owner)]


def density_inputs(rv: Var) -> list[Var]:
    """Graphs that hold everything on which the density of ``rv`` depends.

    A user's logp may close over a variable that is not among its inputs, and a mixture has inputs that are
    random only in form. So for any but a plain law, this is the density itself.
    """
    if is_plain(rv):
        return list(rv.owner.inputs)
    try:
        return [pm.logp(rv, rv.type(), warn_rvs=False)]
    except NotImplementedError:
        return list(rv.owner.inputs)


def root_of(model: pm.Model) -> pm.Model:
    """The outermost of the models that enclose this one, or itself."""
    return cast(pm.Model, model.root)


def random_parents(model: pm.Model, outputs: Sequence[Var]) -> list[Var]:
    """The model's random variables on which ``outputs`` directly depend, or on whose value variables."""
    root = root_of(model)
    rvs = {rv: rv for rv in root.basic_RVs} | {root.rvs_to_values[rv]: rv for rv in root.free_RVs}
    return [rvs[var] for var in ancestors(outputs, blockers=rvs) if var in rvs]


def stray_variables(model: pm.Model, outputs: Sequence[Var]) -> list[Var]:
    """The random variables in ``outputs`` that are not the model's, so that no sampler would update them."""
    known = set(root_of(model).basic_RVs)
    return [var for var in ancestors(outputs, blockers=known) if is_random(var) and var not in known]


def is_fixed(outputs: Sequence[Var]) -> bool:
    """Say whether ``outputs`` are functions of constants and data alone."""
    return not any(is_random(var) or _is_symbolic_input(var) for var in ancestors(outputs))


def _is_symbolic_input(var: Var) -> bool:
    return var.owner is None and not isinstance(var, SharedVariable) and not hasattr(var, "data")


def data_in(model: pm.Model, outputs: Iterable[Var]) -> list[Var]:
    """The arrays behind ``outputs`` that ``pm.set_data`` can change."""
    lengths = set(root_of(model).dim_lengths.values())
    return [
        var
        for var in ancestors(outputs)
        if isinstance(var, SharedVariable) and isinstance(var.type, TensorType) and var not in lengths
    ]


def parents_by_term(model: pm.Model) -> dict[Var, list[Var]]:
    """The other random variables that each term of the log-density involves."""
    parents = {}
    for rv in model.basic_RVs:
        data = [model.rvs_to_values[rv]] if rv in model.observed_RVs else []
        parents[rv] = random_parents(model, [*density_inputs(rv), *data])
    return parents | {potential: random_parents(model, [potential]) for potential in model.potentials}


def dependents(model: pm.Model, rv: Var) -> list[Var]:
    """The random variables and potentials whose log-density involves ``rv``."""
    return [term for term, parents in parents_by_term(model).items() if rv in parents]


def extra_term(model: pm.Model, rv: Var, expected: Sequence[Var]) -> str | None:
    """Say which term, besides the ``expected`` ones, depends on ``rv``."""
    extra = [term.name for term in dependents(model, rv) if not any(term is known for known in expected)]
    return f"the term {extra[0]!r} also depends on it" if extra else None


def evaluate(var: Var) -> np.ndarray:
    """Evaluate a small graph that has no random inputs, without compiling it."""
    if var.owner is None:
        return np.asarray(var.get_value() if isinstance(var, SharedVariable) else var.data)
    op = var.owner.op
    if is_elemwise(var, ps.Cast):
        return evaluate(var.owner.inputs[0]).astype(var.dtype)
    if is_elemwise(var, ps.Reciprocal):
        return np.asarray(1 / evaluate(var.owner.inputs[0]).astype(var.dtype))
    if isinstance(op, DimShuffle | Alloc | TypeCastingOp):
        output: list[list[Any]] = [[None]]
        op.perform(var.owner, [evaluate(parent) for parent in var.owner.inputs], output)
        return output[0][0]
    if drawn := [part for part in ancestors([var]) if is_random(part)]:
        raise ValueError(
            f"A value that must be known depends on the random variable {drawn[0].name or drawn[0].owner.op}."
            " Give a number there, or make that variable part of the model inside its `with` block."
        )
    return np.asarray(var.eval(mode="FAST_COMPILE"))


def observations(model: pm.Model, rv: Var) -> np.ndarray:
    """The data of an observed variable."""
    return np.asarray(extract_obs_data(model.rvs_to_values[rv]))


def prior_of(model: pm.Model, rv: Var) -> Prior | None:
    """Describe the distribution of ``rv``; None if it is composite or has random parameters."""
    if not is_plain(rv) or not is_fixed(inputs_of(rv)):
        return None
    name = str(rv.owner.op.name)
    values = tuple(evaluate(var).astype(float) for var in inputs_of(rv))
    # PyTensor's exponential and gamma take the scale.
    if name == "exponential":
        return Prior("gamma", (np.ones_like(values[0]), 1 / values[0]))
    if name == "gamma":
        return Prior("gamma", (values[0], 1 / values[1]))
    return Prior("inverse_gamma" if name == "invgamma" else name, values)


def as_beta(prior: Prior | None) -> Prior | None:
    """Return Uniform(0, 1) as the Beta(1, 1) that it is."""
    if prior is None or prior.family != "uniform":
        return prior
    low, high = prior.parameters
    return Prior("beta", (high, high)) if np.all(low == 0) and np.all(high == 1) else prior
