"""Exact draws of a rate or probability whose prior is conjugate to everything that depends on it."""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
import pymc as pm
import pytensor.scalar as ps

from .claims import Found
from .graph import (
    Prior,
    Var,
    as_beta,
    dependents,
    evaluate,
    inputs_of,
    is_elemwise,
    is_fixed,
    is_plain,
    observations,
    prior_of,
    unwrap,
)
from .kernel_step import Batch, KernelStep
from .points import Field, Point

_LEAST_DRAW = 1e-300  # a vague gamma can underflow to 0, which has no logarithm


class Update(NamedTuple):
    """A likelihood's conjugate family, and what observations add to that family's two parameters."""

    family: str
    sufficient: Callable[..., tuple[float, float]]  # of the data, and then of any other parameters
    position: int = 0  # of the conjugate parameter


# A random variable of ours can say the same by the attributes ``conjugate_to`` and ``sufficient``.
UPDATES = {
    "exponential": Update("gamma", lambda data: (data.size, data.sum())),
    "poisson": Update("gamma", lambda data: (data.sum(), data.size)),
    "geometric": Update("beta", lambda data: (data.size, data.sum() - data.size)),
    "bernoulli": Update("beta", lambda data: (data.sum(), data.size - data.sum())),
    "binomial": Update("beta", lambda data, trials: (data.sum(), (trials - data).sum()), position=1),
}


def evidence_from(model: pm.Model, term: Var, rv: Var, family: str) -> tuple[float, float] | None:
    """What ``term`` adds to the parameters of ``rv``'s prior; None unless the two are conjugate."""
    if term not in model.observed_RVs or not is_plain(term) or model.rvs_to_transforms.get(term):
        return None
    op = term.owner.op
    update = Update(op.conjugate_to, op.sufficient) if hasattr(op, "conjugate_to") else UPDATES.get(op.name)
    if update is None or update.family != family:
        return None
    others = inputs_of(term)
    parameter = others.pop(update.position)
    if op.name == "exponential":  # PyTensor's takes the scale
        parameter = unwrap(parameter.owner.inputs[0]) if is_elemwise(parameter, ps.Reciprocal) else None
    if parameter is not rv or not is_fixed([*others, model.rvs_to_values[term]]):
        return None
    return update.sufficient(observations(model, term), *(evaluate(var) for var in others))


class _Posterior(NamedTuple):
    """Gamma(shape, rate) or Beta(first, second)."""

    family: str
    first: float
    second: float

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        if self.family == "gamma":
            return np.maximum(rng.gamma(self.first, 1 / self.second, size), _LEAST_DRAW)
        return np.maximum(rng.beta(self.first, self.second, size), _LEAST_DRAW)


class ConjugateStep(KernelStep):
    """Draws gamma rates and beta probabilities from their exact posteriors.

    Equation 4 of Ausín, Lillo and Wiper (2004); equations 3.5, 3.10 and 3.17 of Çağlar and Soyer (2012),
    with their exponents corrected. Any other prior or term leaves the variable to NUTS.

    Parameters
    ----------
    vars : list, optional
        The default is every variable that this step can sample.

    Examples
    --------
    >>> from queuezoo import models
    >>> len(ConjugateStep(model=models.batch_geo_c([2, 0, 3], [3, 1, 2])).vars)
    2
    """

    name = "conjugate"
    default_tune_steps = 0

    @classmethod
    def obstacle(cls, model: pm.Model, rv: Var, found: Found) -> str | None:
        prior = as_beta(prior_of(model, rv))
        if prior is None or prior.family not in ("gamma", "beta") or rv.ndim:
            return "its prior is not a gamma or beta distribution with fixed parameters"
        for term in dependents(model, rv):
            if evidence_from(model, term, rv, prior.family) is None:
                return f"the term {term.name!r} is not conjugate to it"
        return None

    def prepare(self, model: pm.Model, rvs: list[Var], found: Found) -> None:
        self.posteriors: dict[Field, _Posterior] = {}
        for rv in sorted(rvs, key=str):
            prior = cast(Prior, as_beta(prior_of(model, rv)))
            added = [evidence_from(model, term, rv, prior.family) for term in dependents(model, rv)]
            parameters = np.sum(np.array([prior.parameters, *added], float), axis=0)
            self.posteriors[Field(model, rv)] = _Posterior(prior.family, *parameters.tolist())
        self.stats = {f"exact_{role}": bool for role, var in found.items() if var in rvs}
        self.configure([], sweeps=1, least=1, most=1000)

    def load(self, point: Point) -> None:
        return None

    def advance(self, draws: int) -> Batch:
        values = {field: posterior.draw(self.rng, draws) for field, posterior in self.posteriors.items()}
        return Batch(values, [True] * len(self.stats), None)
