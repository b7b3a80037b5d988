"""Queue logs: read from files and frames, simulated, or shipped as examples."""

from .counts import IntervalCounts
from .examples import example
from .log import QueueLog
from .reading.read import read_log
from .reading.read_counts import read_counts
from .reading.read_events import read_events
from .simulate import erlang_mixture, simulate, simulate_modulated
from .weeks import simulate_weeks

__all__ = [
    "IntervalCounts",
    "QueueLog",
    "erlang_mixture",
    "example",
    "read_counts",
    "read_events",
    "read_log",
    "simulate",
    "simulate_modulated",
    "simulate_weeks",
]
