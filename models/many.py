"""Many independent fits, on local processes or any executor."""

import hashlib
import os
import pickle
import secrets
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor, as_completed
from numbers import Integral
from pathlib import Path
from typing import Any
from urllib.parse import quote

import cloudpickle
import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors
from tqdm.auto import tqdm

from .chains import usable_cores
from .fitting import fit
from .storage import load, save

_ONE_AT_A_TIME = threading.Lock()  # PyTensor builds graphs through global state


class Fits(dict[Any, xr.DataTree]):
    """Finished fits by name. ``failures`` maps the other names to what went wrong."""

    def __init__(self) -> None:
        super().__init__()
        self.failures: dict[Any, str] = {}

    def __missing__(self, name: Any) -> xr.DataTree:
        raise KeyError(f"The fit {name!r} failed: {self.failures[name]}" if name in self.failures else name)

    def __repr__(self) -> str:
        return f"Fits(finished={list(self)}, failed={list(self.failures)})"


def fit_many(
    models_by_name: Mapping[Any, pm.Model | Callable[[], pm.Model]],
    executor: Any = None,
    *,
    output: str | os.PathLike[str] | None = None,
    random_seed: int | None = None,
    progressbar: bool = True,
    **fit_kwargs: Any,
) -> Fits:
    """Fit many models, each on one core.

    Each fit's seed comes from ``random_seed`` and its name, so neither the executor nor the order changes
    a result. Fits that fail are listed in the result's ``failures``, under one warning.

    Parameters
    ----------
    models_by_name : mapping
        Models, or functions of no argument that build them.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        The default starts one local process a core.
    output : folder, optional
        Each fit is saved there as it finishes. A rerun loads those whose model and settings are unchanged.
    random_seed : int, optional
    progressbar : bool
    **fit_kwargs
        For ``fit``.

    Examples
    --------
    >>> from queuezoo import models
    >>> days = {"mon": models.batch_geo_c([2, 0, 3], [3, 1]), "tue": models.batch_geo_c([4, 1, 3], [2, 2])}
    >>> fit_many(days, random_seed=1, progressbar=False)
    Fits(finished=['mon', 'tue'], failed=[])
    """
    if not isinstance(models_by_name, Mapping):
        raise TypeError(f"models_by_name must map names to models, not be a {type(models_by_name).__name__}.")
    if random_seed is not None and (not isinstance(random_seed, Integral) or random_seed < 0):
        raise ValueError(f"random_seed={random_seed!r} must be a whole number, 0 or more, or None.")
    if len({str(name).casefold() for name in models_by_name}) < len(models_by_name):
        raise ValueError(f"The names {list(models_by_name)} must differ as text, in more than case.")
    folder = None if output is None else Path(output).expanduser()
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
    base = secrets.randbits(31) if random_seed is None else random_seed
    results: dict[Any, Any] = {}
    tasks, keys, paths = {}, {}, {}
    for name, model in models_by_name.items():
        try:
            if folder:
                model = model if isinstance(model, pm.Model) else model()
                keys[name] = _fingerprint(model, (random_seed, sorted(fit_kwargs.items())))
                paths[name] = folder / f"{quote(str(name), safe=' ,()=')}.nc"
                if (saved := _finished(paths[name], keys[name])) is not None:
                    results[name] = saved
                    continue
            seed = int.from_bytes(hashlib.sha256(f"{base} {name}".encode()).digest()[:4])
            tasks[name] = cloudpickle.dumps((model, {"cores": 1, **fit_kwargs, "random_seed": seed}))
        except Exception as error:
            results[name] = _explain(error)
    for name, result in tqdm(_run(tasks, executor), "Fits", len(tasks), disable=not progressbar):
        if folder and isinstance(result, xr.DataTree):
            result.attrs["fingerprint"] = keys[name]
            try:
                save(result, paths[name])
            except OSError as error:
                warnings.warn(f"The fit {name!r} finished but could not be saved: {error}", stacklevel=2)
        results[name] = result
    fits = Fits()
    for name in models_by_name:
        (fits if isinstance(results[name], xr.DataTree) else fits.failures)[name] = results[name]
    if fits.failures:
        name, reason = next(iter(fits.failures.items()))
        warnings.warn(
            f"{len(fits.failures)} of {len(results)} fits failed; see .failures. {name!r}: {reason}",
            stacklevel=2,
        )
    return fits


def _explain(error: BaseException) -> str:
    return "".join(traceback.format_exception_only(error)).strip()


def _fit_one(task: bytes) -> xr.DataTree | str:
    try:
        with _ONE_AT_A_TIME:
            model, options = pickle.loads(task)
            return fit(model if isinstance(model, pm.Model) else model(), progressbar=False, **options)
    except Exception as error:
        return _explain(error)


def _run(tasks: dict[Any, bytes], executor: Any) -> Iterator[tuple[Any, Any]]:
    """Yield each task's result as it comes."""
    if executor is None:
        yield from _run_locally(tasks)
        return
    pool = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    if not hasattr(pool, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}.")
    for name, result in _submit(tasks, pool):
        yield name, _explain(result) if isinstance(result, BaseException) else result


def _submit(tasks: dict[Any, bytes], pool: Executor) -> Iterator[tuple[Any, Any]]:
    futures = {}
    try:
        for name, task in tasks.items():
            try:
                futures[pool.submit(_fit_one, task)] = name
            except BrokenExecutor as error:
                yield name, error
        for future in as_completed(futures):
            try:
                yield futures[future], future.result()
            except (Exception, CancelledError) as error:
                yield futures[future], error
    finally:
        for future in futures:
            future.cancel()


def _run_locally(tasks: dict[Any, bytes]) -> Iterator[tuple[Any, Any]]:
    """A process that dies takes its pool along, so what was lost runs again, one task at a time."""
    from loky import get_reusable_executor

    def pool() -> Any:
        return get_reusable_executor(
            usable_cores(), timeout=30, env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        )

    lost = []
    for name, result in _submit(tasks, pool()) if tasks else ():
        if isinstance(result, BaseException):
            lost.append(name)
        else:
            yield name, result
    for name in lost:
        for _, result in _submit({name: tasks[name]}, pool()):
            yield name, _explain(result) if isinstance(result, BaseException) else result


def _fingerprint(model: pm.Model, settings: Any) -> str:
    """A digest of a model's graph and data, and of the settings of its fit."""
    digest = hashlib.sha256(repr(settings).encode())
    data = [model.rvs_to_values[rv] for rv in model.observed_RVs]
    for var in ancestors([*model.named_vars.values(), *data]):
        digest.update(f"{var.name} {var.owner and var.owner.op}".encode())
        value = var.data if isinstance(var, Constant) else getattr(var, "get_value", lambda: None)()
        if isinstance(value, np.ndarray | np.number):
            digest.update(value.tobytes())
    return digest.hexdigest()


def _finished(path: Path, fingerprint: str) -> xr.DataTree | None:
    try:
        saved = load(path)
    except (OSError, ValueError):
        return None
    return saved if saved.attrs.get("fingerprint") == fingerprint else None
