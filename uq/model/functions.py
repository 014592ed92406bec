"""Check the functions among a model's equations, such as hill(x, K, n) = x^n/(K^n + x^n).

A body is otherwise read only where it is called, which may be in a study, or nowhere.
"""

from collections.abc import Collection
from dataclasses import replace

from uq.errors import Problems, refuse, suggest
from uq.formats.language.functions import Functions, check_count, heading
from uq.formats.language.names import FUNCTION_NAMES
from uq.formats.language.syntax import Call, Element, Name, Node, Over, Statement
from uq.model.ordering import dependency_order


def check_functions(
    functions: Functions, names: Collection[str], labels: Collection[str], problems: Problems
) -> None:
    """Raise InputError at a faulty function, since each of its calls would be one more error.

    Args:
        functions: The functions, by name.
        names: All the other names that the model declares.
        labels: The labels of its axes, which may stand without quotes in a subscript.
        problems: The problems so far.
    """
    found = Problems()
    body = _BodyCheck(functions, {*names, "t", "pi"}, labels, found)
    calls = {}
    for name, function in functions.items():
        if name in FUNCTION_NAMES:
            found.add(function.target.place, f"{name}() is a function of uq", "Use another name.")
        nodes = function.value.walk() if function.value else ()
        calls[name] = [node.function.name for node in nodes if isinstance(node, Call)]
        if function.value:
            body.check(function.value, {argument.name for argument in function.arguments})
    dependency_order(
        calls,
        {name: function.target.place for name, function in functions.items()},
        found,
        "A function cannot call itself, directly or through others. Write the recursion out.",
    )
    if found or any(function.value is None for function in functions.values()):
        with problems.gather():
            found.check()
        problems.check()


class _BodyCheck:
    def __init__(
        self, functions: Functions, names: set[str], labels: Collection[str], problems: Problems
    ) -> None:
        self.functions, self.names, self.labels, self.problems = functions, names, labels, problems

    def check(self, node: Node, local: set[str]) -> None:
        """`local` holds the function's arguments, and the indices that are in force."""
        children = node.children
        with self.problems.gather():
            if isinstance(node, Name):
                self.name(node, local)
            elif isinstance(node, Call):
                self.call(node, local)
            elif isinstance(node, Element):
                children = tuple(child for child in children if child.written not in self.labels)
                self.name(replace(node.array, name=node.array.name.removesuffix("(0)")), local)
            elif isinstance(node, Over):
                local = local | {index.name for index, _ in node.loops}
                children = (*children, *(axis for _, axis in node.loops))
        for child in children:
            self.check(child, local)

    def name(self, node: Name, local: set[str]) -> None:
        if node.name in local or node.name in self.names:
            return
        remedy = "Make it an argument of the function, or give it a value under [parameters]."
        remedy = suggest(node.name, sorted(local | self.names), remedy)
        if node.name in self.functions:
            remedy = as_a_call(self.functions[node.name])
        raise refuse(node.place, f"unknown name '{node.name}'", remedy)

    def call(self, node: Call, local: set[str]) -> None:
        name = node.function.name
        is_of_a_state = [operand.written for operand in node.operands] in (["0"], ["t"])
        if name in local and not is_of_a_state:
            cause = f"'{name}' is an argument here, not a function"
            raise refuse(node.place, cause, f"For a product write {name}*(...), or rename it.")
        if name in self.functions and name not in local:
            check_count(node, self.functions[name])
        elif name in self.names and name not in FUNCTION_NAMES and not is_of_a_state:
            remedy = f"Multiplication is explicit: write {name}*(...)."
            raise refuse(node.place, f"'{name}' is not a function", remedy)
        elif name not in FUNCTION_NAMES and name not in self.names and name not in local:
            known = sorted({*FUNCTION_NAMES, *self.functions})
            remedy = suggest(name, known, "A function may call only those that equations may.")
            raise refuse(node.function.place, f"unknown function '{name}'", remedy)


def as_a_call(function: Statement) -> str:
    """The remedy for a function's name that stands alone."""
    return f"It is a function: write {heading(function)}, with a value for each argument."
