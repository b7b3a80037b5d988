"""What the Erlang mixture's kernels pass around. Symbols are those of Ausín, Lillo and Wiper (2004).

The mixture has the density f(t) = sum over r < k of w_r Er(t | nu_r, lambda_r) (equation 1). Moves work on
``parts``, an array of ``SLOT``. Its first k slots are the mixture, and its second half holds proposed
components. A move proposes a mixture by changing the slots' ``trial`` weights; a slot is in that mixture if
its trial weight is positive. Between moves, the trial weights are the weights.
"""

from typing import NamedTuple

import numpy as np

SLOT = np.dtype([(name, float) for name in ("weight", "mean", "shape", "trial")])  # w, lambda, nu


class Sample(NamedTuple):
    """The distinct lengths of time, m of them: the censored ones, then the finished, each in order."""

    lengths: np.ndarray  # (m,)
    log_lengths: np.ndarray  # (m,), with a quarter of a tick standing for 0
    counts: np.ndarray  # (m,)
    censored: int  # how many of the m
    tick: float  # of the clock; 0 for exact times
    size: float  # n, the sum of the counts
    is_pooled: bool  # whether each length and its logarithm are means over several


class Prior(NamedTuple):
    """The priors of section 3.1, and what follows from them and n."""

    log_prob_k: np.ndarray  # (k_max + 2,), for k from 0 to k_max + 1
    prob_k_given_used: np.ndarray  # (k_max + 1, k_max + 1): [components with data, k], up to a factor
    log_beta: np.ndarray  # (k_max + 1,): log B(phi, k phi)
    concentration: float  # phi: w ~ Dirichlet(phi, ..., phi)
    mean_shape: float  # alpha: lambda ~ InverseGamma(alpha, beta)
    mean_scale: float  # beta
    log_mean_constant: float  # log(beta^alpha / Gamma(alpha))
    shape_prob: float  # theta: nu ~ Geometric(theta)
    log_shape_decay: float  # log(1 - theta)


class Births(NamedTuple):
    """How new components are proposed: from the prior, or informed by the data.

    An informed one has a weight and a shape that are uniform in their logarithms, and a mean near the data.
    """

    rate: float  # of births in the birth-death process
    informed_share: float
    log_edges: np.ndarray  # log(lambda) is uniform within one of these bins, which are equally likely
    log_least_weight: float  # the largest is 1
    log_shape_limit: float  # the logarithm of a whole number that shapes stay below


class Library(NamedTuple):
    """L mixtures seen in warm-up, in order of k, each with a proposal around it. K is the largest k.

    A mixture with its components in order of mean has the 3 k coordinates u = (log(w_r / w_k) for r < k,
    log(lambda), log(nu), 1). Entry l proposes each nu with a probability that falls geometrically on both
    sides of its own, and then the rest so that ``matrix[:, :, l] @ u`` is standard normal.
    """

    first: np.ndarray  # (k_max + 2,): the entries with k components run from first[k] to first[k + 1]
    shapes: np.ndarray  # (K, L)
    shape_decay: np.ndarray  # (K, L): P(nu) is in proportion to exp(-decay |nu - shape|)
    matrix: np.ndarray  # (2 K - 1, 3 K, L); each entry's first 2 k - 1 columns are upper triangular
    log_constant: np.ndarray  # (L,): of each entry's density, and of its being chosen


class Table(NamedTuple):
    """Each slot's likelihood of each distinct length, over exp(``scale``) so that none underflows."""

    density: np.ndarray  # (slots, m)
    scale: np.ndarray  # (m,)
    total: np.ndarray  # (m,), the current mixture's
    proposed: np.ndarray  # (m,), the trial mixture's


class Mixtures(NamedTuple):
    """A mixture for each draw. Its first ``k`` columns are in use; their weights need not sum to 1."""

    k: np.ndarray  # (draws,)
    weights: np.ndarray  # (draws, k_max)
    means: np.ndarray  # (draws, k_max)
    shapes: np.ndarray  # (draws, k_max)
