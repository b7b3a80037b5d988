"""The ordered Dirichlet prior of the slotted queues, and its PyMC step."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import equal_computations
from pytensor.tensor.random.op import RandomVariable
from scipy.special import betainc, betaincinv

from ..._upstream import register_logp, register_support_point
from ..core.conjugate import evidence_from
from ..core.graph import dependents, evaluate, inputs_of, prior_of, random_parents, unwrap
from ..core.kernel_step import Batch, KernelStep
from ..core.points import Field, Point
from .kernel import Data, State, kernel


class ScaledBetaRV(RandomVariable):
    """``servers`` times a beta variable, given that the product is below 1."""

    name = "queuezoo_scaled_beta"
    signature = "(),(),()->()"
    dtype = "float64"
    _print_name = ("ScaledBeta", "\\operatorname{ScaledBeta}")

    def rng_fn(self, rng: np.random.Generator, *args: Any, **_: Any) -> Any:
        a, b, servers, size = args
        return servers * betaincinv(a, b, rng.random(size) * betainc(a, b, 1 / servers))


@register_logp(ScaledBetaRV)
def _scaled_beta_logp(
    op: Any, values: Any, rng: Any, size: Any, a: Any, b: Any, servers: Any, **_: Any
) -> Any:
    density: Any = pm.logp(pm.Beta.dist(a, b), values[0] / servers)
    density -= pt.log(servers * pt.betainc(a, b, 1 / servers))
    return pt.switch(values[0] <= 1, density, -np.inf)


@register_support_point(ScaledBetaRV)
def _scaled_beta_start(op: Any, rv: Any, rng: Any, size: Any, a: Any, b: Any, servers: Any) -> Any:
    return pt.minimum(servers * a / (a + b), 0.5)


def service_probability(arrival_prob: Any, headroom: Any, servers: float) -> Any:
    """Go ``headroom`` of the way from the border of stability to 1, and always a few bits past it."""
    border = arrival_prob / servers
    return border + (1 - border) * pt.maximum(headroom, 1e-15)


class OrderedStep(KernelStep):
    """Samples the arrival and service probabilities of a slotted queue built with ``stable_with``.

    Parameters
    ----------
    vars : list, optional
        The default is every variable that this step can sample.
    sweeps : int, optional
        Sweeps a draw. The default is tuned in warm-up.

    Examples
    --------
    >>> from queuezoo import models
    >>> len(OrderedStep(model=models.geo_geo_c([4, 6, 2], [3, 1, 2], stable_with=1)).vars)
    2
    """

    name = "ordered"
    stats = {"ordered_sweeps": int}

    @classmethod
    def _data(cls, model: pm.Model, found: dict[str, Any]) -> Data | str:
        """Gather what the kernel needs, or say why it cannot sample this model."""
        arrival, headroom, service = found["arrival_prob"], found["headroom"], unwrap(found["service_prob"])
        if arrival not in model.free_RVs or headroom not in model.free_RVs:
            return "the arrival probability and the headroom must both be free"
        prior = prior_of(model, headroom)
        if prior is None or prior.family != "beta" or random_parents(model, arrival.owner.inputs):
            return "the ordered prior has been replaced"
        a1, rest, servers = (float(evaluate(var)) for var in inputs_of(arrival))
        a2, a3 = (float(value) for value in prior.parameters)
        if not np.isclose(rest, a2 + a3) or not equal_computations(
            [service], [service_probability(arrival, headroom, servers)]
        ):
            return "the ordered prior has been replaced"
        counts = np.zeros((2, 2))
        for term in dict.fromkeys([*dependents(model, arrival), *dependents(model, headroom)]):
            added = [evidence_from(model, term, parameter, "beta") for parameter in (arrival, service)]
            if added == [None, None]:
                return f"the term {term.name!r} also depends on it"
            counts += [pair or (0, 0) for pair in added]
        (arrivals, no_arrivals), (completions, no_completions) = counts.tolist()
        return Data(arrivals, no_arrivals, completions, no_completions, (a1, a2, a3), servers)

    @classmethod
    def obstacle(cls, model: pm.Model, rv: Any, found: dict[str, Any]) -> str | None:
        data = cls._data(model, found)
        return data if isinstance(data, str) else None

    def prepare(
        self, model: pm.Model, rvs: list[Any], found: dict[str, Any], sweeps: int | None = None
    ) -> None:
        if len(rvs) != 2:
            raise ValueError(
                f"OrderedStep cannot sample {rvs[0].name!r} alone. Give it both variables, or neither."
            )
        self.data: Any = self._data(model, found)
        self.fields = [Field(model, found[role]) for role in ("arrival_prob", "headroom")]
        for field in self.fields:
            field.kind = "none"  # the kernel works in the point's own log-odds
        self.configure([], sweeps, least=2, most=200)

    def load(self, point: Point) -> State:
        return State(*(float(field.read(point)) for field in self.fields))

    def advance(self, draws: int) -> Batch:
        odds = np.empty((2, draws))
        arrival, headroom = odds
        kernel(self.rng, self.state, self.data, self.sweeps, arrival, headroom)
        self.state = State(float(arrival[-1]), float(headroom[-1]))
        return Batch(dict(zip(self.fields, odds)), [self.sweeps], odds.T)
