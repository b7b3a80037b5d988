"""From what the user named to the bytes of each file: lists, patterns, archives and the limit on size."""

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple, cast

import numpy as np
import pandas as pd

from ..durations import MAX_ROWS

type OneSource = str | os.PathLike[str] | IO[bytes] | IO[str] | pd.DataFrame | pd.Series
type Source = OneSource | Iterable[OneSource]

MAX_BYTES = 4 * 2**30
HEAD_ROWS = 200  # titles and the header lie within these
ZIP_MARK = b"PK\x03\x04"

_BLOCK = 2**20
_KEPT_WHILE_MEASURING = 64 * 2**20
_LONGEST_LINE = 64 * 2**20
_MOST_LAYERS = 3
_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], io.BufferedIOBase]] = {
    rb"\x1f\x8b": lambda packed: gzip.GzipFile(fileobj=packed),
    rb"BZh[1-9]1AY": bz2.BZ2File,
    rb"\xfd7zXZ": lzma.LZMAFile,
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)
_NOT_A_TABLE = re.compile(r"(readme|licen[cs]e|thumbs\.db).*|.*\.(md|pdf|html?|docx?|json|xml|png|jpe?g)")


class File(NamedTuple):
    """One unpacked file, or a frame. ``content`` is None for a member of an archive that is no table."""

    name: str
    content: bytes | pd.DataFrame | None


def files_of(source: Source) -> Iterator[File]:
    """Unpack the files of ``source`` one at a time."""
    budget = Budget()
    for number, one in enumerate(expand(source)):
        if isinstance(one, pd.DataFrame | pd.Series):
            yield File(f"frame {number}", pd.DataFrame(one))
        elif isinstance(one, str | os.PathLike):
            path = Path(one).expanduser()
            if path.is_dir():
                raise IsADirectoryError(
                    f"{str(one)!r} is a folder. Give one file in it, or a pattern: {str(path / '*.csv')!r}."
                )
            budget.require(path.stat().st_size, str(one))
            yield from _unpacked(str(one), path.read_bytes(), budget)
        else:
            content = one.read()
            name = str(getattr(one, "name", f"file {number}"))
            yield from _unpacked(name, content.encode() if isinstance(content, str) else content, budget)


def expand(source: Source) -> list[OneSource]:
    """List the files of ``source``, with each pattern's matches in the order of their names."""
    if isinstance(source, str | os.PathLike):
        return [*_matches(os.fspath(source))]
    if isinstance(source, pd.DataFrame | pd.Series) or hasattr(source, "read"):
        return [cast("OneSource", source)]
    if not isinstance(source, Iterable) or isinstance(source, bytes | dict | np.ndarray):
        raise TypeError(
            f"Give a path, a list of paths or a DataFrame, not {type(source).__name__}. For arrays of "
            "times, see QueueLog."
        )
    found = [one for part in cast("Iterable[OneSource]", source) for one in expand(part)]
    if not found:
        raise ValueError("The list of files is empty. Give at least one.")
    return found


def _matches(name: str) -> list[str]:
    if Path(name).expanduser().exists():
        return [name]
    if not re.search(r"[*?[]", name):
        raise FileNotFoundError(f"There is no file {name!r}. Check the path.")
    found = [path for path in glob.glob(os.path.expanduser(name), recursive=True) if not os.path.isdir(path)]
    if not found:
        raise FileNotFoundError(f"No file matches the pattern {name!r}. Check the path.")
    return sorted(found, key=_natural_order)


def _natural_order(name: str) -> str:
    """Sort day2 before day10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), name)


def count_lines(content: bytes) -> int:
    """Several times faster than ``bytes.count``, in blocks so as to need little memory."""
    codes, block = np.frombuffer(content, np.uint8), 2**18
    return sum(int(np.count_nonzero(codes[i : i + block] == 10)) for i in range(0, len(codes), block))


def refuse_if_long(rows: int) -> None:
    """Refuse a table with more rows than the limit."""
    if rows > MAX_ROWS + HEAD_ROWS:
        raise ValueError(f"The table has {rows:,} rows or more; the limit is {MAX_ROWS:,}. Split it.")


class Budget:
    """The bytes that one call may still unpack."""

    def __init__(self) -> None:
        self.left = MAX_BYTES

    def require(self, size: float, name: str) -> None:
        if size > self.left:
            others = ", with the files before it," if self.left < MAX_BYTES else ""
            raise ValueError(
                f"{name!r}{others} is over the limit of {MAX_BYTES / 2**30:.3g} GB once unpacked. "
                "Split it, or read fewer files."
            )

    def spend(self, size: int, name: str) -> None:
        self.require(size, name)
        self.left -= size


def _unpacked(name: str, content: bytes, budget: Budget, layers: int = 0) -> Iterator[File]:
    if layers > _MOST_LAYERS:
        raise ValueError(f"{name!r} is an archive within archives. Unpack it first.")
    opener = next((opener for mark, opener in _COMPRESSIONS.items() if re.match(mark, content)), None)
    if opener is not None:
        yield from _unpacked(name, _decompressed(name, content, opener, budget), budget, layers + 1)
    elif content.startswith(ZIP_MARK):
        yield from _members(name, content, budget, layers)
    elif content[257:262] == b"ustar":
        raise ValueError(f"{name!r} is a tar archive. Unpack it, and give the files in it.")
    else:
        budget.spend(len(content), name)
        yield File(name, content)


def _decompressed(
    name: str, content: bytes, opener: Callable[[IO[bytes]], io.BufferedIOBase], budget: Budget
) -> bytes:
    def blocks() -> Iterator[bytes]:
        packed = io.BytesIO(content)
        size = 0
        with opener(packed) as stream:
            while block := stream.read(_BLOCK):
                size += len(block)
                budget.require(size, name)
                if size > _KEPT_WHILE_MEASURING:
                    # These formats do not state their full size. The part read so far foretells it.
                    budget.require(0.9 * size * len(content) / packed.tell(), name)
                yield block

    return _measured_first(name, blocks)


def _measured_first(name: str, blocks: Callable[[], Iterator[bytes]]) -> bytes:
    """Join the blocks. A large file is unpacked twice, so that one past the limits never fills the memory."""
    kept: list[bytes] = []
    size = lines = unbroken = 0
    try:
        for block in blocks():
            size += len(block)
            lines += count_lines(block)
            refuse_if_long(lines)
            unbroken = 0 if b"\n" in block or b"\r" in block else unbroken + len(block)
            if unbroken > _LONGEST_LINE:
                raise ValueError(
                    f"{name!r} unpacks to a line that is over the limit of {_LONGEST_LINE >> 20} MB, so it "
                    "is not a table. Give a file with one row a line."
                )
            if size <= _KEPT_WHILE_MEASURING:
                kept.append(block)
        return b"".join(kept if size <= _KEPT_WHILE_MEASURING else blocks())
    except _DAMAGE as error:
        raise ValueError(
            f"{name!r} cannot be unpacked ({error}). It is damaged, cut short or locked: get it again, or "
            "unpack it yourself."
        ) from None


def _members(name: str, content: bytes, budget: Budget, layers: int) -> Iterator[File]:
    """Yield each table of a zip archive, or the archive itself if it is a workbook."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except (*_DAMAGE, ValueError) as error:
        raise ValueError(
            f"{name!r} is not a readable .xlsx or zip file ({error}). Save it again, or as CSV."
        ) from None
    size = sum(member.file_size for member in archive.infolist())  # zipfile never unpacks more than this
    budget.require(size, name)
    names = archive.namelist()
    if "[Content_Types].xml" in names or any(member.startswith("xl/") for member in names):
        budget.spend(size, name)
        yield File(name, content)
        return
    if "mimetype" in names and "content.xml" in names:
        raise ValueError(f"{name!r} is an OpenDocument file. Save it as .xlsx or CSV.")
    for member in sorted(names, key=_natural_order):
        path = PurePosixPath(member)
        if member.endswith("/") or path.name.startswith(".") or "__MACOSX" in path.parts:
            continue
        if _NOT_A_TABLE.fullmatch(path.name.lower()):
            yield File(f"{name}/{member}", None)
            continue

        def blocks(member: str = member) -> Iterator[bytes]:
            with archive.open(member) as stream:
                yield from iter(lambda: stream.read(_BLOCK), b"")

        inner = f"{name}/{member}"
        yield from _unpacked(inner, _measured_first(inner, blocks), budget, layers + 1)
