"""Running chains whose every step is one of ours.

These steps take microseconds, so PyMC's messages between processes at each draw would cost more than they
save. Instead each process makes one ``pm.sample`` call for its share of the chains. A chain's random numbers
depend only on the seed and its number, so the draws are the same however the chains are shared out.

A turn of PyMC's loop can cost as much as a draw, too. So if no step depends on another, the loop stops at the
first draw after warm-up, and the steps hand over the same remaining draws in bulk.
"""

import contextlib
import gc
import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.step_methods.compound import CompoundStep, flatten_steps
from tqdm.auto import tqdm

from ..custom_steps.core.claims import ClaimedStep, claim_of
from ..custom_steps.core.graph import Var, is_fixed
from .records import Queue
from .trace import DeferredTrace

type Options = dict[str, Any]  # for pm.sample
type Groups = dict[type[ClaimedStep], list[Var]]

_UNDERSTOOD = {"draws", "tune", "chains", "cores", "random_seed", "progressbar", "quiet", "var_names"}
_FEW_DRAWS = 1000
_BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


def our_steps(model: pm.Model) -> Groups | None:
    """Group the free variables by step, if ours take them all."""
    groups: Groups = {}
    for rv in model.free_RVs:
        claim = claim_of(rv)
        if claim is None or not claim.step.takes(model, rv):
            return None
        groups.setdefault(claim.step, []).append(rv)
    return groups or None


def needs_pymc_loop(groups: Groups, options: Options) -> bool:
    """Say whether ``options`` ask for anything that ``sample_chains`` does not do."""
    is_plain = isinstance(options["random_seed"], int) and isinstance(options.get("progressbar", True), bool)
    return not (is_plain and options.keys() <= _UNDERSTOOD | {step.name for step in groups})


def usable_cores() -> int:
    """The number of processors that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def sample_chains(model: pm.Model, groups: Groups, options: Options, queues: list[Queue]) -> xr.DataTree:
    """Sample with the steps from ``our_steps``. Only Linux forks safely; elsewhere chains run in turn."""
    options = {"cores": usable_cores()} | options
    chains, draws = options["chains"], options.get("draws", 1000)
    can_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
    exact = all(step.default_tune_steps == 0 for step in groups)
    cores = min(options["cores"], chains) if can_fork and not exact and chains * draws >= _FEW_DRAWS else 1
    start = model.initial_point() if cores > 1 else None  # lets each step compile before the fork
    steps = [
        step(rvs, model=model, initial_point=start, **options.get(step.name, {}))
        for step, rvs in groups.items()
    ]
    tune = max(step.default_tune_steps for step in groups) if options.get("tune") is None else options["tune"]
    trace = DeferredTrace.of(model, options["var_names"], in_bulk=_made_by_factories(model, queues))
    kernels: list[Any] = flatten_steps(CompoundStep(steps))
    in_bulk = draws > 1 and all(step.is_alone for step in kernels)

    def run(share: np.ndarray, progress: Callable[[float], Any] = int) -> xr.DataTree:
        def rest() -> dict[str, np.ndarray]:
            columns = {}
            for step in kernels:
                columns |= step.take(
                    draws - 1, trace.variables.inputs, lambda made: progress(made / len(kernels))
                )
            return columns

        seeds = np.random.SeedSequence(options["random_seed"], n_children_spawned=int(share[0]))
        trace.progress, trace.rest = progress, rest if in_bulk else None
        idata: Any = pm.sample(
            1 if in_bulk else draws,
            tune=tune,
            chains=len(share),
            cores=1,
            random_seed=np.random.default_rng(seeds),
            step=steps,
            trace=trace,
            model=model,
            quiet=True,
            compute_convergence_checks=False,
        )
        sizes = idata["posterior"].sizes if "posterior" in idata.children else {}
        if (sizes.get("chain"), sizes.get("draw")) != (len(share), draws):
            raise KeyboardInterrupt  # PyMC swallowed it, and returned part of a fit
        return idata

    first, *others = np.array_split(np.arange(chains), cores)
    hidden = options.get("quiet") or not options.get("progressbar", True)
    with _without_collection(), contextlib.ExitStack() as stack:
        results = [stack.enter_context(_forked(run, share)) for share in others]
        with tqdm(
            desc=f"Sampling {chains} chains",
            total=len(first) * (tune + draws),
            disable=hidden,
            bar_format=_BAR,
        ) as bar:
            idata = run(first, bar.update)
            parts = [idata, *(result() for result in results)]
    if others:
        for group in ("posterior", "sample_stats"):
            joined = xr.concat([part[group].to_dataset() for part in parts], "chain", data_vars="all")
            idata[group] = joined.assign_coords(chain=np.arange(chains))
    return idata


def _made_by_factories(model: pm.Model, queues: list[Queue]) -> set[str]:
    """The variables that owe nothing to an expression of the user's."""
    return {
        name
        for queue in queues
        if not queue.audit.changed and is_fixed([model.named_vars[name] for name in queue.blueprint.borrowed])
        for name in queue.blueprint.parts
    }


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Each draw adds small objects and frees none, so looking for garbage would take half the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextlib.contextmanager
def _forked(function: Callable[..., Any], *args: Any) -> Iterator[Callable[[], Any]]:
    """Start a call in a forked process, and give a function that waits for its result."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def work() -> None:
        try:
            sender.send(function(*args))
        except BaseException as error:
            sender.send(error)

    def result() -> Any:
        try:
            outcome = receiver.recv()
        except EOFError:
            raise RuntimeError("A sampling process died, perhaps for lack of memory. Try cores=1.") from None
        if isinstance(outcome, BaseException):
            raise outcome
        return outcome

    process = context.Process(target=work, daemon=True)
    process.start()
    sender.close()
    try:
        yield result
    finally:
        process.kill()
        process.join()
        receiver.close()
