"""Forecasts from a fit of the time-of-day model."""
