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
from uq.expr.symbolic.cache import load_replies, store_replies
from uq.expr.symbolic.limit import OVER_LIMIT
from uq.processes import helper_process

SECONDS = 5.0
"""The limit on a task. It counts processor time, so that a busy machine gives the same answer."""


class NoAnswer(Exception):
    """Algebra gave no answer. The message says why, to follow the word "because"."""


def _packed(groups: Mapping[str, Sequence[Expr]]) -> dict[str, Any]:
    sizes = {name: len(group) for name, group in groups.items()}
    return {"sizes": sizes, "graph": encode(root for group in groups.values() for root in group)}


def unpacked(request: Mapping[str, Any]) -> dict[str, list[Expr]]:
    """The groups of expressions in a request."""
    roots = iter(decode(request["graph"]))
    return {name: list(islice(roots, size)) for name, size in request["sizes"].items()}


@dataclass(frozen=True)
class Pending:
    """A task that has been started. A task may give several answers, each better than the last."""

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
    # A timeout is cached for this host alone, since a faster one with the same cache may finish.
    shared_key, host_key = request.encode(), json.dumps([request, platform.node()]).encode()
    if known := load_replies(shared_key) or load_replies(host_key):
        yield Pending(lambda: known)
        return

    def collect() -> list[dict[str, Any]]:
        code = process.wait()
        output.seek(0)
        replies = [
            json.loads(line) for line in output if line.startswith(b"{") and line.endswith(b"\n")
        ]
        if replies and "cause" in replies[-1]:
            store_replies(shared_key, replies)
        elif code == OVER_LIMIT:
            replies.append({"cause": f"the algebra took over {SECONDS:g} s of processor time"})
            store_replies(host_key, replies)
        return replies

    with tempfile.TemporaryFile() as source, tempfile.TemporaryFile() as output:
        source.write(shared_key)
        source.seek(0)
        with helper_process("uq.expr.symbolic", source, output) as process:
            yield Pending(collect)
