"""Each private name of PyMC and Numba in _upstream.py still does what we need. If not, mend it there."""

import ast
import re
from pathlib import Path

import numba
import numpy as np
import pymc as pm
import pytest
from numba.core.registry import CPUDispatcher
from pymc.backends.ndarray import NDArray
from pytensor.tensor.random.op import RandomVariable

from queuezoo import _upstream, custom_steps, models
from queuezoo._compiling import allocating, compiled
from queuezoo.custom_steps.core.kernel_step import KernelStepState
from queuezoo.custom_steps.core.ops import random_variable

ROOT = Path(_upstream.__file__).parent
needs_jit = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")


def moved(name):
    return f"{name} has moved or changed in this release of its library. Update _upstream.py."


@_upstream.printed_as("Seven")
class SevenRV(RandomVariable):
    name = "seven"
    signature = "()->()"
    dtype = "float64"


def test_a_random_variable_takes_its_name_density_and_start():
    _upstream.register_logp(SevenRV)(lambda op, values, *_, **__: -((values[0] - 7) ** 2))
    _upstream.register_support_point(SevenRV)(lambda op, rv, rng, size, centre: centre)
    with pm.Model() as model:
        x = model.register_rv(random_variable(SevenRV(), 7.0), "x")
    assert pm.logp(x, 5.0).eval(mode="FAST_COMPILE") == -4, moved("pymc's _logprob")
    assert model.initial_point()["x"] == 7, moved("pymc's _support_point")
    assert "Seven" in model.str_repr(), moved("RandomVariable._print_name")
    assert _upstream.printed_name(pm.Gamma.dist(1, 1).owner.op) == "Gamma", moved("_print_name")


def test_a_step_has_our_sampling_state():
    step = custom_steps.ConjugateStep(model=models.batch_geo_c([2, 0], [3, 1]))
    assert isinstance(step.sampling_state, KernelStepState), moved("BlockedStep._state_class")


def test_a_trace_takes_our_stats():
    with pm.Model() as model:
        pm.Normal("x")
    trace = NDArray(model=model, fn=lambda x: [x], var_shapes={}, var_dtypes={})
    assert hasattr(trace, "_set_sampler_vars"), moved("BaseTrace._set_sampler_vars")
    _upstream.declare_stats(trace, [{"jumps": int}])
    _upstream.store_stats(trace, [{"jumps": np.array([3, 4])}])
    assert trace.get_sampler_stats("jumps").tolist() == [3, 4], moved("NDArray._stats")


@needs_jit
def test_numba_has_the_hooks_that_a_kernel_replaces():
    for name in ("_compile_for_args", "_numba_type_"):
        assert hasattr(CPUDispatcher, name), moved(f"Dispatcher.{name}")
    assert _upstream.can_compile_parts(), moved("A method of JITCodeLibrary")

    @compiled
    def double(x):
        return 2 * x

    @allocating
    def both(x):
        return np.full(2, double(x))

    _upstream.stamp_cache(both, object())  # equal to no saved stamp, so that it is compiled here
    assert both(4).tolist() == [8, 8]
    assert double.twin.signatures and not double.signatures, moved("Dispatcher._numba_type_ or its cache")
    (part,) = double.twin.overloads.values()
    assert not part.target_context.enable_nrt, moved("The option _nrt")


def test_no_other_file_uses_a_private_name_of_theirs():
    known = set(re.findall(r"(?<=[. \"])_[a-z]\w+", (ROOT / "_upstream.py").read_text())) - {"_interrupts"}
    layers = ("cli", "custom_steps", "data", "diagnostics", "metrics", "models")
    found = []
    for path in (path for layer in layers for path in (ROOT / layer).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = [getattr(node, field, None) for field in ("attr", "id")]
            is_theirs = isinstance(node, ast.ImportFrom) and not node.level
            if is_theirs and node.module.startswith(("pymc", "pytensor", "numba")):
                names = [*node.module.split("."), *(alias.name for alias in node.names)]
                found += [(path.name, name) for name in names if name.startswith("_")]
            else:
                found += [(path.name, name) for name in names if name in known]
    assert not found
