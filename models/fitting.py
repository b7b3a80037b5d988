"""``fit``: ``pm.sample`` with defaults that suit these models, and the finishing that follows it."""

import os
import secrets
from importlib.metadata import version
from numbers import Integral
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from .. import __version__
from ..custom_steps.core.graph import dependents, random_parents
from .building import FINISHING, FORMAT_VERSION, records_of
from .chains import our_steps, sample_chains
from .storage import submodel


def fit(
    model: pm.Model,
    *,
    log_likelihood: bool | None = None,
    keep_latent: bool | None = None,
    **sample_kwargs: Any,
) -> xr.DataTree:
    """Sample a model's posterior.

    This is ``pm.sample`` with four chains. It then puts components and regimes in a fixed order, adds the
    ``log_likelihood`` group, and notes the format, versions and seed. Follow it with ``diagnostics.check``.

    Parameters
    ----------
    model : pm.Model
        From a factory, or a model of your own that contains one or more.
    log_likelihood : bool, optional
        Whether to store each observation's log-likelihood. The default does while it is small.
    keep_latent : bool, optional
        Whether to keep the arrival times of a long M/G/1 log. The default leaves them out.
    **sample_kwargs
        For ``pm.sample``, such as ``draws``, ``random_seed`` or a step's options.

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
    records = records_of(model)
    options: dict[str, Any] = {"chains": 4} | {
        name: value for name, value in sample_kwargs.items() if value is not None
    }
    options.setdefault("random_seed", secrets.randbits(31))
    for name, least in (("draws", 1), ("chains", 1), ("tune", 0), ("cores", 1)):
        if name in options and not (isinstance(options[name], Integral) and options[name] >= least):
            raise ValueError(f"{name}={options[name]!r} must be a whole number, {least} or more.")
    options.setdefault("quiet", options.get("progressbar") is False)

    bulky = [prefix + name for prefix, record in records.items() for name in record.get("bulky", [])]
    names = [str(var.name) for var in model.unobserved_RVs if keep_latent or var.name not in bulky]
    options.setdefault("var_names", names)
    if groups := our_steps(model, options):
        idata: Any = sample_chains(model, groups, {"cores": usable_cores()} | options)
    else:
        options.setdefault("compute_convergence_checks", False)  # they would depend on labels
        idata = pm.sample(model=model, **options)

    if isinstance(idata, xr.DataTree):
        for prefix, record in records.items():
            _finish(idata, model, prefix, record, log_likelihood)
        libraries = ", ".join(
            f"{name} {version(name)}" for name in ("pymc", "pytensor", "arviz", "numba", "numpy")
        )
        seed = options["random_seed"]
        idata.attrs.update(
            queuezoo_format=FORMAT_VERSION,
            versions=f"queuezoo {__version__}, {libraries}",
            random_seed=str(seed) if isinstance(seed, Integral | list | tuple) else "from a generator",
        )
    return idata


def usable_cores() -> int:
    """The number of processors that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _finish(
    idata: xr.DataTree, model: pm.Model, prefix: str, record: dict[str, Any], log_likelihood: bool | None
) -> None:
    finishing = FINISHING[record["model"]]
    part = submodel(idata, prefix.removesuffix("::")) if prefix else idata
    try:
        if finishing.relabel and record["exchangeable"]:
            ordered = finishing.relabel(part["posterior"].to_dataset())
            if _labels_are_private(model, [prefix + name for name in ordered]):
                for name, values in ordered.items():
                    idata["posterior"][prefix + name] = xr.Variable(
                        idata["posterior"][prefix + name].dims, values
                    )
        draws = part["posterior"].sizes["chain"] * part["posterior"].sizes["draw"]
        size = draws * sum(len(values) for values in part["observed_data"].data_vars.values())
        if log_likelihood and finishing.pointwise is None:
            raise ValueError(
                f"{record['model']} has no pointwise log-likelihood. Use diagnostics.compare instead."
            )
        wanted = size <= finishing.cheap_size if log_likelihood is None else log_likelihood
        terms = finishing.pointwise(part, record) if finishing.pointwise and wanted else {}
    except KeyError:  # var_names or an intervention left out a variable; the draws are valid as they are
        if log_likelihood:
            raise
        return
    if terms:
        group = idata["log_likelihood"].to_dataset() if "log_likelihood" in idata.children else xr.Dataset()
        for name, values in terms.items():
            dim = idata["observed_data"][prefix + name].dims[0]
            coords = {key: idata["posterior"][key].values for key in ("chain", "draw")} | {
                dim: np.arange(values.shape[-1])
            }
            group[prefix + name] = xr.DataArray(values, coords, list(coords))
        idata["log_likelihood"] = group


def _labels_are_private(model: pm.Model, names: list[str]) -> bool:
    """Say whether no variable of the user's depends on which label is which."""
    labelled = [model[name] for name in names if model[name] in model.free_RVs]
    prefix = names[0][: names[0].rfind(":") + 1]
    ours = {*names, *(prefix + name for name in ("mean_interarrival", "offered_load"))}
    derived = [var for var in model.deterministics if var.name not in ours]
    return not set(random_parents(model, derived)) & set(labelled) and all(
        len(dependents(model, rv)) == 1 for rv in labelled
    )
