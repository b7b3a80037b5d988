"""The mixture's likelihood with the allocations summed out, kept in a ``Table`` as the moves go."""

import math

import numpy as np

from ..._compiling import compiled, vectorised
from .erlang import fill_log_density
from .state import Sample, Table

_HALVINGS = 11  # they bring any exponent within 300 / 2^11 = 0.15 of 0, where ten Taylor terms are enough
_BLOCK = 256  # ratios that are multiplied together before one logarithm is taken


@vectorised
def _exponentiate(values: np.ndarray, scale: np.ndarray) -> None:
    """Replace ``values`` by exp(values - scale), to 1e-11, as exp(x) = exp(x / 2^11)^(2^11).

    A call of ``math.exp`` would keep the loop from compiling to SIMD.
    """
    for j in range(len(values)):
        x = min(max(values[j] - scale[j], -300.0), 300.0) / 2**_HALVINGS
        y = 1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x / 362880)))
        y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * y))))
        for _ in range(_HALVINGS):
            y *= y
        values[j] = y


@vectorised
def _mix(out: np.ndarray, density: np.ndarray, weights: np.ndarray, slots: int) -> None:
    """Write the sum over the first ``slots`` of weights[r] * density[r] into ``out``."""
    out[:] = 0.0
    for r in range(slots):
        if weights[r] > 0:
            weight = weights[r]
            row = density[r]
            for j in range(len(out)):
                out[j] += weight * row[j]


@compiled
def tabulate(table: Table, parts: np.ndarray, k: int, sample: Sample) -> None:
    """Fill the table afresh, scaling each length by its largest term."""
    scale = table.scale
    scale[:] = -1e300
    for r in range(k):
        row = table.density[r]
        part = parts[r]
        log_weight = math.log(part["weight"])
        fill_log_density(row, sample.lengths, sample.log_lengths, sample.tick, part["shape"], part["mean"])
        for j in range(len(scale)):
            scale[j] = max(scale[j], row[j] + log_weight)
    for r in range(k):
        _exponentiate(table.density[r], scale)
    retotal(table, parts, k)


@compiled
def retotal(table: Table, parts: np.ndarray, k: int) -> None:
    """Bring the mixture's density up to date after its components changed."""
    _mix(table.total, table.density, parts["weight"], k)


@compiled
def propose(table: Table, parts: np.ndarray, slot: int, mean: float, shape: float, sample: Sample) -> None:
    """Put a component in a spare slot."""
    parts[slot]["mean"] = mean
    parts[slot]["shape"] = shape
    fill_log_density(table.density[slot], sample.lengths, sample.log_lengths, sample.tick, shape, mean)
    _exponentiate(table.density[slot], table.scale)


@compiled
def move_slot(table: Table, parts: np.ndarray, source: int, target: int) -> None:
    """Overwrite one component with another."""
    parts[target] = parts[source]
    for j in range(len(table.total)):
        table.density[target, j] = table.density[source, j]


@vectorised
def _gain_and_loss(proposed: np.ndarray, total: np.ndarray) -> tuple[float, float]:
    """Multiply the ratios above 1 and those below it apart, so that an overflow cannot hide."""
    gain = 1.0
    loss = 1.0
    for j in range(len(proposed)):
        ratio = proposed[j] / total[j]
        gain *= ratio if ratio > 1 else 1.0
        loss *= ratio if ratio < 1 else 1.0
    return gain, loss


@compiled
def log_likelihood_ratio(table: Table, weights: np.ndarray, slots: int, counts: np.ndarray) -> float:
    """The sum over lengths of count * log(proposed / total), for the mixture with ``weights`` on the slots.

    ``counts`` is in increasing order. A ratio that is surely below exp(-500) may come back as -inf.
    """
    proposed = table.proposed
    total = table.total
    _mix(proposed, table.density, weights, slots)
    result = 0.0
    size = len(counts)
    for first in range(0, size, _BLOCK):
        last = min(first + _BLOCK, size)
        if counts[last - 1] == 1:
            gain, loss = _gain_and_loss(proposed[first:last], total[first:last])
            if gain < 1e300 and loss > 1e-300:
                result += math.log(gain * loss)
                continue
            if gain < 1e80 and size <= _BLOCK:
                return -np.inf
        product = 1.0
        for j in range(first, last):
            if counts[j] > 1:
                result += counts[j] * math.log(proposed[j] / total[j])
                continue
            product *= proposed[j] / total[j]
            if not 1e-100 < product < 1e100:
                result += math.log(product)
                product = 1.0
        result += math.log(product)
    return result
