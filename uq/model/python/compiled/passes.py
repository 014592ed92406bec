"""What uq adds to Numba's compiler for a user's function, and what it reads from Numba's IR."""

import inspect
from collections import defaultdict
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.core import ir
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.compiler import CompilerBase, DefaultPassBuilder, run_frontend
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.dispatcher import Dispatcher
from numba.core.ir_utils import build_definitions, find_const, get_definition, guard
from numba.core.untyped_passes import InlineClosureLikes
from numba.extending import overload

from uq.model.python.compiled.stack import check_stack

MAX_TURNS = 5_000_000
"""The most turns that the loops of one call of a function may make between them."""
_MAX_COPIES = 8
_JOINERS = (np.array, np.concatenate, np.hstack, np.vstack, np.stack, np.column_stack)


@numba.njit
def _one_turn_less(turns: int) -> int:
    if turns == 0:
        raise RuntimeError("a loop does not end")
    return turns - 1


def _array(*_args: Any) -> Any:
    """In compiled code, an `np.array` that also takes a tuple of arrays."""


def _array_by_type(*args: Any) -> Any:
    (items,) = args
    if isinstance(items, numba.types.BaseTuple) and isinstance(items[0], numba.types.Array):
        return lambda *args: np.stack(args[0])
    return lambda *args: np.array(args[0])


overload(_array, strict=False)(_array_by_type)


@register_pass(mutates_CFG=False, analysis_only=False)
class _LimitLoops(FunctionPass):  # type: ignore[misc]
    """Make a loop raise an exception rather than spin.

    A trial stage may hold states that the function was never meant for, and compiled code cannot be
    interrupted.
    """

    _name = "uq_limit_loops"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        blocks = state.func_ir.blocks
        graph = compute_cfg_from_blocks(blocks)
        # Every cycle holds an edge that goes back in the order of the labels.
        heads = {b for a in graph.nodes() for b, _ in graph.successors(a) if b <= a}
        if not heads:
            return False
        first = blocks[min(blocks)]
        turns = first.scope.redefine("uq.turns", first.loc)
        for head in sorted(heads):
            blocks[head].body[:0] = _call(blocks[head], _one_turn_less, [turns], turns)
        first.body.insert(0, ir.Assign(ir.Const(MAX_TURNS, first.loc, False), turns, first.loc))
        state.func_ir._definitions = build_definitions(blocks)
        return True


@register_pass(mutates_CFG=False, analysis_only=False)
class _GuardMemory(FunctionPass):  # type: ignore[misc]
    """Close two ways to a crash: Numba checks no index of `x.flat`, and no depth of recursion."""

    _name = "uq_guard_memory"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        blocks, calls_helper = state.func_ir.blocks, False
        for block in blocks.values():
            for statement in list(block.find_insts(ir.Assign)):
                value = statement.value
                if isinstance(value, ir.Global | ir.FreeVar):
                    calls_helper |= isinstance(value.value, Dispatcher)
                elif _op(value) == "getattr" and value.attr == "flat":
                    at = next(i for i, each in enumerate(block.body) if each is statement)
                    block.body[at : at + 1] = _call(
                        block, np.ravel, [value.value], statement.target
                    )
        if calls_helper:
            first = blocks[min(blocks)]
            first.body[:0] = _call(first, check_stack, [], first.scope.make_temp(first.loc))
        state.func_ir._definitions = build_definitions(blocks)
        return True


def _call(block: Any, function: Any, args: list[Any], target: Any) -> list[Any]:
    """The statements of `target = function(*args)`."""
    loc, name = block.loc, block.scope.redefine("$uq_function", block.loc)
    return [
        ir.Assign(ir.Global(function.__name__, function, loc), name, loc),
        ir.Assign(ir.Expr.call(name, args, (), loc), target, loc),
    ]


@register_pass(mutates_CFG=False, analysis_only=False)
class _TakeIdioms(FunctionPass):  # type: ignore[misc]
    """Respell what NumPy takes and Numba does not: `dtype=float`, and `np.concatenate([a, b])`.

    The list in `np.array([a, b])` becomes a tuple too, which saves two allocations.
    """

    _name = "uq_take_idioms"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        function = state.func_ir
        uses = _uses(function)
        for call in [x for block in function.blocks.values() for x in block.find_exprs("call")]:
            if (called := _callee(function, call)) is None:
                continue
            for name, variable in call.kws:
                setting = _sole_setting(uses, variable)
                if name == "dtype" and setting and getattr(setting.value, "value", None) is float:
                    setting.value = ir.Global("float64", np.float64, setting.loc)
            if any(called is joiner for joiner in _JOINERS) and call.args:
                _make_tuples(uses, call.args[0])
            is_plain = called is np.array and len(call.args) == 1 and not call.kws
            if is_plain and (setting := _sole_setting(uses, call.func)):
                setting.value = ir.Global("array", _array, setting.loc)
        function._definitions = build_definitions(function.blocks)
        return True


@register_pass(mutates_CFG=False, analysis_only=False)
class _ListsOfFloats(FunctionPass):  # type: ignore[misc]
    """Turn `[0] * n` and `[0, 0]` into lists of floats. Numba would round what is put in them."""

    _name = "uq_lists_of_floats"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        function = state.func_ir
        uses = _uses(function)
        for block in function.blocks.values():
            for listed in block.find_exprs("build_list"):
                settings = [_sole_setting(uses, item) for item in listed.items]
                if all(
                    s and isinstance(s.value, ir.Const) and s.value.value == 0 for s in settings
                ):
                    for setting in settings:
                        setting.value = ir.Const(0.0, setting.loc)
        function._definitions = build_definitions(function.blocks)
        return True


@register_pass(mutates_CFG=False, analysis_only=False)
class _ReturnTuples(FunctionPass):  # type: ignore[misc]
    """Turn `return [a, b]` and `return np.array([a, b])` into `return a, b`.

    Allocating the list and the array would take several times as long as a small model's rates.
    """

    _name = "uq_return_tuples"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        function = state.func_ir
        uses = _uses(function)
        ends = [block.terminator for block in function.blocks.values()]
        chains = [_chain(function, uses, end.value) for end in ends if isinstance(end, ir.Return)]
        if not all(chains):
            return False
        for *copies, listed in chains:
            listed.value = ir.Expr.build_tuple(listed.value.items, listed.loc)
            for copy in copies:
                if _op(copy.value) == "call":
                    copy.value = copy.value.args[0]
        function._definitions = build_definitions(function.blocks)
        return True


def _uses(function: Any) -> dict[str, list[Any]]:
    """The statements that read or set each variable."""
    uses = defaultdict(list)
    for block in function.blocks.values():
        for statement in block.body:
            for variable in [] if isinstance(statement, ir.Del) else statement.list_vars():
                uses[variable.name].append(statement)
    return uses


def _op(value: Any) -> str | None:
    return value.op if isinstance(value, ir.Expr) else None


def _sole_setting(uses: dict[str, list[Any]], variable: Any) -> Any:
    """The assignment to a variable that is set once and read once. None for any other."""
    settings = [each for each in uses[variable.name] if _only_sets(each, variable.name)]
    return settings[0] if (len(settings), len(uses[variable.name])) == (1, 2) else None


def _make_tuples(uses: dict[str, list[Any]], variable: Any) -> None:
    """Turn a list that is written out and has no other use into a tuple, and so for its rows."""
    setting = _sole_setting(uses, variable)
    if setting and _op(setting.value) == "build_list" and setting.value.items:
        setting.value = ir.Expr.build_tuple(setting.value.items, setting.loc)
        for item in setting.value.items:
            _make_tuples(uses, item)


def _callee(function: Any, call: Any) -> Any:
    """The global, or the function of NumPy's, that a call names. None if it is something else."""
    called = guard(get_definition, function, call.func)
    if _op(called) == "getattr":
        owner = guard(get_definition, function, called.value)
        is_numpy = isinstance(owner, ir.Global | ir.FreeVar) and owner.value is np
        return getattr(np, called.attr, None) if is_numpy else None
    return called.value if isinstance(called, ir.Global | ir.FreeVar) else None


def _chain(function: Any, uses: dict[str, list[Any]], variable: Any) -> list[Any]:
    """The assignments that lead back from a returned value to a list that has no other use."""
    chain: list[Any] = []
    while (setting := _sole_setting(uses, variable)) and setting not in chain:
        chain.append(setting)
        value, op = setting.value, _op(setting.value)
        if op in ("build_list", "build_tuple"):
            return chain
        if isinstance(value, ir.Var):
            variable = value
        elif op == "cast":
            variable = value.value
        elif op == "call" and _is_array_call(function, value):
            variable = value.args[0]
        else:
            break
    return []


def _is_array_call(function: Any, call: Any) -> bool:
    """Whether a call only makes an array of floats from its one argument."""
    called = _callee(function, call)
    keywords = (guard(get_definition, function, variable) for _, variable in call.kws)
    is_float = all(getattr(each, "value", None) is np.float64 for each in keywords)
    return (
        any(called is each for each in (np.array, np.asarray, _array))
        and len(call.args) == 1
        and is_float
    )


class HelperCompiler(CompilerBase):  # type: ignore[misc]
    """Numba's usual pipeline, with limits on loops and recursion."""

    added: tuple[type, ...] = (_TakeIdioms, _GuardMemory, _LimitLoops)

    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        for each in reversed(self.added):
            passes.add_pass_after(each, InlineClosureLikes)
        passes.finalize()
        return [passes]


class RatesCompiler(HelperCompiler):
    """The same for the outermost function, whose result is only copied out."""

    added = (_TakeIdioms, _ListsOfFloats, _ReturnTuples, _GuardMemory, _LimitLoops)


def elements_read(function: FunctionType, position: int, count: int) -> set[int]:
    """Which of the `count` elements of an argument the function may read. A scalar has one.

    An element is left out only if the code shows that it is never used: the argument is unpacked or
    indexed by constants, and nothing else is done with it.
    """
    if function.__code__.co_flags & inspect.CO_VARARGS:
        return set(range(count))
    code = run_frontend(function)
    uses = _uses(code)

    def readers(name: str) -> list[Any]:
        return [statement for statement in uses[name] if not _only_sets(statement, name)]

    def is_used(name: str, depth: int = 0) -> bool:
        """Whether anything but a copy into an unused variable reads it."""
        return depth > _MAX_COPIES or any(
            not _is_copy(statement) or is_used(statement.target.name, depth + 1)
            for statement in readers(name)
        )

    def read(name: str, depth: int = 0) -> set[int]:
        found: set[int] = set()
        for statement in readers(name):
            value: Any = statement.value if isinstance(statement, ir.Assign) else None
            op, index = _op(value), None
            if op == "static_getitem" and value.value.name == name:
                index = value.index
            elif op == "getitem" and value.value.name == name:
                index = guard(find_const, code, value.index)
            if depth < _MAX_COPIES and (op == "exhaust_iter" or _is_copy(statement)):
                found |= read(statement.target.name, depth + 1)
            elif not isinstance(index, int) or not -count <= index < count:
                return set(range(count))
            elif is_used(statement.target.name):
                found.add(index % count)
        return found

    return read(code.arg_names[position])


def _is_copy(statement: Any) -> bool:
    return isinstance(statement, ir.Assign) and isinstance(statement.value, ir.Var)


def _only_sets(statement: Any, name: str) -> bool:
    if not isinstance(statement, ir.Assign) or statement.target.name != name:
        return False
    return sum(variable.name == name for variable in statement.list_vars()) == 1
