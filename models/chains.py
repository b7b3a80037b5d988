"""Running chains whose every step is one of ours.

These steps take microseconds, so PyMC's messages between processes at each draw would cost more than they
save. Instead each process makes one ``pm.sample`` call for its share of the chains. A chain's random numbers
depend only on the seed and its number, so the draws are the same however the chains are shared out.

A turn of PyMC's loop can cost as much as a draw, too. So if no step depends on another, the loop stops at the
first draw after warm-up, and the steps hand over the same remaining draws in bulk.
"""

import contextlib
import gc
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.step_methods.compound import CompoundStep, flatten_steps
from tqdm import tqdm

from ..custom_steps.core.claims import ClaimedStep, claim_of
from ..custom_steps.core.graph import Var, is_fixed
from . import workers
from .deterministics import Columns
from .records import Queue
from .trace import DeferredTrace

type Options = dict[str, Any]  # for pm.sample
type Groups = dict[type[ClaimedStep], list[Var]]
type Progress = Callable[[float], object]  # takes the number of further draws made

_UNDERSTOOD = {"draws", "tune", "chains", "cores", "random_seed", "progressbar", "quiet", "var_names"}
_WORTH_FORKING = 1000  # draws
# A new Python takes some seconds to start, so the time that chains will take is judged from their first ones.
_SECONDS_TO_JUDGE = 0.5
_SECONDS_WORTH_SPAWNING = 6.0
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


@dataclass
class _Job:
    """All that a process needs to run any of a fit's chains."""

    model: pm.Model
    steps: list[Any]
    trace: DeferredTrace
    tune: int
    draws: int
    seed: int

    def run(self, chains: range, progress: Progress = int) -> xr.DataTree:
        """Sample the chains with these numbers."""
        kernels: list[Any] = flatten_steps(CompoundStep(self.steps))
        in_bulk = self.draws > 1 and all(step.is_alone for step in kernels)

        def rest() -> Columns:
            columns = {}
            for step in kernels:
                names = self.trace.variables.inputs
                columns |= step.take(self.draws - 1, names, lambda made: progress(made / len(kernels)))
            return columns

        # PyMC spawns a generator for each chain, so this gives those that a run of them all would.
        seeds = np.random.SeedSequence(self.seed, n_children_spawned=chains.start)
        with _without_collection():
            idata: Any = pm.sample(
                1 if in_bulk else self.draws,
                tune=self.tune,
                chains=len(chains),
                cores=1,
                random_seed=np.random.default_rng(seeds),
                step=self.steps,
                trace=self.trace.reporting(progress, rest if in_bulk else None),
                model=self.model,
                quiet=True,
                compute_convergence_checks=False,
            )
        sizes = idata["posterior"].sizes if "posterior" in idata.children else {}
        if (sizes.get("chain"), sizes.get("draw")) != (len(chains), self.draws):
            raise KeyboardInterrupt  # PyMC swallowed it, and returned part of a fit
        return idata


def sample_chains(model: pm.Model, groups: Groups, options: Options, queues: list[Queue]) -> xr.DataTree:
    """Sample with the steps from ``our_steps``, on as many cores as will help."""
    chains = options["chains"]
    draws = options.get("draws", 1000)
    usual_tune = max(step.default_tune_steps or 0 for step in groups)
    is_quick = usual_tune == 0 or chains * draws < _WORTH_FORKING  # steps that need no warm-up draw exactly
    cores = min(options.get("cores", workers.usable_cores()), chains)
    if is_quick or not workers.can_start_processes():
        cores = 1
    start = model.initial_point() if cores > 1 else None  # lets each step compile before the chains part
    steps = [
        step(rvs, model=model, initial_point=start, **options.get(step.name, {}))
        for step, rvs in groups.items()
    ]
    trace = DeferredTrace.of(model, options["var_names"], in_bulk=_made_by_factories(model, queues))
    job = _Job(model, steps, trace, options.get("tune", usual_tune), draws, options["random_seed"])
    shares = [range(share[0], share[-1] + 1) for share in np.array_split(np.arange(chains), cores)]
    is_hidden = options.get("quiet") or not options.get("progressbar", True)
    bar = partial(tqdm, desc=f"Sampling {chains} chains", disable=is_hidden, bar_format=_BAR)
    run = _run_with_forks if workers.can_fork() or cores == 1 else _run_with_spawns
    return _joined(run(job, shares, bar))


def _run_with_forks(job: _Job, shares: list[range], make_bar: Callable[..., tqdm]) -> list[xr.DataTree]:
    own, *others = shares
    with contextlib.ExitStack() as stack:
        results = [stack.enter_context(workers.forked(partial(job.run, share))) for share in others]
        bar = stack.enter_context(make_bar(total=len(own) * (job.tune + job.draws)))
        return [job.run(own, bar.update), *(result() for result in results)]


def _run_with_spawns(job: _Job, shares: list[range], make_bar: Callable[..., tqdm]) -> list[xr.DataTree]:
    """Start alone, and call in workers if the fit proves long. The clock decides only who makes a draw."""
    own, *others = shares
    length = job.tune + job.draws
    results: list[Callable[[], xr.DataTree]] = []
    began: float | None = None
    made = 0.0

    def progress(draws: float) -> None:
        nonlocal began, made
        bar.update(draws)
        if began is None:  # what came before was setting up
            began = time.monotonic()
            return
        made += draws
        elapsed = time.monotonic() - began
        seconds_for_others = elapsed / max(made, 1) * length * sum(map(len, others))
        if not results and elapsed >= _SECONDS_TO_JUDGE and seconds_for_others > _SECONDS_WORTH_SPAWNING:
            results.extend(stack.enter_context(workers.spawned([partial(job.run, s) for s in others])))
            bar.total = len(own) * length

    with contextlib.ExitStack() as stack:
        bar = stack.enter_context(make_bar(total=shares[-1].stop * length))
        first = job.run(own, progress)
        if results:
            return [first, *(result() for result in results)]
        return [first, job.run(range(own.stop, shares[-1].stop), bar.update)]


def _joined(parts: list[xr.DataTree]) -> xr.DataTree:
    idata = parts[0]
    if len(parts) > 1:
        for group in ("posterior", "sample_stats"):
            joined = xr.concat([part[group].to_dataset() for part in parts], "chain", data_vars="all")
            idata[group] = joined.assign_coords(chain=np.arange(joined.sizes["chain"]))
    return idata


def _made_by_factories(model: pm.Model, queues: list[Queue]) -> set[str]:
    """The variables that owe nothing to an expression of the user's."""
    names = set()
    for queue in queues:
        borrowed = [model.named_vars.get(name) for name in queue.blueprint.borrowed]
        if not queue.audit.changed and is_fixed([var for var in borrowed if var is not None]):
            names |= queue.blueprint.parts.keys()
    return names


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
