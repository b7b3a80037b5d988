"""How each model is built from a log. This must import nothing heavy, because ``--help`` reads it."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Entry(NamedTuple):
    """A factory's name, its inputs from a log or the log's slots, and its own options."""

    factory: str
    inputs: Callable[[Any], tuple[Any, ...]]
    options: tuple[str, ...]


MODELS = {
    "gi-m-c": Entry(
        "gi_m_c", lambda log: (log.interarrival_times, log.service_times), ("components", "resolution")
    ),
    "modulated-erlang-a": Entry("modulated_erlang_a", lambda log: (log,), ("regimes",)),
    "m-g-1": Entry("m_g_1", lambda log: (log.interdeparture_times,), ("service_law",)),
    "geo-geo-c": Entry(
        "geo_geo_c", lambda cut: (cut.interarrival_slots, cut.service_slots), ("slot", "stable_with")
    ),
    "bernoulli-queue": Entry(
        "bernoulli_queue", lambda cut: (cut.arrivals, cut.completions), ("slot", "stable_with")
    ),
    "batch-geo-c": Entry("batch_geo_c", lambda cut: (cut.arrival_counts, cut.service_slots), ("slot",)),
}

OWN_OPTIONS: dict[str, tuple[Any, str]] = {
    "components": (int, "gi-m-c: fix the number of components"),
    "resolution": (float, "gi-m-c: the clock's tick; 0 for exact times"),
    "regimes": (int, "modulated-erlang-a: the number of regimes (default 2)"),
    "service_law": (("uniform", "lognormal"), "m-g-1: the law of service (default uniform)"),
    "slot": (float, "the discrete-time models: a slot's width, in the log's unit"),
    "stable_with": (int, "geo-geo-c, bernoulli-queue: the prior under which this many servers are stable"),
}
FACTORY_ARGUMENTS = {"service_law": "service"}
