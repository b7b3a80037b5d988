"""Diagnostics of the discrete-time queues."""

from .family import Slotted

__all__ = ["Slotted"]
