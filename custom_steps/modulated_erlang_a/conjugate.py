"""The gamma and Dirichlet distributions of the parameters given a path: the paper's Stage 3."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from ..._compiling import compiled
from ..core.random import TINY, gamma
from .arrays import ALL_RATES, EVENT_RATES, RATES, RHO, Path, off_diagonal
from .grid import Grid, Totals, empty_grid, lay_out, measure


class Priors(NamedTuple):
    """Gamma priors for the rates, and a Dirichlet prior for each row of the transition matrix.

    Attributes
    ----------
    shape, rate : (4, K)
    concentration : (K, K)
        Its diagonal is not used.
    free_rates : (4,) bool
    free_transition : bool
        What the kernel samples. It leaves the rest as it is.
    """

    shape: np.ndarray
    rate: np.ndarray
    concentration: np.ndarray
    free_rates: np.ndarray
    free_transition: bool


class Tally(NamedTuple):
    """All that the parameters' distribution needs of the log and a path.

    Attributes
    ----------
    counts, exposures : (4, K)
        The paper's n and tau for each rate. Those of rho_i are the switches out of regime i, and its time.
    switches : (K, K)
        The paper's r_ij, the number of switches from i to j.
    """

    counts: np.ndarray
    exposures: np.ndarray
    switches: np.ndarray


class Mixture(NamedTuple):
    """An even mixture of distributions, each a product of gammas and Dirichlets as the prior is.

    Attributes
    ----------
    shape, rate : (parts, 4, K)
    concentration : (parts, K, K)
    log_constant : (parts,)
        The logarithm of the constant that normalises each part.
    """

    shape: np.ndarray
    rate: np.ndarray
    concentration: np.ndarray
    log_constant: np.ndarray


def priors_from(regimes: int, stated: Mapping[str, Sequence[ArrayLike]]) -> Priors:
    """Gather the (shape, rate) of each free rate, by name, and the (concentration,) of ``destination``."""
    shape = np.ones((ALL_RATES, regimes))
    rate = np.ones((ALL_RATES, regimes))
    for row, name in enumerate(RATES):
        if name in stated:
            shape[row], rate[row] = stated[name]
    concentration = np.ones((regimes, regimes))
    if "destination" in stated:
        (of_others,) = stated["destination"]
        concentration[off_diagonal(regimes)] = np.broadcast_to(of_others, (regimes, regimes - 1)).ravel()
    return Priors(shape, rate, concentration, np.isin(RATES, list(stated)), "destination" in stated)


def is_exchangeable(priors: Priors) -> bool:
    """Say whether the priors treat all regimes alike, so that their labels mean nothing."""
    concentrations = priors.concentration[off_diagonal(len(priors.concentration))]
    return not np.ptp([priors.shape, priors.rate], axis=-1).any() and len(set(concentrations)) <= 1


def mixture_of(shape: np.ndarray, rate: np.ndarray, concentration: np.ndarray) -> Mixture:
    """Work out each part's normalising constant."""
    parts, regimes, _ = concentration.shape
    others = concentration[:, off_diagonal(regimes)].reshape(parts, regimes, regimes - 1)
    of_gammas = shape * np.log(rate) - gammaln(shape)
    of_dirichlets = gammaln(others.sum(axis=2)) - gammaln(others).sum(axis=2)
    arrays = (shape, rate, concentration, of_gammas.sum(axis=(1, 2)) + of_dirichlets.sum(axis=1))
    return Mixture(*map(np.ascontiguousarray, arrays))


def empty_tally(regimes: int) -> Tally:
    """The tally of a path of no length."""
    return Tally(np.zeros((ALL_RATES, regimes)), np.zeros((ALL_RATES, regimes)), np.zeros((regimes, regimes)))


def tally_of(rng: np.random.Generator, path: Path, totals: Totals, regimes: int) -> Tally:
    """Tally a path, on the grid whose cells are its stays."""
    cells = len(path.times)
    grid = empty_grid(cells + 1)
    lay_out(rng, grid, path.times, cells, 0, totals)
    measure(grid, cells, totals)
    tally = empty_tally(regimes)
    count(tally, grid, path.regimes, cells)
    return tally


@compiled
def count(tally: Tally, grid: Grid, regimes: np.ndarray, cells: int) -> None:
    """Write the tally of a grid whose cells are in ``regimes``."""
    size = len(tally.switches)
    for i in range(size):
        for row in range(ALL_RATES):
            tally.counts[row, i] = 0.0
            tally.exposures[row, i] = 0.0
        for j in range(size):
            tally.switches[i, j] = 0.0
    for cell in range(cells):
        regime = regimes[cell]
        for kind in range(EVENT_RATES):
            tally.counts[kind, regime] += grid.counts[cell, kind]
            tally.exposures[kind, regime] += grid.exposures[cell, kind]
        tally.exposures[RHO, regime] += grid.length[cell]
        if not grid.opens[cell] and regimes[cell - 1] != regime:
            tally.counts[RHO, regimes[cell - 1]] += 1
            tally.switches[regimes[cell - 1], regime] += 1


@compiled
def draw_parameters(
    rng: np.random.Generator, rates: np.ndarray, transition: np.ndarray, tally: Tally, priors: Priors
) -> None:
    """Write a draw of the free parameters, given a path's tally.

    Each rate ~ Gamma(a + n, b + tau),    P_i ~ Dirichlet(alpha_i1 + r_i1, ..., alpha_iK + r_iK).
    """
    size = len(transition)
    for i in range(size):
        for row in range(ALL_RATES):
            if priors.free_rates[row]:
                standard = gamma(rng, priors.shape[row, i] + tally.counts[row, i])
                rates[row, i] = max(standard / (priors.rate[row, i] + tally.exposures[row, i]), TINY)
        if priors.free_transition:
            total = 0.0
            for j in range(size):
                if j != i:
                    transition[i, j] = gamma(rng, priors.concentration[i, j] + tally.switches[i, j])
                    total += transition[i, j]
            for j in range(size):
                transition[i, j] /= total


@compiled
def log_prior(rates: np.ndarray, transition: np.ndarray, priors: Priors) -> float:
    """The sum of (a - 1) log(rate) - b rate, and of (alpha_ij - 1) log(P_ij)."""
    result = 0.0
    for i in range(len(transition)):
        for row in range(ALL_RATES):
            rate = rates[row, i]
            result += (priors.shape[row, i] - 1) * math.log(rate) - priors.rate[row, i] * rate
        for j in range(len(transition)):
            if j != i and priors.free_transition:
                result += (priors.concentration[i, j] - 1) * math.log(transition[i, j])
    return result
