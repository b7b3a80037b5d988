"""The hidden path of a modulated fit, drawn afresh from its parameters so that no trace has to hold it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ....custom_steps.core.random import TINY
from ....custom_steps.modulated_erlang_a.arrays import RATES, Events, Path, edges_of, jumps_of
from ....custom_steps.modulated_erlang_a.distributions import as_events
from ....custom_steps.modulated_erlang_a.filter import draw_path
from ....metrics.arguments import Times, in_unit
from ....metrics.fits import draws_of, record_of, unit_of
from ....metrics.provenance import provenance_of
from ....models._modulated_erlang_a import by_arrival_rate
from ....models.aliases import Seed
from ....models.building import whole_number

_MOST_PATHS = 10**6
_DEFAULT_TIMES = 600
_LEAST_TIMES_A_PERIOD = 60


class Parameters(NamedTuple):
    """Every draw's ``rates``, of shape (draws, 4, K), and ``transition`` matrix, of shape (draws, K, K)."""

    rates: np.ndarray
    transition: np.ndarray


class Periods(NamedTuple):
    """When each period ``opens`` in the log's time, and their ``edges`` when they are laid end to end."""

    opens: np.ndarray
    edges: np.ndarray


def events_in(idata: xr.DataTree) -> Events:
    """The events that a modulated model was fitted to."""
    record_of(idata, "modulated_erlang_a")
    observed = idata["observed_data"]["events"].to_numpy()
    return as_events(observed, idata["constant_data"]["stretches"].to_numpy())


def parameter_draws(idata: xr.DataTree) -> Parameters:
    """The draws of all chains, with the regimes in order of arrival rate unless their labels may matter."""
    draws = xr.Dataset({name: draws_of(idata, name) for name in (*RATES, "transition")})
    if provenance_of(idata).exchangeable:
        values = by_arrival_rate(draws)
    else:
        values = {name: draws[name].to_numpy() for name in draws}
    size = values["transition"].shape[-1]
    rates = np.stack([values[name].reshape(-1, size) for name in RATES], axis=1)
    transition = np.array(values["transition"].reshape(-1, size, size), float, order="C")
    return Parameters(np.maximum(rates, TINY), transition)


def periods_in(idata: xr.DataTree) -> Periods:
    """The periods of the log that a modulated model was fitted to."""
    events = events_in(idata)
    opens = idata["constant_data"]["stretch_times"].to_numpy()[events.opens]
    return Periods(opens, edges_of(events)[np.append(events.opens, True)])


def _paths(idata: xr.DataTree, draws: int, random_seed: Seed) -> Iterator[Path]:
    events = events_in(idata)
    rng = np.random.default_rng(random_seed)
    rates, transition = parameter_draws(idata)
    for i in np.linspace(0, len(rates) - 1, whole_number(draws, "draws", _MOST_PATHS)).astype(int):
        yield draw_path(rng, events, rates[i], jumps_of(rates[i], transition[i]))


def regime_paths(idata: xr.DataTree, draws: int = 100, *, random_seed: Seed = 0) -> pd.DataFrame:
    """Draw hidden paths from the posterior of a modulated fit.

    Parameters
    ----------
    idata : DataTree
        A fit of ``models.modulated_erlang_a``.
    draws : int
        The number of paths. Their parameters are spread evenly over the fit's draws.
    random_seed : int or Generator

    Returns
    -------
    DataFrame
        A row for each stay in a regime, with its ``draw``, ``regime``, ``start`` and ``end`` in the log's
        time. A stay ends when its period closes.

    Examples
    --------
    >>> from queuezoo import models
    >>> fit = models.fit(models.modulated_erlang_a(log), draws=200, progressbar=False)
    >>> list(regime_paths(fit, draws=5).columns)
    ['draw', 'regime', 'start', 'end']
    """
    opens, edges = periods_in(idata)
    stays = []
    for draw, path in enumerate(_paths(idata, draws, random_seed)):
        period = np.minimum(np.searchsorted(edges, path.times, side="right"), len(opens)) - 1
        shift = opens[period] - edges[period]
        start = path.times + shift
        end = np.append(path.times[1:], edges[-1]) + shift
        stays.append(pd.DataFrame({"draw": draw, "regime": path.regimes, "start": start, "end": end}))
    return pd.concat(stays, ignore_index=True)


def regime_probabilities(
    idata: xr.DataTree, t: Times | None = None, *, draws: int = 400, random_seed: Seed = 0
) -> xr.DataArray:
    """Return the posterior probability of each regime over the time of the log.

    Parameters
    ----------
    idata : DataTree
        A fit of ``models.modulated_erlang_a``.
    t : array-like, optional
        Times in the log's unit, or timedeltas from its time 0. The default is about 600 over the open hours.
    draws : int
        The probabilities are shares of this many paths.
    random_seed : int or Generator

    Returns
    -------
    DataArray
        By ``t`` and ``regime``; NaN while the queue was closed.

    Examples
    --------
    >>> from queuezoo import models
    >>> fit = models.fit(models.modulated_erlang_a(log), draws=200, progressbar=False)
    >>> regime_probabilities(fit).dims
    ('t', 'regime')
    """
    opens, edges = periods_in(idata)
    lengths = np.diff(edges)
    if t is None:
        counts = np.maximum(_DEFAULT_TIMES * lengths / edges[-1], _LEAST_TIMES_A_PERIOD).astype(int)
        midpoints = [(np.arange(count) + 0.5) / count for count in counts]
        times = np.concatenate([a + length * share for a, length, share in zip(opens, lengths, midpoints)])
    else:
        times = np.atleast_1d(np.asarray(in_unit(t, "t", unit_of(record_of(idata))), float))
    period = np.maximum(np.searchsorted(opens, times, side="right") - 1, 0)
    since = times - opens[period]
    # With the periods end to end, a close is also the next opening, so stay just short of it.
    joined = np.minimum(edges[period] + np.maximum(since, 0), np.nextafter(edges[period + 1], 0))
    shares = np.zeros((len(times), draws_of(idata, "arrival_rate").shape[-1]))
    for path in _paths(idata, draws, random_seed):
        regimes = path.regimes[np.searchsorted(path.times, joined, side="right") - 1]
        shares[np.arange(len(times)), regimes] += 1 / draws
    is_open = (since >= 0) & (since <= lengths[period] * (1 + 1e-9))  # the lengths are sums, so rounded
    shares[~is_open] = np.nan
    coords = {"t": times, "regime": np.arange(shares.shape[1])}
    return xr.DataArray(shares, coords, ("t", "regime"), "regime_probability")
