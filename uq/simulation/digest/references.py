"""What a Python function does with the names that come from outside it, read from its bytecode.

Bytecode is there even for a function typed at a prompt. Any sequence of instructions that is not
recognised counts as reading the whole value, which errs toward noticing a change.
"""

import dis
import inspect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from types import CodeType, FunctionType
from typing import Literal

Use = Literal["read", "assign", "accumulate"]
"""To accumulate is to add to a count or a log, as `calls += 1` and `log.append(x)` do."""
Scope = Literal["global", "local"]
Steps = Sequence[dis.Instruction]

CHANGING_METHODS: dict[str, Use] = {
    **dict.fromkeys(["append", "appendleft", "extend", "add"], "accumulate"),
    **dict.fromkeys(["update", "setdefault", "pop", "popleft", "popitem", "clear"], "assign"),
    **dict.fromkeys(["insert", "remove", "discard", "sort", "reverse"], "assign"),
}
_ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD")


@dataclass(frozen=True)
class Item:
    """A subscript. Its key is None unless it is a constant."""

    key: str | int | None

    def __str__(self) -> str:
        return "[...]" if self.key is None else f"[{self.key!r}]"


@dataclass(frozen=True)
class Reference:
    """A name with the attributes and subscripts that follow it, such as `self.rates["beta"]`."""

    scope: Scope
    name: str
    path: tuple[str | Item, ...] = ()
    use: Use = "read"

    def __str__(self) -> str:
        steps = (str(step) if isinstance(step, Item) else f".{step}" for step in self.path)
        return self.name + "".join(steps)


def nested_code(code: CodeType) -> list[CodeType]:
    """This code, and that of the functions, lambdas and comprehensions inside it."""
    codes = [code]
    for each in codes:
        codes += filter(inspect.iscode, each.co_consts)
    return codes


def references(outermost: CodeType) -> Iterator[Reference]:
    """Each use of a name in the code. Arguments and enclosing variables count as local."""
    for code in nested_code(outermost):
        steps = _instructions(code)
        for at, step in enumerate(steps):
            kind, name = step.opname, step.argval
            if kind == "STORE_GLOBAL":
                yield Reference("global", name, (), _storing(steps[at - 1]))
            elif kind in ("LOAD_GLOBAL", "LOAD_NAME"):
                yield Reference("global", name, *_follow(steps, at + 1))
            elif kind == "LOAD_DEREF":
                yield Reference("local", name, *_follow(steps, at + 1))
            elif kind == "STORE_DEREF":
                yield Reference("local", name, (), _storing(steps[at - 1]))
            elif "_FAST" in kind and code is outermost:
                # From Python 3.13, one instruction may name two variables.
                names = name if isinstance(name, tuple) else (name,)
                if "STORE" in kind:
                    yield from (Reference("local", each, (), "assign") for each in names)
                else:
                    yield from (Reference("local", each) for each in names[:-1])
                    yield Reference("local", names[-1], *_follow(steps, at + 1))


def imported_packages(function: FunctionType) -> set[str]:
    """The packages that a function imports as it runs. They may not have been loaded yet."""
    found = set()
    for code in nested_code(function.__code__):
        steps = _instructions(code)
        # Two instructions before an import, its level is loaded. That is above 0 if it is relative.
        for level, step in zip(steps, steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                name = function.__globals__.get("__name__") if level.argval else step.argval
                found.add(str(name).partition(".")[0])
    return found


def _instructions(code: CodeType) -> Steps:
    return [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]


def _storing(previous: dis.Instruction) -> Use:
    """The use in a store that follows this instruction."""
    return "accumulate" if (previous.opname, previous.argrepr) == ("BINARY_OP", "+=") else "assign"


def _is_subscript(step: dis.Instruction) -> bool:
    return step.opname == "BINARY_SUBSCR" or (step.opname, step.argrepr) == ("BINARY_OP", "[]")


def _constant_key(step: dis.Instruction) -> str | int | None:
    is_constant = step.opname in ("LOAD_CONST", "LOAD_SMALL_INT")
    return step.argval if is_constant and isinstance(step.argval, str | int) else None


def _follow(steps: Steps, at: int) -> tuple[tuple[str | Item, ...], Use]:
    """What is done with a value that the step before `at` has put on the stack."""
    path: list[str | Item] = []
    while True:
        step = steps[at]
        if step.opname in _ATTRIBUTE_LOADS:
            path.append(step.argval)
            at += 1
        elif step.opname == "STORE_ATTR":
            return (*path, step.argval), "assign"
        elif (step.opname, step.arg) == ("COPY", 1) and steps[at + 1].opname == "LOAD_ATTR":
            return (*path, steps[at + 1].argval), _updating(steps[at:])
        elif (end := _end_of_subscript(steps, at)) is None:
            return tuple(path), "read"
        else:
            path.append(Item(_constant_key(step) if end == at + 1 else None))
            if steps[end].opname == "COPY":
                return tuple(path), _updating(steps[end:])
            if not _is_subscript(steps[end]):
                return tuple(path), "assign"
            at = end + 1


def _end_of_subscript(steps: Steps, at: int) -> int | None:
    """If the steps from `at` work out a subscript of the value, the step that uses the two."""
    depth = 0  # The number of entries on the stack above the value.
    for i in range(at, len(steps) - 1):
        step = steps[i]
        is_copied = all((each.opname, each.arg) == ("COPY", 2) for each in steps[i : i + 2])
        if depth == 1 and (is_copied or _is_subscript(step) or step.opname.endswith("_SUBSCR")):
            return i
        depth += dis.stack_effect(step.opcode, step.arg, jump=False)
        if depth <= 0 or any(word in step.opname for word in ("JUMP", "RETURN", "COPY", "SWAP")):
            break
    return None


def _updating(steps: Steps) -> Use:
    """The use in a statement such as `x.a += 1` or `x[k] *= 2`, whose target has been loaded."""
    in_place = (s for s in steps if s.opname == "BINARY_OP" and s.argrepr.endswith("="))
    return next(map(_storing, in_place), "assign")
