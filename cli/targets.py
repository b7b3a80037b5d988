"""The options that say what to staff for."""

from argparse import ArgumentParser, Namespace
from typing import Any

from .values import number_or_text, parse_count, parse_pair, parse_share, parse_sizes, parse_time

_PLAIN = (
    "service_level",
    "within",
    "max_abandon",
    "max_blocked",
    "max_occupancy",
    "shrinkage",
    "probability",
    "min_prob_stable",
)
_MOST_LISTED = 5000  # enough to pass the limit on servers, and be told so


def add_targets(parser: ArgumentParser, on_duty: bool = True) -> None:
    """Add the options of staffing. Without ``on_duty``, ``--servers`` names the numbers to compare."""
    group = parser.add_argument_group("staffing")
    if on_duty:
        group.add_argument(
            "--servers",
            type=parse_count,
            metavar="N",
            help="the number on duty, for metrics and the check of waits",
        )
    group.add_argument(
        "--staff" if on_duty else "--servers",
        dest="staff",
        type=parse_sizes,
        metavar="RANGE",
        help="the numbers to compare, such as 5-14",
    )
    group.add_argument(
        "--service-level",
        type=parse_share,
        metavar="SHARE",
        help="the share to start service in time (default 0.8)",
    )
    group.add_argument(
        "--within",
        type=parse_time,
        metavar="TIME",
        help="that time, as in 20s, or a number in the log's unit (default 20s for calls)",
    )
    group.add_argument(
        "--max-abandon", type=parse_share, metavar="SHARE", help="the largest share who may give up"
    )
    group.add_argument(
        "--max-blocked", type=parse_share, metavar="SHARE", help="the largest share who may find no room"
    )
    group.add_argument(
        "--max-occupancy",
        type=parse_share,
        metavar="SHARE",
        help="the largest share of time that a server may be busy",
    )
    group.add_argument(
        "--shrinkage", type=parse_share, metavar="SHARE", help="the share of paid time spent off duty"
    )
    group.add_argument(
        "--capacity",
        type=parse_sizes,
        metavar="RANGE",
        help="the most customers that the system holds, or a range to choose from",
    )
    group.add_argument(
        "--probability",
        type=parse_share,
        metavar="P",
        help="meet the targets with this probability, not just in expectation",
    )
    group.add_argument(
        "--cost",
        action="append",
        type=parse_pair,
        default=[],
        metavar="NAME=VALUE",
        help="an argument of metrics.Costs, such as idle=1; may be repeated",
    )
    group.add_argument(
        "--min-prob-stable",
        type=parse_share,
        metavar="P",
        help="the least probability of stability (default 0.95)",
    )


def targets_of(args: Namespace) -> dict[str, Any]:
    """The arguments of ``metrics.staffing`` that the options give."""
    targets = {name: value for name in _PLAIN if (value := getattr(args, name)) is not None}
    if args.cost:
        targets["costs"] = {name: number_or_text(value) for name, value in args.cost}
    if rooms := listed(args.capacity):
        targets["capacity"] = rooms if len(rooms) > 1 else rooms[0]
    return targets


def listed(ranges: list[range] | None) -> list[int] | None:
    """The numbers in an option such as ``5-14,20``."""
    return None if ranges is None else [size for part in ranges for size in part[:_MOST_LISTED]]
