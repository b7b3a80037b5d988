"""The ordered Dirichlet prior of the slotted queues, as an arrival probability and a headroom."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.op import Op
from pytensor.tensor.random.op import RandomVariable
from scipy.special import betainc, betaincinv

from ..._upstream import printed_as, register_logp, register_support_point
from ..core.graph import Var

_LEAST_HEADROOM = 1e-15  # a few bits, so that rounding never makes a draw unstable


@printed_as("ScaledBeta")
class ScaledBetaRV(RandomVariable):
    """``servers`` times a Beta(a, b) variable, given that the product is below 1."""

    name = "queuezoo_scaled_beta"
    signature = "(),(),()->()"
    dtype = "float64"

    def rng_fn(self, rng: np.random.Generator, *args: Any, **_: object) -> Any:
        a, b, servers, size = args
        return servers * betaincinv(a, b, rng.random(size) * betainc(a, b, 1 / servers))


@register_logp(ScaledBetaRV)
def _scaled_beta_logp(
    op: Op, values: Sequence[Var], rng: Var, size: Var, a: Var, b: Var, servers: Var, **_: object
) -> Var:
    (value,) = values
    density: Var = pm.logp(pm.Beta.dist(a, b), value / servers)
    density -= pt.log(servers * pt.betainc(a, b, 1 / servers))
    return pt.switch(value <= 1, density, -np.inf)


@register_support_point(ScaledBetaRV)
def _scaled_beta_start(op: Op, rv: Var, rng: Var, size: Var, a: Var, b: Var, servers: Var) -> Var:
    return pt.minimum(servers * a / (a + b), 0.5)


def service_probability(arrival_prob: Var, headroom: Var, servers: float) -> Var:
    """Go ``headroom`` of the way from the border of stability to 1."""
    border = arrival_prob / servers
    return border + (1 - border) * pt.maximum(headroom, _LEAST_HEADROOM)
