"""Set up a virtual environment in .venv, then run a task of the project's or a queuezoo command.

    python3 scripts/run.py demo
    python3 scripts/run.py test [pytest options]
    python3 scripts/run.py docs
    python3 scripts/run.py notebooks [notebook ...]
    python3 scripts/run.py plan calls.csv ...

Any Python 3 can start this. It finds a Python 3.12 or later by itself.
"""

from __future__ import annotations

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
VERSIONS = ("3.12", "3.13", "3.14")


def is_recent(command: list[str]) -> bool:
    """Say whether a command starts Python 3.12 or later."""
    try:
        probe = [*command, "-c", "import sys; sys.exit(sys.version_info < (3, 12))"]
        return subprocess.run(probe, capture_output=True).returncode == 0
    except OSError:
        return False


def find_python() -> list[str]:
    """Look at this interpreter, the PATH, the Windows launcher, pyenv and uv."""
    commands = [[sys.executable], *([f"python{v}"] for v in VERSIONS), *(["py", f"-{v}"] for v in VERSIONS)]
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    commands += [[str(path)] for path in sorted(pyenv.glob("versions/3.1[2-9]*/bin/python"))]
    if shutil.which("uv"):
        commands.append(["uv", "run", "--no-project", "--python", VERSIONS[0], "python"])
    for command in commands:
        if is_recent(command):
            return command
    sys.exit(
        "queuezoo needs Python 3.12 or later, and none was found. Install one, or install uv, and try again."
    )


def install(extras: str) -> None:
    """Install the project, unless it already is with these extras and this pyproject.toml."""
    python = str(BIN / "python")
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()[:16]
    marker = VENV / f"installed{extras}-{digest}"
    if not is_recent([python]):
        subprocess.run([*find_python(), "-m", "venv", "--clear", str(VENV)], check=True)
    if not marker.exists():
        print(f"Installing into {VENV}. This takes a few minutes, once.", flush=True)
        subprocess.run([python, "-m", "ensurepip"], check=True, capture_output=True)
        subprocess.run(
            [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "-e", f".{extras}"],
            cwd=ROOT,
            check=True,
        )
        marker.touch()


def run_tests(options: list[str]) -> int:
    """Run the tests, on up to four cores."""
    workers = str(min(os.cpu_count() or 1, 4))
    command = [str(BIN / "pytest"), "-n", workers, "--dist", "worksteal", *options]
    return subprocess.run(command, cwd=ROOT).returncode


def build_docs(options: list[str]) -> int:
    """Build the site, which needs no network, with warnings as errors."""
    site = ROOT / "build" / "site"
    command = [
        str(BIN / "sphinx-build"),
        "-W",
        "-q",
        "-E",
        "-c",
        "docs",
        "-d",
        "build/doctrees",
        ".",
        str(site),
    ]
    code = subprocess.run([*command, *options], cwd=ROOT).returncode
    if code == 0:
        print(f"Open {site / 'docs' / 'index.html'}")
    return code


def refresh_notebooks(paths: list[str]) -> int:
    """Run the notebooks, and store their outputs."""
    return subprocess.run([str(BIN / "python"), str(ROOT / "scripts" / "notebooks.py"), *paths]).returncode


# Each task's extras, and its function.
TASKS = {
    "test": ("[test]", run_tests),
    "docs": ("[docs]", build_docs),
    "notebooks": ("[test]", refresh_notebooks),
}


def main(arguments: list[str]) -> int:
    """Return the exit code of the command."""
    extras, task = TASKS.get("".join(arguments[:1]), ("", None))
    try:
        install(extras)
    except subprocess.CalledProcessError as error:
        sys.exit(f"Setting up {VENV} failed at: {' '.join(error.cmd)}")
    if task is not None:
        return task(arguments[1:])
    return subprocess.run([str(BIN / "queuezoo"), *arguments]).returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
