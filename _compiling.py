"""The decorators through which every layer compiles with Numba, and the key of their cache on disk.

Numba's own key is a function's file alone, though its code holds that of every helper that it calls. Ours
adds its options, and every source file of this package that its file imports, directly or not.
"""

import functools
import hashlib
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numba

from ._upstream import NO_REFERENCE_COUNTS, Kernel, stamp_cache

# The dots, the module and the names of a relative import. Parsing each file would slow every start.
_RELATIVE_IMPORT = re.compile(rb"^ *from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# These give a kernel its options, but none of its code.
_NOT_COMPILED = {Path(__file__), Path(__file__).with_name("_upstream.py")}


def allocating[F: Callable[..., Any]](function: F) -> F:
    """Compile a function that makes or returns arrays."""
    return _compile(function)


def compiled[F: Callable[..., Any]](function: F) -> F:
    """Compile a function that works only in the arrays it is given."""
    return _compile(function, **NO_REFERENCE_COUNTS)


def vectorised[F: Callable[..., Any]](function: F) -> F:
    """Compile such a function, over finite numbers, letting its sums be reordered to use SIMD."""
    return _compile(function, **NO_REFERENCE_COUNTS, fastmath=True)


def reordering[F: Callable[..., Any]](function: F) -> F:
    """Compile a function that may make arrays and meet infinities, letting its sums be reordered."""
    return _compile(function, fastmath={"reassoc", "contract"})


def _compile[F: Callable[..., Any]](function: F, **options: object) -> F:
    if numba.config.DISABLE_JIT:  # pyright: ignore[reportAttributeAccessIssue]
        return function
    options |= {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    kernel = Kernel(function, targetoptions=options)
    try:
        kernel.enable_caching()
    except RuntimeError:  # no folder is writable, so each process compiles for itself
        return cast(F, kernel)
    stamp_cache(kernel, (_digest_of_sources(Path(inspect.getfile(function))), options))
    return cast(F, kernel)


@functools.cache
def _digest_of_sources(path: Path) -> str:
    """A digest of a source file, and of all that it reaches by relative imports."""
    reached = {path}
    pending = [path]
    while pending:
        fresh = _imported_by(pending.pop()) - reached - _NOT_COMPILED
        reached |= fresh
        pending.extend(fresh)
    return hashlib.sha256(b"".join(_source(file) for file in sorted(reached))).hexdigest()


@functools.cache
def _source(path: Path) -> bytes:
    return path.read_bytes() if path.is_file() else b""


@functools.cache
def _imported_by(path: Path) -> frozenset[Path]:
    files = set()
    for dots, module, names in _RELATIVE_IMPORT.findall(_source(path)):
        origin = path.parents[len(dots) - 1].joinpath(*module.decode().split("."))
        if not origin.is_dir():
            files.add(origin.with_suffix(".py"))
            continue
        for name in re.findall(r"(\w+)(?: as \w+)?", names.decode()):  # each a module, or from __init__.py
            options = (origin / f"{name}.py", origin / name / "__init__.py", origin / "__init__.py")
            files.update([file for file in options if file.is_file()][:1])
    return frozenset(files)
