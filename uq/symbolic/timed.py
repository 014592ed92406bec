"""Start a task of algebra, go on with other work, and collect the answer or give up on it."""

import json
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import IO, Any

from uq.algebra.graph import Expr, decode, encode
from uq.processes import helper_process

SECONDS = 5.0


class NoAnswer(Exception):
    """Algebra gave no answer. The message says why, to follow the word "because"."""


def _packed(groups: Mapping[str, Sequence[Expr]]) -> dict[str, Any]:
    sizes = {name: len(group) for name, group in groups.items()}
    return {"sizes": sizes, "graph": encode(root for group in groups.values() for root in group)}


def unpacked(request: Mapping[str, Any]) -> dict[str, list[Expr]]:
    roots = iter(decode(request["graph"]))
    return {name: list(islice(roots, size)) for name, size in request["sizes"].items()}


@dataclass(frozen=True)
class Pending:
    process: subprocess.Popen[bytes]
    replies: IO[bytes]
    deadline: float

    def answer(self) -> Any:
        """The last and best answer that came in time. Raises NoAnswer if none did."""
        cause = "the algebra failed"
        try:
            self.process.wait(max(0, self.deadline - time.monotonic()))
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
            cause = f"the algebra took over {SECONDS:g} s"
        self.replies.seek(0)
        replies = [json.loads(line) for line in self.replies if line.endswith(b"\n")]
        if answers := [reply["answer"] for reply in replies if "answer" in reply]:
            return answers[-1]
        raise NoAnswer(replies[-1]["cause"] if replies else cause)


@contextmanager
def started(task: str, groups: Mapping[str, Sequence[Expr]], **data: Any) -> Iterator[Pending]:
    """Run one of the tasks in `__main__` on groups of expressions and on JSON data."""
    with tempfile.TemporaryFile() as request, tempfile.TemporaryFile() as replies:
        request.write(json.dumps({"task": task, "data": data, **_packed(groups)}).encode())
        request.seek(0)
        with helper_process("uq.symbolic", request, replies) as process:
            yield Pending(process, replies, time.monotonic() + SECONDS)
