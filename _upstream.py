"""Every private name of PyMC, PyTensor and Numba that this package relies on.

Those libraries may move them in any release, so nothing else may use one, and tests/shared/test_upstream.py
tries each. PyMC is imported inside the functions, because ``data`` and ``metrics`` must load without it.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

from ._interrupts import call_kernel, not_holding

type Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

# Without its runtime Numba counts no references to arrays, which is most of the cost of a small function.
NO_REFERENCE_COUNTS: dict[str, object] = {"_nrt": False}


class Kernel(CPUDispatcher):
    """A function compiled by Numba that survives Ctrl-C, and is cheap to compile as a part of another.

    Calls between kernels do not come through ``__call__``. They go to a twin, whose code Numba copies into
    the caller's. So the twin needs no wrapper for Python, no machine code and no cache of its own. That
    halves a first fit's wait, and gives the same code: see ``compiling`` in benchmarks/core.py.
    """

    @functools.cached_property
    def twin(self) -> CPUDispatcher:
        """This function as other kernels call it."""
        options = self.targetoptions | {"no_cpython_wrapper": True}
        pipeline = _PartCompiler if can_compile_parts() else Compiler
        return CPUDispatcher(self.py_func, targetoptions=options, pipeline_class=pipeline)

    @property
    def _numba_type_(self) -> types.Dispatcher:
        return types.Dispatcher(self.twin)

    def __call__(self, *args: object, **kwargs: object) -> Any:
        return call_kernel(super().__call__, *args, **kwargs)

    def _compile_for_args(self, *args: object, **kwargs: object) -> Any:
        with not_holding():
            return super()._compile_for_args(*args, **kwargs)  # pyright: ignore[reportAttributeAccessIssue]


def can_compile_parts() -> bool:
    """Say whether Numba still has the methods that ``_PartLibrary`` replaces. If not, compiling is slower."""
    names = ("_finalize_final_module", "_finalize_dynamic_globals", "get_pointer_to_function", "codegen")
    return all(hasattr(JITCodeLibrary, name) for name in names)


class _PartLibrary(JITCodeLibrary):
    """Optimised code that can be linked into a caller, but is never turned into machine code itself."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0  # as Numba gives for any function without a wrapper

    @property
    def codegen(self) -> Any:
        return _WithoutMemory(self._codegen)


class _WithoutMemory:
    """Numba's code generator, for code that is not in memory and so has no place for an environment.

    Only Python objects need one. So a kernel's helper cannot ``print``, except under NUMBA_DISABLE_JIT=1.
    """

    def __init__(self, codegen: object) -> None:
        self.wrapped = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self.wrapped, name)

    def set_env(self, name: str, environment: object) -> None:
        pass


class _PartCompiler(Compiler):
    def compile_extra(self, func: Callable[..., Any]) -> Any:
        state: Any = self.state
        state.library = _PartLibrary(state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


def stamp_cache(kernel: Any, stamp: object) -> None:
    """Make Numba throw away a function's cached code unless it was saved under the same ``stamp``."""
    index = kernel._cache._cache_file
    index._source_stamp = (index._source_stamp, stamp)


def register_logp(random_variable: type) -> Decorator:
    """Make the decorated function PyMC's log-density of a kind of random variable."""
    from pymc.logprob.abstract import _logprob

    return _logprob.register(random_variable)


def register_support_point(random_variable: type) -> Decorator:
    """Make the decorated function say where PyMC starts a kind of random variable."""
    from pymc.distributions.distribution import _support_point

    return _support_point.register(random_variable)


def printed_as[T: type](name: str) -> Callable[[T], T]:
    """Give the decorated kind of random variable the name under which PyMC shows it."""

    def decorate(random_variable: Any) -> Any:
        random_variable._print_name = (name, f"\\operatorname{{{name}}}")
        return random_variable

    return decorate


def printed_name(op: object) -> str:
    """The name under which PyMC shows a random variable's operation."""
    return getattr(op, "_print_name", ["custom"])[0]


def with_sampling_state[T: type](state_class: type) -> Callable[[T], T]:
    """Make the fields of ``state_class`` the ``sampling_state`` of the decorated step."""

    def decorate(step: Any) -> Any:
        step._state_class = state_class
        return step

    return decorate


def declare_stats(trace: Any, dtypes: Sequence[Mapping[str, type]] | None) -> None:
    """Tell an ``NDArray`` trace the names and types of each step's stats."""
    trace._set_sampler_vars(dtypes)


def store_stats(trace: Any, stats: Sequence[Mapping[str, object]]) -> None:
    """Give an ``NDArray`` trace each step's stats, as an array for each name."""
    trace._stats = list(stats)
