"""Plots of fitted services and patience. Each returns its Matplotlib figure."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy import stats

from ....metrics._gi_g_c import service_family
from ....metrics.fits import record_of
from ....metrics.patience import Hazard
from ...drawing import band, canvas, literal, thinned, unit_label
from ..base import family_of
from ..gi_m_c.mixture import finished
from ..gi_m_c.plots import plot_mixture_density

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_service_density(idata: xr.DataTree) -> "Figure":
    """Plot the predictive density of the services over their histogram, beside an exponential's.

    Parameters
    ----------
    idata : DataTree
        A fit of ``models.gi_g_c``.

    Returns
    -------
    Figure

    Examples
    --------
    >>> from queuezoo import models
    >>> general = models.fit(models.gi_g_c([12, 40, 7, 31], [50, 95, 20]), draws=50, progressbar=False)
    >>> plot_service_density(general).axes[0].get_xlabel()
    'Service (time units)'
    """
    tick = record_of(idata, "gi_g_c")["service_resolution"]
    family = family_of(idata)
    figure = plot_mixture_density(idata, finished(family, "service_times"), tick, "service_", "Service")
    ax = figure.axes[0]
    t = np.linspace(*ax.get_xlim(), 200)
    mean = float(family.quantities()["mean_service"].median())
    label = f"exponential (probability {service_family(idata)['exponential']:.2f})"
    ax.plot(t, np.exp(-t / mean) / mean, "k:", label=label)
    ax.legend(frameon=False)
    return figure


def plot_patience(idata: xr.DataTree) -> "Figure":
    """Plot the share of customers who would still be waiting after each time, with Kaplan and Meier's curve.

    Parameters
    ----------
    idata : DataTree
        A fit to a log in which customers abandon.

    Returns
    -------
    Figure

    Examples
    --------
    >>> from queuezoo import data, models
    >>> few = data.QueueLog(arrival=[0, 4, 5, 11], start=[0, 6, float("nan"), 11], end=[6, 9, 7, 15])
    >>> general = models.fit(models.gi_g_c(few), draws=50, progressbar=False)
    >>> plot_patience(general).axes[0].get_xlabel()
    'Wait (time units)'
    """
    patience = Hazard.from_fit(thinned(idata))
    if patience is None:
        raise ValueError("This fit has no law of patience. Fit gi_g_c to a log in which customers abandon.")
    waits = idata["observed_data"]["patience_times"].to_numpy()
    censored = waits >= idata["constant_data"]["patience_limits"].to_numpy()
    reach = 1.1 * np.quantile(waits, 0.995) if waits.any() else np.median(patience.quantile(0.5))
    t = np.linspace(0, reach, 300)
    figure, ax = canvas()
    band(ax, t, xr.DataArray(patience.survival(t)), "predictive")
    if len(waits):
        curve = stats.ecdf(stats.CensoredData.right_censored(waits, censored)).sf
        seen = t[t <= waits.max()]
        ax.step(seen, curve.evaluate(seen), "k:", where="post", label="Kaplan-Meier")
    ax.set(xlabel=f"Wait ({unit_label(idata)})", ylabel="Share still willing to wait")
    ax.set(xlim=(0, reach), ylim=(0, 1.02))
    ax.legend(frameon=False)
    return literal(figure)
