"""Checking the priors that a user gives, and describing them for a fit's record."""

from typing import NamedTuple

import numpy as np
import pymc as pm
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from .._upstream import printed_name
from ..custom_steps.core.graph import (
    Var,
    data_in,
    density_inputs,
    evaluate,
    inputs_of,
    is_fixed,
    is_plain,
    is_random,
    prior_of,
    random_parents,
    root_of,
    stray_variables,
)

KNOWN = "known to be"


class Description(NamedTuple):
    """A prior, in words and, if they are known, as its family followed by its parameters."""

    text: str
    hyperparameters: list[object] | None
    is_symmetric: bool  # whether it treats every element alike


def describe(model: pm.Model, var: Var, *, data_are_final: bool) -> Description:
    """Describe the prior of a parameter. Until ``data_are_final``, a ``pm.Data`` is named but not read."""
    graphs = density_inputs(var) if var in root_of(model).free_RVs else [var]
    sources = [str(parent.name) for parent in random_parents(model, graphs)]
    if not data_are_final:
        sources += [str(array.name or "shared data") for array in data_in(model, graphs)]
    named = ", ".join(dict.fromkeys(sources))
    if var not in root_of(model).free_RVs:
        if sources:
            return Description(f"set by the enclosing model ({named})", None, False)
        value = evaluate(var)
        return Description(f"{KNOWN} {_numbers(value)}", None, not np.ptp(value))
    prior = None if sources else prior_of(model, var)
    if prior is None:
        law = printed_name(var.owner.op)
        is_symmetric = is_plain(var) and all(parameter.ndim == 0 for parameter in inputs_of(var))
        return Description(f"{law}, depending on {named}" if sources else law, None, is_symmetric)
    return Description(
        f"{prior.family}({', '.join(map(_numbers, prior.parameters))})",
        [prior.family, *(values.tolist() for values in prior.parameters)],
        not any(np.ptp(values) for values in prior.parameters),
    )


def describe_value(value: np.ndarray) -> str:
    """Describe a parameter that is not sampled."""
    return f"{KNOWN} {_numbers(value)}"


def refuse_strays(model: pm.Model, key: str, given: Var) -> None:
    """Refuse a prior that involves a random variable of no model, or of another. Nothing would sample it."""
    is_distribution = is_random(given) and given.name is None
    strays = stray_variables(model, density_inputs(given) if is_distribution else [given])
    if named := [var.name for var in strays if var.name]:
        raise ValueError(
            f"priors[{key!r}] involves {named[0]!r}, which belongs to another model. Call the factory "
            "inside the `with` block that made it."
        )
    if strays:
        law = printed_name(strays[0].owner.op)
        raise ValueError(
            f"priors[{key!r}] is built on a {law} distribution that is no variable of the model, so it could "
            f"not be sampled. Inside `with pm.Model():`, give it a name, as in pm.{law}('name', ...), and "
            "call the factory there."
        )


def probabilities_of(prior: Var, values: np.ndarray, name: str) -> np.ndarray:
    """Evaluate a discrete prior on ``values``, and normalise it there."""
    if not isinstance(prior, Variable) or prior.owner is None or prior.name is not None or prior.type.ndim:
        raise ValueError(f"priors[{name!r}] must be a discrete distribution, such as pm.Poisson.dist(2).")
    log_weights = pm.logp(prior, values, warn_rvs=False)
    if not is_fixed([log_weights]):
        drawn = next(var for var in ancestors([log_weights]) if is_random(var))
        raise ValueError(
            f"priors[{name!r}] must have fixed parameters, but depends on {drawn.name or 'a distribution'!r}."
        )
    weights = np.exp(evaluate(log_weights))
    support = np.flatnonzero(weights > 0)
    if len(support) == 0 or np.any(np.diff(support) > 1):
        raise ValueError(
            f"priors[{name!r}] must allow an unbroken run of the values {values[0]} to {values[-1]}."
        )
    return weights / weights.sum()


def _numbers(values: np.ndarray) -> str:
    shown = [f"{value:.4g}" for value in values.ravel()]
    return shown[0] if len(set(shown)) == 1 else f"[{', '.join(shown)}]"
