"""What the commands share in writing to the terminal and to files."""

import sys
from pathlib import Path


def watched() -> bool:
    """Say whether a person is at the terminal, to see progress bars."""
    return sys.stderr.isatty()


def protect(inputs: list[str], outputs: list[str | None]) -> None:
    """Find out now, not after the work, that an output cannot be written or would destroy another file."""
    from ..data.files import check_writable

    taken = [Path(name).expanduser().resolve() for name in inputs]
    for name in filter(None, outputs):
        if (path := check_writable(name).resolve()) in taken:
            raise ValueError(f"{name} is already this command's input or other output. Choose another name.")
        taken.append(path)
