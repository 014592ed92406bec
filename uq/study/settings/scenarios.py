"""Read [scenarios.NAME] and [start], which change inputs for a part of each draw's runs."""

from collections.abc import Collection, Mapping

from uq.errors import listing, refuse
from uq.expr.evaluator import compute
from uq.expr.graph import Expr, input_symbol, number, ordered, rewrite
from uq.formats.language.document import Field
from uq.formats.language.names import BASELINE, initial_name, split_element
from uq.formats.language.syntax import Call
from uq.model.changes import read_changes
from uq.model.factors import moved_by
from uq.model.model import Model
from uq.model.scope import Scope
from uq.model.series import check_span
from uq.simulation.cases import Changes
from uq.simulation.settings import read_t_end
from uq.simulation.start import Start, counters
from uq.study.settings.inputs import check_free


class _ChangeScope(Scope):
    """Allows baseline(x), which is just x: every name in a change means its baseline value."""

    def call(self, node: Call) -> Expr:
        if node.function.name == BASELINE and len(node.operands) == 1:
            return self.lower(node.operands[0])
        return super().call(node)


def _changes(model: Model, section: Field) -> Changes:
    """The new formulas in a table, checked against their bounds at the baseline."""
    scope = _ChangeScope(model.symbols, section.problems, model.functions)
    found = read_changes(model, section, scope)
    changes = {name: formula for name, (formula, _) in found.items()}
    for name, value in zip(found, compute(changes.values(), model.resolve({})), strict=True):
        limits, place = model.inputs[name], found[name][1]
        check_free(model, name, place)
        if value < limits.bounds[0] or value > limits.bounds[1]:
            cause = f"'{name}' becomes {value:g}, outside its bounds {limits.bounds_text}"
            raise refuse(place, cause, "Change the value, or cap it with min(...).")
    return changes


def read_scenario(model: Model, section: Field, start: Start | None) -> Changes:
    if section.path[-1] == BASELINE:
        remedy = "Put changes to the baseline under [set], or choose another name."
        raise refuse(section.key_place, "the baseline scenario is always there", remedy)
    changes = _changes(model, section)
    if start and (initial := [name for name in map(initial_name, model.rates) if name in changes]):
        cause = f"{listing(initial, 3)} cannot change here: all scenarios share the [start]"
        remedy = "Make the change by an event at 0, with a parameter that the scenario sets."
        raise refuse(section.key_place, cause, remedy)
    return changes


def scenario_warnings(
    model: Model, scenarios: Mapping[str, Changes], varied: Collection[str]
) -> list[str]:
    """Warn where a scenario moves a derived parameter, which may undo what it was meant to do."""
    found, parameters = [], model.parameters
    # A drawn input keeps its value. An array under a factor still follows its formula.
    drawn = {each for name in varied if name not in model.arrays for each in moved_by(model, name)}
    for scenario, changes in scenarios.items():
        moved = {name for name, value in changes.items() if value is not input_symbol(name)}
        if not moved:
            found.append(f"The scenario {scenario} changes nothing.")
        kept, followers = {*changes, *drawn, *model.solved}, []
        for name, used in model.uses.items():
            if name not in kept and moved.intersection(used):
                moved.add(name)
                if name in parameters:
                    followers.append(name)
        if followers:
            arrays = dict.fromkeys(split_element(name)[0] for name in followers)
            held = listing((f'{name} = "baseline({name})"' for name in arrays), 6)
            found.append(
                f"The scenario {scenario} also moves {listing(followers, 6)}, derived from what it "
                f"changes. If that is not meant, hold it: {held}."
            )
    return found


def read_start(model: Model, section: Field) -> Start:
    keys = section.table(("from", "burn_in", "set"))
    if ("from" in keys) == ("burn_in" in keys) or not model.rates:
        remedy = 'Write either from = "equilibrium", or burn_in = 200. The model needs states.'
        raise refuse(section.key_place, "[start] must say where runs begin", remedy)
    if "from" in keys and keys["from"].string() != "equilibrium":
        raise keys["from"].error("unknown start", 'Write from = "equilibrium", or burn_in = 200.')
    burn_in = None
    if "burn_in" in keys:
        if keys["burn_in"].number() <= 0:
            raise keys["burn_in"].error("burn_in must be above 0", "It is the time before t = 0.")
        burn_in = read_t_end(keys["burn_in"])
        check_span(model, -burn_in, 0, keys["burn_in"].place)
    return Start(burn_in, _changes(model, keys["set"]) if "set" in keys else {})


def start_notes_and_warnings(model: Model, start: Start | None) -> tuple[list[str], list[str]]:
    """The notes and the warnings on what a [start] leaves out."""
    if start is None:
        return [], []
    notes, warnings, unused = [], [], counters(model)
    if unused and start.burn_in:
        notes.append(f"The counters {listing(unused, 6)} count the burn-in too; total() does not.")
    elif unused:
        notes.append(f"No rate uses {listing(unused, 6)}, so they start at their initial values.")
    if any(event.every or event.when for event in model.events):
        warnings.append("No event happens before t = 0, so the [start] is that without events.")
    zeros = {input_symbol(n): v for n, v in start.changes.items() if v is number(0)}
    rates = rewrite((rate for s, rate in model.rates.items() if s not in unused), zeros)
    if not start.burn_in and any(map(_is_forcing, ordered(rates))):
        warnings.append(
            "The equations depend on t, and the [start] is the equilibrium with time frozen just "
            "before 0. To begin on a seasonal cycle, use burn_in."
        )
    return notes, warnings


def _is_forcing(node: Expr) -> bool:
    """Whether a node uses t otherwise than in a test such as t > 10."""
    return node.op not in ("lt", "le") and any(arg.op == "time" for arg in node.args)
