"""One self-contained HTML page about a fit."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from tqdm import tqdm

from .. import metrics
from ..data import QueueLog
from ..data.files import check_writable
from .advice import recommendation, with_default_target
from .convergence import check, label_free
from .families import Family, family_of
from .page import image, provenance, write_page
from .plots import plot_size, plot_staffing, plot_trace, plot_wait
from .predictive import predictive_check
from .results import number
from .waits import hourly_service_level, plot_service_level
from .waits.replay import has_waits
from .waits.roster import says_who_served

_SURELY_UNSTABLE = 0.02  # a probability of stability below which there is nothing to plot


def report(
    idata: xr.DataTree,
    path: str | os.PathLike[str],
    *,
    servers: int | None = None,
    staff: Iterable[int] | None = None,
    log: QueueLog | None = None,
    title: str = "Queue report",
    progressbar: bool = True,
    **targets: Any,
) -> Path:
    """Write one HTML page that opens offline: verdict, data, priors, checks, metrics, staffing and versions.

    Parameters
    ----------
    idata : DataTree
    path : path
        It is replaced only once the page is whole.
    servers : int, optional
        The number on duty, for the metrics and the check of waits. The default shows the best number.
    staff : iterable of int, optional
        The numbers of servers to compare.
    log : QueueLog, optional
        The fitted log. If it says who served, the waits are checked against those on duty, hour by hour.
    title : str
    progressbar : bool
    **targets
        For ``metrics.staffing``. Without any, the page assumes a service level and says so. For a
        ``time_of_day`` fit they are for ``metrics.plan``, and the page is a plan.

    Returns
    -------
    Path

    Examples
    --------
    >>> report(idata, "calls.html", servers=8, service_level=0.8, within=20, progressbar=False).name
    'calls.html'
    """
    family = family_of(idata)
    check_writable(path)
    if family.write_report is not None:
        given = {
            name: value
            for name, value in (("servers", servers), ("staff", staff), ("log", log))
            if value is not None
        }
        return family.write_report(path, title=title, progressbar=progressbar, **given, **targets)
    targets, assumed = with_default_target(idata, targets)
    with (
        tqdm(desc="Report", total=5, disable=not progressbar, delay=2) as bar,
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", UserWarning)
        staffing = metrics.staffing(idata, staff, **targets)
        shown = servers
        if shown is None:
            shown = staffing.attrs["best"] or int(staffing.index.get_level_values("servers").to_numpy()[-1])
        room = _room_shown(staffing, targets, shown)
        summary = metrics.summary(idata, shown, within=targets.get("within"), **room)
        bar.update()
        convergence = check(idata)
        predictive = predictive_check(idata, servers, log=log if servers is None else None, progressbar=False)
        hours = None
        if log is not None and has_waits(log) and says_who_served(log):
            hours = hourly_service_level(idata, log, within=targets.get("within"))
        bar.update()
        cautions = [
            str(one.message)
            for one in caught
            if one.category is UserWarning and not str(one.message).startswith("None of")
        ]
        model_figures = [(caption, image(plot(idata))) for caption, plot in family.figures()]
        bar.update()
        steady_figures = []
        if summary.at["prob_stable", "mean"] >= _SURELY_UNSTABLE:
            steady_figures = [
                ("The number in the system", image(plot_size(idata, shown, **room))),
                ("The wait", image(plot_wait(idata, shown, **room))),
            ]
        bar.update()
        trace_figure = image(plot_trace(idata))
        staffing_figure = image(plot_staffing(staffing)) if len(staffing) > 1 else None
        bar.update()
    return write_page(
        "report.html.jinja",
        path,
        title=title,
        family=family,
        recommendation=recommendation(staffing, convergence, predictive),
        hours=hours,
        hours_figure=None if hours is None else image(plot_service_level(hours)),
        assumed=assumed,
        cautions=list(dict.fromkeys(cautions)),
        data=_data(family),
        estimates=_estimates(idata),
        convergence=convergence,
        predictive=predictive,
        servers=shown,
        summary=summary,
        staffing=staffing,
        model_figures=model_figures,
        steady_figures=steady_figures,
        trace_figure=trace_figure,
        staffing_figure=staffing_figure,
        provenance=provenance(idata),
    )


def _room_shown(staffing: pd.DataFrame, targets: dict[str, Any], servers: int) -> dict[str, Any]:
    """The capacity for the page's metrics: the best one, or else the largest that was tried."""
    if "capacity" not in targets:
        return {}
    return {"capacity": max(staffing.attrs["best_capacity"] or int(np.max(targets["capacity"])), servers)}


def _data(family: Family) -> dict[str, str]:
    record = family.record
    facts = dict(record["source"])
    for name, values in family.observed().items():
        if len(values):
            unit = "slots" if "slot" in record and name != "waits" else family.unit
            unit = "a slot" if name == "counts" else unit
            facts[name] = f"{len(values):,}, with mean {number(values.mean())} {unit}"
    facts["time unit"] = record["time_unit"] or "not stated"
    for name in ("resolution", "slot"):
        if record.get(name):
            facts[name] = f"{record[name]:.4g} {record['time_unit'] or ''}"
    return facts


def _estimates(idata: xr.DataTree) -> pd.DataFrame:
    rows = {name: np.quantile(values, [0.5, 0.05, 0.95]) for name, values in label_free(idata).items()}
    return pd.DataFrame(rows, index=pd.Index(["median", "lower", "upper"])).T
