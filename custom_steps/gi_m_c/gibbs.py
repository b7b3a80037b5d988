"""Updates of the components for a given k: steps 3 to 5 of Ausín, Lillo and Wiper (2004, section 3.2)."""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import compiled, vectorised
from ..core.random import TINY, accept, categorical, gamma
from .prior import draw_component, inverse_gamma
from .state import Prior, Sample, Table
from .table import adopt_trial, fill_row, log_ratio, move_slot
from .trial import step_shape

_FEW = 6  # ties that are quicker to allocate one by one
_SHORT_SEARCH = 20  # the largest mean of a binomial that is drawn by inversion


class Sums(NamedTuple):
    """Of the finished lengths allocated to a component: n_r, S_r and log P_r in equation 6."""

    size: float
    total: float
    log_total: float


@compiled
def binomial(rng: np.random.Generator, trials: float, prob: float) -> float:
    """Draw how many of ``trials`` uniforms are below ``prob``. Numba's own takes 1.4 s to compile.

    Their median is a beta variate. Drawing it settles half of them, until few enough are left for inversion.
    """
    below = 0.0
    while trials * min(prob, 1 - prob) > _SHORT_SEARCH:
        rank = np.floor((trials + 1) / 2)
        lower = gamma(rng, rank)
        median = lower / (lower + gamma(rng, trials + 1 - rank))
        if median < prob:
            below += rank
            trials -= rank
            prob = (prob - median) / (1 - median)
        else:
            trials = rank - 1
            prob /= median
    rare = min(prob, 1 - prob)
    count = 0.0
    left = rng.random()
    if left > 1 - trials * rare:  # else it is below P(0), which is at least that
        term = math.exp(trials * math.log1p(-rare))
        odds = rare / (1 - rare)
        while left > term and count < trials:
            left -= term
            count += 1
            term *= odds * (trials + 1 - count) / count
    return below + (count if prob < 0.5 else trials - count)


@vectorised
def _allocate_untied(
    out: np.ndarray, picks: np.ndarray, density: np.ndarray, parts: np.ndarray, k: int
) -> None:
    """Give each length to the component whose term takes its pick below 0, or to none if it starts there."""
    for r in range(k - 1):
        weight = parts[r]["weight"]
        for j in range(len(picks)):
            before = picks[j]
            picks[j] = before - weight * density[r, j]
            out[r, j] = 1.0 if (before >= 0) & (picks[j] < 0) else 0.0
    for j in range(len(picks)):
        out[k - 1, j] = 1.0 if picks[j] >= 0 else 0.0


@compiled
def _allocate(
    rng: np.random.Generator, out: np.ndarray, table: Table, parts: np.ndarray, k: int, counts: np.ndarray
) -> None:
    """Write how many of each length each component takes, with P(Z = r) in proportion to w_r Er(t | r)."""
    density = table.density
    if k == 1:
        for j in range(len(counts)):
            out[0, j] = counts[j]
        return
    picks = table.proposed  # which is free between moves
    total = table.total
    for j in range(len(counts)):
        picks[j] = rng.random() * total[j] if counts[j] == 1 else -1.0
    _allocate_untied(out, picks, density, parts, k)
    for j in range(len(counts)):
        left = counts[j]
        if left <= 1:
            continue
        mass = total[j]
        r = 0
        while left > _FEW and r < k - 1:
            own = parts[r]["weight"] * density[r, j]
            out[r, j] = binomial(rng, left, own / mass) if own < mass else left
            left -= out[r, j]
            mass -= own
            r += 1
        if r == k - 1:
            out[r, j] = left
            continue
        for _ in range(int(left)):
            pick = rng.random() * mass
            chosen = r
            for other in range(r, k - 1):  # with no early exit, which the processor could not predict
                pick -= parts[other]["weight"] * density[other, j]
                chosen += pick >= 0
            out[chosen, j] += 1


@vectorised
def _sums(allocated: np.ndarray, sample: Sample) -> tuple[Sums, float]:
    """Return the sums, and the number allocated, censored or not."""
    size = 0.0
    total = 0.0
    log_total = 0.0
    everyone = 0.0
    for j in range(len(allocated)):
        count = allocated[j] if j >= sample.censored else 0.0
        size += count
        total += count * max(sample.lengths[j], sample.tick / 4)
        log_total += count * sample.log_lengths[j]
        everyone += allocated[j]
    return Sums(size, total, log_total), everyone


@compiled
def _log_shape_posterior(shape: float, sums: Sums, prior: Prior) -> float:
    """Equation 6 with the mean integrated out, which lets the shape move further. It is the log of

    (nu^nu / Gamma(nu))^n P^nu (1 - theta)^nu Gamma(alpha + n nu) / (beta + nu S)^(alpha + n nu).
    """
    posterior_shape = prior.mean_shape + sums.size * shape
    result = sums.size * (shape * math.log(shape) - math.lgamma(shape))
    result += shape * (sums.log_total + prior.log_shape_decay)
    result += math.lgamma(posterior_shape)
    return result - posterior_shape * math.log(prior.mean_scale + shape * sums.total)


@compiled
def _update_component(
    rng: np.random.Generator, shape: float, sums: Sums, prior: Prior
) -> tuple[float, float]:
    """Update nu by Metropolis, then draw lambda ~ InverseGamma(alpha + n nu, beta + S nu). Return both."""
    current = _log_shape_posterior(shape, sums, prior)
    scale = 3.4 / math.sqrt(2 + sums.size)  # 2.4 standard deviations of log(nu), which has the variance 2 / n
    for _ in range(2):
        new, hastings = step_shape(rng, shape, scale)
        if new >= 1:
            proposed = _log_shape_posterior(new, sums, prior)
            if accept(rng, proposed - current + hastings):
                shape = new
                current = proposed
    mean = inverse_gamma(rng, prior.mean_shape + sums.size * shape, prior.mean_scale + shape * sums.total)
    return mean, shape


@compiled
def _log_likelihood_if_exact(mean: float, shape: float, sums: Sums) -> float:
    """The log of the product of Er(t | nu, lambda) over the finished lengths."""
    rate = shape / mean
    return (
        sums.size * (shape * math.log(rate) - math.lgamma(shape)) + shape * sums.log_total - rate * sums.total
    )


@compiled
def gibbs(
    rng: np.random.Generator,
    table: Table,
    parts: np.ndarray,
    k: int,
    sample: Sample,
    prior: Prior,
    redraw_empty: bool,
    allocated: np.ndarray,  # scratch, (k_max, m)
) -> int:
    """Draw allocations, then weights ~ Dirichlet(phi + n_r), shapes and means. Return the new k.

    The draws take the finished lengths as exact, and ignore the censored ones. If that is not the whole
    truth, they are proposals, which a Metropolis test corrects. With ``redraw_empty``, which is not in the
    paper, the number of components left without data is drawn afresh from its exact conditional.
    """
    _allocate(rng, allocated, table, parts, k, sample.counts)
    density = table.density
    spare = len(parts) - 1
    used = 0
    for r in range(k):
        sums, count = _sums(allocated[r], sample)
        if count == 0:
            continue
        mean, shape = _update_component(rng, parts[r]["shape"], sums, prior)
        parts[spare]["mean"] = mean
        parts[spare]["shape"] = shape
        fill_row(density[spare], sample, table.scale, mean, shape)
        ratio = 0.0
        if sample.tick > 0 or sample.censored:
            ratio = log_ratio(allocated[r], density[spare], density[r])
            ratio -= _log_likelihood_if_exact(mean, shape, sums)
            ratio += _log_likelihood_if_exact(parts[r]["mean"], parts[r]["shape"], sums)
        move_slot(density, parts, spare if accept(rng, ratio) else r, used)
        parts[used]["trial"] = gamma(rng, prior.concentration + count)
        used += 1
    if redraw_empty:
        k = categorical(rng, prior.prob_k_given_used[used], len(prior.log_prob_k) - 1)
    for r in range(used, k):
        mean, shape = draw_component(rng, prior)
        parts[r]["trial"] = gamma(rng, prior.concentration)
        parts[r]["mean"] = mean
        parts[r]["shape"] = shape
        fill_row(density[r], sample, table.scale, mean, shape)
    total = 0.0
    for r in range(k):
        total += parts[r]["trial"]
    for r in range(len(parts)):
        parts[r]["trial"] = max(parts[r]["trial"] / total, TINY) if r < k else 0.0
    return adopt_trial(density, table.total, parts)
