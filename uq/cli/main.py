"""Parse the command line, and turn errors into exit codes. Nothing slow is imported here."""

import argparse
import contextlib
import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from uq.errors import FolderTakenOver, InputError, Stopped, UqWarning, printable
from uq.output.figures.sharing import FigureSaver, figure_saver
from uq.processes import collect_only_new_garbage
from uq.version import __version__

BAD_INPUT, PIPE_CLOSED = 2, 141
# By the shells' convention, a process that a signal stops exits with this plus the signal's number.
_SIGNAL_OFFSET = 128
_HOW_TO_RESUME = (
    "The finished runs are stored. To resume, run the same command again, without --fresh."
)
_WRITE_REMEDY = "    Check the space on the disk and the permissions, and run the command again."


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

    repeatable: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    run = command("run", "run a study, and write its tables and figures")
    run.add_argument(
        "study", metavar="STUDY", help="a study file, or a result folder's manifest.json"
    )
    run.add_argument(
        "--out", metavar="DIR", help="the result folder (default: results/NAME for NAME.toml)"
    )
    run.add_argument(
        "--jobs", metavar="N", type=int, help="the number of threads (default: one for each core)"
    )
    run.add_argument(
        "--scheduler", metavar="ADDRESS", help="solve on the Dask cluster at tcp://HOST:PORT"
    )
    run.add_argument(
        "--shard", metavar="I/N", help="make only part I of N of the runs, such as 2/8"
    )
    run.add_argument(
        "--fresh", action="store_true", help="delete what uq wrote in DIR, and start again"
    )
    run.add_argument("--quiet", action="store_true", help="print only warnings and errors")

    report = command("report", "draw the figures and the report again from the stored tables")
    report.add_argument("folder", metavar="DIR", help="a result folder")
    report.add_argument(
        "--format", metavar="png,pdf,svg", help="the figures' file formats (default: the study's)"
    )
    report.add_argument(
        "--size",
        metavar="INCHES",
        type=float,
        nargs="+",
        help="the figures' width, and perhaps their height",
    )
    report.add_argument(
        "--top", metavar="K", type=int, help="show only the K most influential inputs"
    )
    report.add_argument(
        "--label",
        metavar="NAME=TEXT",
        help="the label of an input or an output in the figures",
        **repeatable,
    )

    check = command("check", "show what was understood of a model or a study, without running it")
    check.add_argument("file", metavar="FILE", help="a model or study file, or a bundled model")

    simulate = command("simulate", "solve a model once, and write the trajectory as CSV")
    threshold = command("threshold", "find a model's R0, elasticities, equilibria and stability")
    for each in (simulate, threshold):
        each.add_argument("model", metavar="MODEL", help="a model file, or a bundled model")
        each.add_argument(
            "--set",
            metavar="NAME=VALUE",
            help="change a parameter or an initial value",
            **repeatable,
        )
    threshold.add_argument("--json", action="store_true", help="print JSON in place of text")
    simulate.add_argument(
        "--t-end", metavar="T", type=float, required=True, help="the time at which the run ends"
    )
    simulate.add_argument(
        "--show",
        metavar="EXPRESSION",
        help="what to write (default: the model's show, or its states)",
        **repeatable,
    )
    simulate.add_argument(
        "--points",
        metavar="N",
        type=int,
        default=501,
        help="the number of equally spaced times to write (default: 501)",
    )
    simulate.add_argument(
        "--out", metavar="FILE.csv", help="the file to write (default: standard output)"
    )

    sample = command("sample", "write a study's [prcc] draws as CSV, for another program")
    sample.add_argument("study", metavar="STUDY", help="a study file, which needs no model")
    sample.add_argument(
        "--out", metavar="FILE.csv", help="the file to write (default: standard output)"
    )

    analyze = command("analyze", "give sensitivity indices from runs made by another program")
    analyze.add_argument(
        "table", metavar="TABLE", help="a CSV, TSV, xlsx or Parquet file with one row for each run"
    )
    analyze.add_argument(
        "--outputs",
        metavar="A,B",
        required=True,
        help="the columns that are outputs, by name, or by number (such as 3,4) if the table has "
        "no header; every other column of numbers is an input",
    )
    analyze.add_argument(
        "--out", metavar="DIR", help="the result folder (default: results/NAME for NAME.csv)"
    )
    analyze.add_argument(
        "--max-failed",
        metavar="SHARE",
        type=float,
        default=0.05,
        help="give no indices for an output that is missing in more than this share of the runs "
        "(default: 0.05)",
    )
    analyze.add_argument(
        "--fresh", action="store_true", help="write to DIR even if that replaces a study's results"
    )

    new = command("new", "write a model and a study to start from")
    new.add_argument("folder", metavar="DIR", help="where to write model.toml and study.toml")
    imported = command(
        "import", "print SBML or LaTeX as a model file, or write a PEtab problem as a study"
    )
    imported.add_argument(
        "file", metavar="FILE", help="SBML as .xml, LaTeX as .tex, or PEtab as .yaml"
    )
    imported.add_argument("--out", metavar="DIR", help="the folder for a PEtab problem's study")
    command("models", "list the bundled models")
    return parser


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {printable(str(message))}", file=sys.stderr)


def _stop(number: int, _: object) -> None:
    """Treat a signal, such as a batch system's SIGTERM, as Ctrl-C."""
    raise KeyboardInterrupt(number)


def program() -> None:
    """Run `main` as a process of its own, with settings that a library must not make."""
    gc.disable()  # The imports make half a million lasting objects, and no garbage.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    FigureSaver.is_in_command = True
    signal.signal(signal.SIGTERM, _stop)
    code = main(once_imported=collect_only_new_garbage)
    was_stopped_by_signal = code > _SIGNAL_OFFSET
    if was_stopped_by_signal:
        sys.stderr.flush()
        os._exit(code)  # A normal exit would wait for the threads to finish their chunks.
    gc.freeze()  # This spares the last collection of garbage, as Python exits.
    sys.exit(code)


def main(
    arguments: Sequence[str] | None = None, once_imported: Callable[[], None] = lambda: None
) -> int:
    # Where a stream was closed, writing to it must fail as it does for any other program.
    sys.stdout = sys.stdout or os.fdopen(os.open(os.devnull, os.O_RDONLY), "w")
    sys.stderr = sys.stderr or os.fdopen(os.open(os.devnull, os.O_WRONLY), "w")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # Batch jobs often run in ASCII.
    try:
        try:
            return _run_command(_parser().parse_args(arguments), once_imported)
        finally:
            sys.stdout.flush()
    except OSError as error:
        if not isinstance(error, BrokenPipeError):
            place = printable(str(error.filename or "cannot write the output"))
            with contextlib.suppress(OSError):
                print(
                    f"error: {place}: {error.strerror or error}\n{_WRITE_REMEDY}", file=sys.stderr
                )
        _drop_unwritten()
        return PIPE_CLOSED if isinstance(error, BrokenPipeError) else BAD_INPUT


def _drop_unwritten() -> None:
    """Discard output that cannot be written, or Python would retry at exit and print an error."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            with contextlib.suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextlib.contextmanager
def _early_saver(options: argparse.Namespace) -> Iterator[FigureSaver | None]:
    """The figures' helper takes as long to start as a small study takes to run, so it is first."""
    if options.command != "run" or options.shard is not None or options.jobs == 1:
        yield None
        return
    with figure_saver(with_helper=True) as saver:
        from uq.simulation.chunks import count_jobs

        if count_jobs(options.jobs) == 1:
            saver.stop()
        yield saver


def _run_command(options: argparse.Namespace, once_imported: Callable[[], None]) -> int:
    resuming = [_HOW_TO_RESUME] if options.command == "run" else []
    try:
        with _early_saver(options) as options.saver:
            from uq.cli.commands import COMMANDS

            once_imported()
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
        return _SIGNAL_OFFSET + int(stop.args[0] if stop.args else signal.SIGINT)
