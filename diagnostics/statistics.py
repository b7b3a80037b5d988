"""The statistics by which data are set beside logs simulated from a fit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

FEWEST = 10
_NOUNS = {"gaps": "gaps", "counts": "counts", "departures": "gaps between departures", "services": "services"}
WRONG_LEVEL = (
    "A prior or a known value disagrees with the data: check its unit, and that no mean was given as a rate."
)


class Test(NamedTuple):
    """``statistic`` gives a number to show, then any further ones to judge by."""

    series: str
    shown: str
    statistic: Callable[[np.ndarray], np.ndarray]
    p_value: Callable[[np.ndarray], float]
    complaint: str
    advice: str = "Waits depend on this, so treat them as approximate."


def mean(values: np.ndarray) -> np.ndarray:
    """The mean, as a statistic."""
    return np.array([values.mean()])


def _shape(values: np.ndarray) -> np.ndarray:
    """The coefficient of variation, then the Lorenz curve, which is free of scale and calm about ties."""
    scaled = np.sort(values) / max(values.mean(), 1e-300)
    curve = np.interp(
        np.linspace(0.05, 0.95, 10), np.linspace(0, 1, len(scaled) + 1), np.append(0, np.cumsum(scaled))
    )
    return np.append(scaled.std(), curve / len(scaled))


def _standard_ranks(values: np.ndarray) -> np.ndarray:
    ranks = rankdata(values)
    return (ranks - ranks.mean()) / (ranks.std() or 1)


def _correlation(values: np.ndarray) -> np.ndarray:
    ranks = _standard_ranks(values)
    return np.array([ranks[1:] @ ranks[:-1] / len(ranks)])


def _drift(values: np.ndarray) -> np.ndarray:
    """The share of the variance in rank that lies between up to eight successive blocks."""
    blocks = np.array_split(_standard_ranks(values), int(np.clip(len(values) // 20, 2, 8)))
    return np.array([sum(len(block) * block.mean() ** 2 for block in blocks) / len(values)])


# Each takes the statistics of the data, in row 0, and of the replicates.


def upper_tail(rows: np.ndarray) -> float:
    """The share of rows whose statistic is at least the data's."""
    return float(np.mean(rows[:, 0] >= rows[0, 0]))


def either_side(rows: np.ndarray) -> float:
    """Twice the smaller tail."""
    return min(1.0, 2 * min(upper_tail(rows), upper_tail(-rows)))


def furthest(rows: np.ndarray) -> float:
    """The share of rows whose curve strays at least as far from the mean curve as the data's."""
    curves = rows[:, 1:]
    return upper_tail(
        np.max(np.abs(curves - curves.mean(axis=0)) / (curves.std(axis=0) + 1e-9), axis=1, keepdims=True)
    )


def steady_tests(observed: dict[str, np.ndarray], unit: str) -> dict[str, Test]:
    """The tests of a steady queue, for each series that has enough observations."""
    tests = {}
    for series, noun in _NOUNS.items():
        if len(observed.get(series, ())) >= FEWEST:
            complaint = f"The {noun} are not of the size that the model gives them"
            tests[f"mean of {noun}"] = Test(series, "mean", mean, either_side, complaint, WRONG_LEVEL)
            complaint = f"The {noun} do not have the shape that the model gives them"
            tests[f"shape of {noun}"] = Test(series, "sd / mean", _shape, furthest, complaint)
            if series != "services":
                complaint = f"Successive {noun} are related in a way that the model is not"
                tests["correlation"] = Test(series, "rank correlation", _correlation, either_side, complaint)
                complaint = "The arrival rate drifts more than the model allows"
                tests["drift"] = Test(
                    series, "share of variance between blocks", _drift, upper_tail, complaint
                )
    if len(observed.get("waits", ())) >= FEWEST:
        complaint = "The model does not predict the waits in the log"
        tests["waits"] = Test("waits", f"mean wait in {unit}", mean, either_side, complaint)
    return tests
