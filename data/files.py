"""Writing files so that none is ever left half written."""

import contextlib
import os
import shutil
import stat
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path

_PRIVATE = 0o600


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Refuse a path that cannot be written, so that callers can find out before long work."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise IsADirectoryError(f"{str(path)!r} is a folder. Give the name of a file.")
    if _is_stream(target):
        if not os.access(target, os.W_OK):
            raise PermissionError(f"Cannot write {str(path)!r}: it is read-only. Choose another.")
        return target
    folder = target.resolve().parent if target.is_symlink() else target.parent
    if not folder.is_dir():
        raise FileNotFoundError(f"Cannot write {str(path)!r}: the folder {str(folder)!r} does not exist.")
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"Cannot write {str(path)!r}: its folder is read-only. Choose another.")
    return target


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary file that takes the place of ``path`` only if the block succeeds.

    A file that is there already passes on its permissions. A pipe or a device stays, and is sent the bytes.
    """
    target = check_writable(path)
    with _sent_to(target) if _is_stream(target) else _moved_to(target.resolve()) as temporary:
        yield temporary


def _is_stream(path: Path) -> bool:
    return path.exists() and not path.is_file()


@contextlib.contextmanager
def _sent_to(stream: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        temporary = Path(folder, "partial")
        yield temporary
        with temporary.open("rb") as source, stream.open("wb") as sink:
            shutil.copyfileobj(source, sink)


@contextlib.contextmanager
def _moved_to(target: Path) -> Iterator[Path]:
    temporary = target.with_name(f".{uuid.uuid4().hex}.partial")
    old = target.stat() if target.exists() else None
    try:
        if old:
            temporary.touch(_PRIVATE)  # so that it is never more widely readable than the old one
        yield temporary
        if old:
            _pass_on_permissions(old, temporary)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def _pass_on_permissions(old: os.stat_result, new: Path) -> None:
    if hasattr(os, "chown"):
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with contextlib.suppress(OSError):  # each is allowed only to some users
                os.chown(new, owner, group)
    new.chmod(stat.S_IMODE(old.st_mode))
