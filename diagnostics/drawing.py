"""What the plots share. Matplotlib is imported only when something is drawn."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..metrics.fits import record_of, unit_of, with_chains

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BAND = "90% interval"


def canvas(rows: int = 1, columns: int = 1, height: float = 3.4, **options: Any) -> tuple[Any, Any]:
    """Return a new figure and its axes."""
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(
        rows, columns, figsize=(8.5 if rows * columns > 1 else 6.5, height), layout="constrained", **options
    )
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def literal[F: "Figure"](figure: F) -> F:
    """Keep users' text as text: Matplotlib would read whatever lies between two ``$`` as mathematics."""
    from matplotlib.text import Text

    for text in figure.findobj(Text):
        if "$" in text.get_text() and "mathdefault" not in text.get_text():  # a log axis's own labels
            text.set_parse_math(False)
    return figure


def whole_ticks(ax: Any) -> None:
    """Put the x axis's ticks on whole numbers."""
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)


def unit_label(idata: xr.DataTree) -> str:
    """The unit to write on an axis."""
    return unit_of(record_of(idata)) or "time units"


def thinned(idata: xr.DataTree, most: int = 1000) -> xr.DataTree:
    """A fit with few enough draws for a plot."""
    record_of(idata)
    idata = with_chains(idata)
    size = idata["posterior"].sizes["chain"] * idata["posterior"].sizes["draw"]
    return idata.isel(draw=slice(None, None, -(-size // most)))


def band(ax: Any, x: Any, draws: xr.DataArray, label: str, steps: str | None = None) -> None:
    """Draw the mean over draws, and its interval. Unstable draws are NaN, and left out."""
    values = draws.values.reshape(-1, len(x))
    values = values[~np.isnan(values[:, 0])]
    ax.fill_between(
        x,
        *np.quantile(values, [0.05, 0.95], axis=0),
        step=steps,
        color="C0",
        alpha=0.25,
        linewidth=0,
        label=BAND,
    )
    ax.plot(
        x, values.mean(axis=0), color="C0", drawstyle=f"steps-{steps}" if steps else "default", label=label
    )
