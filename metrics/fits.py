"""Reading a fit: which model it is, its draws, and its metrics."""

import json
from collections.abc import Callable
from typing import Any

import xarray as xr

from .base import QueueMetrics

READS_FORMAT = 1
BUILDERS: dict[str, Callable[..., QueueMetrics]] = {}


def record_of(idata: Any, *models: str) -> dict[str, Any]:
    """Return what the factory noted about a fit, which must be of one of ``models`` if any are named."""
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
        raise ValueError("This is not a fit of a queuezoo model, or it has lost its constant_data group.")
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


def draws_of(idata: xr.DataTree, name: str) -> xr.DataArray:
    """Return a parameter's draws, or its value at each draw if an intervention fixed it."""
    posterior = idata["posterior"].to_dataset()
    if name in posterior:
        return posterior[name]
    if name in idata["constant_data"].data_vars:
        return (
            idata["constant_data"]
            .to_dataset()[name]
            .expand_dims(chain=posterior["chain"], draw=posterior["draw"])
        )
    raise ValueError(f"The posterior has no {name!r}. Sample again without var_names, or with it included.")


def unit_of(record: dict[str, Any]) -> str | None:
    """The unit in which a fit's metrics take and give times."""
    return "slots" if "slot" in record and record["slot"] is None else record.get("time_unit")


def from_posterior(idata: xr.DataTree, servers: Any = None, **options: Any) -> QueueMetrics:
    """Return the metrics of any fitted model, for every draw.

    Parameters
    ----------
    idata : DataTree
        From ``models.fit``, ``pm.sample`` or a saved file.
    servers : int
        It may be left out for the single-server models.
    **options
        For the model's own function, such as ``capacity`` for ``modulated_erlang_a``.

    Examples
    --------
    >>> from_posterior(idata, servers=8).service_level(20).dims
    ('chain', 'draw')
    """
    record = record_of(idata)
    queue = BUILDERS[record["model"]](idata, record, servers, **options)
    queue.time_unit = unit_of(record)
    return queue
