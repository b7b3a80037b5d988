"""Fitting the t distribution of ``ellipse`` to an M/G/1 posterior, once, before any chain starts.

Each round draws from the last fit, weighs the draws by the posterior, and matches their moments. Weights too
uneven to give moments are first flattened by a power. A poor fit only slows a chain, and never biases it.
"""

import numpy as np
from scipy import stats

from .collapsed import new_workspace, queue_of
from .ellipse import DEGREES, Ellipse, coordinates_of, log_density_at
from .posterior import LOCATION, RATE, SPREAD, Data

_LIGHT_LOAD = 0.4  # above it, enough services are seen for the other moves, and the filter costs more
_DRAWS = 250
_MOST_ROUNDS = 15
_ENOUGH_ROUNDS = 2  # with weights that needed no flattening
_EVEN = 0.15  # the effective share of the draws that gives usable moments
_USELESS = 0.03  # and the share below which the proposal is not worth making
_FLATTENING = 0.8
_SHRINKAGE = 0.8  # of the covariance, since a t distribution is wider than its scale


def no_ellipse() -> Ellipse:
    """A placeholder for a schedule that makes no such proposal."""
    return Ellipse(np.zeros(3), np.zeros((3, 3)), np.zeros((3, 3)), 0.0, 0.0)


def fit_ellipse(theta: np.ndarray, data: Data) -> Ellipse | None:
    """Fit the proposal, from a first guess ``theta`` (3,). Return None where it would not pay."""
    location, spread, rate = theta
    mean_service = np.exp(location + spread**2 / 2) if data.lognormal else location + spread / 2
    if rate * mean_service > _LIGHT_LOAD or not (data.free[LOCATION] or data.free[SPREAD]):
        return None
    rng = np.random.default_rng(0)  # every chain shares the fit, so it must not depend on their seeds
    work = new_workspace(len(data.y)).filter
    guess = queue_of(theta, data)
    prior = data.priors[LOCATION]
    ellipse = no_ellipse()._replace(lowest=max(prior["low"], 0.0), highest=min(prior["high"], data.y.min()))

    centre = np.array(coordinates_of(guess, ellipse, data))
    sds = np.ones(3)
    sds[RATE] = 1.5 / np.sqrt(len(data.y))
    if not data.lognormal:  # the guess is at the very edge
        centre[LOCATION] = min(centre[LOCATION], 3.0)
        sds[LOCATION] = 3.0
    ellipse = _with_moments(ellipse, centre, np.diag(sds**2), data.free)

    even_rounds = 0
    share = 0.0
    for _ in range(_MOST_ROUNDS):
        standard = rng.standard_t(DEGREES, (_DRAWS, 3)) * data.free
        points = ellipse.centre + standard @ ellipse.root.T
        log_weights = np.array(
            [log_density_at(tuple(point), guess, ellipse, work, data) for point in points.tolist()]
        )
        log_weights -= stats.t.logpdf(standard, DEGREES).sum(axis=1)
        possible = np.isfinite(log_weights)
        if possible.sum() <= 2 * _USELESS * _DRAWS:
            return None
        points = points[possible]
        log_weights = log_weights[possible] - log_weights[possible].max()

        share = _effective_size(log_weights) / _DRAWS
        weights = np.exp(_flattened(log_weights, min(_EVEN * _DRAWS, len(points) / 2)))
        covariance = _SHRINKAGE * np.cov(points.T, aweights=weights)
        ellipse = _with_moments(ellipse, np.average(points, axis=0, weights=weights), covariance, data.free)
        even_rounds += share >= _EVEN
        if even_rounds == _ENOUGH_ROUNDS:
            break
    return ellipse if share > _USELESS else None


def _effective_size(log_weights: np.ndarray) -> float:
    weights = np.exp(log_weights)
    return weights.sum() ** 2 / (weights**2).sum()


def _flattened(log_weights: np.ndarray, size: float) -> np.ndarray:
    """Raise the weights to ever smaller powers, until they have this effective size."""
    while _effective_size(log_weights) < size:
        log_weights = _FLATTENING * log_weights
    return log_weights


def _with_moments(ellipse: Ellipse, centre: np.ndarray, scale: np.ndarray, free: np.ndarray) -> Ellipse:
    """Give an ellipse this centre (3,) and scale matrix (3, 3), in the ``free`` coordinates."""
    block = np.ix_(free, free)
    root, inverse_root = np.zeros((2, 3, 3))
    root[block] = np.linalg.cholesky(scale[block] + 1e-16 * np.eye(free.sum()))
    inverse_root[block] = np.linalg.inv(root[block])
    return ellipse._replace(centre=centre, root=root, inverse_root=inverse_root)
