"""The options that say how to read a file, and the ``read`` command. ``--help`` must load no pandas."""

from argparse import Namespace
from typing import TYPE_CHECKING, Any

from .values import number_or_text, parse_pair

if TYPE_CHECKING:
    from ..data import QueueLog

COLUMNS = ("arrival", "start", "end", "wait", "service", "gap", "date", "outcome")
READING = (
    *COLUMNS,
    "abandoned",
    "sheet",
    "time_unit",
    "periods",
    "dayfirst",
    "days",
    "timezone",
    "time_format",
    "decimal",
    "encoding",
    "strict",
)


def add_reading(parser: Any) -> None:
    parser.add_argument("file", help="a CSV, TSV or xlsx log")
    group = parser.add_argument_group("reading the log")
    group.add_argument(
        "--from", dest="since", metavar="TIME", help="a date and time, a time of day, or a number"
    )
    group.add_argument("--to", dest="until", metavar="TIME", help="likewise; this time itself is left out")
    for name in COLUMNS:
        group.add_argument(f"--{name}", metavar="COLUMN", help=f"the column that holds the {name}")
    group.add_argument(
        "--abandoned",
        action="append",
        metavar="VALUE",
        help="an outcome that means abandonment; may be repeated",
    )
    group.add_argument(
        "--where",
        action="append",
        type=parse_pair,
        default=[],
        metavar="COLUMN=VALUE",
        help="keep only these rows; may be repeated",
    )
    group.add_argument("--sheet", help="a workbook's sheet")
    group.add_argument("--time-unit", metavar="UNIT", help="ms, s (the default), min, h or d")
    group.add_argument(
        "--periods", metavar="HOW", help="auto (the default), none, or a column that names each period"
    )
    group.add_argument("--dayfirst", action="store_const", const=True, help="01/02/2024 is 1 February")
    group.add_argument(
        "--monthfirst", dest="dayfirst", action="store_const", const=False, help="01/02/2024 is 2 January"
    )
    group.add_argument("--days", choices=["one", "many"], help="what undated times that start again mean")
    group.add_argument("--timezone", metavar="ZONE", help="such as Europe/London")
    group.add_argument("--time-format", metavar="FORMAT", help="a strptime pattern, excel or number")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    group.add_argument("--encoding", help="such as cp1251")
    group.add_argument(
        "--strict", action="store_true", help="refuse impossible rows instead of dropping them"
    )


def load_log(args: Namespace) -> "QueueLog":
    from .. import data

    where: dict[str, list[str]] = {}
    for column, value in args.where:
        where.setdefault(column, []).append(value)
    options = {name: value for name in READING if (value := getattr(args, name)) is not None}
    log = data.read_log(args.file, where=where, **options)
    if args.since is None and args.until is None:
        return log
    return log.between(*(None if text is None else number_or_text(text) for text in (args.since, args.until)))


def read(args: Namespace) -> None:
    """Describe a log and show its first customers."""
    log = load_log(args)
    print(log)
    frame = log.to_frame()
    lengths = {
        "interarrival_times": {"arrival"},
        "waiting_times": {"arrival", "start"},
        "service_times": {"service"},
    }
    for name, needs in lengths.items():
        if needs <= set(frame) and len(values := getattr(log, name)):
            print(
                f"  {name}: {len(values):,}, mean {values.mean():.6g}, longest {values.max():.6g} "
                f"{log.time_unit}"
            )
    print(f"\n{frame.head().to_string(float_format='{:.10g}'.format)}")
    if len(log.dropped):
        print(f"\nDropped:\n{log.dropped.head(10).to_string(index=False)}")
