"""One self-contained HTML page about a comparison of the zoo."""

import os
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..families import family_of
from ..page import image, provenance, write_page
from ..waits import hourly_service_level, plot_service_level
from ..waits.roster import Servers
from .plots import calibration_curve, plot_comparison, plot_counts, plot_misses
from .scores import PARTS, Scores, Terms
from .unseen import Unseen

if TYPE_CHECKING:
    from .zoo import ZooComparison

_NOTICEABLE = 0.03  # a miss in the share of outcomes below a percentile


def write_report(
    result: "ZooComparison",
    scores: Mapping[Hashable, Scores],
    servers: Servers | None,
    path: str | os.PathLike[str],
    title: str,
) -> Path:
    """Write the page of ``result.report``."""
    table = result.table
    scores = {name: scores[name] for name in table.index}
    unseen = Unseen(result.held_out, servers)
    parts = table.attrs["parts"]
    hours = {
        name: hourly_service_level(result.fits[str(name)], unseen.data, servers)  # pyright: ignore[reportArgumentType]
        for name, one in scores.items()
        if "waits" in one.parts
    }
    hourly = pd.DataFrame({name: _of_hours(one) for name, one in hours.items()}).T
    best_hours = hours.get(result.best)
    return write_page(
        "scoring/report.html.jinja",
        path,
        title=title,
        result=result,
        ranking=table[["score", "difference", "difference_error", "within_noise", "weight"]].round(3),
        by_part=pd.DataFrame({part: _behind(table, part) for part in parts}),
        meanings={part: PARTS[part] for part in parts},
        failings={name: _failings(table, name, one) for name, one in scores.items()},
        titles={name: family_of(fit).title for name, fit in result.fits.items()},
        scores_figure=image(plot_comparison(table)),
        counts_figure=image(plot_counts(scores, unseen)),
        misses_figure=image(plot_misses(scores, [part for part in parts if part != "abandonment"])),
        hourly=hourly,
        hours=best_hours,
        hours_figure=None if best_hours is None else image(plot_service_level(best_hours)),
        provenance=provenance(result.fits[result.best]),
    )


def _of_hours(hours: pd.DataFrame) -> dict[str, float]:
    return {
        "real_level": hours.attrs["real"],
        "predicted_level": hours.attrs["predicted"],
        "mean_error_of_an_hour": hours.attrs["mean_error"],
    }


def _behind(table: pd.DataFrame, part: str) -> pd.Series:
    cells = {}
    for name, score in table[part].items():
        if np.isnan(score):
            cells[name] = "not predicted"
        elif score == np.nanmax(table[part]):
            cells[name] = "best"
        else:
            cells[name] = f"{score - table[part].max():,.1f} ± {table[f'{part}_difference_error'][name]:,.1f}"
    return pd.Series(cells)


def _failings(table: pd.DataFrame, name: Hashable, scores: Scores) -> list[str]:
    """A sentence for each part at which a model is clearly worse than another, or that it lacks."""
    found = []
    for part in table.attrs["parts"]:
        if part not in scores.parts:
            found.append(f"It does not predict {PARTS[part]}.")
        elif part in str(table["worse_at"][name]).split(", "):
            behind = table[part].max() - table[part][name]
            found.append(f"Behind on {PARTS[part]}, by {behind:,.0f}: {_how(scores.parts[part])}.")
    return found


def _how(terms: Terms) -> str:
    """Read a calibration curve: a shift, a wrong spread, or neither."""
    curve = calibration_curve(terms)
    if np.abs(curve).max() < _NOTICEABLE:
        return "it is about right on average, but less sharp"
    lower_half, upper_half = (half.mean() for half in np.array_split(curve, 2))
    if max(abs(lower_half), abs(upper_half)) < _NOTICEABLE:
        return "its distribution is in the right place, but has the wrong shape"
    if lower_half > 0 > upper_half:
        return "what happened varied more than it predicts"
    if lower_half < 0 < upper_half:
        return "what happened varied less than it predicts"
    return f"what happened was mostly {'below' if lower_half + upper_half > 0 else 'above'} its predictions"
