"""The kernel with all that it needs, and running it on a large sample at the cost of a small one, exactly.

Close lengths are pooled, each pool keeping its count, its mean and its mean logarithm. That is all that one
Erlang component's likelihood depends on, so the pooled posterior is very near the true one. The kernel is
reversible for it. A run of the kernel from x to y is therefore a valid proposal for the true posterior, to be
accepted with probability min(1, e(y) / e(x)), where e is the true likelihood over the pooled one.
"""

from typing import NamedTuple

import numpy as np

from .kernel import kernel, log_likelihoods
from .packing import joined, padded_sample, select
from .state import Births, Library, Mixtures, Prior, Sample

_WIDTH = 2.5  # of a pool in log(length), times sqrt(n). The error in the log-likelihood grows as n width^2
_SHARES = 100  # no pool of several lengths holds much more than one part in this many, so peaks stay sharp
_FEWEST_SAVED = 300  # lengths. Below that, or below half of them, the test costs more than pooling saves


def pooled(sample: Sample, coarseness: float = 1.0) -> Sample:
    """Pool close lengths, censored and finished apart."""
    is_real = sample.counts > 0
    counts = sample.counts[is_real]
    log_lengths = sample.log_lengths[is_real]
    is_finished = np.flatnonzero(is_real) >= sample.censored
    place = log_lengths * np.sqrt(sample.size) / _WIDTH + counts.cumsum() * _SHARES / sample.size
    starts_pool = np.diff(np.floor(place / coarseness), prepend=-np.inf) != 0
    first = np.flatnonzero(starts_pool | np.diff(is_finished, prepend=False))
    sizes = np.add.reduceat(counts, first)
    return padded_sample(
        lengths=np.add.reduceat(counts * sample.lengths[is_real], first) / sizes,
        log_lengths=np.add.reduceat(counts * log_lengths, first) / sizes,
        counts=sizes,
        censored=int(np.sum(~is_finished[first])),
        tick=sample.tick,
        is_pooled=True,
    )


def pooled_if_worthwhile(sample: Sample, coarseness: float = 1.0) -> Sample:
    """Return the pooled sample, or ``sample`` itself if pooling would save too little."""
    pools = pooled(sample, coarseness)
    saved = len(sample.lengths) - len(pools.lengths)
    return pools if saved >= max(_FEWEST_SAVED, len(pools.lengths)) else sample


class Sampler(NamedTuple):
    """The data, the priors and the moves of one chain."""

    sample: Sample
    working: Sample  # what the sweeps see: ``sample``, or its pools
    prior: Prior
    births: Births
    library: Library
    moves: np.ndarray

    def run_roughly(
        self, rng: np.random.Generator, start: Mixtures, sweeps: int, draws: int
    ) -> tuple[Mixtures, np.ndarray]:
        """Run the kernel for the posterior given ``working``."""
        return kernel(
            rng, start, self.working, self.prior, self.births, self.library, self.moves, sweeps, draws
        )

    def log_error(self, mixtures: Mixtures) -> np.ndarray:
        """Each draw's true log-likelihood, less that of ``working``."""
        true = log_likelihoods(mixtures, self.sample) @ self.sample.counts
        return true - log_likelihoods(mixtures, self.working) @ self.working.counts

    def run(
        self, rng: np.random.Generator, start: Mixtures, sweeps: int, draws: int
    ) -> tuple[Mixtures, np.ndarray]:
        """Run the kernel for the true posterior."""
        if not self.working.is_pooled:
            return self.run_roughly(rng, start, sweeps, draws)
        current = select(start, [-1])
        error = self.log_error(current)[0]
        kept = []
        jumps = np.zeros(draws)
        for draw in range(draws):
            proposal, jumped = self.run_roughly(rng, current, sweeps, 1)
            proposed_error = self.log_error(proposal)[0]
            if -rng.standard_exponential() < proposed_error - error:
                current = proposal
                error = proposed_error
                jumps[draw] = jumped[0]
            kept.append(current)
        return joined(kept), jumps
