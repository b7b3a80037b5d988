"""The prior of one component (section 3.1 of Ausín, Lillo and Wiper, 2004)."""

import math

import numpy as np

from ..._compiling import compiled
from ..core.random import gamma
from .state import Prior


@compiled
def log_component_prior(mean: float, shape: float, prior: Prior) -> float:
    """The prior log-density of a mean and a shape. It is the log of

    beta^alpha lambda^(-alpha - 1) exp(-beta / lambda) / Gamma(alpha) * theta (1 - theta)^(nu - 1).
    """
    of_mean = prior.log_mean_constant - (prior.mean_shape + 1) * math.log(mean) - prior.mean_scale / mean
    return of_mean + math.log(prior.shape_prob) + (shape - 1) * prior.log_shape_decay


@compiled
def inverse_gamma(rng: np.random.Generator, shape: float, scale: float) -> float:
    """Draw an inverse-gamma variate whose square cannot overflow."""
    return scale / max(gamma(rng, shape), 1e-100)


@compiled
def draw_component(rng: np.random.Generator, prior: Prior) -> tuple[float, float]:
    """Draw a mean and a shape from the prior."""
    mean = inverse_gamma(rng, prior.mean_shape, prior.mean_scale)
    return mean, 1 + np.floor(rng.standard_exponential() / -prior.log_shape_decay)
