"""Plots of a ``modulated_erlang_a`` fit. Each returns its Matplotlib figure."""

from typing import TYPE_CHECKING, Any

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


def plot_regimes(idata: xr.DataTree) -> "Figure":
    """Plot a modulated fit's arrival rate and the probability of each regime, over clock time.

    Examples
    --------
    >>> from queuezoo import models
    >>> fit = models.fit(models.modulated_erlang_a(log), draws=200, progressbar=False)
    >>> plot_regimes(fit).axes[1].get_ylabel()
    'Probability of regime'
    """
    import matplotlib.dates

    record, unit = record_of(idata, "modulated_erlang_a"), unit_label(idata)
    shares, events, (opens, edges) = regime_probabilities(idata), events_in(idata), periods_in(idata)
    arrivals = (idata["constant_data"]["stretch_times"].to_numpy() + events.length)[events.kind == ARRIVAL]
    rates = np.median(parameter_draws(idata)[0][:, LAMBDA], axis=0)
    clocks = [label for _, label in record.get("period_clocks", [])]
    dated = bool(clocks) and len(clocks[0]) > 8

    def placed(t: np.ndarray, period: int) -> Any:
        if not clocks:
            return t
        first = period if dated and len(clocks) == len(opens) else 0
        return pd.to_datetime(clocks[first] if dated else f"2000-01-01 {clocks[0]}") + pd.to_timedelta(
            (t - opens[first]) * SECONDS[unit], "s"
        )

    figure, (above, below) = canvas(2, 1, height=4.6, sharex=True)
    width = edges[-1] / np.clip(len(arrivals) / 20, 8, 300)
    for period, (start, length) in enumerate(zip(opens, np.diff(edges))):
        part, first = shares.sel(t=slice(start, start + length)), period == 0
        bins = np.linspace(start, start + length, max(round(length / width), 1) + 1)
        counts = np.histogram(arrivals, bins)[0] / np.diff(bins)
        above.fill_between(
            placed(bins, period),
            np.append(counts, counts[-1]),
            step="post",
            color="0.85",
            label="in the log" * first,
        )
        times = placed(part["t"].values, period)
        above.plot(times, part.values @ rates, "k", linewidth=1, label="fitted" * first)
        labels = [f"{i}: {rate:.3g} / {unit}" * first for i, rate in enumerate(rates)]
        below.stackplot(times, part.values.T, labels=labels, colors=[f"C{i}" for i in range(len(rates))])
    above.set(ylabel=f"Arrivals / {unit}", ylim=0)
    below.set(
        xlabel="Clock time" if clocks else f"Time ({unit})", ylabel="Probability of regime", ylim=(0, 1)
    )
    if clocks:
        locator = below.xaxis.get_major_locator()
        below.xaxis.set_major_formatter(
            matplotlib.dates.ConciseDateFormatter(locator, show_offset=False)
            if dated
            else matplotlib.dates.DateFormatter("%H:%M")
        )
    above.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    below.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), title="Regime: arrivals")
    return figure
