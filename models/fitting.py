"""``fit``: ``pm.sample`` with defaults that suit these models, and the finishing that follows it."""

import functools
import secrets
import warnings
from collections.abc import Collection
from importlib.metadata import version
from numbers import Integral
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from .. import __version__
from .._interrupts import ended_by_interrupt
from .building import FINISHING
from .chains import Options, needs_pymc_loop, our_steps, sample_chains
from .finishing import finish, names_needed
from .records import FORMAT_VERSION, Queue, queues_of

_LEAST = {"draws": 1, "chains": 1, "tune": 0, "cores": 1}
_FOR_NUTS = ("target_accept", "nuts", "nuts_sampler")


def fit(
    model: pm.Model,
    *,
    log_likelihood: bool | None = None,
    keep_latent: bool | None = None,
    **sample_kwargs: Any,
) -> xr.DataTree:
    """Sample a model's posterior.

    This is ``pm.sample`` with four chains. It then puts components and regimes in a fixed order, adds the
    ``log_likelihood`` group, and notes the priors, any alterations, the versions and the seed. Follow it
    with ``diagnostics.check``.

    Parameters
    ----------
    model : pm.Model
        From a factory, or a model of your own that contains one or more.
    log_likelihood : bool, optional
        Whether to store each observation's log-likelihood. The default does while that is cheap.
    keep_latent : bool, optional
        Whether to keep bulky latent variables, such as the arrival times of a long M/G/1 log. The default
        leaves them out.
    **sample_kwargs
        For ``pm.sample``, such as ``draws``, ``random_seed`` or a step's options.

    Returns
    -------
    DataTree
        Passing its ``attrs["random_seed"]`` as ``random_seed`` repeats it.

    Examples
    --------
    >>> from queuezoo import models
    >>> idata = fit(models.batch_geo_c([2, 0, 3], [3, 1, 2]), random_seed=1, progressbar=False)
    >>> idata.posterior["arrival_rate"].shape
    (4, 1000)
    """
    if not isinstance(model, pm.model.core.BaseModel):
        raise TypeError(
            f"fit needs a pm.Model, not {type(model).__name__}. Build one, as with models.gi_m_c(...)."
        )
    options = _with_defaults(sample_kwargs)
    queues = queues_of(model)
    for kind in (queue.record["model"] for queue in queues):
        if log_likelihood and FINISHING[kind].pointwise is None:
            raise ValueError(f"{kind} has no pointwise log-likelihood. Use diagnostics.compare instead.")
    wanted = _names_wanted(model, queues, options.get("var_names"), bool(keep_latent))
    is_tree = options.get("return_inferencedata", True)
    needed = [name for queue in queues if is_tree for name in names_needed(model, queue)]
    options["var_names"] = list(dict.fromkeys([*wanted, *needed]))
    idata = _sample(model, queues, options)
    if isinstance(idata, xr.DataTree):
        for queue in queues:
            finish(idata, model, queue, log_likelihood)
        _drop(idata, set(needed) - set(wanted))
        idata.attrs.update(
            queuezoo_format=FORMAT_VERSION,
            versions=_versions(),
            random_seed=_as_attribute(options["random_seed"]),
        )
    return idata


def _with_defaults(given: Options) -> Options:
    options = {"chains": 4} | {name: value for name, value in given.items() if value is not None}
    for name, least in _LEAST.items():
        if name in options and not (isinstance(options[name], Integral) and options[name] >= least):
            raise ValueError(f"{name}={options[name]!r} must be a whole number, {least} or more.")
    options["random_seed"] = as_seed(options.get("random_seed", secrets.randbits(31)))
    options.setdefault("quiet", options.get("progressbar") is False)
    return options


def as_seed(seed: Any) -> Any:
    """Check a seed. It may be as a fit records it, which for format 1 and for huge seeds is text."""
    parts = seed.strip("[]()").replace(",", " ").split() if isinstance(seed, str) else []
    if parts and all(part.isdecimal() for part in parts):
        return int(seed) if seed.isdecimal() else [int(part) for part in parts]
    if isinstance(seed, str | float) or (isinstance(seed, Integral) and int(seed) < 0):
        raise ValueError(f"random_seed={seed!r} must be a whole number, 0 or more, or a NumPy generator.")
    return int(seed) if isinstance(seed, Integral) else seed


def _as_attribute(seed: Any) -> int | str:
    if isinstance(seed, int):
        return seed if seed <= np.iinfo(np.int64).max else str(seed)  # netCDF has no larger integers
    if isinstance(seed, list | tuple | np.ndarray):
        return str([int(part) for part in seed])
    return "from a generator"


def _names_wanted(
    model: pm.Model, queues: list[Queue], var_names: Collection[str] | None, keep_latent: bool
) -> list[str]:
    names = [str(var.name) for var in model.unobserved_RVs]
    if var_names is None:
        bulky = [queue.prefix + name for queue in queues for name in queue.record.get("bulky", [])]
        return [name for name in names if keep_latent or name not in bulky]
    wanted = [var_names] if isinstance(var_names, str) else list(var_names)
    if not wanted or not set(wanted) <= set(names):
        raise ValueError(f"var_names={var_names!r} must name some of the model's variables: {names}.")
    return wanted


def _sample(model: pm.Model, queues: list[Queue], options: Options) -> Any:
    groups = our_steps(model) if "step" not in options else None
    if groups and (unused := [name for name in _FOR_NUTS if name in options]):
        warnings.warn(
            f"{unused[0]} has no effect here: queuezoo's own steps sample every variable of this model, so "
            "NUTS is not used. For better mixing, ask for more draws.",
            stacklevel=3,
        )
        options = {name: value for name, value in options.items() if name not in unused}
    # In the model's context, steps are chosen for this model and not for one of which it is a copy.
    with ended_by_interrupt(), model:
        if groups and not needs_pymc_loop(groups, options):
            return sample_chains(model, groups, options, queues)
        options.setdefault("compute_convergence_checks", False)  # PyMC's would depend on labels
        return pm.sample(model=model, **options)


def _drop(idata: xr.DataTree, names: Collection[str]) -> None:
    for group in ("posterior", "warmup_posterior"):
        if names and group in idata.children:
            idata[group] = idata[group].to_dataset().drop_vars(names, errors="ignore")


@functools.cache
def _versions() -> str:
    libraries = (f"{name} {version(name)}" for name in ("pymc", "pytensor", "arviz", "numba", "numpy"))
    return ", ".join([f"queuezoo {__version__}", *libraries])
