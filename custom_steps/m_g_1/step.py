"""The PyMC step for the M/G/1 queue seen through its departures."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
from pytensor.tensor.variable import TensorVariable

from ..core.graph import evaluate, extra_term, inputs_of, observations, prior_of, random_parents
from ..core.kernel_step import Batch, KernelStep
from ..core.points import Field, Inputs, Point
from .distributions import DeparturesRV, LognormalDeparturesRV
from .jump import no_sites
from .kernel import BLOCK, GIBBS, State, run
from .posterior import LOCATION, RATE, SPREAD, Data
from .priors import pack
from .schedule import SWITCHES, chosen_updates, first_schedule, tune_scales, tune_shares
from .start import candidates, is_valid, settle, sites_of

type Found = Mapping[str, TensorVariable]

_ROLES = {LOCATION: "location", SPREAD: "spread", RATE: "rate"}
_HALFWAY = 2.5  # of the five windows of warm-up


def packed_prior(model: pm.Model, rv: TensorVariable) -> np.ndarray | None:
    """The prior of a scalar variable as the kernel takes it; None if it cannot."""
    prior = prior_of(model, rv)
    return None if prior is None else pack(prior.family, tuple(value.item() for value in prior.parameters))


def _parameters(found: Found) -> dict[int, TensorVariable]:
    """The variables that now stand for the three parameters in the likelihood."""
    _, location, spread = inputs_of(found["departures"])
    rate, _ = inputs_of(found["arrivals"])
    return {LOCATION: location, SPREAD: spread, RATE: rate}


def _is_lognormal(found: Found) -> bool:
    node = getattr(found["departures"], "owner", None)
    return node is not None and isinstance(node.op, LognormalDeparturesRV)


class MG1Step(KernelStep):
    """Samples the parameters and arrival times of ``models.m_g_1``.

    In warm-up each move tunes its scale, and those that add little are set to run in fewer sweeps. Both are
    then frozen. The stat ``accept_<move>`` is a move's acceptance rate since warm-up, or NaN if it is off.
    Through ``fit``, give the options as ``m_g_1={"shift": False}``.

    Parameters
    ----------
    vars : list, optional
        The default is every variable that this step can sample.
    gibbs, metropolis, shift, range_scale, rate_scale : bool
        The updates of Shestopaloff and Neal. For lognormal service, ``shift`` and ``range_scale`` are its
        location and scale moves.
    block, stretch, direct, jump : bool
        Four more: redraw runs of arrivals; move either end of a uniform service's range; propose parameters
        from their conditionals; and move between modes, with the arrival times integrated out.
    sweeps : int, optional
        Sweeps a draw. The default is tuned in warm-up.

    Examples
    --------
    >>> from queuezoo import data, models
    >>> step = MG1Step(model=models.m_g_1(data.example("rare")), shift=False)
    >>> len(step.vars)
    4
    """

    name = "m_g_1"
    patience = np.array([1, 1, 1, 2, 2])  # the parameters, then the middle and the last arrival time
    stats = {f"accept_{switch}": float for switch in SWITCHES} | {"m_g_1_sweeps": int, "exact_m_g_1": bool}

    @classmethod
    def insists_on(cls, rv: TensorVariable, found: Found) -> bool:
        # NUTS cannot cross the edges that uniform services and ordered arrivals put in the density.
        return rv is found["arrivals"] or (rv is not found["rate"] and not _is_lognormal(found))

    @classmethod
    def obstacle(cls, model: pm.Model, rv: TensorVariable, found: Found) -> str | None:
        departures = found["departures"]
        arrivals = found["arrivals"]
        if departures not in model.observed_RVs or not isinstance(departures.owner.op, DeparturesRV):
            return f"{departures.name!r} is no longer observed"
        if arrivals not in model.free_RVs or inputs_of(departures)[0] is not arrivals:
            return f"{arrivals.name!r} is no longer latent"
        if rv is arrivals:
            return extra_term(model, rv, [departures])
        others = [var for var in _parameters(found).values() if var is not rv]
        if len(others) != 2 or rv in random_parents(model, others):
            return "it no longer enters the likelihood as the factory made it"
        if packed_prior(model, rv) is None:
            return (
                "its prior must be uniform, gamma, normal, half-normal, lognormal or inverse gamma, with "
                "fixed parameters"
            )
        return extra_term(model, rv, [arrivals if rv is found["rate"] else departures])

    def prepare(
        self,
        model: pm.Model,
        rvs: list[TensorVariable],
        found: Found,
        sweeps: int | None = None,
        **switches: bool,
    ) -> None:
        if unknown := sorted(switches.keys() - set(SWITCHES)):
            raise TypeError(f"MG1Step has no move {unknown[0]!r}. Its moves are {list(SWITCHES)}.")
        if found["arrivals"] not in rvs:
            raise ValueError(
                f"MG1Step cannot leave out {found['arrivals'].name!r}. Give it that variable too."
            )
        sampled = {parameter: found[role] for parameter, role in _ROLES.items() if found[role] in rvs}
        given = {parameter: var for parameter, var in _parameters(found).items() if parameter not in sampled}
        self.arrivals = Field(model, found["arrivals"])
        self.fields = {parameter: Field(model, rv) for parameter, rv in sampled.items()}
        self.given = list(given)
        self.inputs = Inputs(model, list(given.values()))
        self.default_start = evaluate(inputs_of(found["arrivals"])[1])

        y = observations(model, found["departures"]).astype(float)
        flat = pack("uniform", (-np.inf, np.inf))
        priors = [
            packed_prior(model, sampled[parameter]) if parameter in sampled else flat for parameter in _ROLES
        ]
        free = np.array([parameter in sampled for parameter in _ROLES])
        self.data = Data(y, np.cumsum(y), np.array(priors), free, _is_lognormal(found))

        self.candidates = None if given else candidates(np.zeros(3), self.data)
        self.sites, self.several_modes = (
            sites_of(self.candidates, self.data) if self.candidates else (no_sites(), False)
        )

        self.updates = chosen_updates(self.data, switches)
        moved = {update.parameter for update in self.updates}
        stuck = [rv.name for parameter, rv in sampled.items() if parameter not in moved]
        if not any(update.move in (GIBBS, BLOCK) for update in self.updates):
            stuck.append(found["arrivals"].name)
        if stuck:
            raise ValueError(f"With {switches}, no move explores {stuck}. Switch one back on.")
        # (switches, updates): which updates each acceptance rate is over
        self.reported = np.array(
            [[update.switch == switch for update in self.updates] for switch in SWITCHES]
        )

        cost = (30 + len(y)) * (4 if self.data.lognormal else 1)  # of a sweep, in uniform customers
        self.configure(self.inputs.names, sweeps, least=max(4, 320 / cost), most=max(10, 120_000 / cost))

    def first_scales(self) -> np.ndarray:
        """The schedule, which holds the scales."""
        return first_schedule(self.updates, self.data, self.several_modes)

    def load(self, point: Point) -> State:
        theta = np.empty(3)
        theta[self.given] = self.inputs.read(point)
        for parameter, field in self.fields.items():
            theta[parameter] = field.read(point)
        state = State(theta, self.arrivals.read(point))
        if not np.array_equal(state.v, self.default_start) and is_valid(state, self.data):
            return state
        return settle(self.rng, self.candidates or candidates(theta, self.data), self.data)

    def advance(self, draws: int) -> Batch:
        schedule = self.scales = self.scales.copy()  # a saved sampling state may share the old one
        states = run(self.rng, self.state, schedule, self.data, self.sites, self.sweeps, draws)
        self.state = State(states.theta[-1], states.v[-1])
        acceptance = self.reported @ schedule["accepted"] / np.maximum(self.reported @ schedule["tried"], 1)
        acceptance[~self.reported.any(axis=1)] = np.nan
        if self.tune:
            self._tune(schedule, states)
        values = {field: states.theta[:, parameter] for parameter, field in self.fields.items()}
        values[self.arrivals] = states.v
        summaries = np.hstack([states.theta, states.v[:, [len(self.data.y) // 2, -1]]])
        return Batch(values, [*acceptance.tolist(), self.sweeps, not self.given], summaries)

    def _tune(self, schedule: np.ndarray, states: State) -> None:
        """Tune the schedule on the latest draws, and start its counts again."""
        draws = len(states.theta)
        tune_scales(schedule, draws * self.sweeps, gain=min(2.0, draws * 2 / np.sqrt(self.warm_up + 10)))
        if self.warm_up < _HALFWAY * self.window <= self.warm_up + draws:
            spreads = [summary[SPREAD] for summary in (*self.history, *states.theta)]
            tune_shares(schedule, float(np.mean(spreads)), len(self.data.y))
        schedule["accepted"] = 0
        schedule["tried"] = 0
