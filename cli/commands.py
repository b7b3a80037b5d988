"""What each command does and prints. PyMC is imported only by the commands that need it."""

import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import data
from .output import protect, watched
from .reading import load_log
from .values import number_or_text
from .zoo import FACTORY_ARGUMENTS, MODELS, OWN_OPTIONS

_TARGETS = ("service_level", "within", "max_abandon", "probability", "min_prob_stable")


def fit(args: Namespace) -> None:
    """Fit, save, check, and staff if asked."""
    entry = MODELS[args.model]
    options = {name: value for name in OWN_OPTIONS if (value := getattr(args, name)) is not None}
    if foreign := [name for name in options if name not in entry.options]:
        raise ValueError(
            f"--{foreign[0].replace('_', '-')} does not apply to --model {args.model}. Leave it out, "
            "or choose its model."
        )
    if "slot" in entry.options and "slot" not in options:
        raise ValueError(f"--model {args.model} needs --slot, the width of a slot in the log's time unit.")
    if args.model == "m-g-1" and args.service in ("uniform", "lognormal"):
        options["service_law"], args.service = args.service, None
    protect([args.file], [args.out, args.report])
    log = load_log(args)
    print(log, end="\n\n")
    inputs = entry.inputs(log.slots(options.pop("slot")) if "slot" in options else log)

    from .. import metrics, models
    from ..models.building import records_of

    arguments = {FACTORY_ARGUMENTS.get(name, name): value for name, value in options.items()}
    model = getattr(models, entry.factory)(*inputs, priors=args.priors, **arguments)
    if records_of(model)[""].get("single_server") and args.servers not in (None, 1):
        raise ValueError(
            f"--servers {args.servers}: {args.model} has exactly one server. Leave it out, or use a "
            "model of several."
        )
    targets = _targets(args)
    sampling = {name: getattr(args, name) for name in ("draws", "tune", "chains", "cores", "keep_latent")}
    idata = models.fit(model, random_seed=args.seed, progressbar=watched(), **sampling)
    _print_checks(idata, args.servers)
    if args.servers or records_of(model)[""].get("single_server"):
        _print_table(
            f"Metrics with {args.servers or 1} server(s):",
            metrics.summary(idata, args.servers, within=args.within),
        )
    if targets or args.staff:
        _print_staffing(idata, args)
    if args.report:
        _write_report(idata, args, f"Queue report: {Path(args.file).name}")
    if args.out:  # last, so that a run that fails leaves an earlier fit as it was
        models.save(idata, args.out)
        print(f"Saved the fit to {args.out}. Next: queuezoo staff {args.out}")


def staff(args: Namespace) -> None:
    """Print a saved fit's staffing table."""
    from .. import diagnostics, models

    idata = models.load(args.file)
    if not (convergence := diagnostics.check(idata)).ok:
        warnings.warn(convergence.verdict, stacklevel=1)
    _print_staffing(idata, args)


def compare(args: Namespace) -> None:
    """Rank saved fits, or set their predictions side by side."""
    if args.predictions and args.servers is None:
        raise ValueError("--predictions needs --servers, the number at which to compare the metrics.")
    if not args.predictions and (args.servers or args.staff or _targets(args)):
        raise ValueError(
            "--servers and the staffing options apply only with --predictions. Add it, or leave them out."
        )
    from .. import diagnostics, models
    from ..diagnostics.reporting import with_default_target

    fits = {name: models.load(name) for name in args.files}
    for name, idata in fits.items():
        if not (convergence := diagnostics.check(idata)).ok:
            warnings.warn(f"{name}: {convergence.verdict}", stacklevel=1)
    if args.predictions:
        targets, _ = with_default_target(fits[args.files[0]], _targets(args))
        table = diagnostics.compare_predictions(fits, args.servers, staff=_sizes(args), **targets)
        _print_table(f"Posterior medians with {args.servers} server(s); staffing for {targets}:", table)
    else:
        print(diagnostics.compare(fits, progressbar=watched()).to_string(float_format="{:.2f}".format))


def report(args: Namespace) -> None:
    """Write a saved fit's report."""
    args.report = args.report or str(Path(args.file).with_suffix(".html"))
    protect([args.file], [args.report])
    from .. import models

    _write_report(models.load(args.file), args, args.title or f"Queue report: {Path(args.file).name}")


def demo(args: Namespace) -> None:
    """Take a simulated call centre from its log to a report."""
    protect([], [args.report])
    rng = np.random.default_rng(1)
    gaps = data.erlang_mixture(400, [0.6, 0.4], [12, 55], [1, 6], random_seed=rng)
    log = data.simulate(gaps, rng.exponential(180, 400), servers=8, resolution=1, time_unit="s")
    print(f"A simulated call centre: bursts of calls, 3-minute services, 8 agents.\n\n{log}\n")
    print("The first run compiles the samplers, which takes about a minute.\n", flush=True)
    from .. import metrics, models

    idata = models.fit(
        models.gi_m_c(log.interarrival_times, log.service_times), random_seed=1, progressbar=watched()
    )
    args = Namespace(
        **dict.fromkeys(_TARGETS) | {"service_level": 0.8, "within": 20.0},
        cost=[],
        staff=None,
        servers=8,
        report=args.report,
    )
    _print_checks(idata, args.servers)
    _print_table("Metrics with 8 servers:", metrics.summary(idata, args.servers, within=args.within))
    _print_staffing(idata, args)
    _write_report(idata, args, "Queue report: a simulated call centre")


def _targets(args: Namespace) -> dict[str, Any]:
    targets = {name: value for name in _TARGETS if (value := getattr(args, name)) is not None}
    return targets | (
        {"costs": {name: number_or_text(value) for name, value in args.cost}} if args.cost else {}
    )


def _sizes(args: Namespace) -> Any:
    if args.staff is None:
        return None
    return [size for part in args.staff for size in part[:5000]]  # enough to pass the limit, and be told so


def _print_table(heading: str, table: pd.DataFrame) -> None:
    from ..diagnostics.results import number

    print(f"{heading}\n{table.to_string(float_format=number, na_rep='')}\n")


def _print_checks(idata: Any, servers: int | None) -> None:
    from .. import diagnostics

    print(diagnostics.check(idata), end="\n\n")
    print(diagnostics.predictive_check(idata, servers, progressbar=watched()), end="\n\n")


def _print_staffing(idata: Any, args: Namespace) -> None:
    from .. import metrics
    from ..diagnostics.reporting import recommendation, with_default_target

    targets, assumed = with_default_target(idata, _targets(args))
    table = metrics.staffing(idata, _sizes(args), **targets)
    print(table.reset_index().to_string(index=False, float_format="{:.3f}".format, na_rep=""))
    print(
        f"\n{recommendation(table)}"
        + " That target is a default: set --service-level and --within." * assumed,
        end="\n\n",
    )


def _write_report(idata: Any, args: Namespace, title: str) -> None:
    from .. import diagnostics

    diagnostics.report(
        idata,
        args.report,
        servers=args.servers,
        staff=_sizes(args),
        title=title,
        progressbar=watched(),
        **_targets(args),
    )
    print(f"Wrote the report to {args.report}.")
