"""Reading a fit: which model it is, its draws, and its metrics."""

import inspect
import json
from collections.abc import Callable
from typing import Any

import xarray as xr

from .base import QueueMetrics

READS_FORMAT = 2
FIXED_GROUPS = ("constant_data", "observed_data")
BUILDERS: dict[str, Callable[..., QueueMetrics]] = {}


def record_of(idata: object, *models: str) -> dict[str, Any]:
    """Return what the factory noted about a fit, which must be of one of ``models`` if any are named."""
    if isinstance(idata, xr.Dataset | xr.DataTree) and "draw" in idata.dims:
        raise TypeError(
            "This is one group of a fit, as az.thin and az.extract return, and it lacks the model's data. "
            "Give the whole fit; to thin it, use idata.isel(draw=slice(None, None, 5))."
        )
    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        raise TypeError(
            f"Expected a fit with a posterior, not {type(idata).__name__}. Get one from models.fit(model), "
            "or from models.load(path) if it is saved."
        )
    coords: Any = idata["constant_data"].coords if "constant_data" in idata.children else {}
    if "queuezoo_record" not in coords:
        named = [
            name.removesuffix("::queuezoo_record") for name in coords if name.endswith("::queuezoo_record")
        ]
        if named:
            raise ValueError(
                f"This fit holds the named queues {named}. Pick one with "
                f"models.submodel(idata, {named[0]!r})."
            )
        raise ValueError(
            "This is not a fit of a queuezoo model, or it has lost its constant_data group. To thin a fit "
            "and keep that, use idata.isel(draw=slice(None, None, 5))."
        )
    record = json.loads(str(coords["queuezoo_record"].values[0]))
    if record["format"] > READS_FORMAT:
        raise ValueError(
            f"This fit has format {record['format']}; this release reads up to {READS_FORMAT}. "
            "Upgrade queuezoo."
        )
    if models and record["model"] not in models:
        raise ValueError(
            f"This needs a fit of {' or '.join(models)}, but was given one of {record['model']}."
        )
    return record


def with_chains(idata: xr.DataTree) -> xr.DataTree:
    """Return a fit with the ``chain`` or ``draw`` dimension put back, if picking one of them dropped it."""
    groups = {name: node.to_dataset() for name, node in idata.children.items()}
    if {"chain", "draw"} <= groups["posterior"].sizes.keys():
        return idata
    tree = xr.DataTree.from_dict({name: _with_sample_dims(group) for name, group in groups.items()})
    tree.attrs.update(idata.attrs)
    return tree


def _with_sample_dims(group: xr.Dataset) -> xr.Dataset:
    if not {"chain", "draw"} & group.coords.keys():
        return group
    lost = [dim for dim in ("chain", "draw") if dim not in group.dims]
    return group.expand_dims(lost).transpose("chain", "draw", ...) if lost else group


def draws_of(idata: xr.DataTree, name: str) -> xr.DataArray:
    """Return a parameter's draws, or its value at each draw if ``pm.do`` or ``pm.observe`` fixed it."""
    posterior = _with_sample_dims(idata["posterior"].to_dataset())
    if name in posterior:
        return posterior[name]
    for group in FIXED_GROUPS:
        if group in idata.children and name in idata[group].data_vars:
            value = idata[group].to_dataset()[name]
            if value.dims == (f"{name}_dim_0",) and value.size == 1:  # PyMC stores an observed number so
                value = value.squeeze(drop=True)
            return value.expand_dims(chain=posterior["chain"], draw=posterior["draw"])
    raise ValueError(f"The posterior has no {name!r}. Sample again without var_names, or with it included.")


def unit_of(record: dict[str, Any]) -> str | None:
    """The unit in which a fit's metrics take and give times."""
    return "slots" if "slot" in record and record["slot"] is None else record.get("time_unit")


def from_posterior(idata: xr.DataTree, servers: float | None = None, **options: Any) -> QueueMetrics:
    """Return the metrics of any fitted model, for every draw.

    Parameters
    ----------
    idata : DataTree
        From ``models.fit``, ``pm.sample`` or a saved file.
    servers : int
        It may be left out for the single-server models.
    **options
        ``capacity``, the most customers that the system holds; and, where the metrics are simulated,
        ``random_seed``.

    Returns
    -------
    QueueMetrics

    Examples
    --------
    >>> from_posterior(idata, servers=8).service_level(20).dims
    ('chain', 'draw')
    """
    record = record_of(idata)
    build = BUILDERS[record["model"]]
    _, _, _, *known = inspect.signature(build).parameters.values()  # after idata, record and servers
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in known):
        names = [parameter.name for parameter in known]
        if unknown := [name for name in options if name not in names]:
            raise TypeError(
                f"{unknown[0]}= is not an option of the metrics of {record['model']}. They take {names}."
            )
    queue = build(with_chains(idata), record, servers, **options)
    queue.time_unit = unit_of(record)
    return queue
