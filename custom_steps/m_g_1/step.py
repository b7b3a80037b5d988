"""The PyMC step for the M/G/1 queue seen through its departures."""

from typing import Any

import numpy as np
import pymc as pm

from ..core.graph import evaluate, extra_term, inputs_of, observations, prior_of, random_parents
from ..core.kernel_step import Batch, KernelStep
from ..core.points import Field, Inputs, Point
from . import kernel as moves
from .distributions import DeparturesRV
from .posterior import LOCATION, RATE, SPREAD, Data
from .priors import UNIFORM, pack
from .start import candidates, is_valid, settle, sites_of

_ROLES = ("location", "spread", "rate")
_TARGET = 0.35
_JUMP_SHARE, _SELDOM = 0.04, 0.04  # of sweeps
_SCALE, _SHARE = range(2)  # the rows of the step's ``scales``
_LONGEST_JUMP = 20_000  # customers; the jump keeps a row of its filter for each
_SCALED = [*range(moves.METROPOLIS, moves.DIRECT), *range(moves.STRETCH, moves.JUMP)]
_UNIFORM_MOVES = {
    "gibbs": [moves.GIBBS],
    "metropolis": [moves.METROPOLIS + which for which in range(3)],
    "shift": [moves.SHIFT],
    "range_scale": [moves.RANGE_SCALE],
    "rate_scale": [moves.RATE_SCALE],
    "block": [moves.BLOCK],
    "stretch": [moves.STRETCH + LOCATION, moves.STRETCH + SPREAD],
    "direct": [moves.DIRECT + which for which in range(3)],
    "jump": [moves.JUMP],
}
_LOGNORMAL_MOVES = _UNIFORM_MOVES | {
    "shift": [moves.STRETCH + LOCATION],
    "range_scale": [moves.STRETCH + SPREAD],
    "stretch": [],
    "direct": [moves.DIRECT + RATE],
}
_NEEDS = {
    LOCATION: [moves.METROPOLIS + LOCATION, moves.DIRECT + LOCATION, moves.STRETCH + LOCATION, moves.SHIFT],
    SPREAD: [moves.METROPOLIS + SPREAD, moves.DIRECT + SPREAD, moves.STRETCH + SPREAD, moves.RANGE_SCALE],
    RATE: [moves.METROPOLIS + RATE, moves.DIRECT + RATE, moves.RATE_SCALE],
}


def packed_prior(model: pm.Model, rv: Any) -> list[float] | None:
    """The prior of a scalar variable as the kernel takes it; None if it cannot."""
    prior = prior_of(model, rv)
    return None if prior is None else pack(prior.family, tuple(value.item() for value in prior.parameters))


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
    patience = np.array([1, 1, 1, 2, 2])  # the parameters, then two of the arrival times
    stats = {f"accept_{move}": float for move in _UNIFORM_MOVES} | {"m_g_1_sweeps": int, "exact_m_g_1": bool}

    @classmethod
    def insists_on(cls, rv: Any, found: dict[str, Any]) -> bool:
        # NUTS cannot cross the edges that uniform services and ordered arrivals put in the density.
        lognormal = (
            getattr(found["departures"].owner.op, "lognormal", False)
            if found["departures"] is not None
            else False
        )
        return rv is found["arrivals"] or (rv is not found["rate"] and not lognormal)

    @classmethod
    def obstacle(cls, model: pm.Model, rv: Any, found: dict[str, Any]) -> str | None:
        departures, arrivals = found["departures"], found["arrivals"]
        if departures not in model.observed_RVs or not isinstance(departures.owner.op, DeparturesRV):
            return f"{departures.name!r} is no longer observed"
        if arrivals not in model.free_RVs or inputs_of(departures)[0] is not arrivals:
            return f"{arrivals.name!r} is no longer latent"
        if rv is arrivals:
            return extra_term(model, rv, [departures])
        others = [var for var in cls._parameters(found) if var is not rv]
        if len(others) != 2 or rv in random_parents(model, others):
            return "it no longer enters the likelihood as the factory made it"
        if packed_prior(model, rv) is None:
            return (
                "its prior must be uniform, gamma, normal, half-normal, lognormal or inverse gamma, with "
                "fixed parameters"
            )
        return extra_term(model, rv, [arrivals if rv is found["rate"] else departures])

    @staticmethod
    def _parameters(found: dict[str, Any]) -> list[Any]:
        return [*inputs_of(found["departures"])[1:], inputs_of(found["arrivals"])[0]]

    def prepare(
        self, model: pm.Model, rvs: list[Any], found: dict[str, Any], sweeps: int | None = None, **on: bool
    ) -> None:
        if unknown := on.keys() - _UNIFORM_MOVES.keys():
            raise TypeError(
                f"MG1Step has no move {sorted(unknown)[0]!r}. Its moves are {list(_UNIFORM_MOVES)}."
            )
        if found["arrivals"] not in rvs:
            raise ValueError(
                f"MG1Step cannot leave out {found['arrivals'].name!r}. Give it that variable too."
            )
        self.arrivals = Field(model, found["arrivals"])
        self.fields = {i: Field(model, found[role]) for i, role in enumerate(_ROLES) if found[role] in rvs}
        self.given = [i for i in range(3) if i not in self.fields]
        self.inputs = Inputs(model, [self._parameters(found)[i] for i in self.given])
        y = observations(model, found["departures"]).astype(float)
        flat = [UNIFORM, 0, 0, -np.inf, np.inf]
        priors = [
            packed_prior(model, found[role]) if i in self.fields else flat for i, role in enumerate(_ROLES)
        ]
        lognormal = found["departures"].owner.op.lognormal
        free = np.isin(range(3), list(self.fields))
        self.data = Data(y, np.cumsum(y), np.array(priors, float), free, lognormal, np.zeros((0, 4)))
        self.default_start = evaluate(inputs_of(found["arrivals"])[1])
        several_modes = False
        if free.all():
            self.candidates = candidates(np.zeros(3), self.data)
            sites, several_modes = sites_of(self.data, *self.candidates)
            self.data = self.data._replace(sites=sites)
        self.jump_share = _JUMP_SHARE if several_modes else _JUMP_SHARE / 16

        places = _LOGNORMAL_MOVES if lognormal else _UNIFORM_MOVES
        self.on = np.isin(
            range(moves.PROPOSALS), [i for move in places if on.get(move, True) for i in places[move]]
        )
        self.on[[i for parameter in self.given for i in _NEEDS[parameter]]] = False
        self.on[moves.JUMP] &= free.all() and len(y) <= _LONGEST_JUMP
        self.on[moves.DIRECT + LOCATION] &= free[SPREAD]
        stuck = [found[_ROLES[i]].name for i in self.fields if not self.on[_NEEDS[i]].any()]
        if stuck or not self.on[[moves.GIBBS, moves.BLOCK]].any():
            raise ValueError(
                f"With {on}, no move explores {stuck or [found['arrivals'].name]}. Switch one back on."
            )
        self.reported = [[i for i in move if self.on[i]] for move in places.values()]
        cost = (30 + len(y)) * (4 if lognormal else 1)
        self.configure(self.inputs.names, sweeps, least=max(4, 320 / cost), most=max(10, 120_000 / cost))

    def first_scales(self) -> np.ndarray:
        y = self.data.y
        unit = 0.3 if self.data.lognormal else float(np.median(y)) / 4
        scales = np.full(moves.PROPOSALS, 1 / np.sqrt(len(y)))
        scales[
            [moves.METROPOLIS, moves.METROPOLIS + SPREAD, moves.STRETCH, moves.STRETCH + SPREAD, moves.SHIFT]
        ] *= unit
        shares = self.on * np.where(np.arange(moves.PROPOSALS) == moves.JUMP, self.jump_share, 1.0)
        return np.array([scales, shares])

    def load(self, point: Point) -> moves.State:
        values = dict(zip(self.given, self.inputs.read(point))) | {
            i: f.read(point) for i, f in self.fields.items()
        }
        theta, v = np.array([values[i] for i in range(3)], float), self.arrivals.read(point)
        if not np.array_equal(v, self.default_start) and is_valid(theta, v, self.data):
            return moves.State(theta, v)
        return settle(self.rng, *(candidates(theta, self.data) if self.given else self.candidates), self.data)

    def advance(self, draws: int) -> Batch:
        scales, shares = self.scales
        self.state, info = moves.kernel(self.rng, self.state, self.data, scales, shares, self.sweeps, draws)
        counts = self.counts = self.counts + [info.accepted, info.tried]
        rates = [
            counts[0, places].sum() / max(counts[1, places].sum(), 1) if places else np.nan
            for places in self.reported
        ]
        if self.tune:
            self._tune(draws, info)
        summaries = np.hstack([info.theta, info.v[:, [len(self.data.y) // 2, -1]]])
        values = {field: info.theta[:, i] for i, field in self.fields.items()} | {self.arrivals: info.v}
        return Batch(values, [*rates, self.sweeps, not self.given], summaries)

    def _tune(self, draws: int, info: moves.Info) -> None:
        self.scales, self.counts = self.scales.copy(), np.zeros_like(self.counts)
        gain = min(2.0, draws * 2 / np.sqrt(self.warm_up + 10)) * np.minimum(
            info.tried / (draws * self.sweeps), 1
        )
        self.scales[_SCALE, _SCALED] *= np.exp(gain * (info.accepted / np.maximum(info.tried, 1) - _TARGET))[
            _SCALED
        ]
        if not self.warm_up < 2.5 * self.window <= self.warm_up + draws:
            return
        # Halfway. A move on every arrival time is worth its cost if it takes a parameter furthest.
        reach = self.scales[_SCALE] * self.on
        reach[moves.RANGE_SCALE] *= np.mean([row[SPREAD] for row in (*self.history, *info.theta)])
        for parameter, (metropolis, _, *joint) in _NEEDS.items():
            best = max(2 * reach[metropolis], *reach[joint], 1e-300)
            self.scales[_SHARE, joint] = self.on[joint] * np.clip((reach[joint] / best) ** 2, _SELDOM, 1)
            if (
                self.on[moves.DIRECT + parameter]
                and info.accepted[moves.DIRECT + parameter] > 0.5 * info.tried[moves.DIRECT + parameter]
            ):
                self.scales[_SHARE, metropolis] *= _SELDOM
        if self.on[moves.GIBBS]:
            self.scales[_SHARE, moves.BLOCK] *= np.clip(len(self.data.y) / 200, _SELDOM, 1)
