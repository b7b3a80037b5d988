"""One self-contained HTML page about a fit."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from tqdm.auto import tqdm

from .. import metrics
from ..data.files import check_writable
from ..data.units import SECONDS
from .convergence import check, label_free
from .families import Family, family_of
from .page import image, provenance, write_page
from .plots import plot_size, plot_staffing, plot_trace, plot_wait
from .predictive import predictive_check
from .results import number

_TARGETS = ("service_level", "max_abandon", "costs")


def with_default_target(idata: xr.DataTree, targets: dict[str, Any]) -> tuple[dict[str, Any], bool]:
    """Fill in a service level if ``targets`` has none to staff by, and say whether anything was assumed.

    It is 80% within 20 s for services of 1 to 15 minutes, as call centres have it. Otherwise the time is
    about a tenth of a service.
    """
    targets = {name: value for name, value in targets.items() if value is not None}
    filled = dict(targets) if any(name in targets for name in _TARGETS) else {"service_level": 0.8} | targets
    if "service_level" in filled and "within" not in filled:
        queue = metrics.from_posterior(idata, 1)
        service, seconds = (
            float(np.median(queue._load / queue._arrival_rate)),
            SECONDS.get(str(queue.time_unit), 0),
        )
        filled["within"] = 20 / seconds if 60 <= service * seconds <= 900 else float(f"{service / 10:.1g}")
    return filled, filled != targets


def recommendation(table: pd.DataFrame) -> str:
    """Put a staffing table's answer in a sentence."""
    best, goal = table.attrs["best"], table.attrs["goal"]
    if best is None:
        tried = (
            f"{table.index[0]} to {table.index[-1]} servers"
            if len(table) > 1
            else f"{table.index[0]} server{'s' * (int(table.index[0]) != 1)}"
        )
        return f"The target is not met with {tried}: a stable queue, and {goal}."
    chance = (
        f" The probability that this meets the target is {table['prob_meets'][best]:.2f}."
        if "prob_meets" in table
        else ""
    )
    return f"Staff {best} server{'s' * (int(best) != 1)}, for this target: {goal}.{chance}"


def report(
    idata: xr.DataTree,
    path: str | os.PathLike[str],
    *,
    servers: int | None = None,
    staff: Any = None,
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
    title : str
    progressbar : bool
    **targets
        For ``metrics.staffing``. Without any, the page assumes a service level and says so.

    Examples
    --------
    >>> report(idata, "calls.html", servers=8, service_level=0.8, within=20, progressbar=False).name
    'calls.html'
    """
    family = family_of(idata)
    check_writable(path)
    if family.write_report is not None:
        given = {name: value for name, value in (("servers", servers), ("staff", staff)) if value is not None}
        return family.write_report(path, title=title, progressbar=progressbar, **given, **targets)
    targets, assumed = with_default_target(idata, targets)
    with (
        tqdm(desc="Report", total=5, disable=not progressbar, delay=2) as bar,
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", UserWarning)
        staffing = metrics.staffing(idata, staff, **targets)
        shown = (staffing.attrs["best"] or int(staffing.index.to_numpy()[-1])) if servers is None else servers
        summary = metrics.summary(idata, shown, within=targets.get("within"))
        bar.update()
        convergence, predictive = check(idata), predictive_check(idata, servers, progressbar=False)
        bar.update()
        cautions = [
            str(one.message)
            for one in caught
            if one.category is UserWarning and not str(one.message).startswith("None of")
        ]
        model_figures = [(caption, image(plot(idata))) for caption, plot in family.figures()]
        bar.update()
        steady = (
            []
            if summary.at["prob_stable", "mean"] < 0.02
            else [("The number in the system", plot_size), ("The wait", plot_wait)]
        )
        steady_figures = [(caption, image(plot(idata, shown))) for caption, plot in steady]
        bar.update()
        trace_figure, staffing_figure = (
            image(plot_trace(idata)),
            image(plot_staffing(staffing)) if len(staffing) > 1 else None,
        )
        bar.update()
    return write_page(
        "report.html.jinja",
        path,
        title=title,
        family=family,
        recommendation=recommendation(staffing),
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


def _data(family: Family) -> dict[str, str]:
    record = family.record
    facts = dict(record["source"])
    for name, values in family.observed().items():
        if len(values):
            unit = (
                "a slot"
                if name == "counts"
                else "slots"
                if "slot" in record and name != "waits"
                else family.unit
            )
            facts[name] = f"{len(values):,}, with mean {number(values.mean())} {unit}"
    facts["time unit"] = record["time_unit"] or "not stated"
    for name in ("resolution", "slot"):
        if record.get(name):
            facts[name] = f"{record[name]:.4g} {record['time_unit'] or ''}"
    return facts


def _estimates(idata: xr.DataTree) -> pd.DataFrame:
    rows = {name: np.quantile(values, [0.5, 0.05, 0.95]) for name, values in label_free(idata).items()}
    return pd.DataFrame(rows, index=pd.Index(["median", "lower", "upper"])).T
