"""Run benchmarks by name, or all of one file's, and print Markdown tables."""

import argparse
import importlib
import inspect
import logging
import os
import platform
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
_NOT_BENCHMARKS = ("common", "peers", "run")


def benchmarks():
    """What each name runs. A benchmark is a public function that needs no argument, and prints a table."""
    found = {}
    for path in sorted(Path(__file__).parent.glob("*.py")):
        if path.stem in _NOT_BENCHMARKS:
            continue
        module = importlib.import_module(path.stem)
        own = {
            name: function
            for name, function in vars(module).items()
            if inspect.isfunction(function) and function.__module__ == path.stem and _is_benchmark(function)
        }
        found[path.stem] = list(own.values())
        found |= {f"{path.stem}.{name}": [function] for name, function in own.items()}
    return found


def _is_benchmark(function):
    parameters = inspect.signature(function).parameters.values()
    return not function.__name__.startswith("_") and all(one.default is not one.empty for one in parameters)


def main():
    from common import Unavailable

    choices = benchmarks()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="name", help=f"any of {', '.join(choices)}")
    names = parser.parse_args().names or ["samplers.against_peers", "samplers.against_nutpie"]
    if unknown := set(names) - set(choices):
        parser.error(f"there is no benchmark {unknown.pop()!r}")
    logging.getLogger("pymc").setLevel(logging.ERROR)
    print(f"{platform.platform()}, {os.cpu_count()} processors, Python {platform.python_version()}")
    for benchmark in (one for name in names for one in choices[name]):
        try:
            benchmark()
        except Unavailable as reason:
            print(f"\nSkipped {benchmark.__name__}: {reason}.")


if __name__ == "__main__":
    main()
