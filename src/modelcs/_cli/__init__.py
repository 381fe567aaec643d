"""The `modelcs` command."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from .._version import VERSION
from . import demo, info, sweep


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


def _say(kind: str, message: Any) -> None:
    print(f"modelcs: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _run(argv: Sequence[str] | None) -> None:
    parser = _Parser(prog="modelcs", description="Model-based compressive sensing.")
    parser.add_argument("--version", action="version", version=f"modelcs {VERSION}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, module in (("demo", demo), ("sweep", sweep), ("info", info)):
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    args = parser.parse_args(argv)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        args.run(args)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. An error takes one line."""
    try:
        try:
            _run(argv)
        finally:
            print(end="", flush=True)  # so that a closed pipe shows here, and not at exit
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141  # as if SIGPIPE had ended it
    except (ValueError, TypeError, OSError, MemoryError, ImportError, RuntimeError) as error:
        _say("error", error)
        return 1
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    return 0
