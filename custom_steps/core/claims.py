"""How a factory offers variables to a step, and the step decides whether to take them."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, Competence, CompoundStep
from pymc.util import get_random_generator, get_value_vars_from_user_vars

from .points import kind_of_transform


class Claim:
    """The variables of one queue, by role. They are kept by name, so a copied model is judged afresh."""

    def __init__(self, step: type, model: pm.Model, variables: Mapping[str, Any]) -> None:
        self.step, self.model = step, cast(pm.Model, model.root)
        self.prefix = f"{model.prefix}::" if model.prefix else ""
        self.names = {role: var.name for role, var in variables.items()}

    def find(self, model: pm.Model) -> dict[str, Any]:
        """Return the variables as they now are in ``model``; None for any that it has lost."""
        return {role: model.named_vars.get(name) for role, name in self.names.items()}


def claim_of(rv: Any) -> Claim | None:
    """The claim on a random variable, if there is one."""
    return getattr(rv.tag, "queuezoo_claim", None)


class ClaimedStep(BlockedStep):
    """A step that ``pm.sample`` picks for the variables that a factory offered it, while its maths holds."""

    name: str
    stats: dict[str, type] = {}
    default_tune_steps = 500

    @classmethod
    def offer(cls, model: pm.Model, free: Sequence[Any], variables: Mapping[str, Any]) -> None:
        """Offer the ``free`` variables, which stand among the queue's ``variables``, to this step."""
        claim = Claim(cls, model, variables)
        for rv in free:
            rv.tag.queuezoo_claim = claim

    @classmethod
    def obstacle(cls, model: pm.Model, rv: Any, found: dict[str, Any]) -> str | None:
        """Say why this step would sample ``rv`` wrongly in ``model``; None if it would not."""
        raise NotImplementedError

    @classmethod
    def insists_on(cls, rv: Any, found: dict[str, Any]) -> bool:
        """Say whether PyMC's own steps do so badly on ``rv`` that refusing is better than leaving it."""
        return False

    @classmethod
    def _why_not(cls, model: pm.Model, rv: Any) -> str | None:
        claim = claim_of(rv)
        if claim is None or claim.step is not cls:
            return "it was not made by a queuezoo factory for this step"
        found = claim.find(model)
        if lost := [claim.names[role] for role, var in found.items() if var is None]:
            return f"the model no longer has {lost[0]!r}"
        if kind_of_transform(model.rvs_to_transforms[rv]) is None:
            return "it has a transform that the step does not know"
        return cls.obstacle(model, rv, found)

    @classmethod
    def competence(cls, var: Any, has_grad: bool) -> Competence:  # pyright: ignore[reportIncompatibleMethodOverride]
        claim = claim_of(var)
        if claim is None or claim.step is not cls:
            return Competence.INCOMPATIBLE
        # PyMC does not say which model is being sampled. If it is a copy, __init__ has the last word.
        context = cast(pm.Model | None, pm.Model.get_context(error_if_none=False))
        for model in (context, claim.model):
            known = model is not None and var in model.free_RVs
            if known and model and cls._why_not(model, var) and not cls.insists_on(var, claim.find(model)):
                return Competence.INCOMPATIBLE
            if known:
                break
        return Competence.IDEAL

    def __new__(cls, vars: Any = None, *, model: Any = None, **options: Any) -> Any:
        model = cast(pm.Model, pm.modelcontext(model))
        groups: dict[str, list[Any]] = {}
        for rv in cls._random_variables(model, vars):
            claim = claim_of(rv)
            groups.setdefault(str(claim and claim.names), []).append(rv)
        if len(groups) > 1:
            return CompoundStep([cls(group, model=model, **options) for group in groups.values()])
        return object.__new__(cls)

    def __reduce__(self) -> Any:
        return _blank, (type(self),), self.__dict__

    @classmethod
    def _random_variables(cls, model: pm.Model, vars: Any) -> list[Any]:
        if vars is not None:
            return [model.values_to_rvs[var] for var in get_value_vars_from_user_vars(vars, model)]
        claims = [(rv, claim_of(rv)) for rv in model.free_RVs]
        rvs = [
            rv
            for rv, claim in claims
            if claim
            and claim.step is cls
            and (cls.insists_on(rv, claim.find(model)) or not cls._why_not(model, rv))
        ]
        if not rvs:
            raise ValueError(f"This model has no variable that {cls.__name__} can sample.")
        return rvs

    def __init__(self, vars: Any = None, *, model: Any = None, rng: Any = None, **options: Any) -> None:
        model = cast(pm.Model, pm.modelcontext(model))
        rvs = self._random_variables(model, vars)
        for rv in rvs:
            if reason := self._why_not(model, rv):
                raise ValueError(
                    f"{type(self).__name__} cannot sample {rv.name!r}: {reason}. Undo that "
                    "change, or give the "
                    "variable a step of your own with pm.sample(step=...)."
                )
        claim = claim_of(rvs[0])
        assert claim is not None
        self.vars = [model.rvs_to_values[rv] for rv in rvs]
        self.rng = get_random_generator(rng)
        self.tune = True
        start, _, _ = (options.pop(name, None) for name in ("initial_point", "compile_kwargs", "blocked"))
        self.prepare(model, rvs, claim.find(model), **options)
        self.stat_names = [claim.prefix + name for name in self.stats]
        self.stats_dtypes = [dict(zip(self.stat_names, self.stats.values()))]
        self.stats_dtypes_shapes = {name: (dtype, []) for name, dtype in self.stats_dtypes[0].items()}
        if start is not None:
            self.rehearse(start)

    def rehearse(self, point: Any) -> None:
        """Take a throwaway step, so that compiling and failing happen once, before the chains fork."""
        trial = copy.copy(self)
        trial.setup_chain(np.random.default_rng(0), 0, 1)
        trial.sweeps_a_call = 0  # pyright: ignore[reportAttributeAccessIssue]
        trial.step(point)

    def prepare(self, model: pm.Model, rvs: list[Any], found: dict[str, Any]) -> None:
        """Gather the data and priors that sampling ``rvs`` needs."""
        raise NotImplementedError


def _blank(cls: type) -> Any:
    return object.__new__(cls)
