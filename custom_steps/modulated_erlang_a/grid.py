"""Updates of the hidden path whose cost follows the switches, not the events.

Virtual switches at a constant rate Omega join the real ones to make a grid. Given the grid, the regimes of
its cells are a hidden Markov chain, which is redrawn exactly (Rao and Teh, 2013, with a thinning rate of
Omega + rho_i in regime i). Running totals give each cell's counts and exposures without visiting its events.

A grid's arrays have room to spare, so the kernels are told how many ``cells`` are in use.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import compiled
from ..core.random import TINY, categorical
from .arrays import ABANDONMENT, ARRIVAL, COMPLETION, EVENT_RATES, RHO, Events, Path, edges_of

# Finer grids cost more than they mix.
_EVENTS_A_CELL = 40
_LEAST_CELLS_A_PERIOD = 16


class Totals(NamedTuple):
    """Running totals of a log, with its periods laid end to end.

    Attributes
    ----------
    edges : (stretches + 1,)
        When each stretch begins, and then when the last one ends.
    counts, exposures : (stretches + 1, 3)
        The events of each kind before each edge, and the time at risk of them.
    at_risk : (stretches, 3)
        As in ``Events``.
    buckets : (2 stretches,) int
        The stretch at each of many evenly spaced times, from which a search for any time is short.
    openings : (periods + 1,) int
        Each period's first stretch, and then the number of stretches.
    virtual_rate : float
        Omega.
    """

    edges: np.ndarray
    counts: np.ndarray
    exposures: np.ndarray
    at_risk: np.ndarray
    buckets: np.ndarray
    openings: np.ndarray
    virtual_rate: float


class Grid(NamedTuple):
    """The cells between successive switches, real or virtual.

    Attributes
    ----------
    begins, length : (room,)
    opens : (room,) bool
        Whether the cell is the first of its period.
    stretch : (room,) int
        The stretch in which it begins.
    counts, exposures : (room, 3)
        Its events of each kind, and its time at risk of them.
    """

    begins: np.ndarray
    length: np.ndarray
    opens: np.ndarray
    stretch: np.ndarray
    counts: np.ndarray
    exposures: np.ndarray


class GridFilter(NamedTuple):
    """The forward filter over a grid's cells, under one set of parameters.

    Attributes
    ----------
    filtered : (room, K)
        The probability of each regime in each cell, given the log up to the cell's end.
    moves : (K, K)
        The weight of passing from one regime to another between cells.
    log_rates : (3, K)
    weights : (K,)
        Room for drawing one cell's regime.
    """

    filtered: np.ndarray
    moves: np.ndarray
    log_rates: np.ndarray
    weights: np.ndarray


def totals_of(events: Events) -> Totals:
    """Sum a log once."""
    stretches = len(events.length)
    edges = edges_of(events)
    counts = np.zeros((stretches + 1, EVENT_RATES))
    counts[1:] = np.cumsum(events.kind[:, None] == [ARRIVAL, COMPLETION, ABANDONMENT], axis=0)
    exposures = np.zeros((stretches + 1, EVENT_RATES))
    exposures[1:] = np.cumsum(events.length[:, None] * events.at_risk, axis=0)
    # Searches only go forwards, so each mark is set a little early, in case of rounding.
    marks = np.linspace(0, edges[-1], 2 * stretches, endpoint=False) * (1 - 1e-12)
    cells = max(_LEAST_CELLS_A_PERIOD * events.opens.sum(), counts[-1].sum() / _EVENTS_A_CELL)
    return Totals(
        edges=edges,
        counts=counts,
        exposures=exposures,
        at_risk=events.at_risk,
        buckets=np.maximum(np.searchsorted(edges, marks) - 1, 0),
        openings=np.append(np.flatnonzero(events.opens), stretches),
        virtual_rate=float(cells / edges[-1]),
    )


def empty_grid(room: int) -> Grid:
    """Make room for a grid of fewer than ``room`` cells."""
    return Grid(
        begins=np.empty(room),
        length=np.empty(room),
        opens=np.empty(room, bool),
        stretch=np.empty(room, np.int64),
        counts=np.empty((room, EVENT_RATES)),
        exposures=np.empty((room, EVENT_RATES)),
    )


def empty_filter(room: int, regimes: int) -> GridFilter:
    """Make room for a grid's filter."""
    return GridFilter(
        filtered=np.empty((room, regimes)),
        moves=np.empty((regimes, regimes)),
        log_rates=np.empty((EVENT_RATES, regimes)),
        weights=np.empty(regimes),
    )


@compiled
def lay_out(
    rng: np.random.Generator, grid: Grid, times: np.ndarray, entries: int, virtual: int, totals: Totals
) -> None:
    """Begin a cell at each of a path's first ``entries`` times, and at ``virtual`` uniform times."""
    # Sums of exponential spacings, over their total, are sorted uniform times. They wait at the far end of
    # ``begins``, which the merge below reaches only when it has used them.
    cells = entries + virtual
    total = rng.standard_exponential()
    for cell in range(entries, cells):
        grid.begins[cell] = total
        total += rng.standard_exponential()
    duration = totals.edges[-1]
    scale = duration / total
    buckets = len(totals.buckets)

    entry = 0
    period = 0
    for cell in range(cells):
        waiting = entries + cell - entry
        time = grid.begins[waiting] * scale if waiting < cells else np.inf
        opens = False
        opening = totals.openings[period]
        if entry < entries and times[entry] <= time:
            time = times[entry]
            entry += 1
            opens = opening < totals.openings[-1] and time >= totals.edges[opening]
        grid.opens[cell] = opens
        if opens:  # by its stretch, because the last period's final events may lie at the very same time
            grid.begins[cell] = totals.edges[opening]
            grid.stretch[cell] = opening
            period += 1
        else:
            grid.begins[cell] = time
            grid.stretch[cell] = totals.buckets[min(int(time / duration * buckets), buckets - 1)]


@compiled
def measure(grid: Grid, cells: int, totals: Totals) -> None:
    """Write each cell's length, counts and exposures, as differences of the running totals.

    A long log does not fit in the processor's cache. Each pass is short and its look-ups do not depend on
    each other, so that the processor can wait for many at once.
    """
    last = len(totals.at_risk) - 1
    for cell in range(cells):
        row = grid.stretch[cell]
        while row < last and totals.edges[row + 1] < grid.begins[cell]:
            row += 1
        grid.stretch[cell] = row
    for cell in range(cells):
        row = grid.stretch[cell]
        into = grid.begins[cell] - totals.edges[row]
        for kind in range(EVENT_RATES):
            grid.counts[cell, kind] = totals.counts[row, kind]
            grid.exposures[cell, kind] = totals.exposures[row, kind] + into * totals.at_risk[row, kind]
    # The end of the log stands as the beginning of one cell more.
    grid.begins[cells] = totals.edges[-1]
    for kind in range(EVENT_RATES):
        grid.counts[cells, kind] = totals.counts[-1, kind]
        grid.exposures[cells, kind] = totals.exposures[-1, kind]
    for cell in range(cells):
        grid.length[cell] = max(grid.begins[cell + 1] - grid.begins[cell], 0.0)
        for kind in range(EVENT_RATES):
            grid.counts[cell, kind] = grid.counts[cell + 1, kind] - grid.counts[cell, kind]
            grid.exposures[cell, kind] = max(grid.exposures[cell + 1, kind] - grid.exposures[cell, kind], 0.0)


@compiled
def filter_grid(
    out: GridFilter, grid: Grid, cells: int, rates: np.ndarray, transition: np.ndarray, virtual_rate: float
) -> float:
    """Write the filter. Return the log-density of the log and the grid, up to a constant.

    A cell of length t in regime i, with counts n and exposures e, has the weight

        exp(-rho_i t) lambda_i^n exp(-lambda_i e) mu_i^n exp(-mu_i e) theta_i^n exp(-theta_i e),

    and the move to the next has the weight 1 if it is virtual, or rho_i P_ij / Omega if it is to regime j.
    """
    filtered = out.filtered
    size = len(transition)
    for i in range(size):
        for kind in range(EVENT_RATES):
            out.log_rates[kind, i] = math.log(rates[kind, i])
        for j in range(size):
            out.moves[i, j] = 1.0 if i == j else rates[RHO, i] * transition[i, j] / virtual_rate

    # The density is exp(log_density) * pending: a logarithm for every cell would be much of a sweep's cost.
    log_density = 0.0
    pending = 1.0
    for cell in range(cells):
        largest = -np.inf
        for i in range(size):
            log_weight = -rates[RHO, i] * grid.length[cell]
            for kind in range(EVENT_RATES):
                log_weight += (
                    grid.counts[cell, kind] * out.log_rates[kind, i]
                    - grid.exposures[cell, kind] * rates[kind, i]
                )
            filtered[cell, i] = log_weight
            largest = max(largest, log_weight)
        total = 0.0
        for j in range(size):
            weight = 1.0
            if not grid.opens[cell]:
                weight = TINY
                for i in range(size):
                    weight += filtered[cell - 1, i] * out.moves[i, j]
            if filtered[cell, j] != largest:
                weight *= math.exp(filtered[cell, j] - largest)
            filtered[cell, j] = weight
            total += weight
        inverse = 1 / total
        for j in range(size):
            filtered[cell, j] *= inverse
        log_density += largest
        pending *= total
        if not 1e-6 < pending < 1e6:
            log_density += math.log(pending)
            pending = 1.0
    return log_density + math.log(pending)


@compiled
def draw_regimes(
    rng: np.random.Generator, regimes: np.ndarray, forward: GridFilter, opens: np.ndarray, cells: int
) -> None:
    """Draw each cell's regime, backwards: P(i | the next cell is in j) ~ filtered[cell, i] moves[i, j]."""
    size = len(forward.weights)
    for cell in range(cells - 1, -1, -1):
        is_linked = cell + 1 < cells and not opens[cell + 1]
        for i in range(size):
            move = forward.moves[i, regimes[cell + 1]] if is_linked else 1.0
            forward.weights[i] = forward.filtered[cell, i] * move
        regimes[cell] = categorical(rng, forward.weights, size)


@compiled
def thin(path: Path, grid: Grid, regimes: np.ndarray, cells: int) -> int:
    """Write the path without its virtual switches, and return its number of entries."""
    entries = 0
    for cell in range(cells):
        if grid.opens[cell] or regimes[cell - 1] != regimes[cell]:
            path.times[entries] = grid.begins[cell]
            path.regimes[entries] = regimes[cell]
            entries += 1
    return entries
