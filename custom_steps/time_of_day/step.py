"""The PyMC step for rates that follow the clock."""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
from pymc.util import RandomGenerator
from pytensor.graph.basic import equal_computations

from ..core.claims import Found
from ..core.graph import Var, extra_term, inputs_of, observations, prior_of, unwrap
from ..core.kernel_step import Batch, KernelStep
from ..core.points import Field, Inputs, Point
from .distributions import OrnsteinUhlenbeckRV, likelihood_for
from .kernel import MOST_BLOCKS, Draws, Target, kernel, start_at
from .layout import Layout
from .scales import PRIOR_SIZE, prior_coefficients
from .state import Cells, State
from .tuning import ROUGH_DRAWS, Trail, first_guide, learn

_WINDOW_SHARE = 0.45
_MOST_SWEEPS, _MANY_CELLS = 16, 8_000
_MOST_CELL_SWEEPS = 40_000  # a draw; this bounds the time that years of data take


class TimeOfDayStep(KernelStep):
    """Samples the Gaussian terms of ``models.time_of_day`` and their scales.

    One instance takes the arrivals, and another the mean services. Each move proposes from a Gaussian
    approximation, with the terms integrated out while their scales change, and a Metropolis test makes it
    exact. A scale whose prior is not log-normal, half-normal, gamma, inverse gamma or uniform is left to
    NUTS. A change to the terms themselves is refused, since NUTS is far too slow on them.

    Parameters
    ----------
    vars : list, optional
        The default is every variable that this step can sample.
    sweeps : int, optional
        Sweeps a draw. The default is tuned in warm-up.

    Examples
    --------
    >>> from queuezoo import data, models
    >>> arrivals = data.simulate_weeks(2).counts("1h").to_frame()["arrivals"]
    >>> TimeOfDayStep(model=models.time_of_day(data.IntervalCounts(arrivals))).name
    'time_of_day'
    """

    name = "time_of_day"
    default_tune_steps = 350
    patience = 2.0  # an ESS of a quarter of the draws is ample

    @classmethod
    def offer_layout(cls, model: pm.Model, free: Sequence[Var], variables: Found, layout: Layout) -> None:
        """Offer the terms and scales of ``layout``. ``variables`` has them by name, and the ``observed``."""
        variables["observed"].tag.queuezoo_layout = layout
        cls.offer(model, free, variables)

    @classmethod
    def insists_on(cls, rv: Var, found: Found) -> bool:
        return isinstance(rv.owner.op, OrnsteinUhlenbeckRV)

    @classmethod
    def obstacle(cls, model: pm.Model, rv: Var, found: Found) -> str | None:
        observed = found["observed"]
        layout: Layout | None = getattr(observed.tag, "queuezoo_layout", None)
        if observed not in model.observed_RVs or layout is None:
            return f"{observed.name!r} is no longer observed"
        role = next(name for name, var in found.items() if var is rv)
        if role in layout.scale_names:
            if _packed_prior(model, rv) is None:
                return "its prior is not a positive distribution that the step knows, with fixed parameters"
            terms = (*layout.terms, layout.noise)
            return extra_term(model, rv, [found[t.name] for t in terms if role in (t.sd, t.time, t.power)])
        # The noise answers for the whole graph, which is slow to compare.
        changed = _change_to(model, layout, found) if role == layout.noise.name else None
        return changed or extra_term(model, rv, [observed])

    def prepare(self, model: pm.Model, rvs: list[Var], found: Found, sweeps: int | None = None) -> None:
        self.layout = layout = found["observed"].tag.queuezoo_layout
        self.fields = {role: Field(model, var) for role, var in found.items() if var in rvs}
        if absent := [term.name for term in (*layout.terms, layout.noise) if term.name not in self.fields]:
            raise ValueError(
                f"TimeOfDayStep samples its terms together, and was not given {found[absent[0]].name!r}. "
                "Give it all of them, or give them and their scales to another step."
            )
        self.free = [name for name in layout.scale_names if name in self.fields]
        self.given = [name for name in layout.scale_names if name not in self.fields]
        self.inputs = Inputs(model, [found[name] for name in self.given])
        priors = {name: _packed_prior(model, found[name]) or [] for name in self.free}
        self.target = target_of(layout, observations(model, found["observed"]), priors)
        self.places = layout.places()
        # A gamma's log-likelihood is a Poisson's in minus the log mean, and every prior is symmetric.
        self.sign = 1.0 if layout.shape is None else -1.0
        self.stats = {f"{layout.noise.name}_sweeps": int, f"{layout.noise.name}_accepted": float}
        # Beside a profile and changes of shape, the noise's scales need two sweeps, unless that takes long.
        least = 2 if len(layout.views) > 2 and layout.seen.size < _MANY_CELLS else 1
        most = np.clip(_MOST_CELL_SWEEPS // layout.seen.size, 2, _MOST_SWEEPS)
        self.configure(self.inputs.names, sweeps, least, most)

    def setup_chain(self, rng: RandomGenerator, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        # Mixing is poor until the guide has settled, so judge it just once, on a long window late in warm-up.
        self.window = max(self.window, int(_WINDOW_SHARE * tune))

    def load(self, point: Point) -> State:
        layout = self.layout
        values = dict(zip(self.given, self.inputs.read(point)))
        values |= {name: field.read(point) for name, field in self.fields.items()}
        scales = np.array([*(values[name] for name in layout.scale_names), 1], float)
        if not np.all(scales > 0):
            name = layout.scale_names[np.argmin(scales > 0)]
            raise ValueError(f"{name} is {values[name]}, but must be positive. Change its prior.")
        if self.tuning is None:
            self.tuning = first_guide(self.target, scales), Trail.after([], self.target.cells)
        effects = self.sign * np.concatenate([values[term.name].ravel() for term in layout.terms])
        noise, log_rate = (
            self.sign * grid.T.copy() for grid in (values[layout.noise.name], layout.total(values))
        )
        return start_at(scales, effects, noise, log_rate, self.target.cells, self.tuning[0])

    def advance(self, draws: int) -> Batch:
        if self.tune:
            kept = Draws(*map(np.concatenate, zip(*(self._warm_up() for _ in range(draws)))))
        else:
            kept = kernel(self.rng, self.state, self.target, self.tuning[0], self.sweeps, draws)
        layout = self.layout
        values = {self.fields[name]: kept.scales[:, layout.scale_index(name)] for name in self.free}
        values[self.fields[layout.noise.name]] = self.sign * kept.noise
        for term in layout.terms:
            flat = self.sign * kept.effects[:, self.places[term.name]]
            values[self.fields[term.name]] = flat.reshape(draws, *term.spread.shape)
        return Batch(values, [self.sweeps, kept.accepted.min(axis=1)], np.log(kept.scales))

    def _warm_up(self) -> Draws:
        """Make one draw, and learn from it."""
        (guide, trail), state = self.tuning, self.state
        is_exact = len(trail.log_scales) >= ROUGH_DRAWS
        kept = kernel(self.rng, state, self.target, guide, self.sweeps, 1, is_exact)
        self.tuning = new_guide, _ = learn(guide, trail, state, self.target, kept.accepted[0])
        if new_guide.slope is not guide.slope:
            position = (state.scales, state.effects, state.noise, state.log_rate)
            self.state = start_at(*position, self.target.cells, new_guide)
        return kept


def target_of(layout: Layout, observed: np.ndarray, priors: Mapping[str, list[float]]) -> Target:
    """Pack a layout and its observations for the kernel, which samples the scales that have ``priors``."""
    blocks = layout.blocks(list(priors))
    coefficients = np.zeros((len(layout.scale_names) + 1, PRIOR_SIZE))
    for name, prior in priors.items():
        coefficients[layout.scale_index(name)] = prior
    padded = (*blocks, *blocks[:1] * (MOST_BLOCKS - len(blocks)))
    return Target(_cells_of(layout, observed, list(priors)), padded, coefficients, layout.order())


def _cells_of(layout: Layout, observed: np.ndarray, free: list[str]) -> Cells:
    count, exposure = np.zeros(layout.seen.shape), np.zeros(layout.seen.shape)
    if layout.shape is None:
        count[layout.seen], exposure[layout.seen] = observed, layout.offset
    else:
        count[layout.seen], exposure[layout.seen] = layout.shape, layout.shape * observed / layout.offset
    noise = layout.noise
    names = (noise.sd, noise.time, noise.power)
    return Cells(
        count.T.copy(),
        exposure.T.copy(),
        noise.gap.astype(float),
        noise.spread[0].astype(float),
        np.array([layout.scale_index(name) for name in names], np.int64),
        np.array([layout.scale_index(name) for name in names if name in free], np.int64),
    )


def _packed_prior(model: pm.Model, rv: Var) -> list[float] | None:
    prior = prior_of(model, rv)
    return prior and prior_coefficients(prior.family, [float(value) for value in prior.parameters])


def _change_to(model: pm.Model, layout: Layout, found: Found) -> str | None:
    """Say how the terms or the likelihood differ from what the factory made."""
    for term in (*layout.terms, layout.noise):
        rv = found[term.name]
        if rv not in model.free_RVs or not isinstance(rv.owner.op, OrnsteinUhlenbeckRV):
            return f"{rv.name!r}, which is sampled with it, has been replaced"
        for name, var in zip((term.sd, term.time, term.power), inputs_of(rv)):
            if name and var is not unwrap(found[name]):
                return f"{rv.name!r} no longer takes {name} as the factory made it"
    observed, expected = found["observed"], likelihood_for(layout, found)
    is_same_law = type(observed.owner.op) is type(expected.owner.op)
    if not (is_same_law and equal_computations(inputs_of(observed), inputs_of(expected))):
        return f"the distribution of {observed.name!r} is no longer as the factory made it"
    return None
