"""The PyMC step for Erlang-mixture interarrival times."""

from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.basic import equal_computations

from ..core.graph import evaluate, extra_term, inputs_of, observations, prior_of, random_parents, unwrap
from ..core.kernel_step import Batch, KernelStep
from ..core.points import Field, Point
from .distributions import ComponentCountRV, ErlangMixtureRV, mixture_weights
from .kernel import kernel
from .packing import pack_parts, pack_prior, pack_sample
from .state import State

_FAMILIES = {"raw_weights": "gamma", "means": "inverse_gamma", "shapes": "geometric"}


class ErlangMixtureStep(KernelStep):
    """Samples k, the weights, means and shapes of ``models.gi_m_c``.

    A sweep runs the birth-death process, splits and merges, and the Gibbs and Metropolis updates. The
    stat ``k_jump_rate`` is the share of sweeps that changed k.

    Parameters
    ----------
    vars : list, optional
        The default is every variable that this step can sample.
    sweeps : int, optional
        Sweeps a draw. The default is tuned in warm-up.

    Examples
    --------
    >>> from queuezoo import data, models
    >>> model = models.gi_m_c(data.example("uniform"), [0.5, 1.2, 0.9])
    >>> ErlangMixtureStep(model=model, sweeps=20).sweeps
    20
    """

    name = "erlang_mixture"
    stats = {"k_jump_rate": float, "mixture_sweeps": int}

    @classmethod
    def insists_on(cls, rv: Any, found: dict[str, Any]) -> bool:
        return True

    @classmethod
    def obstacle(cls, model: pm.Model, rv: Any, found: dict[str, Any]) -> str | None:
        gaps = found["gaps"]
        if gaps not in model.observed_RVs or not isinstance(gaps.owner.op, ErlangMixtureRV):
            return f"{gaps.name!r} is no longer an observed Erlang mixture"
        weights, means, shapes, _ = inputs_of(gaps)
        size = found["raw_weights"].type.shape[0]
        expected = mixture_weights(found["k"], found["raw_weights"], size or 1)
        if (
            means is not found["means"]
            or shapes is not found["shapes"]
            or not equal_computations([weights], [expected])
        ):
            return "the mixture's weights, means or shapes have been replaced"
        if rv is found["k"]:
            if not isinstance(rv.owner.op, ComponentCountRV) or random_parents(model, rv.owner.inputs):
                return "its prior must have fixed probabilities"
        else:
            family = next(family for role, family in _FAMILIES.items() if found[role] is rv)
            prior = prior_of(model, rv)
            if prior is None or prior.family != family or any(np.ptp(values) for values in prior.parameters):
                return (
                    f"its prior must be {family.replace('_', ' ')}, with the same fixed parameters for "
                    "every component"
                )
        return extra_term(model, rv, [gaps])

    def prepare(
        self, model: pm.Model, rvs: list[Any], found: dict[str, Any], sweeps: int | None = None
    ) -> None:
        for role in ("k", *_FAMILIES):
            if found[role] not in rvs and (role != "k" or random_parents(model, [found[role]])):
                raise ValueError(
                    f"ErlangMixtureStep cannot leave out {found[role].name!r}: it samples k, "
                    "raw_weights, means and "
                    "shapes together, under the factory's priors. Give it all four, or give all "
                    "four other steps."
                )
        self.fields = [Field(model, found[role]) for role in _FAMILIES]
        self.k = Field(model, found["k"]) if found["k"] in rvs else None
        size = found["raw_weights"].type.shape[0]
        prob_k = (
            evaluate(inputs_of(found["k"])[0]) if self.k else np.eye(size)[evaluate(unwrap(found["k"])) - 1]
        )
        priors: list[Any] = [prior_of(model, found[role]) for role in _FAMILIES]
        concentration, self.weight_rate, *rest = (
            values.flat[0].item() for p in priors for values in p.parameters
        )
        tick = float(evaluate(inputs_of(found["gaps"])[3]))
        self.sample = pack_sample(observations(model, found["gaps"]), tick)
        self.prior = pack_prior(prob_k, self.sample.size, concentration, *rest)
        # Few distinct gaps may stand for many, and then k moves too seldom for warm-up to see how slowly.
        ties = tick > 0 and len(self.sample.lengths) < 1000
        cost = 100 + len(self.sample.lengths) * (12 if tick else 1)
        self.patience = 1.6 if tick else 1.0  # these sweeps are dear
        self.configure([], sweeps, least=max(6 if ties else 2, 600 / cost), most=max(4, 60_000 / cost))

    def load(self, point: Point) -> State:
        k = int(self.k.read(point)) if self.k else int(np.argmax(self.prior.log_prob_k))
        if not 0 < k < len(self.prior.log_prob_k) or self.prior.log_prob_k[k] == -np.inf:
            raise ValueError(f"The chain starts at k={k}, which the prior rules out. Change initvals.")
        parts = pack_parts(*(field.read(point) for field in self.fields))
        if self.state is None and np.ptp(parts["mean"]) == 0 and np.ptp(parts["shape"]) == 0:
            # PyMC's default start stacks narrow components on one spot. Broad ones settle sooner.
            parts["mean"] = np.exp(self.sample.log_mean + self.rng.normal(0, 0.5, len(parts)))
            parts["shape"] = 1
        return State(k, parts)

    def advance(self, draws: int) -> Batch:
        self.state, info = kernel(self.rng, self.state, self.sample, self.prior, self.sweeps, draws)
        weights, means, shapes = (info.parts[name].copy() for name in ("weight", "mean", "shape"))
        values = dict(zip(self.fields, (weights / self.weight_rate, means, shapes.astype(np.int64))))
        if self.k:
            values[self.k] = info.k
        summaries = None
        if self.tune:
            weights = weights * (np.arange(weights.shape[1]) < info.k[:, None])
            centres = [np.average(np.log(part), axis=1, weights=weights) for part in (means, shapes)]
            summaries = np.column_stack([info.k, *centres])
        return Batch(values, [info.jumps / self.sweeps, self.sweeps], summaries)
