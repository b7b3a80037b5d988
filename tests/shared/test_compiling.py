"""Numba's cache never runs old code, and is never needed. Each case uses a small package in a new process."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import queuezoo

ROOT = Path(queuezoo.__file__).parent
SOURCES = {
    "__init__.py": "",
    "constants.py": "FACTOR = 2\n",
    "moves/__init__.py": "",
    "moves/helper.py": (
        "from .._compiling import compiled\nfrom ..constants import (\n    FACTOR,\n)\n"
        "@compiled\ndef scale(x):\n    return FACTOR * x\n"
    ),
    "kernel.py": (
        "from ._compiling import allocating\nfrom .moves import helper\n"
        "@allocating\ndef run(x):\n    return helper.scale(x) + 1\n"
    ),
}


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "toy"
    (folder / "moves").mkdir(parents=True)
    for name in ("_compiling.py", "_interrupts.py", "_upstream.py"):
        shutil.copy(ROOT / name, folder)
    for name, text in SOURCES.items():
        (folder / name).write_text(text)
    return folder


def run(package, **environment):
    """The kernel's result, and whether it came from the cache."""
    plain = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    code = "from toy.kernel import run; print(run(10), len(run.stats.cache_hits))"
    done = subprocess.run(
        [sys.executable, "-B", "-c", code],
        cwd=package.parent,
        env=plain | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    value, hits = done.stdout.split()
    return int(value), hits == "1"


@pytest.mark.slow
def test_a_change_two_imports_away_is_compiled(package):
    assert run(package) == (21, False)
    assert run(package) == (21, True)
    (package / "constants.py").write_text("FACTOR = 3\n")
    assert run(package) == (31, False)


@pytest.mark.slow
def test_no_folder_is_writable(package, tmp_path):
    # Files stand where the folders would be made, which stops even root.
    for blocked in (package / "__pycache__", package / "moves" / "__pycache__", tmp_path / "home"):
        blocked.touch()
    home = str(tmp_path / "home")
    assert run(package, HOME=home, XDG_CACHE_HOME=home, LOCALAPPDATA=home) == (21, False)
    assert not list(tmp_path.rglob("*.nbi"))


def test_kernels_are_imported_only_in_ways_that_the_key_follows():
    for path in ROOT.glob("[cdm]*/**/*.py"):
        if path.relative_to(ROOT).parts[0] != "docs" and "_compiling import" in (text := path.read_text()):
            imports = [
                line for line in text.splitlines() if line.startswith(("from queuezoo", "import queuezoo"))
            ]
            assert not imports, f"{path} must import relatively"
