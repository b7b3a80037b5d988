"""The PyMC step for the Markov-modulated Erlang-A queue."""

import numpy as np
import pymc as pm
from pytensor.graph.basic import equal_computations
from pytensor.tensor import TensorVariable

from ..core import points
from ..core.claims import Found
from ..core.graph import Var, evaluate, extra_term, inputs_of, observations, prior_of, random_parents, unwrap
from ..core.kernel_step import Batch, KernelStep
from ..core.points import Field, Point
from ..core.random import TINY
from .arrays import LAMBDA, RATES, jumps_of, off_diagonal
from .conjugate import Mixture, is_exchangeable, priors_from
from .distributions import Inputs, ModulatedEventsRV, as_events
from .filter import draw_path
from .grid import totals_of
from .kernel import Data, State, kernel
from .leap import guides_for, no_guides

# The input of the likelihood that each of the step's variables sets.
_INPUT_OF = {name: name for name in RATES} | {"destination": "transition"}

# The search for modes: so many scattered starts, each run for so many legs of draws, so many sweeps apart.
_SCOUTS = 12
_LEGS = 4
_LEG_DRAWS = 40
_LEG_SWEEPS = 3
_SCATTER = 0.5  # the sd of a start's log arrival rates

# The bounds on the sweeps a draw. Work is counted in cells times regimes, and cheap sweeps may be many.
_CELLS_OF_OVERHEAD = 20
_LEAST_SWEEPS, _LEAST_WORK = 4, 1000
_MOST_SWEEPS, _MOST_WORK = 40, 160_000
_EXACT_DRAWS_A_CALL = 1000
# Sweeps dearer than this make a fit a real wait, so they are fewer, and the draws may be more alike.
_DEAR_WORK = 4000
_LEAST_DEAR_SWEEPS = 2
_MOST_PATIENCE = 1.5


def transition_matrix[T: (np.ndarray, TensorVariable)](destination: T, regimes: int) -> T:
    """Spread each regime's probabilities of the others over a square matrix with a zero diagonal."""
    row, column = np.indices((regimes, regimes))
    # A row's others skip its own column. The diagonal takes any entry that exists, and is then zeroed.
    other = np.minimum(column - (column > row), regimes - 2)
    return destination[row, other] * (row != column)


def parameter_names(regimes: int) -> tuple[str, ...]:
    """The model's unknowns. One regime never switches, and each of two has only the other to go to."""
    unused = {1: ("switch_rate", "destination"), 2: ("destination",)}.get(regimes, ())
    return tuple(name for name in _INPUT_OF if name not in unused)


class ModulatedStep(KernelStep):
    """Samples the hidden path and the conjugate parameters of ``models.modulated_erlang_a``.

    The path is drawn whole and exactly at the start, and at each draw if another step samples a parameter.
    Sweeps then redraw it on a thinned grid, which is also exact and far cheaper. Rates whose priors are not
    gamma distributions are left to NUTS. With three or more regimes, short runs from scattered starts look
    for modes, and the chain then leaps between them. The stats ``switches`` and ``leaps`` count the
    switches in the path and the leaps accepted.

    Parameters
    ----------
    vars : list, optional
        The default is every variable that this step can sample.
    model : pm.Model, optional
        The default is the enclosing one.
    sweeps : int, optional
        Sweeps a draw. The default is tuned in warm-up.

    Examples
    --------
    >>> from queuezoo import data, models
    >>> model = models.modulated_erlang_a(data.simulate([1, 2, 1], [3, 1, 2]))
    >>> len(ModulatedStep(model=model).vars)
    4
    """

    name = "modulated"
    stats = {"switches": int, "leaps": int, "modulated_sweeps": int, "exact_modulated": bool}

    @classmethod
    def obstacle(cls, model: pm.Model, rv: Var, found: Found) -> str | None:
        events = found["events"]
        if events not in model.observed_RVs or not isinstance(events.owner.op, ModulatedEventsRV):
            return f"{events.name!r} is no longer observed"
        name = next(name for name in _INPUT_OF if found.get(name) is rv)
        other_inputs = Inputs(*inputs_of(events))._asdict()
        own_input = other_inputs.pop(_INPUT_OF[name])
        if name == "destination":
            family = "dirichlet"
            expected = unwrap(transition_matrix(rv, rv.type.shape[0] or 0))
            is_direct = equal_computations([own_input], [expected])
        else:
            family = "gamma"
            is_direct = own_input is rv
        if not is_direct or rv in random_parents(model, list(other_inputs.values())):
            return "it no longer enters the likelihood as the factory made it"
        prior = prior_of(model, rv)
        if prior is None or prior.family != family:
            return f"its prior is not a {family} distribution with fixed parameters"
        return extra_term(model, rv, [events])

    def prepare(self, model: pm.Model, rvs: list[Var], found: Found, sweeps: int | None = None) -> None:
        inputs = Inputs(*inputs_of(found["events"]))
        self.regimes = rvs[0].type.shape[0]  # an input that the user fixed may have no static shape
        self.events = as_events(observations(model, found["events"]), evaluate(inputs.stretches))
        self.fields = {name: Field(model, found[name]) for name in _INPUT_OF if found.get(name) in rvs}
        self.given = [_INPUT_OF[name] for name in _INPUT_OF if name not in self.fields]
        self.inputs = points.Inputs(model, [getattr(inputs, name) for name in self.given])
        self.exact = tuple(self.fields) == parameter_names(self.regimes)

        stated = {name: prior.parameters for name in self.fields if (prior := prior_of(model, found[name]))}
        priors = priors_from(self.regimes, stated)
        totals = totals_of(self.events)
        self.data = Data(totals, priors, swap=self.exact and not is_exchangeable(priors))

        if self.regimes == 1:  # there is no path, so every sweep is an independent draw
            self.configure(self.inputs.names, sweeps or 1, least=1, most=_EXACT_DRAWS_A_CALL)
            return
        work = (_CELLS_OF_OVERHEAD + totals.virtual_rate * totals.edges[-1]) * self.regimes
        dearness = max(work / _DEAR_WORK, 1.0)
        self.patience = min(dearness, _MOST_PATIENCE)
        least = max(_LEAST_WORK / work, _LEAST_SWEEPS / dearness, _LEAST_DEAR_SWEEPS)
        most = max(_MOST_SWEEPS, _MOST_WORK / work)
        self.configure(self.inputs.names, sweeps, least, most)

    def load(self, point: Point) -> State:
        values = dict(zip(self.given, self.inputs.read(point)))
        values |= {name: field.read(point) for name, field in self.fields.items()}
        if "destination" in values:
            values["transition"] = transition_matrix(values["destination"], self.regimes)
        rates = np.array([values[name] for name in RATES], float)
        transition = np.array(values["transition"], float, order="C")
        is_first = self.state is None
        if is_first and "arrival_rate" in self.fields and np.ptp(rates[LAMBDA]) == 0:
            # Identical regimes, PyMC's default start, would take long to tell themselves apart.
            rates[LAMBDA] = self._scattered_arrival_rates()
        path = draw_path(self.rng, self.events, rates, jumps_of(rates, transition))
        guides = no_guides(self.regimes) if is_first else self.state.guides
        state = State(np.maximum(rates, TINY), transition, path, guides)
        if is_first and self.exact and self.regimes > 2:
            return state._replace(guides=self._scout(state))
        return state

    def _scattered_arrival_rates(self) -> np.ndarray:
        totals = self.data.totals
        pooled = (totals.counts[-1, LAMBDA] + 1) / totals.edges[-1]
        return pooled * np.exp(self.rng.normal(0, _SCATTER, self.regimes))

    def _scout(self, start: State) -> Mixture:
        """Run from scattered starts, and fit a guide to every leg of each run but its first."""
        legs = []
        for _ in range(_SCOUTS):
            state = start._replace(rates=start.rates.copy())
            state.rates[LAMBDA] = self._scattered_arrival_rates()
            for leg in range(_LEGS):
                state, made = kernel(self.rng, state, self.data, _LEG_SWEEPS, _LEG_DRAWS)
                if leg > 0:
                    legs.append(made)
        return guides_for(np.array([leg.rates for leg in legs]), np.array([leg.transition for leg in legs]))

    def advance(self, draws: int) -> Batch:
        self.state, made = kernel(self.rng, self.state, self.data, self.sweeps, draws)
        values = {name: made.rates[:, row] for row, name in enumerate(RATES)}
        if "destination" in self.fields:
            others = made.transition[:, off_diagonal(self.regimes)]
            values["destination"] = others.reshape(draws, self.regimes, self.regimes - 1)
        summaries = None
        if self.tune:
            order = np.argsort(made.rates[:, LAMBDA])
            summaries = np.log(np.take_along_axis(made.rates, order[:, None], axis=-1)).reshape(draws, -1)
        return Batch(
            {field: values[name] for name, field in self.fields.items()},
            [made.switches, made.leaps, self.sweeps, self.exact],
            summaries,
        )
