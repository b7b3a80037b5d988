"""The options of each steady model. This must import nothing heavy, because ``--help`` reads it."""

from collections.abc import Callable
from typing import NamedTuple

from .values import parse_count, parse_length

# Each is the name of a factory, with dashes.
MODELS = ("gi-m-c", "gi-g-c", "modulated-erlang-a", "m-g-1", "geo-geo-c", "bernoulli-queue", "batch-geo-c")
_SINGLE_ARRIVALS = ("geo-geo-c", "bernoulli-queue")


class Option(NamedTuple):
    """An option of some models: its factory's argument, and either its parser or its choices."""

    argument: str
    models: tuple[str, ...]
    values: Callable[[str], object] | tuple[str, ...]
    purpose: str
    required: bool = False


OPTIONS = {
    "components": Option("components", ("gi-m-c",), parse_count, "fix the number of components"),
    "resolution": Option("resolution", ("gi-m-c",), parse_length, "the clock's tick; 0 for exact times"),
    "regimes": Option("regimes", ("modulated-erlang-a",), parse_count, "the number of regimes (default 2)"),
    "service_law": Option(
        "service", ("m-g-1",), ("uniform", "lognormal"), "the law of service (default uniform)"
    ),
    "slot": Option(
        "slot",
        (*_SINGLE_ARRIVALS, "batch-geo-c"),
        parse_length,
        "a slot's width, in the log's unit",
        required=True,
    ),
    "stable_with": Option(
        "stable_with", _SINGLE_ARRIVALS, parse_count, "use the prior under which this many servers are stable"
    ),
}
