"""Working out a model's named variables from its draws."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pytensor.compile.mode import Mode
from pytensor.compile.ops import ViewOp
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.shape import SpecifyShape

from ..custom_steps.core.graph import Var, is_fixed, random_parents

type Columns = dict[str, np.ndarray]  # by draw, along the first axis

# PyTensor runs these over an extra axis just as NumPy would. For others, such as a slice whose length
# varies from draw to draw, it may crash or give wrong values.
_BROADCASTING = Elemwise | DimShuffle | CAReduce | SpecifyShape | ViewOp


class DrawByDraw:
    """Works out any deterministics from draws of the free variables that are their ``parents``."""

    def __init__(self, model: pm.Model, names: Sequence[str]) -> None:
        self.names = names
        outputs = [model.named_vars[name] for name in names]
        parents = list(dict.fromkeys(random_parents(model, outputs)))
        free = {rv: rv.type() for rv in parents if rv in model.free_RVs}
        data = {rv: rv.type.filter_variable(model.rvs_to_values[rv]) for rv in parents if rv not in free}
        self.parents = [str(rv.name) for rv in free]
        graphs: Var = graph_replace(outputs, free | data, strict=False)
        self._function: Any = compile_graph(list(free.values()), graphs, on_unused_input="ignore")

    def __call__(self, columns: Mapping[str, np.ndarray], draws: int) -> Columns:
        rows = [self._function(*(columns[name][i] for name in self.parents)) for i in range(draws)]
        results = {}
        for name, values in zip(self.names, zip(*rows)):
            if len({np.shape(value) for value in values}) > 1:
                raise ValueError(f"{name!r} changes its shape between draws, so it cannot be stored. Pad it.")
            results[name] = np.array(values)
        return results


class FromPoints:
    """Works out named variables from the transformed values in points, which are its ``inputs``.

    Those that are proven to allow it are done for all draws at once, by NumPy and with nothing to compile:
    the free variables, those named ``in_bulk``, and plain arithmetic. The rest are done draw by draw.
    """

    def __init__(self, model: pm.Model, names: Sequence[str], in_bulk: Collection[str]) -> None:
        self.names = names
        self.bulk = [name for name in names if name in in_bulk or _only_broadcasts(model, name)]
        others = [name for name in names if name not in self.bulk]
        self._others = DrawByDraw(model, others) if others else None
        if self._others:
            self.bulk += [name for name in self._others.parents if name not in self.bulk]
        graphs = _value_graphs(model, self.bulk)
        self._ndims = [graph.ndim for graph in graphs]
        needed = set(ancestors(graphs))
        inputs = [var for var in model.value_vars if var in needed] or model.value_vars[:1]
        self.inputs = [str(var.name) for var in inputs]
        stacked = [pt.tensor(var.name, dtype=var.dtype, shape=(None, *var.type.shape)) for var in inputs]
        self._function: Any = pytensor.function(
            stacked,
            vectorize_graph(graphs, dict(zip(inputs, stacked))),
            mode=Mode("py", "None"),
            on_unused_input="ignore",
        )

    def __call__(self, points: Columns) -> Columns:
        draws = len(points[self.inputs[0]])
        with np.errstate(all="ignore"):
            results = self._function(*(points[name] for name in self.inputs))
        columns = {}
        for name, ndim, values in zip(self.bulk, self._ndims, results):
            is_constant = values.ndim == ndim
            columns[name] = np.repeat(values[None], draws, axis=0) if is_constant else values
        if self._others:
            columns |= self._others(columns, draws)
        return {name: columns[name] for name in self.names}


def _value_graphs(model: pm.Model, names: Sequence[str]) -> list[Var]:
    outputs = model.replace_rvs_by_values([model.named_vars[name] for name in names])
    graph = FunctionGraph(outputs=outputs, copy_inputs=False)
    for node in graph.toposort():
        if isinstance(node.op, ViewOp):  # pm.Deterministic adds these, and PyTensor would loop over them
            graph.replace(node.outputs[0], node.inputs[0])
    return graph.outputs


def _only_broadcasts(model: pm.Model, name: str) -> bool:
    rvs = set(model.basic_RVs)
    steps = (var for var in ancestors([model.named_vars[name]], blockers=rvs) if var.owner and var not in rvs)
    return is_fixed([var for var in steps if not isinstance(var.owner.op, _BROADCASTING)])
