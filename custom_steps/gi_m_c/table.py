"""The mixture's likelihood with the allocations summed out, kept in a ``Table`` as the moves go."""

import math

import numpy as np

from ..._compiling import compiled, vectorised
from .erlang import fill_log_likelihood
from .simd import simd_exp, simd_log_ratio
from .state import Sample, Table

_REACH = 300.0  # the table's logarithms are cut off here, so that no ratio of two of its numbers overflows
_DRIFT = 1e4  # how far the mixture's likelihood of a length may move from its scale


@vectorised
def _exponentiate(values: np.ndarray, scale: np.ndarray) -> None:
    """Replace ``values`` by exp(values - scale)."""
    for j in range(len(values)):
        values[j] = simd_exp(min(max(values[j] - scale[j], -_REACH), _REACH))


@vectorised
def mix(out: np.ndarray, density: np.ndarray, parts: np.ndarray) -> None:
    """Write the trial mixture's likelihood of each length into ``out``."""
    for j in range(len(out)):
        out[j] = 0.0
    for r in range(len(parts)):
        weight = parts[r]["trial"]
        if weight > 0:
            for j in range(len(out)):
                out[j] += weight * density[r, j]


@vectorised
def log_ratio(counts: np.ndarray, new: np.ndarray, old: np.ndarray) -> float:
    """The sum over lengths of count * log(new / old)."""
    total = 0.0
    for j in range(len(counts)):
        total += counts[j] * simd_log_ratio(new[j], old[j])
    return total


@compiled
def tabulate(table: Table, parts: np.ndarray, k: int, sample: Sample) -> None:
    """Fill the table afresh, scaling each length by the mixture's largest term for it."""
    scale = table.scale
    for j in range(len(scale)):
        scale[j] = -1e300
    for r in range(k):
        row = table.density[r]
        fill_log_likelihood(row, sample, scale, parts[r]["mean"], parts[r]["shape"])
        log_weight = math.log(parts[r]["weight"])
        for j in range(len(scale)):
            scale[j] = max(scale[j], row[j] + log_weight)
    for r in range(k):
        _exponentiate(table.density[r], scale)
    mix(table.total, table.density, parts)


@vectorised
def has_drifted(total: np.ndarray) -> bool:
    """Say whether the mixture has moved so far that the table needs new scales."""
    strays = 0
    for j in range(len(total)):
        strays += (total[j] > _DRIFT) | (total[j] < 1 / _DRIFT)
    return strays > 0


@compiled
def fill_row(row: np.ndarray, sample: Sample, scale: np.ndarray, mean: float, shape: float) -> None:
    """Write one component's row of the table."""
    fill_log_likelihood(row, sample, scale, mean, shape)
    _exponentiate(row, scale)


@compiled
def move_slot(density: np.ndarray, parts: np.ndarray, source: int, target: int) -> None:
    """Overwrite one component with another."""
    if source != target:
        parts[target] = parts[source]
        for j in range(density.shape[1]):
            density[target, j] = density[source, j]


@compiled
def adopt_trial(density: np.ndarray, total: np.ndarray, parts: np.ndarray) -> int:
    """Make the trial mixture the current one, in the first slots. Return its k."""
    k = 0
    for r in range(len(parts)):
        parts[r]["weight"] = parts[r]["trial"]
        if parts[r]["trial"] > 0:
            move_slot(density, parts, r, k)
            k += 1
    for r in range(k, len(parts)):
        parts[r]["weight"] = 0.0
        parts[r]["trial"] = 0.0
    mix(total, density, parts)
    return k
