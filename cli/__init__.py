"""The ``queuezoo`` command. Nothing heavy is imported until the arguments have been parsed."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .arguments import build_parser
from .output import wrapped

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code: 0, 1 for bad input, or 2 for bad usage."""
    args = build_parser().parse_args(argv)
    os.environ.setdefault("MPLBACKEND", "Agg")
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", lambda **_: None)(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            args.run(args)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except (ValueError, OSError, MemoryError) as error:
            print(wrapped(f"queuezoo: error: {error}"), file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            print("queuezoo: interrupted", file=sys.stderr)
            return 130
    return 0


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(wrapped(f"queuezoo: warning: {message}"), file=sys.stderr)
