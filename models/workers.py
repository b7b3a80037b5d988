"""Running a call in another process, which never outlives the ``with`` block that started it."""

import contextlib
import multiprocessing
import os
import pickle
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from functools import partial

import cloudpickle

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_DIED = "A sampling process died, perhaps for lack of memory. Try cores=1."


def usable_cores() -> int:
    """The number of processors that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def can_start_processes() -> bool:
    """Say whether this process may have children. The workers of most pools may not."""
    return not multiprocessing.current_process().daemon


def can_fork() -> bool:
    """Say whether forking is safe. On macOS the system's libraries may crash, and Windows has no fork."""
    return sys.platform == "linux"


def ignore_interrupts() -> None:
    """Leave Ctrl-C, which a terminal sends to workers too, to the process that will end them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextlib.contextmanager
def forked[T](call: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Start a call in a copy of this process, and give a function that waits for its result.

    loky does not fork, and its workers must import PyMC and load the kernels, which takes longer than most
    fits. ``workers`` in benchmarks/core.py measures both.
    """
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def work() -> None:
        ignore_interrupts()
        try:
            sender.send(call())
        except BaseException as error:
            sender.send(error)

    def result() -> T:
        try:
            outcome = receiver.recv()
        except EOFError:
            raise RuntimeError(_DIED) from None
        if isinstance(outcome, BaseException):
            raise outcome
        return outcome

    process = context.Process(target=work, daemon=True)
    try:
        process.start()
        sender.close()
        yield result
    finally:
        if process.pid:
            process.kill()
            process.join()
        receiver.close()


@contextlib.contextmanager
def spawned[T](calls: Sequence[Callable[[], T]]) -> Iterator[list[Callable[[], T]]]:
    """Start each call in a new Python, and give functions that wait for their results.

    Unlike those of ``multiprocessing``, loky's workers do not run the user's script again.
    """
    from loky import ProcessPoolExecutor

    # Pickled here and now, because the pool would do it in a thread while the caller goes on sampling.
    tasks = [cloudpickle.dumps(call) for call in calls]
    pool = ProcessPoolExecutor(len(tasks), initializer=ignore_interrupts, env=ONE_THREAD)
    try:
        yield [partial(_result_of, pool.submit(_call_pickled, task)) for task in tasks]
    finally:
        pool.shutdown(kill_workers=True)


def _call_pickled(task: bytes) -> object:
    return pickle.loads(task)()


def _result_of[T](future: Future[T]) -> T:
    try:
        return future.result()
    except BrokenExecutor:
        raise RuntimeError(_DIED) from None
