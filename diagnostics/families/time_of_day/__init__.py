"""Diagnostics of the time-of-day model."""

from .family import TimeOfDay
from .odd_days import odd_days
from .plots import plot_forecast, plot_history, plot_profiles
from .predictions import TimeOfDayPredictor

__all__ = ["TimeOfDay", "TimeOfDayPredictor", "odd_days", "plot_forecast", "plot_history", "plot_profiles"]
