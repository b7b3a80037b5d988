"""The time-of-day model, for the diagnostics."""

from . import family  # noqa: F401
