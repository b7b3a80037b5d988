"""Erlang mixtures as passages through exponential phases, and the matrix functions that such laws need.

Every array has the draws on its first axis.
"""

from typing import NamedTuple

import numpy as np

from .laws import Mixture

_TAYLOR_TERMS = 18  # enough for a matrix whose norm is 1


class Phases(NamedTuple):
    """A duration as the time for which a Markov process runs.

    Attributes
    ----------
    start : ndarray, shape (draws, phases)
        The probability of starting in each phase.
    moves : ndarray, shape (draws, phases, phases)
        The rates between phases, with minus each phase's total rate on the diagonal.
    ending, rates, weights, to_go : ndarray, shape (draws, phases)
        Each phase's rate of ending, and total rate; its component's weight; and the phases left, with itself.
    """

    start: np.ndarray
    moves: np.ndarray
    ending: np.ndarray
    rates: np.ndarray
    weights: np.ndarray
    to_go: np.ndarray


def phases_of(mixture: Mixture) -> Phases:
    """Lay out mixtures that all have the same number of phases."""
    lengths = np.where(mixture.weights > 0, mixture.shapes, 0).astype(np.int64).ravel()
    shape = (len(mixture.weights), int(mixture.phases[0]))

    def by_phase(values: np.ndarray) -> np.ndarray:
        return np.repeat(values.ravel(), lengths).reshape(shape)

    rates, weights = by_phase(mixture.shapes / mixture.means), by_phase(mixture.weights)
    to_go = by_phase(np.cumsum(lengths)) - np.arange(lengths.sum()).reshape(shape)
    ending = rates * (to_go == 1)
    moves = (rates - ending)[..., None] * np.eye(shape[1], k=1) - rates[..., None] * np.eye(shape[1])
    return Phases(weights * (to_go == by_phase(mixture.shapes)), moves, ending, rates, weights, to_go)


def times(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Multiply one row a draw by the draw's matrix."""
    return np.einsum("di,dij->dj", rows, matrix)


def over(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Multiply one row a draw by the inverse of the draw's matrix."""
    return np.linalg.solve(matrix.mT, rows[..., None])[..., 0]


def times_power(rows: np.ndarray, matrix: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """Multiply ``rows`` (draws, rows, phases) by ``powers`` (draws, rows) of ``matrix``, by squaring."""
    while powers.any():
        rows = np.where(powers[..., None] & 1, rows @ matrix, rows)
        matrix, powers = matrix @ matrix, powers >> 1
    return rows


def after(start: np.ndarray, generator: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Return start exp(generator t), with shape (draws, times, phases).

    One set of squarings serves every time, where ``scipy.linalg.expm`` would need a set for each.
    """
    tick = 1 / np.abs(generator).sum(axis=2).max(axis=1)
    in_a_tick = generator * tick[:, None, None]
    fraction, ticks = np.modf(np.minimum(t / tick[:, None], 2.0**62))
    starts = _times_exponential(np.repeat(start[:, None, :], len(t), axis=1), in_a_tick, fraction[..., None])
    one_tick = _times_exponential(np.eye(generator.shape[-1]), in_a_tick, 1.0)
    return times_power(starts, one_tick, ticks.astype(np.int64))


def _times_exponential(rows: np.ndarray, matrix: np.ndarray, fraction: np.ndarray | float) -> np.ndarray:
    """Multiply ``rows`` by exp(fraction matrix), by Taylor's series."""
    total = term = rows
    for order in range(1, _TAYLOR_TERMS):
        term = term @ matrix * (fraction / order)
        total = total + term
    return total
