"""The command line's options."""

import argparse
import re
from typing import Any

from .. import __version__
from .zoo import MODELS, OWN_OPTIONS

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


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} must be a whole number, 1 or more")
    return int(text)


def _seed(text: str) -> int:
    return 0 if text == "0" else _count(text)


def _share(text: str) -> float:
    try:
        value = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        value = -1.0
    if not 0 <= value <= 1:
        raise argparse.ArgumentTypeError(f"{text} must be between 0 and 1, as in 0.8 or 80%")
    return value


def _length(text: str) -> float:
    if not re.fullmatch(r"(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", text):
        raise argparse.ArgumentTypeError(f"{text} must be a number, 0 or more, in the log's time unit")
    return float(text)


def _sizes(text: str) -> list[range]:
    parts = [re.fullmatch(r"(\d+)(?:(?:-|\.\.)(\d+))?", part.strip()) for part in text.split(",")]
    ranges = [range(_count(part[1]), int(part[2] or part[1]) + 1) for part in parts if part]
    if len(ranges) < len(parts) or not all(ranges):
        raise argparse.ArgumentTypeError(f"{text} must be like 8, 5-14 or 4,6,8")
    return ranges


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text} must be NAME=VALUE")
    return name.strip(), value.strip()


def _add_reading(parser: Any) -> None:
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
        type=_pair,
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


def _add_targets(parser: Any, on_duty: bool = True) -> None:
    group = parser.add_argument_group("staffing")
    if on_duty:
        group.add_argument(
            "--servers",
            type=_count,
            metavar="N",
            help="the number on duty, for metrics and the check of waits",
        )
    group.add_argument(
        "--staff" if on_duty else "--servers",
        dest="staff",
        type=_sizes,
        metavar="RANGE",
        help="the numbers to compare, such as 5-14",
    )
    group.add_argument(
        "--service-level",
        type=_share,
        metavar="SHARE",
        help="the share to start service in time (default 0.8)",
    )
    group.add_argument(
        "--within", type=_length, metavar="TIME", help="that time, in the log's unit (default 20 s for calls)"
    )
    group.add_argument(
        "--max-abandon", type=_share, metavar="SHARE", help="the largest share who may give up"
    )
    group.add_argument(
        "--probability",
        type=_share,
        metavar="P",
        help="meet the targets with this probability, not just in expectation",
    )
    group.add_argument(
        "--cost",
        action="append",
        type=_pair,
        default=[],
        metavar="NAME=VALUE",
        help="an argument of metrics.Costs, such as idle=1; may be repeated",
    )
    group.add_argument(
        "--min-prob-stable",
        type=_share,
        metavar="P",
        help="the least probability of stability (default 0.95)",
    )


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of every command."""
    parser = argparse.ArgumentParser(
        prog="queuezoo", description="Bayesian inference for queues, from a log to a staffing decision."
    )
    parser.add_argument("--version", action="version", version=f"queuezoo {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=purpose, description=purpose.capitalize() + ".", allow_abbrev=False
        )

    demo = command("demo", "simulate a log, then fit, check, staff and report it")
    demo.add_argument(
        "--report",
        default="queuezoo-demo.html",
        metavar="FILE",
        help="where to write the report (default %(default)s)",
    )

    _add_reading(command("read", "show how a log is read, without fitting it"))

    fit = command("fit", "fit a model to a log, and check it")
    _add_reading(fit)
    group = fit.add_argument_group("model")
    group.add_argument(
        "--model",
        type=lambda text: text.replace("_", "-"),
        choices=list(MODELS),
        default="gi-m-c",
        help="(default %(default)s)",
    )
    kinds = {int: _count, float: _length}
    for name, (kind, purpose) in OWN_OPTIONS.items():
        how: dict[str, Any] = (
            {"choices": kind} if isinstance(kind, tuple) else {"type": kinds[kind], "metavar": "N"}
        )
        group.add_argument(f"--{name.replace('_', '-')}", help=purpose, **how)
    group.add_argument(
        "--priors", choices=["paper"], help="use the paper's priors, which depend on the time unit"
    )
    group = fit.add_argument_group("sampling and output")
    for name, default in (("draws", "1000"), ("tune", "500"), ("chains", "4"), ("cores", "all")):
        group.add_argument(
            f"--{name}", type=_seed if name == "tune" else _count, metavar="N", help=f"(default {default})"
        )
    group.add_argument("--seed", type=_seed, metavar="N", help="makes the fit repeatable")
    group.add_argument(
        "--keep-latent", action="store_true", help="keep the arrival times of a long m-g-1 log"
    )
    group.add_argument("--out", metavar="FILE", help="save the fit as netCDF")
    group.add_argument("--report", metavar="FILE", help="write an HTML report")
    _add_targets(fit)

    staff = command("staff", "tabulate the numbers of servers for a saved fit")
    staff.add_argument("file", help="a fit saved by `queuezoo fit --out`")
    _add_targets(staff, on_duty=False)

    compare = command("compare", "rank saved fits of the same data")
    compare.add_argument("files", nargs="+", metavar="file", help="saved fits")
    compare.add_argument(
        "--predictions",
        action="store_true",
        help="compare metrics and staffing instead, for any models; needs --servers",
    )
    _add_targets(compare)

    report = command("report", "write an HTML report of a saved fit")
    report.add_argument("file", help="a saved fit")
    report.add_argument(
        "--out", "--report", dest="report", metavar="FILE", help="(default: the fit's name, with .html)"
    )
    report.add_argument("--title")
    _add_targets(report)
    return parser
