"""One self-contained HTML page about a plan and the fit behind it."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ... import metrics
from ...data.files import check_writable
from ..families import family_of
from ..families.time_of_day.odd_days import odd_days
from ..page import image, provenance, write_page
from .advice import FORECAST_OPTIONS, Advice, advise
from .plots import fan_chart, plot_plan
from .tables import by_day, is_open, open_rows, week_numbers, weekly_grids

_MOST_WEEKS_DRAWN = 6


def write_report(
    idata: xr.DataTree,
    path: str | os.PathLike[str],
    *,
    title: str = "Staffing plan",
    progressbar: bool = True,
    **options: Any,
) -> Path:
    """Plan the week after a fit's data, and write the page.

    ``options`` are those of ``metrics.plan``, among them ``start`` and ``days``. With ``servers``, one number
    or a roster, the page is about those instead.
    """
    if "staff" in options:
        raise ValueError("staff= is for steady models. For days, give servers=, one number or a roster.")
    check_writable(path)
    return write_advice(idata, advise(idata, progressbar=progressbar, **options), path, title, options)


def write_advice(
    idata: xr.DataTree, advice: Advice, path: str | os.PathLike[str], title: str, options: dict[str, Any]
) -> Path:
    """Write the page for a plan that was made with ``options``."""
    family = family_of(idata)
    given = {name: options[name] for name in FORECAST_OPTIONS if options.get(name) is not None}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        forecast = metrics.forecast(idata, advice.start, advice.days, **given)
    cautions = advice.doubts + [str(one.message) for one in caught if one.category is UserWarning]
    has_calls = forecast.any(["chain", "draw"]).to_numpy()
    fans = [fan_chart(forecast.isel(time=week)) for week in _weeks(forecast.get_index("time"), has_calls)]
    return write_page(
        "planning/report.html.jinja",
        path,
        title=title,
        family=family,
        advice=advice,
        doubts=list(dict.fromkeys(cautions)),
        fans=[image(figure) for figure in fans],
        plan=None if advice.table is None or open_rows(advice.table).empty else _plan(advice.table),
        odd_days=_odd_days(idata),
        model_figures=[(caption, image(plot(idata))) for caption, plot in family.figures()],
        provenance=provenance(idata),
    )


def _plan(table: pd.DataFrame) -> dict[str, Any]:
    rows = open_rows(table)
    brief = rows.drop(columns=[name for name in rows if name.startswith("day_") or name.endswith("_error")])
    return {
        "days": by_day(table),
        "figures": [image(plot_plan(table.iloc[week])) for week in _weeks(table.index, is_open(table))],
        "on_duty": weekly_grids(table, "servers"),
        "scheduled": weekly_grids(table, "scheduled") if "scheduled" in table else [],
        "rows": brief.set_axis(pd.DatetimeIndex(rows.index).strftime("%a %m-%d %H:%M")).rename_axis(None),
        "error": rows.filter(like="_mc_error").max().max(),
        "scenarios": table.attrs["scenarios"],
        "is_cut": week_numbers(pd.DatetimeIndex(table.index), table.index[0])[-1] >= _MOST_WEEKS_DRAWN,
    }


def _odd_days(idata: xr.DataTree) -> pd.DataFrame:
    spells = odd_days(idata)
    return spells.set_axis(pd.DatetimeIndex(spells.index).strftime("%a %Y-%m-%d")).rename_axis(None)


def _weeks(times: pd.Index, busy: np.ndarray) -> list[np.ndarray]:
    """The rows of each of the first few weeks that are not closed throughout."""
    week = week_numbers(pd.DatetimeIndex(times), times[0])
    return [np.flatnonzero(week == number) for number in np.unique(week[busy]) if number < _MOST_WEEKS_DRAWN]
