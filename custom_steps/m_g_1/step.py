"""The PyMC step for the M/G/1 queue seen through its departures."""

import numpy as np
import pymc as pm
from pymc.distributions.distribution import support_point

from ..core.claims import Found
from ..core.graph import (
    Var,
    evaluate,
    extra_term,
    inputs_of,
    is_fixed,
    observations,
    prior_of,
    random_parents,
)
from ..core.kernel_step import Batch, KernelStep
from ..core.points import Field, Inputs, Point
from .distributions import ArrivalTimesRV, CensoredServicesRV, DeparturesRV, LognormalDeparturesRV
from .jump import no_sites
from .kernel import BLOCK, GIBBS, State, Targets, run
from .pilot import fit_ellipse, no_ellipse
from .posterior import LOCATION, RATE, SPREAD, Data
from .priors import pack
from .schedule import SWITCHES, chosen_updates, first_schedule, tune_scales, tune_shares
from .start import candidates, is_valid, settle, sites_of

_ROLES = {LOCATION: "location", SPREAD: "spread", RATE: "rate"}
_HALFWAY = 2.5  # of the five windows of warm-up

# The work of a draw is bounded, in visits to one customer with uniform service.
_LEAST_WORK = 320
_MOST_WORK = 120_000
_SWEEP_OVERHEAD = 30
_LOGNORMAL_COST = 4


def packed_prior(model: pm.Model, rv: Var) -> np.ndarray | None:
    """The prior of a scalar variable as the kernel takes it; None if it cannot."""
    prior = prior_of(model, rv)
    return None if prior is None else pack(prior.family, tuple(value.item() for value in prior.parameters))


def _parameters(found: Found) -> dict[int, Var]:
    """The variables that now stand for the three parameters in the likelihood."""
    _, location, spread, _ = inputs_of(found["departures"])
    rate, _, _ = inputs_of(found["arrivals"])
    return {LOCATION: location, SPREAD: spread, RATE: rate}


def _is_a(var: Var, kind: type) -> bool:
    return getattr(var, "owner", None) is not None and isinstance(var.owner.op, kind)


def _censored_term(model: pm.Model, found: Found) -> Var | None:
    """The observed variable of the unfinished services, while it is as the factory made it."""
    term = found.get("censored")
    if term not in model.observed_RVs or not _is_a(term, CensoredServicesRV):
        return None
    watched, location, spread = inputs_of(term)
    parameters = _parameters(found)
    if location is not parameters[LOCATION] or spread is not parameters[SPREAD] or not is_fixed([watched]):
        return None
    return term if np.array_equal(observations(model, term), evaluate(watched)) else None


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
        from their conditionals; and move the parameters with the arrival times integrated out, which
        crosses between modes and does most of the work when arrivals are rare.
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
    honours_bounds = True
    patience = np.array([1, 1, 1, 2, 2])  # the parameters, then the middle and the last arrival time
    stats = {f"accept_{switch}": float for switch in SWITCHES} | {"m_g_1_sweeps": int, "exact_m_g_1": bool}

    @classmethod
    def insists_on(cls, rv: Var, found: Found) -> bool:
        # NUTS cannot cross the edges that uniform services and ordered arrivals put in the density.
        is_smooth = rv is found["rate"] or _is_a(found["departures"], LognormalDeparturesRV)
        return rv is found["arrivals"] or not is_smooth

    @classmethod
    def obstacle(cls, model: pm.Model, rv: Var, found: Found) -> str | None:
        departures = found["departures"]
        arrivals = found["arrivals"]
        if departures not in model.observed_RVs or not _is_a(departures, DeparturesRV):
            return f"{departures.name!r} is no longer observed"
        is_latent = arrivals in model.free_RVs and _is_a(arrivals, ArrivalTimesRV)
        if not is_latent or inputs_of(departures)[0] is not arrivals:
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
        return extra_term(model, rv, [arrivals, departures, _censored_term(model, found)])

    def prepare(
        self, model: pm.Model, rvs: list[Var], found: Found, sweeps: int | None = None, **switches: bool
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
        self.default_starts = {parameter: evaluate(support_point(rv)) for parameter, rv in sampled.items()}
        self.given = list(given)
        self.inputs = Inputs(model, list(given.values()))
        self.data = self._gather(model, found, sampled)
        has_ellipse = self._scout(wants_ellipse=switches.get("jump", True))

        self.updates = chosen_updates(self.data, switches, has_ellipse)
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

        cost = (_SWEEP_OVERHEAD + len(self.data.y)) * (_LOGNORMAL_COST if self.data.lognormal else 1)
        least = max(2 if has_ellipse else 4, _LEAST_WORK / cost)
        self.configure(self.inputs.names, sweeps, least, most=max(10, _MOST_WORK / cost))

    def _gather(self, model: pm.Model, found: Found, sampled: dict[int, Var]) -> Data:
        y = observations(model, found["departures"]).astype(float)
        term = _censored_term(model, found)
        priors = np.array([pack("uniform", (-np.inf, np.inf))] * 3)
        for parameter, rv in sampled.items():
            priors[parameter] = packed_prior(model, rv)
            # A transform with narrower bounds cuts the prior short.
            priors["low"][parameter] = max(priors["low"][parameter], self.fields[parameter].low)
            priors["high"][parameter] = min(priors["high"][parameter], self.fields[parameter].high)
        return Data(
            y=y,
            x=np.cumsum(y),
            censored=np.zeros(0) if term is None else observations(model, term).astype(float),
            priors=priors,
            free=np.array([parameter in sampled for parameter in _ROLES]),
            lognormal=_is_a(found["departures"], LognormalDeparturesRV),
        )

    def _scout(self, wants_ellipse: bool) -> bool:
        """Find where chains start and where the collapsed moves aim. Say whether there is an ellipse."""
        theta = np.zeros(3)
        if self.inputs.names:  # the posterior changes with another step's variables, so look everywhere
            self.candidates = None
            found = candidates(theta, self.data._replace(free=np.ones(3, bool)))
        else:
            theta[self.given] = self.inputs.read({})
            self.candidates = found = candidates(theta, self.data)
        is_possible = found.scores.max() > -np.inf
        sites, self.several_modes = sites_of(found, self.data) if is_possible else (no_sites(), False)
        ellipse = None
        if is_possible and wants_ellipse and self.candidates:
            ellipse = fit_ellipse(found.theta[found.scores.argmax()], self.data)
        self.targets = Targets(sites, ellipse or no_ellipse())
        return ellipse is not None

    def first_tuning(self) -> np.ndarray:
        """The schedule of updates."""
        return first_schedule(self.updates, self.data, self.several_modes)

    def load(self, point: Point) -> State:
        theta = np.empty(3)
        theta[self.given] = self.inputs.read(point)
        for parameter, field in self.fields.items():
            theta[parameter] = field.read(point)
        state = State(theta, self.arrivals.read(point))
        # The default arrival times are all the same distance from their departures, as no draw's are.
        is_default = np.ptp(self.data.x - state.v) <= 4 * np.spacing(self.data.x[-1])
        if not is_default and is_valid(state, self.data):
            return state

        # Keep any parameter that the user started somewhere, and choose the rest.
        to_choose = np.zeros(3, bool)
        for parameter, default in self.default_starts.items():
            to_choose[parameter] = np.isclose(theta[parameter], default, rtol=1e-9, atol=0)
        if self.candidates and np.array_equal(to_choose, self.data.free):
            return settle(self.rng, self.candidates, self.data)
        return settle(self.rng, candidates(theta, self.data._replace(free=to_choose)), self.data)

    def advance(self, draws: int) -> Batch:
        schedule = self.tuning = self.tuning.copy()  # a saved sampling state may share the old one
        states = run(self.rng, self.state, schedule, self.data, self.targets, self.sweeps, draws)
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
        tune_scales(schedule, draws, gain=min(2.0, draws * 2 / np.sqrt(self.warm_up + 10)))
        if self.warm_up < _HALFWAY * self.window <= self.warm_up + draws:
            spreads = [summary[SPREAD] for summary in (*self.history, *states.theta)]
            tune_shares(schedule, float(np.mean(spreads)), len(self.data.y))
        schedule["accepted"] = 0
        schedule["tried"] = 0
