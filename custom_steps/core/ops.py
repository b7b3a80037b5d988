"""What our random variables and log-density operations have in common."""

import warnings
from typing import Any

import pytensor.tensor as pt

# Each of our operations makes one call into compiled code, so PyTensor's fallback to Python costs nothing.
warnings.filterwarnings("ignore", "Numba will use object mode to run queuezoo_")


def random_variable(op: Any, *parameters: Any, size: int | None = None) -> Any:
    """Apply a random operation, for ``Model.register_rv``."""
    return op(*parameters, size=size, rng=pt.random.shared_rng(seed=None), return_next_rng=True)[1]


def core(array: Any, ndim: int) -> Any:
    """Drop the dimensions of length 1 that PyTensor puts in front of a parameter."""
    return array[(0,) * (array.ndim - ndim)]
