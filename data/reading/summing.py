"""Several rows for one interval: queues to sum, totals and repeats to leave out."""

import numpy as np
import pandas as pd

from . import zones
from .faults import ALREADY_READ, Faults
from .messages import advice, few, warn
from .report import TOTALS, is_total


def queues_of(labels: pd.DataFrame, stamps: pd.DatetimeIndex, used: np.ndarray) -> np.ndarray:
    """Name each row's queue by those of its ``labels`` that tell apart the rows of one time."""
    times = pd.Series(stamps[used]).factorize()[0]
    names = np.full(len(stamps), "", object)
    parts = times.max(initial=-1) + 1
    for index in sorted(labels.columns, key=lambda index: labels[index].nunique()):
        longer = names + labels[index].to_numpy(object) + "|"
        finer = len(pd.DataFrame({"time": times, "queue": longer[used]}).drop_duplicates())
        if finer > parts:
            names, parts = longer, finer
    return names


def leave_out_total_queues(
    queue: np.ndarray, stamps: pd.DatetimeIndex, counts: np.ndarray, wanted: np.ndarray, faults: Faults
) -> None:
    """Mark a "queue" that is called a total, or whose counts are always the sum of the others'."""
    used = wanted & ~faults.found
    codes, names = pd.factorize(queue)
    present = np.unique(codes[used])
    if len(present) < 2:
        return
    everyone = pd.Series(np.where(used, counts, 0)).groupby(pd.Series(stamps).factorize()[0]).transform("sum")
    is_half = pd.Series((2 * counts == everyone.to_numpy())[used]).groupby(codes[used]).all()
    is_sum = is_half.reindex(range(len(names)), fill_value=False).to_numpy()
    labels = [name.split("|") for name in names]
    called_total = np.array([any(map(is_total, parts)) for parts in labels])
    if called_total[present].all():
        return
    # "All other calls" is a queue like the rest, unless its counts say otherwise.
    may_be_a_queue = np.array([any(part.startswith("all ") for part in parts) for parts in labels])
    # Of two queues with equal counts, each is "the sum of the others".
    sum_is_telling = called_total | (len(present) > 2 and is_sum.sum() == 1)
    totals = (called_total & ~may_be_a_queue) | (is_sum & sum_is_telling)
    faults.leave_out(totals[codes] & used, TOTALS)


def settle_repeats(
    queue: np.ndarray, stamps: pd.DatetimeIndex, values: pd.DataFrame, wanted: np.ndarray, faults: Faults
) -> None:
    """Decide on rows with the same time and queue. Those that are not marked in ``faults`` will be summed."""
    rows = np.flatnonzero(wanted & ~faults.found)
    keys = pd.DataFrame({"time": stamps[rows], "queue": queue[rows]}, index=rows)
    if not keys.duplicated().any():
        return
    keys["file"] = faults.table.origin["file"].to_numpy()[rows]
    keys["counts"] = values["arrivals"].to_numpy()[rows]
    keys["values"] = values.iloc[rows].groupby([*values.columns], dropna=False).ngroup().to_numpy()
    _across_files(keys, faults)
    _within_files(keys.loc[~faults.found[rows]], faults)


def _across_files(keys: pd.DataFrame, faults: Faults) -> None:
    """Two exports of one queue agree, except on an interval that was not over; two queues do not."""
    keys = keys.assign(nth=keys.groupby(["time", "queue", "file"]).cumcount())
    place = ["time", "queue", "nth"]
    again = keys.duplicated(place)
    if not again.any():
        return
    busy = again & (keys["counts"] > 0)
    agree = keys.duplicated([*place, "counts"])[busy if busy.any() else again]
    rows_in_smallest = keys.groupby("file").size().min()
    at_the_seams = again.sum() < keys["file"].nunique() < rows_in_smallest
    if agree.mean() < 0.5 and not at_the_seams:
        warn(f"The files have different counts for {again.sum():,} of the same intervals. They were summed.")
        return
    stale = keys.sort_values("counts", kind="stable", ascending=False).duplicated(place)
    faults.leave_out(faults.mask(stale.index.to_numpy()[stale.to_numpy()]), ALREADY_READ)
    differ = again.sum() - keys.duplicated([*place, "counts"]).sum()
    larger = f" Where the counts differ ({differ:,}), the larger was kept." if differ else ""
    warn(f"The files overlap. {again.sum():,} intervals that are in two files count once.{larger}")


def _within_files(keys: pd.DataFrame, faults: Faults) -> None:
    place = ["time", "queue", "file"]
    again = keys.duplicated(place).to_numpy()
    if not again.any():
        return
    stamps = pd.DatetimeIndex(keys["time"])
    copies = keys.duplicated([*place, "values"]).to_numpy(copy=True)
    if 2 * again.sum() > np.sum(~again) and copies.sum() < 0.9 * again.sum():
        warn(
            "Most intervals have several rows, and no column says why. They were summed, as queues would be. "
            "To keep only some, use where= (--where)."
        )
        return
    if stamps.tz is None:
        repeated_hour = again & zones.may_repeat(stamps)
        if repeated_hour.any():
            warn(
                f"The hour of {stamps[repeated_hour][0]} has its rows twice, as when the clocks go back. "
                "They were summed. To keep the two passes apart, give your zone, as in "
                f"{advice(timezone=zones.repeating_at(stamps[repeated_hour][0]))}."
            )
        again = again & ~repeated_hour
    faults.add(faults.mask(keys.index[copies & again].to_numpy()), "repeats an earlier row")
    if (others := again & ~copies).any():
        warn(
            f"{others.sum():,} intervals have more than one row, first {stamps[others][0]}. They were summed."
        )


def told_of_queues(queue: np.ndarray, stamps: pd.DatetimeIndex) -> list[str]:
    """Warn of intervals that lack some queues' rows. Return the note for the counts."""
    names = sorted({name.rstrip("|") for name in pd.unique(queue)})
    if len(names) < 2:
        return []
    present = pd.Series(queue).groupby(pd.Series(stamps).factorize()[0]).nunique()
    if short := np.count_nonzero(present.to_numpy() < len(names)):
        warn(
            f"{short:,} of {len(present):,} intervals lack a count for some of the queues {few(names)}. "
            "Their sums are of the other queues alone. To read one queue, use where= (--where)."
        )
    return [f"the rows of {len(names):,} queues were summed: {few(names)}; where= picks some"]
