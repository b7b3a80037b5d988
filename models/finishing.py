"""What ``fit`` does to each queue's draws: order the labels, add the log-likelihood, and write the record."""

import json
from collections.abc import Collection

import numpy as np
import pymc as pm
import xarray as xr

from ..custom_steps.core.graph import Var, random_parents, stray_variables
from .building import FINISHING
from .deterministics import DrawByDraw
from .records import RECORD_DIM, Queue, Record
from .storage import submodel


def names_needed(model: pm.Model, queue: Queue) -> list[str]:
    """The variables that finishing reads, whichever the user wants to keep."""
    bulky = {queue.prefix + name for name in queue.record.get("bulky", [])}
    own = [var for var in model.unobserved_RVs if var.name in queue.blueprint.parts and var.name not in bulky]
    return [str(var.name) for var in own]


def finish(idata: xr.DataTree, model: pm.Model, queue: Queue, log_likelihood: bool | None) -> None:
    """Finish one queue of a fit, in place."""
    if FINISHING[queue.record["model"]].relabel:
        _order_labels(idata, model, queue)
    if log_likelihood is not False:
        _add_log_likelihood(idata, queue, is_required=bool(log_likelihood))
    constants = idata["constant_data"].to_dataset()
    idata["constant_data"] = constants.assign_coords({queue.prefix + RECORD_DIM: [json.dumps(queue.record)]})


def pointwise_terms(idata: xr.DataTree, record: Record) -> dict[str, np.ndarray]:
    """The log-likelihood's terms in one queue's fit. Raise unless the factory's formulas for them hold."""
    pointwise = FINISHING[record["model"]].pointwise
    if pointwise is None:
        raise ValueError(f"{record['model']} has no pointwise log-likelihood.")
    if reason := record.get("changed_likelihood"):
        raise ValueError(
            f"The log-likelihood is not the factory's, since {reason}. Use pm.compute_log_likelihood."
        )
    return pointwise(_with_fixed_values(idata, record.get("parameters", record["priors"])), record)


def _with_fixed_values(part: xr.DataTree, parameters: Collection[str]) -> xr.DataTree:
    """Return one queue's fit, with draws of the ``parameters`` that ``pm.do`` or ``pm.observe`` fixed."""
    if set(parameters) <= set(part["posterior"].data_vars):
        return part
    groups = {name: node.to_dataset() for name, node in part.children.items()}
    posterior = groups["posterior"]
    for group in (groups[name] for name in ("constant_data", "observed_data") if name in groups):
        for name in set(parameters) & set(map(str, group.data_vars)):
            posterior[name] = group[name].expand_dims(chain=posterior["chain"], draw=posterior["draw"])
    return xr.DataTree.from_dict(groups)


def _part(idata: xr.DataTree, queue: Queue) -> xr.DataTree:
    """One queue's own fit, in which every variable that the factory left unobserved has draws."""
    part = submodel(idata, queue.prefix.removesuffix("::")) if queue.prefix else idata
    fixed = [
        name.removeprefix(queue.prefix)
        for name in queue.audit.changed
        if queue.blueprint.parts[name].role in ("free", "derived")
    ]
    return _with_fixed_values(part, fixed)


def _order_labels(idata: xr.DataTree, model: pm.Model, queue: Queue) -> None:
    """Put the labels in order, if that leaves the posterior and all the user's own variables as they are."""
    record, posterior = queue.record, idata["posterior"]
    relabel = FINISHING[record["model"]].relabel
    if relabel is None or not record["exchangeable"] or _has_lost_variables(model, queue):
        record["exchangeable"] = False
        return
    draws = _part(idata, queue)["posterior"].to_dataset()
    ordered = {queue.prefix + name: values for name, values in relabel(draws).items()}
    if any(name in queue.audit.changed for name in ordered):
        record["exchangeable"] = False
    elif not _user_relies_on_labels(model, queue, posterior.to_dataset(), ordered):
        for name, values in ordered.items():
            posterior[name] = xr.Variable(posterior[name].dims, values)
        record["ordered"] = True


def _has_lost_variables(model: pm.Model, queue: Queue) -> bool:
    return any(name not in model.named_vars for name in queue.audit.changed)


def _user_relies_on_labels(
    model: pm.Model, queue: Queue, posterior: xr.Dataset, ordered: dict[str, np.ndarray]
) -> bool:
    """Say whether any draw of the user's own deterministics would be different in the new order."""
    labelled = {model.named_vars[name] for name in ordered}
    users = [
        var
        for var in model.deterministics
        if (var.name not in queue.blueprint.parts or var.name in queue.audit.changed)
        and var.name in posterior
        and labelled.intersection(random_parents(model, [var]))
    ]
    if not users:
        return False
    if stray_variables(model, users):
        return True  # they cannot be worked out again
    again = DrawByDraw(model, [var.name for var in users])
    if not set(again.parents) <= set(posterior):
        return True
    columns = {name: _by_draw(ordered.get(name, posterior[name].to_numpy())) for name in again.parents}
    after = again(columns, posterior.sizes["chain"] * posterior.sizes["draw"])
    return not all(_agree(_by_draw(posterior[name].to_numpy()), values) for name, values in after.items())


def _by_draw(values: np.ndarray) -> np.ndarray:
    return values.reshape(-1, *values.shape[2:])


def _agree(old: np.ndarray, new: np.ndarray) -> bool:
    """Compare to within rounding, since a sum in another order is not the same to the last bit."""
    typical = np.median(np.abs(np.nan_to_num(old.astype(float))))
    return np.allclose(old, new, rtol=1e-9, atol=1e-9 * typical, equal_nan=True)


def _add_log_likelihood(idata: xr.DataTree, queue: Queue, is_required: bool) -> None:
    finishing, prefix = FINISHING[queue.record["model"]], queue.prefix
    samples = {dim: idata["posterior"][dim].to_numpy() for dim in ("chain", "draw")}
    if not is_required:
        if finishing.pointwise is None or queue.record["changed_likelihood"]:
            return
        observed = [name for name, part in queue.blueprint.parts.items() if part.role == "observed"]
        count = sum(len(np.atleast_1d(idata["observed_data"][name])) for name in observed)
        if len(samples["chain"]) * len(samples["draw"]) * count > finishing.cheap_size:
            return
    group = idata["log_likelihood"].to_dataset() if "log_likelihood" in idata.children else xr.Dataset()
    for name, terms in pointwise_terms(_part(idata, queue), queue.record).items():
        name = prefix + name
        group[name] = _labelled(terms, samples, idata["observed_data"].get(name), name)
    idata["log_likelihood"] = group


def _labelled(terms: np.ndarray, samples: dict[str, np.ndarray], data: Var, name: str) -> xr.DataArray:
    """Give terms the leading dimensions of their data, or new ones if they are not a term an observation."""
    shape = terms.shape[2:]
    if data is not None and data.shape[: len(shape)] == shape:
        coords = {dim: data[dim].to_numpy() for dim in data.dims[: len(shape)]}
    else:
        coords = {f"{name}_dim_{axis}": np.arange(length) for axis, length in enumerate(shape)}
    return xr.DataArray(terms, samples | coords, [*samples, *coords])
