"""The evidence of a modulated Erlang-A model, by Chib's identity (section 4 of its paper).

At any point, the evidence is likelihood times prior over posterior, and the posterior density is the average
over paths of the conjugate density given the path. There are three departures from the paper:

- The likelihood sums the path out with the forward filter, which is far steadier than fixing one.
- The prior and posterior are averaged over all relabellings, so it does not matter which the chains visited.
- With more regimes than the data need, a few hundred paths describe the posterior poorly at any one point,
  and the estimate there can be wrong by many standard errors. So the identity is evaluated at many points,
  which bridge sampling combines (Meng and Wong, 1996; Frühwirth-Schnatter, 2004).
"""

import itertools
import math
from typing import Any

import numpy as np
from scipy.special import expit, gammaln
from tqdm.auto import tqdm

from ...._compiling import allocating
from ....custom_steps.core.kernel_step import autocorrelation_time
from ....custom_steps.modulated_erlang_a.filter import Events, draw_path, one_step_ahead
from ....custom_steps.modulated_erlang_a.grid import draw_grid, tally, totals_of
from ....custom_steps.modulated_erlang_a.kernel import Priors, draw_parameters

_PATHS, _POINTS = 400, 1200
_NEGLIGIBLE = 30.0


@allocating
def _log_mixture(
    log_rates: np.ndarray,
    log_transition: np.ndarray,
    shape: np.ndarray,
    rate: np.ndarray,
    concentration: np.ndarray,
    constant: np.ndarray,
    labellings: np.ndarray,
) -> float:
    """The density of one point, averaged over some conjugate distributions and over its relabellings."""
    size, rates, top, total = len(log_transition), np.exp(log_rates), -np.inf, 0.0
    pairs = np.empty((size, size))
    for one in range(len(shape)):
        # The transitions can add at most this, so most relabellings are dismissed on their rates alone.
        ceiling = constant[one]
        for i in range(size):
            count = 0.0
            for j in range(size):
                pairs[i, j] = 0.0
                for kind in range(4):
                    pairs[i, j] += (shape[one, kind, i] - 1) * log_rates[kind, j] - rate[
                        one, kind, i
                    ] * rates[kind, j]
                count += min(concentration[one, i, j] - 1, 0.0) if j != i else 0.0
            ceiling += count * log_transition.min() if count else 0.0
        for labels in range(len(labellings)):
            value = 0.0
            for i in range(size):
                value += pairs[i, labellings[labels, i]]
            if value + ceiling > top - _NEGLIGIBLE:
                value += constant[one]
                for i in range(size):
                    for j in range(size):
                        value += (concentration[one, i, j] - 1) * log_transition[
                            labellings[labels, i], labellings[labels, j]
                        ]
                if value > top:
                    top, total = value, total * math.exp(top - value)
                total += math.exp(value - top)
    return top + math.log(total / (len(shape) * len(labellings)))


def _conjugates(
    priors: Priors, sums: np.ndarray, switches: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The gamma and Dirichlet parameters given each tally, and their log normalising constants."""
    shape = priors.shape + np.concatenate([sums[:, :3], switches.sum(axis=2)[:, None]], axis=1)
    rate, concentration = priors.rate + sums[:, [3, 4, 5, 3]], priors.concentration + switches
    others = concentration[:, ~np.eye(switches.shape[1], dtype=bool)].reshape(*switches.shape[:2], -1)
    constant = (shape * np.log(rate) - gammaln(shape)).sum(axis=(1, 2)) + (
        gammaln(others.sum(axis=2)) - gammaln(others).sum(axis=2)
    ).sum(axis=1)
    return shape.copy(), rate.copy(), concentration.copy(), constant.copy()


def exact_for_one_regime(events: Events, priors: Priors) -> float:
    """The evidence of plain Erlang-A: three gamma integrals."""
    counts, exposures = totals_of(events).running[-1, :6].reshape(2, 3)
    shape, rate = priors.shape[:3, 0], priors.rate[:3, 0]
    integrals = (
        shape * np.log(rate)
        - gammaln(shape)
        + gammaln(shape + counts)
        - (shape + counts) * np.log(rate + exposures)
    )
    return float(
        integrals.sum()
        + np.log(events.serving[events.kind == 2]).sum()
        + np.log(events.waiting[events.kind == 3]).sum()
    )


def estimate(
    rng: np.random.Generator,
    events: Events,
    priors: Priors,
    rates: np.ndarray,
    transitions: np.ndarray,
    progressbar: bool,
) -> tuple[float, float]:
    """Return the log evidence and its standard error, from posterior draws in the order they were made."""
    size, totals = transitions.shape[-1], totals_of(events)
    if len(rates) < 100:
        raise ValueError(
            f"The evidence needs at least 100 draws, and this fit has {len(rates)}. Fit with more."
        )
    labellings = np.array(list(itertools.permutations(range(size))))
    # Paths and points come from alternate runs of draws, so that no point is judged by its own path.
    for_paths = np.arange(len(rates)) * 16 // len(rates) % 2 == 0
    paths = _spread(np.flatnonzero(for_paths), min(_PATHS, 600_000 // len(labellings)))
    sums, switches = np.empty((len(paths), 6, size)), np.empty((len(paths), size, size))
    for one, draw in enumerate(paths):
        path = draw_path(rng, events, rates[draw], rates[draw, 3][:, None] * transitions[draw])
        tally(sums[one], switches[one], draw_grid(rng, path, totals, 0.0), path.regimes)
    posterior, prior = (
        _conjugates(priors, sums, switches),
        _conjugates(priors, 0 * sums[:1], 0 * switches[:1]),
    )
    points = [(rates[draw], transitions[draw]) for draw in _spread(np.flatnonzero(~for_paths), _POINTS)]
    for one in rng.integers(len(paths), size=len(points)):
        points.append((np.empty((4, size)), 1 - np.eye(size)))
        draw_parameters(rng, *points[-1], sums[one], switches[one], priors)

    def chib(point_rates: np.ndarray, transition: np.ndarray) -> float:
        logs = np.log(point_rates), np.log(np.maximum(transition + np.eye(size), 1e-300))
        likelihood = one_step_ahead(events, point_rates, point_rates[3][:, None] * transition).sum()
        return (
            likelihood + _log_mixture(*logs, *prior, labellings) - _log_mixture(*logs, *posterior, labellings)
        )

    estimates = [chib(*point) for point in tqdm(points, "Evidence", disable=not progressbar, delay=2)]
    return _bridge(*np.reshape(estimates, (2, -1)))


def _spread(draws: np.ndarray, most: int) -> np.ndarray:
    return draws[np.unique(np.linspace(0, len(draws) - 1, most).astype(int))]


def _bridge(at_posterior: np.ndarray, at_fresh: np.ndarray) -> tuple[float, float]:
    """Combine log estimates at posterior draws and at as many draws from the approximate posterior."""
    result: Any = np.median(at_posterior)
    for _ in range(500):
        result += np.log(expit(at_fresh - result).mean() / expit(result - at_posterior).mean())
    fresh, drawn = expit(at_fresh - result), expit(result - at_posterior)
    variance = (
        fresh.var() / fresh.mean() ** 2
        + autocorrelation_time(drawn[:, None]) * drawn.var() / drawn.mean() ** 2
    )
    return float(result), float(np.sqrt(variance / len(fresh)))
