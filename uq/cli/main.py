"""Parse the command line, and turn errors into exit codes. Nothing slow is imported here."""

import argparse
import contextlib
import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from uq.errors import FolderTakenOver, InputError, Stopped, UqWarning, printable
from uq.version import __version__

BAD_INPUT, _SIGNALLED, PIPE_CLOSED = 2, 128, 141
_GO_ON = "The finished runs are stored. To resume, run the same command again, without --fresh."
_NO_ROOM = "    Check the space on the disk and the permissions, and run the command again."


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

    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    run = command("run", "run a study, and write its tables and figures")
    run.add_argument("study", metavar="STUDY", help="a study file")
    run.add_argument("--out", metavar="DIR", help="default: results/ and the study's stem")
    run.add_argument("--jobs", metavar="N", type=int, help="threads to use; default: all cores")
    run.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, as tcp://host:8786")
    run.add_argument("--shard", metavar="I/N", help="make only this share of the runs, from 1 to N")
    run.add_argument("--fresh", action="store_true", help="delete what uq wrote in DIR, first")
    run.add_argument("--quiet", action="store_true", help="print only warnings and errors")

    report = command("report", "draw the figures and the report again from the stored tables")
    report.add_argument("folder", metavar="DIR", help="a result folder")
    report.add_argument("--format", metavar="png,pdf,svg", help="default: the study's")
    report.add_argument("--size", metavar="INCHES", type=float, nargs="+", help="width [height]")
    report.add_argument("--top", metavar="K", type=int, help="show the K strongest inputs")
    report.add_argument("--label", metavar="NAME=TEXT", help="for an input or output", **several)

    check = command("check", "show what was understood of a model or a study, without running it")
    check.add_argument("file", metavar="FILE", help="a model or study file, or a bundled model")

    simulate = command("simulate", "solve a model once, and write the trajectory as CSV")
    threshold = command("threshold", "find a model's R0, elasticities, equilibria and stability")
    for own in (simulate, threshold):
        own.add_argument("model", metavar="MODEL", help="a model file, or a bundled model")
        own.add_argument("--set", metavar="NAME=VALUE", help="change the baseline", **several)
    threshold.add_argument("--json", action="store_true", help="print JSON in place of text")
    simulate.add_argument("--t-end", metavar="T", type=float, required=True, help="when to stop")
    simulate.add_argument("--show", metavar="EXPRESSION", help="default: the states", **several)
    simulate.add_argument("--points", metavar="N", type=int, default=501, help="default: 501")
    simulate.add_argument("--out", metavar="FILE.csv", help="default: standard output")

    sample = command("sample", "write a study's [prcc] draws as CSV, for another program")
    sample.add_argument("study", metavar="STUDY", help="a study file, which needs no model")
    sample.add_argument("--out", metavar="FILE.csv", help="default: standard output")

    analyze = command("analyze", "give PRCC, PAWN and delta from runs made by another program")
    analyze.add_argument("table", metavar="TABLE", help="CSV, TSV, xlsx or Parquet: a row a run")
    analyze.add_argument(
        "--outputs", metavar="A,B", required=True, help="the rest are inputs; with no header, 3,4"
    )
    analyze.add_argument("--out", metavar="DIR", help="default: results/ and the table's stem")
    analyze.add_argument("--max-failed", metavar="SHARE", type=float, default=0.05, help="0.05")
    analyze.add_argument("--fresh", action="store_true", help="replace a study's results in DIR")

    new = command("new", "write a model and a study to start from")
    new.add_argument("folder", metavar="DIR", help="where to write model.toml and study.toml")
    sbml = command("import", "print an SBML file as a model file")
    sbml.add_argument("file", metavar="MODEL.xml", help="an SBML file")
    command("models", "list the bundled models")
    return parser


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {printable(str(message))}", file=sys.stderr)


def _stop(number: int, _: object) -> None:
    raise KeyboardInterrupt(number)


def program() -> None:
    """The command as a process of its own, whose signals, threads and garbage are ours to set."""
    # Importing the libraries makes a million objects that stay. Searching them takes seconds.
    gc.set_threshold(100_000)
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    signal.signal(signal.SIGTERM, _stop)
    if (code := main()) > _SIGNALLED:
        sys.stderr.flush()
        os._exit(code)  # Threads may be deep in a chunk that is no longer wanted.
    gc.freeze()
    sys.exit(code)


def main(arguments: Sequence[str] | None = None) -> int:
    # Where a stream was closed, writing to it must fail as it does for any other program.
    sys.stdout = sys.stdout or os.fdopen(os.open(os.devnull, os.O_RDONLY), "w")
    sys.stderr = sys.stderr or os.fdopen(os.open(os.devnull, os.O_WRONLY), "w")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # Batch jobs often run in ASCII.
    try:
        try:
            return _obey(_parser().parse_args(arguments))
        finally:
            sys.stdout.flush()
    except OSError as error:
        if not isinstance(error, BrokenPipeError):
            place = printable(str(error.filename or "cannot write the output"))
            with contextlib.suppress(OSError):
                print(f"error: {place}: {error.strerror or error}\n{_NO_ROOM}", file=sys.stderr)
        _drop_unwritten()
        return PIPE_CLOSED if isinstance(error, BrokenPipeError) else BAD_INPUT


def _drop_unwritten() -> None:
    """Python would try to write it once more as it exits, and fail aloud."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            with contextlib.suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _obey(options: argparse.Namespace) -> int:
    resuming = [_GO_ON] if options.command == "run" else []
    try:
        from uq.cli.commands import COMMANDS

        with warnings.catch_warnings(action="default", category=UqWarning):
            warnings.showwarning = _show_warning
            return COMMANDS[options.command](options)
    except InputError as error:
        print(error, file=sys.stderr)
        return BAD_INPUT
    except MemoryError:
        print("error: out of memory. Use fewer draws, or a larger machine.", file=sys.stderr)
        return 1
    except Stopped as error:
        # A run that has lost its folder has nothing there to resume.
        advice = [] if isinstance(error, FolderTakenOver) else resuming
        print(f"error: {error}", *advice, sep="\n", file=sys.stderr)
        return 1
    except KeyboardInterrupt as stop:
        print("Stopped.", *resuming, file=sys.stderr)
        return _SIGNALLED + int(stop.args[0] if stop.args else signal.SIGINT)
