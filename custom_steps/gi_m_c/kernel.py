"""One kernel for the Erlang mixture, from all of its moves."""

import numpy as np

from ..._compiling import allocating, compiled
from ..core.random import gamma, index
from .birth_death import birth_death
from .gibbs import gibbs, walk
from .split_merge import merge_then_split, split_or_merge
from .state import WEIGHT, Data, Info, State, draw_from_prior, tabulate


@compiled
def _export(rng: np.random.Generator, out: np.ndarray, parts: np.ndarray, k: int, data: Data) -> None:
    """Draw what the likelihood ignores from its prior: the labels, the weights' sum, the unused slots."""
    total = gamma(rng, k * data.concentration)
    for r in range(k):
        other = index(rng, r + 1)
        for row in range(3):
            out[row, r] = out[row, other]
            out[row, other] = parts[row, r]
        out[WEIGHT, other] = max(out[WEIGHT, other] * total, 1e-300)
    for r in range(k, out.shape[1]):
        draw_from_prior(rng, out, r, data)


@allocating
def kernel(rng: np.random.Generator, state: State, data: Data, sweeps: int, draws: int) -> tuple[State, Info]:
    """Run the algorithm of Ausín, Lillo and Wiper (2004, section 3.2), with added moves."""
    k, size = state.k, state.parts.shape[1]
    parts, work = np.ones((3, size + 2)), np.empty((3, size + 2))
    density = np.empty((size + 5, len(data.gaps)))
    total = state.parts[WEIGHT, :k].sum()
    for r in range(k):
        for row in range(3):
            parts[row, r] = state.parts[row, r] / (total if row == WEIGHT else 1.0)
    fixed = data.log_prior_k[k - 1] == -np.inf and data.log_prior_k[k + 1] == -np.inf
    info = Info(np.empty(draws, np.int64), np.empty((draws, 3, size)), np.zeros(draws))
    for draw in range(draws):
        for _ in range(sweeps):
            before = k
            tabulate(density, parts, k, data)
            if not fixed:
                k = birth_death(rng, density, parts, k, data, work)
                for _ in range(2):
                    k = split_or_merge(rng, density, parts, k, data, work[0])
            elif k > 1:
                merge_then_split(rng, density, parts, k, data, work[0])
            if fixed or data.tick > 0:
                walk(rng, density, parts, k, data, work[0])
            k = gibbs(rng, density, parts, k, data)
            info.jumps[draw] += k != before
        info.k[draw] = k
        _export(rng, info.parts[draw], parts, k, data)
    return State(k, info.parts[-1].copy()), info
