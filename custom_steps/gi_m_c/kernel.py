"""One kernel for the Erlang mixture, from all of its moves."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..._compiling import compiled
from ..._interrupts import check_interrupt
from ..core.random import TINY, accept, gamma, index
from .birth_death import birth_death
from .gibbs import gibbs
from .leap import leap
from .prior import draw_component
from .split_merge import merge, split
from .state import SLOT, Births, Library, Mixtures, Prior, Sample, Table
from .table import adopt_trial, fill_row, has_drifted, log_ratio, mix, tabulate
from .trial import add, choose, drop_trial, remove, walk


class Move(IntEnum):
    """The moves that a sweep can be made of. Each is reversible, and the first two are the papers'."""

    BIRTH_DEATH = 0
    GIBBS = 1
    GIBBS_REDRAWING_EMPTY = 2
    SPLIT_OR_MERGE = 3
    ADD_OR_REMOVE = 4
    SWAP = 5  # one component fewer, then one more, where there is no room for a birth
    WALK = 6
    LEAP = 7


class _Scratch(NamedTuple):
    parts: np.ndarray  # (slots,) of SLOT
    rates: np.ndarray  # (slots,)
    allocated: np.ndarray  # (k_max, m)
    coordinates: np.ndarray  # (3 k_max,)
    by_entry: np.ndarray  # (2, L)


@compiled
def _propose(
    rng: np.random.Generator, move: int, parts: np.ndarray, k: int, prior: Prior, births: Births, size: float
) -> float:
    """Change the trial mixture, and return the log Metropolis-Hastings ratio but for the likelihood."""
    if move == Move.WALK.value:
        return walk(rng, parts, k, prior, size)
    is_swap = move == Move.SWAP.value
    if is_swap and prior.log_prob_k[k + 1] > -np.inf:
        return -np.inf
    shrinks = is_swap or rng.random() < 0.5
    grows = is_swap or not shrinks
    ratio = prior.log_prob_k[k - shrinks + grows] - prior.log_prob_k[k]
    if ratio == -np.inf or (shrinks and k == 1):
        return -np.inf
    if shrinks:
        if move == Move.SPLIT_OR_MERGE.value or (is_swap and rng.random() < 0.5):
            ratio += merge(rng, parts, k, prior)
        else:
            ratio += remove(parts, choose(rng, parts, k), k, prior, births)
        k -= 1
    if grows and ratio > -np.inf:
        if move == Move.SPLIT_OR_MERGE.value or (is_swap and rng.random() < 0.5):
            ratio += split(rng, parts, k, prior)
        else:
            ratio += add(rng, parts, k, prior, births)
    return ratio


@compiled
def _load(parts: np.ndarray, mixtures: Mixtures, draw: int) -> int:
    """Put a draw's components in the first slots, with weights that sum to 1. Return its k."""
    k = 0
    total = 0.0
    for r in range(mixtures.k[draw]):
        if mixtures.weights[draw, r] > 0:
            parts[k]["weight"] = mixtures.weights[draw, r]
            parts[k]["mean"] = mixtures.means[draw, r]
            parts[k]["shape"] = mixtures.shapes[draw, r]
            total += parts[k]["weight"]
            k += 1
    for r in range(len(parts)):
        parts[r]["weight"] = max(parts[r]["weight"] / total, TINY) if r < k else 0.0
    drop_trial(parts)
    return k


@compiled
def _store(
    rng: np.random.Generator, out: Mixtures, draw: int, parts: np.ndarray, k: int, prior: Prior
) -> None:
    """Draw what the likelihood ignores from its prior: the labels, the weights' sum, the unused slots."""
    weights = out.weights[draw]
    means = out.means[draw]
    shapes = out.shapes[draw]
    out.k[draw] = k
    total = gamma(rng, k * prior.concentration)
    for r in range(k):
        other = index(rng, r + 1)  # a Fisher-Yates shuffle, made while copying
        weights[r] = weights[other]
        means[r] = means[other]
        shapes[r] = shapes[other]
        weights[other] = max(parts[r]["weight"] * total, TINY)
        means[other] = parts[r]["mean"]
        shapes[other] = parts[r]["shape"]
    for r in range(k, len(weights)):
        weights[r] = gamma(rng, prior.concentration)
        means[r], shapes[r] = draw_component(rng, prior)


@compiled
def _run(
    rng: np.random.Generator,
    start: Mixtures,
    out: Mixtures,
    jumps: np.ndarray,
    sample: Sample,
    prior: Prior,
    births: Births,
    library: Library,
    moves: np.ndarray,
    sweeps: int,
    table: Table,
    scratch: _Scratch,
) -> None:
    parts = scratch.parts
    k = _load(parts, start, len(start.k) - 1)
    is_stale = True
    for draw in range(len(out.k)):
        backwards = rng.random() < 0.5  # so that a whole draw is reversible too
        for _ in range(sweeps):
            check_interrupt()
            if is_stale:
                tabulate(table, parts, k, sample)
            before = k
            for turn in range(len(moves)):
                move = moves[len(moves) - 1 - turn if backwards else turn]
                if move == Move.BIRTH_DEATH.value:
                    k = birth_death(rng, table, parts, k, sample, prior, births, scratch.rates)
                elif move == Move.GIBBS.value or move == Move.GIBBS_REDRAWING_EMPTY.value:
                    redraw_empty = move != Move.GIBBS.value
                    k = gibbs(rng, table, parts, k, sample, prior, redraw_empty, scratch.allocated)
                else:
                    if move == Move.LEAP.value:
                        ratio = leap(rng, parts, k, prior, library, scratch.coordinates, scratch.by_entry)
                    else:
                        ratio = _propose(rng, move, parts, k, prior, births, sample.size)
                    if ratio > -np.inf:
                        for r in range(len(parts) // 2, len(parts)):
                            if parts[r]["trial"] > 0:
                                fill_row(
                                    table.density[r], sample, table.scale, parts[r]["mean"], parts[r]["shape"]
                                )
                        mix(table.proposed, table.density, parts)
                        if accept(rng, ratio + log_ratio(sample.counts, table.proposed, table.total)):
                            k = adopt_trial(table.density, table.total, parts)
                    drop_trial(parts)
            jumps[draw] += k != before
            is_stale = has_drifted(table.total)
        _store(rng, out, draw, parts, k, prior)


@compiled
def _fill_log_likelihoods(
    out: np.ndarray, mixtures: Mixtures, sample: Sample, table: Table, parts: np.ndarray
) -> None:
    for draw in range(len(out)):
        check_interrupt()
        tabulate(table, parts, _load(parts, mixtures, draw), sample)
        for j in range(out.shape[1]):
            out[draw, j] = table.scale[j] + math.log(table.total[j])


def _workspace(k_max: int, sample: Sample) -> tuple[Table, np.ndarray]:
    slots = 2 * max(k_max, 3)  # a swap can propose three components
    distinct = len(sample.lengths)
    table = Table(np.empty((slots, distinct)), np.empty(distinct), np.empty(distinct), np.empty(distinct))
    return table, np.zeros(slots, SLOT)


def kernel(
    rng: np.random.Generator,
    start: Mixtures,
    sample: Sample,
    prior: Prior,
    births: Births,
    library: Library,
    moves: np.ndarray,
    sweeps: int,
    draws: int,
) -> tuple[Mixtures, np.ndarray]:
    """Run on from the last draw of ``start``. Return the draws, and how many of each one's sweeps changed k.

    A sweep makes each of ``moves`` in turn. With a birth-death process and a Gibbs update, that is the
    algorithm of Ausín, Lillo and Wiper (2004, section 3.2).
    """
    k_max = start.weights.shape[1]
    table, parts = _workspace(k_max, sample)
    scratch = _Scratch(
        parts=parts,
        rates=np.empty(len(parts)),
        allocated=np.empty((k_max, len(sample.lengths))),
        coordinates=np.empty(3 * k_max),
        by_entry=np.empty((2, len(library.log_constant))),
    )
    out = Mixtures(np.empty(draws, np.int64), *np.zeros((3, draws, k_max)))
    jumps = np.zeros(draws)
    _run(rng, start, out, jumps, sample, prior, births, library, moves, sweeps, table, scratch)
    return out, jumps


def log_likelihoods(mixtures: Mixtures, sample: Sample) -> np.ndarray:
    """Return each draw's log-likelihood of each distinct length, with shape (draws, m)."""
    out = np.empty((len(mixtures.k), len(sample.lengths)))
    _fill_log_likelihoods(out, mixtures, sample, *_workspace(mixtures.weights.shape[1], sample))
    return out
