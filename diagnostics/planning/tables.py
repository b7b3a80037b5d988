"""A plan, cut into tables for a reader."""

from typing import Any

import numpy as np
import pandas as pd


def open_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of a plan in which anyone arrives or is on duty."""
    return table.loc[is_open(table)]


def is_open(table: pd.DataFrame) -> np.ndarray:
    """Which rows those are."""
    return ((table["arrivals"] > 0) | (table["servers"] > 0)).to_numpy()


def by_day(table: pd.DataFrame) -> pd.DataFrame:
    """One row for each open day of a plan."""
    rows = open_rows(table)
    days = rows.groupby(pd.DatetimeIndex(rows.index).strftime("%a %Y-%m-%d"), sort=False)
    arrivals = np.asarray(days["arrivals"].sum())
    columns: dict[str, Any] = {
        "arrivals": arrivals.round().astype(int),
        "hours": days["server_hours"].sum(),
        "peak": days["servers"].max(),
    }
    if "scheduled" in rows:
        columns["peak_scheduled"] = days["scheduled"].max()
    if "day_service_level" in rows:
        columns["service_level"] = days["day_service_level"].first()
    if "prob_meets" in rows:
        columns["prob_meets"] = days["day_prob_meets" if "day_prob_meets" in rows else "prob_meets"].mean()
    if rows["prob_abandon"].to_numpy().any():
        lost = np.bincount(days.ngroup(), rows["prob_abandon"] * rows["arrivals"])
        columns["prob_abandon"] = lost / np.maximum(arrivals, 1e-12)
    return pd.DataFrame(columns).rename_axis("day")


def weekly_grids(table: pd.DataFrame, column: str) -> list[pd.DataFrame]:
    """A column of a plan as text, by time of day and day, for each seven days. Closed intervals are blank."""
    rows = open_rows(table)
    times = pd.DatetimeIndex(rows.index)
    cells = pd.DataFrame(
        {"day": times.strftime("%a %m-%d"), "time": times.strftime("%H:%M"), "text": rows[column].astype(str)}
    ).reset_index(drop=True)
    grids = []
    for _, week in cells.groupby(week_numbers(times, table.index[0])):
        grid = week.pivot_table("text", "time", "day", aggfunc="/".join)  # the clocks may repeat an hour
        grids.append(
            grid.reindex(columns=week["day"].unique()).fillna("").rename_axis(index=None, columns=None)
        )
    return grids


def week_numbers(times: pd.DatetimeIndex, first: Any) -> np.ndarray:
    """Count the whole weeks from the day of ``first`` to each time."""
    return np.array([(date - first.date()).days // 7 for date in times.date], int)
