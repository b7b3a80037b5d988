"""The PyMC step for an Erlang mixture with an unknown number of components."""

from numbers import Real
from typing import NamedTuple

import numpy as np
import pymc as pm
from pytensor.graph.basic import equal_computations

from ..core.claims import Found
from ..core.graph import Var, evaluate, extra_term, inputs_of, observations, prior_of, random_parents, unwrap
from ..core.kernel_step import Batch, KernelStep
from ..core.points import Field, Point
from .coarse import coarse_kernel, coarsened
from .distributions import ComponentCountRV, ErlangMixtureRV, mixture_weights
from .kernel import Move, kernel
from .packing import pack_births, pack_mixtures, pack_prior, pack_sample
from .state import Mixtures

_FAMILIES = {"raw_weights": "gamma", "means": "inverse_gamma", "shapes": "geometric"}


class Switches(NamedTuple):
    """Which of the moves that the papers lack are on."""

    informed_births: bool = True
    split_merge: bool = True
    swap: bool = True
    walk: bool = True
    redraw_empty: bool = True
    pool: bool = True


class ErlangMixtureStep(KernelStep):
    """Samples k, the weights, means and shapes of an Erlang mixture, as in ``models.gi_m_c``.

    A sweep runs the birth-death process and the Gibbs updates of Ausín, Lillo and Wiper (2004), with moves of
    our own between them. With ``birth_rate=2`` and every switch off, it is their sampler. The stat
    ``k_jump_rate`` is the share of sweeps that changed k. Through ``fit``, give the options as
    ``erlang_mixture={"swap": False}``.

    Parameters
    ----------
    vars : list, optional
        The default is every variable that this step can sample.
    birth_rate : float
        The births in a sweep, on average. Any rate gives the same posterior.
    informed_births : bool
        Propose most new components near the data, in place of drawing them from the prior.
    split_merge : bool
        Split a component or merge two, keeping their weight, mean and variance.
    swap : bool
        Remove a component and add another in one move, which works at a fixed or the largest k too.
    walk : bool
        Nudge a component, with the allocations summed out. Coarse clocks and censoring need it.
    redraw_empty : bool
        Draw the number of components that have no data from its exact conditional.
    pool : bool
        For large samples, make the sweeps on pooled lengths, and correct each draw by a Metropolis test.
    sweeps : int, optional
        Sweeps a draw. The default is tuned in warm-up.

    Examples
    --------
    >>> from queuezoo import data, models
    >>> model = models.gi_m_c(data.example("uniform"), [0.5, 1.2, 0.9])
    >>> ErlangMixtureStep(model=model, sweeps=20, birth_rate=2, swap=False).sweeps
    20
    """

    name = "erlang_mixture"

    @classmethod
    def insists_on(cls, rv: Var, found: Found) -> bool:
        return True

    @classmethod
    def obstacle(cls, model: pm.Model, rv: Var, found: Found) -> str | None:
        lengths = found["lengths"]
        if lengths not in model.observed_RVs or not isinstance(lengths.owner.op, ErlangMixtureRV):
            return f"{lengths.name!r} is no longer an observed Erlang mixture"
        weights, means, shapes, *clock_and_limits = inputs_of(lengths)
        k_max = found["raw_weights"].type.shape[0]
        expected = mixture_weights(found["k"], found["raw_weights"], k_max or 1)
        is_ours = means is found["means"] and shapes is found["shapes"]
        if not (is_ours and equal_computations([weights], [expected])):
            return "the mixture's weights, means or shapes have been replaced"
        if random_parents(model, clock_and_limits):
            return f"the limits of {lengths.name!r} are random"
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
        return extra_term(model, rv, [lengths])

    def prepare(
        self,
        model: pm.Model,
        rvs: list[Var],
        found: Found,
        sweeps: int | None = None,
        birth_rate: float = 1.0,
        **options: bool,
    ) -> None:
        switches = _checked(options)
        if isinstance(birth_rate, bool) or not isinstance(birth_rate, Real) or not 0 < birth_rate <= 1000:
            raise ValueError(f"birth_rate={birth_rate!r} must be a number above 0, and at most 1,000.")
        for role in ("k", *_FAMILIES):
            if found[role] not in rvs and (role != "k" or random_parents(model, [found[role]])):
                raise ValueError(
                    f"ErlangMixtureStep cannot leave out {found[role].name!r}: it samples k, raw_weights, "
                    "means and shapes together, under the factory's priors. Give it all four, or give all "
                    "four other steps."
                )
        self.fields = {role: Field(model, found[role]) for role in _FAMILIES}
        self.k = Field(model, found["k"]) if found["k"] in rvs else None
        prefix = found["means"].name.rpartition("::")[2].removesuffix("means")
        self.stats = {f"{prefix}k_jump_rate": float, f"{prefix}mixture_sweeps": int}

        *_, tick, limits = inputs_of(found["lengths"])
        lengths = observations(model, found["lengths"])
        self.sample, _ = pack_sample(lengths, evaluate(limits), float(evaluate(tick)))
        self.coarse = coarsened(self.sample) if switches.pool else None
        self._read_priors(model, found)
        self.births = pack_births(self.sample, self.prior, birth_rate, switches.informed_births)
        self.moves = sweep_of(switches, k_is_free=np.isfinite(self.prior.log_prob_k).sum() > 1)
        self._bound_sweeps(sweeps)

    def _read_priors(self, model: pm.Model, found: Found) -> None:
        def parameters(role: str) -> list[float]:
            prior = prior_of(model, found[role])
            assert prior is not None  # ``obstacle`` saw to that
            return [values.flat[0].item() for values in prior.parameters]

        if self.k:
            prob_k = evaluate(inputs_of(found["k"])[0])
        else:
            k_max = found["raw_weights"].type.shape[0]
            prob_k = 1.0 * (np.arange(1, k_max + 1) == evaluate(unwrap(found["k"])))
        concentration, self.weight_rate = parameters("raw_weights")
        mean_shape, mean_scale = parameters("means")
        (shape_prob,) = parameters("shapes")
        self.prior = pack_prior(prob_k, self.sample.size, concentration, mean_shape, mean_scale, shape_prob)

    def _bound_sweeps(self, sweeps: int | None) -> None:
        distinct = len((self.coarse or self.sample).lengths)
        cost = 100 + distinct * (3 if self.sample.tick else 1)
        self.configure([], sweeps, least=max(2, 600 / cost), most=max(4, 60_000 / cost))

    def load(self, point: Point) -> Mixtures:
        log_prob_k = self.prior.log_prob_k
        k = int(self.k.read(point)) if self.k else int(np.argmax(log_prob_k))
        if not 0 < k < len(log_prob_k) or log_prob_k[k] == -np.inf:
            raise ValueError(f"The chain starts at k={k}, which the prior rules out. Change initvals.")
        weights, means, shapes = (field.read(point) for field in self.fields.values())
        if self.state is None and np.ptp(means) == 0 and np.ptp(shapes) == 0:
            # PyMC's default start stacks narrow components on one spot. Broad ones settle sooner.
            typical = np.exp(self.sample.log_lengths) @ self.sample.counts / self.sample.size
            means = typical * np.exp(self.rng.normal(0, 0.5, len(means)))
            shapes = np.ones(len(shapes))
        return pack_mixtures(k, weights * self.weight_rate, means, shapes)

    def advance(self, draws: int) -> Batch:
        settings = (self.prior, self.births, self.moves, self.sweeps, draws)
        if self.coarse is None:
            made, jumps = kernel(self.rng, self.state, self.sample, *settings)
        else:
            made, jumps = coarse_kernel(self.rng, self.state, self.sample, self.coarse, *settings)
        self.state = pack_mixtures(*(values[-1] for values in made))
        values = {
            self.fields["raw_weights"]: made.weights / self.weight_rate,
            self.fields["means"]: made.means,
            self.fields["shapes"]: made.shapes.astype(np.int64),
        }
        if self.k:
            values[self.k] = made.k
        return Batch(values, [jumps / self.sweeps, self.sweeps], _summaries(made) if self.tune else None)


def _checked(options: dict[str, bool]) -> Switches:
    for name, value in options.items():
        if name not in Switches._fields:
            known = ["sweeps", "birth_rate", *Switches._fields]
            raise TypeError(f"{name}= is not an option of ErlangMixtureStep. It takes {known}.")
        if not isinstance(value, bool | np.bool_):
            raise ValueError(f"{name}={value!r} must be True or False.")
    return Switches(**options)


def sweep_of(switches: Switches, k_is_free: bool) -> np.ndarray:
    """The moves of one sweep, in order."""
    moves = []
    if k_is_free:
        moves += [Move.BIRTH_DEATH] + [Move.SPLIT_OR_MERGE] * 2 * switches.split_merge
    moves += [Move.SWAP] * switches.swap + [Move.WALK] * switches.walk
    moves += [Move.GIBBS_REDRAWING_EMPTY if switches.redraw_empty else Move.GIBBS]
    return np.array(moves, np.int64)


def _summaries(mixtures: Mixtures) -> np.ndarray:
    """For each draw, k and the weighted means of log(lambda) and log(nu)."""
    weights = mixtures.weights * (np.arange(mixtures.weights.shape[1]) < mixtures.k[:, None])
    centres = [
        np.average(np.log(part), axis=1, weights=weights) for part in (mixtures.means, mixtures.shapes)
    ]
    return np.column_stack([mixtures.k, *centres])
