"""What the Erlang mixture's kernels pass around. Symbols are those of Ausín, Lillo and Wiper (2004).

The mixture has the density f(t) = sum over r < k of w_r Er(t | nu_r, lambda_r) (equation 1). Moves work on
``parts``, an array of ``COMPONENT`` whose first k slots are the mixture. Two spare slots hold proposals.
"""

from typing import NamedTuple

import numpy as np

COMPONENT = np.dtype([("weight", float), ("mean", float), ("shape", float)])  # w, lambda and nu
SPARE_SLOTS = 2


class Sample(NamedTuple):
    """The distinct lengths of time, m of them, in order of their counts."""

    lengths: np.ndarray  # (m,)
    log_lengths: np.ndarray  # (m,), with a quarter of a tick standing for 0
    counts: np.ndarray  # (m,)
    tick: float  # of the clock; 0 for exact times
    size: float  # n, the sum of the counts
    log_mean: float  # the logarithm of the mean length


class Prior(NamedTuple):
    """The priors of section 3.1, and two tables that follow from them and n."""

    log_prob_k: np.ndarray  # (k_max + 2,), for k from 0 to k_max + 1
    prob_k_given_used: np.ndarray  # (k_max + 1, k_max + 1): [components with data, k], up to a factor
    log_small_birth: np.ndarray  # (k_max + 1,): log of B(phi, k phi) / B(phi, k phi + n)
    concentration: float  # phi: w ~ Dirichlet(phi, ..., phi)
    mean_shape: float  # alpha: lambda ~ InverseGamma(alpha, beta)
    mean_scale: float  # beta
    shape_prob: float  # theta: nu ~ Geometric(theta)


class Table(NamedTuple):
    """Each slot's likelihood of each distinct length, over exp(``scale``) so that none underflows."""

    density: np.ndarray  # (slots, m)
    scale: np.ndarray  # (m,)
    total: np.ndarray  # (m,), the current mixture's
    proposed: np.ndarray  # (m,), a proposed mixture's


class State(NamedTuple):
    """The first ``k`` of ``parts`` are the mixture; their weights need not sum to 1."""

    k: int
    parts: np.ndarray  # (k_max,) of COMPONENT


class Info(NamedTuple):
    """The state at each draw, and how many of the draw's sweeps changed k."""

    k: np.ndarray  # (draws,)
    parts: np.ndarray  # (draws, k_max) of COMPONENT
    jumps: np.ndarray  # (draws,)
