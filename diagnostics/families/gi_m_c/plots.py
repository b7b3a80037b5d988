"""Plots of a ``gi_m_c`` fit. Each returns its Matplotlib figure."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ....metrics import gap_density
from ....metrics.fits import draws_of, record_of
from ...drawing import band, canvas, thinned, unit_label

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
