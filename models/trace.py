"""A trace that stores raw points, and works out the named variables for all draws at once."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.backends.ndarray import NDArray
from pytensor.compile.mode import Mode
from pytensor.compile.ops import ViewOp
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors


class DeferredTrace(NDArray):
    """PyMC's own trace compiles a function for each chain and calls it at each draw. This does neither.

    When a chain is done, ``rest`` may add to it: further points and stats, as an array for each name.
    """

    @classmethod
    def of(cls, model: pm.Model, names: Sequence[str]) -> "DeferredTrace":
        """Make a trace of the free variables and deterministics with these names."""
        graph = FunctionGraph(
            outputs=model.replace_rvs_by_values([model[name] for name in names]), copy_inputs=False
        )
        for node in graph.toposort():
            if isinstance(node.op, ViewOp):  # pm.Deterministic adds these, and PyTensor would loop over them
                graph.replace(node.outputs[0], node.inputs[0])
        outputs = graph.outputs
        needed = set(ancestors(outputs))
        inputs = [var for var in model.value_vars if var in needed] or model.value_vars[:1]
        stacked = [pt.tensor(str(var.name), dtype=var.dtype, shape=(None, *var.type.shape)) for var in inputs]
        graphs = vectorize_graph(outputs, dict(zip(inputs, stacked)))
        function = pytensor.function(stacked, graphs, mode=Mode("py", "None"), on_unused_input="ignore")
        trace = cls(
            model=model, vars=[model[name] for name in names], fn=function, var_shapes={}, var_dtypes={}
        )
        trace.inputs = [str(var.name) for var in inputs]
        return trace

    inputs: list[str]
    progress: Callable[[int], Any]
    rest: Callable[[], dict[str, np.ndarray]] | None = None
    _rows: list[Any]

    def setup(self, draws: int, chain: int, sampler_vars: Any = None) -> None:
        self._set_sampler_vars(sampler_vars)
        self.chain, self.draws, self.samples, self._rows = chain, draws, {}, []

    def record(self, point: Any, sampler_stats: Any = None, *, in_warmup: bool) -> None:
        self._rows.append(([point[name] for name in self.inputs], sampler_stats))
        if len(self._rows) % 20 == 0:
            self.progress(20)

    def close(self) -> None:
        if not self._rows:
            return
        points, stats = zip(*self._rows)
        self.progress(len(points) % 20)
        self._rows = []
        rest = self.rest() if self.rest and len(points) == self.draws else {}

        def joined(name: str, column: Any, dtype: Any = None) -> np.ndarray:
            return np.concatenate([column, rest[name]], dtype=dtype) if rest else np.array(column, dtype)

        inputs = [joined(name, column) for name, column in zip(self.inputs, zip(*points))]
        self.draws = self.draw_idx = len(inputs[0])
        with np.errstate(all="ignore"):
            values: Any = self.fn(*inputs)
        for var, value in zip(self.vars, values):
            self.samples[var.name] = (
                value if value.ndim > var.ndim else np.repeat(value[None], self.draws, axis=0)
            )
        self._stats = []
        for dtypes, rows in zip(self.sampler_vars or [], zip(*stats)):
            columns = zip(*(row.values() for row in rows))  # our steps give their stats in the declared order
            self._stats.append(
                {name: joined(name, column, dtypes[name]) for name, column in zip(dtypes, columns)}
            )
