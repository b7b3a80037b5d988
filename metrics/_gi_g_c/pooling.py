"""Sharing runs among draws that are alike.

Draws of one posterior differ little, so a short run of each says much about its neighbours. Within a pool of
draws with similar loads, a tally y is modelled as

    y = a linear function of the draw's features + a misfit of the draw's own + the run's noise.

A run's two halves share the misfit but not the noise, which tells the two apart. The estimate is the fitted
function, plus the share of the run's residual that is misfit: the best linear unbiased predictor. Where the
function fits badly, that share nears 1, and each draw is left with its own run.
"""

from typing import NamedTuple

import numpy as np

_RESAMPLES = 40


class Estimate(NamedTuple):
    """The ``best`` estimate for each draw, and the part of it that is the ``fitted`` function."""

    best: np.ndarray
    fitted: np.ndarray


def draws_to_run(features: np.ndarray, count: int) -> np.ndarray:
    """Pick ``count`` draws evenly spread over a pool, and any that the fit could reach only by extrapolating.

    Those are the draws whose leverage would make the fit there about as noisy as a run of their own.
    """
    leverage = (_basis(features) ** 2).sum(axis=1)
    outlying = np.flatnonzero(leverage * len(features) / count > 0.7)
    return np.union1d(np.linspace(0, len(features) - 1, count).round().astype(np.int64), outlying)


def _basis(features: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span a constant and the features, less any that nearly repeat others."""
    columns, sizes, _ = np.linalg.svd(
        np.column_stack([np.ones(len(features)), features]), full_matrices=False
    )
    return columns[:, sizes > 1e-3 * sizes[0]]


class Pool:
    """Draws, some or all of which were simulated.

    Parameters
    ----------
    features : ndarray, shape (draws, features)
        In order of the first. With no columns, every run is of the same single draw.
    simulated : ndarray of int, shape (runs,)
        The draw of each run, in order.
    luck : ndarray, shape (runs, 2)
        A control variate for each half of each run, whose expectation is 0.
    """

    def __init__(self, features: np.ndarray, simulated: np.ndarray, luck: np.ndarray) -> None:
        self._simulated = simulated
        self._is_one_draw = features.shape[1] == 0
        self._design = _basis(features)
        self._fitter = np.linalg.pinv(self._design[simulated], rtol=1e-6)
        self._freedom = len(simulated) - np.einsum("ij,ji", self._design[simulated], self._fitter)
        # The effect of luck may change with the first feature. Its slopes come from differences between
        # halves, in which the misfit cancels.
        controls = luck[..., None] * np.column_stack([np.ones(len(luck)), features[simulated, :1]])[:, None]
        self._control_mean = controls.mean(axis=1)
        self._control_difference = (controls[:, 0] - controls[:, 1]) / 2
        self._control_fitter = np.linalg.pinv(self._control_difference, rtol=1e-6)

    def estimate(self, tallies: np.ndarray) -> Estimate:
        """From ``tallies`` (runs, 2, columns), estimate each draw's expected tally, (draws, columns)."""
        values, noise = self._controlled(tallies)
        fitted, residuals = self._regress(values)
        best = fitted.copy()
        best[self._simulated] += self._misfit_share(residuals, noise) * residuals
        return Estimate(best, fitted)

    def errors(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return plausible errors, (draws, resamples), of the estimate from ``values`` (runs, 2).

        They come from giving the noise and the misfit random signs: a wild bootstrap.
        """
        values, noise = self._controlled(values[..., None])
        _, residuals = self._regress(values)
        share = self._misfit_share(residuals, noise)
        draws, runs = len(self._design), len(self._simulated)
        nearest_run = np.minimum(np.searchsorted(self._simulated, np.arange(draws)), runs - 1)
        misfit = np.sqrt(share * runs / self._freedom) * residuals[nearest_run]
        misfit = misfit * rng.choice([-1, 1], (draws, _RESAMPLES))
        seen = misfit[self._simulated] + noise * rng.choice([-1, 1], (runs, _RESAMPLES))
        estimate, left_over = self._regress(seen)
        estimate[self._simulated] += share * left_over
        return estimate - misfit

    def _controlled(self, tallies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each run's tally without the effect of its luck, and a copy of the noise that is left in it."""
        noise = (tallies[:, 0] - tallies[:, 1]) / 2
        values = tallies[:, 1] + noise
        slopes = self._control_fitter @ noise
        values -= self._control_mean @ slopes
        noise -= self._control_difference @ slopes
        noise *= np.sqrt(len(tallies) / (len(tallies) - len(slopes)))
        return values, noise

    def _regress(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The fitted function at every draw, and each run's residual."""
        fitted = self._design @ (self._fitter @ values)
        return fitted, values - fitted[self._simulated]

    def _misfit_share(self, residuals: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The share of each column's residual variance that is not noise."""
        if self._is_one_draw:
            return np.zeros(residuals.shape[1])
        total = np.einsum("ij,ij->j", residuals, residuals) / self._freedom
        of_noise = np.einsum("ij,ij->j", noise, noise) / len(noise)
        # Allow for a standard error in the ratio of the two, lest chance pass for misfit.
        of_noise *= 1 + 2 / np.sqrt(len(noise))
        return np.maximum(total - of_noise, 0) / np.maximum(total, 1e-300)
