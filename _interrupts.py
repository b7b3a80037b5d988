"""Ctrl-C, made safe for compiled code and made final for sampling.

Python runs a signal's handler at its next line of Python code. If the signal came during a kernel, that line
is inside Numba's conversion of the result, which crashes on an exception. So every call of a kernel holds
the signal back until it has returned. Long kernels call ``check_interrupt``, so that they return soon.
"""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Self

from numba import types
from numba.extending import overload

type Handler = Callable[[int, FrameType | None], object]

_take_pending_interrupt = types.ExternalFunction("PyOS_InterruptOccurred", types.intc())


class _LeftKernel(Exception):
    """What ``check_interrupt`` raises, since Numba cannot raise ``KeyboardInterrupt``."""


def check_interrupt() -> None:
    """Leave a kernel if Ctrl-C was pressed. It costs a few nanoseconds, and needs the GIL."""


@overload(check_interrupt)
def _compiled_check() -> Callable[[], None]:
    def check() -> None:
        if _take_pending_interrupt():
            raise _LeftKernel

    return check


class Watch:
    """Notes whether Ctrl-C is pressed between ``start`` and ``stop``, and passes it on unless ``holding``.

    It does nothing outside the main thread, or where Python does not handle the signal.
    """

    def __init__(self, holding: bool = False) -> None:
        self.holding = holding
        self.pressed = False
        self.handler: Handler | None = None  # the one that was there before

    def start(self) -> Self:
        """Take the place of the present handler."""
        handler = signal.getsignal(signal.SIGINT)
        if callable(handler) and threading.current_thread() is threading.main_thread():
            self.handler = handler
            signal.signal(signal.SIGINT, self)
        return self

    def stop(self) -> None:
        """Put the handler back, removing any watches that were started since and never stopped."""
        handler = signal.getsignal(signal.SIGINT)
        while isinstance(handler, Watch) and handler is not self:
            handler = handler.handler
        if handler is self and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, self.handler)

    def pass_on(self) -> None:
        """Do what Ctrl-C would have done without this watch."""
        if self.handler:
            self.handler(signal.SIGINT, None)

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.pressed = True
        if self.holding:
            return
        try:
            self.pass_on()
        except BaseException:
            self.stop()  # whoever catches this may never call it
            raise
        self.pressed = False  # the handler let it pass

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Watch, ()  # a handler belongs to its process


def call_kernel[T](kernel: Callable[..., T], *args: object, **kwargs: object) -> T:
    """Call compiled code, and act on Ctrl-C only once it has returned."""
    watch = Watch(holding=True)
    try:
        watch.start()
        return kernel(*args, **kwargs)
    except _LeftKernel:  # check_interrupt took the signal before any handler saw it
        watch.pressed = True
    finally:
        watch.stop()
        if watch.pressed:
            watch.pass_on()
    raise KeyboardInterrupt  # the handler let it pass, but the kernel has no result


@contextlib.contextmanager
def not_holding() -> Iterator[None]:
    """Within ``call_kernel``, act on Ctrl-C at once. This is for compiling, which is Python and is slow."""
    watch = signal.getsignal(signal.SIGINT)
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not (in_main_thread and isinstance(watch, Watch) and watch.holding):
        yield
        return
    watch.holding = False
    try:
        yield
    finally:
        watch.holding = True


class _Stop(BaseException):
    """Ctrl-C, under a name that PyMC does not catch."""


class _Stopper(Watch):
    def __call__(self, number: int, frame: FrameType | None) -> None:
        try:
            self.pass_on()
        except KeyboardInterrupt:
            self.pressed = True
            raise _Stop from None


@contextlib.contextmanager
def ended_by_interrupt() -> Iterator[None]:
    """Make Ctrl-C end the whole block. PyMC would catch it, and go on to the next chain."""
    stopper = _Stopper()
    try:
        stopper.start()
        yield
    finally:
        stopper.stop()
        if stopper.pressed:
            raise KeyboardInterrupt from None
