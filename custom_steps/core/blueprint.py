"""What a factory built, and how the model that is sampled differs from it.

Exact predictives, evidence and the ordering of labels hold for the factory's model, and a user may alter it
in any way. So the factory leaves a blueprint, and each shortcut needs an audit that finds no difference.
"""

import hashlib
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pymc as pm
from pymc.logprob.transforms import Transform
from pytensor.compile.ops import TypeCastingOp
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.shape import SpecifyShape

from .graph import Var, data_in, evaluate, is_random, observations, parents_by_term, root_of
from .points import may_narrow

type Role = Literal["free", "observed", "derived", "data"]


class Part(NamedTuple):
    """One variable as the factory made it."""

    role: Role
    form: str  # a digest of its graph, back to the model's other variables
    values: str  # a digest of its data, if it has any
    parents: frozenset[str]  # the random variables that its density involves
    transform: Transform | None


@dataclass(frozen=True)
class Blueprint:
    """The variables of one queue, by full name. It rides on their tags, which copies of the model keep.

    ``leaves`` are the names at which the graphs end, which may become constants without any change.
    ``borrowed`` are the parameters that the user gave as values or expressions. ``copied`` holds a digest of
    each ``pm.Data`` whose value the factory took, so that the model does not follow it. ``notes`` are
    the builder's own.
    """

    prefix: str
    parts: dict[str, Part]
    leaves: frozenset[str]
    borrowed: frozenset[str]
    copied: dict[str, str]
    notes: Any


class Audit(NamedTuple):
    """How a model differs from a blueprint. Reasons are clauses, by the full name of a variable."""

    changed: dict[str, str]  # the variables that were themselves altered, or that an added term involves
    affected: dict[str, str]  # the parameters whose posterior is not that of the factory's model alone
    changed_data: list[str]


def attach_blueprint(
    model: pm.Model, names: Collection[str], borrowed: Iterable[str], given: Iterable[Var], notes: object
) -> None:
    """Note the variables with these ``names`` as they are now. ``given`` are the graphs of the priors."""
    root = root_of(model)
    parents = parents_by_term(root)
    leaves = frozenset([*root.dim_lengths, *(str(var.name) for var in (*root.data_vars, *root.basic_RVs))])
    parts = {}
    for name in names:
        var = root.named_vars[name]
        role = _role(root, var)
        involved = frozenset(parent.name for parent in parents.get(var, ()))
        parts[name] = Part(
            role, _form(var, leaves), _values(root, var), involved, root.rvs_to_transforms.get(var)
        )
    followed = data_in(root, [root.named_vars[name] for name in names])
    copied = {var.name: _digest(var.get_value()) for var in data_in(root, given) if var not in followed}
    prefix = f"{model.prefix}::" if model.prefix else ""
    blueprint = Blueprint(prefix, parts, leaves, frozenset(borrowed), copied, notes)
    for var in _carriers(root):
        if (root.values_to_rvs.get(var, var)).name in parts:
            var.tag.queuezoo_blueprint = blueprint


def _carriers(model: pm.Model) -> list[Var]:
    """Where a blueprint may be. Each of PyMC's ways to rebuild a model makes some of these anew."""
    return [*model.basic_RVs, *model.rvs_to_values.values(), *model.data_vars]


def blueprints_of(model: pm.Model) -> dict[str, Blueprint]:
    """The blueprint of each queue in a model, by its prefix."""
    found = (getattr(var.tag, "queuezoo_blueprint", None) for var in _carriers(model))
    return {blueprint.prefix: blueprint for blueprint in found if blueprint}


def adopt_data(model: pm.Model) -> None:
    """Make the model's present data those of its blueprints, for data that the model itself simulated."""
    for blueprint in blueprints_of(model).values():
        for name, part in blueprint.parts.items():
            if name in model.named_vars:
                blueprint.parts[name] = part._replace(values=_values(model, model.named_vars[name]))


def audit(model: pm.Model, blueprint: Blueprint) -> Audit:
    """Compare a model with what the factory built. Raise if it holds a value that is out of date."""
    _refuse_stale_copies(model, blueprint)
    changed, changed_data = {}, []
    for name, part in blueprint.parts.items():
        var = model.named_vars.get(name)
        if reason := _difference(model, name, var, blueprint):
            changed[name] = reason
        elif _values(model, var) != part.values:
            changed_data.append(name)
    for term, parents in parents_by_term(model).items():
        if term.name not in blueprint.parts or term.name in changed:
            for parent in parents:
                if parent.name in blueprint.parts:
                    changed.setdefault(parent.name, f"the term {term.name!r} depends on {parent.name!r}")
    return Audit(changed, _affected(blueprint, changed), changed_data)


def _refuse_stale_copies(model: pm.Model, blueprint: Blueprint) -> None:
    for name, digest in blueprint.copied.items():
        if name in model.named_vars and _values(model, model.named_vars[name]) != digest:
            raise ValueError(
                f"{name!r} has changed since the factory built a prior from its value, and that prior "
                "cannot follow it. Build the model again."
            )


def _difference(model: pm.Model, name: str, var: Var, blueprint: Blueprint) -> str | None:
    part = blueprint.parts[name]
    if var is None:
        return f"{name!r} was removed"
    role = _role(model, var)
    if role != part.role:
        return f"{name!r} was {'observed' if role == 'observed' else 'set by an intervention'}"
    if _form(var, blueprint.leaves) != part.form:
        return f"the definition of {name!r} was changed"
    if role == "free" and may_narrow(model.rvs_to_transforms[var], part.transform, var):
        return f"{name!r} has a transform that may narrow its prior"
    return None


def _affected(blueprint: Blueprint, changed: dict[str, str]) -> dict[str, str]:
    """Spread each change to every parameter that shares a term with it, directly or not."""
    terms = {name: part for name, part in blueprint.parts.items() if part.role in ("free", "observed")}
    reasons = {name: reason for name, reason in changed.items() if name in terms}
    for name, part in terms.items():
        if outside := sorted(part.parents - blueprint.parts.keys()):
            reasons.setdefault(name, f"{name!r} depends on {outside[0]!r} of the enclosing model")
    groups = [sorted({name, *part.parents} & terms.keys()) for name, part in terms.items()]
    pending = list(reasons)
    while pending:
        source = pending.pop(0)
        for name in (name for group in groups if source in group for name in group if name not in reasons):
            reasons[name] = reasons[source]
            pending.append(name)
    return {name: reason for name, reason in reasons.items() if terms[name].role == "free"}


def _role(model: pm.Model, var: Var) -> Role:
    if var in model.free_RVs:
        return "free"
    if var in model.observed_RVs or var in model.potentials:
        return "observed"
    return "derived" if var in model.deterministics else "data"


def _values(model: pm.Model, var: Var) -> str:
    if var in model.observed_RVs:
        return _digest(observations(model, var))
    return _digest(evaluate(var)) if _role(model, var) == "data" else ""


def _digest(values: object) -> str:
    array = np.asarray(values)
    content = repr(values).encode() if array.dtype.hasobject else array.tobytes()
    return hashlib.sha256(f"{array.dtype} {array.shape}".encode() + content).hexdigest()


def _form(var: Var, leaves: Collection[str]) -> str:
    """A digest of a variable's graph that is the same in any copy of the model.

    It goes back as far as the named random variables and data. These count by name alone, since each has a
    form of its own, and so a variable is unchanged when ``pm.do`` turns one of its parents into data.
    """
    parents = [part for part in ancestors([var]) if part is not var and part.name and is_random(part)]
    forms: dict[Var, str] = {parent: str(parent.name) for parent in parents}

    def form_of(part: Var) -> str:
        if isinstance(part, Constant) and part.name not in leaves:
            return _digest(part.data)
        return forms.get(part) or str(part.name)

    for node in toposort([var], blockers=parents):
        if isinstance(node.op, TypeCastingOp | SpecifyShape):  # copying a model adds and removes these
            forms[node.outputs[0]] = form_of(node.inputs[0])
            continue
        text = f"{type(node.op).__name__} {node.op} {[form_of(part) for part in node.inputs]}"
        for index, output in enumerate(node.outputs):
            forms[output] = hashlib.sha256(f"{text} {index}".encode()).hexdigest()
    return form_of(var)
