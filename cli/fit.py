"""The commands for steady models: ``fit``, ``staff`` and ``report``. Each imports PyMC only when it runs."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .output import add_verbose, protect, say, show, watched
from .reading import add_reading, input_files, read_data
from .targets import add_targets, listed, targets_of
from .values import parse_count, parse_seed
from .zoo import MODELS, OPTIONS

if TYPE_CHECKING:
    import pandas as pd
    from xarray import DataTree

    from ..data import QueueLog
    from .arguments import Command

_AROUND_THE_BEST = 5  # rows of the staffing table on either side, unless --verbose
_BRIEF = (
    "scheduled",
    "prob_stable",
    "utilization",
    "prob_abandon",
    "prob_blocked",
    "service_level",
    "prob_meets",
    "cost",
)


def add_commands(command: "Command") -> None:
    """Add ``fit``, ``staff`` and ``report``."""
    parser = command("fit", "fit a steady model to a log, check it, and staff it")
    add_reading(parser)
    _add_model(parser)
    group = parser.add_argument_group("sampling and output")
    add_sampling(group)
    group.add_argument(
        "--keep-latent", action="store_true", help="keep the arrival times of a long m-g-1 log"
    )
    group.add_argument("--out", metavar="FILE", help="save the fit as netCDF")
    group.add_argument("--report", metavar="FILE", help="write an HTML report")
    add_targets(parser)
    add_verbose(parser)
    parser.set_defaults(run=fit)

    parser = command("staff", "tabulate the numbers of servers for a saved fit")
    parser.add_argument("file", help="a fit saved by `queuezoo fit --out`")
    add_targets(parser, on_duty=False)
    add_verbose(parser)
    parser.set_defaults(run=staff)

    parser = command("report", "write an HTML report of a saved fit")
    parser.add_argument("file", help="a saved fit")
    parser.add_argument(
        "--out", "--report", dest="report", metavar="FILE", help="(default: the fit's name, with .html)"
    )
    parser.add_argument("--title")
    add_targets(parser)
    parser.set_defaults(run=report)


def add_sampling(group: Any) -> None:
    """Add the options of ``models.fit`` to a group of arguments."""
    group.add_argument("--draws", type=parse_count, metavar="N", help="(default 1000)")
    group.add_argument("--tune", type=parse_seed, metavar="N", help="(default 500)")
    group.add_argument("--chains", type=parse_count, metavar="N", help="(default 4)")
    group.add_argument("--seed", type=parse_seed, metavar="N", help="makes the result repeatable")


def _add_model(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("model")
    group.add_argument(
        "--model",
        type=lambda text: text.replace("_", "-"),
        choices=MODELS,
        default="gi-m-c",
        metavar="NAME",
        help=f"{', '.join(MODELS)} (default %(default)s). See also `queuezoo plan`",
    )
    for name, option in OPTIONS.items():
        purpose = f"{', '.join(option.models)}: {option.purpose}"
        if isinstance(option.values, tuple):
            group.add_argument(_flag(name), choices=option.values, help=purpose)
        else:
            group.add_argument(_flag(name), type=option.values, metavar="N", help=purpose)
    group.add_argument(
        "--priors", choices=["paper"], help="use the paper's priors, which depend on the time unit"
    )
    group.add_argument("--cores", type=parse_count, metavar="N", help="(default all)")


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _model_options(args: Namespace) -> dict[str, Any]:
    if args.model == "m-g-1" and args.service in OPTIONS["service_law"].values:  # pyright: ignore[reportOperatorIssue]
        args.service_law, args.service = args.service, None  # the name of that argument in Python
    options = {}
    for name, option in OPTIONS.items():
        value = getattr(args, name)
        if value is not None and args.model not in option.models:
            raise ValueError(
                f"{_flag(name)} does not apply to --model {args.model}. Leave it out, or choose its model."
            )
        if value is None and option.required and args.model in option.models:
            raise ValueError(f"--model {args.model} needs {_flag(name)}, {option.purpose}.")
        if value is not None:
            options[option.argument] = value
    return options


def fit(args: Namespace) -> None:
    """Fit, check, and staff, report and save if asked."""
    options = _model_options(args)
    protect(input_files(args), [args.out, args.report])
    from .. import data

    log = read_data(args)
    if not isinstance(log, data.QueueLog):
        raise ValueError(
            "These are counts by interval, and `fit` needs a row for each customer. Use `queuezoo plan`; "
            "or, if each row is a customer, add --kind log."
        )
    from .. import metrics, models
    from ..models.records import records_of

    model = getattr(models, args.model.replace("-", "_"))(log, priors=args.priors, **options)
    single_server = records_of(model)[""].get("single_server")
    if single_server and args.servers not in (None, 1):
        raise ValueError(
            f"--servers {args.servers}: {args.model} has exactly one server. Leave it out, or use a model "
            "of several."
        )
    sampling = {name: getattr(args, name) for name in ("draws", "tune", "chains", "cores", "keep_latent")}
    idata = models.fit(model, random_seed=args.seed, progressbar=watched(), **sampling)
    targets = targets_of(args)
    _print_answer(idata, args, log, with_staffing=bool(targets or args.staff))
    if args.servers or single_server:
        room = {"capacity": targets["capacity"]} if isinstance(targets.get("capacity"), int) else {}
        summary = metrics.summary(idata, args.servers, within=args.within, **room)
        show(f"Metrics with {args.servers or 1} server(s), and 90% intervals:", summary)
    say(log)
    if args.report:
        _write_report(idata, args, f"Queue report: {Path(args.file).name}", log)
    if args.out:  # last, so that a run that fails leaves an earlier fit as it was
        models.save(idata, args.out)
        print(f"Saved the fit to {args.out}. Next: queuezoo staff {args.out}")


def staff(args: Namespace) -> None:
    """Print a saved fit's staffing table."""
    from .. import models

    args.servers = None  # here that flag names the numbers to compare
    _print_answer(models.load(args.file), args, None, with_staffing=True)


def report(args: Namespace) -> None:
    """Write a saved fit's report."""
    args.report = args.report or str(Path(args.file).with_suffix(".html"))
    protect([args.file], [args.report])
    from .. import models

    _write_report(models.load(args.file), args, args.title or f"Queue report: {Path(args.file).name}", None)


def _print_answer(idata: "DataTree", args: Namespace, log: "QueueLog | None", with_staffing: bool) -> None:
    """The recommendation, if one was asked for, and then the checks that it rests on."""
    from .. import diagnostics, metrics
    from ..diagnostics.advice import pointer_to_plan, recommendation, with_default_target

    table = None
    assumed = False
    if with_staffing:
        targets, assumed = with_default_target(idata, targets_of(args))
        table = metrics.staffing(idata, listed(args.staff), **targets)
    convergence = diagnostics.check(idata)
    replayed = None if args.servers else log
    predictive = diagnostics.predictive_check(idata, args.servers, log=replayed, progressbar=watched())
    if table is not None:
        default = " That target is a default: set --service-level and --within." if assumed else ""
        say(recommendation(table, convergence, predictive) + default)
        shown = table if args.verbose else _brief(table)
        show("Each number of servers:", shown.reset_index(), index=False, float_format="{:.3f}".format)
    for verdict in (convergence, predictive):
        say("\n".join([verdict.verdict, *(f"- {note}" for note in verdict.notes)]))
        if args.verbose and not verdict.table.empty:
            show("In detail:", verdict.table)
    if table is None and (pointer := pointer_to_plan(predictive)):
        say(pointer)


def _brief(table: "pd.DataFrame") -> "pd.DataFrame":
    """The rows near the best, and the columns that bear on the choice."""
    centre = int(table["best"].to_numpy().argmax()) if table["best"].to_numpy().any() else len(table) - 1
    rows = table.iloc[max(centre - _AROUND_THE_BEST, 0) : centre + _AROUND_THE_BEST + 1]
    names = [name for name in _BRIEF if name in rows and (name != "prob_abandon" or rows[name].any())]
    return rows[names].assign(best=rows["best"].map({True: "<-", False: ""}))


def _write_report(idata: "DataTree", args: Namespace, title: str, log: "QueueLog | None") -> None:
    from .. import diagnostics

    diagnostics.report(
        idata,
        args.report,
        servers=args.servers,
        staff=listed(args.staff),
        log=log,
        title=title,
        progressbar=watched(),
        **targets_of(args),
    )
    print(f"Wrote the report to {args.report}.")
