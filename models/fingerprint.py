"""A digest of everything that decides a fit, so that a saved one can be known to be the same.

It is taken from the log-density's graph, in which a truncated prior or a user's logp is spelt out. Anything
that cannot be read in full, such as a Python function, leaves no digest, and then the model is fitted again.
"""

import datetime as dt
import hashlib
from collections.abc import Mapping, Sequence
from numbers import Number

import numpy as np
import pymc as pm
from pytensor.compile.ops import FromFunctionOp
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.op import Op
from pytensor.graph.traversal import toposort
from pytensor.graph.type import Type

from .. import __version__
from ..custom_steps.core.graph import Var, is_from_library
from .records import FORMAT_VERSION


class _Opaque(Exception):
    """Something whose meaning cannot be read."""


def fingerprint(model: pm.Model, settings: Mapping[str, object]) -> str | None:
    """Digest a model's density, variables, data and record, and the settings of its fit; None if in doubt."""
    named = [*model.unobserved_RVs, *model.data_vars]
    terms: Var = model.logp(sum=False)
    try:
        return _digest(
            [
                __version__,
                FORMAT_VERSION,
                settings,
                model.coords,  # the records are among them
                model.named_vars_to_dims,
                list(model.named_vars),
                {rv.name: value for rv, value in model.rvs_to_initial_values.items()},
                _graphs([*terms, *model.replace_rvs_by_values(named)]),
                _graphs([model.rvs_to_values[rv] for rv in model.observed_RVs]),
            ]
        )
    except _Opaque:
        return None


def _graphs(outputs: Sequence[Var], inputs: Sequence[Var] = ()) -> list[str]:
    digests = {var: f"input {index}" for index, var in enumerate(inputs)}

    def digest_of(var: Var) -> str:
        if var not in digests:
            value = var.data if isinstance(var, Constant) else None
            value = var.get_value() if isinstance(var, SharedVariable) else value
            digests[var] = _digest([var.name, var.type, value])
        return digests[var]

    for node in toposort(outputs):
        applied = _digest([node.op, [digest_of(var) for var in node.inputs]])
        digests |= {output: f"{applied} {index}" for index, output in enumerate(node.outputs)}
    return [digest_of(var) for var in outputs]


def _operation(op: Var) -> list[object]:
    wraps_function = isinstance(op, FromFunctionOp) and "queuezoo_" not in str(op)
    if wraps_function or not is_from_library(op):
        raise _Opaque
    properties = [getattr(op, name) for name in getattr(op, "__props__", ())]
    graph = getattr(op, "fgraph", None)
    inner = None if graph is None else _graphs(graph.outputs, graph.inputs)
    loop = str(getattr(op, "info", None))  # a scan's taps
    return [type(op).__qualname__, str(op), properties, inner, loop]


def _digest(value: object) -> str:
    if isinstance(value, Op):
        text = _digest(_operation(value))
    elif isinstance(value, Mapping):
        text = str(sorted((_digest(key), _digest(item)) for key, item in value.items()))
    elif isinstance(value, list | tuple):
        text = str([_digest(item) for item in value])
    elif isinstance(value, np.ndarray):
        content = (
            _digest(value.tolist()) if value.dtype.hasobject else hashlib.sha256(value.tobytes()).hexdigest()
        )
        text = f"{value.dtype} {value.shape} {content}"
    elif isinstance(value, type):
        text = f"{value.__module__}.{value.__qualname__}"
    elif value is None or isinstance(value, str | Number | np.generic | slice | dt.date | dt.timedelta):
        text = repr(value)
    elif isinstance(value, Type):
        text = f"{type(value).__qualname__} {getattr(value, 'dtype', '')} {getattr(value, 'shape', '')}"
    else:
        raise _Opaque(value)
    return hashlib.sha256(text.encode()).hexdigest()
