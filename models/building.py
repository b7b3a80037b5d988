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
from pymc.logprob.abstract import MeasurableOp
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable

from ..custom_steps.core.graph import evaluate, inputs_of, prior_of, random_parents
from ..data.durations import facts_of, is_timedelta

FORMAT_VERSION = 1
RECORD, RECORD_DIM = "queuezoo", "queuezoo_record"


@dataclass(frozen=True)
class Finishing:
    """What ``fit`` does for one kind of model after sampling.

    ``relabel`` returns the variables in a fixed order of labels. ``pointwise`` returns the log-likelihood
    of each observation, which ``fit`` stores by default while it has at most ``cheap_size`` numbers.
    """

    relabel: Callable[[xr.Dataset], dict[str, np.ndarray]] | None = None
    pointwise: Callable[[xr.DataTree, dict[str, Any]], dict[str, np.ndarray]] | None = None
    cheap_size: float = 2e7


FINISHING: dict[str, Finishing] = {}


def whole_number(value: Any, name: str, most: int) -> int:
    """Check an argument that counts something."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) <= most:
        raise ValueError(f"{name}={value!r} must be a whole number from 1 to {most}.")
    return int(value)


def shared_fact(key: str, **arrays: Any) -> Any:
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
    """Adds one queue to the enclosing ``pm.Model``, or to a new one."""

    def __init__(self, kind: str, priors: Any, names: Sequence[str]) -> None:
        self.model = cast(pm.Model, pm.Model.get_context(error_if_none=False) or pm.Model())
        if self.model.name_for(RECORD) in self.model.named_vars:
            raise ValueError("This model already has a queue. Give each its own `with pm.Model(name=...):`.")
        self.paper = isinstance(priors, str) and priors == "paper"
        if not (priors is None or self.paper or isinstance(priors, Mapping)):
            raise ValueError(
                f"priors={priors!r} must be None, 'paper', or a mapping from any of {list(names)}."
            )
        self.given: dict[str, Any] = dict(priors) if isinstance(priors, Mapping) else {}
        if unknown := [name for name in self.given if name not in names]:
            raise ValueError(
                f"priors names {unknown[0]!r}, which {kind} does not have here. Use {list(names)}."
            )
        self.free: list[Any] = []
        self.record: dict[str, Any] = {
            "format": FORMAT_VERSION,
            "model": kind,
            "priors": {},
            "hyperparameters": {},
            "exchangeable": True,
        }

    def dim(self, name: str, length: int) -> str:
        """Add a dimension, under the model's prefix."""
        self.model.add_coord(self.model.name_for(name), length=length)
        return self.model.name_for(name)

    def prior(
        self,
        name: str,
        default: Any,
        size: int | None = None,
        dims: Sequence[str] | None = None,
        key: str = "",
    ) -> Any:
        """Add a parameter, with the prior that the user gave under ``key`` or ``name``, else ``default``."""
        given, shape = self.given.get(key or name, default), () if size is None else (size,)
        if not _is_symbolic(given):
            return self._known(name, given, shape, dims)
        is_random = given.owner is not None and issubclass(
            type(given.owner.op), RandomVariable | MeasurableOp
        )
        if not is_random or given in self.model.basic_RVs:
            return self._from_model(name, given, shape, dims)
        if given.name is not None:
            raise ValueError(
                f"priors[{name!r}] belongs to another model. Call the factory inside its `with` block."
            )
        batch = given.type.shape[: given.ndim - cast(Any, given.owner).op.ndim_supp]
        if len(batch) > len(shape) or any(length not in (None, 1, size) for length in batch):
            raise ValueError(
                f"priors[{key or name!r}] has shape {given.type.shape}, but {name} needs {shape}."
            )
        rv = self.model.register_rv(cast(Any, change_dist_size(given, shape)), name, dims=dims)
        self.free.append(rv)
        self._describe(name, rv, key or name)
        return rv

    def _known(self, name: str, given: Any, shape: tuple[int, ...], dims: Sequence[str] | None) -> Any:
        try:
            value = np.broadcast_to(np.asarray(given, float), shape).copy()
        except (TypeError, ValueError):
            raise ValueError(
                f"priors[{name!r}] is {given!r}. Give a distribution such as pm.Gamma.dist(2, "
                "300), a variable of "
                f"the enclosing model, or a known value of shape {shape}."
            ) from None
        if not np.isfinite(value).all() or (name.endswith(("rate", "prob")) and np.any(value < 0)):
            raise ValueError(f"priors[{name!r}] is {given!r}, which {name} cannot be.")
        self.record["priors"][name] = f"known to be {_text(value)}"
        self.record["exchangeable"] &= not np.ptp(value)
        return pm.Deterministic(name, pt.as_tensor(value), dims=dims)

    def _from_model(self, name: str, given: Any, shape: tuple[int, ...], dims: Sequence[str] | None) -> Any:
        parents = ", ".join(str(rv.name) for rv in random_parents(self.model, [given]))
        self.record["priors"][name] = f"set by the enclosing model ({parents})"
        self.record["exchangeable"] &= given.ndim == 0
        if given.ndim > len(shape):
            raise ValueError(
                f"priors[{name!r}] has {given.ndim} dimension(s), but {name} needs shape {shape}."
            )
        if given.name == self.model.name_for(name):
            if given.ndim < len(shape):
                raise ValueError(f"priors[{name!r}] is one number, but has the name of a vector. Rename it.")
            return given
        return pm.Deterministic(name, pt.broadcast_to(given, shape) if shape else given, dims=dims)

    def _describe(self, name: str, rv: Any, key: str) -> None:
        prior = prior_of(self.model, rv)
        if prior is None:
            parents = ", ".join(str(parent.name) for parent in random_parents(self.model, rv.owner.inputs))
            label = getattr(rv.owner.op, "_print_name", ["custom"])[0]
            self.record["priors"][key] = f"{label}, depending on {parents}" if parents else label
            inputs = inputs_of(rv) if isinstance(rv.owner.op, RandomVariable) else [rv]
            self.record["exchangeable"] &= all(var.ndim == 0 for var in inputs)
            return
        self.record["priors"][key] = f"{prior.family}({', '.join(map(_text, prior.parameters))})"
        self.record["exchangeable"] &= not any(np.ptp(values) for values in prior.parameters)
        # Priors built on pm.Data may change after this, so they are described but not relied on.
        if not any(isinstance(var, SharedVariable) for var in ancestors(inputs_of(rv))):
            self.record["hyperparameters"][name] = [
                prior.family,
                *(values.tolist() for values in prior.parameters),
            ]

    def constant(self, name: str, values: np.ndarray, *dims: str) -> Any:
        """Keep an array in the fit's ``constant_data``."""
        return pm.Data(
            name, np.asarray(values), dims=[self.dim(dim, n) for dim, n in zip(dims, values.shape)]
        )

    def finish(self, source: Any, **facts: Any) -> pm.Model:
        """Write the record, as a coordinate of constant data so that plain ``pm.sample`` keeps it too."""
        known = facts_of(source)
        if known.get("waits") is not None and len(known["waits"]):
            self.constant("observed_waits", known["waits"], "observed_wait")
        text = json.dumps(
            self.record | {"source": known.get("source", {}), "abandoned": known.get("abandoned", 0)} | facts
        )
        self.model.add_coord(self.model.name_for(RECORD_DIM), [text])
        pm.Data(RECORD, np.array([FORMAT_VERSION]), dims=[self.model.name_for(RECORD_DIM)])
        return self.model


def records_of(model: pm.Model) -> dict[str, dict[str, Any]]:
    """The record of each queue in a model, by its prefix."""
    return {
        name.removesuffix(RECORD_DIM): json.loads(values[0])
        for name, values in model.coords.items()
        if name.endswith(RECORD_DIM) and values
    }


def probabilities_of(prior: Any, values: np.ndarray, name: str) -> np.ndarray:
    """Evaluate a discrete prior on ``values``, and normalise it there."""
    if not _is_symbolic(prior) or prior.owner is None or prior.name is not None or prior.ndim:
        raise ValueError(f"priors[{name!r}] must be a discrete distribution, such as pm.Poisson.dist(2).")
    weights = np.exp(evaluate(pm.logp(prior, values)))
    support = np.flatnonzero(weights > 0)
    if len(support) == 0 or np.any(np.diff(support) > 1):
        raise ValueError(
            f"priors[{name!r}] must allow an unbroken run of the values {values[0]} to {values[-1]}."
        )
    return weights / weights.sum()


def _is_symbolic(value: Any) -> bool:
    return isinstance(value, Variable)


def _text(values: np.ndarray) -> str:
    shown = [f"{value:.4g}" for value in values.ravel()]
    return shown[0] if len(set(shown)) == 1 else f"[{', '.join(shown)}]"
