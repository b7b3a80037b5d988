"""Advice that can be followed as it is written, in Python and on the command line."""

import shlex
import warnings
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1])
# Options whose flag is not simply their name followed by their value.
_SWITCHES = {
    ("abandoned", "[]"): "--none-abandoned",
    ("dayfirst", "False"): "--monthfirst",
}
_FLAGS = {"interval": "--row-interval"}


class OtherKindError(ValueError):
    """A file that is not of the kind that its reader takes. ``kind`` is "counts" or "events"."""

    def __init__(self, message: str, kind: str = "") -> None:
        super().__init__(message)
        self.kind = kind


def advice(reader: str = "", /, **options: object) -> str:
    """Write options in both forms, as in ``dayfirst=True (--dayfirst)``; in a call, given its ``reader``."""
    python = ", ".join(f"{name}={value!r}" for name, value in options.items())
    flags = " ".join(_flag(name, value) for name, value in options.items())
    return f"{reader}(path, {python}) ({flags})" if reader else f"{python} ({flags})"


def either(name: str, one: object, other: object) -> str:
    """Write two values of an option in both forms."""
    return f"{name}={one!r} or {name}={other!r} ({_flag(name, one)} or {_flag(name, other)})"


def _flag(name: str, value: object) -> str:
    flag = _FLAGS.get(name, "--" + name.replace("_", "-"))
    if (name, repr(value)) in _SWITCHES:
        return _SWITCHES[name, repr(value)]
    if isinstance(value, bool):
        return flag if value else f"--no-{flag[2:]}"
    if isinstance(value, dict):
        value = [f"{column}={cell}" for column, cell in value.items()]
    words = [shlex.quote(str(one)) for one in (value if isinstance(value, list) else [value])]
    return " ".join(f"{flag}{'=' if word.lstrip(chr(39)).startswith('-') else ' '}{word}" for word in words)


def warn(message: str) -> None:
    """Warn, and point at the user's own line."""
    warnings.warn(message, stacklevel=2, skip_file_prefixes=(_PACKAGE,))


def few(values: list[str] | list[object], most: int = 12) -> str:
    """List the first values."""
    return str(values[:most])[:-1] + (", ...]" if len(values) > most else "]")
