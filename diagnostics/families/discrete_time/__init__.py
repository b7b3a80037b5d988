"""Diagnostics of the discrete-time queues."""

from .family import Slotted
from .predictions import SlottedPredictor

__all__ = ["Slotted", "SlottedPredictor"]
