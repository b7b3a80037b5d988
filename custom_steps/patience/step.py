"""Exact draws of a piecewise-constant hazard under gamma priors."""

from typing import Any

import numpy as np
import pymc as pm

from ..core.graph import evaluate, extra_term, inputs_of, observations, prior_of, random_parents
from ..core.kernel_step import Batch, KernelStep
from ..core.points import Field, Point
from ..core.random import TINY
from .distributions import CensoredHazardRV, exposures, piece_of


class HazardStep(KernelStep):
    """Draws the hazard of a censored duration, such as patience, from its exact posterior.

    If d_j durations end in piece j, and all of them together spend the time e_j there, a Gamma(a, b) prior
    on its hazard becomes Gamma(a + d_j, b + e_j). Any other prior or term leaves the hazard to NUTS.

    Parameters
    ----------
    vars : list, optional
        The default is every variable that this step can sample.

    Examples
    --------
    >>> from queuezoo.models.building import Builder
    >>> from queuezoo.models.patience import add_hazard
    >>> build = Builder("mine", None, ["patience_hazard"])
    >>> hazard = add_hazard(build, np.array([4.0, 30, 12]), np.array([False, True, False]))
    >>> len(HazardStep(model=build.model).vars)
    1
    """

    name = "hazard"
    default_tune_steps = 0

    @classmethod
    def obstacle(cls, model: pm.Model, rv: Any, found: dict[str, Any]) -> str | None:
        seen = found["durations"]
        if seen not in model.observed_RVs or not isinstance(seen.owner.op, CensoredHazardRV):
            return f"{seen.name!r} is no longer an observed, censored duration"
        hazard, *fixed = inputs_of(seen)
        if hazard is not rv or random_parents(model, fixed):
            return f"the hazard, edges or limits of {seen.name!r} have been replaced"
        prior = prior_of(model, rv)
        if prior is None or prior.family != "gamma":
            return "its prior is not a gamma distribution with fixed parameters"
        return extra_term(model, rv, [seen])

    def prepare(self, model: pm.Model, rvs: list[Any], found: dict[str, Any]) -> None:
        (rv,) = rvs
        prior = prior_of(model, rv)
        assert prior is not None
        edges, limits = (evaluate(var) for var in inputs_of(found["durations"])[1:])
        durations = observations(model, found["durations"])
        endings = np.bincount(piece_of(durations[durations < limits], edges), minlength=len(edges))
        self.shapes = prior.parameters[0] + endings
        self.rates = prior.parameters[1] + exposures(durations, edges).sum(axis=0)
        self.field = Field(model, rv)
        self.stats = {f"exact_{rv.name.rpartition('::')[2]}": bool}
        self.configure([], sweeps=1, least=1, most=1000)

    def load(self, point: Point) -> None:
        return None

    def advance(self, draws: int) -> Batch:
        hazards = self.rng.gamma(self.shapes, 1 / self.rates, (draws, len(self.rates)))
        return Batch({self.field: np.maximum(hazards, TINY)}, [True], None)
