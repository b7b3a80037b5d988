"""The record that a factory leaves in a model, and that ``fit`` brings up to date in the fit."""

import copy
import json
from collections.abc import Collection
from typing import Any, NamedTuple

import pymc as pm

from ..custom_steps.core.blueprint import Audit, Blueprint, audit, blueprints_of
from ..custom_steps.core.graph import evaluate, is_fixed, observations
from .priors import describe, describe_value

FORMAT_VERSION = 2
RECORD = "queuezoo"  # the constant data whose one coordinate is the record
RECORD_DIM = "queuezoo_record"

type Record = dict[str, Any]  # JSON


class PriorNote(NamedTuple):
    """How a parameter's prior was entered in the record."""

    key: str  # in ``priors``
    text: str
    is_scalar: bool  # whether the user gave one number or law for all its elements


class PriorNotes(NamedTuple):
    """What ``fit`` needs to describe a queue's priors again. It rides on the blueprint."""

    by_name: dict[str, PriorNote]
    is_exchangeable: bool  # as far as the factory can tell, apart from these priors


class Queue(NamedTuple):
    """One queue of a model, as it stands when it is sampled."""

    prefix: str
    record: Record
    blueprint: Blueprint
    audit: Audit


def records_of(model: pm.Model) -> dict[str, Record]:
    """The record that each factory left in a model, by its prefix."""
    return {
        name.removesuffix(RECORD_DIM): json.loads(values[0])
        for name, values in model.coords.items()
        if name.endswith(RECORD_DIM) and values
    }


def queues_of(model: pm.Model) -> list[Queue]:
    """Audit each queue in a model, and give it a record of what is really about to be sampled."""
    records = records_of(model)
    queues = []
    for prefix, blueprint in blueprints_of(model).items():
        if prefix + RECORD not in model.named_vars:  # pruned, so the fit will hold no record to finish
            continue
        audited = audit(model, blueprint)
        record = copy.deepcopy(records[prefix])
        enter_priors(model, prefix, record, blueprint.notes, data_are_final=True)
        _enter_fixed_values(model, prefix, record, audited.changed)
        record["altered"] = {name.removeprefix(prefix): reason for name, reason in audited.affected.items()}
        record["changed_data"] = [name.removeprefix(prefix) for name in audited.changed_data]
        record["changed_likelihood"] = next(
            (reason for name, reason in audited.changed.items() if blueprint.parts[name].role == "observed"),
            "",
        )
        record["ordered"] = False
        queues.append(Queue(prefix, record, blueprint, audited))
    return queues


def enter_priors(
    model: pm.Model, prefix: str, record: Record, notes: PriorNotes, *, data_are_final: bool
) -> None:
    """Describe the priors in the record, but for any whose words the factory chose itself."""
    record["exchangeable"] = notes.is_exchangeable
    for name, note in notes.by_name.items():
        var = model.named_vars.get(prefix + name)
        if var is None or var in model.observed_RVs:
            continue
        prior = describe(model, var, data_are_final=data_are_final)
        record["exchangeable"] &= note.is_scalar or prior.is_symmetric
        if record["priors"].get(note.key) == note.text:
            record["priors"][note.key] = prior.text
        record["hyperparameters"].pop(name, None)
        if prior.hyperparameters:
            record["hyperparameters"][name] = prior.hyperparameters


def _enter_fixed_values(model: pm.Model, prefix: str, record: Record, changed: Collection[str]) -> None:
    """Give the value of each parameter that ``pm.do`` or ``pm.observe`` fixed, in place of its prior."""
    for name in record["priors"]:
        var = model.named_vars.get(prefix + name) if prefix + name in changed else None
        if var is not None and (var in model.observed_RVs or is_fixed([var])):
            value = observations(model, var) if var in model.observed_RVs else evaluate(var)
            record["priors"][name] = describe_value(value)
            record["hyperparameters"].pop(name, None)
