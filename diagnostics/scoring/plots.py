"""Plots of a comparison of models."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..drawing import canvas, literal
from .scores import Scores, Terms
from .unseen import Unseen

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEVELS = np.linspace(0, 1, 101)
_MOST_BLOCKS = 200


def plot_comparison(table: pd.DataFrame) -> "Figure":
    """Plot how far each model is behind the best, in total and in each part, with two standard errors.

    Parameters
    ----------
    table : DataFrame
        From ``compare``, or the ``table`` of ``compare_zoo``.

    Returns
    -------
    Figure

    Examples
    --------
    >>> from queuezoo import diagnostics
    >>> plot_comparison(diagnostics.compare({"GI/M/c": idata})).axes[0].get_title()
    'total'
    """
    if not isinstance(table, pd.DataFrame) or "difference_error" not in table:
        raise TypeError("plot_comparison takes the table that diagnostics.compare returns.")
    panels = {"total": (table["difference"], table["difference_error"])}
    for part in table.attrs.get("parts", []):
        title = part if part in table.attrs["in_total"] else f"{part} (not in the total)"
        panels[title] = (table[part] - table[part].max(), table[f"{part}_difference_error"])
    columns = min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure, axes = canvas(rows, columns, rows * (0.8 + 0.25 * len(table)) + 0.3, sharey=True, squeeze=False)
    places = np.arange(len(table))
    for ax, (title, (behind, error)) in zip(axes.flat, panels.items()):
        ax.axvline(0, color="0.6", linewidth=1)
        ax.errorbar(
            behind, places, xerr=2 * error.fillna(0), fmt="o", color="C1" if title == "total" else "C0"
        )
        for place in places[behind.isna()]:
            ax.text(
                0.05, place, "not predicted", color="0.4", va="center", transform=ax.get_yaxis_transform()
            )
        ax.set_title(title, fontsize=10)
        ax.set_yticks(places, [str(name) for name in table.index])
        ax.set_ylim(len(table) - 0.5, -0.5)
        ax.locator_params("x", nbins=4)
    for ax in axes.flat[len(panels) :]:
        ax.set_visible(False)
    figure.supxlabel("Log score, less the best model's (bars: 2 standard errors)", fontsize=10)
    return literal(figure)


def calibration_curve(terms: Terms) -> np.ndarray:
    """The share of outcomes below each predicted percentile, less that percentile. A true model gives 0.

    An outcome that covers a range of percentiles, as a count or a bin does, is spread evenly over it.
    """
    width = np.maximum(terms.probability, 1e-12)
    return np.array([np.clip((level - terms.below) / width, 0, 1).mean() - level for level in _LEVELS])


def plot_misses(scores: Mapping[Hashable, Scores], parts: list[str]) -> "Figure":
    """Plot each model's calibration curve for each part."""
    figure, axes = canvas(1, len(parts), 3.1, sharey=True, squeeze=False)
    for ax, part in zip(axes[0], parts):
        ax.axhline(0, color="0.6", linewidth=1)
        for colour, (name, one) in enumerate(scores.items()):
            if part in one.parts:
                ax.plot(
                    100 * _LEVELS, calibration_curve(one.parts[part]), color=f"C{colour}", label=str(name)
                )
        ax.set_title(part, fontsize=10)
    axes[0, 0].set_ylabel("Excess share of outcomes below")
    figure.supxlabel("Predicted percentile", fontsize=10)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), frameon=False, loc="outside upper center", ncols=4)
    return figure


def plot_counts(scores: Mapping[Hashable, Scores], unseen: Unseen) -> "Figure":
    """Plot the arrivals in the first blocks beside each model's forecast, with closed hours taken out."""
    shown = slice(_MOST_BLOCKS)
    arrivals = unseen.blocks.arrivals[shown]
    edges = np.arange(len(arrivals) + 1)
    figure, ax = canvas(height=3.2)
    figure.set_figwidth(8.5)
    ax.stairs(arrivals, edges, fill=True, color="0.85", label="what happened")
    for colour, (name, one) in enumerate(scores.items()):
        ax.stairs(one.expected[shown], edges, baseline=None, color=f"C{colour}", label=str(name))
    ax.set(xlabel="Block of open time", ylabel="Arrivals in a block", xlim=(0, len(arrivals)))
    stamps = unseen.timestamps(unseen.blocks.opens[shown])
    if stamps is not None and len(firsts := np.flatnonzero(~stamps.normalize().duplicated())) > 1:
        firsts = firsts[:: -(-len(firsts) // 10)]
        ax.set_xticks(firsts, stamps[firsts].strftime("%a %d"), fontsize=8, rotation=90)
        ax.set_xlabel("Open hours")
    figure.legend(frameon=False, loc="outside upper center", ncols=4)
    return figure
