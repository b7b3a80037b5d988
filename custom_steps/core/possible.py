"""Refusing data that the model cannot have produced.

A kernel reduces its data to counts and sums, so it would not notice that their log-density is -inf. The
factories check their own input. This is for what comes later: new observations, added terms and fixed values.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pymc as pm

from .blueprint import Blueprint
from .graph import Var, observations, parents_by_term
from .points import Point


def require_possible(
    model: pm.Model,
    blueprint: Blueprint,
    rvs: Sequence[Var],
    start: Point | None,
    move: Callable[[Point], Point],
) -> None:
    """Raise unless the queue's data, and any others on ``rvs``, are possible at the start or a move on."""
    parents = parents_by_term(model)
    terms = [
        term
        for term in model.observed_RVs
        if term.name in blueprint.parts or any(rv in parents[term] for rv in rvs)
    ]
    if not terms:
        return
    densities = model.compile_fn(
        model.logp(vars=terms, sum=False),
        inputs=model.value_vars,
        on_unused_input="ignore",
        mode="FAST_COMPILE",
    )

    def impossible_at(point: Point) -> list[Var]:
        with np.errstate(all="ignore"):
            return [term for term, values in zip(terms, densities(point)) if not np.sum(values) > -np.inf]

    start = model.initial_point() if start is None else start
    for rv in model.free_RVs:
        if np.isnan(start[model.rvs_to_values[rv].name]).any():
            raise ValueError(f"{rv.name!r} starts outside the range of its transform. Give it initvals.")
    impossible = impossible_at(start)
    # The start may be at fault, and steps find their own. But only times above 0 are safe in any kernel.
    if impossible and all(_are_positive(observations(model, term)) for term in impossible):
        impossible = impossible_at(move(start))
    if impossible:
        raise ValueError(
            f"The data of {impossible[0].name!r} are impossible under this model: their log-density is -inf. "
            "Check their values, and those of any parameter that you fixed."
        )


def _are_positive(values: np.ndarray) -> bool:
    return bool(np.all(np.isfinite(values) & (values > 0)))
