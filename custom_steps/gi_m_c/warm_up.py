"""What a chain does before its first draw of warm-up: find the best mode, fit its pools, and look around.

None of this keeps the posterior, or needs to. It chooses where the chain starts and how it proposes.
"""

import numpy as np

from ..core.mixing import autocorrelation_time
from .kernel import Move, log_likelihoods
from .packing import joined, pack_mixtures, pack_prior, select
from .sampler import Sampler, pooled_if_worthwhile
from .state import Mixtures

PATIENCE = np.array([1.0, 1.0, 1.0, 5.0])  # for each of ``summaries``. No metric depends much on the last

_SWEEPS = 10  # a draw, at first
_SETTLING = 30  # draws
_EXTRA_COMPONENTS = 4
_MOST_ROUNDS = 8
_FRUITLESS_ROUNDS = 2
_CLEARLY_BETTER = 3.0  # in the log posterior density
# For each coarseness of the pools, the standard deviation of their error that is tolerated. At 0.7, six draws
# in ten are accepted. Pools that are coarser than the first ones save little, so they must cost little.
_TOLERANCE = {4.0: 0.25, 2.0: 0.25, 1.0: 0.7, 0.5: 0.7, 0.25: 0.7}
_LENGTHS_A_SWEEP = 400
_LENGTHS_A_SWEEP_IF_FULL = 900
_ENOUGH_SEEN = 15  # independent draws
_QUICK = 2.0  # an autocorrelation time, in draws, at which leaps would cost more than they gain


def summaries(mixtures: Mixtures) -> np.ndarray:
    """For each draw: k, log E(T), log(E(T^2) / E(T)^2) and the weighted mean of log(nu)."""
    weights = mixtures.weights * _in_use(mixtures)
    weights /= weights.sum(axis=1, keepdims=True)
    mean = np.sum(weights * mixtures.means, axis=1)
    square = np.sum(weights * mixtures.means**2 * (1 + 1 / mixtures.shapes), axis=1)
    narrowness = np.sum(weights * np.log(mixtures.shapes), axis=1)
    return np.column_stack([mixtures.k, np.log(mean), np.log(square / mean**2).round(12), narrowness])


def settle(rng: np.random.Generator, sampler: Sampler, start: Mixtures, search: bool) -> Mixtures:
    """Run into the posterior, and return some draws from there."""
    seen, _ = sampler.run_roughly(rng, start, _SWEEPS, _SETTLING)
    if search and seen.k[-1] > 1 and _is_full(sampler, select(seen, slice(_SETTLING // 2, None))):
        seen = _best_mode(rng, sampler, seen)
    return sampler.run_roughly(rng, seen, _SWEEPS, _SETTLING)[0]


def fewest_sweeps(sampler: Sampler, seen: Mixtures) -> int:
    """The sweeps that a draw needs, however well the chain seems to mix.

    Several overlapping components can fit a large sample in many ways. The time spent in each grows with the
    sample, and within one the chain looks as if it mixes well. There are fewer ways if k is at its limit.
    """
    if np.median(seen.k) < 3:
        return 0
    lengths_a_sweep = _LENGTHS_A_SWEEP_IF_FULL if _is_full(sampler, seen) else _LENGTHS_A_SWEEP
    return int(sampler.sample.size // lengths_a_sweep)


def with_fitting_pools(sampler: Sampler, seen: Mixtures) -> Sampler:
    """Return the sampler with the coarsest pools that suit the mixtures ``seen``."""
    if not sampler.working.is_pooled:
        return sampler
    some = select(seen, slice(None, None, max(len(seen.k) // 50, 1)))
    for coarseness, tolerance in _TOLERANCE.items():
        trial = sampler._replace(working=pooled_if_worthwhile(sampler.sample, coarseness))
        if trial.log_error(some).std() < tolerance:
            return trial
    return sampler._replace(working=sampler.sample)


def look_around(
    rng: np.random.Generator, sampler: Sampler, start: Mixtures, draws: int, most_sweeps: int
) -> tuple[Mixtures, bool]:
    """Return draws for a first library, and whether the chain needs one.

    While it mixes too slowly to have seen much, it runs again with more sweeps.
    """
    sweeps = max(_SWEEPS, min(3 * fewest_sweeps(sampler, start), most_sweeps))
    seen, _ = sampler.run_roughly(rng, start, sweeps, draws)
    if autocorrelation_time(summaries(seen), PATIENCE) < _QUICK and not sampler.working.is_pooled:
        return seen, False
    while (
        3 * sweeps <= most_sweeps and draws / autocorrelation_time(summaries(seen), PATIENCE) < _ENOUGH_SEEN
    ):
        sweeps *= 3
        more, _ = sampler.run_roughly(rng, seen, sweeps, draws)
        seen = joined([select(seen, slice(None, None, 3)), more])
    return seen, True


def _in_use(mixtures: Mixtures) -> np.ndarray:
    return np.arange(mixtures.weights.shape[1]) < mixtures.k[:, None]


def _is_full(sampler: Sampler, mixtures: Mixtures) -> bool:
    """Say whether every draw has as many components as the prior allows."""
    return bool(np.all(sampler.prior.log_prob_k[mixtures.k + 1] == -np.inf))


def _height(sampler: Sampler, mixtures: Mixtures) -> float:
    """The mean log posterior density, up to a constant for each k, with the means on a log scale."""
    prior = sampler.prior
    of_means = -prior.mean_shape * np.log(mixtures.means) - prior.mean_scale / mixtures.means
    log_prior = np.sum(of_means + mixtures.shapes * prior.log_shape_decay, axis=1, where=_in_use(mixtures))
    return float(np.mean(log_prior + log_likelihoods(mixtures, sampler.working) @ sampler.working.counts))


def _best_mode(rng: np.random.Generator, sampler: Sampler, best: Mixtures) -> Mixtures:
    """Search among mixtures that have as many components as the prior allows.

    With no room for a birth, a chain keeps whichever features of the data it found first. So give it room,
    drop the components that it misses least, and repeat while that helps.
    """
    best = select(best, slice(_SETTLING // 2, None))
    height = _height(sampler, best)
    slots = best.weights.shape[1]
    k_max = int(best.k[-1])
    roomy = _with_room(sampler, k_max)
    fruitless = 0
    for _ in range(_MOST_ROUNDS):
        found, _ = roomy.run_roughly(rng, _resized(best, k_max + _EXTRA_COMPONENTS), 10 * _SWEEPS, 1)
        while found.k[-1] > k_max:
            found = _without_least_missed(rng, roomy, found)
        found, _ = sampler.run_roughly(rng, _resized(found, slots), 3 * _SWEEPS, 1)
        found, _ = sampler.run_roughly(rng, found, 3, _SWEEPS)
        new_height = _height(sampler, found)
        if np.all(found.k == k_max) and new_height > height + _CLEARLY_BETTER:
            best = found
            height = new_height
            fruitless = 0
        elif (fruitless := fruitless + 1) == _FRUITLESS_ROUNDS:
            break
    return best


def _with_room(sampler: Sampler, k_max: int) -> Sampler:
    """A sampler with k from ``k_max`` up, whose sweeps are mostly births and splits."""
    old = sampler.prior
    prob_k = 1.0 * (np.arange(1, k_max + _EXTRA_COMPONENTS + 1) >= k_max)
    prior = pack_prior(
        prob_k, sampler.sample.size, old.concentration, old.mean_shape, old.mean_scale, old.shape_prob
    )
    moves = [Move.ADD_OR_REMOVE] * 16 + [Move.SPLIT_OR_MERGE] * 4 + [Move.WALK, Move.GIBBS]
    return sampler._replace(prior=prior, moves=np.array(moves))


def _resized(mixtures: Mixtures, slots: int) -> Mixtures:
    """The last draw, with another number of slots."""
    return pack_mixtures(mixtures.k[-1], *(np.resize(values[-1], slots) for values in mixtures[1:]))


def _without_least_missed(rng: np.random.Generator, sampler: Sampler, mixtures: Mixtures) -> Mixtures:
    """Drop each component in turn, let the rest adjust, and return the best outcome."""
    adjusting = sampler._replace(moves=np.array([Move.WALK, Move.GIBBS]))
    k = int(mixtures.k[-1])
    outcomes = []
    for dropped in range(k):
        rest = pack_mixtures(
            k - 1, *(np.append(np.delete(values[-1], dropped), 1) for values in mixtures[1:])
        )
        outcomes.append(adjusting.run_roughly(rng, rest, _SWEEPS, 1)[0])
    return max(outcomes, key=lambda outcome: _height(sampler, outcome))
