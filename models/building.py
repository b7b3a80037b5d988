"""What every factory does: find its model, resolve the priors, and leave a record in the fit."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.basic import Variable

from ..custom_steps.core.blueprint import attach_blueprint
from ..custom_steps.core.graph import Var, is_random, root_of
from ..data.durations import facts_of, is_timedelta
from .aliases import PriorOrValue, Priors
from .priors import describe, probabilities_of, refuse_strays
from .records import FORMAT_VERSION, RECORD, RECORD_DIM, PriorNote, PriorNotes, Record, enter_priors

__all__ = ["FINISHING", "Builder", "Finishing", "probabilities_of", "shared_fact", "whole_number"]


@dataclass(frozen=True)
class Finishing:
    """What ``fit`` does for one kind of model after sampling.

    ``relabel`` returns every variable that depends on labels, in a fixed order of them. ``pointwise``
    returns the log-likelihood's terms for each observed variable, by chain and draw. Where the model has
    latent variables, they must be integrated out. ``fit`` stores the terms by default while they are at most
    ``cheap_size`` numbers, and otherwise when asked.
    """

    relabel: Callable[[xr.Dataset], dict[str, np.ndarray]] | None = None
    pointwise: Callable[[xr.DataTree, Record], dict[str, np.ndarray]] | None = None
    cheap_size: float = 2e7


FINISHING: dict[str, Finishing] = {}


def whole_number(value: object, name: str, most: int) -> int:
    """Check an argument that counts something."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) <= most:
        raise ValueError(f"{name}={value!r} must be a whole number from 1 to {most}.")
    return int(value)


def shared_fact(key: str, **arrays: object) -> Any:
    """A fact about the inputs, such as their time unit, which must agree wherever it is known."""
    known = {name: facts_of(values).get(key) for name, values in arrays.items()}
    known = {name: fact for name, fact in known.items() if fact is not None}
    if len(set(known.values())) > 1:
        raise ValueError(
            f"The inputs differ in their {key.replace('_', ' ')}: {known}. Take them from one log."
        )
    seconds = "s" if key == "time_unit" and any(map(is_timedelta, arrays.values())) else None
    return next(iter(known.values()), seconds)


class Builder:
    """Adds one queue to the enclosing ``pm.Model``, or to a new one.

    Everything that the model gains between making this and calling ``finish`` counts as the factory's.
    """

    def __init__(self, kind: str, priors: Priors, names: Sequence[str]) -> None:
        self.model = cast(pm.Model, pm.Model.get_context(error_if_none=False) or pm.Model())
        if self.model.name_for(RECORD) in self.model.named_vars:
            raise ValueError("This model already has a queue. Give each its own `with pm.Model(name=...):`.")
        self.paper = isinstance(priors, str) and priors == "paper"
        if not (priors is None or self.paper or isinstance(priors, Mapping)):
            raise ValueError(
                f"priors={priors!r} must be None, 'paper', or a mapping from any of {list(names)}."
            )
        self.given: dict[str, Var] = dict(priors) if isinstance(priors, Mapping) else {}
        if unknown := [name for name in self.given if name not in names]:
            raise ValueError(
                f"priors names {unknown[0]!r}, which {kind} does not have here. Use {list(names)}."
            )
        self._graphs = {key: given for key, given in self.given.items() if isinstance(given, Variable)}
        for key, given in self._graphs.items():
            refuse_strays(self.model, key, given)
        self.free: list[Var] = []
        self.record: Record = {
            "format": FORMAT_VERSION,
            "model": kind,
            "priors": {},
            "hyperparameters": {},
            "exchangeable": True,
        }
        self._names_before = set(root_of(self.model).named_vars)
        self._notes: dict[str, PriorNote] = {}
        self._borrowed: list[str] = []

    def dim(self, name: str, length: int) -> str:
        """Add a dimension, under the model's prefix."""
        self.model.add_coord(self.model.name_for(name), length=length)
        return self.model.name_for(name)

    def prior(
        self,
        name: str,
        default: PriorOrValue,
        size: int | None = None,
        dims: Sequence[str] | None = None,
        key: str = "",
    ) -> Var:
        """Add a parameter, with the prior that the user gave under ``key`` or ``name``, else ``default``."""
        key = key or name
        given: Var = self.given.get(key, default)
        shape = () if size is None else (size,)
        is_scalar = getattr(given, "ndim", 0) == 0 and not isinstance(given, Sequence)
        if not isinstance(given, Variable):
            var: Var = pm.Deterministic(name, pt.as_tensor(_known_value(name, given, shape)), dims=dims)
        elif is_random(given) and given.name is None:
            var = self._sampled(name, given, shape, dims, key)
        else:
            var = self._from_model(name, given, shape, dims)
        if key in self.given and var not in self.free:
            self._borrowed.append(self.model.name_for(name))
        text = describe(self.model, var, data_are_final=False).text
        self.record["priors"][key] = text
        self._notes[name] = PriorNote(key, text, is_scalar)
        return var

    def _sampled(
        self, name: str, given: Var, shape: tuple[int, ...], dims: Sequence[str] | None, key: str
    ) -> Var:
        batch = given.type.shape[: given.ndim - given.owner.op.ndim_supp]
        if len(batch) > len(shape) or any(length not in (None, 1, *shape) for length in batch):
            raise ValueError(f"priors[{key!r}] has shape {given.type.shape}, but {name} needs {shape}.")
        resized: Var = change_dist_size(given, shape)
        self.free.append(self.model.register_rv(resized, name, dims=dims))
        return self.free[-1]

    def _from_model(self, name: str, given: Var, shape: tuple[int, ...], dims: Sequence[str] | None) -> Var:
        if given.ndim > len(shape):
            raise ValueError(
                f"priors[{name!r}] has {given.ndim} dimension(s), but {name} needs shape {shape}."
            )
        if given.name == self.model.name_for(name):
            if given.ndim < len(shape):
                raise ValueError(f"priors[{name!r}] is one number, but has the name of a vector. Rename it.")
            return given
        return pm.Deterministic(name, pt.broadcast_to(given, shape) if shape else given, dims=dims)

    def constant(self, name: str, values: np.ndarray, *dims: str) -> Var:
        """Keep an array in the fit's ``constant_data``."""
        named = [self.dim(dim, length) for dim, length in zip(dims, values.shape)]
        return pm.Data(name, np.asarray(values), dims=named)

    def finish(self, source: object, **facts: object) -> pm.Model:
        """Write the record, as a coordinate of constant data so that plain ``pm.sample`` keeps it too."""
        model, known = self.model, facts_of(source)
        if known.get("waits") is not None and len(known["waits"]):
            self.constant("observed_waits", known["waits"], "observed_wait")
        prefix = model.name_for(RECORD).removesuffix(RECORD)
        names = [name for name in root_of(model).named_vars if name not in self._names_before]
        notes = PriorNotes(self._notes, bool(self.record["exchangeable"]))
        enter_priors(model, prefix, self.record, notes, data_are_final=False)
        self.record["parameters"] = [
            rv.name.removeprefix(prefix) for rv in model.free_RVs if rv.name in names
        ]
        origin = {
            "source": known.get("source", {}),
            "abandoned": known.get("abandoned", 0),
            "watched": known.get("watched"),
        }
        model.add_coord(prefix + RECORD_DIM, [json.dumps(self.record | origin | facts)])
        pm.Data(RECORD, np.array([FORMAT_VERSION]), dims=[prefix + RECORD_DIM])
        attach_blueprint(model, names, self._borrowed, self._graphs.values(), notes)
        return model


def _known_value(name: str, given: object, shape: tuple[int, ...]) -> np.ndarray:
    try:
        value = np.broadcast_to(np.asarray(given, float), shape).copy()
    except (TypeError, ValueError):
        raise ValueError(
            f"priors[{name!r}] is {given!r}. Give a distribution such as pm.Gamma.dist(2, 300), a variable "
            f"of the enclosing model, or a known value of shape {shape}."
        ) from None
    is_negative = name.endswith(("rate", "prob")) and np.any(value < 0)
    if not np.isfinite(value).all() or is_negative or (name.endswith("prob") and np.any(value > 1)):
        raise ValueError(f"priors[{name!r}] is {given!r}, which {name} cannot be.")
    return value
