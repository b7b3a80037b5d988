"""Many independent fits, on local processes or any executor."""

import contextlib
import hashlib
import pickle
import secrets
import threading
import traceback
import warnings
from collections.abc import Callable, Generator, Hashable, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor, as_completed
from pathlib import Path
from typing import Any, Protocol
from urllib.parse import quote

import cloudpickle
import pymc as pm
import xarray as xr
from tqdm import tqdm

from .aliases import FilePath
from .fingerprint import fingerprint
from .fitting import as_seed, fit
from .storage import load, save
from .workers import ONE_THREAD, ignore_interrupts, usable_cores

type Outcome = xr.DataTree | str  # a fit, or what went wrong
type Outcomes[Name] = Generator[tuple[Name, Outcome]]

_ONE_AT_A_TIME = threading.Lock()  # PyTensor builds graphs through global state
_IDLE_SECONDS = 30  # for which local workers wait for another call, before they end


class DaskClient(Protocol):
    """What ``fit_many`` needs of a ``dask.distributed.Client``."""

    def get_executor(self, **options: object) -> Executor: ...


class Fits[Name](dict[Name, xr.DataTree]):
    """Finished fits by name.

    ``failures`` maps the other names to what went wrong. ``unsaved`` does so for the finished fits that could
    not be written to ``output``.
    """

    def __init__(self) -> None:
        super().__init__()
        self.failures: dict[Name, str] = {}
        self.unsaved: dict[Name, str] = {}

    def __missing__(self, name: Name) -> xr.DataTree:
        raise KeyError(f"The fit {name!r} failed: {self.failures[name]}" if name in self.failures else name)

    def __repr__(self) -> str:
        return f"Fits(finished={list(self)}, failed={list(self.failures)})"


def fit_many[Name: Hashable](
    models_by_name: Mapping[Name, pm.Model | Callable[[], pm.Model]],
    executor: Executor | DaskClient | None = None,
    *,
    output: FilePath | None = None,
    random_seed: int | None = None,
    progressbar: bool = True,
    **fit_kwargs: Any,
) -> Fits[Name]:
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
        Each fit is saved there as it finishes. A rerun loads those proven to be of the same model, data and
        settings.
    random_seed : int, optional
    progressbar : bool
    **fit_kwargs
        For ``fit``.

    Returns
    -------
    Fits
        A dict of the finished fits, with ``failures`` and ``unsaved``.

    Examples
    --------
    >>> from queuezoo import models
    >>> days = {"mon": models.batch_geo_c([2, 0, 3], [3, 1]), "tue": models.batch_geo_c([4, 1, 3], [2, 2])}
    >>> fit_many(days, random_seed=1, progressbar=False)
    Fits(finished=['mon', 'tue'], failed=[])
    """
    if not isinstance(models_by_name, Mapping):
        raise TypeError(f"models_by_name must map names to models, not be a {type(models_by_name).__name__}.")
    if len({str(name).casefold() for name in models_by_name}) < len(models_by_name):
        raise ValueError(f"The names {list(models_by_name)} must differ as text, in more than case.")
    base_seed = secrets.randbits(31) if random_seed is None else as_seed(random_seed)
    if not isinstance(base_seed, int):
        raise ValueError(f"random_seed={random_seed!r} must be a whole number, 0 or more, or None.")
    pool = _as_pool(executor)
    settings = fit_kwargs | {"random_seed": None if random_seed is None else base_seed}
    folder = None if output is None else _Folder(output, settings)

    outcomes: dict[Name, Outcome] = {}
    tasks: dict[Name, bytes] = {}
    for name, model in models_by_name.items():
        try:
            if folder:
                model = _built(model)
                if (saved := folder.saved_fit(name, model)) is not None:
                    outcomes[name] = saved
                    continue
            seed = int.from_bytes(hashlib.sha256(f"{base_seed} {name}".encode()).digest()[:4])
            tasks[name] = cloudpickle.dumps((model, {"cores": 1, **fit_kwargs, "random_seed": seed}))
        except Exception as error:
            outcomes[name] = _explain(error)

    fits = Fits[Name]()
    with contextlib.closing(_run_locally(tasks) if pool is None else _run_on(pool, tasks)) as arriving:
        for name, outcome in tqdm(arriving, "Fits", len(tasks), disable=not progressbar):
            outcomes[name] = outcome
            if folder and isinstance(outcome, xr.DataTree) and (problem := folder.keep(name, outcome)):
                fits.unsaved[name] = problem
    for name in models_by_name:
        outcome = outcomes[name]
        if isinstance(outcome, str):
            fits.failures[name] = outcome
        else:
            fits[name] = outcome
    _warn_of(fits.failures, f"of {len(outcomes)} fits failed; see .failures")
    _warn_of(fits.unsaved, f"of {len(outcomes)} fits finished but could not be saved; see .unsaved")
    return fits


class _Folder:
    """Saved fits, each marked with the fingerprint of what made it."""

    def __init__(self, path: FilePath, settings: Mapping[str, object]) -> None:
        self.path = Path(path).expanduser()
        self.path.mkdir(parents=True, exist_ok=True)
        self.settings = settings
        self.fingerprints: dict[Hashable, str | None] = {}

    def file_of(self, name: Hashable) -> Path:
        return self.path / f"{quote(str(name), safe=' ,()=')}.nc"

    def saved_fit(self, name: Hashable, model: pm.Model) -> xr.DataTree | None:
        """Return the fit of this name, if it is certainly of this model."""
        self.fingerprints[name] = fingerprint(model, {**self.settings, "name": str(name)})
        if self.fingerprints[name] is None:
            return None
        try:
            saved = load(self.file_of(name))
        except (OSError, ValueError):
            return None
        return saved if saved.attrs.get("fingerprint") == self.fingerprints[name] else None

    def keep(self, name: Hashable, idata: xr.DataTree) -> str | None:
        """Save a fit, or say why that failed. It must not cost the other fits."""
        idata.attrs["fingerprint"] = self.fingerprints[name] or "unknown"
        try:
            save(idata, self.file_of(name))
        except Exception as error:
            return _explain(error)
        return None


def _warn_of[Name](problems: Mapping[Name, str], what: str) -> None:
    if problems:
        name, reason = next(iter(problems.items()))
        warnings.warn(f"{len(problems)} {what}. {name!r}: {reason}", stacklevel=3)


def _explain(error: BaseException) -> str:
    return "".join(traceback.format_exception_only(error)).strip()


def _built(model: pm.Model | Callable[[], pm.Model]) -> pm.Model:
    return model() if callable(model) else model


def _fit_one(task: bytes) -> Outcome:
    try:
        with _ONE_AT_A_TIME:
            model, options = pickle.loads(task)
            return fit(_built(model), progressbar=False, **options)
    except Exception as error:
        return _explain(error)


def _as_pool(executor: Any) -> Executor | None:
    pool = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    if pool is not None and not hasattr(pool, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}.")
    return pool


def _run_on[Name](pool: Executor, tasks: Mapping[Name, bytes], kill: bool = False) -> Outcomes[Name]:
    """Yield each task's outcome as it comes."""
    with contextlib.closing(_submit(pool, tasks, kill)) as results:
        for name, result in results:
            yield name, _explain(result) if isinstance(result, BaseException) else result


def _submit[Name](
    pool: Executor, tasks: Mapping[Name, bytes], kill: bool
) -> Generator[tuple[Name, Outcome | BaseException]]:
    """Yield each task's outcome, or the pool's own error. On Ctrl-C, ``kill`` ends a loky pool's workers."""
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
    except (KeyboardInterrupt, GeneratorExit):
        if kill:
            pool.shutdown(kill_workers=True)  # pyright: ignore[reportCallIssue]
        for future in futures:
            future.cancel()
        raise


def _run_locally[Name](tasks: Mapping[Name, bytes]) -> Outcomes[Name]:
    """A process that dies takes its pool along, so what was lost runs again, one task at a time."""
    from loky import get_reusable_executor

    def local_pool() -> Executor:
        return get_reusable_executor(
            usable_cores(), timeout=_IDLE_SECONDS, initializer=ignore_interrupts, env=ONE_THREAD
        )

    if not tasks:
        return
    lost = []
    with contextlib.closing(_submit(local_pool(), tasks, kill=True)) as results:
        for name, result in results:
            if isinstance(result, BaseException):
                lost.append(name)
            else:
                yield name, result
    for name in lost:
        yield from _run_on(local_pool(), {name: tasks[name]}, kill=True)
