"""The GI/G/c/K queue with patience of any shape: exact where that is cheap, and simulated elsewhere."""

from .queue import gi_g_c, service_density, service_family

__all__ = ["gi_g_c", "service_density", "service_family"]
