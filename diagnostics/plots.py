"""Plots for any model. Each returns its Matplotlib figure."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ..metrics import QueueMetrics, from_posterior
from .calibration import Calibration
from .convergence import label_free
from .drawing import band, canvas, literal, thinned, unit_label, whole_ticks

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _stable_queue(idata: xr.DataTree, servers: int | None, capacity: int | None) -> tuple[QueueMetrics, str]:
    """The metrics of enough draws for a plot, and its title."""
    room = {} if capacity is None else {"capacity": capacity}
    queue = from_posterior(thinned(idata), servers, **room)
    if not queue.stable.any():
        raise ValueError(
            f"With servers={queue.servers} the queue is almost surely unstable, so it has no "
            "steady state to plot."
        )
    title = f"{queue.servers} server{'s' * bool(queue.servers != 1)}"
    if capacity is not None:
        title += f", room for {capacity}"
    if (share := float(from_posterior(idata, servers, **room).stable.mean())) < 0.995:
        title += f", given stability (probability {share:.2f})"
    return queue, title


def plot_size(idata: xr.DataTree, servers: int | None = None, *, capacity: int | None = None) -> "Figure":
    """Plot the distribution of the number in the system.

    Parameters
    ----------
    idata : DataTree
    servers : int
        It may be left out for the single-server models.
    capacity : int, optional
        The most customers that the system holds.

    Returns
    -------
    Figure

    Examples
    --------
    >>> plot_size(idata, servers=8).axes[0].get_xlabel()
    'Number in the system (customers)'
    """
    queue, title = _stable_queue(idata, servers, capacity)
    typical = float(np.nanmedian(queue.mean_size))
    n = np.arange(int(5 * typical + 5 * np.sqrt(typical) + 8))
    pmf = queue.size_pmf(n)
    shown = max(int(np.searchsorted(pmf.mean(["chain", "draw"]).values.cumsum(), 0.995)) + 1, 5)
    figure, ax = canvas()
    band(ax, n[:shown], pmf[..., :shown], "predictive", steps="mid")
    ax.set(xlabel="Number in the system (customers)", ylabel="Probability", title=title, ylim=0)
    whole_ticks(ax)
    ax.legend(frameon=False)
    return figure


def plot_wait(idata: xr.DataTree, servers: int | None = None, *, capacity: int | None = None) -> "Figure":
    """Plot the distribution of the wait, with the log's own waits if the fit has them.

    Parameters
    ----------
    idata : DataTree
    servers : int
        It may be left out for the single-server models.
    capacity : int, optional
        The most customers that the system holds.

    Returns
    -------
    Figure

    Examples
    --------
    >>> plot_wait(idata, servers=8).axes[0].get_xlabel()
    'Wait (s)'
    """
    queue, title = _stable_queue(idata, servers, capacity)
    if_waiting = np.nanmedian(queue.mean_wait / np.maximum(queue.prob_wait, 1e-300))
    reach, slot = 4 * (if_waiting or 1.0), getattr(queue, "slot", None)
    t = (
        np.linspace(0, reach, 80)
        if slot is None
        else np.unique(np.ceil(np.linspace(0, reach, 80) / slot)) * slot
    )
    figure, ax = canvas()
    band(ax, t, queue.wait_cdf(t), "predictive", steps="post" if slot and len(t) < 80 else None)
    if "observed_waits" in idata["constant_data"]:
        waits = np.sort(idata["constant_data"]["observed_waits"].to_numpy())
        ax.step(
            t,
            np.searchsorted(waits, t, side="right") / len(waits),
            "k:",
            where="post",
            label="in the log, as it was staffed",
        )
    ax.set(
        xlabel=f"Wait ({unit_label(idata)})",
        ylabel="Share who wait no longer",
        title=title,
        ylim=(0, 1.02),
        xlim=(0, t[-1]),
    )
    ax.legend(frameon=False, loc="lower right")
    return figure


def plot_staffing(table: pd.DataFrame) -> "Figure":
    """Plot the service level, cost and abandonment against servers.

    Parameters
    ----------
    table : DataFrame
        From ``metrics.staffing``. Of several capacities, the best or else the largest is shown.

    Returns
    -------
    Figure

    Examples
    --------
    >>> from queuezoo import metrics
    >>> plot_staffing(metrics.staffing(idata, service_level=0.8, within=20)).axes[0].get_ylabel()
    'Share served within 20 s'
    """
    if not isinstance(table, pd.DataFrame) or "best" not in table:
        raise TypeError("plot_staffing takes the table that metrics.staffing returns.")
    if "capacity" in table.index.names:
        room = table.attrs["best_capacity"] or table.index.get_level_values("capacity").max()
        table = table.loc[table.index.get_level_values("capacity") == room].droplevel("capacity")
    unit, within = table.attrs.get("time_unit") or "time units", table.attrs.get("within") or 0
    labels = {
        "service_level": f"Share served within {within:.4g} {unit}",
        "cost": f"Cost / {unit.removesuffix('s') if len(unit) > 3 else unit}",
    }
    labels = {name: label for name, label in labels.items() if name in table} or {
        "prob_abandon": "Share who abandon"
    }
    figure, axes = canvas(1, len(labels), squeeze=False)
    for ax, (name, label) in zip(axes[0], labels.items()):
        if f"{name}_lower" in table:
            interval = f"{table.attrs.get('ci_prob', 0.9):.0%} interval"
            ax.vlines(
                table.index,
                table[f"{name}_lower"],
                table[f"{name}_upper"],
                "C0",
                alpha=0.3,
                linewidth=7,
                label=interval,
            )
        ax.plot(table.index, table[name], "o-", color="C0", label="expected")
        ruled_out, best = table.loc[~table["feasible"]], table.loc[table["best"]]
        if len(ruled_out):
            ax.plot(
                ruled_out.index, ruled_out[name], "o", color="C0", markerfacecolor="white", label="ruled out"
            )
        if len(best):
            ax.plot(best.index, best[name], "*", color="C1", markersize=16, label=f"best: {best.index[0]}")
        if name == "service_level" and table.attrs.get(name):
            ax.axhline(table.attrs[name], color="0.4", linestyle=":", label="target")
        ax.set(xlabel="Servers", ylabel=label)
        whole_ticks(ax)
    axes[0, 0].legend(frameon=False)
    return figure


def _arviz_grid(plot: str, group: str, draws: dict[str, np.ndarray], **options: Any) -> Any:
    import arviz_plots
    from arviz_base import rc_context

    tree = xr.DataTree.from_dict(
        {group: xr.Dataset({name: (("chain", "draw"), values) for name, values in draws.items()})}
    )
    for dim in ("chain", "draw"):
        tree[group].coords[dim] = np.arange(tree[group].sizes[dim])
    columns = min(len(draws), 3)
    layout = {
        "figsize": (3.2 * max(columns, 2), 2.1 * -(-len(draws) // columns) + 0.3),
        "layout": "constrained",
    }
    with warnings.catch_warnings(action="ignore"), rc_context({"plot.max_subplots": None}):
        plots = getattr(arviz_plots, plot)(
            tree, group=group, backend="matplotlib", col_wrap=columns, figure_kwargs=layout, **options
        )
    figure = plots.viz["figure"].item()
    for ax in figure.axes:
        ax.title.set_fontsize(10)
        ax.tick_params(labelsize=8)
    return literal(figure)


def plot_trace(idata: xr.DataTree) -> "Figure":
    """Plot ArviZ's traces of the quantities that ``check`` judges.

    Parameters
    ----------
    idata : DataTree

    Returns
    -------
    Figure

    Examples
    --------
    >>> plot_trace(idata).axes[0].get_title()
    'k'
    """
    draws = {
        name: values * 1.0 for name, values in label_free(idata).items() if not name.startswith("transition")
    }
    return _arviz_grid("plot_trace", "posterior", draws, visuals={"trace": {"width": 0.4}})


def plot_calibration(calibration: Calibration) -> "Figure":
    """Plot ArviZ's rank ECDFs, less the uniform's, from ``calibrate``. They should stay near 0.

    Parameters
    ----------
    calibration : Calibration
        What ``calibrate`` returns.

    Returns
    -------
    Figure

    Examples
    --------
    >>> from queuezoo import diagnostics, models
    >>> result = diagnostics.calibrate(models.geo_geo_c([4, 6, 2], [3, 1, 2]), 20, progressbar=False)
    >>> plot_calibration(result).axes[0].get_title()
    'arrival_prob'
    """
    ranks = {str(name): column.to_numpy()[None] for name, column in calibration.ranks.items()}
    return _arviz_grid("plot_ecdf_pit", "prior_sbc", ranks)
