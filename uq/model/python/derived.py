"""Find the attributes that a constructor derives from others, as in self.beta = R0*gamma.

Such an attribute becomes a derived parameter of the model, so that it follows those that are
varied. The constructor is traced on a copy of the class. Reading an attribute there gives its own
symbol, so each formula is in terms of the other parameters.
"""

import dis
import enum
import inspect
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from graphlib import CycleError, TopologicalSorter
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from uq.errors import InputError, listing
from uq.expr.graph import ZERO, Expr, input_symbol, labels, number, ordered, substitute
from uq.formats.language.document import is_pandas
from uq.model.python.binding import Binding, Scalar
from uq.model.python.finder import entries_of, is_own
from uq.model.python.interpolation import Interpolator
from uq.model.python.paths import trace
from uq.model.python.run import MustFix, current_run
from uq.model.python.stand_ins.choice import TracingSandbox
from uq.model.python.templates import (
    Block,
    Group,
    Number,
    Template,
    is_number,
    names_in,
    walk,
)
from uq.model.python.tracer import Tracer, expression, objects

_UNKNOWN = "?"
"""It begins the name of an argument of the constructor that the object has not kept."""
_MOST_NODES = 2000
_REMEDY = "Work it out in the function, or in a property."


_PURE = re.compile(
    r"(builtins|math|numpy|numba|scipy\.(?!io)\w+|_?(collections|functools|operator|bisect)"
    r"|itertools|copy|dataclasses|types|typing|abc|attr|_?warnings|uq\.model\.python)\b"
)
"""The libraries that only compute, apart from the functions in `_WRITERS`."""
_WRITERS = {"save", "savez", "savez_compressed", "savetxt", "save_npz", "memmap", "open_memmap"}
_WRITERS |= {"tofile", "dump", "input", "exec", "eval", "exit", "quit"}


class _Inert:
    """Stands for what could act on the world, such as `open` or a path. Any use ends the trace."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        raise current_run().refusal("a constructor is not called again to do this", _REMEDY)


class _Sealed(TracingSandbox):
    """A sandbox with no way out, since a constructor may also start a log or make a folder."""

    def make_copy(self, value: Any) -> Any:
        if isinstance(value, ModuleType | enum.Enum | enum.EnumType):
            return super().make_copy(value)
        if isinstance(value, FunctionType) and not _WRITERS.isdisjoint(value.__code__.co_names):
            return _Inert()
        new = super().make_copy(value)
        if is_pandas(value, "Series", "DataFrame"):
            return _Inert()
        if not inspect.isroutine(value) and not isinstance(value, type):
            home = type(value).__module__
        elif getattr(value, "__name__", "") in _WRITERS:
            return _Inert()
        else:
            owner = getattr(value, "__self__", None)
            home = getattr(value, "__module__", None) or type(owner).__module__
        return new if new is not value or _PURE.match(home) else _Inert()


def with_derived(binding: Binding) -> tuple[Binding, list[str]]:
    """The binding with its derived parameters, and a warning for each that has no formula."""
    derived: dict[str, Expr] = {}
    warnings: list[str] = []
    try:
        for group in walk(binding.templates):
            if isinstance(group, Group) and _has_constructor(group.original):
                formulas, more = _formulas(group, binding)
                derived, warnings = derived | formulas, warnings + more
    except MustFix as counts:
        return with_derived(binding.fixing(counts.names))
    try:
        TopologicalSorter({k: labels([x], "input") for k, x in derived.items()}).prepare()
    except CycleError:
        return binding, [*warnings, _does_not_follow(list(derived), [])]
    return replace(binding, derived=derived), warnings


def _has_constructor(value: Any) -> bool:
    is_object = not isinstance(value, tuple | type) and is_own(type(value))
    return is_object and isinstance(type(value).__init__, FunctionType)


def _formulas(group: Group, binding: Binding) -> tuple[dict[str, Expr], list[str]]:
    """The formulas that give the values which the object has, and warnings about the others."""
    values = {input_symbol(p.name): number(p.value) for p in binding.parameters}
    fixed = {each.name for each in binding.fixed}
    formulas: dict[str, Expr] = {}
    stale: dict[str, list[str]] | None = None
    # With its defaults, a constructor shows what `if beta is None: beta = R0*gamma` does.
    constructor = type(group.original).__init__
    has_defaults = constructor.__defaults__ or constructor.__kwdefaults__
    for with_defaults in (True, False) if has_defaults else (False,):
        if (found := _traced_attributes(group, binding, with_defaults)) is None:
            continue
        stale = {}
        for name, node in found.items():
            symbol, used = input_symbol(name), labels([node], "input")
            known = [each for each in used if not each.startswith(_UNKNOWN)]
            if node is symbol or not known or name in fixed:
                continue
            value = substitute(node, values)
            is_right = symbol in values and value.op == "number"
            is_right = is_right and math.isclose(value.value, values[symbol].value, rel_tol=1e-12)
            if is_right and name not in used and _size(node) <= _MOST_NODES:
                formulas.setdefault(name, node)
            else:
                stale[name] = known
    kind = type(group.original)
    if stale is None:
        warning = (
            f"uq cannot follow the constructor of {kind.__name__}. If it works out any of "
            f"{listing(names_in([group]))} from another, that one keeps its value when the other "
            f"is varied. {_REMEDY}"
        )
        return {}, [warning] if _does_arithmetic(kind) else []
    stale = {name: used for name, used in stale.items() if name not in formulas}
    sources = list(dict.fromkeys(each for used in stale.values() for each in used))
    return formulas, [_does_not_follow(list(stale), sources)] if stale else []


def _does_not_follow(names: list[str], sources: list[str]) -> str:
    return (
        f"A constructor works out {listing(names)} from {listing(sources) or 'other parameters'}, "
        "but uq found no formula that gives the object's present value. That step is not repeated "
        f"when a parameter is varied or set. {_REMEDY}"
    )


def _does_arithmetic(kind: type) -> bool:
    methods = (getattr(kind, name, None) for name in ("__init__", "__post_init__"))
    codes = [each.__code__ for each in methods if isinstance(each, FunctionType)]
    return any(step.opname == "BINARY_OP" for code in codes for step in dis.get_instructions(code))


def _size(formula: Expr) -> int:
    """The count of nodes once the formula is written out."""
    sizes: dict[Expr, int] = {}
    for node in ordered([formula]):
        sizes[node] = 1 + sum(sizes[arg] for arg in node.args)
    return sizes[formula]


def _traced_attributes(
    group: Group, binding: Binding, with_defaults: bool
) -> dict[str, Expr] | None:
    """What the constructor assigns, by name, or None if it cannot be traced.

    An attribute that is no parameter, such as a lambda, has the sum of the symbols that it holds.
    """
    if isinstance(group.original, Mapping | list):
        return None
    _, *listed = inspect.signature(type(group.original).__init__).parameters.values()
    listed = [p for p in listed if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    unknowns = [Scalar(_UNKNOWN + p.name, 0.5) for p in listed]
    own = names_in([group])
    with_parameters = {key for key, part in group.parts.items() if names_in([part])}
    others = [key for key in _attributes(group) if key not in with_parameters]

    def construct(t: Any, y: Any, given: Any) -> list[Any]:
        assigned: dict[str, Any] = {}

        def read(key: str, _: Any) -> Any:
            is_plain = key in assigned and (key in others or assigned[key] is None)
            return assigned[key] if is_plain else getattr(given, key)

        def write(key: str, _: Any, value: Any) -> None:
            assigned[key] = value

        kind = current_run().sandbox.copy(type(group.original))
        members = {k: property(partial(read, k), partial(write, k)) for k in _attributes(group)}
        arguments = {}
        for p in listed:
            kept = [key for key in (p.name, f"_{p.name}") if key in members]
            takes_default = p.default is not p.empty and not kept
            if p.default is None and with_defaults and not (kept and kept[0] in others):
                continue
            if kept:
                arguments[p.name] = getattr(given, kept[0])
            elif not takes_default or (is_number(p.default) and not with_defaults):
                arguments[p.name] = Tracer(input_symbol(_UNKNOWN + p.name))
        type(kind.__name__, (kind,), members)(**arguments)
        found = {name: input_symbol(name) for name in own}
        unkept: dict[Expr, Expr] = {}  # After self.b = beta, the argument beta is known as b.
        for key in (key for key in assigned if key not in others):
            for name, node in _elements(group.parts[key], assigned[key]):
                found[name] = substitute(node, unkept)
                if any(each.startswith(_UNKNOWN) for each in labels([found[name]], "input")):
                    unkept[node] = input_symbol(name)
        held = (sum(_symbols_in(assigned.get(key)), ZERO) for key in others)
        return list(map(Tracer, [*found.values(), *held]))

    parameters = (*binding.parameters, *unknowns)
    try:
        traced = trace(construct, Binding(True, binding.states, parameters, (group,)), _Sealed)
    except InputError:
        return None
    except MustFix as counts:
        if any(name.startswith(_UNKNOWN) for name in counts.names):
            return None
        raise
    names = [*own, *(f"the attribute {key}" for key in others)]
    return dict(zip(names, traced.values, strict=True)) if traced.values else None


def _attributes(group: Group) -> list[str]:
    """The object's attributes, with those that are private but without the cached ones."""
    keys = dict.fromkeys([*group.parts, *getattr(group.original, "__dict__", ())])
    return [key for key in keys if key in group.parts or not hasattr(type(group.original), key)]


def _elements(template: Template, value: Any) -> Iterator[tuple[str, Expr]]:
    """Each parameter of a template, with what a value of the same shape has in its place."""
    if isinstance(template, Number):
        if value is not None:
            yield template.name, expression(value)
    elif isinstance(template, Block):
        if (array := objects(value)).size == len(template.names):
            yield from zip(template.names, map(expression, array.flat), strict=True)
    elif isinstance(template, Group):
        for key, part in (entries_of(value) or {}).items():
            if key in template.parts:
                yield from _elements(template.parts[key], part)


def _symbols_in(value: Any, depth: int = 4) -> list[Expr]:
    """The parameters that an array, a function or an interpolator has taken in."""
    if type(value) is Tracer:
        return list(map(input_symbol, labels([value.expr], "input")))
    if isinstance(value, FunctionType):
        parts = [*(cell.cell_contents for cell in value.__closure__ or ()), value.__defaults__]
    elif isinstance(value, partial):
        parts = [value.args, value.keywords]
    elif isinstance(value, dict):
        parts = list(value.values())
    elif isinstance(value, list | tuple):
        parts = list(value)
    elif isinstance(value, np.ndarray):
        parts = list(value.flat) if value.dtype == object else []
    else:
        is_table = isinstance(value, Interpolator)
        parts = [getattr(value, name, None) for name in ("x", "y")] if is_table else []
    return list(dict.fromkeys(x for part in parts if depth for x in _symbols_in(part, depth - 1)))
