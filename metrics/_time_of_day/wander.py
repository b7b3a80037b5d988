"""The terms that move as time passes: following them through counts, and simulating them onwards."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ...data.time_of_day.sorted_days import DAILY_NOISE_SD
from .fitted import Fitted

_NEWTON_STEPS = 3
_TRUSTED_SDS = 3.0  # a count further out than this may be a burst or a gap, and counts for less


class Belief(NamedTuple):
    """A normal distribution of the terms, in each scenario. Each is divided by its sd; the noise is last."""

    mean: np.ndarray  # (scenarios, terms)
    covariance: np.ndarray  # (scenarios, terms, terms)


class Wander:
    """The trend, the level, any changes of shape and the noise, of arrivals or of the mean service.

    Each is an Ornstein-Uhlenbeck process: the noise in hours, afresh each day, and the others in opening
    days. Slots here are the model's own: its open slots, or its service slots.

    Parameters
    ----------
    fit : Fitted
    prefix : {"", "service_"}
    """

    def __init__(self, fit: Fitted, prefix: str = "") -> None:
        days = fit.days
        self.hours = days.service_hours if prefix else days.history.slots.hours[days.open_slots]
        flat = np.ones(len(self.hours))
        weights = {"trend": flat, "level": flat} | ({} if prefix else days.shape_weights)
        self.fit, self.names = fit, [prefix + name for name in weights]
        self.weights = np.column_stack(list(weights.values()))
        self.sds = np.column_stack([fit.draws(f"{name}_sd") for name in self.names])
        self.memories = np.column_stack([fit.draws(f"{name}_days") for name in self.names])
        self.noise_sds = np.full((len(self.sds), 1), DAILY_NOISE_SD)
        if prefix or len(flat) > 1:
            self.noise_sds = fit.draws(f"{prefix}noise_sd")[:, None] * flat
        self.noise_hours = np.ones(len(self.sds))
        if len(flat) > 1:
            self.noise_hours = fit.draws(f"{prefix}noise_hours")
            if not prefix:
                self.noise_sds *= fit.constants["quietness"].to_numpy() ** fit.draws("noise_power")[:, None]
        self._paths = [fit.draws(name) for name in self.names]

    def unknown(self) -> Belief:
        """The prior."""
        scenarios, terms = len(self.sds), len(self.names) + 1
        return Belief(np.zeros((scenarios, terms)), np.tile(np.eye(terms), (scenarios, 1, 1)))

    def fitted_on(self, row: int) -> np.ndarray:
        """The terms but the noise, over their sds, on one of the fitted days."""
        return np.column_stack([path[:, row] for path in self._paths]) / self.sds

    def fitted_sum(self, row: int) -> np.ndarray:
        """The sum of the terms but the noise on one of the fitted days, by scenario and slot."""
        return (self.fitted_on(row) * self.sds) @ self.weights.T

    def known_on(self, row: int) -> Belief:
        """The belief at the start of a fitted day, of which each draw knows all but the noise."""
        mean, covariance = self.unknown()
        mean[:, :-1] = self.fitted_on(row)
        covariance[:, :-1] = 0
        return Belief(mean, covariance)

    def days_later(self, belief: Belief, days: int) -> Belief:
        """The belief at the start of a later day."""
        return _faded(belief, np.column_stack([np.exp(-days / self.memories), np.zeros(len(self.sds))]))

    def slots_later(self, belief: Belief, old_slot: int, slot: int) -> Belief:
        """The belief at another time of the same day."""
        return _faded(belief, np.column_stack([np.ones_like(self.sds), self._carried(old_slot, slot)]))

    def predict(self, belief: Belief, slot: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean and variance of the terms' sum in a slot, and each term's covariance with that sum."""
        loading = np.column_stack([self.sds * self.weights[slot], self.noise_sds[:, slot]])
        with_sum = np.einsum("sij,sj->si", belief.covariance, loading)
        return np.einsum("si,si->s", belief.mean, loading), np.einsum("si,si->s", with_sum, loading), with_sum

    def observe(
        self, belief: Belief, slot: int, log_usual: np.ndarray, count: float, *, is_wary: bool
    ) -> tuple[Belief, np.ndarray]:
        """Take in a Poisson count whose log mean is ``log_usual`` plus the terms' sum.

        Return the new belief, and the log of the probability that the old one gave the count. Both are
        Laplace approximations in the one dimension of the sum. If ``is_wary``, a wild count moves it little.
        """
        shift, variance, with_sum = self.predict(belief, slot)
        prior = log_usual + shift
        mode = (prior / variance + (count + 0.5) * np.log(count + 0.5)) / (1 / variance + count + 0.5)
        for _ in range(_NEWTON_STEPS):
            rate = np.exp(mode)
            mode = mode + (count - rate - (mode - prior) / variance) / (rate + 1 / variance)
        rate = np.exp(mode)
        left = 1 / (rate + 1 / variance)
        log_chance = count * mode - rate - gammaln(count + 1) - 0.5 * (mode - prior) ** 2 / variance
        log_chance += 0.5 * np.log(left / variance)
        trust = 1 / variance
        if is_wary:
            expected = np.exp(prior) + 0.5
            squared_sds = np.log((count + 0.5) / expected) ** 2 / (variance + 1 / np.maximum(expected, count))
            trust = trust * _TRUSTED_SDS**2 / np.maximum(squared_sds, _TRUSTED_SDS**2)
        moved = mode - 0.5 * rate * left**2 - prior  # the mean lies a little below the mode
        shrunk = trust * (1 - left / variance)
        mean = belief.mean + with_sum * (trust * moved)[:, None]
        covariance = belief.covariance - (shrunk[:, None] * with_sum)[:, :, None] * with_sum[:, None, :]
        return Belief(mean, covariance), log_chance

    def draw(self, belief: Belief, rng: np.random.Generator) -> np.ndarray:
        """Draw the terms, over their sds."""
        jitter = 1e-10 * np.eye(belief.mean.shape[1])  # terms that are known have no variance
        root = np.linalg.cholesky(belief.covariance + jitter)
        return belief.mean + np.einsum("sij,sj->si", root, rng.standard_normal(belief.mean.shape))

    def draw_days_later(self, terms: np.ndarray, days: int, rng: np.random.Generator) -> np.ndarray:
        """Simulate the terms at the start of a later day."""
        carried = np.column_stack([np.exp(-days / self.memories), np.zeros(len(terms))])
        return carried * terms + np.sqrt(1 - carried**2) * rng.standard_normal(terms.shape)

    def draw_day(
        self, terms: np.ndarray, slots: np.ndarray, now: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Simulate the terms' sum in some slots of a day, from their values in the slot ``now``."""
        noise = np.empty((len(slots), len(terms)))
        latest = terms[:, -1]
        for i, slot in enumerate(slots):
            if slot > now:
                carried = self._carried(now, slot)
                latest = carried * latest + np.sqrt(1 - carried**2) * rng.standard_normal(len(terms))
                now = slot
            noise[i] = latest
        return (terms[:, :-1] * self.sds) @ self.weights[slots].T + noise.T * self.noise_sds[:, slots]

    def draw_noise(self, scenario: int, days: int, rng: np.random.Generator) -> np.ndarray:
        """Simulate one scenario's noise, by day and slot."""
        noise = rng.standard_normal((len(self.hours), days))
        for slot, carried in enumerate(np.exp(-np.diff(self.hours) / self.noise_hours[scenario]), start=1):
            noise[slot] = carried * noise[slot - 1] + np.sqrt(1 - carried**2) * noise[slot]
        return noise.T * self.noise_sds[scenario]

    def _carried(self, old_slot: int, slot: int) -> np.ndarray:
        return np.exp(-abs(self.hours[slot] - self.hours[old_slot]) / self.noise_hours)


def _faded(belief: Belief, carried: np.ndarray) -> Belief:
    """Let each term keep the share ``carried`` of itself, and renew the rest."""
    covariance = belief.covariance * carried[:, :, None] * carried[:, None, :]
    diagonal = np.arange(carried.shape[1])
    covariance[:, diagonal, diagonal] += 1 - carried**2
    return Belief(belief.mean * carried, covariance)
