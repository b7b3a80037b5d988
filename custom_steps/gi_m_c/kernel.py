"""One kernel for the Erlang mixture, from all of its moves."""

import numpy as np

from ..._compiling import allocating, compiled
from ..core.random import gamma, index
from .birth_death import Work, birth_death
from .gibbs import gibbs, walk
from .prior import draw_from_prior
from .split_merge import merge_then_split, split_or_merge
from .state import COMPONENT, SPARE_SLOTS, Info, Prior, Sample, State, Table
from .table import tabulate


@compiled
def _export(rng: np.random.Generator, out: np.ndarray, parts: np.ndarray, k: int, prior: Prior) -> None:
    """Draw what the likelihood ignores from its prior: the labels, the weights' sum, the unused slots."""
    total = gamma(rng, k * prior.concentration)
    for r in range(k):
        other = index(rng, r + 1)  # a Fisher-Yates shuffle, made while copying
        out[r] = out[other]
        out[other] = parts[r]
        out[other]["weight"] = max(out[other]["weight"] * total, 1e-300)
    for r in range(k, len(out)):
        draw_from_prior(rng, out, r, prior)


@allocating
def kernel(
    rng: np.random.Generator, state: State, sample: Sample, prior: Prior, sweeps: int, draws: int
) -> tuple[State, Info]:
    """Run the algorithm of Ausín, Lillo and Wiper (2004, section 3.2), with added moves."""
    k = state.k
    k_max = len(state.parts)
    slots = k_max + SPARE_SLOTS
    distinct = len(sample.lengths)
    parts = np.zeros(slots, COMPONENT)
    work = Work(np.empty(slots), np.empty(slots), np.empty(slots))
    table = Table(np.empty((slots, distinct)), np.empty(distinct), np.empty(distinct), np.empty(distinct))
    total = state.parts["weight"][:k].sum()
    for r in range(k):
        parts[r] = state.parts[r]
        parts[r]["weight"] /= total
    fixed = prior.log_prob_k[k - 1] == -np.inf and prior.log_prob_k[k + 1] == -np.inf
    info = Info(np.empty(draws, np.int64), np.empty((draws, k_max), COMPONENT), np.zeros(draws))
    for draw in range(draws):
        for _ in range(sweeps):
            before = k
            tabulate(table, parts, k, sample)
            if not fixed:
                k = birth_death(rng, table, parts, k, sample, prior, work)
                for _ in range(2):
                    k = split_or_merge(rng, table, parts, k, sample, prior, work.weights)
            elif k > 1:
                merge_then_split(rng, table, parts, k, sample, prior, work.weights)
            if fixed or sample.tick > 0:
                walk(rng, table, parts, k, sample, prior, work.weights)
            k = gibbs(rng, table, parts, k, sample, prior)
            info.jumps[draw] += k != before
        info.k[draw] = k
        _export(rng, info.parts[draw], parts, k, prior)
    return State(k, info.parts[-1].copy()), info
