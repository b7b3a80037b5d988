"""Ctrl-C, as a real signal to a child process. One child runs every case, because starting it is slow."""

import contextlib
import os
import select
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from support import zoo

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="it sends signals")]
psutil = pytest.importorskip("psutil")

CHILD = Path(__file__).with_name("interrupted.py")
CASES = [
    *(
        f"fit {name}"
        for name in ("gi_m_c", "modulated_erlang_a", "m_g_1", "ordered", "gi_g_c", "time_of_day")
    ),
    "simulate",
    "one long call of a kernel",
    "named tuples",
    "plain sample",
    "forks",
    "PyMC's processes",
    "spawns",
    "fit_many",
]
LIMIT = 2.0  # seconds of the child's own processor time, which a busy machine does not stretch


def end(process):
    for member in [*process.children(recursive=True), process] if process.poll() is None else []:
        with contextlib.suppress(psutil.NoSuchProcess):
            member.kill()
    process.wait()


@pytest.fixture(scope="module")
def children():
    started = []
    yield started
    for process in started:
        end(process)
        process.communicate()


@pytest.fixture
def child(children, request):
    """The same child for each case, unless one fails and so may have left it at work."""
    if not children or children[-1].poll() is not None:
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(CHILD.parents[1]), *sys.path])}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        children.append(psutil.Popen([sys.executable, str(CHILD)], env=environment, **pipes))
    failures = request.session.testsfailed
    yield children[-1]
    if request.session.testsfailed > failures:
        end(children[-1])


def workers_of(process):
    def is_worker(member):
        try:
            return member.status() != psutil.STATUS_ZOMBIE and "resource_tracker" not in str(member.cmdline())
        except psutil.NoSuchProcess:
            return False

    return [member for member in process.children(recursive=True) if is_worker(member)]


def busy_time(process):
    return sum(process.cpu_times()[:2])


def wait_until(condition, what):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline, f"it never {what}"
        time.sleep(0.02)


@pytest.mark.parametrize("case", CASES)
def test_ctrl_c_raises_soon_and_leaves_nothing_running(child, case):
    print(case, file=child.stdin, flush=True)
    wait_until(lambda: has_spoken(child), "started")
    assert child.stdout.readline() == "started\n"
    began = busy_time(child)
    if case in ("forks", "PyMC's processes", "spawns", "fit_many"):
        wait_until(lambda: workers_of(child), "started a worker")
        time.sleep(0.3)
    else:
        wait_until(lambda: busy_time(child) > began + 0.6, "got to work")
    signalled = busy_time(child)
    child.send_signal(signal.SIGINT)
    wait_until(lambda: has_spoken(child) or busy_time(child) > signalled + LIMIT, "stopped")
    assert has_spoken(child), "it went on working"
    assert child.stdout.readline() == "KeyboardInterrupt, and the handler is Python's own\n"
    assert not workers_of(child)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_ctrl_c_that_a_finaliser_swallowed_still_ends_the_fit():
    class Interrupted:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    made = []

    def callback(trace, draw):
        made.append(draw)
        if len(made) == 3:
            Interrupted()

    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs ignore it
    try:
        with pytest.raises(KeyboardInterrupt):
            zoo.fit(zoo.BUILDERS["m_g_1"](), callback=callback, draws=20, tune=20)
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(made) == 3


def has_spoken(process):
    return bool(select.select([process.stdout], [], [], 0)[0])
