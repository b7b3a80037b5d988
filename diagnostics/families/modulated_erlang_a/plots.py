"""Plots of a ``modulated_erlang_a`` fit. Each returns its Matplotlib figure."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from ....custom_steps.modulated_erlang_a.arrays import ARRIVAL, LAMBDA
from ....data.units import SECONDS
from ....metrics.fits import record_of
from ...drawing import canvas, unit_label
from .regimes import events_in, parameter_draws, periods_in, regime_probabilities

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ARRIVALS_A_BIN = 20
_FEWEST_BINS, _MOST_BINS = 8, 300
_TICKS = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]  # a bare day would read as an hour
_BESIDE = {"frameon": False, "loc": "upper left", "bbox_to_anchor": (1, 1)}


def plot_regimes(idata: xr.DataTree) -> "Figure":
    """Plot a modulated fit's arrival rate and the probability of each regime, over clock time.

    Parameters
    ----------
    idata : DataTree
        A fit of ``models.modulated_erlang_a``.

    Returns
    -------
    Figure
        Above, the log's arrival rate and the fitted one. Below, ``regime_probabilities``.

    Examples
    --------
    >>> from queuezoo import models
    >>> fit = models.fit(models.modulated_erlang_a(log), draws=200, progressbar=False)
    >>> plot_regimes(fit).axes[1].get_ylabel()
    'Probability of regime'
    """
    import matplotlib.dates

    record = record_of(idata, "modulated_erlang_a")
    unit = unit_label(idata)
    shares = regime_probabilities(idata)
    events = events_in(idata)
    opens, edges = periods_in(idata)
    arrivals = (idata["constant_data"]["stretch_times"].to_numpy() + events.length)[events.kind == ARRIVAL]
    rates = np.median(parameter_draws(idata).rates[:, LAMBDA], axis=0)
    clocks = record.get("period_clocks", [])  # the time and the label of each opening
    is_dated = any(len(label) > len("00:00:00") for _, label in clocks)

    def placed(t: np.ndarray) -> np.ndarray:
        """Put one period's times on the clock, from its own opening in case the clocks changed."""
        if not clocks:
            return t
        origin, label = max(clock for clock in clocks if clock[0] <= t[0]) if is_dated else clocks[0]
        start = pd.to_datetime(label if is_dated else f"2000-01-01 {label}")
        return np.asarray(start + pd.to_timedelta((t - origin) * SECONDS[unit], "s"))

    figure, (above, below) = canvas(2, 1, height=4.6, sharex=True)
    width = edges[-1] / np.clip(len(arrivals) / _ARRIVALS_A_BIN, _FEWEST_BINS, _MOST_BINS)
    colours = [f"C{regime}" for regime in range(len(rates))]
    for start, length in zip(opens, np.diff(edges)):
        if length == 0:
            continue
        bins = np.linspace(start, start + length, max(round(length / width), 1) + 1)
        counts, _ = np.histogram(arrivals, bins)
        seen = counts / np.diff(bins)
        above.fill_between(placed(bins), np.append(seen, seen[-1]), step="post", color="0.85")
        part = shares.sel(t=slice(start, start + length))
        times = placed(part["t"].to_numpy())
        above.plot(times, part.to_numpy() @ rates, "k", linewidth=1)
        below.stackplot(times, part.to_numpy().T, colors=colours)

    above.set(ylabel=f"Arrivals / {unit}", ylim=0)
    below.set(
        xlabel="Clock time" if clocks else f"Time ({unit})", ylabel="Probability of regime", ylim=(0, 1)
    )
    if is_dated:
        locator = below.xaxis.get_major_locator()
        formatter = matplotlib.dates.ConciseDateFormatter(locator, formats=_TICKS, show_offset=False)
        below.xaxis.set_major_formatter(formatter)
    elif clocks:
        below.xaxis.set_major_formatter(matplotlib.dates.DateFormatter("%H:%M"))
    above.legend([above.collections[0], above.lines[0]], ["in the log", "fitted"], **_BESIDE)
    labels = [f"{regime}: {rate:.3g} / {unit}" for regime, rate in enumerate(rates)]
    below.legend(below.collections[: len(rates)], labels, title="Regime: arrivals", **_BESIDE)
    return figure
