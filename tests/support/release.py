"""What a release promises: its names, arguments and flags, and the metrics of its saved fits.

To record a release, run ``python tests/support/release.py COMMIT FORMAT`` with that release installed.
"""

import argparse
import importlib
import inspect
import json
import sys
import warnings
from pathlib import Path

import numpy as np

TESTS = Path(__file__).parents[1]
PACKAGES = ("cli", "custom_steps", "data", "diagnostics", "metrics", "models")
SAMPLE_VALUES = ("3", "0.5", "name=1")  # a flag is tried with the first that it takes


def arguments_of(function):
    """[name, kind, default] for each argument."""
    return [
        [one.name, one.kind.name, "required" if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def public_objects():
    """Each public name, and the classes of the objects that they return."""
    from queuezoo import data, diagnostics, metrics, models

    found = {}
    for package in PACKAGES:
        module = importlib.import_module(f"queuezoo.{package}")
        found |= {f"{package}.{name}": getattr(module, name) for name in module.__all__}
    fits = {path.stem: models.load(path) for path in (TESTS / "fixtures" / "format_1").glob("*.nc")}
    returned = {f"metrics of {name}": metrics.from_posterior(fit, 1) for name, fit in sorted(fits.items())}
    returned["slots"] = data.QueueLog([0, 1, 5]).slots(1)
    returned["verdict"] = diagnostics.check(fits["geo_geo_c"])
    return found | {name: type(one) for name, one in returned.items()}


def names():
    """The arguments of each public function and method; None for a property or other attribute."""
    surface = {}
    for name, thing in public_objects().items():
        if name.startswith("custom_steps."):  # a step's other members are PyMC's, or private
            options = [one for one in arguments_of(thing.prepare)[4:] if not one[1].startswith("VAR")]
            surface[name] = [[option, "KEYWORD_ONLY", default] for option, _, default in options]
            surface[f"{name}.name = {thing.name}"] = None
            continue
        surface[name] = arguments_of(thing) if "." in name and name != "metrics.QueueMetrics" else None
        if inspect.isclass(thing):
            for member, value in inspect.getmembers(thing):
                if not member.startswith("_"):
                    surface[f"{name}.{member}"] = arguments_of(value) if inspect.isfunction(value) else None
    return surface


def parsed(words):
    """What the command line makes of these words, as text; None if it refuses them."""
    from queuezoo.cli.arguments import build_parser

    try:
        return {name: repr(value) for name, value in vars(build_parser().parse_args(words)).items()}
    except SystemExit:
        return None


def effect_of(command, words):
    """The settings that ``words`` change, when added to a plain command."""
    plain = [command] if command == "demo" else [command, "file"]
    before, after = parsed(plain), parsed(plain + words)
    return after and {name: value for name, value in after.items() if before[name] != value}


def flags():
    """Each use of each flag of each command, with its effect."""
    from queuezoo.cli.arguments import build_parser

    actions = build_parser()._actions
    commands = next(action for action in actions if isinstance(action, argparse._SubParsersAction))
    found = {}
    for command, parser in commands.choices.items():
        for action in parser._actions:
            for flag in sorted(set(action.option_strings) - {"-h", "--help"}):
                if action.nargs == 0:
                    uses = [[flag]]
                elif action.choices:
                    uses = [[flag, choice] for choice in action.choices]
                else:
                    uses = [next([flag, text] for text in SAMPLE_VALUES if effect_of(command, [flag, text]))]
                found |= {" ".join([command, *use]): effect_of(command, use) for use in uses}
    return found


def metrics_of(path):
    """A saved fit's metrics, as lists of numbers."""
    from queuezoo import metrics, models

    idata = models.load(path)
    one_server = path.stem in ("m_g_1", "geo_geo_c", "bernoulli_queue")
    servers, within = (1, 5) if one_server else (3, 0.5 if path.stem == "modulated_erlang_a" else 20)
    queue = metrics.from_posterior(idata, servers)
    arrays = {
        "size_pmf": queue.size_pmf(range(6)),
        "size_pmf at arrival": queue.size_pmf(range(6), at_arrival=True),
        "queue_pmf": queue.queue_pmf(range(4)),
        "busy_pmf": queue.busy_pmf(),
        "wait_cdf": queue.wait_cdf([0, within, 4 * within]),
        "mean_capped_wait": queue.mean_capped_wait(within),
        "effective_arrival_rate": queue.effective_arrival_rate,
    }
    found = {name: values.mean(["chain", "draw"]).values for name, values in arrays.items()}
    found["wait_quantile"] = queue.wait_quantile(0.9)
    costs = {"busy": 1.5, "idle": 1, "served": -0.1, "queue": 0.2, "queue_limit": 5}
    with warnings.catch_warnings(action="ignore"):
        summary = metrics.summary(idata, servers, within=within)
        staffing = metrics.staffing(idata, service_level=0.8, within=within, costs=costs)
    found |= {
        f"summary {name}": row for name, row in summary[["mean", "median", "lower", "upper"]].iterrows()
    }
    found |= {f"staffing {name}": column for name, column in staffing.reset_index().items()}
    return {name: np.asarray(values, float).tolist() for name, values in found.items()}


def write(path, mapping):
    """One entry a line, so that a change reads well in a diff."""
    lines = [f" {json.dumps(name)}: {json.dumps(value)}" for name, value in mapping.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    commit, version = sys.argv[1:]
    write(TESTS / "release" / f"{commit}_names.json", names())
    write(TESTS / "release" / f"{commit}_flags.json", flags())
    for saved in (TESTS / "fixtures" / f"format_{version}").glob("*.nc"):
        write(saved.with_suffix(".json"), metrics_of(saved))
