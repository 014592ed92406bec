"""Write traced equations as a model file."""

import json
import math
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

from uq.expr.graph import Expr, ordered
from uq.expr.lookup import numbers_of
from uq.expr.printing import format_number, show
from uq.formats.language.names import split_element
from uq.model.python.binding import Binding
from uq.model.python.document import Labels, sections
from uq.model.python.interpolation import SERIES
from uq.model.python.naming import Namespace, legal_name

_MOST_REPEATED = 8
"""A part with more nodes than this gets a name if it is used twice."""
_MOST_NODES = 400
_MOST_NESTED = 40
_CHAINS = ({"add", "sub"}, {"mul", "div"})


def model_file(
    binding: Binding,
    rates: Mapping[str, Expr],
    definitions: Mapping[str, Expr],
    variables: Mapping[str, Expr],
    labels: Labels,
) -> str:
    """The text of the model.

    Args:
        rates, definitions: The equations, by the name of each element.
        variables: The function's local variables, whose names are given to their values.
    """
    namespace = binding.namespace()
    namespace.taken |= {split_element(name)[0] for name in definitions}
    roots = [*rates.values(), *definitions.values()]
    names = _name_parts(roots, _wanted_names(rates, definitions, variables), namespace)
    own = {node: name for name, node in reversed(list(definitions.items())) if node.args}
    names |= {node: name for node, name in own.items() if node.op != SERIES}
    spelled = names | _spelled_numbers(roots)

    def line(left: str, node: Expr) -> str:
        is_its_definition = names.get(node) == left
        return f"{left} = {show(node, spelled, is_its_definition, most=None)}"

    lines = [
        line(names[n], n) for n in ordered(roots) if n in names and n not in own and n.op != SERIES
    ]
    lines += [line(name, node) for name, node in definitions.items()]
    lines += [line(f"d{name}/dt", node) for name, node in rates.items()]
    heading = {"name": labels.name, "time_unit": labels.time_unit, "infected": labels.infected}
    text = _entries({key: value for key, value in heading.items() if value})
    if binding.fixed:
        fixed = [f"{each.name} = {format_number(each.value)}" for each in binding.fixed[:10]]
        more = ", ..." if len(binding.fixed) > len(fixed) else ""
        text += (
            f"# These counts and indices are written into the equations: {', '.join(fixed)}{more}\n"
        )
    text += '\nequations = """\n' + "\n".join(lines) + '\n"""\n'
    series = {name: _series(node) for node, name in names.items() if node.op == SERIES}
    for key, table in (sections(binding, namespace, definitions) | {"series": series}).items():
        if table:
            text += f"\n[{key}]\n{_entries(table)}"
    return text


def _wanted_names(
    rates: Mapping[str, Expr], definitions: Mapping[str, Expr], variables: Mapping[str, Expr]
) -> dict[Expr, str]:
    """The variables that are worth a definition. An empty name marks a node that has one."""
    whole_rates = set(rates.values())
    derivatives = {f"d{name}" for name in rates}
    wanted = dict.fromkeys((node for node in definitions.values() if node.op != SERIES), "")
    for name, node in variables.items():
        # A variable R0 must not hide the computed R0, and dSdt reads as a rate.
        is_misleading = name in ("R0", *derivatives) or re.fullmatch(r"d\w+dt(_\d+)*", name)
        if node.args and not is_misleading and not (node in whole_rates and "_" in name):
            wanted.setdefault(node, legal_name(name))
    return wanted


def _name_parts(
    roots: list[Expr], wanted: Mapping[Expr, str], namespace: Namespace
) -> dict[Expr, str]:
    """Name the user's variables, each series, and any part that is repeated, long or deep."""
    nodes = ordered(roots)
    uses = Counter([*roots, *(arg for node in nodes for arg in node.args)])
    names = {node: namespace.claim(name) for node, name in wanted.items() if name and uses[node]}
    sizes: dict[Expr, int] = {}
    depths: dict[Expr, int] = {}
    for node in nodes:
        size = 1 + sum(sizes[arg] for arg in node.args)
        depth = max(
            (depths[x] + (not _continues(node, k)) for k, x in enumerate(node.args)), default=0
        )
        is_repeated = uses[node] > 1 and size > _MOST_REPEATED
        is_large = size > _MOST_NODES or depth > _MOST_NESTED
        if node not in wanted and (node.op == SERIES or is_repeated or is_large):
            names[node] = namespace.claim("series" if node.op == SERIES else "term")
        is_named = node in names or node in wanted
        sizes[node], depths[node] = (1, 0) if is_named else (size, depth)
    return names


def _continues(node: Expr, k: int) -> bool:
    """Whether an argument is the start of the same sum or product, which needs no brackets."""
    return k == 0 and any({node.op, node.args[0].op} <= chain for chain in _CHAINS)


def _spelled_numbers(roots: list[Expr]) -> dict[Expr, str]:
    """The language has no names for NaN and infinity."""
    spellings = {"nan": "(0/0)", "inf": "(1/0)", "-inf": "(-1/0)"}
    numbers = (node for node in ordered(roots) if node.op == "number")
    return {node: spellings[node.label] for node in numbers if not math.isfinite(node.value)}


def _series(node: Expr) -> dict[str, Any]:
    times, values = (numbers_of(table).tolist() for table in node.args[1:])
    interpolation, outside = node.label.split()
    return {"time": times, "value": values, "interpolation": interpolation, "outside": outside}


def _entries(table: Mapping[str, Any]) -> str:
    return "".join(f"{key} = {_toml(value)}\n" for key, value in table.items())


def _toml(value: Any) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{key} = {_toml(part)}' for key, part in value.items())} }}"
    if isinstance(value, list | tuple):
        if value and isinstance(value[0], list):
            return "[\n" + "".join(f"  {_toml(row)},\n" for row in value) + "]"
        return f"[{', '.join(map(_toml, value))}]"
    return format_number(value)
