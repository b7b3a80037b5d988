"""Running the kernel on a large sample at the cost of a small one, exactly.

Close lengths are pooled, each pool keeping its count, its mean and its mean logarithm. That is all that one
Erlang component's likelihood depends on, so the coarse posterior is very near the true one. The kernel is
reversible for it. A run of the kernel from x to y is therefore a valid proposal for the true posterior, to be
accepted with probability min(1, e(y) / e(x)), where e is the true likelihood over the coarse one.
"""

import numpy as np

from .kernel import kernel, log_likelihoods
from .packing import padded_sample
from .state import Births, Mixtures, Prior, Sample

_WIDTH = 2.5  # of a pool in log(length), times sqrt(n). The error in the log-likelihood grows as n width^2
_SHARES = 100  # no pool of several lengths holds much more than one part in this many, so peaks stay sharp
_WORTHWHILE = 2.5  # the least ratio of distinct lengths to pools


def coarsened(sample: Sample) -> Sample | None:
    """Pool close lengths, censored and finished apart. Return None if that would save too little."""
    real = sample.counts > 0
    counts = sample.counts[real]
    is_finished = np.flatnonzero(real) >= sample.censored
    place = sample.log_lengths[real] * np.sqrt(sample.size) / _WIDTH + counts.cumsum() * _SHARES / sample.size
    starts_pool = (np.diff(np.floor(place), prepend=-np.inf) != 0) | np.diff(is_finished, prepend=False)
    first = np.flatnonzero(starts_pool)
    if len(counts) < _WORTHWHILE * len(first):
        return None
    pooled = np.add.reduceat(counts, first)
    lengths = np.add.reduceat(counts * sample.lengths[real], first) / pooled
    log_lengths = np.add.reduceat(counts * sample.log_lengths[real], first) / pooled
    return padded_sample(lengths, log_lengths, pooled, int(np.sum(~is_finished[first])), sample.tick)


def log_error(mixtures: Mixtures, sample: Sample, coarse: Sample) -> np.ndarray:
    """Each draw's true log-likelihood, less its coarse one."""
    return (
        log_likelihoods(mixtures, sample) @ sample.counts - log_likelihoods(mixtures, coarse) @ coarse.counts
    )


def coarse_kernel(
    rng: np.random.Generator,
    start: Mixtures,
    sample: Sample,
    coarse: Sample,
    prior: Prior,
    births: Births,
    moves: np.ndarray,
    sweeps: int,
    draws: int,
) -> tuple[Mixtures, np.ndarray]:
    """Do as ``kernel`` does, with each draw proposed from the ``coarse`` sample."""
    current = Mixtures(*(values[-1:] for values in start))
    error = log_error(current, sample, coarse)[0]
    kept = []
    jumps = np.zeros(draws)
    for draw in range(draws):
        proposal, jumped = kernel(rng, current, coarse, prior, births, moves, sweeps, 1)
        proposed_error = log_error(proposal, sample, coarse)[0]
        if -rng.standard_exponential() < proposed_error - error:
            current = proposal
            error = proposed_error
            jumps[draw] = jumped[0]
        kept.append(current)
    return Mixtures(*map(np.concatenate, zip(*kept))), jumps
