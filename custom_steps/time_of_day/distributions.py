"""A Gaussian term as a PyMC random variable, and the distribution of the data given all the terms.

A term is x_i = s_i z_i, with s_i = sd spread_i^power. Each z_i is standard normal, and given the one before,

    z_i ~ Normal(r_i z_(i-1), 1 - r_i^2),    r_i = exp(-gap_i / time).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor.random.op import RandomVariable

from ..._upstream import printed_as, register_logp, register_support_point
from ..core.graph import evaluate
from ..core.ops import core, random_variable
from .layout import Layout, Term


@printed_as("OrnsteinUhlenbeck")
class OrnsteinUhlenbeckRV(RandomVariable):
    """A stationary Gaussian Markov process, given sd, time, power, spread and gap."""

    name = "queuezoo_ornstein_uhlenbeck"
    signature = "(),(),(),(n),(n)->(n)"
    dtype = "float64"

    def rng_fn(self, rng: np.random.Generator, *args: Any, **_: Any) -> Any:
        sd, time, power = (np.asarray(scale)[..., None] for scale in args[:3])
        spread, gap, size = args[3:]
        sds, correlation = np.broadcast_arrays(sd * spread**power, np.exp(-gap / time))
        values = rng.standard_normal(sds.shape if size is None else (*size, sds.shape[-1]))
        values *= np.sqrt(1 - correlation**2)
        for i in range(1, values.shape[-1]):
            values[..., i] += correlation[..., i] * values[..., i - 1]
        return sds * values


@register_logp(OrnsteinUhlenbeckRV)
def _logp(op: Any, values: Any, rng: Any, size: Any, *parameters: Any, **_: Any) -> Any:
    sd, time, power = (scale[..., None] for scale in parameters[:3])
    gap = core(evaluate(parameters[4]), 1)
    is_tied = np.isfinite(gap)  # an infinite gap would make the gradient in time NaN
    correlation = is_tied * pt.exp(-np.where(is_tied, gap, 0) / time)
    sds = sd * parameters[3] ** power
    standard = values[0] / sds
    before = standard[..., np.maximum(np.arange(len(gap)) - 1, 0)]
    innovation = pm.Normal.dist(correlation * before, pt.sqrt(1 - correlation**2))
    log_densities: Any = pm.logp(innovation, standard)
    return (log_densities - pt.log(sds)).sum(axis=-1)


@register_support_point(OrnsteinUhlenbeckRV)
def _support_point(op: Any, rv: Any, rng: Any, size: Any, *parameters: Any) -> Any:
    return pt.zeros(rv.type.shape)


def prior_for(term: Term, scales: Mapping[str, Any]) -> Any:
    """The random variable of a term, for ``Model.register_rv``."""
    given = [scales[name] if name else np.float64(1) for name in (term.sd, term.time, term.power)]
    return random_variable(OrnsteinUhlenbeckRV(), *given, term.spread, term.gap)


def likelihood_for(layout: Layout, terms: Mapping[str, Any]) -> Any:
    """The distribution of the observations, for ``Model.register_rv``."""
    mean = layout.offset * pt.exp(layout.total(terms).ravel()[np.flatnonzero(layout.seen)])
    if layout.shape is None:
        return pm.Poisson.dist(mean)
    return pm.Gamma.dist(layout.shape, layout.shape / mean)
