"""Building the proposals of the leap from mixtures that warm-up visited.

Each proposal is centred on one mixture, and takes its spread from the Fisher information there. So it lies
along the ridges that overlapping components make, and when it changes a shape it moves the rest to suit.
Nothing here needs to be exact: the leap's Metropolis test corrects it.
"""

import numpy as np
from scipy.special import digamma, gammaln, softmax

from .state import Library, Mixtures, Prior, Sample

_MOST_ENTRIES = 400
_MOST_NUMBERS = 50_000  # in the entries' matrices, which a leap reads through
_SPREAD = 1.1  # a proposal's variance, over the posterior's
_VAGUE = 2.0  # the information added to every coordinate, so that a component without data stays in reach
_SHAPE_SPREAD = 0.55  # the scale of a shape's geometric tails, over its standard deviation


def empty_library(k_max: int) -> Library:
    """A library from which no leap is made."""
    return _blank(np.zeros(0, np.int64), k_max)


def _blank(k: np.ndarray, k_max: int) -> Library:
    largest = k.max(initial=1)
    return Library(
        first=np.searchsorted(np.sort(k), np.arange(k_max + 2)),
        shapes=np.zeros((largest, len(k))),
        shape_decay=np.zeros((largest, len(k))),
        matrix=np.zeros((2 * largest - 1, 3 * largest, len(k))),
        log_constant=np.zeros(len(k)),
    )


def build_library(seen: Mixtures, sample: Sample, prior: Prior) -> Library:
    """Make a proposal around each of ``seen``, or around an even selection of them."""
    size = int(min(len(seen.k), _MOST_ENTRIES, _MOST_NUMBERS / np.mean(4 * seen.k**2)))
    chosen = np.linspace(0, len(seen.k) - 1, size).astype(int)
    library = _blank(seen.k[chosen], seen.weights.shape[1])
    for k in np.unique(seen.k[chosen]):
        draws = chosen[seen.k[chosen] == k]
        order = np.argsort(seen.means[draws, :k], axis=1)
        weights, means, shapes = (np.take_along_axis(values[draws], order, axis=1) for values in seen[1:])
        weights /= weights.sum(axis=1, keepdims=True)
        information = _information(weights, means, shapes, sample, prior) / _SPREAD

        # Given the shapes, the other coordinates have the precision R'R, and their mean moves with log(nu).
        rest = 2 * k - 1
        lower = np.linalg.cholesky(information[:, :rest, :rest])
        matrix = np.linalg.solve(lower, information[:, :rest])
        centre = np.log(np.column_stack([weights[:, :-1] / weights[:, -1:], means, shapes]))
        matrix = np.triu(matrix)  # what rounding left below the diagonal
        matrix = np.concatenate([matrix, -matrix @ centre[..., None]], axis=2)
        shape_sd = shapes * np.sqrt(np.diagonal(np.linalg.inv(information), axis1=1, axis2=2)[:, rest:])
        decay = 1 / (_SHAPE_SPREAD * shape_sd + 0.1)

        entries = slice(library.first[k], library.first[k + 1])
        library.shapes[:k, entries] = shapes.T
        library.shape_decay[:k, entries] = decay.T
        library.matrix[:rest, : 3 * k, entries] = matrix.transpose(1, 2, 0)
        of_normal = np.log(np.diagonal(matrix, axis1=1, axis2=2) / np.sqrt(2 * np.pi)).sum(axis=1)
        library.log_constant[entries] = of_normal + np.log(np.tanh(decay / 2)).sum(axis=1) - np.log(size)
    return library


def _information(
    weights: np.ndarray, means: np.ndarray, shapes: np.ndarray, sample: Sample, prior: Prior
) -> np.ndarray:
    """The sum over finished lengths of score times score', for each mixture: (entries, 3 k - 1, 3 k - 1).

    The parameters are (entries, k). Rounding counts as a variance of tick^2 / 6 added to each component.
    """
    finished = slice(sample.censored, None)
    k = weights.shape[1]
    weight, mean, shape = (values[..., None] for values in (weights, means, shapes))
    blurred = 1 / (1 / shape + np.minimum(sample.tick / mean, 10) ** 2 / 6)
    ratio = np.maximum(sample.lengths[finished], sample.tick / 4) / mean
    deviance = ratio - 1 - (sample.log_lengths[finished] - np.log(mean))
    log_share = np.log(weight) + blurred * (np.log(blurred) - 1) - gammaln(blurred) - blurred * deviance
    share = softmax(log_share, axis=1)
    of_weights = (share - weight)[:, :-1]
    of_means = share * blurred * (ratio - 1)
    of_shapes = share * blurred**2 / shape * (np.log(blurred) - digamma(blurred) - deviance)
    # A length that no component explains would swamp the sum, and leave it singular.
    scores = np.clip(np.concatenate([of_weights, of_means, of_shapes], axis=1), -1e4, 1e4)
    information = (scores * sample.counts[finished]) @ scores.transpose(0, 2, 1) + _VAGUE * np.eye(3 * k - 1)
    information *= 1 + 1e-9 * np.eye(3 * k - 1)  # positive definite, whatever the rounding
    of_mean = np.arange(k - 1, 2 * k - 1)
    information[:, of_mean, of_mean] += prior.mean_scale / means
    return information
