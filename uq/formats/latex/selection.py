"""Choose the model's equations from all those of a paper, which restates and rearranges them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from uq.errors import Place, refuse
from uq.formats.language.source import Source
from uq.formats.latex.regions import Region
from uq.formats.latex.statements import RELATIONS, Left, Statement, split_statements
from uq.formats.latex.symbols import TIME, Symbol, mentioned
from uq.formats.latex.tokens import fault, joined

MAX_RATES = 1000
# Displays with no more characters than this between them may be one system.
_MAX_GAP = 200
_PLAIN = str.maketrans("", "", "_^{}")
_FIRST_ORDER = r"Write each as \frac{dS}{dt} = ..., \dot{S} = ... or S' = ..., of the first order."


@dataclass(frozen=True)
class Selection:
    """The statements of a file, sorted by what they mean to the model.

    Attributes:
        rates: The rate of each state.
        beside: The other statements that are displayed with those rates.
        definitions: The statements that may define each symbol, the likeliest first.
        starts: The statements that give initial values.
        left_out: The differential equations that are not in the model, and do not merely repeat it.
    """

    rates: dict[Symbol, Statement]
    beside: list[Statement]
    definitions: dict[Symbol, list[Statement]]
    starts: dict[Symbol, Statement]
    left_out: list[Statement]

    def is_near(self, statement: Statement) -> bool:
        """Whether it is in a section that has a part of the model."""
        return statement.region.section in self._sections

    def distance(self, statement: Statement) -> int:
        """How many characters it lies before the first rate or after the last."""
        return _distance(statement, self._span)

    def is_result(self, statement: Statement) -> bool:
        """Whether it is a formula of constants that the prose derives, as at an equilibrium."""
        return _is_result(statement, set(self.rates), self._span)

    @cached_property
    def _sections(self) -> set[int]:
        return {rate.region.section for rate in self.rates.values()}

    @cached_property
    def _span(self) -> tuple[int, int]:
        return _span(list(self.rates.values()))


def _span(system: Sequence[Statement]) -> tuple[int, int]:
    return min(s.region.start for s in system), max(s.region.end for s in system)


def _distance(statement: Statement, span: tuple[int, int]) -> int:
    return max(span[0] - statement.start, statement.start - span[1], 0)


def _is_result(statement: Statement, states: set[Symbol], span: tuple[int, int]) -> bool:
    if not statement.region.is_derived or not _distance(statement, span):
        return False
    is_starred = "^{*}" in joined(statement.right)
    return is_starred or mentioned(statement.right).isdisjoint({*states, TIME})


def select(source: Source, regions: Sequence[Region]) -> Selection:
    groups = [_with_primed_names(list(split_statements(region))) for region in regions]
    groups = _in_time([group for group in groups if group])
    statements = [statement for group in groups for statement in group]
    # Prose quotes a rate in passing, so inline rates are the model only if there are no others.
    displayed = [g for g in groups if g[0].region.kind != "inline" and _rates(g)]
    if not (systems := _systems(displayed or [g for g in groups if _rates(g)])):
        for statement in statements:
            if statement.left.kind == "derivative":
                raise _unreadable(source, statement)
        raise refuse(Place(source.name), "found no differential equation", _FIRST_ORDER)
    _check_size(source, [rate for system in systems for rate in _rates(system)])
    system = _without_total(max(systems, key=lambda s: len(_rates(s))), statements)
    system = _with_needed(system, systems, _definitions(statements, system))
    rates: dict[Symbol, Statement] = {}
    for statement in system:
        if statement.left.kind == "derivative":
            raise _unreadable(source, statement)
        if statement.left.kind == "rate":
            first = rates.setdefault(statement.left.symbol, statement)
            if joined(first.right) != joined(statement.right):
                cause = f"'{statement.left.symbol.name}' has two different rates"
                raise fault(source, statement.head, cause, "Keep one of the two.")
    known = {(symbol, joined(rate.right)) for symbol, rate in rates.items()}
    definitions = _definitions(statements, system)
    return Selection(
        rates=rates,
        beside=[s for s in system if s.left.kind != "rate"],
        definitions=definitions,
        starts={s.left.symbol: s for s in reversed(statements) if s.left.kind == "start"},
        left_out=[
            s
            for s in statements
            if (s.left.kind == "derivative" and s.region.kind == "display") or _rates([s])
            if (s.left.symbol, joined(s.right)) not in known
            if not _is_total(s.left.symbol, definitions.get(s.left.symbol, []), rates)
        ],
    )


def _check_size(source: Source, rates: Sequence[Statement]) -> None:
    if len(rates) > MAX_RATES:
        cause = f"the file is over the limit of {MAX_RATES:,} rates"
        raise fault(source, rates[MAX_RATES].head, cause, "Put the model in a file of its own.")


def _definitions(
    statements: Sequence[Statement], system: Sequence[Statement]
) -> dict[Symbol, list[Statement]]:
    """The statements that may define each symbol, the nearest first, and results last."""
    states, span = {rate.left.symbol for rate in _rates(system)}, _span(system)
    found: dict[Symbol, list[Statement]] = {}
    for statement in sorted(
        statements, key=lambda s: (_is_result(s, states, span), _distance(s, span))
    ):
        left = statement.left
        # Away from the rates, bS = ... is an identity about the state S.
        is_product = len(statement.head) > 1 and statement.head[1].kind == "letter"
        is_product &= (
            any(Symbol(c) in states for c in left.symbol.base) and _distance(statement, span) > 0
        )
        is_excluded = left.symbol in states or statement.region.is_supposed or is_product
        if left.kind == "definition" and not is_excluded:
            found.setdefault(left.symbol, []).append(statement)
    return found


def _with_needed(
    system: list[Statement],
    others: Sequence[list[Statement]],
    definitions: dict[Symbol, list[Statement]],
) -> list[Statement]:
    """Add the systems whose states this one uses, as that of the hosts uses the mosquitoes'."""
    states = {rate.left.symbol for rate in _rates(system)}
    needed = _needs(system, definitions)
    for other in others:
        own = {rate.left.symbol for rate in _rates(other)}
        if not own & states and any(
            symbol in needed and symbol not in definitions for symbol in own
        ):
            system, states, needed = (
                [*system, *other],
                states | own,
                needed | _needs(other, definitions),
            )
    return sorted(system, key=lambda statement: statement.start)


def _needs(system: Sequence[Statement], definitions: dict[Symbol, list[Statement]]) -> set[Symbol]:
    needed: set[Symbol] = set()
    pending = _rates(system)
    while pending:
        new = mentioned(pending.pop().right) - needed
        needed |= new
        pending += [definitions[symbol][0] for symbol in new if symbol in definitions]
    return needed


def _unreadable(source: Source, statement: Statement) -> Exception:
    return fault(source, statement.head, "cannot read this as the rate of one state", _FIRST_ORDER)


def _rates(statements: Sequence[Statement]) -> list[Statement]:
    """Those that give a rate, and not a bound on one or the condition for an equilibrium."""
    rates = [s for s in statements if s.left.kind == "rate" and not s.region.is_supposed]
    return [s for s in rates if not any(token.is_mark(*RELATIONS) for token in s.right)]


def _in_time(groups: list[list[Statement]]) -> list[list[Statement]]:
    """Beside rates in time, a derivative by anything else belongs to the analysis."""

    def is_other(statement: Statement) -> bool:
        return statement.left.variable not in (None, TIME, Symbol("tau"))

    if all(is_other(rate) for group in groups for rate in _rates(group)):
        return groups
    return [[replace(s, left=Left("other")) if is_other(s) else s for s in g] for g in groups]


def _with_primed_names(statements: list[Statement]) -> list[Statement]:
    r"""\beta' = 2\beta defines a name, unless primes are how its neighbours write their rates."""

    def is_primed(s: Statement) -> bool:
        return s.left.kind == "rate" and "'" in joined(s.head)

    rights = "".join(joined(s.right) for s in statements) if any(map(is_primed, statements)) else ""
    return [
        replace(s, left=Left("definition", replace(s.left.symbol, primes=1)))
        if is_primed(s)
        and s.left.symbol.is_greek
        and (joined(s.head) in rights or s.region.kind == "inline")
        else s
        for s in statements
    ]


def _systems(groups: Sequence[list[Statement]]) -> list[list[Statement]]:
    """Join the displays that follow one another with rates of further states."""
    systems: list[list[Statement]] = []
    states: set[Symbol] = set()
    for last, group in zip([None, *groups], groups, strict=False):
        own, region = {rate.left.symbol for rate in _rates(group)}, group[0].region
        is_sequel = False
        if last and last[0].region.section == region.section and not own & states:
            is_one_by_one = len(own) == len(_rates(last)) == 1
            is_sequel = is_one_by_one or region.start - last[0].region.end <= _MAX_GAP
            is_sequel &= len({r.left.variable for r in _rates([*last, *group])} - {None}) < 2
        if not is_sequel:
            systems.append([])
            states = set()
        systems[-1] += group
        states |= own
    return systems


def _without_total(system: list[Statement], statements: Sequence[Statement]) -> list[Statement]:
    """Leave out a last display such as dN/dt = ..., if N is defined as a sum of the states."""
    last = [s for s in system if s.region is system[-1].region]
    states = {rate.left.symbol: rate for rate in _rates(system[: -len(last)])}
    symbols = {rate.left.symbol for rate in _rates(last)}
    sums = [s for s in statements if s.left.kind == "definition" and s.left.symbol in symbols]
    is_total = len(symbols) == 1 and _is_total(symbols.pop(), sums, states)
    return system[: -len(last)] if is_total else system


def _is_total(
    symbol: Symbol, definitions: Sequence[Statement], rates: dict[Symbol, Statement]
) -> bool:
    names = {state.name.replace("_", "") for state in rates}
    terms = (joined(s.right).replace("(t)", "").translate(_PLAIN).split("+") for s in definitions)
    return symbol not in rates and any(len(each) > 1 and set(each) <= names for each in terms)
