"""How a factory offers variables to a step, and the step decides whether to take them."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self, cast

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, Competence, CompoundStep
from pymc.util import RandomGenerator, get_random_generator, get_value_vars_from_user_vars

from .blueprint import Audit, audit, blueprints_of
from .graph import Var, data_in, root_of
from .points import Point, may_narrow, range_of
from .possible import require_possible

type Found = dict[str, Var]  # a queue's variables by role, as they are in the model being sampled


class Claim:
    """The variables of one queue, by role. They are kept by name, so a copied model is judged afresh."""

    def __init__(self, step: type["ClaimedStep"], model: pm.Model, variables: Mapping[str, Var]) -> None:
        self.step = step
        self.model = root_of(model)
        self.prefix = f"{model.prefix}::" if model.prefix else ""
        self.names = {role: var.name for role, var in variables.items()}
        self.transforms = {rv.name: model.rvs_to_transforms[rv] for rv in model.free_RVs}

    def find(self, model: pm.Model) -> Found:
        """Return the variables as they now are in ``model``; None for any that it has lost."""
        return {role: model.named_vars.get(name) for role, name in self.names.items()}


def claim_of(rv: Var) -> Claim | None:
    """The claim on a random variable, if there is one."""
    return getattr(rv.tag, "queuezoo_claim", None)


class ClaimedStep(BlockedStep):
    """A step that ``pm.sample`` picks for the variables that a factory offered it, while its maths holds."""

    name: str
    stats: dict[str, type] = {}
    default_tune_steps = 500
    honours_bounds = False  # whether it cuts each prior to the range of its variable's transform
    is_alone = False  # whether it depends on no other step, and so can ``take`` its draws in bulk

    @classmethod
    def offer(cls, model: pm.Model, free: Sequence[Var], variables: Mapping[str, Var]) -> None:
        """Offer the ``free`` variables, which stand among the queue's ``variables``, to this step."""
        claim = Claim(cls, model, variables)
        for rv in free:
            rv.tag.queuezoo_claim = claim

    @classmethod
    def obstacle(cls, model: pm.Model, rv: Var, found: Found) -> str | None:
        """Say why this step would sample ``rv`` wrongly in ``model``; None if it would not."""
        raise NotImplementedError

    @classmethod
    def insists_on(cls, rv: Var, found: Found) -> bool:
        """Say whether PyMC's own steps do so badly on ``rv`` that refusing is better than leaving it."""
        return False

    def prepare(self, model: pm.Model, rvs: list[Var], found: Found) -> None:
        """Gather the data and priors that sampling ``rvs`` needs. It runs again if they change."""
        raise NotImplementedError

    @classmethod
    def _why_not(cls, model: pm.Model, rv: Var) -> str | None:
        claim = claim_of(rv)
        if claim is None or claim.step is not cls:
            return "it was not made by a queuezoo factory for this step"
        found = claim.find(model)
        if lost := [claim.names[role] for role, var in found.items() if var is None]:
            return f"the model no longer has {lost[0]!r}"
        if reason := cls.obstacle(model, rv, found):
            return reason
        transform = model.rvs_to_transforms[rv]
        if range_of(transform, rv) is None:
            return "it has a transform that the step does not know"
        if not cls.honours_bounds and may_narrow(transform, claim.transforms.get(rv.name), rv):
            return "its transform rules out values that its prior allows"
        return None

    @classmethod
    def takes(cls, model: pm.Model, rv: Var) -> bool:
        """Say whether ``rv`` falls to this step in ``model``, to be sampled or to be refused."""
        claim = claim_of(rv)
        if claim is None or claim.step is not cls:
            return False
        return cls.insists_on(rv, claim.find(model)) or not cls._why_not(model, rv)

    @classmethod
    def competence(cls, var: Var, has_grad: bool) -> Competence:  # pyright: ignore[reportIncompatibleMethodOverride]
        claim = claim_of(var)
        if claim is None or claim.step is not cls:
            return Competence.INCOMPATIBLE
        # PyMC does not say which model is being sampled. If it is a copy, __init__ has the last word.
        context = cast(pm.Model | None, pm.Model.get_context(error_if_none=False))
        for model in (context, claim.model):
            if model is not None and var in model.free_RVs:
                return Competence.IDEAL if cls.takes(model, var) else Competence.INCOMPATIBLE
        return Competence.IDEAL

    def __new__(
        cls, vars: Sequence[Var] | None = None, *, model: pm.Model | None = None, **options: Any
    ) -> Self:
        """Give each queue a step of its own."""
        model = cast(pm.Model, pm.modelcontext(model))
        groups: dict[str, list[Var]] = {}
        for rv in cls._random_variables(model, vars):
            claim = claim_of(rv)
            groups.setdefault(str(claim and claim.names), []).append(rv)
        if len(groups) > 1:
            return cast(Self, CompoundStep([cls(rvs, model=model, **options) for rvs in groups.values()]))
        return object.__new__(cls)

    def __reduce__(self) -> tuple[object, ...]:
        return _blank, (type(self),), self.__dict__  # PyMC's own way would call __new__, which needs a model

    @classmethod
    def _random_variables(cls, model: pm.Model, vars: Sequence[Var] | None) -> list[Var]:
        if vars is not None:
            return [model.values_to_rvs[var] for var in get_value_vars_from_user_vars(vars, model)]
        rvs = [rv for rv in model.free_RVs if cls.takes(model, rv)]
        if not rvs:
            raise ValueError(f"This model has no variable that {cls.__name__} can sample.")
        return rvs

    def __init__(
        self,
        vars: Sequence[Var] | None = None,
        *,
        model: pm.Model | None = None,
        rng: RandomGenerator = None,
        initial_point: Point | None = None,
        compile_kwargs: Mapping[str, object] | None = None,  # PyMC passes these two to every step
        blocked: bool = True,
        **options: Any,
    ) -> None:
        self._model = cast(pm.Model, pm.modelcontext(model))
        self._rvs = self._random_variables(self._model, vars)
        self._options = options
        self.vars = [self._model.rvs_to_values[rv] for rv in self._rvs]
        self.rng = get_random_generator(rng)
        self.tune = True
        self._read_model(initial_point)
        if initial_point is not None:
            self.rehearse(initial_point)

    def _read_model(self, start: Point | None = None) -> None:
        model, rvs = self._model, self._rvs
        for rv in rvs:
            if reason := self._why_not(model, rv):
                raise ValueError(
                    f"{type(self).__name__} cannot sample {rv.name!r}: {reason}. Undo that change, or give "
                    "the variable a step of your own with pm.sample(step=...)."
                )
        claim = cast(Claim, claim_of(rvs[0]))
        blueprint = blueprints_of(model).get(claim.prefix)
        audited = audit(model, blueprint) if blueprint else None
        self.prepare(model, rvs, claim.find(model), **self._options)
        self._declare_stats(claim.prefix, audited)
        data = [model.rvs_to_values[rv] for rv in model.observed_RVs]
        self._arrays = [(var, var.get_value(borrow=True)) for var in data_in(model, model.basic_RVs + data)]
        self._variables = len(model.named_vars)
        if blueprint and audited and (audited.changed or audited.changed_data or blueprint.borrowed):
            require_possible(model, blueprint, rvs, start, self.rehearse)

    def _declare_stats(self, prefix: str, audited: Audit | None) -> None:
        self.stat_names = [prefix + name for name in self.stats]
        self.constant_stats = self._proof(prefix, audited)
        dtypes = dict(zip(self.stat_names, self.stats.values())) | dict.fromkeys(self.constant_stats, bool)
        self.stats_dtypes = [dtypes]
        self.stats_dtypes_shapes = {name: (dtype, []) for name, dtype in dtypes.items()}

    def _proof(self, prefix: str, audited: Audit | None) -> dict[str, bool]:
        """Further stats, the same at every draw, which ``step`` must report."""
        return {}

    def follow_model(self) -> bool:
        """Prepare again if the model has gained a variable or new data, and say whether it had."""
        is_stale = len(self._model.named_vars) != self._variables
        for var, array in self._arrays:
            is_stale |= var.get_value(borrow=True) is not array  # pm.set_data puts a new array in its place
        if is_stale:
            self._read_model()
        return is_stale

    def rehearse(self, point: Point) -> Point:
        """Take a throwaway step, so that compiling and failing happen once, before the chains part."""
        trial = copy.copy(self)
        trial.setup_chain(np.random.default_rng(0), 0, 1)
        return trial.step(point)[0]


def _blank(cls: type) -> object:
    return object.__new__(cls)
