"""The hidden path of a modulated fit, drawn afresh from its parameters so that no trace has to hold it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ....custom_steps.modulated_erlang_a.arrays import RATES, Events, Path, jumps_of
from ....custom_steps.modulated_erlang_a.distributions import as_events
from ....custom_steps.modulated_erlang_a.filter import draw_path
from ....metrics.fits import draws_of, record_of
from ....models._modulated_erlang_a import by_arrival_rate
from ....models.building import whole_number


def events_in(idata: xr.DataTree) -> Events:
    """The events that a modulated model was fitted to."""
    record_of(idata, "modulated_erlang_a")
    return as_events(
        idata["observed_data"]["events"].to_numpy(), idata["constant_data"]["stretches"].to_numpy()
    )


def parameter_draws(idata: xr.DataTree) -> tuple[np.ndarray, np.ndarray]:
    """Each draw's table of rates and transition matrix, in order of arrival rate unless labels matter."""
    draws = xr.Dataset({name: draws_of(idata, name) for name in (*RATES, "transition")})
    values = (
        by_arrival_rate(draws)
        if record_of(idata)["exchangeable"]
        else {name: draws[name].values for name in draws}
    )
    size = values["transition"].shape[-1]
    rates = np.stack([values[name].reshape(-1, size) for name in RATES], axis=1)
    return np.maximum(rates, 1e-300), np.array(values["transition"].reshape(-1, size, size), order="C")


def periods_in(idata: xr.DataTree) -> tuple[np.ndarray, np.ndarray]:
    """When each period opens in the log's time; and its edges with the periods laid end to end."""
    events = events_in(idata)
    edges = np.append(0, np.cumsum(events.length))[np.append(events.opens, True)]
    return idata["constant_data"]["stretch_times"].to_numpy()[events.opens], edges


def _paths(idata: xr.DataTree, draws: int, random_seed: Any) -> Iterator[Path]:
    events, rng = events_in(idata), np.random.default_rng(random_seed)
    rates, transitions = parameter_draws(idata)
    for i in np.linspace(0, len(rates) - 1, whole_number(draws, "draws", 10**6)).astype(int):
        yield draw_path(rng, events, rates[i], jumps_of(rates[i], transitions[i]))


def regime_paths(idata: xr.DataTree, draws: int = 100, *, random_seed: Any = 0) -> pd.DataFrame:
    """Draw hidden paths: a row for each stay, with its ``draw``, ``regime``, ``start`` and ``end``.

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
        ends = np.append(path.times[1:], edges[-1])
        stays.append(
            pd.DataFrame(
                {"draw": draw, "regime": path.regimes, "start": path.times + shift, "end": ends + shift}
            )
        )
    return pd.concat(stays, ignore_index=True)


def regime_probabilities(
    idata: xr.DataTree, t: Any = None, *, draws: int = 400, random_seed: Any = 0
) -> xr.DataArray:
    """Return the posterior probability of each regime at the log's times ``t``; NaN while closed.

    The default is about 600 times over the open hours. The probabilities are shares of ``draws`` paths.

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
        counts = np.maximum(600 * lengths / edges[-1], 60).astype(int)
        t = np.concatenate(
            [a + length * (np.arange(n) + 0.5) / n for a, length, n in zip(opens, lengths, counts)]
        )
    times = np.atleast_1d(np.asarray(t, float))
    period = np.maximum(np.searchsorted(opens, times, side="right") - 1, 0)
    since = times - opens[period]
    joined = np.minimum(edges[period] + np.maximum(since, 0), np.nextafter(edges[period + 1], 0))
    shares = np.zeros((len(times), draws_of(idata, "arrival_rate").shape[-1]))
    for path in _paths(idata, draws, random_seed):
        shares[
            np.arange(len(times)), path.regimes[np.searchsorted(path.times, joined, side="right") - 1]
        ] += 1 / draws
    shares[(since < 0) | (since > lengths[period] * (1 + 1e-9))] = np.nan
    return xr.DataArray(
        shares, {"t": times, "regime": np.arange(shares.shape[1])}, ("t", "regime"), "regime_probability"
    )
