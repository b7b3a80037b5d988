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

import numpy as np
from scipy.special import expit, gammaln
from tqdm import tqdm

from ...._compiling import allocating
from ....custom_steps.core.mixing import autocorrelation_time
from ....custom_steps.core.random import TINY
from ....custom_steps.modulated_erlang_a.arrays import (
    ALL_RATES,
    ARRIVAL,
    EVENT_RATES,
    NOTHING,
    Events,
    jumps_of,
)
from ....custom_steps.modulated_erlang_a.conjugate import (
    Mixture,
    Priors,
    Tally,
    draw_parameters,
    empty_tally,
    mixture_of,
    tally_of,
)
from ....custom_steps.modulated_erlang_a.filter import draw_path, one_step_ahead
from ....custom_steps.modulated_erlang_a.grid import totals_of

_FEWEST_DRAWS = 100
_RUNS = 16  # of successive draws, which give paths and points by turns
_PATHS = 400
_POINTS = 1200
_MOST_TERMS = 600_000  # paths times labellings, in the density of one point
_NEGLIGIBLE = 30.0  # a term whose logarithm is this far below the largest is left out
_BRIDGE_ITERATIONS = 500


def exact_for_one_regime(events: Events, priors: Priors) -> float:
    """The log evidence of plain Erlang-A.

    Each of the three rates, with a Gamma(a, b) prior and n events in a time at risk tau, gives the factor

        b^a Gamma(a + n) / (Gamma(a) (b + tau)^(a + n)),

    and each event gives the number who were at risk of it.
    """
    totals = totals_of(events)
    n = totals.counts[-1]
    tau = totals.exposures[-1]
    a = priors.shape[:EVENT_RATES].ravel()
    b = priors.rate[:EVENT_RATES].ravel()
    of_rates = a * np.log(b) - gammaln(a) + gammaln(a + n) - (a + n) * np.log(b + tau)
    has_event = events.kind != NOTHING
    at_risk = events.at_risk[has_event, events.kind[has_event] - ARRIVAL]
    return float(of_rates.sum() + np.log(at_risk).sum())


def estimate(
    rng: np.random.Generator,
    events: Events,
    priors: Priors,
    rates: np.ndarray,
    transitions: np.ndarray,
    progressbar: bool,
) -> tuple[float, float]:
    """Return the log evidence and its standard error.

    ``rates`` (draws, 4, K) and ``transitions`` (draws, K, K) are in the order in which they were drawn.
    """
    draws, size, _ = transitions.shape
    if draws < _FEWEST_DRAWS:
        raise ValueError(
            f"The evidence needs at least {_FEWEST_DRAWS} draws, and this fit has {draws}. Fit with more."
        )
    labellings = np.array(list(itertools.permutations(range(size))))
    # Paths and points come from alternate runs of draws, so that no point is judged by its own path.
    is_for_paths = (np.arange(draws) * _RUNS // draws) % 2 == 0

    # 1. Approximate the posterior by the average of its conjugate form over some paths.
    totals = totals_of(events)
    tallies = []
    for draw in _spread(np.flatnonzero(is_for_paths), min(_PATHS, _MOST_TERMS // len(labellings))):
        path = draw_path(rng, events, rates[draw], jumps_of(rates[draw], transitions[draw]))
        tallies.append(tally_of(rng, path, totals, size))
    posterior = _given(priors, tallies)
    prior = _given(priors, [empty_tally(size)])

    # 2. Take points from the true posterior, and as many from that approximation.
    points = [(rates[draw], transitions[draw]) for draw in _spread(np.flatnonzero(~is_for_paths), _POINTS)]
    for one in rng.integers(len(tallies), size=len(points)):
        fresh_rates = np.empty((ALL_RATES, size))
        fresh_transition = 1 - np.eye(size)
        draw_parameters(rng, fresh_rates, fresh_transition, tallies[one], priors)
        points.append((fresh_rates, fresh_transition))

    # 3. Equation 23 at each: log p(D) = log p(D | point) + log p(point) - log p(point | D).
    estimates = []
    for point_rates, transition in tqdm(points, "Evidence", disable=not progressbar, delay=2):
        log_transition = np.log(np.maximum(transition + np.eye(size), TINY))  # 0 on the diagonal
        estimates.append(
            one_step_ahead(events, point_rates, jumps_of(point_rates, transition)).sum()
            + _log_density(prior, point_rates, log_transition, labellings)
            - _log_density(posterior, point_rates, log_transition, labellings)
        )
    return _bridge(*np.split(np.array(estimates), 2))


def _given(priors: Priors, tallies: list[Tally]) -> Mixture:
    """The distributions of the paper's Stage 3, one for each path's tally."""
    return mixture_of(
        shape=priors.shape + np.array([tally.counts for tally in tallies]),
        rate=priors.rate + np.array([tally.exposures for tally in tallies]),
        concentration=priors.concentration + np.array([tally.switches for tally in tallies]),
    )


@allocating
def _log_density(
    mixture: Mixture, rates: np.ndarray, log_transition: np.ndarray, labellings: np.ndarray
) -> float:
    """The log of a mixture's density at one point, averaged over the point's ``labellings`` (K!, K)."""
    size = len(log_transition)
    parts = len(mixture.shape)
    log_rates = np.log(rates)
    least_log_transition = log_transition.min()
    of_rates = np.empty((size, size))  # the gamma terms when the part's regime i is the point's regime j
    largest = -np.inf
    total = 0.0  # of the terms so far, over exp(largest)
    for part in range(parts):
        # The transitions add at most ``ceiling``, so most labellings are dismissed on their rates alone.
        ceiling = 0.0
        for i in range(size):
            for j in range(size):
                of_rates[i, j] = 0.0
                for row in range(ALL_RATES):
                    of_rates[i, j] += (mixture.shape[part, row, i] - 1) * log_rates[row, j]
                    of_rates[i, j] -= mixture.rate[part, row, i] * rates[row, j]
                ceiling += min(mixture.concentration[part, i, j] - 1, 0.0) * least_log_transition
        for labelling in range(len(labellings)):
            term = mixture.log_constant[part]
            for i in range(size):
                term += of_rates[i, labellings[labelling, i]]
            if not term + ceiling > largest - _NEGLIGIBLE:
                continue
            for i in range(size):
                for j in range(size):
                    logged = log_transition[labellings[labelling, i], labellings[labelling, j]]
                    term += (mixture.concentration[part, i, j] - 1) * logged
            if term > largest:
                total *= math.exp(largest - term)
                largest = term
            total += math.exp(term - largest)
    return largest + math.log(total / (parts * len(labellings)))


def _spread(draws: np.ndarray, most: int) -> np.ndarray:
    return draws[np.unique(np.linspace(0, len(draws) - 1, most).astype(int))]


def _bridge(at_posterior: np.ndarray, at_fresh: np.ndarray) -> tuple[float, float]:
    """Combine log estimates l at posterior draws and at as many draws from the approximate posterior.

    The optimal bridge's log evidence z solves mean(expit(l_fresh - z)) = mean(expit(z - l_posterior)). Its
    variance is the sum of the two means' squared relative errors.
    """
    result = float(np.median(at_posterior))
    for _ in range(_BRIDGE_ITERATIONS):
        result += np.log(expit(at_fresh - result).mean() / expit(result - at_posterior).mean())
    fresh = expit(at_fresh - result)
    drawn = expit(result - at_posterior)
    of_fresh = fresh.var() / fresh.mean() ** 2
    of_drawn = autocorrelation_time(drawn[:, None]) * drawn.var() / drawn.mean() ** 2
    return float(result), float(np.sqrt((of_fresh + of_drawn) / len(fresh)))
