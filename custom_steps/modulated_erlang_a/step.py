"""The PyMC step for the Markov-modulated Erlang-A queue."""

from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.basic import equal_computations

from ..core.graph import evaluate, extra_term, inputs_of, observations, prior_of, random_parents, unwrap
from ..core.kernel_step import Batch, KernelStep
from ..core.points import Field, Inputs, Point
from .distributions import ModulatedEventsRV, as_events, as_rates
from .filter import draw_path
from .grid import LENGTH, totals_of
from .kernel import Data, Priors, State, kernel
from .leap import guide_for

RATES = ("arrival_rate", "service_rate", "abandon_rate", "switch_rate")
_ROLES = (*RATES, "destination")
_SCOUTS, _LEGS, _LEG_DRAWS = 12, 4, 40


def transition_matrix(destination: Any, regimes: int) -> Any:
    """Spread each regime's probabilities of the others over a square matrix with a zero diagonal."""
    row, column = np.indices((regimes, regimes))
    return destination[row, np.minimum(column - (column > row), regimes - 2)] * (row != column)


def is_exchangeable(priors: Priors) -> bool:
    """Say whether the priors treat all regimes alike, so that their labels mean nothing."""
    concentration = priors.concentration[~np.eye(len(priors.concentration), dtype=bool)]
    return not np.ptp([priors.shape, priors.rate], axis=-1).any() and len(set(concentration)) <= 1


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
    def obstacle(cls, model: pm.Model, rv: Any, found: dict[str, Any]) -> str | None:
        events = found["events"]
        if events not in model.observed_RVs or not isinstance(events.owner.op, ModulatedEventsRV):
            return f"{events.name!r} is no longer observed"
        inputs = inputs_of(events)
        place = next(i for i, role in enumerate(_ROLES) if found.get(role) is rv)
        if place < 4:
            direct = inputs[place] is rv
        else:
            direct = equal_computations([inputs[4]], [unwrap(transition_matrix(rv, rv.type.shape[0]))])
        if not direct or rv in random_parents(model, inputs[:place] + inputs[place + 1 :]):
            return "it no longer enters the likelihood as the factory made it"
        prior = prior_of(model, rv)
        family = "gamma" if place < 4 else "dirichlet"
        if prior is None or prior.family != family:
            return f"its prior is not a {family} distribution with fixed parameters"
        return extra_term(model, rv, [events])

    def prepare(
        self, model: pm.Model, rvs: list[Any], found: dict[str, Any], sweeps: int | None = None
    ) -> None:
        inputs = inputs_of(found["events"])
        self.events = as_events(observations(model, found["events"]), evaluate(inputs[5]))
        size = inputs[0].type.shape[0]
        self.fields = {
            i: Field(model, found[role]) for i, role in enumerate(_ROLES) if found.get(role) in rvs
        }
        self.given = [i for i in range(5) if i not in self.fields]
        self.inputs = Inputs(model, [inputs[i] for i in self.given])
        self.others = ~np.eye(size, dtype=bool)
        priors = Priors(
            np.ones((4, size)),
            np.ones((4, size)),
            np.ones((size, size)),
            np.isin(range(5), list(self.fields)),
        )
        for i in self.fields:
            prior: Any = prior_of(model, found[_ROLES[i]])
            if i < 4:
                priors.shape[i], priors.rate[i] = prior.parameters
            else:
                priors.concentration[self.others] = np.broadcast_to(
                    prior.parameters[0], (size, size - 1)
                ).ravel()
        self.data = Data(totals_of(self.events), priors, np.zeros((0, 0, 0)))
        self.exact = len(self.fields) == (3 if size == 1 else 4 if size == 2 else 5)
        self.swap = self.exact and not is_exchangeable(priors)
        cells = self.data.totals.virtual_rate * self.data.totals.running[-1, LENGTH]
        cost = (20 + cells) * size
        least, most = (1, 1000) if size == 1 else (max(4, 1000 / cost), max(40, 160_000 / cost))
        self.configure(self.inputs.names, sweeps or (1 if size == 1 else None), least, most)

    def load(self, point: Point) -> State:
        values = dict(zip(self.given, self.inputs.read(point)))
        values |= {i: field.read(point) for i, field in self.fields.items()}
        if 4 in self.fields:
            values[4] = transition_matrix(values[4], len(self.others))
        rates, jumps = as_rates(*(values[i] for i in range(5)))
        if self.state is None and 0 in self.fields and np.ptp(rates[0]) == 0:
            # Identical regimes, PyMC's default start, would take long to tell themselves apart.
            rates[0] = self._scattered(len(jumps))
        path = draw_path(self.rng, self.events, rates, jumps)
        state = State(np.maximum(rates, 1e-300), np.array(values[4], float), path)
        if self.exact and len(jumps) > 2 and not self.scales.size:
            self.scales = self._scout(state)
        return state

    def first_scales(self) -> np.ndarray:
        """The guides for leaps, which a chain finds when it starts."""
        return self.data.guides

    def _scattered(self, size: int) -> np.ndarray:
        pooled = self.data.totals.running[-1]
        return (pooled[0] + 1) / pooled[LENGTH] * np.exp(self.rng.normal(0, 0.5, size))

    def _scout(self, start: State) -> np.ndarray:
        """Run from scattered starts, and fit a guide to every leg of each run but its first."""
        guides = []
        for _ in range(_SCOUTS):
            state = start._replace(rates=np.vstack([self._scattered(len(self.others)), start.rates[1:]]))
            for leg in range(_LEGS):
                state, info = kernel(self.rng, state, self.data, 3, _LEG_DRAWS, self.swap)
                if leg:
                    guides.append(guide_for(info.rates, info.transition))
        return np.array(guides)

    def advance(self, draws: int) -> Batch:
        data = self.data._replace(guides=self.scales)
        self.state, info = kernel(self.rng, self.state, data, self.sweeps, draws, self.swap)
        destination = (
            info.transition[:, self.others].reshape(draws, len(self.others), -1) if 4 in self.fields else None
        )
        values: dict[Field, Any] = {
            field: info.rates[:, i] if i < 4 else destination for i, field in self.fields.items()
        }
        summaries = None
        if self.tune:
            order = np.argsort(info.rates[:, :1], axis=2)
            summaries = np.log(np.take_along_axis(info.rates, order, axis=2)).reshape(draws, -1)
        return Batch(values, [info.switches, info.leaps, self.sweeps, self.exact], summaries)
