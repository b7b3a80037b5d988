"""The M/G/1 queue as it must have been while its departures were watched."""

import numpy as np
import xarray as xr

from ..arguments import Times, times
from ..fits import draws_of, record_of

_DEFAULT_TIMES = 400


def reconstruct(idata: xr.DataTree, t: Times | None = None) -> xr.Dataset:
    """Rebuild the queue over the observed period, for each draw of an M/G/1 fit.

    Parameters
    ----------
    idata : DataTree
        A fit that kept ``arrival_times``.
    t : array-like, optional
        Times since the first gap began, as numbers or timedeltas. The default is 400 across the period.

    Returns
    -------
    Dataset
        ``wait`` and ``service`` for each customer, and ``size`` and ``queue`` at each time, by chain and
        draw. Those who had not left by the last departure are not in the data, and are not counted.

    Examples
    --------
    >>> from queuezoo import data, models
    >>> fit = models.fit(models.m_g_1(data.example("intermediate")), progressbar=False)
    >>> reconstruct(fit)["wait"].quantile([0.05, 0.95], ["chain", "draw"]).shape
    (2, 50)
    """
    unit = record_of(idata, "m_g_1")["time_unit"]
    if "arrival_times" not in idata["posterior"]:
        raise ValueError(
            "This fit left out arrival_times, as long logs do. Fit again with keep_latent=True "
            "(--keep-latent)."
        )
    arrivals = draws_of(idata, "arrival_times")
    gaps = idata["observed_data"]["interdeparture_times"].to_numpy()
    ends = np.cumsum(gaps)
    grid = np.linspace(0, ends[-1], _DEFAULT_TIMES) if t is None else times(t, "t", unit)

    wait = np.maximum(ends - gaps - arrivals, 0)  # until the departure before
    arrived = [np.searchsorted(row, grid, side="right") for row in arrivals.values.reshape(-1, len(ends))]
    size = np.reshape(arrived, (*arrivals.shape[:2], -1)) - np.searchsorted(ends, grid, side="right")
    dims = ("chain", "draw", "t")
    parts = {
        "wait": wait,
        "service": ends - arrivals - wait,
        "size": (dims, size),
        "queue": (dims, np.maximum(size - 1, 0)),
    }
    return xr.Dataset(parts, {"t": grid}, {"time_unit": unit or "not stated"})
