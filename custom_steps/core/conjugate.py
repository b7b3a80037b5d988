"""Exact draws of a rate or probability whose prior is conjugate to everything that depends on it."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.scalar as ps

from .graph import Prior, as_beta, dependents, inputs_of, is_elemwise, observations, prior_of, unwrap
from .kernel_step import Batch, KernelStep
from .points import Field, Point

# For each likelihood: its conjugate family, and what observations add to that family's two parameters.
_UPDATES = {
    "exponential": ("gamma", lambda data: (data.size, data.sum())),
    "poisson": ("gamma", lambda data: (data.sum(), data.size)),
    "geometric": ("beta", lambda data: (data.size, data.sum() - data.size)),
    "bernoulli": ("beta", lambda data: (data.sum(), data.size - data.sum())),
}


def evidence_from(model: pm.Model, term: Any, rv: Any, family: str) -> tuple[float, float] | None:
    """What ``term`` adds to the parameters of ``rv``'s prior; None unless the two are conjugate."""
    name = getattr(term.owner.op, "name", None) if term in model.observed_RVs else None
    if name not in _UPDATES or _UPDATES[name][0] != family or model.rvs_to_transforms.get(term):
        return None
    (parameter,) = inputs_of(term)
    if name == "exponential":  # PyTensor's takes the scale
        parameter = unwrap(parameter.owner.inputs[0]) if is_elemwise(parameter, ps.Reciprocal) else None
    return _UPDATES[name][1](observations(model, term)) if parameter is rv else None


class ConjugateStep(KernelStep):
    """Draws gamma rates and beta probabilities from their exact posteriors.

    Equation 4 of Ausín, Lillo and Wiper (2004); equations 3.5, 3.10 and 3.17 of Çağlar and Soyer (2012),
    with their exponents corrected. Any other prior or term leaves the variable to NUTS.

    Examples
    --------
    >>> from queuezoo import models
    >>> len(ConjugateStep(model=models.batch_geo_c([2, 0, 3], [3, 1, 2])).vars)
    2
    """

    name = "conjugate"
    default_tune_steps = 0

    @classmethod
    def obstacle(cls, model: pm.Model, rv: Any, found: dict[str, Any]) -> str | None:
        prior = as_beta(prior_of(model, rv))
        if prior is None or prior.family not in ("gamma", "beta") or rv.ndim:
            return "its prior is not a gamma or beta distribution with fixed parameters"
        for term in dependents(model, rv):
            if evidence_from(model, term, rv, prior.family) is None:
                return f"the term {term.name!r} is not conjugate to it"
        return None

    def prepare(self, model: pm.Model, rvs: list[Any], found: dict[str, Any]) -> None:
        self.posteriors = []
        for rv in sorted(rvs, key=str):
            prior = as_beta(prior_of(model, rv))
            assert isinstance(prior, Prior)
            added = [evidence_from(model, term, rv, prior.family) for term in dependents(model, rv)]
            first, second = np.sum(np.array([prior.parameters, *added], float), axis=0).tolist()
            self.posteriors.append((Field(model, rv), prior.family == "gamma", first, second))
        # Exact evidence needs every parameter of the queue to be conjugate, so the fit records which were.
        self.stats = {f"exact_{role}": bool for role, var in found.items() if var in rvs}
        self.configure([], sweeps=1, least=1, most=1000)

    def load(self, point: Point) -> None:
        return None

    def advance(self, draws: int) -> Batch:
        values = {
            field: np.maximum(
                self.rng.gamma(a, 1 / b, draws) if is_gamma else self.rng.beta(a, b, draws), 1e-300
            )
            for field, is_gamma, a, b in self.posteriors
        }
        return Batch(values, [True] * len(self.stats), None)
