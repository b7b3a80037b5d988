"""What the commands share in writing to the terminal and to files."""

import re
import sys
import textwrap
from argparse import ArgumentParser
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

WIDTH = 100
_ADVISED_FLAGS = re.compile(r"\(--[^()]{0,95}\)")  # stay on one line, so that they can be copied
_GLUE = "\0"


def add_verbose(parser: ArgumentParser) -> None:
    """Add the option that shows the long tables."""
    parser.add_argument("--verbose", "-v", action="store_true", help="show the long tables too")


def wrapped(text: object) -> str:
    """Fold each line to the width. The later lines of an indented one, or of an item, stay indented."""
    folded = []
    for line in str(text).splitlines():
        indent = " " * (len(line) - len(line.lstrip(" -")))
        glued = _ADVISED_FLAGS.sub(lambda flags: flags[0].replace(" ", _GLUE), line)
        lines = textwrap.wrap(
            glued, WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
        )
        folded.append("\n".join(lines))
    return "\n".join(folded).replace(_GLUE, " ")


def say(text: object) -> None:
    """Print a paragraph, and a blank line."""
    print(wrapped(text), end="\n\n")


def show(heading: str, table: "pd.DataFrame", **options: Any) -> None:
    """Print a table under a heading. Columns that do not fit follow below. Options are for ``to_string``."""
    from ..diagnostics.results import number

    # pandas does not count the mark with which it ends a line that goes on.
    options = {"float_format": number, "na_rep": "", "line_width": WIDTH - 4} | options
    print(f"{wrapped(heading)}\n{table.to_string(**options)}", end="\n\n")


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
