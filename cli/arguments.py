"""The command line's options."""

import argparse
from typing import Any

from .. import __version__
from .reading import add_reading, read
from .values import parse_count, parse_length, parse_pair, parse_seed, parse_share, parse_sizes
from .zoo import MODELS, OWN_OPTIONS


def _add_targets(parser: Any, on_duty: bool = True) -> None:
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
        type=parse_length,
        metavar="TIME",
        help="that time, in the log's unit (default 20 s for calls)",
    )
    group.add_argument(
        "--max-abandon", type=parse_share, metavar="SHARE", help="the largest share who may give up"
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

    reading = command("read", "show how a log is read, without fitting it")
    add_reading(reading)
    reading.set_defaults(run=read)

    fit = command("fit", "fit a model to a log, and check it")
    add_reading(fit)
    group = fit.add_argument_group("model")
    group.add_argument(
        "--model",
        type=lambda text: text.replace("_", "-"),
        choices=list(MODELS),
        default="gi-m-c",
        help="(default %(default)s)",
    )
    kinds = {int: parse_count, float: parse_length}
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
            f"--{name}",
            type=parse_seed if name == "tune" else parse_count,
            metavar="N",
            help=f"(default {default})",
        )
    group.add_argument("--seed", type=parse_seed, metavar="N", help="makes the fit repeatable")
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
