"""Turn a parsed expression into a graph by looking up its names, which compilers call lowering.

Other languages, such as that of outputs, extend this one by overriding `name` and `call`.
"""

import math
import re
from collections.abc import Mapping
from functools import reduce

from uq.errors import InputError, Problems, listing, refuse, suggest
from uq.expr.graph import NAN, ONE, TIME, ZERO, Expr, apply, make, number, total
from uq.formats.language.document import Field
from uq.formats.language.functions import Functions, Inliner
from uq.formats.language.names import YIELDING_FUNCTIONS, initial_name
from uq.formats.language.parser import COMPARISONS, MEMBERSHIP, parse_expression
from uq.formats.language.syntax import (
    Call,
    Chain,
    Conditional,
    Element,
    Keyword,
    Label,
    ListOf,
    Name,
    Node,
    Number,
    Over,
    Prefix,
)
from uq.model.axes import along, element, require_axis
from uq.model.functions import as_a_call
from uq.model.indexing import AGGREGATES, CachedAggregate, Indexing
from uq.model.operators import SIGNATURES, Signature, both, chain, compare, either, truth

_BUILT_IN = {"t": TIME, "pi": number(math.pi)}
_LEFT_OUT = make("left out")
# The remedies for names that other languages have.
_FOREIGN_NAMES = {
    "ln": "The natural logarithm is log(x).",
    "pow": "Write a power as x^y.",
    "e": "For the exponential write exp(x).",
}
_MISPLACED: dict[type[Node], tuple[str, str]] = {
    Keyword: ("an argument has no name here", "Give the value alone, or compare with '=='."),
    ListOf: ("a list stands where one value belongs", "Give one value, with no commas."),
    Label: (
        "text in quotes stands where a value belongs",
        'A label picks an element, as in I["old"], or tests an index, as in age == "old".',
    ),
    Over: ("'for' stands outside sum(), min() or max()", "Write sum(I[a] for a in age)."),
}


class Scope(Indexing):
    """The names that an expression may use.

    A faulty part of an expression is reported to `problems` and becomes NaN, so reading goes on.
    """

    def __init__(
        self, symbols: Mapping[str, Expr], problems: Problems, functions: Functions | None = None
    ) -> None:
        super().__init__(symbols)
        self.problems, self.functions = problems, functions or {}

    def inline(self, node: Node) -> Node:
        """The tree with the calls of the model's functions written out, as `lower` needs it."""
        return Inliner(self.functions, self.function_names())(node) if self.functions else node

    def parse(self, field: Field) -> Node:
        return self.inline(parse_expression(field.text()))

    def read(self, field: Field) -> Expr:
        """A field that holds a number, or an expression in quotes."""
        with self.problems.gather():
            if field.is_text:
                return self.lower(self.parse(field))
            return number(field.number())
        return NAN

    def read_array(self, field: Field) -> dict[str, Expr]:
        """Like `read`, but the value may be an array. Each key is a suffix: "[old]", or ""."""
        with self.problems.gather():
            if not field.is_text:
                return {"": number(field.number())}
            node = self.parse(field)
            shape = self.free_axes(node, self.bound)
            slots = [along(axis, whole=True) for axis in shape]
            found = self.expand(slots, node.place, lambda: self.lower(node))
            return {element("", shape, at): value for at, value in found.items()}
        return {"": NAN}

    def lower(self, node: Node) -> Expr:
        self.terms += 1
        try:
            return self._lower(node)
        except InputError as error:
            self.faults += 1
            with self.problems.gather():
                raise error from None
        return NAN

    def _lower(self, node: Node) -> Expr:
        if isinstance(node, Element):
            name = node.array.name
            return self.pick(node) if name in self.symbols else self.unknown(node.array)
        if isinstance(node, Name):
            return self.index_value(node) or self.name(node)
        if isinstance(node, Number):
            return number(node.value)
        if isinstance(node, Chain):
            is_test = node.operators[0] in (*COMPARISONS, *MEMBERSHIP)
            return self.tests(node) if is_test else self.arithmetic(node)
        if isinstance(node, Call):
            return self.call(node)
        if isinstance(node, Conditional):
            a, test, b = node.operands
            holds = truth(self.lower(test))
            # A test of indices guards its branches, so the one not taken must not be read.
            if (self.bound or self.frames) and holds in (ZERO, ONE):
                return self.lower(a if holds is ONE else b)
            return apply("if", holds, self.lower(a), self.lower(b))
        if isinstance(node, Prefix):
            value = self.lower(node.operands[0])
            if node.operator == "not":
                return apply("eq", value, ZERO)
            return -value if node.operator == "-" else value
        if isinstance(node, ListOf) and len(node.operands) == 1:
            return self.lower(node.operands[0])
        return self.fault(node, *_MISPLACED[type(node)])

    def fault(self, node: Node, cause: str, remedy: str) -> Expr:
        """Report an error, and give the NaN that takes the node's place."""
        self.faults += 1
        self.problems.add(node.place, cause, remedy)
        return NAN

    def arithmetic(self, node: Chain) -> Expr:
        before = self.past_ends
        args = list(map(self.lower, node.operands))
        if self.past_ends > before and node.operators[0] in "*/":
            # The flow S[age - 1]/width[age - 1] into the first group is 0, not 0/0.
            operators = ("*", *node.operators)
            if any(
                arg is ZERO and operator == "*"
                for arg, operator in zip(args, operators, strict=True)
            ):
                return ZERO
        return chain(args, node.operators)

    def tests(self, node: Chain) -> Expr:
        """A chain of comparisons: a < b < c means a < b and b < c."""
        sides = node.operands
        return reduce(both, map(self.test, sides, node.operators, sides[1:]))

    def test(self, a: Node, operator: str, b: Node) -> Expr:
        """One comparison. An index is compared with a label or another index by position."""
        if operator == "not in":
            return apply("eq", self.test(a, "in", b), ZERO)
        if operator == "in":
            if isinstance(b, ListOf):
                return reduce(either, (self.test(a, "==", each) for each in b.operands), ZERO)
            if not (index := self.index(a)) or not isinstance(b, Name):
                return self.fault(b, "'in' tests an index", 'Write age in ["adult", "old"].')
            axis = require_axis(self.symbols, b.name, b.place)
            return number(index.label in axis.positions)
        left, right = self.index(a), self.index(b)
        if left and isinstance(b, Label):
            return compare(left.position, operator, left.axis.position(b.label, b.place))
        if right and isinstance(a, Label):
            return compare(right.axis.position(a.label, a.place), operator, right.position)
        if (
            left
            and right
            and (left.axis.is_part_of(right.axis) or right.axis.is_part_of(left.axis))
        ):
            axis = right.axis if left.axis.is_part_of(right.axis) else left.axis
            return compare(self.position(a, axis), operator, self.position(b, axis))
        for index, other in ((left, b), (right, a)):
            is_equality = operator in ("==", "!=") and isinstance(other, Number)
            if index and is_equality and self.lower(other).value not in index.axis.values:
                raise index.axis.no_such_label(other.written, other.place)
        x = number(left.value) if left else self.lower(a)
        return compare(x, operator, number(right.value) if right else self.lower(b))

    def index_value(self, node: Name) -> Expr | None:
        """The number that a name stands for, if it is an index."""
        if not (index := self.index(node)):
            return None
        other = self.symbols.get(node.name)
        if other is not None and other.op != "axis" and not self.in_subscript:
            cause = f"'{node.name}' is both an index and a name in the model"
            return self.fault(node, cause, "Give the index another name.")
        return number(index.value)

    def name(self, node: Name) -> Expr:
        name = node.name
        if not (found := self.symbols.get(name) or _BUILT_IN.get(name)):
            return self.unknown(node)
        if found.op == "axis":
            remedy = (
                f"Put it on the left, as in x[{name}] = ..., or sum over it: "
                f"sum(... for a in {name}). Of two such axes, name one 'b in {name}'."
            )
            return self.fault(node, f"the axis '{name}' has no one value here", remedy)
        return self.whole_array(name, node) if found.op == "array" else found

    def unknown(self, node: Name) -> Expr:
        """Report an unknown name, with the likeliest remedy."""
        name = node.name
        remedy = _FOREIGN_NAMES.get(name) or suggest(
            name, (n for n in self.symbols if "[" not in n)
        )
        if factors := self._run_together(name):
            remedy = f"{remedy} Multiplication is explicit: {'*'.join(factors)}".strip()
        if name in SIGNATURES or name == "sum":
            remedy = f"It is a function: write {name}(...)."
        if name in self.functions:
            remedy = as_a_call(self.functions[name])
        if any(name in axis.positions for axis, _ in self.bound.values()):
            remedy = f'A label goes in quotes: "{name}".'
        remedy = remedy or "Give it a value under [parameters], or define it in the equations."
        return self.fault(node, f"unknown name '{name}'", remedy)

    def _run_together(self, name: str) -> list[str]:
        """Known names that spell this one when joined, as βSI does in print."""
        spelt: dict[int, list[str]] = {0: []}
        for end in range(1, min(len(name), 40) + 1):
            for start in list(spelt):
                if name[start:end] in self.symbols:
                    spelt.setdefault(end, [*spelt[start], name[start:end]])
        return spelt.get(len(name), [])

    def call(self, node: Call) -> Expr:
        """Whatever is written as a call: a function, an initial value S(0), or S(t)."""
        name, operands = node.function.name, node.operands
        if name in AGGREGATES and len(operands) == 1 and (found := self.aggregate(node)):
            return found
        if name == "sum":
            faults = self.faults
            if len(operands) == 1 and self.lower(operands[0]) is NAN and self.faults > faults:
                return NAN
            remedy = "Write sum(I) for an array, sum(I[a] for a in age), or a + b for two values."
            if "total" in self.function_names():
                remedy += " A sum over time is total(x)."
            return self.fault(node, "sum() has no axis to run over here", remedy)
        if name in SIGNATURES and name not in YIELDING_FUNCTIONS:
            return self.function(node, SIGNATURES[name])
        at_zero = len(operands) == 1 and operands[0].written == "0"
        if at_zero and (initial := initial_name(name)) in self.symbols:
            return self.whole_array(initial, node) if self.shape(initial) else self.symbols[initial]
        if node.is_of_time and self._varies(name):
            return self.lower(node.function)  # S(t) is S.
        if name in SIGNATURES:
            return self.function(node, SIGNATURES[name])
        return self._not_a_function(node)

    def _varies(self, name: str) -> bool:
        return name in self.symbols and self.symbols[name].varies

    def _not_a_function(self, node: Call) -> Expr:
        name, operands = node.function.name, node.operands
        if self.shape(name):
            remedy = f"An index goes in square brackets, and a product needs '*': {name}[...]*..."
            return self.fault(node, f"'{name}' is not a function", remedy)
        for operand in operands:  # They are read only for any further errors.
            if not isinstance(operand, Over) and not self.free_axes(operand, self.bound):
                self.lower(operand)
        if name not in self.symbols and name not in _BUILT_IN:
            known = [*self.functions, *self.function_names()]
            remedy = _FOREIGN_NAMES.get(name) or suggest(
                name, known, f"There are {listing(known)}."
            )
            return self.fault(node.function, f"unknown function '{name}'", remedy)
        written = node.function.written
        remedy = (
            f"Multiplication is explicit: write {written}*{node.written[len(written) :].strip()}"
        )
        if node.is_of_time:
            remedy = f"Write {written} alone for its value at time t, or {written}*t for a product."
        elif operands and re.match(r"t\s*[-−]", operands[0].written):
            remedy = f"Delays are not supported. {remedy}"
        elif "at" in self.function_names() and len(operands) == 1 and self._varies(name):
            remedy = f"Its value at a time is at({written}, {operands[0].written}). {remedy}"
        if not node.is_of_time and re.search(rf"(?m)^\s*{name}\(t\)\s*=", node.text.value):
            remedy = (
                f"{name}(t) = ... defines a value at the present time. For a formula that you can "
                f"call at other times, give its argument another name: {name}(u) = ..."
            )
        return self.fault(node, f"'{name}' is not a function", remedy[:200])

    def aggregate(self, call: Call) -> Expr | None:
        """A sum or an extreme over axes. None if the argument has one value."""
        node = call.operands[0]
        used = {n.name for n in node.walk() if isinstance(n, Name)}
        # The same sum often stands in the equation of each element.
        key = (id(call), *((n, a.name, i) for n, (a, i) in self.bound.items() if n in used))
        if isinstance(node, Over):
            key = (*key, self.frames)
        if key in self.aggregates:
            self.past_ends += self.aggregates[key].past_ends
            return self.aggregates[key].value
        past_ends = self.past_ends
        if isinstance(node, Over):
            terms = self.terms_over(node, call.function.name == "sum")
        elif shape := self.free_axes(node, self.bound):
            slots = [along(axis, whole=True) for axis in shape]
            terms = list(self.expand(slots, call.place, lambda: self.lower(node)).values())
        else:
            return None
        name = call.function.name
        value = total(terms) if name == "sum" else SIGNATURES[name].build(*terms)
        if self.bound or self.frames:
            self.aggregates[key] = CachedAggregate(value, self.past_ends - past_ends, call)
        return value

    def terms_over(self, node: Over, is_sum: bool) -> list[Expr]:
        """The terms of `x for a in age if test`. One that fails the test is 0 in a sum."""
        body, *tests = node.operands
        slots = [along(require_axis(self.symbols, a.name, a.place), i.name) for i, a in node.loops]
        if len({slot.name for slot in slots}) < len(slots):
            raise refuse(node.place, "two indices have one name", "Rename one.")
        nothing = ZERO if is_sum else _LEFT_OUT

        def term() -> Expr:
            holds = reduce(both, map(self.lower, tests), ONE)
            if holds.op != "number" and not is_sum:
                remedy = "Test indices alone, or write max(x if test else 0 for a in age)."
                return self.fault(tests[0], "this test does not follow from the indices", remedy)
            return nothing if holds is ZERO else apply("if", holds, self.lower(body), ZERO)

        terms = self.expand(slots, node.place, term).values()
        if kept := [term for term in terms if term is not _LEFT_OUT]:
            return kept
        raise refuse(node.place, "no element passes this test", "Change the test.")

    def function_names(self) -> list[str]:
        return ["sum", *SIGNATURES]

    def function(self, node: Call, signature: Signature) -> Expr:
        least, most, build = signature
        args = list(map(self.lower, node.operands))
        if least <= len(args) <= most:
            return build(*args)
        wanted = "1 argument" if least == 1 else f"{least} arguments"
        remedy = "Check the commas and brackets."
        if most > least:  # It is min or max.
            wanted, remedy = f"{wanted} or more", "An extreme over time is peak(x) or trough(x)."
        return self.fault(node, f"{node.function.name}() takes {wanted}, not {len(args)}", remedy)
