"""Chib's estimate of the evidence of a modulated Erlang-A model (section 4 of its paper).

log Z = log likelihood + log prior - log posterior, at one point. The paper fixes the path as well; summing
it out with the forward filter is far steadier. The posterior density is the average, over paths, of the
conjugate density given the path. It and the prior are also averaged over all relabellings of the point,
which the paper omits, so it does not matter which labellings the chains visited.
"""

import itertools
import math

import numpy as np
from scipy.special import gammaln, logsumexp
from tqdm.auto import tqdm

from ..custom_steps.kernels import allocating
from ..custom_steps.kernels.modulated import Data, Priors, State, draw_parameters
from ..custom_steps.kernels.regime_filter import Events, draw_path, one_step_ahead
from ..custom_steps.kernels.regime_grid import draw_grid, draw_regimes, filter_grid, tally, thin, totals_of

_STARTS, _SWEEPS = 200, 150


@allocating
def _log_density(
    rates: np.ndarray,
    transition: np.ndarray,
    priors: Priors,
    sums: np.ndarray,
    switches: np.ndarray,
    labellings: np.ndarray,
) -> float:
    """The density of a point given a path's tally, averaged over the point's relabellings."""
    size = len(transition)
    pairs, constant = np.zeros((size, size)), -math.log(len(labellings))
    for i in range(size):
        for kind in range(4):
            shape = priors.shape[kind, i] + (sums[kind, i] if kind < 3 else switches[i].sum())
            rate = priors.rate[kind, i] + sums[3 + kind % 3, i]
            constant += shape * math.log(rate) - math.lgamma(shape)
            for j in range(size):
                pairs[i, j] += (shape - 1) * math.log(rates[kind, j]) - rate * rates[kind, j]
        total = 0.0
        for j in range(size):
            if j != i:
                total += priors.concentration[i, j] + switches[i, j]
                constant -= math.lgamma(priors.concentration[i, j] + switches[i, j])
        constant += math.lgamma(total)
    result, best = -np.inf, -np.inf
    for labels in range(len(labellings)):
        value = 0.0
        for i in range(size):
            value += pairs[i, labellings[labels, i]]
        best = max(best, value)
        if value > best - 100:
            for i in range(size):
                for j in range(size):
                    if j != i:
                        chance = transition[labellings[labels, i], labellings[labels, j]]
                        value += (priors.concentration[i, j] + switches[i, j] - 1) * math.log(chance)
            result = np.logaddexp(result, value)
    return result + constant


@allocating
def _tallies(rng: np.random.Generator, state: State, data: Data, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Run the sampler on, and return the tally of each path."""
    rates, transition, path, size = (
        state.rates.copy(),
        state.transition.copy(),
        state.path,
        len(state.transition),
    )
    sums, switches, work = (
        np.empty((count, 6, size)),
        np.empty((count, size, size)),
        np.empty((size + 4, size)),
    )
    for sweep in range(count):
        grid = draw_grid(rng, path, data.totals, data.totals.virtual_rate)
        filtered, regimes = np.empty((len(grid), size)), np.empty(len(grid), np.int64)
        filter_grid(filtered, work, grid, rates, transition, data.totals.virtual_rate)
        draw_regimes(rng, regimes, filtered, work, grid)
        tally(sums[sweep], switches[sweep], grid, regimes)
        draw_parameters(rng, rates, transition, sums[sweep], switches[sweep], data.priors)
        path = thin(grid, regimes)
    return sums, switches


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
    """Return the log evidence and its standard error, from short runs that start at posterior draws."""
    size, data = transitions.shape[-1], Data(totals_of(events), priors)
    labellings = np.array(list(itertools.permutations(range(size))))
    nothing = np.zeros((6, size)), np.zeros((size, size))

    def state_at(point: tuple[np.ndarray, np.ndarray]) -> State:
        return State(*point, draw_path(rng, events, point[0], point[0][3][:, None] * point[1]))

    def log_joint(point: tuple[np.ndarray, np.ndarray]) -> float:
        likelihood = one_step_ahead(events, point[0], point[0][3][:, None] * point[1]).sum()
        return likelihood + _log_density(*point, priors, *nothing, labellings)

    starts = [
        (rates[i], transitions[i]) for i in np.unique(np.linspace(0, len(rates) - 1, _STARTS).astype(int))
    ]
    point = max(starts, key=lambda start: log_joint(start) + np.log(start[0]).sum())
    held = Data(data.totals, priors._replace(free=np.zeros(5, bool)))
    for _ in range(10):  # climb to a point of high density, by a stochastic EM
        sums, switches = (part.mean(axis=0) for part in _tallies(rng, state_at(point), held, 40))
        counts = np.vstack([sums[:3], switches.sum(axis=1)])
        chances = (priors.concentration + switches) * (1 - np.eye(size))
        point = (
            (priors.shape + counts) / (priors.rate + sums[[3, 4, 5, 3]]),
            chances / chances.sum(axis=1, keepdims=True),
        )
    runs = []
    for start in tqdm(starts, "Evidence", disable=not progressbar, delay=2):
        tallies = zip(*_tallies(rng, state_at(start), data, _SWEEPS))
        runs.append(
            np.array(logsumexp([_log_density(*point, priors, *one, labellings) for one in tallies]))
            - np.log(_SWEEPS)
        )
    ratios = np.exp(np.array(runs) - np.max(runs))
    error = ratios.std(ddof=1) / np.sqrt(len(ratios)) / ratios.mean()
    return float(log_joint(point) - np.max(runs) - np.log(ratios.mean())), float(error)
