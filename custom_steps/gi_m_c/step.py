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
from .distributions import ComponentCountRV, ErlangMixtureRV, mixture_weights
from .kernel import Move
from .library import build_library, empty_library
from .packing import joined, pack_births, pack_mixtures, pack_prior, pack_sample, select
from .sampler import Sampler, pooled_if_worthwhile
from .state import Mixtures, Prior
from .warm_up import PATIENCE, fewest_sweeps, look_around, settle, summaries, with_fitting_pools

_FAMILIES = {"raw_weights": "gamma", "means": "inverse_gamma", "shapes": "geometric"}

# What a draw may cost, roughly in microseconds. A dearer one need not be so nearly independent of the last.
_CHEAP_DRAW = 120
_DEAREST_DRAW = 4000  # which keeps a default fit under half a minute


class Switches(NamedTuple):
    """Which of the moves that the papers lack are on."""

    informed_births: bool = True
    split_merge: bool = True
    swap: bool = True
    walk: bool = True
    leap: bool = True
    redraw_empty: bool = True
    pool: bool = True


class _Tuning(NamedTuple):
    """What a chain learns in warm-up."""

    sampler: Sampler
    seen: tuple[Mixtures, ...] = ()  # the draws for its library
    fewest_sweeps: int = 0


class ErlangMixtureStep(KernelStep):
    """Samples k, the weights, means and shapes of an Erlang mixture, as in ``models.gi_m_c``.

    A sweep has births, deaths and the Gibbs updates of Ausín, Lillo and Wiper (2004), and moves of our own
    between them. With ``birth_rate=2`` and every switch off, it is their sampler. The stat
    ``k_jump_rate`` is the share of sweeps that changed k. Through ``fit``, give the options as
    ``erlang_mixture={"swap": False}``.

    Parameters
    ----------
    vars : list, optional
        The default is every variable that this step can sample.
    birth_rate : float, optional
        Run their birth-death process in continuous time, with this many births a sweep on average. The
        default proposes single births and deaths for a Metropolis test, which costs less.
    informed_births : bool
        Propose most new components near the data, in place of drawing them from the prior.
    split_merge : bool
        Split a component or merge two, keeping their weight, mean and variance.
    swap : bool
        Where k is fixed or at its limit, remove a component and add another in one move. A chain that starts
        out there also searches for the best components first.
    walk : bool
        Nudge a component, with the allocations summed out. Coarse clocks and censoring need it, and exact
        times with k free go without.
    leap : bool
        Propose a whole mixture, near one that warm-up visited.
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
        birth_rate: float | None = None,
        **options: bool,
    ) -> None:
        self.switches = _checked(options, birth_rate)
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
        sample, _ = pack_sample(lengths, evaluate(limits), float(evaluate(tick)))
        prior = self._read_priors(model, found, sample.size)
        k_is_free = np.isfinite(prior.log_prob_k).sum() > 1
        if k_is_free and not (sample.tick or sample.censored):  # the Gibbs draws are exact, and do its work
            self.switches = self.switches._replace(walk=False)
        self.sampler = Sampler(
            sample=sample,
            working=pooled_if_worthwhile(sample) if self.switches.pool else sample,
            prior=prior,
            births=pack_births(sample, prior, birth_rate or 0.0, self.switches.informed_births),
            library=empty_library(len(prior.log_prob_k) - 2),
            moves=sweep_of(self.switches, birth_rate, k_is_free),
        )
        distinct = len(self.sampler.working.lengths)
        self.sweep_cost = 10 + distinct * (0.15 if sample.tick else 0.05)  # roughly, in microseconds
        # Ties slow the moves in k, and with too few sweeps warm-up would not see by how much.
        least = 4 if sample.tick or self.sampler.working.is_pooled else 2
        self.configure([], sweeps, least, most=max(least, _DEAREST_DRAW / self.sweep_cost))

    def _read_priors(self, model: pm.Model, found: Found, size: float) -> Prior:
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
        return pack_prior(prob_k, size, concentration, mean_shape, mean_scale, shape_prob)

    def first_tuning(self) -> _Tuning:
        return _Tuning(self.sampler)

    def load(self, point: Point) -> Mixtures:
        log_prob_k = self.sampler.prior.log_prob_k
        k = int(self.k.read(point)) if self.k else int(np.argmax(log_prob_k))
        if not 0 < k < len(log_prob_k) or log_prob_k[k] == -np.inf:
            raise ValueError(f"The chain starts at k={k}, which the prior rules out. Change initvals.")
        weights, means, shapes = (field.read(point) for field in self.fields.values())
        if self.state is None and np.ptp(means) == 0 and np.ptp(shapes) == 0:
            # PyMC's default start stacks narrow components on one spot. Broad ones settle sooner.
            sample = self.sampler.sample
            typical = np.exp(sample.log_lengths) @ sample.counts / sample.size
            means = typical * np.exp(self.rng.normal(0, 0.5, len(means)))
            shapes = np.ones(len(shapes))
        return pack_mixtures(k, weights * self.weight_rate, means, shapes)

    def advance(self, draws: int) -> Batch:
        if self.tune and not self.tuning.seen:
            self._start_warm_up()
        self.sweeps = max(self.sweeps, min(self.tuning.fewest_sweeps, self.most))
        is_dear = self.sweeps * self.sweep_cost > _CHEAP_DRAW
        self.patience = PATIENCE * (1.6 if is_dear else 1.0)
        made, jumps = self.tuning.sampler.run(self.rng, self.state, self.sweeps, draws)
        self.state = select(made, [-1])
        if self.tune:
            half_of_warm_up = 5 * self.window // 2
            is_due = (self.warm_up + draws) % half_of_warm_up < draws
            has_library = len(self.tuning.sampler.library.log_constant) > 0
            self._learn(made, rebuild=is_due and (has_library or self.sweeps > 2 * self.least))
        values = {
            self.fields["raw_weights"]: made.weights / self.weight_rate,
            self.fields["means"]: made.means,
            self.fields["shapes"]: made.shapes.astype(np.int64),
        }
        if self.k:
            values[self.k] = made.k
        return Batch(values, [jumps / self.sweeps, self.sweeps], summaries(made) if self.tune else None)

    def _start_warm_up(self) -> None:
        seen = settle(self.rng, self.sampler, self.state, search=self.switches.swap)
        needs_leaps = False
        if self.switches.leap:
            seen, needs_leaps = look_around(
                self.rng, self.sampler, seen, min(3 * self.window, 300), self.most
            )
        self.state = select(seen, [-1])
        self.tuning = _Tuning(with_fitting_pools(self.sampler, seen), (), fewest_sweeps(self.sampler, seen))
        self._learn(seen, rebuild=needs_leaps)

    def _learn(self, made: Mixtures, rebuild: bool) -> None:
        sampler = self.tuning.sampler
        seen = (*self.tuning.seen, made)
        if rebuild and self.switches.leap:
            seen = (joined(list(seen)),)
            sampler = sampler._replace(library=build_library(seen[0], sampler.working, sampler.prior))
        self.tuning = self.tuning._replace(sampler=sampler, seen=seen)


def _checked(options: dict[str, bool], birth_rate: float | None) -> Switches:
    is_number = isinstance(birth_rate, Real) and not isinstance(birth_rate, bool)
    if birth_rate is not None and not (is_number and 0 < birth_rate <= 1000):
        raise ValueError(f"birth_rate={birth_rate!r} must be None, or a number above 0 and at most 1,000.")
    for name, value in options.items():
        if name not in Switches._fields:
            known = ["sweeps", "birth_rate", *Switches._fields]
            raise TypeError(f"{name}= is not an option of ErlangMixtureStep. It takes {known}.")
        if not isinstance(value, bool | np.bool_):
            raise ValueError(f"{name}={value!r} must be True or False.")
    return Switches(**options)


def sweep_of(switches: Switches, birth_rate: float | None, k_is_free: bool) -> np.ndarray:
    """The moves of one sweep, in order."""
    moves = []
    if k_is_free:
        moves += [Move.BIRTH_DEATH] if birth_rate else [Move.ADD_OR_REMOVE] * 3
        moves += [Move.SPLIT_OR_MERGE] * 4 * switches.split_merge
    moves += [Move.SWAP] * switches.swap + [Move.LEAP] * 2 * switches.leap + [Move.WALK] * switches.walk
    moves += [Move.GIBBS_REDRAWING_EMPTY if switches.redraw_empty else Move.GIBBS]
    return np.array(moves, np.int64)
