"""What a time-of-day fit kept apart from its ordinary days."""

import itertools

import numpy as np
import pandas as pd
import xarray as xr

from ....data.time_of_day.history import Kind
from ....metrics._time_of_day.fitted import Fitted

WORDS = {Kind.EMPTY: "empty", Kind.QUIET: "quiet", Kind.BUSY: "busy", Kind.HOLIDAY: "holiday"}


def odd_days(idata: xr.DataTree) -> pd.DataFrame:
    """List the days, and the parts of days, that ``models.time_of_day`` kept apart from the ordinary ones.

    Parameters
    ----------
    idata : DataTree
        A fit of ``models.time_of_day``.

    Returns
    -------
    DataFrame
        A row a spell, indexed by ``date``. ``kind`` is ``"empty"`` for a closure or a gap in the recording,
        ``"quiet"``, ``"busy"``, or ``"holiday"`` for a flagged one. It ran ``from`` one time of day ``to``
        another, perhaps the ``whole_day``, and had ``arrivals`` where about ``usual`` were expected.

    Examples
    --------
    >>> list(odd_days(timetable).columns)
    ['kind', 'from', 'to', 'whole_day', 'arrivals', 'usual']
    """
    days = Fitted(idata).days
    history, rows = days.history, []
    for day in np.flatnonzero(np.isin(days.kind, list(WORDS)).any(axis=1)):
        due = np.flatnonzero(days.kind[day] != Kind.CLOSED).tolist()
        for kind, run in itertools.groupby(due, days.kind[day].__getitem__):
            slots = list(run)
            if kind in WORDS:
                times = history.slots.label(slots[0]), history.slots.label(slots[-1] + 1)
                totals = (round(values[day, slots].sum()) for values in (history.count, days.usual))
                rows.append((history.dates[day], WORDS[Kind(kind)], *times, len(slots) == len(due), *totals))
    columns = pd.Index(["date", "kind", "from", "to", "whole_day", "arrivals", "usual"])
    table = pd.DataFrame(rows, columns=columns).astype({"date": "datetime64[s]", "whole_day": bool})
    return table.set_index("date")


def history_of(idata: xr.DataTree) -> pd.DataFrame:
    """A fit's ``arrivals``, with the ``usual`` number and the ``kind`` of each interval, by wall-clock time.

    Every interval of every day is there. Arrivals are NaN where there is no record.
    """
    days = Fitted(idata).days
    history = days.history
    offsets = np.round(history.slots.hours * 3600).astype("timedelta64[s]")
    columns = {
        "arrivals": np.where(history.exposure > 0, history.count, np.nan),
        "usual": days.usual,
        "kind": np.array([kind.name.lower() for kind in Kind])[days.kind.astype(int)],
    }
    times = pd.DatetimeIndex((history.dates[:, None] + offsets).ravel(), name="time")
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, times)
