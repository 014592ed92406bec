"""Follow both sides of each `if` within one call, and merge the variables where they meet again.

This is the state merging of symbolic execution. With it, a test for each of 16 age groups costs 16
merges, not 2^16 calls. Python cannot take both sides of a branch, so this interprets the function
in the form that Numba's front end gives to its bytecode. That needs no source and compiles nothing.

Whatever cannot be merged is left to `paths.py`: a function that Numba's front end cannot read is
simply called, and a branch that breaks out of a loop or raises an exception asks for an answer.
"""

import dis
import inspect
import operator
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, SimpleNamespace
from typing import Any

import numpy as np

from uq.expr.graph import Expr
from uq.model.python.failures import Interruption
from uq.model.python.joining import Joiner
from uq.model.python.mathematics import as_test, negation, where
from uq.model.python.run import current_run
from uq.model.python.sandbox import Globals
from uq.model.python.tracer import Tracer, elementwise, expression, traced

_MOST_NESTED = 40
Site = tuple[CodeType, int]
"""A branch, by its function and the label of the block that it ends."""
Variables = dict[str, Any]


class Unmergeable(Interruption):
    """The two sides of this branch cannot be merged, so the trace must start again."""

    def __init__(self, site: Site) -> None:
        self.site = site


@dataclass(frozen=True)
class _Conflict:
    """A variable whose two values could not be merged. That matters only if it is read."""

    site: Site


@dataclass(frozen=True)
class _Loop:
    iterator: Iterator[Any]
    depth: int
    """How many branches were open when the loop began. One that opens later must not advance it."""


@dataclass(frozen=True)
class _Program:
    """Numba's basic blocks by label, and the immediate post-dominator of each that has one."""

    blocks: Mapping[int, Any]
    meetings: Mapping[int, int]


def _program(function: FunctionType) -> _Program | None:
    from numba.core.analysis import compute_cfg_from_blocks
    from numba.core.compiler import run_frontend

    code = function.__code__
    is_generator = code.co_flags & inspect.CO_GENERATOR and code.co_name != "<genexpr>"
    if is_generator or not _is_plain(code):
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            blocks = run_frontend(function).blocks
        after = compute_cfg_from_blocks(blocks).post_dominators()
    except Exception:  # It raises errors of many kinds for what it does not support.
        return None
    later = {label: after[label] - {label} for label in after}
    return _Program(blocks, {k: max(v, key=lambda x: len(after[x])) for k, v in later.items() if v})


def _is_plain(code: CodeType) -> bool:
    """Whether code has no `except`, `with` or `nonlocal`, which Numba gives other meanings."""
    return all(
        step.opname != "PUSH_EXC_INFO"
        and not (step.opname == "STORE_DEREF" and step.argval in code.co_freevars)
        for step in dis.get_instructions(code)
    ) and all(_is_plain(inner) for inner in code.co_consts if isinstance(inner, CodeType))


@dataclass
class _Frame:
    function: FunctionType
    program: _Program
    variables: Variables


class Interpreter:
    """Calls the functions of a sandbox.

    Attributes:
        forked: The branches that ask for an answer, since their sides cannot be merged.
    """

    def __init__(self) -> None:
        self.forked: set[Site] = set()
        self._programs: dict[CodeType, _Program | None] = {}
        self._frames: list[_Frame] = []
        self._open: list[Site] = []
        self._joiner = Joiner()

    def call(self, function: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
        if isinstance(function, MethodType):
            return self.call(function.__func__, (function.__self__, *args), kwargs)
        if isinstance(function, partial):
            return self.call(
                function.func, (*function.args, *args), {**function.keywords, **kwargs}
            )
        if not isinstance(function, FunctionType):
            method = inspect.getattr_static(type(function), "__call__", None)
            if isinstance(method, FunctionType):
                return self.call(method, (function, *args), kwargs)
        elif isinstance(function.__globals__, Globals):
            if function.__code__ not in self._programs:
                self._programs[function.__code__] = _program(function)
            if program := self._programs[function.__code__]:
                return self._interpret(function, program, args, kwargs)
        return function(*args, **kwargs)

    def _interpret(
        self, function: Any, program: _Program, args: Sequence[Any], kwargs: Mapping[str, Any]
    ) -> Any:
        bound = inspect.signature(function, follow_wrapped=False).bind(*args, **kwargs)
        bound.apply_defaults()
        code = function.__code__
        for name in function.__globals__.original.keys() & code.co_names:
            function.__globals__[name]  # Copy it now, so that a branch's changes can be undone.
        variables = {"$arguments": tuple(bound.arguments.values()), "$yielded": []}
        self._frames.append(frame := _Frame(function, program, variables))
        try:
            self._run(frame, min(program.blocks), None)
        finally:
            self._frames.pop()
        names = {name.partition(".")[0]: value for name, value in frame.variables.items()}
        current_run().scopes.append(names)
        if code.co_flags & inspect.CO_GENERATOR:
            return iter(frame.variables["$yielded"])
        return self._read(frame, "$returned")

    def _run(self, frame: _Frame, label: int | None, stop: int | None) -> None:
        """Run from a block until the block `stop` is next, or the function returns."""
        while label is not None and label != stop:
            *statements, last = frame.program.blocks[label].body
            for statement in statements:
                self._execute(frame, statement)
            kind = type(last).__name__
            if kind == "Jump":
                label = last.target
            elif kind == "Branch":
                label = self._branch(frame, label, last)
            elif kind == "Return":
                frame.variables["$returned"], label = self._read(frame, last.value.name), None
            elif self._open:
                raise Unmergeable(self._open[-1])
            else:
                raise Raised

    def _branch(self, frame: _Frame, label: int, branch: Any) -> int | None:
        """Take a branch, or both its sides. Returns the label at which to go on."""
        condition, run = self._read(frame, branch.cond.name), current_run()
        site = (frame.function.__code__, label)
        test = as_test(condition.expr) if type(condition) is Tracer else None
        if test is None or site in self.forked or run.facts.answer(test) is not None:
            return int(branch.truebr if condition else branch.falsebr)
        run.meet(test)
        if len(self._open) >= _MOST_NESTED:
            raise Unmergeable(site)
        meeting = frame.program.meetings.get(label)
        roots = [each.variables for each in self._frames]
        containers = _containers([*(x for v in roots for x in v.values()), *run.sandbox.stores])
        before = list(map(_contents, containers))
        variables, facts, defined = frame.variables, run.facts, run.defined
        sides = []
        self._open.append(site)
        try:
            for holds, start in ((True, branch.truebr), (False, branch.falsebr)):
                frame.variables, run.facts, run.defined = dict(variables), facts.copy(), defined
                run.facts.add(test, holds)
                self._run(frame, start, meeting)
                changes = {
                    k: now
                    for k, container in enumerate(containers)
                    if not _are_same(now := _contents(container), before[k])
                }
                for k in changes:
                    _restore(containers[k], before[k])
                sides.append((frame.variables, run.defined, changes))
        except Exception:
            raise Unmergeable(site) from None
        finally:
            self._open.pop()
        (a, a_defined, a_changes), (b, b_defined, b_changes) = sides
        run.facts, run.defined = facts, where(test, a_defined, b_defined)
        for k in a_changes.keys() | b_changes.keys():
            pair = (a_changes.get(k, before[k]), b_changes.get(k, before[k]))
            _restore(containers[k], self._merged(site, test, *pair))
        frame.variables = a | b
        for name in a.keys() & b.keys():
            try:
                frame.variables[name] = self._merged(site, test, a[name], b[name])
            except Unmergeable:
                frame.variables[name] = _Conflict(site)
        return meeting

    def _merged(self, site: Site, test: Expr, a: Any, b: Any) -> Any:
        if a is b:
            return a
        numbers = (float, int, np.number, np.bool_)
        if isinstance(a, numbers) and isinstance(b, numbers):
            node = self._joiner.join(test, expression(a), expression(b))
            return a if node is expression(a) else traced(node)
        if isinstance(a, np.ndarray) and isinstance(b, np.ndarray) and a.shape == b.shape:
            return elementwise(partial(self._joiner.join, test), a, b)
        if type(a) is type(b) and type(a) in (list, tuple) and len(a) == len(b):
            return type(a)(map(partial(self._merged, site, test), a, b))
        if type(a) is type(b) is dict and a.keys() == b.keys():
            return {key: self._merged(site, test, a[key], b[key]) for key in a}
        raise Unmergeable(site)

    def _read(self, frame: _Frame, name: str) -> Any:
        if name not in frame.variables:
            raise UnboundLocalError(name)
        if type(value := frame.variables[name]) is _Conflict:
            raise Unmergeable(value.site)
        return value

    def _execute(self, frame: _Frame, statement: Any) -> None:
        current_run().sandbox.line = (frame.function.__code__.co_filename, statement.loc.line)
        kind = type(statement).__name__
        if kind == "Assign":
            frame.variables[statement.target.name] = self._value(frame, statement.value)
            return
        target = self._value(frame, statement.target)
        if kind == "SetItem":
            target[self._value(frame, statement.index)] = self._value(frame, statement.value)
        elif kind == "SetAttr":
            setattr(target, statement.attr, self._value(frame, statement.value))
        else:
            raise NotImplementedError(kind)

    def _value(self, frame: _Frame, node: Any) -> Any:
        function, kind = frame.function, type(node).__name__
        if node is None:
            return None
        if kind == "Var":
            return self._read(frame, node.name)
        if kind == "Arg":
            return frame.variables["$arguments"][node.index]
        if kind == "FreeVar":
            return (function.__closure__ or ())[node.index].cell_contents
        if kind == "Global" and node.name in function.__code__.co_names:
            return function.__globals__[node.name]
        if kind in ("Global", "Const"):
            return node.value
        if kind == "Yield":
            return frame.variables["$yielded"].append(self._value(frame, node.value))
        return self._operation(frame, node)

    def _operation(self, frame: _Frame, node: Any) -> Any:
        value = partial(self._value, frame)
        match node.op:
            case "binop" | "inplace_binop":
                return node.fn(value(node.lhs), value(node.rhs))
            case "unary":
                operand = value(node.value)
                if node.fn is operator.not_ and type(operand) is Tracer:
                    return Tracer(negation(operand.expr))
                return node.fn(operand)
            case "call":
                function = value(node.func)
                args = [*map(value, node.args), *(value(node.vararg) if node.vararg else ())]
                if function is bool and args and type(args[0]) is Tracer:
                    return Tracer(as_test(args[0].expr))
                kwargs = {key: value(each) for key, each in node.kws}
                return self.call(function, args, kwargs | (value(node.varkwarg) or {}))
            case "getattr":
                return getattr(value(node.value), node.attr)
            case "getitem":
                return value(node.value)[value(node.index)]
            case "static_getitem":
                return value(node.value)[node.index]
            case "build_tuple" | "build_list" | "build_set":
                kinds = {"build_tuple": tuple, "build_list": list, "build_set": set}
                return kinds[node.op](map(value, node.items))
            case "build_map":
                return {value(key): value(each) for key, each in node.items}
            case "exhaust_iter":
                return tuple(value(node.value))
            case "cast":
                return value(node.value)
            case "getiter":
                return _Loop(iter(value(node.value)), len(self._open))
            case "iternext":
                return self._advanced(value(node.value))
            case "pair_first" | "pair_second":
                return value(node.value)[node.op == "pair_second"]
            case "make_function":
                cells = tuple(map(CellType, value(node.closure) or ()))
                defaults = node.defaults
                defaults = (
                    tuple(map(value, defaults)) if type(defaults) is tuple else value(defaults)
                )
                return FunctionType(node.code, frame.function.__globals__, None, defaults, cells)
            case "undef" | "null":
                return None
        raise NotImplementedError(node.op)

    def _advanced(self, loop: Any) -> tuple[Any, bool]:
        """The loop's next item, and whether there was one."""
        if loop.depth < len(self._open):
            raise Unmergeable(self._open[-1])
        for item in loop.iterator:
            return item, True
        return None, False


class Raised(AssertionError):
    """The interpreted function has reached a `raise` of its own."""


def _containers(roots: list[Any]) -> list[Any]:
    """The lists, dicts and arrays that a branch could change."""
    found: dict[int, Any] = {}
    sandbox = current_run().sandbox
    while roots:
        value = roots.pop()
        if type(value) is Tracer or id(value) in found or isinstance(value, Globals):
            continue
        if isinstance(value, np.ndarray):
            while isinstance(value.base, np.ndarray):
                value = value.base
            found[id(value)] = value
        elif isinstance(value, list | dict):
            found[id(value)] = value
            roots += value.values() if isinstance(value, dict) else value
        elif isinstance(value, tuple):
            roots += value
        elif isinstance(value, SimpleNamespace) or sandbox.is_copy(type(value)):
            roots.append(getattr(value, "__dict__", None))
    return list(found.values())


def _contents(container: Any) -> Any:
    if isinstance(container, np.ndarray):
        return np.array(container)
    return dict(container) if isinstance(container, dict) else list(container)


def _are_same(a: Any, b: Any) -> bool:
    if isinstance(a, np.ndarray):
        return bool(a.tobytes() == b.tobytes())  # For objects, these are their addresses.
    parts = (a.values(), b.values()) if isinstance(a, dict) else (a, b)
    return len(a) == len(b) and all(map(operator.is_, *parts))


def _restore(container: Any, contents: Any) -> None:
    if isinstance(container, dict):
        container.clear()
        container.update(contents)
    elif isinstance(container, np.ndarray):
        np.asarray(container)[...] = contents
    else:
        container[:] = contents
