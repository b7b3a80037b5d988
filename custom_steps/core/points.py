"""Reading values from PyMC's points, which hold them transformed, and writing them back.

The transforms are written here in NumPy, because PyMC's are graphs that would have to be compiled for each
variable. ``transforms`` in benchmarks/core.py measures both, and the tests compare their values.
"""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob import transforms
from pytensor.graph.traversal import ancestors
from scipy.special import expit

from .graph import Var, evaluate, is_fixed, random_parents

Point = dict[str, np.ndarray]
type Kind = Literal["none", "log", "above", "below", "interval", "simplex"]

_LEAST_DISTANCE = 1e-300  # from a bound, so that its logarithm is finite


class Range(NamedTuple):
    """A transform, by its kind and the values that it can give."""

    kind: Kind
    low: np.ndarray | float = -np.inf
    high: np.ndarray | float = np.inf


_RANGES = {
    type(None): Range("none"),
    transforms.LogTransform: Range("log", 0.0),
    transforms.LogOddsTransform: Range("interval", 0.0, 1.0),
    transforms.SimplexTransform: Range("simplex", 0.0, 1.0),
}


def range_of(transform: transforms.Transform | None, rv: Var) -> Range | None:
    """Describe a transform that ``Field`` can undo; None for any other."""
    if not isinstance(transform, transforms.IntervalTransform):
        return _RANGES.get(type(transform))
    given = transform.args_fn(*rv.owner.inputs)
    bounds = [pt.as_tensor(end if bound is None else bound) for bound, end in zip(given, (-np.inf, np.inf))]
    if not is_fixed(bounds):
        return None
    low, high = (evaluate(bound).astype(float) for bound in bounds)
    kinds: dict[tuple[bool, bool], Kind] = {
        (True, True): "interval",
        (True, False): "above",
        (False, True): "below",
        (False, False): "none",
    }
    ends = set(zip(*(np.isfinite(bound).ravel().tolist() for bound in np.broadcast_arrays(low, high))))
    return Range(kinds[ends.pop()], low, high) if len(ends) == 1 else None


def may_narrow(
    transform: transforms.Transform | None, original: transforms.Transform | None, rv: Var
) -> bool:
    """Say whether a transform may rule out values that the ``original`` allowed, which changes the prior."""
    if transform is None or transform is original:
        return False
    now, before = range_of(transform, rv), range_of(original, rv)
    if now is None or before is None or (now.kind == "simplex" and before.kind != "simplex"):
        return True
    return bool(np.any(now.low > before.low) or np.any(now.high < before.high))


class Field:
    """One free variable's entry in a point."""

    def __init__(self, model: pm.Model, rv: Var) -> None:
        self.name = str(model.rvs_to_values[rv].name)
        known = range_of(model.rvs_to_transforms[rv], rv)
        if known is None:
            raise ValueError(f"{rv.name!r} has a transform that the step does not know. Remove it.")
        self.kind, self.low, self.high = known

    def read(self, point: Point) -> np.ndarray:
        """Return a copy of the value on its natural scale."""
        value = point[self.name]
        match self.kind:
            case "log":
                return np.exp(value)
            case "above":
                return self.low + np.exp(value)
            case "below":
                return self.high - np.exp(value)
            case "interval":
                return self.low + (self.high - self.low) * expit(value)
            case "simplex":
                logs = np.concatenate([value, -value.sum(axis=-1, keepdims=True)], axis=-1)
                weights = np.exp(logs - logs.max(axis=-1, keepdims=True))
                return weights / weights.sum(axis=-1, keepdims=True)
        return np.array(value)

    def encode(self, values: np.ndarray) -> np.ndarray:
        """Take values from their natural scale to the point's."""
        match self.kind:
            case "log":
                return np.log(values)
            case "above":
                return np.log(_distance(self.low, values))
            case "below":
                return np.log(_distance(values, self.high))
            case "interval":
                return np.log(_distance(self.low, values) / _distance(values, self.high))
            case "simplex":
                logs = np.log(values)
                return logs[..., :-1] - logs.mean(axis=-1, keepdims=True)
        return np.ascontiguousarray(values)


def _distance(lower: np.ndarray | float, upper: np.ndarray | float) -> np.ndarray:
    return np.maximum(upper - lower, _LEAST_DISTANCE)


class Inputs:
    """Values that a step conditions on but does not sample: constants, or functions of the point."""

    def __init__(self, model: pm.Model, outputs: Sequence[Var]) -> None:
        graphs = model.replace_rvs_by_values(outputs) if random_parents(model, outputs) else list(outputs)
        needed = set(ancestors(graphs))
        inputs = [var for var in model.value_vars if var in needed]
        self.names = [str(var.name) for var in inputs]
        self._function: Callable[..., list[np.ndarray]] | None = None
        if inputs:
            self._function = model.compile_fn(graphs, inputs=inputs, point_fn=False)  # pyright: ignore
        else:
            self._constants = [evaluate(var) for var in graphs]

    def read(self, point: Point) -> list[np.ndarray]:
        """Return the values at ``point``."""
        if self._function is None:
            return self._constants
        return self._function(*(point[name] for name in self.names))
