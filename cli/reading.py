"""The options that say how to read a file, and the ``read`` command. ``--help`` must load no pandas."""

import argparse
import inspect
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .values import number_or_text, parse_pair

if TYPE_CHECKING:
    import pandas as pd

    from ..data import IntervalCounts, QueueLog

_KINDS = {"log": "a log of customers", "counts": "counts by interval", "events": "a log of events"}
_WIDTH = 100


def _column(holds: str) -> dict[str, Any]:
    return {"metavar": "COLUMN", "help": holds}


def _switch(purpose: str) -> dict[str, Any]:
    return {"action": argparse.BooleanOptionalAction, "help": purpose}


class _Repeatable(argparse.Action):
    """Store one value as it is, and several as a list: an event may have more than one label."""

    def __call__(
        self, parser: ArgumentParser, namespace: Namespace, values: object, option_string: str | None = None
    ) -> None:
        earlier = getattr(namespace, self.dest)
        if earlier is not None:
            values = [*(earlier if isinstance(earlier, list) else [earlier]), values]
        setattr(namespace, self.dest, values)


# By heading, each option of the readers with the arguments of its flag.
_OPTIONS: dict[str, dict[str, dict[str, Any]]] = {
    "reading any file (give a column by its name, or its position from 0)": {
        "where": {
            "action": "append",
            "type": parse_pair,
            "default": [],
            "metavar": "COLUMN=VALUE",
            "help": "keep only these rows; may be repeated",
        },
        "date": _column("the date, if the times have none"),
        "sheet": {"help": "a workbook's sheet"},
        "header": _switch("whether there is a row of names (default: look)"),
        "time_unit": {"metavar": "UNIT", "help": "ms, s (the default), min, h or d"},
        "dayfirst": {"action": "store_const", "const": True, "help": "01/02/2024 is 1 February"},
        "days": {"choices": ["one", "many"], "help": "what undated times that start again mean"},
        "timezone": {"metavar": "ZONE", "help": "such as Europe/London"},
        "time_format": {"metavar": "FORMAT", "help": "a strptime pattern, excel, unix or number"},
        "decimal": {"choices": [".", ","], "metavar": "MARK", "help": "the decimal mark: . or ,"},
        "encoding": {"help": "such as cp1251"},
        "strict": {"action": "store_true", "help": "refuse impossible rows instead of dropping them"},
    },
    "reading a log, with a row for each customer": {
        "arrival": _column("the time of arrival") | {"action": _Repeatable},
        "start": _column("the start of service") | {"action": _Repeatable},
        "end": _column("the time of leaving") | {"action": _Repeatable},
        "wait": _column("the length of the wait"),
        "service": _column("the length of the service"),
        "total": _column("the time from arriving to leaving"),
        "gap": _column("the time since the arrival before"),
        "server": _column("who served"),
        "outcome": _column("how the visit ended"),
        "abandoned": {
            "action": "append",
            "metavar": "VALUE",
            "help": "an outcome that means abandonment; may be repeated. For counts, a column",
        },
        "queue": _switch("whether customers wait; a ward has no queue"),
        "periods": {
            "metavar": "HOW",
            "help": "auto (the default), regular, none, file, or a column that names each period",
        },
        "unfinished": {
            "choices": ["auto", "censored", "lost"],
            "help": "whether those with no end were still there, or their ends were not recorded",
        },
        "exported": {"metavar": "TIME", "type": number_or_text, "help": "when the file was made"},
        "force": {"action": "store_true", "help": "the same as --kind log"},
    },
    "reading counts, with a row for each interval": {
        "time": _column("the interval, or for events the time"),
        "count": _column("the number of arrivals; may be repeated, to sum several") | {"action": "append"},
        "handle_time": _column("the mean length of service"),
        "agents": _column("the number on duty"),
        "interval": {"metavar": "LENGTH", "help": "such as 30min, if the times do not show it"},
        "ending": _switch("whether each time is the end of its interval"),
        "missing": {"choices": ["unknown", "zero"], "help": "what an interval with no row means"},
    },
    "reading events (the flags of arrival, start and end then give labels, and may be repeated)": {
        "case": _column("whose event it is"),
        "event": _column("what happened; may be repeated, to join labels with +") | {"action": "append"},
        "abandon": {"action": "append", "metavar": "LABEL", "help": "an event that means leaving unserved"},
    },
}
_FLAGS = {"interval": "--row-interval"}  # --interval is left for the models' own


def _usual_flag(option: str) -> str:
    return _FLAGS.get(option, "--" + option.replace("_", "-"))


def add_reading(
    parser: ArgumentParser, rename: Mapping[str, str] | None = None, positional: bool = True
) -> None:
    """Add the files and a flag for each option of the readers.

    ``rename`` gives another flag to each option whose usual one the command needs for itself.
    """
    if positional:
        parser.add_argument("file", help="CSV, TSV, xlsx or Parquet, perhaps in a gzip or zip; or a pattern")
        parser.add_argument("more_files", nargs="*", metavar="file", default=[], help="more, read as one")
    flags = {option: _usual_flag(option) for options in _OPTIONS.values() for option in options}
    flags |= rename or {}
    parser.set_defaults(reading_flags=flags)
    groups = [parser.add_argument_group(heading) for heading in _OPTIONS]
    any_file, logs = groups[:2]
    any_file.add_argument("--kind", choices=list(_KINDS), help="what the rows are (default: look)")
    any_file.add_argument(
        "--from", dest="since", metavar="TIME", help="a date and time, a time of day, or a number"
    )
    any_file.add_argument("--to", dest="until", metavar="TIME", help="likewise; this time itself is left out")
    for group, options in zip(groups, _OPTIONS.values()):
        for option, how in options.items():
            group.add_argument(flags[option], **how)
            if option == "dayfirst":
                any_file.add_argument(
                    "--monthfirst",
                    dest=option,
                    action="store_const",
                    const=False,
                    help="01/02/2024 is 2 January",
                )
            if option == "abandoned":
                logs.add_argument(
                    "--none-abandoned", action="store_true", help="no outcome means abandonment"
                )


def input_files(args: Namespace, files: Sequence[str] | None = None) -> list[str]:
    """Return the paths that the command will read."""
    from ..data.reading.sources import expand

    return [*map(str, expand(files or [args.file, *args.more_files]))]


def read_data(args: Namespace, files: Sequence[str] | None = None) -> "QueueLog | IntervalCounts":
    """Read the command's files, as the kind that the flags ask for or else as the kind that they seem."""
    paths = input_files(args, files)
    source = paths if len(paths) > 1 else paths[0]
    options = _given(args)
    try:
        found = _read_as_it_seems(source, options, args)
    except ValueError as error:
        raise ValueError(_with_own_flags(str(error), args.reading_flags)) from None
    if args.since is None and args.until is None:
        return found
    return found.between(
        *(None if text is None else number_or_text(text) for text in (args.since, args.until))
    )


def load_log(args: Namespace) -> "QueueLog":
    """Read the command's files, which must hold single customers."""
    from ..data import QueueLog

    found = read_data(args)
    if not isinstance(found, QueueLog):
        raise ValueError(
            "This needs a row for each customer, but the file holds counts by interval. Use `queuezoo plan`, "
            "or fit --model time-of-day."
        )
    return found


def _given(args: Namespace) -> dict[str, Any]:
    """Return the readers' options that the user set."""
    options = {}
    for option, flag in args.reading_flags.items():
        value = getattr(args, _destination(flag))
        is_unset_switch = option in ("strict", "force") and not value
        if value is not None and value != [] and not is_unset_switch:
            options[option] = value
    if args.none_abandoned:
        if "abandoned" in options:
            raise ValueError("--none-abandoned and --abandoned contradict each other. Give one.")
        options["abandoned"] = []
    if "where" in options:
        pairs = options["where"]
        options["where"] = {column: [value for name, value in pairs if name == column] for column, _ in pairs}
    return options


def _destination(flag: str) -> str:
    return flag.removeprefix("--").replace("-", "_")


def _read_as_it_seems(
    source: str | list[str], options: dict[str, Any], args: Namespace
) -> "QueueLog | IntervalCounts":
    from ..data.reading.messages import OtherKindError

    if args.kind is not None:
        return _read(source, args.kind, options | ({"force": True} if args.kind == "log" else {}), args)
    if options.keys() & {"case", "event", "abandon"} or options.keys() >= {"time", "arrival"}:
        return _read(source, "events", options, args)
    if options.keys() & {"time", "count", "handle_time", "agents", "interval", "ending", "missing"}:
        return _read(source, "counts", options, args)
    try:
        return _read(source, "log", options, args)
    except OtherKindError as other:
        print(f"The file holds {_KINDS[other.kind]}, and is read as such. To overrule that, give --kind.")
        return _read(source, other.kind, options, args)


def _read(
    source: str | list[str], kind: str, options: dict[str, Any], args: Namespace
) -> "QueueLog | IntervalCounts":
    from .. import data

    reader = {"log": data.read_log, "counts": data.read_counts, "events": data.read_events}[kind]
    options = dict(options)
    if kind == "log":  # which has one column for each, so the last flag holds
        several = [option for option in ("arrival", "start", "end") if isinstance(options.get(option), list)]
        options |= {option: options[option][-1] for option in several}
    if kind == "counts" and "abandoned" in options:
        if len(options["abandoned"]) != 1:
            raise ValueError("For counts, --abandoned names one column: that of the number who gave up.")
        options["abandoned"] = options["abandoned"][0]
    if foreign := [option for option in options if option not in inspect.signature(reader).parameters]:
        raise ValueError(
            f"{_usual_flag(foreign[0])} does not apply to {_KINDS[kind]}. Leave it out, or say what the "
            "rows are with --kind."
        )
    return reader(source, **options)


def _with_own_flags(message: str, flags: Mapping[str, str]) -> str:
    """Make a reader's advice name this command's flags."""
    renamed = {_usual_flag(option): flag for option, flag in flags.items()}
    return re.sub(r"--[a-z][a-z-]*", lambda match: renamed.get(match[0], match[0]), message)


def read(args: Namespace) -> None:
    """Describe the data and show their first rows."""
    from ..data import QueueLog

    found = read_data(args)
    print(found)
    if isinstance(found, QueueLog):
        _print_lengths(found)
    _print_rows("", found.to_frame().head(), index=True)
    if len(found.dropped):
        _print_rows("Dropped:\n", found.dropped.head(10), index=False)


def _print_lengths(log: "QueueLog") -> None:
    needs = {
        "interarrival_times": {"arrival"},
        "waiting_times": {"arrival", "start"},
        "service_times": {"service"},
    }
    for name, columns in needs.items():
        if columns <= set(log.columns) and len(values := getattr(log, name)):
            lengths = f"mean {values.mean():.6g}, longest {values.max():.6g} {log.time_unit}"
            print(f"  {name}: {len(values):,}, {lengths}")


def _print_rows(heading: str, rows: "pd.DataFrame", index: bool) -> None:
    if "file" in rows:
        rows = rows.assign(file=[name if len(name) <= 36 else f"...{name[-33:]}" for name in rows["file"]])
    text = rows.to_string(index=index, float_format="{:.10g}".format, line_width=_WIDTH, max_colwidth=52)
    print(f"\n{heading}{text}")
