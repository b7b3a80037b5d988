"""Predictions from an Erlang mixture, which the models of general gaps and services share."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc

from ...data import erlang_mixture
from .predictor import Counts, Predictor, averaged


class MixtureScenarios(NamedTuple):
    """An Erlang mixture in each scenario. Each array is (scenarios, components)."""

    weights: np.ndarray
    means: np.ndarray
    shapes: np.ndarray

    @classmethod
    def of(cls, predictor: Predictor, prefix: str = "") -> "MixtureScenarios":
        """Take the mixture whose variables start with ``prefix``, in the unit of the predictor's data."""
        weights, means, shapes = (predictor.draws(prefix + name) for name in cls._fields)
        return cls(weights, means * predictor.unit, shapes)

    def survival(self, lengths: np.ndarray) -> np.ndarray:
        """The predictive probability of outlasting each length."""

        def in_each_scenario(t: np.ndarray) -> np.ndarray:
            total = np.zeros((len(self.weights), len(t)))
            for weight, mean, shape in zip(self.weights.T, self.means.T, self.shapes.T):
                used = weight > 0
                tails = gammaincc(shape[used, None], np.outer(shape[used] / mean[used], t))
                total[used] += weight[used, None] * tails
            return total

        return averaged(in_each_scenario, lengths)

    def counts(self, lengths: np.ndarray) -> Counts:
        """Renewals in blocks. In long ones, their variance / mean is the gaps' (sd / mean) ** 2."""
        means = np.where(self.weights > 0, self.means, 0)
        mean = np.sum(self.weights * means, axis=1, keepdims=True)
        square = np.sum(self.weights * means**2 * (1 + 1 / self.shapes), axis=1, keepdims=True)
        return Counts(lengths / mean, square / mean**2 - 1)

    def draw(self, scenario: int, size: int, rng: np.random.Generator) -> np.ndarray:
        """Draw lengths from one scenario's mixture."""
        return erlang_mixture(size, *(values[scenario] for values in self), random_seed=rng)
