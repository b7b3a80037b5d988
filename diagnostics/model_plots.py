"""Plots for one kind of model. Each returns its Matplotlib figure."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.units import SECONDS
from ..metrics import gap_density, reconstruct
from ..metrics.fits import draws_of, record_of
from .drawing import band, canvas, thinned, unit_label, whole_ticks
from .regimes import events_in, parameter_draws, periods_in, regime_probabilities

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_gap_density(idata: xr.DataTree) -> "Figure":
    """Plot the predictive density of a ``gi_m_c`` fit's gaps over their histogram.

    Examples
    --------
    >>> plot_gap_density(idata).axes[0].get_xlabel()
    'Gap between arrivals (s)'
    """
    tick, unit = record_of(idata, "gi_m_c")["resolution"], unit_label(idata)
    gaps = idata["observed_data"]["interarrival_times"].to_numpy()
    reach = min(gaps.max(), 1.5 * np.quantile(gaps, 0.99)) or gaps.max()
    width = reach / np.clip(2.5 * np.sqrt(len(gaps)), 8, 60)
    width = np.ceil(width / tick) * tick if tick else width
    edges = np.maximum(np.arange(0, reach + 2 * width, width) - tick / 2, 0)
    figure, ax = canvas()
    ax.stairs(
        np.histogram(gaps, edges)[0] / len(gaps) / np.diff(edges),
        edges,
        fill=True,
        color="0.85",
        label="data",
    )
    t = np.linspace(0, edges[-1], 400)[1:]
    band(ax, t, gap_density(thinned(idata), t), "predictive")
    ax.set(xlabel=f"Gap between arrivals ({unit})", ylabel=f"Density (1 / {unit})", xlim=(0, edges[-1]))
    ax.legend(frameon=False)
    return figure


def plot_components(idata: xr.DataTree) -> "Figure":
    """Plot the posterior probability of each number of components of a ``gi_m_c`` fit.

    Examples
    --------
    >>> plot_components(idata).axes[0].get_xlabel()
    'Components, k'
    """
    record_of(idata, "gi_m_c")
    k = draws_of(idata, "k").values.ravel()
    shares = np.bincount(k, minlength=draws_of(idata, "weights").shape[-1] + 1)[1:] / len(k)
    figure, ax = canvas(height=2.8)
    ax.bar_label(
        ax.bar(np.arange(1, len(shares) + 1), shares),
        [f"{share:.2f}" * bool(share >= 0.005) for share in shares],
    )
    ax.set(
        xlabel="Components, k",
        ylabel="Posterior probability",
        ylim=(0, 1.08),
        xticks=range(1, len(shares) + 1),
    )
    return figure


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
    arrivals = (idata["constant_data"]["stretch_times"].to_numpy() + events.length)[events.kind == 1]
    rates = np.median(parameter_draws(idata)[0][:, 0], axis=0)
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


def plot_queue(idata: xr.DataTree) -> "Figure":
    """Plot an M/G/1 fit's reconstructed queue, and each customer's wait.

    Examples
    --------
    >>> from queuezoo import data, models
    >>> fit = models.fit(models.m_g_1(data.example("intermediate")), progressbar=False)
    >>> plot_queue(fit).axes[1].get_xlabel()
    'Customer'
    """
    rebuilt, unit = reconstruct(thinned(idata)), unit_label(idata)
    figure, (left, right) = canvas(1, 2)
    band(left, rebuilt["t"].values, rebuilt["size"], "posterior mean")
    left.set(xlabel=f"Time ({unit})", ylabel="Number in the system (customers)", ylim=0)
    band(right, np.arange(1, rebuilt["wait"].shape[-1] + 1), rebuilt["wait"], "posterior mean")
    right.set(xlabel="Customer", ylabel=f"Wait ({unit})", ylim=0)
    whole_ticks(right)
    figure.legend(*left.get_legend_handles_labels(), frameon=False, loc="outside upper center", ncols=2)
    return figure
