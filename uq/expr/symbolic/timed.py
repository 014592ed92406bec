"""Start a task of algebra, go on with other work, and collect the answer or give up on it."""

import json
import platform
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

from uq.expr.graph import Expr, decode, encode
from uq.expr.symbolic.cache import recall, remember
from uq.expr.symbolic.limit import OVER_LIMIT
from uq.processes import helper_process

SECONDS = 5.0
"""Of processor time, after the imports, so that a busy machine gives the same answer."""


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
    replies: Callable[[], list[dict[str, Any]]]

    def answer(self) -> Any:
        """The last and best answer that came within the limit. Raises NoAnswer if none did."""
        replies = self.replies()
        if answers := [reply["answer"] for reply in replies if "answer" in reply]:
            return answers[-1]
        raise NoAnswer(replies[-1]["cause"] if replies else "the algebra failed")


@contextmanager
def started(task: str, groups: Mapping[str, Sequence[Expr]], **data: Any) -> Iterator[Pending]:
    """Run one of the tasks in `__main__` on groups of expressions and on JSON data."""
    request = json.dumps({"task": task, "data": data, "seconds": SECONDS, **_packed(groups)})
    # What one machine could not finish, a faster one that shares the cache may.
    anywhere, here = request.encode(), json.dumps([request, platform.node()]).encode()
    if known := recall(anywhere) or recall(here):
        yield Pending(lambda: known)
        return

    def collect() -> list[dict[str, Any]]:
        code = process.wait()
        output.seek(0)
        replies = [
            json.loads(line) for line in output if line.startswith(b"{") and line.endswith(b"\n")
        ]
        if replies and "cause" in replies[-1]:
            remember(anywhere, replies)
        elif code == OVER_LIMIT:
            replies.append({"cause": f"the algebra took over {SECONDS:g} s of processor time"})
            remember(here, replies)
        return replies

    with tempfile.TemporaryFile() as source, tempfile.TemporaryFile() as output:
        source.write(anywhere)
        source.seek(0)
        with helper_process("uq.expr.symbolic", source, output) as process:
            yield Pending(collect)
