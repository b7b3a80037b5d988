"""A trace that stores raw points, and works out the named variables when a chain is done."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, Self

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
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.shape import SpecifyShape

from .._upstream import declare_stats, store_stats
from ..custom_steps.core.graph import Var, is_fixed
from ..custom_steps.core.points import Point

type Columns = dict[str, np.ndarray]  # by draw, along the first axis

# PyTensor runs these over an extra axis just as NumPy would. For others, such as a slice whose length
# varies from draw to draw, it may crash or give wrong values.
_BROADCASTING = Elemwise | DimShuffle | CAReduce | SpecifyShape
_DRAWS_A_REPORT = 20


class Variables:
    """Works out named variables from the values in points.

    Those that are proven to allow it are done for all draws at once, by NumPy and with nothing to compile.
    The rest are done draw by draw, as PyMC would.
    """

    def __init__(self, model: pm.Model, names: Sequence[str], in_bulk: Collection[str]) -> None:
        graphs = dict(zip(names, _value_graphs(model, names)))
        needed = set(ancestors(graphs.values()))
        inputs = [var for var in model.value_vars if var in needed] or model.value_vars[:1]
        self.inputs = [str(var.name) for var in inputs]
        self.ndims = {name: graph.ndim for name, graph in graphs.items()}
        self.bulk = [name for name in names if name in in_bulk or _only_broadcasts(graphs[name])]
        self.single = [name for name in names if name not in self.bulk]
        stacked = [pt.tensor(var.name, dtype=var.dtype, shape=(None, *var.type.shape)) for var in inputs]
        vectorised = vectorize_graph([graphs[name] for name in self.bulk], dict(zip(inputs, stacked)))
        self._for_all_draws: Any = pytensor.function(
            stacked, vectorised, mode=Mode("py", "None"), on_unused_input="ignore"
        )
        if self.single:
            self._for_one_draw: Any = model.compile_fn(
                [graphs[name] for name in self.single],
                inputs=inputs,
                on_unused_input="ignore",
                point_fn=False,
            )

    def __call__(self, points: Columns) -> Columns:
        inputs = [points[name] for name in self.inputs]
        draws = len(inputs[0])
        with np.errstate(all="ignore"):
            columns = dict(zip(self.bulk, self._for_all_draws(*inputs)))
        for name, values in columns.items():
            if values.ndim == self.ndims[name]:  # it is the same at every draw
                columns[name] = np.repeat(values[None], draws, axis=0)
        if self.single:
            rows = [self._for_one_draw(*(values[i, ...] for values in inputs)) for i in range(draws)]
            columns |= {name: _stacked(name, values) for name, values in zip(self.single, zip(*rows))}
        return {name: columns[name] for name in self.ndims}


def _value_graphs(model: pm.Model, names: Sequence[str]) -> list[Var]:
    outputs = model.replace_rvs_by_values([model.named_vars[name] for name in names])
    graph = FunctionGraph(outputs=outputs, copy_inputs=False)
    for node in graph.toposort():
        if isinstance(node.op, ViewOp):  # pm.Deterministic adds these, and PyTensor would loop over them
            graph.replace(node.outputs[0], node.inputs[0])
    return graph.outputs


def _only_broadcasts(graph: Var) -> bool:
    others = (var for var in ancestors([graph]) if var.owner and not isinstance(var.owner.op, _BROADCASTING))
    return is_fixed(list(others))


def _stacked(name: str, values: Sequence[np.ndarray]) -> np.ndarray:
    if len({np.shape(value) for value in values}) > 1:
        raise ValueError(
            f"{name!r} changes its shape between draws, so it cannot be stored. Pad it, or sum it."
        )
    return np.array(values)


class DeferredTrace(NDArray):
    """PyMC's own trace compiles a function for each chain and calls it at each draw. This does neither.

    When a chain is done, ``rest`` may add to it: further points and stats, as an array for each name.
    """

    variables: Variables
    progress: Callable[[int], object]
    rest: Callable[[], Columns] | None = None

    @classmethod
    def of(cls, model: pm.Model, names: Sequence[str], in_bulk: Collection[str]) -> Self:
        """Make a trace of the free variables and deterministics with these names."""
        variables = Variables(model, names, in_bulk)
        named = [model.named_vars[name] for name in names]
        trace = cls(model=model, vars=named, fn=variables, var_shapes={}, var_dtypes={})
        trace.variables = variables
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

        def joined(name: str, column: Sequence[Any], dtype: type | None = None) -> np.ndarray:
            return np.concatenate([column, rest[name]], dtype=dtype) if rest else np.array(column, dtype)

        inputs = {name: joined(name, column) for name, column in zip(self.variables.inputs, zip(*points))}
        self.samples = self.variables(inputs)
        self.draws = self.draw_idx = len(next(iter(inputs.values())))
        columns = [
            {name: joined(name, [row[name] for row in of_step], dtype) for name, dtype in dtypes.items()}
            for dtypes, of_step in zip(self.sampler_vars or [], zip(*stats))
        ]
        store_stats(self, columns)
