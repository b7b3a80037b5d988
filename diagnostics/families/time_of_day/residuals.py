"""The predictive checks of the time-of-day model.

Each looks at what is left of the ordinary counts after plain averages are taken out. The averages come from
the counts themselves, real or simulated, so the model's fit does not favour the real ones.
"""

import numpy as np

from ...statistics import FEWEST, WRONG_LEVEL, Test, either_side, mean, upper_tail

_DAYS_FOR_WEEKDAYS = 21  # with fewer, a weekday's own averages would leave next to nothing


def residuals(values: np.ndarray, weights: np.ndarray, weekday: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Take each slot's and each day's average out of ``values``, by day and slot.

    Return what is left, in sds if a value's variance is one over its weight, with NaN where that is 0 and
    between days; and each day's average.
    """
    groups = weekday if len(weekday) >= _DAYS_FOR_WEEKDAYS else np.zeros_like(weekday)
    is_in = (groups == np.unique(groups)[:, None]).astype(float)
    left = values - is_in.T @ ((is_in @ (weights * values)) / np.maximum(is_in @ weights, 1e-9))
    levels = (weights * left).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-9)
    if values.shape[1] > 1:
        left = left - levels[:, None]
    scaled = np.where(weights > 0, left * np.sqrt(weights), np.nan)
    return np.pad(scaled, ((0, 0), (0, 1)), constant_values=np.nan).ravel(), levels


def _spread(values: np.ndarray) -> np.ndarray:
    return np.array([np.sqrt(np.nanmean(values**2))])


def _tails(values: np.ndarray) -> np.ndarray:
    return np.array([np.nanmean(values**4) / max(np.nanmean(values**2) ** 2, 1e-300)])


def _correlation(values: np.ndarray) -> np.ndarray:
    return np.array([np.nansum(values[1:] * values[:-1]) / max(np.nansum(values**2), 1e-300)])


def tests_of(observed: dict[str, np.ndarray]) -> dict[str, Test]:
    """The checks for which there are enough observations."""
    rough = "Intervals of forecasts may be too wide or too narrow; diagnostics.backtest says by how much."
    longer = "A longer interval= may suit the model better."
    tests = {
        "mean of counts": Test(
            "counts",
            "mean",
            mean,
            either_side,
            "The counts are not of the size that the model gives them",
            WRONG_LEVEL,
        ),
        "spread of counts": Test(
            "within days",
            "sd, in Poisson sds",
            _spread,
            either_side,
            "Counts do not vary as the model says",
            rough,
        ),
        "tails of counts": Test(
            "within days",
            "kurtosis",
            _tails,
            upper_tail,
            "Ordinary counts have heavier tails than the model's",
            rough,
        ),
        "correlation within days": Test(
            "within days",
            "correlation",
            _correlation,
            either_side,
            "Successive counts are related in a way that the model is not",
            longer,
        ),
        "spread of days": Test(
            "days",
            "sd of log level",
            _spread,
            either_side,
            "Days' totals do not vary as the model says",
            rough,
        ),
        "correlation between days": Test(
            "days",
            "correlation",
            _correlation,
            either_side,
            "Successive days are related in a way that the model is not",
            "Give what drives them as covariates=, or fit a shorter history.",
        ),
        "spread of mean services": Test(
            "mean services",
            "sd, in sds of a mean",
            _spread,
            either_side,
            "Mean services do not vary from hour to hour as the model says",
        ),
    }
    if len(observed["within days"]) == 2 * len(observed["days"]):  # one slot a day
        del tests["correlation within days"]
    return {name: test for name, test in tests.items() if len(observed.get(test.series, ())) >= FEWEST}
