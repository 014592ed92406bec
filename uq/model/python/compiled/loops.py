"""Stop a `while` loop that does not end when a function is called in Python to check it.

The checks call it at random points, where an iteration that serves in every run may not converge.
"""

import dis
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from types import CodeType, FrameType
from typing import Any

from uq.model.python.places import is_library_file


class _Interrupt(BaseException):
    """It is no `Exception`, so that the user's own `except` lets it pass."""


@lru_cache(maxsize=1024)
def _has_while_loop(code: CodeType) -> bool:
    """Whether the user's code jumps back to anything but the head of a `for` loop."""
    if is_library_file(code.co_filename):
        return False
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    targets = (step.argval for step in steps if "BACKWARD" in step.opname)
    return any(next(s for s in steps if s.offset >= at).opname != "FOR_ITER" for at in targets)


@contextmanager
def limited_loops(states: int) -> Iterator[None]:
    """Raise RuntimeError once the functions that hold a `while` loop have run too many lines."""
    limit = left = 200_000 + 20 * states**2

    def on_line(*_: Any) -> Any:
        nonlocal left
        if (left := left - 1) < 0:
            raise _Interrupt
        return on_line

    def on_call(frame: FrameType, *_: Any) -> Any:
        return on_line if _has_while_loop(frame.f_code) else None

    usual = sys.gettrace()
    sys.settrace(on_call)
    try:
        yield
    except _Interrupt as interrupt:
        error = RuntimeError(f"a loop had not ended after {limit:,} lines")
        raise error.with_traceback(interrupt.__traceback__) from None
    finally:
        sys.settrace(usual)
