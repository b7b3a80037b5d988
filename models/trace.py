"""A trace that stores raw points, and works out the named variables when a chain is done."""

import copy
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pymc as pm
from pymc.backends.ndarray import NDArray

from .._upstream import declare_stats, store_stats
from ..custom_steps.core.points import Point
from .deterministics import Columns, FromPoints

_DRAWS_A_REPORT = 20


class DeferredTrace(NDArray):
    """PyMC's own trace compiles a function for each chain and calls it at each draw. This does neither.

    When a chain is done, ``rest`` may add to it: further points and stats, as an array for each name.
    """

    variables: FromPoints
    progress: Callable[[int], object]
    rest: Callable[[], Columns] | None = None

    @classmethod
    def of(cls, model: pm.Model, names: Sequence[str], in_bulk: Collection[str]) -> Self:
        """Make a trace of the free variables and deterministics with these names."""
        variables = FromPoints(model, names, in_bulk)
        named = [model.named_vars[name] for name in names]
        trace = cls(model=model, vars=named, fn=variables, var_shapes={}, var_dtypes={})
        trace.variables = variables
        return trace

    def reporting(self, progress: Callable[[int], object], rest: Callable[[], Columns] | None) -> Self:
        """Return a copy for one run, so that this one holds nothing that cannot be pickled."""
        trace = copy.copy(self)
        trace.progress = progress
        trace.rest = rest
        return trace

    def setup(self, draws: int, chain: int, sampler_vars: Sequence[Mapping[str, type]] | None = None) -> None:
        declare_stats(self, sampler_vars)
        self.chain = chain
        self.draws = draws
        self.samples = {}
        self._rows: list[tuple[list[np.ndarray], Any]] = []

    def record(self, point: Point, sampler_stats: Any = None, *, in_warmup: bool) -> None:
        self._rows.append(([point[name] for name in self.variables.inputs], sampler_stats))
        if len(self._rows) % _DRAWS_A_REPORT == 0:
            self.progress(_DRAWS_A_REPORT)

    def close(self) -> None:
        rows, self._rows = self._rows, []
        if len(rows) < self.draws:  # closed already, or cut short by an error or Ctrl-C
            return
        points, stats = zip(*rows)
        self.progress(len(rows) % _DRAWS_A_REPORT)
        rest = self.rest() if self.rest else {}

        def joined(name: str, column: Sequence[Any], dtype: type | np.dtype | None = None) -> np.ndarray:
            return np.concatenate([column, rest[name]], dtype=dtype) if rest else np.array(column, dtype)

        inputs = {name: joined(name, column) for name, column in zip(self.variables.inputs, zip(*points))}
        self.samples = self.variables(inputs)
        self.draws = self.draw_idx = len(next(iter(inputs.values())))
        columns = [
            {name: joined(name, [row[name] for row in of_step], dtype) for name, dtype in dtypes.items()}
            for dtypes, of_step in zip(self.sampler_vars or [], zip(*stats))
        ]
        store_stats(self, columns)
