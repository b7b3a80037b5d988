"""The PyMC step for Erlang-mixture interarrival times."""

from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.basic import equal_computations
from scipy.special import betaln, gammaln

from ..core.graph import evaluate, extra_term, inputs_of, observations, prior_of, random_parents, unwrap
from ..core.kernel_step import Batch, KernelStep
from ..core.points import Field, Point
from .distributions import ComponentCountRV, ErlangMixtureRV, mixture_weights
from .kernel import kernel
from .state import MEAN, SHAPE, Data, State

_FAMILIES = {"raw_weights": "gamma", "means": "inverse_gamma", "shapes": "geometric"}


def mixture_data(gaps: np.ndarray, tick: float, prob_k: np.ndarray, *hyperparameters: float) -> Data:
    """Count the distinct gaps, and pack them with the priors for the kernel."""
    distinct, counts = np.unique(gaps.astype(float), return_counts=True)
    order = np.argsort(counts, kind="stable")
    distinct, counts, size = distinct[order], counts[order].astype(float), float(len(gaps))
    log_gaps = np.log(np.maximum(distinct, tick / 4))
    with np.errstate(divide="ignore"):
        log_prior_k = np.log(np.pad(prob_k, 1))
    phi, k = hyperparameters[0], np.maximum(np.arange(len(prob_k) + 1), 1)
    used = np.arange(len(k))[:, None]
    labellings = np.where(k >= used, gammaln(k + 1) - gammaln(np.maximum(k - used, 0) + 1), -np.inf)
    given_used = log_prior_k[:-1] + labellings + gammaln(k * phi) - gammaln(k * phi + size)
    given_used = np.exp(given_used - np.maximum(given_used.max(axis=1, keepdims=True), -1e300))
    small_birth = betaln(phi, k * phi) - betaln(phi, k * phi + size)
    log_mean = float(np.log(np.exp(log_gaps) @ counts / size))
    return Data(
        distinct,
        log_gaps,
        counts,
        log_prior_k,
        given_used,
        small_birth,
        tick,
        size,
        log_mean,
        *hyperparameters,
    )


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
        self.data = mixture_data(observations(model, found["gaps"]), tick, prob_k, concentration, *rest)
        # Few distinct gaps may stand for many, and then k moves too seldom for warm-up to see how slowly.
        ties = tick > 0 and len(self.data.gaps) < 1000
        cost = 100 + len(self.data.gaps) * (12 if tick else 1)
        self.patience = 1.6 if tick else 1.0  # these sweeps are dear
        self.configure([], sweeps, least=max(6 if ties else 2, 600 / cost), most=max(4, 60_000 / cost))

    def load(self, point: Point) -> State:
        k = int(self.k.read(point)) if self.k else int(np.argmax(self.data.log_prior_k))
        if not 0 < k < len(self.data.log_prior_k) or self.data.log_prior_k[k] == -np.inf:
            raise ValueError(f"The chain starts at k={k}, which the prior rules out. Change initvals.")
        parts = np.array([field.read(point) for field in self.fields], float)
        if self.state is None and np.ptp(parts[MEAN]) == 0 and np.ptp(parts[SHAPE]) == 0:
            # PyMC's default start stacks narrow components on one spot. Broad ones settle sooner.
            parts[MEAN] = np.exp(self.data.log_mean_gap + self.rng.normal(0, 0.5, parts.shape[1]))
            parts[SHAPE] = 1
        return State(k, parts)

    def advance(self, draws: int) -> Batch:
        self.state, info = kernel(self.rng, self.state, self.data, self.sweeps, draws)
        weights, means, shapes = info.parts.transpose(1, 0, 2)
        values = dict(zip(self.fields, (weights / self.weight_rate, means, shapes.astype(np.int64))))
        if self.k:
            values[self.k] = info.k
        summaries = None
        if self.tune:
            weights = weights * (np.arange(weights.shape[1]) < info.k[:, None])
            centres = [np.average(np.log(part), axis=1, weights=weights) for part in (means, shapes)]
            summaries = np.column_stack([info.k, *centres])
        return Batch(values, [info.jumps / self.sweeps, self.sweeps], summaries)
