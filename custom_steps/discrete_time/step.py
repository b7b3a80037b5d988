"""The PyMC step for a slotted queue under the ordered Dirichlet prior."""

from typing import cast

import numpy as np
import pymc as pm
from pymc.distributions.transforms import logodds
from pytensor.graph.basic import equal_computations
from scipy.special import expit, logit

from ..core.claims import Found
from ..core.conjugate import evidence_from
from ..core.graph import Var, dependents, evaluate, inputs_of, is_fixed, prior_of, unwrap
from ..core.kernel_step import Batch, KernelStep
from ..core.points import Field, Point, may_narrow
from .distributions import ScaledBetaRV, service_probability
from .kernel import Data, State, kernel

_REPLACED = "the ordered prior has been replaced"
_INSIDE = np.nextafter([0.0, 1.0], 0.5)  # the probabilities nearest to 0 and 1


class _LogOdds(Field):
    """A probability's entry in a point, read and written as log-odds whatever its transform.

    Where the point holds log-odds they pass straight through, which keeps their digits near 1.
    """

    def _holds_log_odds(self) -> bool:
        return self.kind == "interval" and self.low == 0 and self.high == 1

    def read(self, point: Point) -> np.ndarray:
        return point[self.name] if self._holds_log_odds() else logit(np.clip(super().read(point), *_INSIDE))

    def encode(self, values: np.ndarray) -> np.ndarray:
        return values if self._holds_log_odds() else super().encode(np.clip(expit(values), *_INSIDE))


def _gather(model: pm.Model, found: Found) -> Data | str:
    """Gather what the kernel needs, or say why it cannot sample this model."""
    arrival = found["arrival_prob"]
    headroom = found["headroom"]
    service = unwrap(found["service_prob"])
    if arrival not in model.free_RVs or headroom not in model.free_RVs:
        return "the arrival probability and the headroom must both be free"

    prior = prior_of(model, headroom)
    if prior is None or prior.family != "beta":
        return _REPLACED
    if not isinstance(arrival.owner.op, ScaledBetaRV) or not is_fixed(inputs_of(arrival)):
        return _REPLACED
    a1, rest, servers = (float(evaluate(var)) for var in inputs_of(arrival))
    a2, a3 = (float(value) for value in prior.parameters)
    if not np.isclose(rest, a2 + a3):
        return _REPLACED
    if not equal_computations([service], [service_probability(arrival, headroom, servers)]):
        return _REPLACED

    arrival_slots = np.zeros(2)  # with an event, and without
    service_slots = np.zeros(2)
    for term in dict.fromkeys([*dependents(model, arrival), *dependents(model, headroom)]):
        if added := evidence_from(model, term, arrival, "beta"):
            arrival_slots += added
        elif added := evidence_from(model, term, service, "beta"):
            service_slots += added
        else:
            return f"the term {term.name!r} also depends on it"
    arrivals, no_arrivals = arrival_slots.tolist()
    completions, no_completions = service_slots.tolist()
    return Data(arrivals, no_arrivals, completions, no_completions, (a1, a2, a3), servers)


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
    def obstacle(cls, model: pm.Model, rv: Var, found: Found) -> str | None:
        data = _gather(model, found)
        if isinstance(data, str):
            return data
        # The kernel moves both or neither, so one's transform speaks for the other too.
        for var in (found["arrival_prob"], found["headroom"]):
            if may_narrow(model.rvs_to_transforms[var], logodds, var):
                return f"{var.name!r} has a transform that may rule out values that its prior allows"
        return None

    def prepare(self, model: pm.Model, rvs: list[Var], found: Found, sweeps: int | None = None) -> None:
        if len(rvs) != 2:
            raise ValueError(
                f"OrderedStep cannot sample {rvs[0].name!r} alone. Give it both variables, or neither."
            )
        self.data = cast(Data, _gather(model, found))  # `obstacle` has passed it
        self.arrival = _LogOdds(model, found["arrival_prob"])
        self.headroom = _LogOdds(model, found["headroom"])
        self.configure([], sweeps, least=2, most=200)

    def load(self, point: Point) -> State:
        return State(float(self.arrival.read(point)), float(self.headroom.read(point)))

    def advance(self, draws: int) -> Batch:
        arrival, headroom = np.empty((2, draws))
        kernel(self.rng, self.state, self.data, self.sweeps, arrival, headroom)
        self.state = State(float(arrival[-1]), float(headroom[-1]))
        values: dict[Field, np.ndarray] = {self.arrival: arrival, self.headroom: headroom}
        return Batch(values, [self.sweeps], np.column_stack([arrival, headroom]))
