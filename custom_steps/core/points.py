"""Reading values from PyMC's points, which hold them transformed, and writing them back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.logprob import transforms
from pytensor.graph.traversal import ancestors
from scipy.special import expit

from .graph import evaluate, random_parents

Point = dict[str, np.ndarray]

_EDGE = 1e-300


class Field:
    """One free variable's entry in a point."""

    def __init__(self, model: pm.Model, rv: Any) -> None:
        self.name = str(model.rvs_to_values[rv].name)
        transform = model.rvs_to_transforms[rv]
        self.kind, self.low, self.high = kind_of_transform(transform), 0.0, 1.0
        if isinstance(transform, transforms.IntervalTransform):
            bounds: Any = transform.args_fn(*rv.owner.inputs)
            self.low, self.high = (float(evaluate(bound)) for bound in bounds)

    def read(self, point: Point) -> np.ndarray:
        """Return a copy of the value on its natural scale."""
        value = point[self.name]
        if self.kind == "log":
            return np.exp(value)
        if self.kind == "interval":
            return self.low + (self.high - self.low) * expit(value)
        if self.kind == "simplex":
            value = np.concatenate([value, -value.sum(axis=-1, keepdims=True)], axis=-1)
            value = np.exp(value - value.max(axis=-1, keepdims=True))
            return value / value.sum(axis=-1, keepdims=True)
        return np.array(value)

    def encode(self, values: Any) -> np.ndarray:
        """Take values from their natural scale to the point's."""
        if self.kind == "log":
            return np.log(values)
        if self.kind == "interval":
            return np.log(np.maximum(values - self.low, _EDGE) / np.maximum(self.high - values, _EDGE))
        if self.kind == "simplex":
            logs = np.log(values)
            return logs[..., :-1] - logs.mean(axis=-1, keepdims=True)
        return np.ascontiguousarray(values)


def kind_of_transform(transform: Any) -> str | None:
    """Name a transform that ``Field`` can undo; None for any other."""
    kinds = {
        type(None): "none",
        transforms.LogTransform: "log",
        transforms.LogOddsTransform: "interval",
        transforms.IntervalTransform: "interval",
        transforms.SimplexTransform: "simplex",
    }
    return next((kind for base, kind in kinds.items() if isinstance(transform, base)), None)


class Inputs:
    """Values that a step conditions on but does not sample: constants, or functions of the point."""

    def __init__(self, model: pm.Model, outputs: Sequence[Any]) -> None:
        self.names: list[str] = []
        self._function: Any = None
        if random_parents(model, outputs):
            graphs = model.replace_rvs_by_values(outputs)
            needed = set(ancestors(graphs))
            inputs = [var for var in model.value_vars if var in needed]
            self.names = [str(var.name) for var in inputs]
            self._function = model.compile_fn(graphs, inputs=inputs, point_fn=False)
        else:
            self._constants = [evaluate(var) for var in outputs]

    def read(self, point: Point) -> list[np.ndarray]:
        """Return the values at ``point``."""
        return self._function(*(point[name] for name in self.names)) if self._function else self._constants
