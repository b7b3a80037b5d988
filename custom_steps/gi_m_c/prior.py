"""The prior of one component (section 3.1 of Ausín, Lillo and Wiper, 2004), and a proposal for its shape."""

import math

import numpy as np

from ..._compiling import compiled
from ..core.random import gamma
from .state import Prior

_UNIT_STEP_SHARE = 0.1  # of the proposals for a shape that is large enough to step in its logarithm


@compiled
def log_mean_prior(mean: float, prior: Prior) -> float:
    """The log of beta^alpha lambda^(-alpha - 1) exp(-beta / lambda) / Gamma(alpha)."""
    ratio = prior.mean_scale / mean
    return prior.mean_shape * math.log(ratio) - ratio - math.log(mean) - math.lgamma(prior.mean_shape)


@compiled
def log_component_prior(mean: float, shape: float, prior: Prior) -> float:
    """The prior log-density of a mean and a shape, with P(nu) = theta (1 - theta)^(nu - 1)."""
    geometric = math.log(prior.shape_prob) + (shape - 1) * math.log1p(-prior.shape_prob)
    return geometric + log_mean_prior(mean, prior)


@compiled
def inverse_gamma(rng: np.random.Generator, shape: float, scale: float) -> float:
    """Draw an inverse-gamma variate whose square cannot overflow."""
    return scale / max(gamma(rng, shape), 1e-100)


@compiled
def draw_shape(rng: np.random.Generator, prior: Prior) -> float:
    """Draw a shape from its geometric prior."""
    return 1.0 + math.floor(rng.standard_exponential() / -math.log1p(-prior.shape_prob))


@compiled
def draw_from_prior(rng: np.random.Generator, parts: np.ndarray, slot: int, prior: Prior) -> None:
    """Fill a slot from the prior, with a weight that is not yet normalised."""
    parts[slot]["weight"] = gamma(rng, prior.concentration)
    parts[slot]["mean"] = inverse_gamma(rng, prior.mean_shape, prior.mean_scale)
    parts[slot]["shape"] = draw_shape(rng, prior)


@compiled
def step_shape(rng: np.random.Generator, shape: float, scale: float) -> tuple[float, float]:
    """Propose a shape by a step of 1, or of about ``scale`` in its log. Return it and the log Hastings ratio.

    For the second kind the shape is spread uniformly over the unit around it, and rounded afterwards.
    """
    is_small = scale * shape < 1
    if is_small or rng.random() < _UNIT_STEP_SHARE:
        new = shape + (1 if rng.random() < 0.5 else -1)
        forward = 1.0 if is_small else _UNIT_STEP_SHARE
        backward = 1.0 if scale * new < 1 else _UNIT_STEP_SHARE
        return new, math.log(backward / forward)
    log_factor = scale * rng.standard_normal()
    new = math.floor((shape + rng.random() - 0.5) * math.exp(log_factor) + 0.5)
    can_return = scale * new >= 1
    return float(new), log_factor if can_return else -np.inf
