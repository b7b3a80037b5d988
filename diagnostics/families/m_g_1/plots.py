"""Plots of a ``m_g_1`` fit. Each returns its Matplotlib figure."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ....metrics import reconstruct
from ...drawing import band, canvas, thinned, unit_label, whole_ticks

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_queue(idata: xr.DataTree) -> "Figure":
    """Plot an M/G/1 fit's reconstructed queue, and each customer's wait.

    Parameters
    ----------
    idata : DataTree
        A fit of ``m_g_1`` that kept ``arrival_times``.

    Returns
    -------
    Figure
        The posterior mean and a band, for the number in the system and for the waits.

    Examples
    --------
    >>> from queuezoo import data, models
    >>> fit = models.fit(models.m_g_1(data.example("intermediate")), progressbar=False)
    >>> plot_queue(fit).axes[1].get_xlabel()
    'Customer'
    """
    rebuilt = reconstruct(thinned(idata))
    unit = unit_label(idata)
    figure, (left, right) = canvas(1, 2)
    band(left, rebuilt["t"].values, rebuilt["size"], "posterior mean")
    left.set(xlabel=f"Time ({unit})", ylabel="Number in the system (customers)", ylim=0)
    band(right, np.arange(1, rebuilt["wait"].shape[-1] + 1), rebuilt["wait"], "posterior mean")
    right.set(xlabel="Customer", ylabel=f"Wait ({unit})", ylim=0)
    whole_ticks(right)
    figure.legend(*left.get_legend_handles_labels(), frameon=False, loc="outside upper center", ncols=2)
    return figure
