"""Setting a model's waits beside those that really happened."""

from .hourly import hourly_service_level, plot_service_level
from .roster import on_duty

__all__ = ["hourly_service_level", "on_duty", "plot_service_level"]
