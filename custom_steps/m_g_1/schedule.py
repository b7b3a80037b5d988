"""Which updates an M/G/1 sweep runs, and how warm-up tunes their scales and their shares of the sweeps."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .kernel import (
    BLOCK,
    DIRECT,
    ELLIPSE,
    GIBBS,
    JUMP,
    METROPOLIS,
    NO_PARAMETER,
    RANGE_SCALE,
    RATE_SCALE,
    SHIFT,
    STRETCH,
    UPDATE,
)
from .posterior import LOCATION, RATE, SPREAD, Data

_TARGET_ACCEPTANCE = 0.35
_SELDOM = 0.04  # the share of sweeps in which an update that adds little still runs
_BESIDE_ELLIPSE = 0.1
_JOINT = (STRETCH, SHIFT, RANGE_SCALE, RATE_SCALE)


class Update(NamedTuple):
    """A move, the parameter that it changes, and the option of ``MG1Step`` that switches it."""

    move: int
    parameter: int
    switch: str


UNIFORM_UPDATES = (
    Update(GIBBS, NO_PARAMETER, "gibbs"),
    Update(BLOCK, NO_PARAMETER, "block"),
    Update(METROPOLIS, LOCATION, "metropolis"),
    Update(METROPOLIS, SPREAD, "metropolis"),
    Update(METROPOLIS, RATE, "metropolis"),
    Update(DIRECT, LOCATION, "direct"),
    Update(DIRECT, SPREAD, "direct"),
    Update(DIRECT, RATE, "direct"),
    Update(STRETCH, LOCATION, "stretch"),
    Update(STRETCH, SPREAD, "stretch"),
    Update(SHIFT, LOCATION, "shift"),
    Update(RANGE_SCALE, SPREAD, "range_scale"),
    Update(RATE_SCALE, RATE, "rate_scale"),
    Update(JUMP, NO_PARAMETER, "jump"),
    Update(ELLIPSE, NO_PARAMETER, "jump"),
)
LOGNORMAL_UPDATES = (
    Update(GIBBS, NO_PARAMETER, "gibbs"),
    Update(BLOCK, NO_PARAMETER, "block"),
    Update(METROPOLIS, LOCATION, "metropolis"),
    Update(METROPOLIS, SPREAD, "metropolis"),
    Update(METROPOLIS, RATE, "metropolis"),
    Update(DIRECT, RATE, "direct"),
    Update(STRETCH, LOCATION, "shift"),
    Update(STRETCH, SPREAD, "range_scale"),
    Update(RATE_SCALE, RATE, "rate_scale"),
    Update(JUMP, NO_PARAMETER, "jump"),
    Update(ELLIPSE, NO_PARAMETER, "jump"),
)
SWITCHES = ("gibbs", "metropolis", "shift", "range_scale", "rate_scale", "block", "stretch", "direct", "jump")


def chosen_updates(data: Data, switches: Mapping[str, bool], has_ellipse: bool) -> list[Update]:
    """The updates that are switched on, and that change only what the kernel samples."""

    def applies(update: Update) -> bool:
        if update.move == JUMP:
            return data.free[LOCATION] or data.free[SPREAD]
        if update.move == ELLIPSE:
            return has_ellipse
        if update.move == DIRECT and update.parameter == LOCATION:  # it holds the maximum, so the range moves
            return data.free[LOCATION] and data.free[SPREAD]
        return update.parameter == NO_PARAMETER or data.free[update.parameter]

    updates = LOGNORMAL_UPDATES if data.lognormal else UNIFORM_UPDATES
    return [update for update in updates if switches.get(update.switch, True) and applies(update)]


def schedule_of(updates: Sequence[Update], scale: float = 1.0) -> np.ndarray:
    """A schedule that runs each of ``updates`` in every sweep."""
    schedule = np.zeros(len(updates), UPDATE)
    schedule["move"] = [update.move for update in updates]
    schedule["parameter"] = [update.parameter for update in updates]
    schedule["scale"] = scale
    schedule["share"] = 1.0
    return schedule


def first_schedule(updates: Sequence[Update], data: Data, several_modes: bool) -> np.ndarray:
    """The schedule with which warm-up begins."""
    schedule = schedule_of(updates, scale=1 / np.sqrt(len(data.y)))
    # These steps are added to a service parameter. The others are added to a logarithm, and have no unit.
    has_unit = np.isin(schedule["parameter"], (LOCATION, SPREAD)) & (schedule["move"] != RANGE_SCALE)
    schedule["scale"][has_unit] *= 0.3 if data.lognormal else float(np.median(data.y)) / 4
    schedule["share"][schedule["move"] == JUMP] = _SELDOM if several_modes else _SELDOM / 16
    if ELLIPSE in schedule["move"]:  # the rest only reach what it may have missed
        schedule["share"] = np.where(schedule["move"] == ELLIPSE, 1.0, _SELDOM / 2)
        if not data.lognormal:  # the posterior of the maximum is jagged, and a walk climbs off its peaks
            schedule["share"][schedule["move"] == JUMP] = _BESIDE_ELLIPSE
    return schedule


def tune_scales(schedule: np.ndarray, draws: int, gain: float) -> None:
    """Move each scale towards the target acceptance, by its counts over the last ``draws`` draws."""
    acceptance = schedule["accepted"] / np.maximum(schedule["tried"], 1)
    gains = gain * np.minimum(schedule["tried"] / (2 * draws), 1)
    takes_step = np.isin(schedule["move"], (METROPOLIS, *_JOINT))
    schedule["scale"][takes_step] *= np.exp(gains * (acceptance - _TARGET_ACCEPTANCE))[takes_step]


def tune_shares(schedule: np.ndarray, typical_spread: float, customers: int) -> None:
    """Run seldom the updates that add little, once the scales have settled."""
    move = schedule["move"]
    if ELLIPSE in move:
        return
    reach = schedule["scale"] * np.where(
        move == RANGE_SCALE, typical_spread, 1
    )  # in the parameter's own unit
    for parameter in (LOCATION, SPREAD, RATE):
        own = schedule["parameter"] == parameter
        walk = own & (move == METROPOLIS)
        joint = own & np.isin(move, _JOINT)
        direct = own & (move == DIRECT)
        # A move of every arrival time is worth its cost if it takes the parameter furthest.
        furthest = max([*2 * reach[walk], *reach[joint]], default=1.0)
        schedule["share"][joint] = np.clip((reach[joint] / furthest) ** 2, _SELDOM, 1)
        if np.any(schedule["accepted"][direct] > 0.5 * schedule["tried"][direct]):
            schedule["share"][walk] *= _SELDOM
    if GIBBS in move:  # it is enough for the short busy periods of a short log
        schedule["share"][move == BLOCK] *= np.clip(customers / 200, _SELDOM, 1)
