"""The small distributions from which the slotted solver builds its chain. Each drops a negligible tail."""

import math

import numpy as np

from ..._compiling import reordering, vectorised

NEGLIGIBLE = 1e-17  # a probability, relative to 1 or to the chance that anything happens in a slot


@vectorised
def add(target: np.ndarray, source: np.ndarray, factor: float) -> None:
    """Add ``factor`` times ``source`` to the start of ``target``, which must be as long."""
    for j in range(len(source)):
        target[j] += factor * source[j]


@vectorised
def total(values: np.ndarray) -> float:
    """The sum. NumPy's takes far longer to compile."""
    result = 0.0
    for j in range(len(values)):
        result += values[j]
    return result


@vectorised
def rescale(values: np.ndarray, factor: float) -> None:
    """Multiply in place."""
    for j in range(len(values)):
        values[j] *= factor


@vectorised
def poisson_shape(out: np.ndarray, mean: float) -> None:
    """Write mean^n / n! in ``out``, over its largest value there."""
    peak = min(int(mean), len(out) - 1)
    out[peak] = 1.0
    for n in range(peak + 1, len(out)):
        out[n] = out[n - 1] * (mean / n) if out[n - 1] > 1e-280 else 0.0  # subnormal numbers are slow
    for n in range(peak, 0, -1):
        out[n - 1] = out[n] * (n / mean) if out[n] > 1e-280 else 0.0


@vectorised
def largest_batch(arrival: float, poisson: bool) -> int:
    """A bound on one slot's arrivals, but for a negligible probability."""
    return int(arrival + 9 * math.sqrt(arrival)) + 20 if poisson else 1


@reordering
def batch_pmf(arrival: float, poisson: bool) -> np.ndarray:
    """The distribution of one slot's arrivals, from 0."""
    pmf = np.zeros(largest_batch(arrival, poisson) + 1)
    if not poisson:
        pmf[0] = 1 - arrival
        pmf[1] = arrival
        return pmf
    poisson_shape(pmf, arrival)
    rescale(pmf, 1 / total(pmf))
    length = len(pmf)
    while pmf[length - 1] < NEGLIGIBLE * min(arrival, 1.0):
        length -= 1
    return pmf[:length]


@reordering
def binomial_pmf(trials: float, chance: float) -> tuple[int, np.ndarray]:
    """Return the first count that matters, and the binomial probabilities from there."""
    mean = trials * chance
    width = 9 * math.sqrt(mean * (1 - chance)) + 20 if chance < 1 else 0.0
    first = int(max(mean - width, 0.0))
    last = int(min(mean + width, trials))
    mode = int(min(mean + chance, trials))
    pmf = np.zeros(last + 1 - first)
    pmf[mode - first] = 1.0
    odds = chance / (1 - chance)
    for k in range(mode + 1, last + 1):
        pmf[k - first] = pmf[k - 1 - first] * ((trials - k + 1) / k * odds)
    for k in range(mode, first, -1):
        pmf[k - 1 - first] = pmf[k - first] * (k / (trials - k + 1) / odds)
    rescale(pmf, 1 / total(pmf))
    length = len(pmf)
    while pmf[length - 1] < NEGLIGIBLE * min(mean, 1.0):
        length -= 1
    return first, pmf[:length]
