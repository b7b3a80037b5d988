"""How many sweeps a draw needs, judged from a window of warm-up."""

import numpy as np

# Autocorrelation times, in draws. Independent draws have 1.
_AIM = 1.5
_TOO_SLOW = 2.5
_NEEDLESSLY_FAST = 1.3
_MOST_GROWTH = 8
_SHRINKAGE = 0.7
_CLEAR = 1.5  # standard errors by which a correlation must exceed 0 to count


def retuned_sweeps(sweeps: int, summaries: np.ndarray, patience: np.ndarray | float) -> int:
    """The sweeps that would make draws nearly independent, given ``summaries`` by (draw, quantity)."""
    time = autocorrelation_time(summaries, patience)
    if time > _TOO_SLOW:
        return round(sweeps * min(time / _AIM, _MOST_GROWTH))
    return round(sweeps * _SHRINKAGE) if time < _NEEDLESSLY_FAST else sweeps


def autocorrelation_time(series: np.ndarray, divisors: np.ndarray | float = 1.0) -> float:
    """The largest of 1 + 2 sum(correlations) among the columns, each summed while it is clear of noise.

    ArviZ's ESS gives this too, but scatters more on a window as short as ours, so it would raise the sweeps
    of chains that need none. ``autocorrelation`` in benchmarks/core.py measures both.
    """
    length = len(series)
    moving = np.ptp(series, axis=0) > 0
    centred = (series - series.mean(axis=0))[:, moving]
    power = np.abs(np.fft.rfft(centred, 2 * length, axis=0)) ** 2  # padded, so that lags do not wrap
    covariance = np.fft.irfft(power, axis=0)[: length // 2]
    correlation = covariance[1:] / covariance[0]
    clear = np.cumprod(correlation > _CLEAR / np.sqrt(length), axis=0)
    times = 1 + 2 * (correlation * clear).sum(axis=0)
    return float(np.max(times / np.broadcast_to(divisors, moving.shape)[moving], initial=1))
