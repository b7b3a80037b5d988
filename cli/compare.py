"""The ``compare`` command: the whole zoo on a log, or saved fits against each other."""

import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from .fit import add_sampling
from .output import add_verbose, protect, say, show, watched
from .reading import add_reading, input_files, read_data
from .targets import add_targets, listed, targets_of
from .values import parse_share

if TYPE_CHECKING:
    import pandas as pd

    from .arguments import Command

_SAVED_FIT = b"\x89HDF\r\n\x1a\n"  # how every netCDF-4 file begins
_ONLY_FOR_A_LOG = ("hold_out", "only", "report", "draws", "tune", "chains")


def add_commands(command: "Command") -> None:
    """Add ``compare``."""
    parser = command("compare", "rank every model that applies to a log, or rank saved fits")
    parser.add_argument("files", nargs="+", metavar="file", help="the files of a log, or saved fits")
    group = parser.add_argument_group("for a log")
    group.add_argument(
        "--hold-out", type=parse_share, metavar="SHARE", help="the last part, to score (default 0.25)"
    )
    group.add_argument(
        "--only", action="append", metavar="MODEL", help="try only this model; may be repeated"
    )
    group.add_argument("--report", metavar="FILE", help="write an HTML report")
    add_sampling(group)
    group = parser.add_argument_group("for saved fits")
    group.add_argument(
        "--on", nargs="+", metavar="FILE", help="rank any models on this log, which they did not see"
    )
    group.add_argument(
        "--predictions",
        action="store_true",
        help="set their metrics and staffing side by side; needs --servers",
    )
    add_targets(parser)
    add_reading(parser, positional=False)
    add_verbose(parser)
    parser.set_defaults(run=compare)


def compare(args: Namespace) -> None:
    """See whether the files are fits or a log, and compare accordingly."""
    saved = [name for name in args.files if _is_saved_fit(name)]
    if saved and len(saved) < len(args.files):
        other = next(name for name in args.files if name not in saved)
        raise ValueError(
            f"{other!r} is not a saved fit, but {saved[0]!r} is. To score fits on a log, use --on."
        )
    if args.predictions and (args.on or not saved):
        raise ValueError(
            "--predictions is for saved fits alone. Leave it out, or save fits with `fit --out`."
        )
    if args.predictions and args.servers is None:
        raise ValueError("--predictions needs --servers, the number at which to compare the metrics.")
    if not args.predictions and (args.staff or targets_of(args) or (args.servers and saved and not args.on)):
        raise ValueError(
            "--servers and the staffing options apply only with --predictions. Add it, or leave them out."
        )
    if saved:
        _compare_fits(args)
    else:
        _compare_zoo(args)


def _is_saved_fit(name: str) -> bool:
    path = Path(name).expanduser()
    if path.suffix == ".nc" or not path.is_file():  # the reader of either kind says what is wrong with it
        return path.suffix == ".nc"
    with path.open("rb") as file:
        return file.read(len(_SAVED_FIT)) == _SAVED_FIT


def _compare_zoo(args: Namespace) -> None:
    if args.on:
        raise ValueError("--on is for saved fits. A log is cut in two by --hold-out.")
    protect(input_files(args, args.files), [args.report])
    log = read_data(args, args.files)
    from .. import diagnostics

    given = {name: getattr(args, name) for name in ("hold_out", "only", "draws", "tune", "chains", "servers")}
    options = {name: value for name, value in given.items() if value is not None}
    result = diagnostics.compare_zoo(log, random_seed=args.seed or 0, progressbar=watched(), **options)
    say("\n".join([result.recommendation, *(f"- {note}" for note in result.notes)]))
    _print_ranking(result.table, args.verbose)
    if result.left_out:
        say("\n".join(["Left out:", *(f"- {name}: {reason}" for name, reason in result.left_out.items())]))
    if args.verbose:
        say(f"Fitted: {result.fitted}\nHeld out: {result.held_out}")
    if args.report:
        result.report(args.report, f"Comparison of models: {Path(args.files[0]).name}")
        print(f"Wrote the report to {args.report}.")


def _compare_fits(args: Namespace) -> None:
    if given := [name for name in _ONLY_FOR_A_LOG if getattr(args, name) is not None]:
        raise ValueError(
            f"--{given[0].replace('_', '-')} is for a log, but these are saved fits. Leave it out."
        )
    if not args.on and (flag := _reading_flag(args)):
        raise ValueError(
            f"{flag} says how to read a log, but these are saved fits. Add --on, or leave it out."
        )
    from .. import diagnostics, models
    from ..diagnostics.advice import with_default_target

    fits = {name: models.load(name) for name in args.files}
    for name, idata in fits.items():
        verdicts = [diagnostics.check(idata)]
        if args.predictions:
            verdicts.append(diagnostics.predictive_check(idata, progressbar=watched()))
        for verdict in verdicts:
            if not verdict.ok:
                warnings.warn(f"{name}: {verdict.verdict}", stacklevel=1)
    if args.predictions:
        targets, _ = with_default_target(fits[args.files[0]], targets_of(args))
        table = diagnostics.compare_predictions(fits, args.servers, staff=listed(args.staff), **targets)
        show(f"Long-run posterior medians with {args.servers} server(s); staffing for {targets}:", table)
        return
    unseen = read_data(args, args.on) if args.on else None
    table = diagnostics.compare(
        fits, unseen, servers=args.servers, random_seed=args.seed or 0, progressbar=watched()
    )
    if unseen is None:
        say(f"{table.index[0]} scores highest, by {table['method'].iloc[0]}.")
        show("Higher is better:", table.drop(columns="method"), float_format="{:.2f}".format)
    else:
        say(table.attrs["verdict"])
        _print_ranking(table, args.verbose)


def _reading_flag(args: Namespace) -> str | None:
    """An option of reading that was given, if any was."""
    plain = ArgumentParser()
    add_reading(plain, positional=False)
    changed = [name for name, value in vars(plain.parse_args([])).items() if getattr(args, name) != value]
    return f"The option {changed[0]!r}" if changed else None


def _print_ranking(table: "pd.DataFrame", verbose: bool) -> None:
    import pandas as pd

    parts = table.attrs["parts"]
    columns = {
        "total": table["difference"].map("{:,.1f}".format),
        "error": table["difference_error"].map("{:,.1f}".format),
        "weight": table["weight"].map("{:.2f}".format),
    }
    for part in parts:
        behind = (table[part] - table[part].max()).map("{:,.0f}".format, na_action="ignore").fillna("-")
        columns[part] = behind + table["worse_at"].map(lambda worse, part=part: "*" if part in worse else " ")
    show("Log score, less the best model's (* beyond noise; - not predicted):", pd.DataFrame(columns))
    if verbose:
        show("In detail:", table.drop(columns=["method", "worse_at", "not_predicted"]))
