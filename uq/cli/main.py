"""Parse the command line, and turn errors into exit codes. Nothing slow is imported here."""

import argparse
import gc
import io
import os
import sys
from collections.abc import Sequence
from typing import Any

from uq.errors import InputError
from uq.version import __version__

BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 2, 130, 141


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="uq",
        description="Uncertainty and sensitivity analysis of ODE models.",
        epilog="Exit 0: done. Exit 1: an analysis could not be given. Exit 2: bad input.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"uq {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    run = command("run", "run a study, and write its tables and figures")
    run.add_argument("study", metavar="STUDY", help="a study file")
    run.add_argument("--out", metavar="DIR", help="default: results/ and the study's stem")
    run.add_argument("--jobs", metavar="N", type=int, help="threads to use; default: all cores")
    run.add_argument("--fresh", action="store_true", help="replace another study's results in DIR")
    run.add_argument("--quiet", action="store_true", help="print only warnings and errors")

    check = command("check", "show what was understood of a model or a study, without running it")
    check.add_argument("file", metavar="FILE", help="a model or study file, or a bundled model")

    simulate = command("simulate", "solve a model once, and write the trajectory as CSV")
    threshold = command("threshold", "find a model's R0, elasticities, equilibria and stability")
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    for own in (simulate, threshold):
        own.add_argument("model", metavar="MODEL", help="a model file, or a bundled model")
        own.add_argument("--set", metavar="NAME=VALUE", help="change the baseline", **several)
    threshold.add_argument("--json", action="store_true", help="print JSON in place of text")
    simulate.add_argument("--t-end", metavar="T", type=float, required=True, help="when to stop")
    simulate.add_argument("--show", metavar="EXPRESSION", help="default: the states", **several)
    simulate.add_argument("--points", metavar="N", type=int, default=501, help="default: 501")
    simulate.add_argument("--out", metavar="FILE.csv", help="default: standard output")

    command("models", "list the bundled models")
    return parser


def program() -> None:
    """The command as a process of its own, whose garbage collector is ours to set."""
    # Importing the libraries makes a million objects that stay. Searching them takes seconds.
    gc.set_threshold(100_000)
    code = main()
    gc.freeze()
    sys.exit(code)


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # Batch jobs often run in ASCII.
    options = _parser().parse_args(arguments)
    try:
        from uq.cli.commands import COMMANDS

        code = COMMANDS[options.command](options)
        sys.stdout.flush()
        return code
    except InputError as error:
        print(error, file=sys.stderr)
        return BAD_INPUT
    except MemoryError:
        print("error: out of memory. Use fewer draws, or a larger machine.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
