"""The kernel of the modulated Erlang-A model: the path, then the parameters."""

from typing import NamedTuple

import numpy as np

from ..._compiling import compiled
from ..._interrupts import check_interrupt
from .arrays import ALL_RATES, Path, empty_path
from .conjugate import Mixture, Priors, Tally, count, draw_parameters, empty_tally
from .grid import (
    Grid,
    GridFilter,
    Totals,
    draw_regimes,
    empty_filter,
    empty_grid,
    filter_grid,
    lay_out,
    measure,
    thin,
)
from .leap import Leaps, leap, leaps_for, swap_labels

_LEAP_EVERY = 2  # sweeps


class State(NamedTuple):
    """What a chain carries from one call to the next.

    Attributes
    ----------
    rates : (4, K)
    transition : (K, K)
    path : Path
    guides : Mixture
        For leaps. They are found when the chain starts, and the kernel never changes them.
    """

    rates: np.ndarray
    transition: np.ndarray
    path: Path
    guides: Mixture


class Draws(NamedTuple):
    """The kernel's output.

    Attributes
    ----------
    rates : (draws, 4, K)
    transition : (draws, K, K)
    switches : (draws,) int
        The number in each draw's path.
    leaps : (draws,) int
        The number accepted since the draw before.
    """

    rates: np.ndarray
    transition: np.ndarray
    switches: np.ndarray
    leaps: np.ndarray


class Data(NamedTuple):
    """What the kernel conditions on. ``swap`` is for priors that differ by regime."""

    totals: Totals
    priors: Priors
    swap: bool


class _Work(NamedTuple):
    """The chain as the sweeps change it, with room for a grid and for the ``regimes`` of its cells."""

    rates: np.ndarray
    transition: np.ndarray
    path: Path
    grid: Grid
    forward: GridFilter
    regimes: np.ndarray
    tally: Tally


def kernel(
    rng: np.random.Generator, state: State, data: Data, sweeps: int, draws: int
) -> tuple[State, Draws]:
    """Make ``draws`` draws, ``sweeps`` sweeps apart."""
    size = len(state.transition)
    out = Draws(
        rates=np.empty((draws, ALL_RATES, size)),
        transition=np.empty((draws, size, size)),
        switches=np.empty(draws, np.int64),
        leaps=np.zeros(draws, np.int64),
    )
    mean_virtual = data.totals.virtual_rate * data.totals.edges[-1] if size > 1 else 0.0
    virtual = rng.poisson(mean_virtual, draws * sweeps)  # each sweep's number of virtual switches
    done = 0
    while done < len(virtual):  # more than once only if the path outgrows its room
        entries = len(state.path.times)
        room = 2 * (entries + int(virtual.max()) + 1)
        work = _work_from(state, room)
        # Numba leaves out the branches that a None closes, so that a plain fit compiles neither move.
        leaps = leaps_for(state.guides, room) if data.swap or size > 2 else None
        done, entries = _run(rng, out, work, entries, done, virtual, data, leaps)
        path = Path(work.path.times[:entries], work.path.regimes[:entries])
        state = State(work.rates, work.transition, path, state.guides)
    return state, out


def _work_from(state: State, room: int) -> _Work:
    """Arrays are made here, in Python, because kernels that make none compile much faster."""
    size = len(state.transition)
    entries = len(state.path.times)
    path = empty_path(room)
    path.times[:entries] = state.path.times
    path.regimes[:entries] = state.path.regimes
    return _Work(
        rates=state.rates.copy(),
        transition=state.transition.copy(),
        path=path,
        grid=empty_grid(room),
        forward=empty_filter(room, size),
        regimes=np.empty(room, np.int64),
        tally=empty_tally(size),
    )


@compiled
def _run(
    rng: np.random.Generator,
    out: Draws,
    work: _Work,
    entries: int,
    done: int,
    virtual: np.ndarray,
    data: Data,
    leaps: Leaps | None,
) -> tuple[int, int]:
    """Sweep on from sweep ``done`` while there is room. Return the sweeps done, and the path's entries."""
    rates, transition, path, grid, forward, regimes, tally = work
    totals, priors, swap = data
    omega = totals.virtual_rate
    sweeps = len(virtual) // len(out.leaps)
    while done < len(virtual) and entries + virtual[done] < len(regimes):
        check_interrupt()
        draw = done // sweeps

        # 1. Add virtual switches to the path's own, and filter over the cells between them.
        cells = entries + virtual[done]
        lay_out(rng, grid, path.times, entries, virtual[done], totals)
        measure(grid, cells, totals)
        log_likelihood = filter_grid(forward, grid, cells, rates, transition, omega)

        # 2. While the regimes are summed out, try a leap.
        if leaps is not None and len(leaps.log_densities) > 0 and done % sweeps % _LEAP_EVERY == 0:
            moved = leap(rng, rates, transition, forward, log_likelihood, grid, cells, omega, priors, leaps)
            out.leaps[draw] += moved

        # 3. Draw the regimes (for the paper's Stages 1 and 2), then the parameters (its Stage 3).
        draw_regimes(rng, regimes, forward, grid.opens, cells)
        count(tally, grid, regimes, cells)
        draw_parameters(rng, rates, transition, tally, priors)
        if leaps is not None and swap:
            swap_labels(rng, rates, transition, regimes, cells, priors)

        # 4. Forget the virtual switches. A draw's last sweep overwrites what its others record.
        entries = thin(path, grid, regimes, cells)
        out.switches[draw] = entries - (len(totals.openings) - 1)
        for i in range(len(transition)):
            for row in range(ALL_RATES):
                out.rates[draw, row, i] = rates[row, i]
            for j in range(len(transition)):
                out.transition[draw, i, j] = transition[i, j]
        done += 1
    return done, entries
