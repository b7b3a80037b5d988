"""Cholesky factors of matrices whose rows start at different columns.

Row i runs from column ``first[i]`` to the diagonal, and entry (i, j) is ``matrix[origin[i] + j]``. The factor
has the same shape. The precisions here are banded but for a few full rows, which LAPACK's banded routines
cannot use.
"""

import math

import numpy as np

from ..._compiling import vectorised


@vectorised
def _dot(one: np.ndarray, one_start: int, other: np.ndarray, other_start: int, length: int) -> float:
    total = 0.0
    for k in range(length):  # unsigned indices need no check for wrapping around, so this uses SIMD
        total += one[np.uint64(one_start + k)] * other[np.uint64(other_start + k)]
    return total


@vectorised
def factorise(matrix: np.ndarray, first: np.ndarray, origin: np.ndarray, vector: np.ndarray) -> bool:
    """Replace a matrix by L, where it is L L', and ``vector`` by the solution f of L f = vector.

    The diagonal of L is stored as its reciprocal. Return False if rounding left no positive pivot.
    """
    for i in range(len(first)):
        row, start = origin[i], first[i]
        for j in range(start, i):
            shared = max(start, first[j])
            known = _dot(matrix, row + shared, matrix, origin[j] + shared, j - shared)
            matrix[row + j] = (matrix[row + j] - known) * matrix[origin[j] + j]
        pivot = matrix[row + i] - _dot(matrix, row + start, matrix, row + start, i - start)
        if pivot <= 0:
            return False
        matrix[row + i] = 1 / math.sqrt(pivot)
        vector[i] = (vector[i] - _dot(matrix, row + start, vector, start, i - start)) * matrix[row + i]
    return True


@vectorised
def solve_transposed(factor: np.ndarray, first: np.ndarray, origin: np.ndarray, vector: np.ndarray) -> None:
    """Replace ``vector`` by the solution x of L' x = vector."""
    for i in range(len(first) - 1, -1, -1):
        value = vector[i] * factor[origin[i] + i]
        vector[i] = value
        for j in range(first[i], i):
            vector[j] -= factor[origin[i] + j] * value
