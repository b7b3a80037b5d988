"""Plots of an Erlang mixture in a fit. Each returns its Matplotlib figure."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ....metrics._gi_m_c.mixture import mixture_density
from ....metrics._gi_m_c.queue import MIXTURE_ARRIVALS
from ....metrics.fits import draws_of, record_of
from ...drawing import band, canvas, literal, thinned, unit_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_gap_density(idata: xr.DataTree) -> "Figure":
    """Plot the predictive density of the gaps between arrivals, over their histogram.

    Parameters
    ----------
    idata : DataTree
        A fit of ``models.gi_m_c`` or ``models.gi_g_c``.

    Returns
    -------
    Figure

    Examples
    --------
    >>> plot_gap_density(idata).axes[0].get_xlabel()
    'Gap between arrivals (s)'
    """
    tick = record_of(idata, *MIXTURE_ARRIVALS)["resolution"]
    gaps = idata["observed_data"]["interarrival_times"].to_numpy()
    return plot_mixture_density(idata, gaps, tick, "", "Gap between arrivals")


def plot_components(idata: xr.DataTree) -> "Figure":
    """Plot the posterior probability of each number of components in the gaps between arrivals.

    Parameters
    ----------
    idata : DataTree
        A fit of ``models.gi_m_c`` or ``models.gi_g_c``.

    Returns
    -------
    Figure

    Examples
    --------
    >>> plot_components(idata).axes[0].get_xlabel()
    'Components, k'
    """
    record_of(idata, *MIXTURE_ARRIVALS)
    return plot_mixture_size(idata)


def plot_mixture_density(
    idata: xr.DataTree, lengths: np.ndarray, tick: float, prefix: str, label: str
) -> "Figure":
    """Plot a mixture's predictive density over the histogram of ``lengths``, leaving out the far tail."""
    reach = min(lengths.max(), 1.5 * np.quantile(lengths, 0.99)) or lengths.max()
    width = reach / np.clip(2.5 * np.sqrt(len(lengths)), 8, 60)
    if tick:  # each bar then holds the same number of the values that the clock can record
        width = np.ceil(width / tick) * tick
    edges = np.maximum(np.arange(0, reach + 2 * width, width) - tick / 2, 0)
    heights = np.histogram(lengths, edges)[0] / len(lengths) / np.diff(edges)
    figure, ax = canvas()
    ax.stairs(heights, edges, fill=True, color="0.85", label="data")
    t = np.linspace(0, edges[-1], 400)[1:]
    band(ax, t, mixture_density(thinned(idata), t, prefix), "predictive")
    unit = unit_label(idata)
    ax.set(xlabel=f"{label} ({unit})", ylabel=f"Density (1 / {unit})", xlim=(0, edges[-1]))
    ax.legend(frameon=False)
    return literal(figure)


def plot_mixture_size(idata: xr.DataTree, prefix: str = "") -> "Figure":
    """Plot the posterior probability of each number of components in a mixture."""
    k = draws_of(idata, f"{prefix}k").values.ravel()
    k_max = draws_of(idata, f"{prefix}weights").shape[-1]
    sizes = np.arange(1, k_max + 1)
    shares = np.bincount(k, minlength=k_max + 1)[1:] / len(k)
    figure, ax = canvas(height=2.8)
    ax.bar_label(ax.bar(sizes, shares), [f"{share:.2f}" if share >= 0.005 else "" for share in shares])
    ax.set(xlabel="Components, k", ylabel="Posterior probability", ylim=(0, 1.08), xticks=sizes)
    return figure
