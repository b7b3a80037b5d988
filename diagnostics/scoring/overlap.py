"""Whether data that are meant to be unseen were among those fitted."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ...data import QueueLog
from ..families.predictor import Predictor
from .unseen import Unseen

_RUN = 8
_SURPRISE = 12.0  # nats; a run is evidence if its chance of matching anywhere by luck is below exp(-this)


def overlaps(predictor: Predictor, unseen: Unseen) -> bool:
    """Judge by the calendar if both are dated, and otherwise by runs of lengths that both hold."""
    watched = predictor.family.record.get("watched")
    middles = unseen.timestamps((unseen.blocks.opens + unseen.blocks.closes) / 2)
    if watched and middles is not None:
        data = unseen.data
        stamps = data.to_timestamps(data.arrival) if isinstance(data, QueueLog) else middles
        seconds = np.asarray((stamps - pd.Timestamp(0, tz=stamps.tz)) / pd.Timedelta(seconds=1))
        opens, closes = np.transpose(watched)
        return bool(np.any(np.searchsorted(seconds, opens, "right") < np.searchsorted(seconds, closes)))
    if not isinstance(unseen.data, QueueLog):
        return False
    fitted = predictor.family.observed()
    return any(
        _share_a_run(np.asarray(fitted[name], float) * predictor.unit, np.asarray(values))
        for name, values in _series_of(unseen.data).items()
        if name in fitted
    )


def _series_of(log: QueueLog) -> dict[str, np.ndarray]:
    series = {"gaps": log.interarrival_times}
    if "service" in log.columns:
        series["services"] = log.service_times
    if "start" in log.columns:
        series["waits"] = log.waiting_times
    if "end" in log.columns:
        series["departures"] = log.interdeparture_times
    return series


def _share_a_run(one: np.ndarray, other: np.ndarray) -> bool:
    if min(len(one), len(other)) < _RUN:
        return False
    both = np.concatenate([one, other])
    _, labels, counts = np.unique(
        np.round(both / (both.mean() or 1), 6), return_inverse=True, return_counts=True
    )
    runs = sliding_window_view(labels, _RUN)
    surprise = -np.log(counts[runs] / len(both)).sum(axis=1)
    # A run that repeats a value may be one queue that was stuck, not one log seen twice.
    telling = (surprise > np.log(len(one) * len(other)) + _SURPRISE) & (np.ptp(runs, axis=1) > 0)
    seen = {run.tobytes() for run in runs[: len(one) - _RUN + 1][telling[: len(one) - _RUN + 1]]}
    return any(run.tobytes() in seen for run in runs[len(one) :])
