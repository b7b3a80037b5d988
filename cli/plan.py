"""The commands for days: ``plan``, ``backtest`` and ``demo``. Each imports PyMC only when it runs."""

import contextlib
import sys
import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .fit import add_sampling
from .output import add_verbose, protect, say, show, watched
from .reading import add_reading, input_files, read_data
from .values import number_or_text, parse_count, parse_share

if TYPE_CHECKING:
    import pandas as pd
    from xarray import DataTree

    from ..data import IntervalCounts, QueueLog
    from ..diagnostics.planning.advice import Advice
    from .arguments import Command

_RENAMED = {"start": "--start-column", "days": "--undated-days"}
_TARGETS = (
    "every",
    "service_level",
    "within",
    "max_abandon",
    "probability",
    "per",
    "shrinkage",
    "max_occupancy",
    "min_servers",
    "max_servers",
    "capacity",
)
_SAMPLING = ("draws", "tune", "chains")
_FITTING = (*_SAMPLING, "cores", "interval", "save_fit", "since", "until", "where")
_MOST_LINES = 48  # of a table that is shown without --verbose
_SAVED_FIT = b"\x89HDF"  # how a netCDF-4 file starts


def add_commands(command: "Command") -> None:
    """Add ``demo``, ``plan`` and ``backtest``."""
    parser = command("demo", "simulate four weeks of calls, and plan the next")
    parser.add_argument(
        "--report",
        default="queuezoo-demo.html",
        metavar="FILE",
        help="where to write the report (default %(default)s)",
    )
    parser.set_defaults(run=demo)

    parser = command("plan", "staff each interval of the days ahead, from dated files or a saved fit")
    days = _add_days(parser, "the next opening day", "the number of days to plan")
    days.add_argument("--roster", metavar="FILE", help="evaluate this CSV of time and servers, and plan none")
    _add_targets(parser)
    group = _add_output(parser, "the plan")
    group.add_argument("--report", metavar="FILE", help="write an HTML report")
    group.add_argument("--save-fit", metavar="FILE", help="save the fit, to plan from it again")
    group.add_argument("--cores", type=parse_count, metavar="N", help="(default all)")
    add_reading(parser, rename=_RENAMED)
    parser.set_defaults(run=plan)

    parser = command("backtest", "plan past days from those before them, and see whether the promises held")
    days = _add_days(parser, "so that the last window ends with the data", "the days in each window")
    days.add_argument(
        "--history", type=parse_count, metavar="N", help="the days to fit each time (default 28)"
    )
    days.add_argument("--windows", type=parse_count, metavar="N", help="(default 4, or all from --start)")
    _add_targets(parser)
    _add_output(parser, "each interval's promise and outcome")
    add_reading(parser, rename=_RENAMED)
    parser.set_defaults(run=backtest)


def _add_days(parser: ArgumentParser, default_start: str, meaning: str) -> Any:
    group = parser.add_argument_group("days")
    group.add_argument(
        "--start", dest="first_day", metavar="DATE", help=f"YYYY-MM-DD (default: {default_start})"
    )
    group.add_argument("--days", dest="horizon", type=parse_count, metavar="N", help=f"{meaning} (default 7)")
    group.add_argument(
        "--holidays",
        "--holiday",
        action="extend",
        type=lambda text: text.split(","),
        metavar="DATES",
        help="past and future, separated by commas",
    )
    group.add_argument(
        "--interval", type=number_or_text, metavar="TIME", help="of the fit (default 30min for a log)"
    )
    return group


def _add_targets(parser: ArgumentParser) -> None:
    group = parser.add_argument_group(
        "staffing", "A TIME is like 20s, 3min or 1h; a plain number is in the data's unit."
    )
    options = (
        (
            "--every",
            number_or_text,
            "TIME",
            "how often the servers may change (default 30min, or the data's if longer)",
        ),
        ("--service-level", parse_share, "SHARE", "the share to start service in time (default 0.8)"),
        ("--within", number_or_text, "TIME", "that time (default 20s for calls)"),
        ("--max-abandon", parse_share, "SHARE", "the largest share who may give up"),
        ("--probability", parse_share, "P", "meet the targets with this chance, not just in expectation"),
        ("--shrinkage", parse_share, "SHARE", "the share of paid time spent off duty"),
        ("--max-occupancy", parse_share, "SHARE", "the largest share of time that a server may be busy"),
        ("--min-servers", parse_count, "N", "in each open interval (default 1)"),
        ("--max-servers", parse_count, "N", "in each interval"),
        ("--capacity", parse_count, "N", "the most customers that the system holds"),
        ("--mean-service", number_or_text, "TIME", "for counts without handle times; taken as exponential"),
        ("--mean-patience", number_or_text, "TIME", "for counts; taken as exponential"),
    )
    for flag, parse, metavar, purpose in options:
        group.add_argument(flag, type=parse, metavar=metavar, help=purpose)
    group.add_argument(
        "--per", choices=["interval", "day"], help="what the target holds over (default interval)"
    )


def _add_output(parser: ArgumentParser, content: str) -> Any:
    group = parser.add_argument_group("output and sampling")
    group.add_argument("--out", "--csv", metavar="FILE", help=f"write {content} as .csv, .tsv or .xlsx")
    add_verbose(parser)
    add_sampling(group)
    return group


def plan(args: Namespace) -> None:
    """Fit or load, plan, and print and write the answer."""
    files = input_files(args)
    _protect([*files, *filter(None, [args.roster])], args.out, [args.report, args.save_fit])
    options = _plan_options(args)
    roster = None if args.roster is None else _read_roster(args)
    from .. import models
    from ..diagnostics.planning.advice import advise
    from ..diagnostics.planning.reporting import write_advice

    source = None
    if _is_saved_fit(files):
        if given := [name for name in _FITTING if getattr(args, name)]:
            raise ValueError(
                f"{files[0]} is a fit already, so options for reading and fitting ({given[0]}) are no use."
            )
        idata = models.load(files[0])
        options["holidays"] = args.holidays
    else:
        source = _read(args)
        _check_before_fitting(source, options, args.first_day)
        model = models.time_of_day(source, interval=args.interval, holidays=args.holidays)
        _stage("Fitting the days")
        sampling = {name: getattr(args, name) for name in (*_SAMPLING, "cores")}
        idata = models.fit(model, random_seed=args.seed or 0, progressbar=watched(), **sampling)
    _stage("Trying rosters on simulated days")
    advice = advise(
        idata, args.first_day, args.horizon or 7, servers=roster, progressbar=watched(), **options
    )
    _print_advice(advice, args.verbose)
    if source is not None:
        say(source)
    if args.out and advice.table is not None:
        _write_table(advice.table, args.out, "plan")
    if args.report:
        names = Path(files[0]).name + f" and {len(files) - 1} more" * (len(files) > 1)
        write_advice(idata, advice, args.report, f"Staffing plan: {names}", options)
        print(f"Wrote the report to {args.report}.")
    if args.save_fit:  # last, so that a run that fails leaves an earlier fit as it was
        models.save(idata, args.save_fit)
        print(f"Saved the fit to {args.save_fit}. Next: queuezoo plan {args.save_fit}")
    if not (args.out or args.report):
        print("To keep this, add --out plan.csv --report plan.html. To test it, run `queuezoo backtest`.")


def backtest(args: Namespace) -> None:
    """Print what past plans promised, beside what happened."""
    files = input_files(args)
    _protect(files, args.out, [])
    if _is_saved_fit(files):
        raise ValueError(f"{files[0]} is a saved fit, and a back-test makes its own. Give the files of data.")
    source = _read(args)
    from .. import diagnostics

    _stage("Fitting and planning each window")
    result = diagnostics.backtest(
        source,
        start=args.first_day,
        days=args.horizon or 7,
        history=args.history,
        windows=args.windows,
        interval=args.interval,
        holidays=args.holidays,
        sampling={name: getattr(args, name) for name in _SAMPLING},
        progressbar=watched(),
        **_plan_options(args),
    )
    say("\n".join([result.verdict, *(f"- {note}" for note in result.notes)]))
    show("Each window, by its first day:", result.table.rename_axis(None))
    detail = result.forecasts if result.plans.empty else result.plans
    if args.verbose:
        show("Each interval:", detail)
    say(source)
    if args.out:
        _write_table(detail, args.out, "intervals")


def demo(args: Namespace) -> None:
    """Take a simulated call centre from its log to next week's plan."""
    protect([], [args.report])
    _stage("Fitting four simulated weeks of calls. The first run compiles, which takes about a minute")
    from .. import data, models
    from ..diagnostics.planning.advice import advise
    from ..diagnostics.planning.reporting import write_advice

    log = data.simulate_weeks(4)
    idata: DataTree = models.fit(models.time_of_day(log), random_seed=1, progressbar=watched())
    options = {"every": "1h", "service_level": 0.8, "within": "20s", "probability": 0.8, "shrinkage": 0.3}
    advice = advise(idata, progressbar=watched(), **options)
    _print_advice(advice, verbose=False)
    say(log)
    write_advice(idata, advice, args.report, "Staffing plan: a simulated call centre", options)
    print(f"Wrote the report to {args.report}. For your own calls: queuezoo plan FILE --report plan.html")


def _stage(text: str) -> None:
    print(f"{text}...", file=sys.stderr, flush=True)


def _read(args: Namespace) -> "QueueLog | IntervalCounts":
    with contextlib.redirect_stdout(sys.stderr):  # the answer comes first on stdout
        return read_data(args)


def _plan_options(args: Namespace) -> dict[str, Any]:
    options = {name: getattr(args, name) for name in _TARGETS}
    options |= {"service": args.mean_service, "patience": args.mean_patience, "random_seed": args.seed}
    return {name: value for name, value in options.items() if value is not None}


def _protect(inputs: list[str], table: str | None, others: list[str | None]) -> None:
    from ..data.writing import check_table_path

    protect(inputs, [table, *others])
    if table:
        check_table_path(table)


def _is_saved_fit(files: list[str]) -> bool:
    path = Path(files[0]).expanduser()
    if len(files) > 1 or not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_SAVED_FIT)) == _SAVED_FIT


def _check_before_fitting(
    source: "QueueLog | IntervalCounts", options: dict[str, Any], start: str | None
) -> None:
    """Refuse now what planning would refuse after the fit."""
    from ..data.time_of_day.calendar import as_stamp
    from ..diagnostics.planning.advice import checked_options

    if start is not None:
        as_stamp(start, "--start")
    checked_options(source, options)


def _read_roster(args: Namespace) -> "pd.Series":
    from ..data.reading.roster import read_roster

    planning = {"--start": args.first_day, "--days": args.horizon}
    planning |= {"--min-servers": args.min_servers, "--max-servers": args.max_servers}
    if given := [flag for flag, value in planning.items() if value]:
        raise ValueError(f"{given[0]} does not apply with --roster, which has its own days and servers.")
    return read_roster(args.roster, dayfirst=args.dayfirst, encoding=args.encoding)


def _print_advice(advice: "Advice", verbose: bool) -> None:
    from ..diagnostics.planning.tables import by_day, open_rows, weekly_grids

    if (table := advice.table) is None:
        raise ValueError(
            "This fit knows nothing of how long services take. Give --mean-service, such as 3min."
        )
    for caution in advice.cautions:
        warnings.warn(caution, stacklevel=1)
    say("\n".join([advice.recommendation(), *(f"- {note}" for note in advice.notes)]))
    if len(rows := open_rows(table)):
        show("Each day, with its server-hours and its peak of servers:", by_day(table).rename_axis(None))
        for column, heading in (("servers", "Servers on duty:"), ("scheduled", "People to schedule:")):
            grids = weekly_grids(table, column) if column in table else []
            if verbose or sum(map(len, grids)) <= _MOST_LINES:
                for grid in grids:
                    show(heading, grid)
            else:
                say(f"{heading} add --verbose to see each interval, or --out to write them.")
        if verbose:
            show("Each open interval:", rows)
    for verdict in (advice.convergence, advice.predictive):
        say("\n".join([verdict.verdict, *(f"- {note}" for note in verdict.notes)]))
        if verbose and not verdict.table.empty:
            show("In detail:", verdict.table)


def _write_table(table: "pd.DataFrame", path: str, what: str) -> None:
    from ..data.writing import write_table

    write_table(table.round(4), path)
    print(f"Wrote the {what} to {path}.")
