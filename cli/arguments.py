"""The parser of the command line. Each module of commands adds its own."""

import argparse
from collections.abc import Callable

from .. import __version__
from . import compare, fit, plan, reading

type Command = Callable[[str, str], argparse.ArgumentParser]  # from a name and a purpose to its parser


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of every command. Each sets ``run`` to the function that carries it out."""
    parser = argparse.ArgumentParser(
        prog="queuezoo", description="Bayesian inference for queues, from a log to a staffing decision."
    )
    parser.add_argument("--version", action="version", version=f"queuezoo {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        description = f"{purpose[0].upper()}{purpose[1:]}."
        return commands.add_parser(name, help=purpose, description=description, allow_abbrev=False)

    plan.add_commands(command)
    read = command("read", "show how a file is read, without fitting it")
    reading.add_reading(read)
    read.set_defaults(run=reading.read)
    fit.add_commands(command)
    compare.add_commands(command)
    return parser
