"""What our random variables and log-density operations have in common."""

import warnings

import pytensor.tensor as pt
from pytensor.tensor.random.op import RandomVariable

from .graph import Var

# Each of our operations makes one call into compiled code, so PyTensor's fallback to Python costs nothing.
warnings.filterwarnings("ignore", "Numba will use object mode to run queuezoo_")


def random_variable(op: RandomVariable, *parameters: Var, size: int | tuple[int, ...] | None = None) -> Var:
    """Apply a random operation, for ``Model.register_rv``."""
    outputs: Var = op(*parameters, size=size, rng=pt.random.shared_rng(seed=None), return_next_rng=True)
    return outputs[1]  # the first is the generator's next state


def core(array: Var, ndim: int) -> Var:
    """Drop the dimensions of length 1 that PyTensor puts in front of a parameter or its value."""
    return array[(0,) * (array.ndim - ndim)]
