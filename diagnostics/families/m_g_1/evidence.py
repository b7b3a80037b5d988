"""The marginal likelihood of an M/G/1 fit, by importance sampling.

The filter integrates the arrival times out exactly, which leaves three parameters. They are mapped to
coordinates without bounds, and drawn there from a t distribution with the moments of the fit's draws:

    evidence = mean over those draws of prior * Jacobian * likelihood / proposal
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import expit, log_expit, logit
from tqdm import tqdm

from ....custom_steps.m_g_1.distributions import log_survival
from ....custom_steps.m_g_1.filter import log_likelihood
from ....custom_steps.m_g_1.posterior import LOCATION
from ...results import Evidence

type Law = Any  # SciPy does not export the type of its frozen distributions

_LAWS: dict[str, Callable[..., Law]] = {
    "uniform": lambda low, high: stats.uniform(low, high - low),
    "gamma": lambda shape, rate: stats.gamma(shape, scale=1 / rate),
    "inverse_gamma": lambda shape, scale: stats.invgamma(shape, scale=scale),
    "lognormal": lambda mean, sd: stats.lognorm(sd, scale=np.exp(mean)),
    "normal": stats.norm,
    "halfnormal": stats.halfnorm,
}
_DEGREES = 4
_WORK = 1e6  # proposals times customers, within these bounds on the proposals
_FEWEST = 500
_MOST = 8000
_HOPELESS = 200  # a log weight this far below the best is 0, and the filter would take long over its rate


@dataclass(frozen=True)
class _Bounds:
    """Each parameter's possible values, as arrays (3,). Coordinates are log-odds, logarithms or values."""

    low: np.ndarray
    high: np.ndarray

    def _choose(self, boxed: np.ndarray, floored: np.ndarray, free: np.ndarray | float) -> np.ndarray:
        return np.where(np.isfinite(self.high), boxed, np.where(np.isfinite(self.low), floored, free))

    def to_coordinates(self, theta: np.ndarray) -> np.ndarray:
        return self._choose(
            logit((theta - self.low) / (self.high - self.low)), np.log(theta - self.low), theta
        )

    def to_parameters(self, z: np.ndarray) -> np.ndarray:
        return self._choose(self.low + (self.high - self.low) * expit(z), self.low + np.exp(z), z)

    def log_jacobian(self, z: np.ndarray) -> np.ndarray:
        return self._choose(np.log(self.high - self.low) + log_expit(z) + log_expit(-z), z, 0.0).sum(axis=1)


def importance_sample(
    draws: np.ndarray,
    priors: Sequence[Sequence[Any]],
    y: np.ndarray,
    censored: np.ndarray,
    lognormal: bool,
    rng: np.random.Generator,
    progressbar: bool,
) -> Evidence:
    """Estimate the evidence from ``draws`` (draws, 3) of the location, spread and rate, and their priors."""
    laws = [_LAWS[family](*numbers) for family, *numbers in priors]
    low, high = np.array([law.support() for law in laws], float).T
    low = np.maximum(low, [-np.inf if lognormal else 0, 0, 0])
    if not lognormal:
        high[LOCATION] = min(high[LOCATION], y.min())
    bounds = _Bounds(low, high)

    with np.errstate(all="ignore"):  # each parameter is put through all three maps
        fitted = bounds.to_coordinates(draws)
        fitted = fitted[np.isfinite(fitted).all(axis=1)]
        proposal: Law = stats.multivariate_t(
            fitted.mean(axis=0), np.cov(fitted.T).tolist(), _DEGREES, seed=rng
        )
        z = proposal.rvs(int(np.clip(_WORK / len(y), _FEWEST, _MOST)))
        location, spread, rate = theta = bounds.to_parameters(z).T
        log_weights = bounds.log_jacobian(z) - proposal.logpdf(z)
        log_weights += sum(law.logpdf(values) for law, values in zip(laws, theta))
        log_weights += log_survival(censored, location, spread, lognormal).sum(axis=1)

    log_weights[~(log_weights > np.nanmax(log_weights) - _HOPELESS)] = -np.inf
    for i in tqdm(np.flatnonzero(log_weights > -np.inf), "Evidence", disable=not progressbar, delay=2):
        log_weights[i] += log_likelihood(y, location[i], spread[i], rate[i], lognormal)
    ratios = np.exp(log_weights - log_weights.max())
    return Evidence(
        float(log_weights.max() + np.log(ratios.mean())),
        float(stats.sem(ratios) / ratios.mean()),
        "importance sampling, with the arrivals integrated out exactly",
    )
