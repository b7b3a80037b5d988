"""Updates of the hidden path whose cost follows the switches, not the events.

Virtual switches at a constant rate join the real ones to make a grid. Given the grid, the regimes are a
hidden Markov chain, which is redrawn exactly (Rao and Teh, 2013, with a thinning rate for each regime).
Running totals give each cell's counts and exposures without visiting its events.

A grid has one row a cell: three counts, three exposures (the first is the cell's length), its starting
time, and whether it opens a period.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiling import allocating, compiled
from ..core.random import categorical
from .filter import Events, Path

LENGTH, BEGINS, OPENS = 3, 6, 7


class Totals(NamedTuple):
    """Running totals of a log, with its periods laid end to end."""

    running: np.ndarray  # before each stretch: three counts, three exposures; then numbers serving, waiting
    buckets: np.ndarray  # the stretch at each of many evenly spaced times
    period_rows: np.ndarray
    virtual_rate: float


def totals_of(events: Events) -> Totals:
    """Sum a log once. Grids get a cell for every 40 events: finer ones cost more than they mix."""
    cells = max(16 * events.opens.sum(), np.count_nonzero(events.kind) / 40)
    counts = events.kind[:, None] == np.arange(1, 4)
    exposures = events.length[:, None] * np.column_stack(
        [np.ones(len(counts)), events.serving, events.waiting]
    )
    running = np.zeros((len(counts) + 1, 8))
    running[1:, :6] = np.cumsum(np.hstack([counts, exposures]), axis=0)
    running[:-1, 6], running[:-1, 7] = events.serving, events.waiting
    duration = running[-1, LENGTH]
    marks = np.linspace(0, duration, 2 * len(counts), endpoint=False)
    buckets = np.maximum(np.searchsorted(running[:, LENGTH], marks * (1 - 1e-12)) - 1, 0)
    return Totals(running, buckets, np.append(np.flatnonzero(events.opens), len(counts)), cells / duration)


@compiled
def _totals_at(out: np.ndarray, cell: int, time: float, totals: Totals) -> None:
    running = totals.running
    row = totals.buckets[min(int(time / running[-1, LENGTH] * len(totals.buckets)), len(totals.buckets) - 1)]
    while row < len(running) - 2 and running[row + 1, LENGTH] < time:
        row += 1
    part = time - running[row, LENGTH]
    for column in range(3):
        out[cell, column] = running[row, column]
    out[cell, 3], out[cell, 4], out[cell, 5] = (
        time,
        running[row, 4] + part * running[row, 6],
        running[row, 5] + part * running[row, 7],
    )
    out[cell, BEGINS], out[cell, OPENS] = time, 0.0


@compiled
def _fill_grid(rng: np.random.Generator, grid: np.ndarray, path: Path, totals: Totals, virtual: int) -> None:
    running, period, entry = totals.running, 0, 0
    # Sorted uniform times, from exponential spacings, wait in the last column until they are merged in.
    offset, total = len(path.times), rng.standard_exponential()
    for i in range(virtual):
        grid[offset + i, OPENS] = total
        total += rng.standard_exponential()
    scale, used = running[-1, LENGTH] / total, 0
    for cell in range(offset + virtual):
        time = grid[offset + used, OPENS] * scale if used < virtual else np.inf
        if entry == offset or time < path.times[entry]:
            used += 1
            _totals_at(grid, cell, time, totals)
            continue
        row = totals.period_rows[period]
        if row < len(running) - 1 and path.times[entry] >= running[row, LENGTH]:
            for column in range(6):
                grid[cell, column] = running[row, column]
            grid[cell, BEGINS], grid[cell, OPENS] = running[row, LENGTH], 1.0
            period += 1
        else:
            _totals_at(grid, cell, path.times[entry], totals)
        entry += 1
    for cell in range(len(grid)):
        for column in range(6):
            after = grid[cell + 1, column] if cell + 1 < len(grid) else running[-1, column]
            grid[cell, column] = max(after - grid[cell, column], 0.0)


@allocating
def draw_grid(rng: np.random.Generator, path: Path, totals: Totals, virtual_rate: float) -> np.ndarray:
    """Add virtual switches to the path's own. With a rate of 0, the cells are the path's stays."""
    virtual = rng.poisson(virtual_rate * totals.running[-1, LENGTH])
    grid = np.empty((len(path.times) + virtual, 8))
    _fill_grid(rng, grid, path, totals, virtual)
    return grid


@compiled
def filter_grid(
    filtered: np.ndarray,
    work: np.ndarray,
    grid: np.ndarray,
    rates: np.ndarray,
    transition: np.ndarray,
    virtual_rate: float,
) -> float:
    """Write the probability of each regime in each cell, given the log up to the cell's end.

    Return the log-density of the log and the grid, with the regimes summed out, up to a constant.
    ``work`` is scratch: four rows more than there are regimes. Its first rows are left holding the weight
    of each move between cells, for ``draw_regimes``.
    """
    size, result, product = len(transition), 0.0, 1.0
    for i in range(size):
        for kind in range(3):
            work[size + kind, i] = math.log(rates[kind, i])
        for j in range(size):
            work[i, j] = 1.0 if i == j else rates[3, i] * transition[i, j] / virtual_rate
    for cell in range(len(grid)):
        top = -np.inf
        for i in range(size):
            value = -rates[3, i] * grid[cell, LENGTH]
            for kind in range(3):
                value += grid[cell, kind] * work[size + kind, i] - grid[cell, 3 + kind] * rates[kind, i]
            filtered[cell, i], top = value, max(top, value)
        total = 0.0
        for j in range(size):
            before = 1.0
            if not grid[cell, OPENS]:
                before = 1e-300
                for i in range(size):
                    before += filtered[cell - 1, i] * work[i, j]
            filtered[cell, j] = (
                before if filtered[cell, j] == top else before * math.exp(filtered[cell, j] - top)
            )
            total += filtered[cell, j]
        inverse = 1 / total
        for j in range(size):
            filtered[cell, j] *= inverse
        result, product = result + top, product * total
        if not 1e-6 < product < 1e6:  # a logarithm for every cell would be much of a sweep's cost
            result, product = result + math.log(product), 1.0
    return result + math.log(product)


@compiled
def draw_regimes(
    rng: np.random.Generator, regimes: np.ndarray, filtered: np.ndarray, work: np.ndarray, grid: np.ndarray
) -> None:
    """Draw each cell's regime, backwards, after ``filter_grid``."""
    size, weights = filtered.shape[1], work[-1]
    for cell in range(len(grid) - 1, -1, -1):
        linked = cell + 1 < len(grid) and not grid[cell + 1, OPENS]
        for i in range(size):
            weights[i] = filtered[cell, i] * (work[i, regimes[cell + 1]] if linked else 1.0)
        regimes[cell] = categorical(rng, weights, size)


@compiled
def tally(sums: np.ndarray, switches: np.ndarray, grid: np.ndarray, regimes: np.ndarray) -> None:
    """Write each regime's three counts and three exposures, and the count of each kind of switch."""
    for i in range(len(switches)):
        for column in range(6):
            sums[column, i] = 0.0
        for j in range(len(switches)):
            switches[i, j] = 0.0
    for cell in range(len(grid)):
        for column in range(6):
            sums[column, regimes[cell]] += grid[cell, column]
        if not grid[cell, OPENS] and regimes[cell - 1] != regimes[cell]:
            switches[regimes[cell - 1], regimes[cell]] += 1


@allocating
def thin(grid: np.ndarray, regimes: np.ndarray) -> Path:
    """Forget the virtual switches."""
    times, kept, count = np.empty(len(grid)), np.empty(len(grid), np.int64), 0
    for cell in range(len(grid)):
        if grid[cell, OPENS] or regimes[cell - 1] != regimes[cell]:
            times[count], kept[count] = grid[cell, BEGINS], regimes[cell]
            count += 1
    return Path(times[:count], kept[:count])
