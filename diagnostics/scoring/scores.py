r"""Log scores of a fit's predictions of unseen data, in parts.

Every term is the log of the *probability* of what happened: a count, or a length that fell in a bin which is
the same for all models. So no score depends on a unit, a slot or a density, and a sum of terms is proper.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincc

from ...data import QueueLog
from ..families.predictor import SCENARIOS, Predictor
from ..waits.replay import Waits, real_waits, replay
from ..waits.roster import Roster
from .overlap import overlaps
from .unseen import Blocks, Lengths, Unseen

PARTS = {
    "gaps": "the time to the next arrival",
    "counts": "the arrivals in each block of time",
    "services": "the lengths of service",
    "waits": "the waits",
    "abandonment": "who gives up",
}
_LEAST = 1e-6  # is added to each probability, so that no one surprise decides a ranking
_WAIT_EDGES = np.array([0.1, 0.5, 2.0])  # in mean services


class Terms(NamedTuple):
    """One part of a score. Each array has a value for each observation.

    ``below`` is the predicted probability of a smaller outcome than the real one.
    """

    time: np.ndarray
    probability: np.ndarray
    below: np.ndarray

    @property
    def logs(self) -> np.ndarray:
        """Each observation's score."""
        return np.log(np.maximum(self.probability, 0) + _LEAST)


class Scores(NamedTuple):
    """The ``parts`` that a fit predicts, the arrivals it ``expected`` by block, and if it saw the data."""

    parts: dict[str, Terms]
    expected: np.ndarray
    had_seen: bool


def score(predictor: Predictor, unseen: Unseen) -> Scores:
    """Score every part that the data hold and the fit predicts."""
    parts = {}
    if unseen.gaps is not None:
        parts["gaps"] = _length_terms(predictor.gap_survival, unseen.gaps)
    forecast = predictor.counts(unseen.blocks.opens, unseen.blocks.closes)
    parts["counts"] = _count_terms(forecast.expected, forecast.dispersion, unseen.blocks)
    if unseen.services is not None and predictor.has_services:
        parts["services"] = _length_terms(predictor.service_survival, unseen.services)
    if unseen.roster is not None and predictor.has_services and isinstance(unseen.data, QueueLog):
        parts |= _queue_terms(predictor, unseen.data, unseen.roster)
    return Scores(parts, forecast.expected.mean(axis=0), overlaps(predictor, unseen))


def _length_terms(survival: Callable[[np.ndarray, np.ndarray], np.ndarray], lengths: Lengths) -> Terms:
    """P(low <= recorded < high). A clock records a or more ticks with probability ∫ S(u) du over (a-1, a)."""
    nodes, weights = np.polynomial.legendre.leggauss(3 if lengths.tick else 1)
    back = lengths.tick * (nodes + 1) / 2
    edges = np.column_stack([lengths.low, lengths.high])
    inside = (edges > 0) & np.isfinite(edges)
    points = np.where(inside[..., None], edges[..., None] - back, 0)  # (n, 2, nodes)
    tails = survival(lengths.time, points.reshape(len(edges), -1)).reshape(points.shape) @ weights / 2
    from_low, from_high = np.where(inside, tails, edges == 0).T
    return Terms(lengths.time, from_low - from_high, 1 - from_low)


def _count_terms(expected: np.ndarray, dispersion: np.ndarray | float, blocks: Blocks) -> Terms:
    """Within a scenario, count as if gaps were gamma: P(N >= n) = P(Gamma(n / d) <= m / d).

    That is exactly Poisson when the dispersion d is 1. Otherwise its mean is near m + (d - 1) / 2, which
    the shift of m undoes.
    """
    dispersion = np.maximum(dispersion, 1e-3)
    reach = np.maximum(expected - (dispersion - 1) / 2, expected / 10) / dispersion
    at_least_next = gammainc((blocks.arrivals + 1) / dispersion, reach).mean(axis=0)
    fewer = gammaincc(np.maximum(blocks.arrivals, 1) / dispersion, reach).mean(axis=0) * (blocks.arrivals > 0)
    return Terms(blocks.opens, 1 - fewer - at_least_next, fewer)


def _queue_terms(predictor: Predictor, log: QueueLog, roster: Roster) -> dict[str, Terms]:
    """Waits and abandonment, from replays of the real arrivals."""
    real = real_waits(log)
    edges = _WAIT_EDGES * log.service_times.mean()
    if log.resolution:  # midway between two ticks, so that rounding moves few across
        edges = (np.floor(edges / log.resolution) + 0.5) * log.resolution

    def bin_of(waits: Waits) -> np.ndarray:
        return np.searchsorted(edges, waits.time)

    # Half a replay in each outcome, since one that no replay showed is not impossible.
    bins = np.full((len(log), len(edges) + 1), 0.5)
    gave_up = np.full(len(log), 0.5)
    everyone = np.arange(len(log))
    for scenario in range(SCENARIOS):
        waits = replay(predictor, scenario, log, roster)
        bins[everyone, bin_of(waits)] += 1
        gave_up += waits.abandoned
    bins /= bins.sum(axis=1, keepdims=True)
    gave_up /= SCENARIOS + 1

    known = real.served | real.abandoned
    chance = bins[everyone, bin_of(real)]
    below = bins.cumsum(axis=1)[everyone, bin_of(real)] - chance
    parts = {"waits": Terms(log.arrival[known], chance[known], below[known])}
    if predictor.has_patience and real.abandoned.any():
        chance = np.where(real.abandoned, gave_up, 1 - gave_up)
        parts["abandonment"] = Terms(
            log.arrival[known], chance[known], (real.abandoned * (1 - gave_up))[known]
        )
    return parts
